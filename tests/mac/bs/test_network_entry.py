"""The base station's side of network entry, message by message."""

import pytest

from plutocell.mac.bs.network_entry import DESCRIPTOR_INTERVAL_FRAMES
from plutocell.mac.flows import UGS, ServiceFlow
from plutocell.mac.formats.messages import (
    Dcd,
    FlowAck,
    FlowDeletion,
    FlowRequest,
    FlowResponse,
    RangingResponse,
    RegistrationRequest,
    RegistrationResponse,
    Ucd,
)
from plutocell.phy.zone import RangingHit
from support.mac import CELL, DOWN, PROFILE, UP, address, messages

INITIAL_CODE, PERIODIC_CODE, REQUEST_CODE = 3, 17, 25
HEAVY = ServiceFlow(1, "downlink", UGS, 2e6)


def answer(bs, code, late_samples=0.0, cfo_hz=0.0):
    """The RNG-RSPs and CDMA allocations for a code sent in frame 300."""
    bs.entry.take_code(RangingHit(code, late_samples, cfo_hz, 10.0), 300, 301)
    return bs.sent(301, RangingResponse), bs.schedule(301).cdma


def test_descriptors_come_more_often_while_the_cell_is_empty(bs):
    assert [frame for frame in range(12) if bs.sent(frame, Dcd)] == [0, 4, 8]
    bs.assign_cids()
    frames = [frame for frame in range(12, 64) if bs.sent(frame, Ucd)]
    assert frames == list(range(16, 64, DESCRIPTOR_INTERVAL_FRAMES))


def test_an_initial_code_gets_corrections_and_room_for_a_ranging_request(bs):
    (response,), (grant,) = answer(bs, INITIAL_CODE, 30.2, 500.0)
    assert response == RangingResponse(True, (INITIAL_CODE, 300 % 256), 30, -500)
    assert (grant.code, grant.frame_bits, grant.for_request) == (INITIAL_CODE, 300 % 16, False)


@pytest.mark.parametrize(
    ("late_samples", "cfo_hz"),
    [(4 * PROFILE.prefix_samples, 0), (-4 * PROFILE.prefix_samples, 0), (0, 3000), (0, -3000)],
)
def test_a_code_that_is_far_off_is_told_to_correct_and_continue(bs, late_samples, cfo_hz):
    (response,), grants = answer(bs, INITIAL_CODE, late_samples, cfo_hz)
    assert not response.success and not grants
    assert (response.advance_samples, response.frequency_hz) == (late_samples, -cfo_hz)


def test_a_periodic_code_within_tolerance_gets_no_correction_and_no_grant(bs):
    (response,), grants = answer(bs, PERIODIC_CODE, 2.0, 50.0)
    assert response == RangingResponse(True, (PERIODIC_CODE, 300 % 256)) and not grants


def test_a_bandwidth_request_code_gets_a_grant_and_no_ranging_response(bs):
    responses, (grant,) = answer(bs, REQUEST_CODE)
    assert not responses and grant.for_request


def test_cids_follow_the_subscriber_and_not_the_order_of_entry(control_plane):
    bs = control_plane(3)
    bs.assign_cids(2), bs.assign_cids(0)
    given = [(r.mac_address, r.basic_cid, r.primary_cid) for r in bs.sent(1, RangingResponse)]
    assert given == [(address(2), 3, 323), (address(0), 1, 321)]
    assert list(bs.entry.sessions) == [1, 3]


def test_an_unknown_address_is_reported_and_gets_no_cids(bs):
    bs.entry.take_ranging_request(address(9), 0)
    assert bs.events == ["unknown-mobile"] and not bs.entry.sessions and not bs.sent(1)


def test_a_repeated_registration_request_is_answered_again(bs):
    session = bs.assign_cids()
    for frame in (1, 2):
        bs.take(session, RegistrationRequest(), frame)
        assert len(bs.sent(frame, RegistrationResponse)) == 1


@pytest.mark.parametrize("last", ["registration", "downlink CSI", "uplink CSI"])
def test_flow_set_up_waits_for_registration_and_for_csi_both_ways(bs, last):
    session = bs.assign_cids()
    steps = {
        "registration": lambda: bs.take(session, RegistrationRequest()),
        "downlink CSI": lambda: bs.measure(0, 20, [bs.planner.downlink]),
        "uplink CSI": lambda: bs.measure(0, 20, [bs.planner.uplink]),
    }
    last_step = steps.pop(last)
    for step in steps.values():
        step()
    assert not bs.sent(1, FlowRequest)
    last_step()
    assert bs.sent(2, FlowRequest) == [FlowRequest(641, DOWN), FlowRequest(642, UP)]


def test_only_the_unanswered_flow_request_is_repeated_and_it_keeps_its_cid(bs):
    session = bs.register()
    answered, lost = bs.sent(0, FlowRequest)
    bs.take(session, FlowResponse(answered.cid))
    wait = CELL.answer_frames
    repeats = [(f, r) for f in range(1, 2 * wait + 1) for r in bs.sent(f, FlowRequest)]
    assert repeats == [(wait, lost), (2 * wait, lost)]


def test_a_repeated_flow_response_is_acknowledged_again_but_starts_one_flow(bs):
    session = bs.register()
    cid = bs.sent(0, FlowRequest)[0].cid
    assert not session.is_reachable
    for frame in (1, 2):
        bs.take(session, FlowResponse(cid), frame)
        assert bs.sent(frame, FlowAck) == [FlowAck(cid)]
    assert len(session.connections.senders) == 1
    assert session.is_reachable and bs.events == ["joined"]


def test_a_refused_flow_is_reported_once_and_admitted_when_the_channel_improves(control_plane):
    bs, wait = control_plane(flows=[HEAVY]), CELL.ranging_interval_frames
    bs.register(sinr_db=3.0)
    assert not bs.sent(0, FlowRequest) and not bs.sent(wait, FlowRequest)
    assert bs.events == ["flow-refused", "joined"]
    bs.measure(0, 30.0)
    assert [request.flow for request in bs.sent(2 * wait, FlowRequest)] == [HEAVY]


def test_a_silent_mobile_times_out_and_its_queue_and_csi_go_with_it(bs):
    session, queue = bs.join(), bs.subscribers[0].queues[DOWN.sfid]
    queue.source.sdus.append(bytes(100))
    session.connections.tick(1, 1, 0.0)
    session.heard_frame = 7
    bs.sent(7 + CELL.time_out_frames)
    assert bs.entry.sessions
    bs.sent(8 + CELL.time_out_frames)
    assert not bs.entry.sessions and bs.events == ["joined", "timed-out"]
    assert queue.totals.dropped_bytes == {"left_cell": 100}
    assert not any(link.is_measured(0) for link in bs.planner.directions)


def test_re_entry_keeps_the_management_cids_and_sets_the_flows_up_afresh(bs):
    old, new = bs.join(), bs.join()
    assert bs.events == ["joined", "re-entered", "joined"]
    assert new.basic_cid == old.basic_cid
    assert new.backlogs and not new.backlogs.keys() & old.backlogs.keys()


def test_messages_that_do_not_fit_wait_their_turn_in_order(control_plane):
    bs = control_plane(3)
    for station in range(3):
        bs.assign_cids(station)
    sent = [messages(bs.entry.take_messages(frame, 40)) for frame in (1, 2, 3, 4)]
    assert [[response.basic_cid for response in each] for each in sent] == [[1], [2], [3], []]


def test_arq_feedback_that_does_not_fit_is_dropped_and_its_station_goes_first_next(bs):
    sent = []
    for frame in (1, 2):
        bs.entry.send_arq_feedback(1, b"first")
        bs.entry.send_arq_feedback(2, b"other")
        sent.append(bs.entry.take_messages(frame, 5))
    assert sent == [b"first", b"other"]
    assert not bs.entry.take_messages(3, 100)


def test_re_entry_drops_the_messages_that_waited_for_the_old_session(bs):
    bs.register()
    bs.entry.tick(0)
    bs.assign_cids()
    assert not bs.sent(1, RegistrationResponse | FlowRequest)


def test_a_mobile_with_no_flows_joins(bs):
    session = bs.register()
    session.pending.clear()
    bs.entry.tick(0)
    assert session.joined


def test_a_cell_that_has_been_quiet_answers_a_newcomer_and_a_relays_flows_at_once(control_plane):
    bs, relayed = control_plane(2), ServiceFlow(9, "uplink")
    first = bs.join(0)
    assert not bs.sent(1, FlowRequest)
    assert bs.join(1).joined
    bs.entry.relay(first, [relayed])
    (request,) = bs.sent(2, FlowRequest)
    bs.entry.relay(first, [])
    assert request.flow == relayed and bs.sent(3, FlowDeletion) == [FlowDeletion(request.cid, 9)]
