"""ARQ's compiled window and its bitmaps, against plain Python that works a block at a time."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.mac.flows import ServiceFlow
from plutocell.mac.formats.arq_messages import ArqDiscard, feedback_pdu
from plutocell.mac.formats.messages import decode_message
from plutocell.mac.formats.pdu import HAS_EARLIER, HAS_LATER, decode_burst
from plutocell.mac.link.arq import ArqReceiver, ArqSender
from plutocell.mac.link.queue import SduQueue
from plutocell.mac.settings import CellSettings
from support.mac import CELL, Traffic, messages

CID = 641


def blocks_of(control, data, size):
    return [
        (
            (HAS_EARLIER if at else control & HAS_EARLIER)
            | (HAS_LATER if at + size < len(data) else control & HAS_LATER),
            data[at : at + size],
        )
        for at in range(0, len(data), size)
    ]


def bits_of(ack):
    return [bit == "1" for bitmap in ack.maps for bit in f"{bitmap:016b}"]


def feedback_of(receiver):
    return decode_burst(feedback_pdu(1, receiver.feedback(3))).pdus[0].payload


def sender_of(sdus, block_bytes, cell=CELL):
    queue = SduQueue(Traffic(), 1 << 20)
    queue.source.sdus += sdus
    queue.poll(0.0, math.inf)
    return ArqSender(CID, ServiceFlow(1, "downlink", arq_block_bytes=block_bytes), queue, cell, 1)


class PlainWindow:
    def __init__(self, max_tries):
        self.max_tries, self.start, self.next, self.given_up = max_tries, 0, 0, -1
        self.open, self.due = {}, set()  # by number: the frames in which a block was sent

    def send(self, frame):
        number = min(self.due, default=self.next)
        self.due.discard(number)
        self.next += number == self.next
        self.open.setdefault(number, []).append(frame)
        assert number < self.start + 1024
        return number

    def release(self, number):
        self.open.pop(number, None)
        self.due.discard(number)

    def nack(self, number, settled):
        if number in self.open and self.open[number][-1] <= settled:
            if len(self.open[number]) < self.max_tries:
                self.due.add(number)
            elif number == min(self.open):
                self.release(number)
                self.given_up = number

    def take(self, ack, settled):
        first, bits = self.start - 1 + (ack.number - self.start + 1) % 2048, bits_of(ack)
        if ack.cumulative:
            for number in range(self.start, first + 1):
                self.release(number)
            self.start = first + 1
        for number, has_arrived in enumerate(bits or [False] * (self.next - first), first):
            self.release(number) if has_arrived else self.nack(number, settled)


@pytest.mark.parametrize(
    ("size", "retries", "loss", "feedback_loss"),
    [(32, 16, 0.2, 0.2), (64, 1, 0.4, 0.1), (7, 3, 0.1, 0.93)],
)
def test_the_window_sends_the_blocks_that_plain_python_would(size, retries, loss, feedback_loss):
    rng, cell = random.Random(size), CellSettings(CELL.layout, arq_retries=retries)
    sdus = [rng.randbytes(rng.choice([1, size, 2000, rng.randint(1, 300)])) for _ in range(900)]
    blocks = [block for sdu in sdus for block in blocks_of(0, sdu, size)]
    sender, plain, sink = sender_of(sdus, size, cell), PlainWindow(1 + retries), Traffic()
    receiver, feedback = ArqReceiver(sink, CID, size), None
    for frame in range(1, 700):
        sender.tick(frame, 0.0)
        plain.nack(min(plain.open, default=-1), frame - 2 * cell.answer_frames)
        room_bytes = rng.randrange(1200)
        data = sender.fill(room_bytes)
        assert len(data) <= room_bytes
        for cid, payload, fragments in decode_burst(data).pdus:
            for control, first, run in fragments:
                for wrapped, block in enumerate(blocks_of(control, run, size), first):
                    number = plain.send(frame)
                    assert (wrapped % 2048, block) == (number % 2048, blocks[number])
            if cid != CID:
                assert decode_message(payload) == ArqDiscard(CID, plain.given_up % 2048)
                receiver.discard(plain.given_up % 2048)
            elif rng.random() > loss:
                receiver.accept(fragments)
        can_send = plain.due or plain.next < min(plain.start + 1024, len(blocks))
        assert not can_send or room_bytes - len(data) < 15 + size
        if feedback and rng.random() > feedback_loss:
            sender.acknowledge(feedback, frame - 1)
            for ack in decode_message(feedback).acks:
                plain.take(ack, frame - 1)
        feedback = feedback_of(receiver)
    remaining = iter(sdus)
    assert plain.next > 2048 and all(sdu in remaining for sdu in sink.sdus) and len(sink.sdus) > 50


@given(st.lists(st.tuples(st.integers(0, 299), st.integers(1, 40)), max_size=30))
def test_overlapping_runs_in_any_order_are_acknowledged_and_delivered_once(runs):
    sdus = [bytes([k]) * 237 for k in range(5)]  # of 60 blocks, the last short
    blocks, sink, arrived = [b for sdu in sdus for b in blocks_of(0, sdu, 4)], Traffic(), {-1}
    receiver = ArqReceiver(sink, CID, 4)
    for first, count in [*runs, *((k, 60) for k in range(240, -1, -60))]:
        run = blocks[first : first + min(count, 60 - first % 60)]
        control = run[0][0] & HAS_EARLIER | run[-1][0] & HAS_LATER
        receiver.accept([(control, first, b"".join(data for _, data in run))])
        arrived.update(range(first, first + len(run)))
        gap = min(set(range(301)) - arrived)
        acks = messages(feedback_pdu(1, receiver.feedback(9)))[0].acks
        assert (acks[0].cumulative, acks[0].number) == (True, (gap - 1) % 2048)
        told = {}
        for ack in acks:
            told |= enumerate(bits_of(ack), gap - 1 if ack.cumulative else ack.number)
        assert all(bit == (number in arrived) for number, bit in told.items())
        assert set(range(max(arrived))) - arrived <= told.keys()
        assert sink.sdus == sdus[: gap // 60]


@given(st.lists(st.tuples(st.integers(0, 0xFFFF), st.binary(max_size=12)), max_size=8))
def test_feedback_of_any_bytes_leaves_a_sender_that_sends_its_own_blocks(feedback):
    sdu = bytes(range(200))
    sender = sender_of([sdu] * 300, 32)
    for frame, (fields, maps) in enumerate(feedback, 1):
        sender.tick(frame, 0.0)
        sender.acknowledge(b"\x21" + (CID << 16 | fields).to_bytes(4) + maps, frame)
        burst = decode_burst(sender.fill(9000))
        assert burst.intact
        assert all(run in sdu for pdu in burst.pdus for _, _, run in pdu.fragments)
