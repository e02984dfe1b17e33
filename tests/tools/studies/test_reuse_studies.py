import numpy as np
import pytest

from plutocell.tools.studies import affr, son, utility
from plutocell.tools.studies._drops import SITES_M, scatter


def held(claims, words):
    return [(claim.held, claim.checks) for claim in claims if words in claim.statement]


def test_users_are_uniform_in_their_own_hexagon():
    xy_m = scatter(np.random.default_rng(0), SITES_M, 500)
    distance_m = np.linalg.norm(xy_m[:, None] - SITES_M, axis=2)
    assert np.array_equal(distance_m.argmin(axis=1), np.repeat(np.arange(7), 500))
    assert distance_m.min() >= 35
    assert np.mean(distance_m.min(axis=1) ** 2) == pytest.approx(5 / 12 * 500**2, rel=0.04)


def test_the_utility_study_finds_s1_far_from_s2_in_nse(tmp_path):
    claims = utility.run(tmp_path, quick=True)
    rows = np.genfromtxt(tmp_path / "schemes.csv", float, delimiter=",", names=True)
    s1, s2, s3, s4, _ = rows["utility"].reshape(-1, 5).mean(axis=0)
    assert max(s2, s3) < s1 / 4 and s4 < s1
    assert held(claims, "Utility: S1") == [(3 + (s4 > s1 / 2), 4)]
    assert held(claims, "comparable to S2") == [(2, 3)]


def test_the_affr_study_finds_the_greedy_exact_without_minima(tmp_path):
    assert held(affr.run(tmp_path, quick=True), "The greedy") == [(2, 2)]


def test_the_son_study_compares_every_rule_on_the_second_half_of_each_trace(tmp_path):
    assert len(son.run(tmp_path, quick=True)) == 8
    rows = np.genfromtxt(tmp_path / "decisions.csv", None, delimiter=",", names=True)
    assert rows["period"].tolist() == list(range(8, 16)) * 3 * 2 * 3
    best = rows["best"].reshape(6, 3, 8)
    assert (best == best[:, :1]).all()
