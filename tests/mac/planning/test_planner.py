"""Snapshots, accounts and schedules, against the same sums in plain NumPy."""

import numpy as np
import pytest

from plutocell.mac.formats.pdu import BURST_OVERHEAD_BYTES
from plutocell.mac.planning.burst_packing import NO_RETRIES
from plutocell.mac.planning.link_adaptation import count_bursts, measure
from plutocell.mac.planning.planner import Planner
from plutocell.phy.mcs import BURST_MCS
from plutocell.scheduler import Allocation
from plutocell.scheduler.deadline import Decision
from plutocell.scheduler.interface import AVERAGE_RATE_WINDOW_S, FLOW_DTYPE
from support.mac import CELL

N, STATIONS, NAMES = 24, np.array([1, 2, 4]), ("b", "c", "e")
SINR_DB = np.random.default_rng(2).uniform(12, 25, (2, 5, N))
FLOWS = np.array(
    [
        (0, 4, 0, np.inf, np.inf, 9000, 0.25),
        (0, 2, 64e3, np.inf, 0.1, 50_000, 0.01),
        (2, 4, 0, np.inf, np.inf, 0, 3.0),
    ],
    FLOW_DTYPE,
)


@pytest.fixture
def planner():
    planner = Planner(CELL, 5)
    for adaptation, levels_db in zip(planner.directions, SINR_DB, strict=True):
        for station, frame in np.ndindex(5, 8):
            measure(adaptation.links, station, levels_db[station], np.zeros(N), frame + station)
    return planner


def draft_of(planner, retries=NO_RETRIES):
    return planner.draft(12, STATIONS, NAMES, [(FLOWS, retries), (FLOWS[:1], NO_RETRIES)], 40, 5)


def serve(planner, rows):
    """Give these rows equal parts of the band, in both directions."""
    draft = draft_of(planner)
    band = np.repeat(rows, N // len(rows)).astype(np.int16)[:, None]
    owners = [band.repeat(snapshot.n_columns, axis=1) for snapshot in draft.snapshots]
    allocations = [Allocation(each, np.ones(each.shape, np.float32)) for each in owners]
    return planner.commit(draft, Decision(*allocations, None))


def test_a_snapshot_holds_each_stations_csi_and_the_sums_of_its_flows(planner):
    down, up = draft_of(planner, np.array([[1, 0, 10]])).snapshots
    np.testing.assert_equal([down.sinr_db, up.sinr_db], SINR_DB[:, STATIONS])
    np.testing.assert_allclose(down.margin_db, 0.5, atol=0.05)  # a still channel: OLLA's alone
    np.testing.assert_allclose(down.csi_age_s, (12 - 7 - STATIONS) * CELL.frame_s)
    np.testing.assert_allclose(up.csi_age_s, down.csi_age_s + CELL.frame_s)
    assert down.backlog_bytes.tolist() == [59_000 + 4 * BURST_OVERHEAD_BYTES, 60, 0]
    assert down.queue_delay_s.tolist() == [0.25, 0, 0]
    assert (down.min_rate_bps > 64e3).tolist() == [True, False, False]
    assert down.flow_table.tolist() == FLOWS.tolist() and not up.min_rate_bps.any()


def test_schedules_and_average_rates_follow_the_bursts_that_were_packed(planner):
    plan = serve(planner, [0, 2])
    after = draft_of(planner).snapshots
    for packing, schedule, snapshot in zip(plan.packings, plan.schedules, after, strict=True):
        rows, mcs, n_slots = (packing.bursts[name] for name in ("row", "mcs", "n_slots"))
        np.testing.assert_equal(schedule.owner, np.append(rows, -1)[packing.burst])
        np.testing.assert_equal(schedule.mcs, np.append(mcs, -1)[packing.burst])
        np.testing.assert_equal(schedule.power, packing.burst >= 0)
        sizes = [BURST_MCS[m].burst_bytes(n) for m, n in zip(mcs, n_slots, strict=True)]
        assert packing.bursts["n_bytes"].tolist() == sizes
        expected_bps = 8 * np.bincount(rows, sizes, 3) / AVERAGE_RATE_WINDOW_S
        np.testing.assert_allclose(snapshot.average_rate_bps, expected_bps)
        assert set(rows) == {0, 2} and (packing.bursts["cid"] == STATIONS[rows] + 1).all()


def test_a_station_that_is_owed_bytes_asks_for_up_to_a_quarter_more(planner):
    def asked_bps(rows):
        for _ in range(10):
            serve(planner, rows)
        return (
            draft_of(planner).snapshots[0].min_rate_bps[0] - 8 * BURST_OVERHEAD_BYTES / CELL.frame_s
        )

    assert asked_bps([2]) == pytest.approx(64e3 * 1.03 * 1.25)
    assert asked_bps([0]) == pytest.approx(64e3 * 1.03)


def test_a_station_that_is_forgotten_is_as_new_and_the_others_are_not(planner):
    serve(planner, [0, 2])
    count_bursts(planner.downlink.links, 1, 3, 3)
    planner.downlink.forget(1)
    assert planner.downlink.links[1] == Planner(CELL, 1).downlink.links[0]
    assert [planner.downlink.is_measured(k) for k in range(3)] == [True, False, True]
