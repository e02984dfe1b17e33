"""A mobile's registration, flow set-up and bandwidth requests."""

from types import SimpleNamespace

import numpy as np
import pytest

from plutocell.mac.flows import BEST_EFFORT, RTPS, UGS, ServiceFlow
from plutocell.mac.formats.channel_report import CqiReport
from plutocell.mac.formats.messages import (
    FlowAck,
    FlowRequest,
    FlowResponse,
    RegistrationRequest,
    RegistrationResponse,
)
from plutocell.mac.formats.pdu import decode_burst
from plutocell.mac.ms.session import MobileSession, Ports
from support.mac import CELL, DOWN, PROFILE, UP, ends, expanded, messages

N = PROFILE.n_subchannels
MEASURED = SimpleNamespace(sinr_db=np.full(N, 17.0), channel=np.ones(18 * N, np.complex64))


@pytest.fixture
def ports():
    return Ports(*ends([DOWN, UP], "uplink"))


@pytest.fixture
def session(ports):
    return MobileSession(CELL, ports, 1, 321)


def sent(session, frame, kind, room_bytes=200):
    return messages(session.control_burst(room_bytes, frame, MEASURED), kind)


def start_uplink(session, ports, service_class, n_bytes):
    session.take_message(FlowRequest(642, ServiceFlow(UP.sfid, "uplink", service_class)), 0.0)
    session.take_message(FlowAck(642), 0.0)
    ports.queues[UP.sfid].source.sdus.append(bytes(n_bytes))
    session.connections.tick(1, 1, 0.0)


@pytest.mark.parametrize("answer", [RegistrationResponse(), FlowRequest(641, DOWN)])
def test_registration_repeats_each_round_trip_until_any_sign_that_it_arrived(session, answer):
    wait = CELL.round_trip_frames
    frames = [f for f in range(3 * wait) if sent(session, f, RegistrationRequest)]
    assert frames == [0, wait, 2 * wait]
    session.take_message(answer, 0.0)
    assert not sent(session, 100, RegistrationRequest)


def test_a_handshake_that_does_not_fit_goes_in_the_next_grant(session):
    assert not sent(session, 0, object, room_bytes=6)
    assert sent(session, 1, RegistrationRequest)


def test_a_flow_response_repeats_until_its_ack_starts_the_flow(session):
    session.take_message(FlowRequest(641, DOWN), 0.0)
    assert sent(session, 0, FlowResponse) == sent(session, 50, FlowResponse) == [FlowResponse(641)]
    assert not session.has_flows
    session.take_message(FlowAck(641), 0.0)
    assert session.has_flows and not sent(session, 100, FlowResponse)


def test_duplicate_requests_and_acks_start_a_flow_once(session, ports):
    request, ack = FlowRequest(642, UP), FlowAck(642)
    for message in (request, request, ack, ack, request, ack):
        session.take_message(message, 0.0)
    assert ports.queues[UP.sfid].source.times_opened == len(session.requesters) == 1


def test_a_flow_that_it_has_no_end_for_is_not_accepted(session):
    session.take_message(FlowRequest(650, ServiceFlow(UP.sfid, "downlink")), 0.0)
    assert not sent(session, 0, FlowResponse)
    session.take_message(FlowAck(650), 0.0)
    assert not session.has_flows


def test_a_control_burst_reports_the_cqi_and_the_burst_counts(session):
    session.first_tries, session.first_errors = 260, 3
    (report,) = sent(session, 0, CqiReport)
    assert expanded(report, N).tolist() == [[17.0] * N, [0.0] * N]
    assert (report.bursts, report.errors) == (4, 3)


@pytest.mark.parametrize(
    ("service_class", "requests", "contends"),
    [(UGS, False, False), (RTPS, True, False), (BEST_EFFORT, True, True)],
)
def test_the_scheduling_service_decides_how_a_flow_may_ask(
    session, ports, service_class, requests, contends
):
    start_uplink(session, ports, service_class, 500)
    assert any(each.wants_to_contend for each in session.requesters) == contends
    assert bool(decode_burst(session.control_burst(200, 1, MEASURED)).requests) == requests
    assert not any(each.wants_to_contend for each in session.requesters)


def test_a_request_behind_data_leaves_that_data_out(session, ports):
    start_uplink(session, ports, BEST_EFFORT, 500)
    burst = decode_burst(session.data_with_requests(200))
    carried_bytes = len(burst.pdus[0].payload) - 2  # the fragmentation subheader
    assert burst.requests == [(642, 500 - carried_bytes)]
