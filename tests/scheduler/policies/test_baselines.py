import numpy as np
import pytest

from plutocell.scheduler import Allocation, Snapshot, make_policy
from plutocell.scheduler.dual_bound import rates_bps
from support.cell import DIRECTIONS, run_cell, station
from support.contract import TABLE, jain, rayleigh

ORDER = ("max-rate", "jeep", "max-min")


def rates(name, snapshot):
    return rates_bps(snapshot, make_policy(name).allocate(snapshot))


@pytest.mark.parametrize("table", [None, TABLE])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_throughput_falls_and_fairness_rises_from_max_rate_through_jeep_to_max_min(
    table, direction
):
    for seed in range(4):
        snapshot = rayleigh(6, seed=seed, rate_table=table, direction=direction, margin_db=6)
        most, nash, even = (rates(name, snapshot) for name in ORDER)
        assert most.sum() > nash.sum() > even.sum()
        assert jain(most) < jain(nash) < jain(even)
        assert even.min() > nash.min()


def test_the_same_order_holds_in_delivered_bytes_in_a_live_cell():
    cell = [station(f"s{snr_db}", snr_db, "ped-b") for snr_db in (25, 20, 15, 10)]
    summaries = [run_cell(cell, 70, policy=name)[0] for name in ORDER]
    for direction in DIRECTIONS:
        most, nash, even = (summary[direction] for summary in summaries)
        assert most["goodput_kbps"] > nash["goodput_kbps"] > even["goodput_kbps"]
        assert most["jain_index"] < nash["jain_index"] < even["jain_index"]


def test_max_rate_is_the_best_station_on_each_subchannel_then_water_filling():
    snapshot = rayleigh(8)
    floor = 3.3114 / 10 ** (snapshot.sinr_db.max(axis=0) / 10)
    best = Allocation(snapshot.sinr_db.argmax(axis=0), 1 + floor.mean() - floor)
    assert best.power.min() > 0
    np.testing.assert_allclose(rates("max-rate", snapshot), rates_bps(snapshot, best), rtol=1e-4)


def test_max_min_reaches_the_time_sharing_rate_on_flat_channels():
    sinr_db = np.array([[8.0], [16], [28]])
    at_equal_power = 192 * 9600 / np.sum(1 / np.log2(1 + 10 ** (sinr_db / 10) / 3.3114))
    got = rates("max-min", Snapshot(sinr_db + np.zeros(24), 8))
    assert got.min() > at_equal_power
    assert got.max() < 1.03 * got.min()


def test_max_min_shares_what_a_short_queue_leaves():
    got = rates("max-min", rayleigh(4, backlog_bytes=[50, np.inf, np.inf, np.inf]))
    assert 80e3 <= got[0] < 160e3
    assert jain(got[1:]) > 0.999


def test_proportional_fair_gives_equal_time_and_beats_round_robin_for_everyone():
    totals, slots = {}, np.zeros(3)
    for name in ("round-robin", "proportional-fair"):
        policy, rng = make_policy(name), np.random.default_rng(3)
        totals[name], slots[:] = 0, 0
        for _ in range(200):
            sinr_db = [[14], [20], [26]] + 10 * np.log10(rng.exponential(size=(3, 24)))
            allocation = policy.allocate(snapshot := Snapshot(sinr_db, 8))
            totals[name] += rates_bps(snapshot, allocation)
            slots += np.bincount(allocation.owner.ravel(), minlength=3)
        np.testing.assert_allclose(slots / slots.sum(), 1 / 3, atol=0.03)
    assert (totals["proportional-fair"] > 1.1 * totals["round-robin"]).all()


def test_round_robin_is_exactly_even_over_a_cycle_and_blind_to_the_channel():
    one, other = make_policy("round-robin"), make_policy("round-robin")
    owners = [one.allocate(rayleigh(5, seed=frame)).owner for frame in range(5)]
    assert np.bincount(np.ravel(owners)).tolist() == [192] * 5
    assert np.array_equal(other.allocate(rayleigh(5, seed=99)).owner, owners[0])


@pytest.mark.parametrize("table", [None, TABLE])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_max_min_with_no_time_gives_most_of_what_it_gives_with_plenty(table, direction):
    snapshot = rayleigh(16, rate_table=table, direction=direction, max_power=4)
    none, plenty, unlimited = (
        rates("max-min", snapshot.replace(time_budget_us=us)).min() for us in (0, 1e9, np.inf)
    )
    assert 0.75 * plenty < none < plenty
    assert plenty == pytest.approx(unlimited, rel=0.02)
