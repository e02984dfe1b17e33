"""Queues, fragmentation, reordering and ARQ, over a pipe that loses bursts."""

import io
import math
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.mac.flows import BEST_EFFORT, NRTPS, RTPS, ServiceFlow
from plutocell.mac.formats.pdu import HAS_EARLIER, HAS_LATER, Burst, decode_burst
from plutocell.mac.link.connections import Connections
from plutocell.mac.link.queue import SduQueue
from plutocell.mac.link.receiving import Receiver
from plutocell.mac.settings import CellSettings
from plutocell.phy.numerology import PROFILES, FrameLayout
from support.mac import next_sdu

LAYOUT = FrameLayout(PROFILES["5mhz"])
FRAME_S = 0.005


class Script:
    """A source that offers its packets as the queue has room, and a sink that keeps them."""

    def __init__(self, packets=()):
        self.packets = deque(packets)

    def open(self, now_s):
        pass

    def arrivals(self, now_s, room_bytes):
        while self.packets and len(self.packets[0]) <= room_bytes:
            room_bytes -= len(self.packets[0])
            yield now_s, len(self.packets[0]), self.packets.popleft()

    def stamp(self, data, arrivals_s, sizes, sent_bytes):
        pass

    def deliver(self, payloads, now_s):
        self.packets += payloads


def packets(count, most_bytes, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(0, most_bytes - 4, count, endpoint=True)
    noise = io.BytesIO(rng.bytes(sizes.sum()))
    return [index.to_bytes(4) + noise.read(size) for index, size in enumerate(sizes.tolist())]


class Pipe:
    """Two ends, a frame apart each way."""

    def __init__(self, flows, scripts, **settings):
        cell = CellSettings(LAYOUT, **settings)
        self.near, self.far = Connections(cell, 1, 321), Connections(cell, 1, 321)
        self.queues = [SduQueue(script, 32768) for script in scripts]
        self.sinks = [Script() for _ in flows]
        for cid, (flow, queue, sink) in enumerate(zip(flows, self.queues, self.sinks, strict=True)):
            self.near.add_sender(641 + cid, flow, queue, 0.0)
            self.far.add_receiver(641 + cid, flow, sink, 0.0)
        self.frame, self.feedback = 0, b""

    def step(self, rooms, loses):
        self.frame += 1
        for end in (self.near, self.far):
            end.tick(self.frame, self.frame, self.frame * FRAME_S)
        for room_bytes in rooms:
            data = self.near.fill(room_bytes)
            assert len(data) <= room_bytes
            self.far.receive(Burst([], [], False) if loses() else decode_burst(data), 0)
        if not loses():
            self.near.receive(decode_burst(self.feedback), self.frame - 1)
        self.feedback = self.far.feedback(64)


def flow(service_class=BEST_EFFORT, **limits):
    return ServiceFlow(1, "downlink", service_class, **limits)


def chance(probability, seed=1):
    rng = np.random.default_rng(seed)
    return lambda: rng.random() < probability


@given(st.lists(st.integers(0, 5000), min_size=1, max_size=5), st.sampled_from([0, 32, 64]))
def test_packets_cross_whole_and_in_order_in_bursts_of_any_size(rooms, block_bytes):
    sent = packets(30, 2000)
    pipe = Pipe([flow(arq_block_bytes=block_bytes)], [Script(sent)])
    for _ in range(90):
        pipe.step([*rooms, 500], lambda: False)
    assert list(pipe.sinks[0].packets) == sent


@pytest.mark.parametrize("loss", [0.1, 0.6])
def test_without_arq_what_arrives_is_whole_and_in_order(loss):
    sent = packets(3000, 600)
    pipe, loses = Pipe([flow()], [Script(sent)]), chance(loss)
    for _ in range(700):
        pipe.step([300, 700, 400], loses)
    got = list(pipe.sinks[0].packets)
    indices = [int.from_bytes(packet[:4]) for packet in got]
    assert got == [sent[index] for index in sorted(set(indices))]
    assert (1 - loss) ** 2.5 < len(got) / len(sent) < 1 - loss


def test_with_arq_100000_packets_arrive_once_and_in_order_despite_10_percent_loss():
    sent = packets(100_000, 100)  # about 200,000 blocks, so the numbers wrap 100 times
    pipe, loses = Pipe([flow(arq_block_bytes=32)], [Script(sent)]), chance(0.1)
    while len(pipe.sinks[0].packets) < len(sent) and pipe.frame < 4000:
        pipe.step([500, 1200, 800], loses)
    assert list(pipe.sinks[0].packets) == sent


def test_arq_gives_up_after_its_retries_and_the_flow_goes_on():
    sent = packets(2000, 300)
    pipe, loses = Pipe([flow(arq_block_bytes=32)], [Script(sent)], arq_retries=1), chance(0.3)
    for _ in range(4000):
        pipe.step([400, 400], loses)
    got = list(pipe.sinks[0].packets)
    indices = [int.from_bytes(packet[:4]) for packet in got]
    assert got == [sent[index] for index in sorted(set(indices))]
    assert 0.7 < len(got) / len(sent) < 0.95
    assert indices[-1] > 1990


def test_late_fragments_are_put_back_in_order_and_repeats_are_dropped():
    sink = Script()
    receiver = Receiver(sink, reorder_frames=3)
    for fragment in [(HAS_EARLIER, 1, b"b"), (0, 2, b"c"), (HAS_LATER, 0, b"a"), (0, 2, b"c")]:
        receiver.accept([fragment])
    receiver.accept([(0, 4, b"e")])
    receiver.tick(3, 0.0)
    assert list(sink.packets) == [b"ab", b"c"]
    receiver.tick(4, 0.0)
    assert list(sink.packets) == [b"ab", b"c", b"e"]


def test_an_outage_of_a_whole_cycle_of_numbers_does_not_splice_two_packets():
    sink = Script()
    receiver = Receiver(sink)
    receiver.accept([(HAS_LATER, 0, b"start of one")])
    receiver.note_loss(6)
    receiver.accept([(HAS_EARLIER, 1, b"end of another")])
    assert not sink.packets


def test_failed_tries_that_harq_makes_good_cost_no_packet():
    sink = Script()
    receiver = Receiver(sink, reorder_frames=20)
    receiver.accept([(HAS_LATER, 0, b"a")])
    receiver.note_loss(6)
    receiver.tick(10, 0.0)
    receiver.accept([(HAS_EARLIER, 1, b"b")])
    assert list(sink.packets) == [b"ab"]


def carried_kbps(flows, room_bytes, frames=600):
    pipe = Pipe(flows, [Script([bytes(200)] * 20_000) for _ in flows])
    for _ in range(frames):
        pipe.step([room_bytes], lambda: False)
    return [8e-3 * 200 * len(sink.packets) / (frames * FRAME_S) for sink in pipe.sinks]


def test_a_maximum_rate_holds():
    assert carried_kbps([flow(max_rate_bps=200e3)], 2000) == [pytest.approx(200, rel=0.02)]


def test_minimum_rates_come_before_class_and_equal_flows_share_the_rest():
    urgent, promised, best_effort = carried_kbps(
        [flow(RTPS), flow(NRTPS, min_rate_bps=100e3), flow()], 600
    )
    assert (promised, best_effort) == (pytest.approx(100, rel=0.25), 0)
    assert promised >= 99 and urgent > 700
    first, second = carried_kbps([flow(), flow()], 600)
    assert first == pytest.approx(second, rel=0.05)


def test_a_queue_accounts_for_every_byte_that_it_drops():
    class Flood(Script):
        def arrivals(self, now_s, room_bytes):
            return [(0.0, 2001, None)] + [(0.0, 1000, bytes(1000))] * 5 if now_s == 0 else []

    queue = SduQueue(Flood(), 3000)
    queue.poll(0.0, math.inf)
    next_sdu(queue)
    queue.poll(0.1, 0.05)
    totals = queue.totals
    assert totals.dropped_bytes == {"too_long": 2001, "queue_full": 2000, "too_late": 2000}
    assert (totals.offered_bytes, totals.sent_bytes, totals.queued_bytes) == (7001, 1000, 0)
