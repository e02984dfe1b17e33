import math

import numpy as np
import pytest

from plutocell.tools.experiments.statistics import estimate, exceeds


def test_the_interval_matches_the_printed_t_table():
    # Four degrees of freedom at 95%: 2.776.
    result = estimate([1, 2, 3, 4, 5, math.nan])
    assert (result.mean, result.trials) == (3, 5)
    assert result.half_width == pytest.approx(2.776 * math.sqrt(2.5 / 5), rel=1e-3)
    assert f"{result:.1f}" == "3.0 ± 2.0"


def test_the_interval_covers_the_true_mean_95_times_in_100():
    trials = np.random.default_rng(1).normal(7, 2, (2000, 3))
    covered = np.mean([estimate(row).low < 7 < estimate(row).high for row in trials])
    assert abs(covered - 0.95) < 4 * math.sqrt(0.95 * 0.05 / 2000)


def test_one_trial_has_no_interval_and_shows_no_difference():
    assert f"{estimate([2.0]):.0f}" == "2"
    assert not exceeds([2.0], [1.0])


def test_pairing_finds_a_small_difference_under_a_large_spread():
    assert exceeds([11, 101.1, 1000.9], [10, 100, 1000])
    assert not exceeds([11, 99, 1001], [10, 100, 1000])
