"""The shared kernels, each against a plain reference."""

import itertools
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

from plutocell.scheduler import Allocation, Snapshot
from plutocell.scheduler.block import open_block, words_of
from plutocell.scheduler.dual_bound import objective, rates_bps
from plutocell.scheduler.solver.bit_loading import load_power
from plutocell.scheduler.solver.gradient import strongest_free
from plutocell.scheduler.solver.objective import STATION
from plutocell.scheduler.solver.plan import greedy_owners, with_optimised_power
from plutocell.scheduler.solver.rate_curve import read_channel
from plutocell.scheduler.solver.rates import POWER_GRID, shannon_gap, slot_candidates
from plutocell.scheduler.solver.station_selection import StationSelector
from plutocell.scheduler.solver.stopwatch import allows_more, start_watch
from plutocell.scheduler.solver.water_filling import water_fill
from support.contract import BPS_PER_BIT, TABLE, rayleigh


def problem_of(snapshot):
    return StationSelector().problem(snapshot)


def test_the_gap_has_its_published_values():
    assert [shannon_gap(1e-3), shannon_gap(1e-6)] == pytest.approx([3.3114, 7.6288], abs=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([np.inf, 2.0, 1.2]))
def test_water_filling_matches_a_search_for_the_level(seed, peak):
    rng = np.random.default_rng(seed)
    floor, weights, power = rng.lognormal(0, 2, 12), rng.lognormal(0, 1, 12), np.empty(12)
    level = brentq(lambda x: np.clip(weights * x - floor, 0, peak).sum() - 12, 0, 1e9, maxiter=999)
    water_fill(floor, weights, 12.0, peak, power)
    np.testing.assert_allclose(power, np.clip(weights * level - floor, 0, peak), atol=1e-7)


@given(st.lists(st.tuples(st.sampled_from([-np.inf, -9.5, -2, 0, 0.1, 33]), st.integers(0, 2))))
def test_the_strongest_free_subchannel_is_the_first_of_the_greatest(band):
    usable_db, free = np.reshape(band, (-1, 2)).T
    expected = max(np.flatnonzero(free), key=lambda n: usable_db[n], default=-1)
    assert strongest_free(usable_db.copy(), free.astype(np.int64)) == expected


def test_shannon_candidates_match_numpy_over_the_whole_range():
    problem = problem_of(Snapshot([np.linspace(-80, 190, 1001)], 1))
    problem.stations["level"] = 1.7
    bits, power = slot_candidates(problem.gain, problem.steps, problem.stations, 1.5, False)
    np.testing.assert_allclose(power, np.clip(1.7 - 1 / problem.gain, 0, 1.5))
    np.testing.assert_allclose(bits, np.log2(1 + power * problem.gain), atol=1e-12)


def test_candidates_on_a_table_are_what_the_mac_would_pick_at_the_least_power():
    problem = problem_of(snapshot := Snapshot([np.linspace(-5.95, 30, 101)], 1, rate_table=TABLE))
    problem.stations["level"] = 2.0
    bits, power = slot_candidates(
        problem.gain, problem.steps, problem.stations, problem.peak_power, False
    )

    def carried(power):
        reached = (snapshot.sinr_db + 10 * np.log10(power))[..., None] >= TABLE.threshold_db
        return (reached * TABLE.bits_per_symbol).max(axis=-1)

    np.testing.assert_array_equal(bits, carried(power))
    assert ((carried(power / 10**0.1) < bits) | (power == POWER_GRID[0])).all()


def test_downlink_power_matches_a_general_solver():
    snapshot = rayleigh(3, 6, columns=1, minimum_bits=0.5)
    problem = problem_of(snapshot)
    snapshot = snapshot.replace(sinr_db=snapshot.sinr_db[problem.rows])
    plan = with_optimised_power(problem, greedy_owners(problem)[0])
    found = minimize(
        lambda x: -objective(snapshot, Allocation(plan.owner, 6 * x**2 / (x @ x))), np.ones(6)
    )
    assert objective(snapshot, Allocation(plan.owner, plan.power)) == pytest.approx(
        -found.fun, abs=2e-3
    )
    np.testing.assert_allclose(plan.bits * BPS_PER_BIT, rates_bps(snapshot, plan))


def test_power_on_a_table_is_close_to_the_best_of_all_whole_db_choices():
    choices = np.array(list(itertools.product(POWER_GRID, repeat=4)))
    choices = choices[choices.sum(axis=1) <= 4 + 1e-9]
    shares = []
    for seed in range(12):
        sinr_db = np.random.default_rng(seed).uniform(5, 22, (2, 4))
        problem, owner = problem_of(Snapshot(sinr_db, 1, rate_table=TABLE)), np.array([0, 1, 0, 1])
        plan = with_optimised_power(problem, owner.astype(np.int16).reshape(4, 1))
        reached = (sinr_db[owner, range(4)] + 10 * np.log10(choices))[
            ..., None
        ] >= TABLE.threshold_db
        bits = (reached * TABLE.bits_per_symbol).max(axis=-1)
        best = (bits[:, ::2].sum(axis=1) * bits[:, 1::2].sum(axis=1)).max()
        shares.append(np.sqrt(plan.bits.prod() / best))
    assert max(shares) <= 1
    assert np.mean(shares) > 0.98


def test_the_stopwatch_keeps_the_systems_time_and_allows_only_rounds_that_fit():
    before_us = time.clock_gettime(time.CLOCK_MONOTONIC) * 1e6
    watch = start_watch(words_of(Snapshot([[0.0]], 1, time_budget_us=1e9)))
    assert before_us - 1 <= watch[1] <= time.clock_gettime(time.CLOCK_MONOTONIC) * 1e6 + 1
    assert allows_more(watch)
    watch[1] -= 5e8  # as if that round had taken half of the budget
    assert not allows_more(watch)


def test_mobiles_with_ample_power_get_what_loading_a_db_at_a_time_gives_them():
    """A queue that just outlasts its slots rules out the short cut, and changes nothing else."""
    sinr_db = np.random.default_rng(0).uniform(-8, 45, (12, 24))
    snapshot = Snapshot(sinr_db, 4, rate_table=TABLE, direction="uplink", max_power=4)
    channel = read_channel(open_block(words_of(snapshot)), 0.0)
    owner, powers = (np.arange(24, dtype=np.int16) % 12)[:, None].repeat(4, axis=1), []
    for max_bits in (np.inf, 9 * TABLE.bits_per_symbol[-1]):
        stations = np.zeros(12, STATION)
        stations["max_bits"], stations["credit_bits"] = max_bits, 1
        powers.append(load_power(owner, *channel, stations, np.arange(12) % 2 == 0))
    assert len(np.unique(powers[0])) > 5
    np.testing.assert_allclose(*powers)
