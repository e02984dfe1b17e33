"""A relay's parts, without the air."""

import numpy as np
import pytest

from plutocell.configs.schema.stations import Flow
from plutocell.mac.flows import ServiceFlow
from plutocell.mac.formats.messages import FlowAck, FlowDeletion, FlowRequest
from plutocell.mac.ms.session import MobileSession, Ports
from plutocell.mac.settings import CellSettings
from plutocell.mac.telemetry import FlowKey
from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.tools.runtime.relaying.announcements import (
    Attachment,
    decode_attachments,
    encode_attachments,
)
from plutocell.tools.runtime.relaying.ports import RelayQueue
from plutocell.tools.runtime.traffic.packets import PacketSink, PacketSource
from support.mac import next_sdu, packet_from

KEY = FlowKey("farm", "downlink", "main")


@pytest.mark.parametrize("seed", range(5))
def test_a_packet_is_delivered_or_dropped_at_a_relay_or_lost_on_the_air_and_never_two(seed):
    rng = np.random.default_rng(seed)
    source, sink = PacketSource(KEY, Flow(), None, 0.005), PacketSink(KEY, 0.005, has_arq=False)
    first, second = RelayQueue(3000, sink.excuse), RelayQueue(2048, sink.excuse)
    on_the_air = 0

    def hop(payload, receiver):
        nonlocal on_the_air
        if rng.random() < 0.1:
            on_the_air += len(payload)
        else:
            receiver.deliver([payload], 0.0)

    for step in range(600):
        if step < 500:
            hop(packet_from(source, 0.0, int(rng.integers(16, 600))), first.inlet)
        if first and rng.random() < 0.7:
            hop(next_sdu(first), second.inlet)
        if second and rng.random() < 0.45:
            hop(next_sdu(second), sink)
    sink.deliver([packet_from(source, 0.0, 16)], 0.0)  # only a later packet shows a loss
    assert not first and not second
    assert all(queue.totals.dropped_bytes["queue_full"] for queue in (first, second))
    assert sink.totals.lost_bytes == {"air": on_the_air}


@pytest.mark.parametrize("hears_the_deletion", [True, False])
def test_a_flow_that_is_set_up_again_has_one_connection(hears_the_deletion):
    flow, queue = ServiceFlow(257, "uplink"), RelayQueue(2048, print)
    cell = CellSettings(FrameLayout(PROFILES["5mhz"]))
    session = MobileSession(cell, Ports({flow.sfid: queue}, {}), 1, 2)
    deletion = [FlowDeletion(900, flow.sfid)] * hears_the_deletion
    for message in [FlowRequest(900, flow), FlowAck(900), *deletion]:
        session.take_message(message, 0.0)
    assert len(session.connections.senders) == len(session.requesters) == 1 - hears_the_deletion
    for message in FlowRequest(901, flow), FlowAck(901):
        session.take_message(message, 0.0)
    assert [each.cid for each in (*session.connections.senders, *session.requesters)] == [901] * 2


def test_an_announcement_keeps_ages_and_clips_what_its_fields_cannot_hold():
    sent = [Attachment(3, -1, 90, 17.5, 64e3), Attachment(199, 3, 0, -np.inf, 1e9)]
    heard = decode_attachments(encode_attachments(sent, 100), 102)
    assert heard == [Attachment(3, -1, 92, 17.5, 64e3), Attachment(199, 3, 2, -64, 65_535e3)]
