"""The packer and the map budget."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plutocell.mac.formats.slot_map import (
    HEADER_BITS,
    SlotMap,
    burst_bits,
    decode_slot_map,
)
from plutocell.mac.planning.burst_packing import NO_RETRIES, Limits, Packer
from plutocell.mac.planning.map_budget import choose_budget, stations_to_serve
from plutocell.mac.planning.mcs_choice import mcs_rule
from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.scheduler import Allocation
from support.mac import forecast_of
from support.maps import as_sent, encode_slot_map

N, T = 24, 6
DOWNLINK, UPLINK = Limits(False, np.inf, False), Limits(False, 4.0, True)


def packed(
    owner, usable_db, limits=DOWNLINK, power=1.0, mcs=None, average=0.0, backlog=np.inf,
    diverse=False, max_stations=16, map_bits=4000, highest_cid=40, **more,
):  # fmt: skip
    def grid(value, dtype):
        value = np.asarray(value)
        return np.broadcast_to(value.T, (T, N)).T.astype(dtype, order="C")

    mcs = None if mcs is None else grid(mcs, np.int8)
    allocation = Allocation(grid(owner, np.int16), grid(power, np.float32), mcs)
    forecasts = forecast_of(usable_db, diverse=diverse)
    forecasts["average_rate_bps"], forecasts["backlog_bytes"] = average, backlog
    packer = Packer(mcs_rule("cc", 0.02), limits)
    return packer.pack(allocation, forecasts, max_stations, map_bits, highest_cid, **more)


def subchannels_of(packing, row):
    return np.flatnonzero((owners(packing) == row).any(axis=1))


def listed(packing):
    return packing.bursts[["row", "mcs", "n_slots", "retry"]].tolist()


def owners(packing):
    return np.append(packing.bursts["row"], -1)[packing.burst]


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(0, 1500), st.booleans())
def test_any_allocation_fits_the_map_and_the_power_budget(seed, n_stations, map_bits, uplink):
    rng = np.random.default_rng(seed)
    owner = rng.integers(-1, n_stations, (N, T) if seed % 2 else N)
    retries = rng.integers([0, 0, 1], [n_stations, 10, 40], (seed % 4, 3))
    limits = Limits(True, 4.0 if uplink else np.inf, uplink, seed % 5 == 0)
    usable_db = rng.uniform(-5, 30, (n_stations, N if seed % 7 < 3 else 1)) + np.zeros(N)
    packing = packed(
        owner, usable_db, limits, rng.exponential(1, (N, T)),
        map_bits=map_bits, highest_cid=n_stations, retries=retries,
        diverse=rng.random(n_stations) < seed % 3 / 2,
    )  # fmt: skip
    slot_map = SlotMap(*packing[:4])
    slot_map.bursts["cid"], slot_map.bursts["tag"] = slot_map.bursts["row"] + 1, 64
    assert 8 * len(encode_slot_map(slot_map)) <= map_bits + HEADER_BITS + 7
    np.testing.assert_equal(
        as_sent(decode_slot_map(encode_slot_map(slot_map), N, T)), as_sent(slot_map)
    )
    assert len(set(packing.bursts["row"].tolist())) <= 16
    assert slot_map.zone().slot_counts() == packing.bursts["n_slots"].tolist()
    power = slot_map.zone().power * (packing.burst >= 0)
    senders = [owners(packing) == k for k in range(n_stations)] if uplink else [True]
    assert max((power * mine).sum(axis=0).max() for mine in senders) <= N + 0.01
    assert power.max() <= limits.max_power
    for row, mcs, n_slots, retry in listed(packing):
        assert retry < 0 or retries[retry].tolist() == [row, mcs, n_slots]


def test_whole_subchannels_are_sent_as_the_policy_chose():
    owner = np.arange(N) % 4
    packing = packed(owner, np.full((4, N), 15.0))
    assert (owners(packing) == owner[:, None]).all()
    assert (packing.slots_moved, packing.slots_dropped) == (0, 0)
    assert packing.bursts["mcs"].tolist() == [3] * 4


def test_a_scattered_allocation_keeps_each_stations_slot_count():
    owner = np.arange(N * T).reshape(N, T) % 5
    packing = packed(owner, np.full((5, N), 15.0), map_bits=420)
    assert packing.bursts["n_slots"].tolist() == np.bincount(owner.ravel()).tolist()
    assert packing.slots_moved > 0


def test_good_and_poor_subchannels_get_their_own_bursts_unless_headers_cost_more():
    usable_db = np.where(np.arange(N) < 12, 25.0, 6.0)[None]
    assert packed(0, usable_db).bursts["mcs"].tolist() == [0, 6]
    one_slot_better = np.where(np.arange(N * T).reshape(N, T) >= 12 * T - 1, 0, -1)
    usable_db[0, 11] = 8.0
    assert packed(one_slot_better, usable_db).bursts["mcs"].tolist() == [0]


def test_room_to_spare_is_spent_on_a_more_robust_mcs():
    usable_db = np.where(np.arange(N) < 12, 25.0, 6.0)[None]
    assert packed(0, usable_db, backlog=500.0).bursts["mcs"].tolist() == [0]
    assert packed(0, usable_db, backlog=900.0).bursts["mcs"].tolist() == [0, 6]


def test_power_counts_toward_the_mcs_and_a_named_mcs_is_kept():
    half = np.where(np.arange(N) < 12, 0, -1)
    usable_db = np.full((1, N), 11.0)
    assert packed(half, usable_db, power=2.0).bursts["mcs"].tolist() == [3]
    assert packed(half, usable_db, mcs=5).bursts["mcs"].tolist() == [5]
    assert packed(half, usable_db, DOWNLINK._replace(fixed_mcs=1), mcs=5).bursts[
        "mcs"
    ].tolist() == [1]


def test_subchannels_too_weak_for_any_mcs_are_left_idle():
    usable_db = np.where(np.arange(N) < 4, -15.0, 4.5)[None]
    packing = packed(0, usable_db)
    assert (packing.slots_dropped, packing.burst[:4].max()) == (4 * T, -1)
    assert packed(0, usable_db - 12).slots_dropped == N * T


@pytest.mark.parametrize(("sinr_db", "mcs"), [(4.5, 0), (2, 7), (-1, 8), (-2.8, 9)])
def test_a_weak_station_gets_the_least_repetition_that_will_do(sinr_db, mcs):
    assert packed(0, np.full((1, N), float(sinr_db))).bursts["mcs"].tolist() == [mcs]


@pytest.mark.parametrize(("limits", "power", "least"), [(DOWNLINK, 1.0, N), (UPLINK, 4.0, 6)])
def test_diversity_spreads_each_station_over_the_band_at_its_power(limits, power, least):
    packing = packed(np.arange(N) // 6, np.full((4, N), 15.0), limits, power, diverse=True)
    assert (
        packing.bursts["n_slots"].tolist() == [6 * T] * 4 and packing.bursts["is_distributed"].all()
    )
    assert (packing.power_db == round(10 * np.log10(power))).all()
    for row in range(4):
        used = subchannels_of(packing, row)
        assert len(used) >= least and np.ptp(used) > 0.7 * N
    assert packing.map_bits < 110


def test_stations_with_fresh_csi_keep_their_subchannels_beside_those_without():
    owner = np.arange(N) // 6
    packing = packed(owner, np.full((4, N), 15.0), diverse=[True, False, True, False])
    assert ((owners(packing) % 2 == 1) == (owner % 2 == 1)[:, None]).all()
    assert len(subchannels_of(packing, 0)) == 12


def test_diversity_does_not_move_a_station_onto_its_interferer():
    usable_db = np.full((2, N), 20.0)
    usable_db[0, 12:] = 0.0
    packing = packed(np.arange(N) // 12, usable_db, diverse=True)
    assert subchannels_of(packing, 0).tolist() == list(range(12))


def test_among_neighbours_what_the_policy_left_idle_stays_idle():
    owner, usable_db = np.where(np.arange(N) < 3, 0, -1), np.full((1, N), 15.0)
    alone, among = (
        packed(owner, usable_db, DOWNLINK._replace(keeps_spectrum=keeps), diverse=True)
        for keeps in (False, True)
    )
    assert (len(subchannels_of(alone, 0)), subchannels_of(among, 0).tolist()) == (18, [0, 1, 2])


def test_the_best_served_stations_give_way_when_there_are_too_many():
    average = np.array([5.0, 1.0, 9.0, 2.0])
    packing = packed(np.arange(N) % 4, np.full((4, N), 15.0), average=average, max_stations=2)
    assert packing.bursts["row"].tolist() == [1, 3]
    assert packing.slots_dropped == N * T // 2


def test_a_retransmission_is_carved_from_its_own_stations_slots():
    owner, usable_db = np.arange(N) % 2, np.full((2, N), 15.0)
    packing = packed(owner, usable_db, retries=np.array([[1, 2, 20]]))
    assert listed(packing) == [(0, 3, 72, -1), (1, 2, 20, 0), (1, 3, 52, -1)]
    large = packed(owner, usable_db, retries=np.array([[1, 2, 80]]))
    assert listed(large) == [(0, 3, 64, -1), (1, 2, 80, 0)]
    too_large = packed(owner, usable_db, retries=np.array([[1, 2, 145]]))
    assert listed(too_large) == listed(packed(owner, usable_db, retries=NO_RETRIES))


@pytest.mark.parametrize("profile", ["5mhz", "10mhz"])
@pytest.mark.parametrize("repetition", [1, 2, 4, 6])
def test_the_budget_never_promises_more_than_its_zone_holds(profile, repetition):
    layout = FrameLayout(PROFILES[profile])
    for n_stations in (1, 4, 32, 200):
        budget = choose_budget(layout, repetition, n_stations, n_stations, 11, 50)
        capacity = layout.map_bytes(budget.map_symbols, repetition)
        assert 50 + 2 * (budget.bits + HEADER_BITS + 7) // 8 <= capacity
        assert budget.max_bursts >= 1 <= budget.downlink_columns


def test_four_stations_need_only_four_map_symbols():
    assert choose_budget(FrameLayout(PROFILES["5mhz"]), 1, 4, 4, 7, 46)[:3] == (4, 7, 4)


def test_the_map_grows_for_many_calls_but_not_for_many_downloads():
    def map_symbols(backlog_bytes):
        forecasts = forecast_of(np.full((40, N), 15.0))
        forecasts["backlog_bytes"] = backlog_bytes
        wanted = stations_to_serve(forecasts, 144)
        layout = FrameLayout(PROFILES["5mhz"])
        return choose_budget(layout, 1, 40, wanted, burst_bits(40, False), 60).map_symbols

    assert (map_symbols(0.0), map_symbols(1e5), map_symbols(60.0)) == (4, 4, 6)
