from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from plutocell.scheduler.network.coalition import Game, assign, play
from plutocell.scheduler.network.coalition.game import power_floor, rules_of
from plutocell.scheduler.network.coalition.kernel import payoff

UNIT = Game(spacing_hz=1, noise_w=1, max_power_w=10, power_step_w=1, max_work=100_000)
GAINS = [[4, 3, 1, 2], [5, 1, 2, 6], [9, 2, 8, 1]]


def rates_of(gain, power):
    received = gain * power
    return np.log2(1 + received / (1 + received.sum(axis=0) - received)).sum(axis=1)


def test_the_payoff_rises_towards_the_band_from_both_sides():
    values = [
        payoff(c, 100.0, rules_of(UNIT, 0))
        for c in (0.0, 50.0, 99.0, 99.99, 100.0, 103.0, 110.0, 200.0)
    ]
    assert values == approx([-4999, -4998, -4900, 5000, np.inf, np.inf, 10, 1])


def test_both_assignment_rules_on_the_worked_gains():
    assert assign(GAINS, 2, "best").tolist() == [[0, 3], [0, 3], [0, 2]]
    assert assign(GAINS, 2, "vacant").tolist() == [[0, 3], [1, 2], [0, 2]]


def test_the_vacant_rule_shares_nothing_while_there_is_room():
    assert sorted(assign(np.zeros((8, 32)), 4).ravel()) == list(range(32))


def test_terminals_on_one_subcarrier_interfere():
    result = play([[1], [0.5]], [[0], [0]], 1, replace(UNIT, max_work=1), start_w=[[6], [2]])
    assert result.rate_bps == approx([2, 0.192645], rel=1e-5)


@pytest.mark.parametrize(
    ("cap", "expected"), [(10, [3, 2]), (2.8, [2.8, 2.210526]), (2.5, [np.inf, np.inf])]
)
def test_the_power_floor_fills_water_up_to_the_cap(cap, expected):
    assert power_floor(np.array([[1, 0.5]]), np.array([3.0]), cap)[0] == approx(expected)


def test_the_power_floor_matches_a_grid_search():
    rng, first = np.random.default_rng(3), np.linspace(0, 4, 40_001)
    for _ in range(30):
        gain, target = rng.exponential(size=2), rng.uniform(0.5, 4)
        second = np.maximum(2**target / (1 + gain[0] * first) - 1, 0) / gain[1]
        least = np.where(second <= 4, first + second, np.inf).min()
        assert power_floor(gain[None], np.array([target]), 4).sum() == approx(least, abs=2e-3)


def test_one_player_always_lands_in_the_band():
    for seed in range(200):
        result = play([[1]], [[0]], 2, UNIT, seed=seed)
        assert result.status == "converged" and 3 <= result.power_w[0, 0] <= 3.228072


def test_two_terminals_share_a_subcarrier_when_they_can():
    for seed in range(100):
        result = play([[1], [1]], [[0], [0]], 0.5, replace(UNIT, power_step_w=0.5), seed=seed)
        assert np.all((result.power_w >= 0.707107) & (result.power_w <= 0.766645))


def test_targets_that_interference_forbids_do_not_converge():
    result = play([[1], [1]], [[0], [0]], 1, replace(UNIT, power_step_w=0.5))
    assert result.status == "not converged" and "work limit" in result.reason
    assert max(result.ops, result.steps) >= 100_000 and not result.satisfied.all()


def test_a_target_beyond_full_power_is_named():
    result = play([[1, 1], [1, 0]], [[0], [1]], 1, replace(UNIT, max_work=5000))
    assert result.satisfied.tolist() == [True, False]
    assert "full power is too little for [1]" in result.reason


def test_a_step_that_hurts_every_terminal_is_undone():
    # All 32 players jump at once, from just short of the target to far short of it.
    game = replace(UNIT, skip=0, max_work=33, max_power_w=1e6, band=(0, 1e-9))
    gain, own = np.ones((1, 32)), [list(range(32))]
    result = play(gain, own, 31, game, start_w=1)  # each may drop a whole bit, and all do
    assert result.steps == 1 and result.power_w == approx(1)


@pytest.mark.parametrize("rule", ["vacant", "best"])
@pytest.mark.parametrize("seed", range(4))
def test_a_converged_game_is_on_target_at_rest_and_repeatable(rule, seed):
    gain = np.random.default_rng(seed).exponential(size=(10, 64))
    own, target = assign(gain, 8, rule), np.arange(10) * 0.7
    result = play(gain, own, target, UNIT, seed=seed)
    rates = rates_of(gain, result.power_w)
    assert result.status == "converged" and result.rate_bps == approx(rates)
    assert np.all((rates >= target - 1e-9) & (rates <= 1.04 * target + 1e-9))
    assert np.all((result.power_w >= 0) & (result.power_w <= 10))
    assert np.take_along_axis(result.power_w, own, axis=1).sum() == approx(result.power_w.sum())
    assert np.all(result.power_w.sum(axis=1) >= result.floor_w - 1e-9)
    assert np.array_equal(play(gain, own, target, UNIT, seed=seed).power_w, result.power_w)
    again = play(gain, own, target, UNIT, start_w=result.power_w)
    assert again.steps == 0 and np.array_equal(again.power_w, result.power_w)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Game(band=(0, 0)), "band"),
        (lambda: Game(skip=1), "skip"),
        (lambda: Game(power_step_w=0), "power_step_w"),
        (lambda: assign(GAINS, 3), "divide"),
        (lambda: assign(GAINS, 2, "worst"), "rule"),
        (lambda: play([[1, 1]], [[2]], 1), "0..1"),
        (lambda: play([[1, 1]], [[1, 1]], 1), "twice"),
        (lambda: play([[np.nan]], [[0]], 1), "gain"),
        (lambda: play([[1]], [[0]], -1), "target_bps"),
    ],
)
def test_malformed_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
