import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from plutocell.scheduler import Allocation, Snapshot, make_policy
from plutocell.scheduler.dual_bound import dual_bound, objective, quality, rates_bps
from plutocell.scheduler.solver import time_budget
from support.contract import BPS_PER_BIT, TABLE, check_contract, count_runs, rayleigh

GAP_DB = 10 * np.log10(3.3114)


def allocate(snapshot, name="jeep", **options):
    return make_policy(name, **options).allocate(snapshot)


def slot_counts(allocation, k):
    return np.bincount(allocation.owner[allocation.owner >= 0], minlength=k)


@pytest.mark.parametrize("name", ["jeep", "jeep-paper", "max-rate", "max-min"])
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_one_station_gets_plain_water_filling(name, direction):
    snapshot = Snapshot([10 * np.log10([4, 1, 0.1]) + GAP_DB], 2, direction=direction)
    np.testing.assert_allclose(allocate(snapshot, name).power.T, [[1.875, 1.125, 0]] * 2, atol=1e-4)


@pytest.mark.parametrize("k", [2, 5, 7, 25])
def test_equal_stations_on_flat_channels_differ_by_one_slot_at_most(k):
    counts = slot_counts(allocate(Snapshot(np.full((k, 24), 15.0), 8, 5e4)), k)
    assert counts.sum() == 192
    assert np.ptp(counts) <= 1


def test_at_equal_power_flat_channels_share_equally_whatever_their_sinr():
    sinr_db = np.repeat([[2.0], [11], [19], [33]], 24, axis=1)
    assert slot_counts(allocate(Snapshot(sinr_db, 8), equal_power=True), 4).tolist() == [48] * 4


@pytest.mark.parametrize(("k", "n"), [(4, 24), (16, 24), (40, 24), (40, 48)])
def test_it_reaches_99_percent_of_the_dual_bound(k, n):
    for seed in range(3):
        snapshot = rayleigh(k, n, seed, minimum_bits=0.5)
        assert 0.99 <= quality(snapshot, allocate(snapshot)) <= 1


def test_on_the_uplink_it_reaches_98_percent_of_a_bound_that_pools_power_over_columns():
    for k in (4, 16):
        snapshot = rayleigh(k, minimum_bits=0.5, direction="uplink")
        assert 0.98 <= quality(snapshot, allocate(snapshot)) <= 1


def test_the_published_form_is_the_poorer():
    snapshot = rayleigh(16, minimum_bits=0.5)
    assert 0.8 < quality(snapshot, allocate(snapshot, "jeep-paper")) < 0.95


def best_by_exhaustion(snapshot):
    n = snapshot.sinr_db.shape[1]
    best = -np.inf
    for owner in map(np.array, itertools.product(range(2), repeat=n)):
        if 0 < owner.sum() < n:
            found = minimize(
                lambda x, owner=owner: -objective(snapshot, Allocation(owner, n * x**2 / (x @ x))),
                np.ones(n),
            )
            best = max(best, -found.fun)
    return best


def test_tiny_cases_match_exhaustive_search_which_never_passes_the_bound():
    qualities = []
    for seed in range(4):
        snapshot = rayleigh(2, 4, seed, columns=1)
        best = best_by_exhaustion(snapshot)
        assert best <= dual_bound(snapshot) + 1e-9
        qualities.append(np.exp((objective(snapshot, allocate(snapshot)) - best) / 2))
    assert min(qualities) >= 0.99
    assert max(qualities) <= 1 + 1e-6


@pytest.mark.parametrize("table", [None, TABLE])
def test_minima_that_need_power_control_are_met(table):
    for seed in range(4):
        snapshot = rayleigh(8, seed=seed, rate_table=table)
        common = rates_bps(snapshot, allocate(snapshot, "max-min")).min()
        snapshot = snapshot.replace(min_rate_bps=0.95 * common)
        policy = make_policy("jeep")
        assert rates_bps(snapshot, policy.allocate(snapshot)).min() >= 0.95 * common * (1 - 1e-6)
        assert policy.left_out == ()


def test_when_minima_do_not_fit_the_cheapest_are_admitted_and_the_rest_reported():
    sinr_db = np.repeat([[4.0], [30], [6], [28], [26]], 24, axis=1)
    snapshot = Snapshot(sinr_db, 8, 55 * 7 * BPS_PER_BIT, station_ids=[10, 11, 12, 13, 14])
    policy = make_policy("jeep")
    met = rates_bps(snapshot, policy.allocate(snapshot)) >= snapshot.min_rate_bps
    assert met.tolist() == [False, True, False, True, True]
    assert policy.left_out == (10, 12)


def test_who_is_left_out_does_not_flicker_with_the_fading():
    policy, rng, seen = make_policy("jeep", window=1), np.random.default_rng(1), set()
    for _ in range(30):
        snapshot = Snapshot(rng.normal(20, 1.5, (5, 24)), 8, 55 * 5.5 * BPS_PER_BIT)
        met = rates_bps(snapshot, policy.allocate(snapshot)) >= snapshot.min_rate_bps
        assert policy.left_out == tuple(np.flatnonzero(~met))
        seen.add(policy.left_out)
    assert [len(left_out) for left_out in seen] == [2]


def test_a_demand_below_the_minimum_is_met_at_the_demand():
    snapshot = rayleigh(3, min_rate_bps=[1e9, 0, 0], backlog_bytes=[100, np.inf, np.inf])
    policy = make_policy("jeep")
    assert rates_bps(snapshot, policy.allocate(snapshot))[0] == pytest.approx(160e3, rel=0.4)
    assert policy.left_out == ()


def test_minima_hold_on_average_when_stations_must_take_turns():
    policy = make_policy("jeep")
    snapshot = rayleigh(12, min_rate_bps=[1.5e6, 8e5] + [0] * 10, rate_table=TABLE, max_bursts=4)
    mean = np.mean([rates_bps(snapshot, policy.allocate(snapshot)) for _ in range(60)], axis=0)
    assert (mean > snapshot.min_rate_bps).all()


def test_a_window_rides_flat_fading_and_keeps_the_minima_on_average():
    means = []
    for window in (1, 20):
        policy, rng, rates = make_policy("jeep", window=window), np.random.default_rng(2), []
        for _ in range(150):
            sinr_db = 15 + 10 * np.log10(rng.exponential(size=(4, 1))) + np.zeros(24)
            snapshot = Snapshot(sinr_db, 8, 5e5)
            rates.append(rates_bps(snapshot, policy.allocate(snapshot)))
        means.append(np.mean(rates, axis=0))
    assert (means[1] > 1.15 * means[0]).all()
    assert means[1].min() > 5e5


def test_power_goes_from_past_the_top_mcs_to_where_it_buys_a_step():
    snapshot = Snapshot(np.repeat([[40.0], [7]], 24, axis=1), 8, rate_table=TABLE)
    allocation = allocate(snapshot)
    assert (
        allocation.power[allocation.owner == 0].max() <= 10**-0.3 + 1e-9
    )  # the floor, and headroom
    assert rates_bps(snapshot, allocation)[1] >= 2 * BPS_PER_BIT * (allocation.owner == 1).sum()


def test_a_station_below_the_lowest_mcs_is_reached_by_concentrating_power():
    snapshot = Snapshot(np.repeat([[25.0], [-2]], 24, axis=1), 8, 1e5, rate_table=TABLE)
    assert rates_bps(snapshot, allocate(snapshot)).min() >= 1e5


def test_a_station_is_moved_off_its_jammed_subchannels():
    sinr_db = np.full((3, 24), 22.0)
    sinr_db[0, 5:9] = 4
    assert not (allocate(Snapshot(sinr_db, 8, rate_table=TABLE)).owner[5:9] == 0).any()


@pytest.mark.parametrize("k", [4, 16])
def test_the_maps_get_about_one_run_per_subchannel_and_station(k):
    for snapshot in (
        rayleigh(k, rate_table=TABLE),
        Snapshot(np.full((k, 24), 30.0), 8, rate_table=TABLE),
    ):
        assert count_runs(allocate(snapshot).owner) <= 1.15 * (24 + k)


def test_more_time_never_gives_a_worse_answer_and_none_still_gives_a_good_one(monkeypatch):
    ticks = itertools.count(0, 100e-6)
    monkeypatch.setattr(time_budget, "perf_counter", lambda: next(ticks))
    snapshot, objectives = rayleigh(40, 48, minimum_bits=0.5), []
    for budget_us in (0, 310, 560, 2500, np.inf):
        allocation = allocate(snapshot.replace(time_budget_us=budget_us))
        check_contract(snapshot, allocation)
        objectives.append(objective(snapshot, allocation))
    assert objectives[0] < objectives[1] < objectives[2] <= objectives[3] == objectives[4]
    assert np.exp((objectives[0] - objectives[-1]) / 40) > 0.95


@pytest.mark.parametrize(
    "options",
    [{"ber": 0}, {"ber": 0.5}, {"window": 0}, {"rounds": -1}, {"rounds": 1.5}, {"alpha": -1}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} is"):
        make_policy("jeep", **options)
