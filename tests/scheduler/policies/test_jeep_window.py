"""JEEP's default: bargaining over rates that are averaged in time."""

import numpy as np
import pytest

from plutocell.scheduler import Allocation, Snapshot, interface, make_policy
from plutocell.scheduler.dual_bound import dual_bound, rates_bps
from plutocell.scheduler.solver import averaged, time_budget
from support.contract import BPS_PER_BIT, TABLE, check_contract, rayleigh

both_directions = pytest.mark.parametrize("direction", ["downlink", "uplink"])


def fading(mean_db, frames, n=24, seed=0, **keys):
    rng, mean_db = np.random.default_rng(seed), np.array(mean_db, float)[:, None]
    gains = rng.exponential(size=(frames, len(mean_db), n))
    return [Snapshot(mean_db + 10 * np.log10(gain) + np.zeros(24), 8, **keys) for gain in gains]


def rates(policy, series):
    """Shape (frames, K). Every answer must be legal."""
    answers = [policy.allocate(snapshot) for snapshot in series]
    for snapshot, answer in list(zip(series, answers, strict=True))[::10]:
        check_contract(snapshot, answer)
    return np.array([rates_bps(*each) for each in zip(series, answers, strict=True)])


def geometric_mean(values):
    return np.exp(np.log(values).mean())


class PlainPf:
    mean = 1e3

    def allocate(self, snapshot):
        reached = np.searchsorted(TABLE.threshold_db, snapshot.sinr_db, side="right")
        merit = np.r_[0, TABLE.bits_per_symbol][reached] / np.reshape(self.mean, (-1, 1))
        owner = merit.argmax(axis=0).repeat(8).reshape(-1, 8)
        allocation = Allocation(owner, np.ones(owner.shape))
        self.mean = 0.99 * self.mean + 0.01 * rates_bps(snapshot, allocation)
        return allocation


@both_directions
def test_a_first_call_solves_the_published_game(direction):
    snapshot = rayleigh(9, minimum_bits=0.5, direction=direction)
    default, published = (make_policy("jeep", **o).allocate(snapshot) for o in ({}, {"window": 1}))
    np.testing.assert_array_equal(default.owner, published.owner)
    np.testing.assert_array_equal(default.power, published.power)


@pytest.mark.parametrize(("direction", "least"), [("downlink", 0.98), ("uplink", 0.95)])
def test_on_a_still_channel_the_mean_rates_approach_the_dual_bound(direction, least):
    snapshot = rayleigh(12, minimum_bits=0.5, direction=direction)
    mean = rates(make_policy("jeep"), [snapshot] * 300).mean(axis=0)
    quality = geometric_mean(mean - snapshot.min_rate_bps) / np.exp(dual_bound(snapshot) / 12)
    assert least <= quality <= 1


@both_directions
@pytest.mark.parametrize("k", [4, 40])
def test_it_beats_plain_proportional_fairness_on_its_own_objective(direction, k):
    series = fading([26, 20, 15, 10] * (k // 4), 300, rate_table=TABLE, direction=direction)
    ours, plain = (rates(each, series).mean(axis=0) for each in (make_policy("jeep"), PlainPf()))
    assert geometric_mean(ours) > geometric_mean(plain)


def test_when_the_maps_are_short_it_serves_the_stations_at_their_peaks():
    series = fading([15] * 12, 300, n=1, max_bursts=2)
    by_merit, by_turn = (rates(make_policy("jeep", **o), series) for o in ({}, {"window": 1}))
    assert (by_merit.mean(axis=0) > 1.3 * by_turn.mean(axis=0)).all()


def test_admission_follows_mean_sinr_and_holds_through_fades():
    series = fading([25, 5, 24, 6, 23], 500, n=1, min_rate_bps=55 * 5.5 * BPS_PER_BIT)
    policy, refused = make_policy("jeep", window=50), []
    settled = rates(policy, series[:200])
    for snapshot in series[200:]:
        settled = np.vstack([settled, rates(policy, [snapshot])])
        refused.append(np.isin(range(5), policy.left_out))
    assert (settled[200:].mean(axis=0) >= series[0].min_rate_bps)[[0, 2, 4]].all()
    assert np.mean(refused, axis=0).round(1).tolist() == [0, 1, 0, 1, 0]


def test_a_station_that_fails_over_a_window_gives_its_slots_back():
    sinr_db = np.full((2, 24), 12.0)
    sinr_db[0, 0] = 30  # so that it looks as if its minimum would fit
    snapshot = Snapshot(sinr_db, 8, [1000 * BPS_PER_BIT, 0])
    policy = make_policy("jeep", window=20)
    got = rates(policy, [snapshot] * 80)
    assert not got[5:15, 1].any()
    assert got[40:, 1].mean() > 200 * BPS_PER_BIT
    assert policy.left_out == (0,)


def test_a_minimum_is_kept_in_what_the_mac_sends_where_that_is_less_than_was_planned():
    policy, sent, average = make_policy("jeep"), [], np.zeros(4)
    for snapshot in fading([15] * 4, 400, min_rate_bps=[2.5e6, 0, 0, 0]):
        allocation = policy.allocate(snapshot.replace(average_rate_bps=average))
        sent.append(rates_bps(snapshot, allocation) * [0.5, 1, 1, 1])
        average += (sent[-1] - average) * snapshot.frame_s / interface.AVERAGE_RATE_WINDOW_S
    assert np.mean(sent, axis=0)[0] > 2.5e6


@pytest.fixture
def rounds(monkeypatch):
    """How many each frame took."""
    counts, bargain = [], averaged._bargain
    monkeypatch.setattr(averaged, "_bargain", lambda *a: counts.append(bargain(*a)) or counts[-1])
    return counts


@pytest.mark.parametrize("k", [16, 100])
def test_the_price_settles_so_that_most_frames_need_one_round(rounds, k):
    series = fading([26, 20, 15, 10] * (k // 4), 100, rate_table=TABLE, max_bursts=16)
    rates(make_policy("jeep"), series)
    assert 100 < sum(rounds) < 100 + 99 / 2


def test_with_no_time_left_a_frame_takes_one_round(rounds):
    rates(make_policy("jeep"), fading([26, 10] * 8, 30, rate_table=TABLE, time_budget_us=0))
    assert rounds == [1] * 30


def test_after_a_stall_the_time_budget_keeps_a_margin_and_then_forgets_it(monkeypatch):
    now_s, budget = [0.0], time_budget.TimeBudget()
    monkeypatch.setattr(time_budget, "perf_counter", lambda: now_s[0])

    def rounds(stall_us=0):
        with budget.of(rayleigh(1, time_budget_us=1000)):
            done = 0
            while not done or budget.allows_more():
                done += 1
                now_s[0] += (90 + stall_us * (done == 2)) * 1e-6
        return done

    usual = rounds()
    rounds(stall_us=400)
    assert rounds() <= usual - 4
    assert [rounds() for _ in range(600)][-1] >= usual - 1


@pytest.mark.parametrize(("weak_db", "is_even"), [(7, True), (-1, False)])
def test_flat_stations_get_equal_power_unless_one_needs_a_boost_to_be_reached(weak_db, is_even):
    snapshot = Snapshot(np.repeat([[30.0], [weak_db]], 24, axis=1), 8, rate_table=TABLE)
    policy = make_policy("jeep")
    answers = [policy.allocate(snapshot) for _ in range(20)][1:]
    assert all((each.power[each.owner >= 0] == 1).all() for each in answers) == is_even
    assert np.mean([rates_bps(snapshot, each) for each in answers], axis=0).min() > 0


def test_a_newcomer_is_owed_nothing_for_the_time_before_it_joined():
    policy = make_policy("jeep")
    rates(policy, fading([15] * 3, 200, rate_table=TABLE))
    shares = rates(policy, fading([15] * 4, 20, seed=1, rate_table=TABLE)).sum(axis=0)
    assert 0.2 < shares[3] / shares.sum() < 0.3


@both_directions
def test_stations_with_a_flat_band_share_each_frame(direction):
    sinr_db = np.array([24.0, 18, 12, 6])[:, None] + np.zeros(24)
    snapshot = Snapshot(sinr_db, 8, rate_table=TABLE, max_bursts=10, direction=direction)
    policy = make_policy("jeep")
    rates(policy, [snapshot] * 100)
    for _ in range(10):
        slots = np.bincount(policy.allocate(snapshot).owner.ravel() + 1, minlength=5)[1:]
        assert slots.min() >= 24 * 8 / 6
