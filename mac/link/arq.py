"""Selective-repeat ARQ.

SDUs are cut into blocks, each with a block sequence number (BSN); a fragment is a run of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..flows import ServiceFlow, Sink
from ..formats.arq_messages import MAP_BITS, MAX_MAPS, Ack, ArqDiscard
from ..formats.messages import message_pdu
from ..formats.pdu import (
    HAS_EARLIER,
    HAS_LATER,
    PDU_OVERHEAD_BYTES,
    SEQUENCE_MODULUS,
    SUBHEADER_BYTES,
    WHOLE,
    Fragment,
    encode_fragments,
)
from ..settings import CellSettings
from .queue import SduQueue
from .receiving import WINDOW, Receiver
from .sending import Sender

_DISCARD_BYTES = PDU_OVERHEAD_BYTES + 5
# One bad FEC block costs a whole PDU. If PDUs grew with the backlog, so would the losses that
# cause the backlog.
_MAX_PDU_BYTES = 400


@dataclass(slots=True)
class _Block:
    control: int
    data: bytes
    sent_frame: int
    tries: int = 1


class ArqSender(Sender):
    """Retransmits NACKed blocks within a sliding window, and discards those out of retries."""

    def __init__(
        self, cid: int, flow: ServiceFlow, queue: SduQueue, cell: CellSettings, basic_cid: int
    ) -> None:
        super().__init__(cid, flow, queue, cell)
        self._basic_cid = basic_cid
        self._max_tries = 1 + cell.arq_retries
        self._harq_frames = cell.harq_life_frames
        self._time_out_frames = 2 * cell.answer_frames + cell.harq_life_frames
        self._blocks: dict[int, _Block] = {}  # unacknowledged, in order
        self._to_retransmit: set[int] = set()
        self._window_start = 0  # the receiver is known to need nothing below this
        self._discard_to = 0
        self._discard_frame: int | None = None  # when the discard was last sent; None if it is due

    def tick(self, frame: int, now_s: float) -> None:
        super().tick(frame, now_s)
        # Feedback repeats itself, so only its complete absence needs a timer.
        stale = frame - self._time_out_frames
        if self._blocks:
            self._nack(next(iter(self._blocks)), stale)
        self._miss_discard(stale)

    @property
    def backlog_bytes(self) -> int:
        block_bytes = self.flow.arq_block_bytes
        window_bytes = (self._window_start + WINDOW - self._number) * block_bytes
        waiting = min(super().backlog_bytes, window_bytes)
        waiting += len(self._to_retransmit) * (block_bytes + SUBHEADER_BYTES)
        waiting += waiting // _MAX_PDU_BYTES * PDU_OVERHEAD_BYTES
        waiting += _DISCARD_BYTES * self._discard_is_due
        # Blocks do not split, so the end of a burst may go unused.
        return waiting + block_bytes if waiting else 0

    def acknowledge(self, ack: Ack, seen_frame: int) -> None:
        """Take feedback from a receiver that had seen every frame up to `seen_frame`."""
        first = self._window_start - 1 + (ack.number - self._window_start + 1) % SEQUENCE_MODULUS
        if first >= self._number:
            return
        settled = seen_frame - self._harq_frames
        if ack.cumulative:
            for number in range(self._window_start, first + 1):
                self._blocks.pop(number, None)
            self._to_retransmit.difference_update(range(self._window_start, first + 1))
            self._window_start = first + 1
            self._miss_discard(settled)
            if not ack.maps:  # nothing later has arrived either
                for number in list(self._blocks):
                    self._nack(number, settled)
        for index, bitmap in enumerate(ack.maps):
            for bit in range(MAP_BITS):
                number = first + index * MAP_BITS + bit
                if bitmap >> (MAP_BITS - 1 - bit) & 1:
                    self._release(number)
                else:
                    self._nack(number, settled)

    def fill(self, room_bytes: int) -> bytes:
        notice = b""
        if self._discard_is_due and room_bytes >= _DISCARD_BYTES:
            last = (self._discard_to - 1) % SEQUENCE_MODULUS
            notice = message_pdu(self._basic_cid, ArqDiscard(self.cid, last))
            self._discard_frame = self._frame
        return notice + super().fill(room_bytes - len(notice))

    @property
    def _discard_is_due(self) -> bool:
        return self._window_start < self._discard_to and self._discard_frame is None

    def _miss_discard(self, settled_frame: int) -> None:
        if self._discard_frame is not None and self._discard_frame <= settled_frame:
            self._discard_frame = None

    def _release(self, number: int) -> None:
        self._blocks.pop(number, None)
        self._to_retransmit.discard(number)

    def _nack(self, number: int, settled_frame: int) -> None:
        block = self._blocks.get(number)
        if block is None or block.sent_frame > settled_frame:
            return
        if block.tries < self._max_tries:
            self._to_retransmit.add(number)
        elif number == next(iter(self._blocks)):
            # A discard covers everything before it, so it waits until this block is the oldest.
            self._release(number)
            self._discard_to, self._discard_frame = number + 1, None

    def _next_pdu(self, pdu_bytes: int) -> tuple[bytes, int]:
        fragments: list[Fragment] = []
        room, follows = min(pdu_bytes, _MAX_PDU_BYTES) - PDU_OVERHEAD_BYTES, -1
        carried = 0
        to_retransmit = sorted(self._to_retransmit, reverse=True)
        while True:
            number = to_retransmit.pop() if to_retransmit else self._number
            joins = number == follows
            room -= 0 if joins else SUBHEADER_BYTES
            if (block := self._blocks.get(number)) is None:
                control, data = self._new_blocks(room)
                follows = self._number
            elif len(block.data) <= room:
                self._to_retransmit.discard(number)
                block.sent_frame, block.tries = self._frame, block.tries + 1
                control, data, follows = block.control, block.data, number + 1
            else:
                data = b""
            if not data:
                return encode_fragments(self.cid, fragments) if fragments else b"", carried
            room -= len(data)
            carried += len(data)
            follows = follows if control & HAS_LATER else -1
            if joins:
                earlier_control, number, earlier = fragments.pop()
                control, data = earlier_control & HAS_EARLIER | control & HAS_LATER, earlier + data
            fragments.append((control, number, data))

    def _new_blocks(self, room_bytes: int) -> tuple[int, bytes]:
        """As many of one SDU as the room and the window hold: their fragment's control and data."""
        size, rest = self.flow.arq_block_bytes, self._rest
        window_bytes = (self._window_start + WINDOW - self._number) * size
        if window_bytes <= 0 or min(len(rest) or size, size) > room_bytes:
            return WHOLE, b""
        opening = control = HAS_EARLIER if rest else WHOLE
        if not rest:
            if not self.queue.totals.queued_bytes or self._token_bytes <= 0:
                return WHOLE, b""
            rest = self.queue.take(1, 1)[0]
            self._token_bytes -= len(rest)
        end = min(len(rest) if len(rest) <= room_bytes else room_bytes // size * size, window_bytes)
        for at in range(0, end, size):
            closing = HAS_LATER if at + size < len(rest) else WHOLE
            self._blocks[self._number] = _Block(
                control | closing, rest[at : at + size], self._frame
            )
            self._number += 1
            control = HAS_EARLIER
        self._rest = rest[end:]
        return opening | closing, rest[:end]


class ArqReceiver(Receiver):
    """Waits for a missing block until the sender discards it."""

    def __init__(self, sink: Sink, cid: int, block_bytes: int) -> None:
        super().__init__(sink)
        self._cid, self._block_bytes = cid, block_bytes

    def tick(self, frame: int, now_s: float) -> None:
        self._now_s = now_s

    def accept(self, fragments: Sequence[Fragment]) -> None:
        size = self._block_bytes
        for fragment in fragments:
            ends, first, data = fragment
            ahead = (first - self._expected + WINDOW) % SEQUENCE_MODULUS - WINDOW
            if not ahead and not self._held:
                self._expected += (len(data) - 1) // size  # its blocks after the first
                self._assemble([fragment])
                continue
            for number, at in enumerate(range(0, len(data), size), self._expected + ahead):
                control = HAS_EARLIER if at else ends & HAS_EARLIER
                control |= HAS_LATER if at + size < len(data) else ends & HAS_LATER
                if self._expected <= number < self._expected + WINDOW:
                    self._hold(control, number, data[at : at + size])
            self._release()

    def discard(self, last_number: int) -> None:
        ahead = (last_number - self._expected) % SEQUENCE_MODULUS
        if ahead < WINDOW:
            self._skip_to(self._expected + ahead + 1)

    def feedback(self, most_acks: int) -> list[Ack]:
        """A cumulative acknowledgement, then a map from each of the first gaps."""
        start, held = self._expected - 1, self._held
        if not held:
            return [Ack(self._cid, start % SEQUENCE_MODULUS, True)]
        acks: list[Ack] = []
        last = max(held)
        while start <= last and len(acks) < most_acks:
            n_maps = min((last - start) // MAP_BITS + 1, MAX_MAPS)
            maps = tuple(self._bitmap(start + MAP_BITS * index) for index in range(n_maps))
            acks.append(Ack(self._cid, start % SEQUENCE_MODULUS, not acks, maps))
            start += MAP_BITS * n_maps
            while start in held:
                start += 1
        return acks

    def _bitmap(self, start: int) -> int:
        bitmap = 0
        for number in range(start, start + MAP_BITS):
            bitmap = bitmap << 1 | (number < self._expected or number in self._held)
        return bitmap
