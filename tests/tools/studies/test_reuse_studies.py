import csv

import numpy as np
import pytest

from plutocell.tools.studies import affr, son, utility
from plutocell.tools.studies._drops import SITES_M, scatter, sector_drop


def test_users_are_uniform_in_their_own_hexagon():
    xy_m = scatter(np.random.default_rng(0), SITES_M, 500)
    distance_m = np.linalg.norm(xy_m[:, None] - SITES_M, axis=2)
    assert np.array_equal(distance_m.argmin(axis=1), np.repeat(np.arange(7), 500))
    assert distance_m.min() >= 35
    assert np.mean(distance_m.min(axis=1) ** 2) == pytest.approx(5 / 12 * 500**2, rel=0.04)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_sectors_users_hear_it_best_and_two_sectors_of_other_masts():
    network = sector_drop(0, 4, 8, 10)
    assert np.array_equal(network.mean_gain.argmax(axis=1), np.repeat(np.arange(21), 4))
    for gain, serving in zip(network.mean_gain, network.serving, strict=True):
        masts = np.flatnonzero(gain) // 3
        assert (len(masts), (masts == serving // 3).sum()) == (3, 1)


@pytest.mark.long
def test_s1_is_near_s2_in_nse_only_if_the_sinr_sets_the_rate(tmp_path):
    utility.run(tmp_path, quick=True)
    rows = table(tmp_path / "schemes.csv")
    nse = np.reshape([float(row["nse"]) for row in rows], (-1, 2, 5)).mean(axis=0)
    assert nse[0, 0] > 0.85 * nse[0, 1] and nse[1, 0] < 0.5 * nse[1, 1]
    assert all(row["served"] == row["admitted"] for row in rows if row["scheme"] == "S1")


@pytest.mark.long
def test_the_affr_study_serves_all_it_admits_and_its_nse_depends_on_the_configuration(tmp_path):
    affr.run(tmp_path, quick=True)
    assert {row["unserved"] for row in table(tmp_path / "choices.csv")} == {"0"}
    s1 = table(tmp_path / "configurations.csv")[:5]
    assert np.ptp([float(row["nse"]) for row in s1]) > 0.1
    assert np.mean([float(row["utility"]) for row in s1]) == pytest.approx(1)


def test_regret_learns_a_winner_that_alternates_and_memoryless_is_always_wrong():
    trace = np.ones((20, 5, 15))
    trace[0::2, 0] = trace[1::2, 3] = 2
    earned = son.earnings(trace)
    assert set(earned["memoryless"]) == {15} and set(earned["foresight"]) == {30}
    assert earned["regret"].mean() > 15


@pytest.mark.long
def test_no_rule_beats_foresight_in_any_period_of_the_son_study(tmp_path):
    son.run(tmp_path, quick=True)
    rows = table(tmp_path / "periods.csv")
    assert len(rows) == 2 * 3 * 12
    for rule in ("memoryless", "regret", "last-actual", "best fixed"):
        assert all(float(row[rule]) <= float(row["foresight"]) + 1e-9 for row in rows)
