"""Turns at the uplink's control column and its sounding symbol."""

from collections import Counter

import numpy as np
import pytest

from plutocell.mac.flows import RTPS, ServiceFlow
from plutocell.mac.formats.channel_report import FULL, SHORT, WIDEBAND, report_bytes
from plutocell.mac.formats.maps import CdmaGrant
from plutocell.phy.mcs import BURST_MCS
from support.mac import CELL, PROFILE


def crowd(control_plane, n_stations, **options):
    bs = control_plane(n_stations, **options)
    for station in range(n_stations):
        bs.join(station)
    return bs


@pytest.mark.parametrize("n_stations", [1, 5, 40])
def test_no_station_waits_longer_than_one_round_of_the_cell(control_plane, n_stations):
    bs = crowd(control_plane, n_stations)
    controls = [bs.schedule(frame) for frame in range(50)]
    reporters = [[grant.cid for grant in control.grants] for control in controls]
    for turns in (reporters, [control.sounders for control in controls]):
        round_frames = -(-n_stations // len(turns[0]))
        for start in range(50 - round_frames):
            assert len(set().union(*turns[start : start + round_frames])) == n_stations


@pytest.mark.parametrize("n_stations", [1, 5, 8, 40])
def test_stations_take_equal_turns_to_report_and_to_sound(control_plane, n_stations):
    bs, grants, soundings = crowd(control_plane, n_stations), Counter(), Counter()
    for frame in range(100):
        control = bs.schedule(frame)
        assert sum(grant.n_slots for grant in control.grants) <= PROFILE.n_subchannels
        assert len(control.sounders) == min(n_stations, CELL.layout.sounding_capacity)
        grants.update(grant.cid for grant in control.grants)
        soundings.update(control.sounders)
    for turns in (grants, soundings):
        assert len(turns) == n_stations
        assert max(turns.values()) <= min(turns.values()) + 1


def test_a_flood_of_codes_leaves_room_for_a_report(control_plane):
    bs = crowd(control_plane, 4)
    for code in range(16):
        bs.control.grant_code(CdmaGrant(code, 0, 4, False), 0)
    controls = [bs.schedule(frame) for frame in range(4)]
    assert [grant.code for control in controls for grant in control.cdma] == list(range(16))
    for control in controls:
        assert control.grants
        assert sum(g.n_slots for g in [*control.cdma, *control.grants]) <= PROFILE.n_subchannels


def test_a_cdma_allocation_is_dropped_before_its_four_frame_bits_wrap(bs):
    bs.control.grant_code(CdmaGrant(1, 0, 4, False), 0)
    assert not bs.schedule(16).cdma


def test_rtps_is_polled_on_time_between_its_turns(control_plane):
    bs = crowd(control_plane, 24, flows=[ServiceFlow(2, "uplink", RTPS)])
    frames = [f for f in range(100) if 24 in [grant.cid for grant in bs.schedule(f).grants]]
    assert len(frames) > 20 and np.diff(frames).max() <= CELL.grant_interval_frames + 1


@pytest.mark.parametrize(
    ("sinr_db", "missed", "mcs", "form"),
    [(25, 0, 3, FULL), (5, 0, 2, FULL), (5, 2, 1, FULL), (-1, 0, 0, SHORT), (-4, 0, 7, WIDEBAND)],
)
def test_a_grant_is_more_robust_and_its_report_shorter_if_weak_or_missed(
    bs, sinr_db, missed, mcs, form
):
    session = bs.join(sinr_db=sinr_db)
    session.missed_grants = missed
    (grant,) = bs.schedule(0).grants
    room = BURST_MCS[grant.mcs].burst_bytes(grant.n_slots)
    assert grant.mcs == mcs
    assert room >= report_bytes(24, False, form) + session.request_bytes * (form < WIDEBAND)


def test_a_crowd_sends_short_reports_so_that_more_fit(control_plane):
    assert len(crowd(control_plane, 40).schedule(0).grants) == 12


def test_where_turns_are_scarce_they_go_to_stations_with_something_to_send(control_plane):
    bs = crowd(control_plane, 40, flows=[ServiceFlow(2, "uplink")])
    (backlog,) = bs.entry.sessions[7].backlogs.values()
    backlog.take_request(5000, 0)
    grants = Counter(grant.cid for frame in range(100) for grant in bs.schedule(frame).grants)
    assert grants[7] > 90 and min(grants.values()) > 20 and len(grants) == 40


def test_in_a_large_crowd_each_station_sometimes_sounds_twice_in_a_row(control_plane):
    bs = crowd(control_plane, 70)
    sounders = [set(bs.schedule(frame).sounders) for frame in range(120)]
    assert len(set().union(*map(set.intersection, sounders, sounders[1:]))) == 70


def test_a_silent_station_is_suspended_but_keeps_its_control_grants(bs):
    session = bs.join()
    session.missed_grants = 8
    assert not session.is_reachable
    assert [grant.cid for grant in bs.schedule(0).grants] == [session.basic_cid]
