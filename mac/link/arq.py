"""Selective-repeat ARQ.

SDUs are cut into blocks, each with a block sequence number (BSN); a fragment is a run of them.
"""

from collections.abc import Sequence

from ..flows import MAX_SDU_BYTES, ServiceFlow, Sink
from ..formats.arq_messages import MAP_BITS, MAX_MAPS, ArqDiscard, encode_ack
from ..formats.messages import message_pdu
from ..formats.pdu import (
    HAS_EARLIER,
    HAS_LATER,
    PDU_OVERHEAD_BYTES,
    SEQUENCE_MODULUS,
    SUBHEADER_BYTES,
    Fragment,
)
from ..formats.segmenting import NEXT, Written
from ..settings import CellSettings
from .arq_window import (
    DISCARD_FRAME,
    DISCARD_TO,
    MAX_ARQ_PDU_BYTES,
    N_DUE,
    NEVER,
    START,
    TIMER_FRAME,
    new_window,
    take_feedback,
    time_out,
    write_blocks,
)
from .queue import SduQueue
from .receiving import WINDOW, Receiver
from .sending import Sender

_DISCARD_BYTES = PDU_OVERHEAD_BYTES + 5


class ArqSender(Sender):
    """Retransmits NACKed blocks within a sliding window, and discards those out of retries."""

    def __init__(
        self, cid: int, flow: ServiceFlow, queue: SduQueue, cell: CellSettings, basic_cid: int
    ) -> None:
        super().__init__(cid, flow, queue, cell)
        self._basic_cid = basic_cid
        self._harq_frames = cell.harq_life_frames
        self._time_out_frames = 2 * cell.answer_frames + cell.harq_life_frames
        block_bytes = min(flow.arq_block_bytes, MAX_SDU_BYTES)
        self._cursor, self._blocks, self._store = new_window(block_bytes, 1 + cell.arq_retries)

    def tick(self, frame: int, now_s: float) -> None:
        super().tick(frame, now_s)
        if self._cursor[TIMER_FRAME] <= frame - self._time_out_frames:
            time_out(self._cursor, self._blocks, frame - self._time_out_frames)

    @property
    def backlog_bytes(self) -> int:
        window, block_bytes = self._cursor, self.flow.arq_block_bytes
        waiting = min(super().backlog_bytes, (window[START] + WINDOW - window[NEXT]) * block_bytes)
        waiting += window[N_DUE] * (block_bytes + SUBHEADER_BYTES)
        waiting += waiting // MAX_ARQ_PDU_BYTES * PDU_OVERHEAD_BYTES
        if self._is_discard_due():
            waiting += _DISCARD_BYTES
        # Blocks do not split, so the end of a burst may go unused.
        return waiting + block_bytes if waiting else 0

    def acknowledge(self, message: bytes, seen_frame: int) -> None:
        """Take an ARQ-Feedback from a receiver that had seen every frame up to `seen_frame`."""
        take_feedback(self._cursor, self._blocks, self.cid, message, seen_frame - self._harq_frames)

    def fill(self, room_bytes: int) -> bytes:
        window, notice = self._cursor, b""
        if self._is_discard_due() and room_bytes >= _DISCARD_BYTES:
            last = (window[DISCARD_TO] - 1) % SEQUENCE_MODULUS
            notice = message_pdu(self._basic_cid, ArqDiscard(self.cid, last))
            window[DISCARD_FRAME] = self._frame
        return notice + super().fill(room_bytes - len(notice))

    def _is_discard_due(self) -> bool:
        window = self._cursor
        return window[START] < window[DISCARD_TO] and window[DISCARD_FRAME] == NEVER

    def _write(self, out: bytearray) -> Written:
        data, sizes = self.queue.front(len(out))
        return write_blocks(
            out, self.cid, self._cursor, self._blocks, self._store, self._frame, self._token_bytes,
            data, sizes,
        )  # fmt: skip


class ArqReceiver(Receiver):
    """Waits for a missing block until the sender discards it.

    It holds runs of blocks whole, and keeps their bitmap in one integer, so no work is by block.
    """

    def __init__(self, sink: Sink, cid: int, block_bytes: int) -> None:
        super().__init__(sink)
        self._cid, self._block_bytes = cid, block_bytes
        self._bitmap = self._bitmap_start = 0  # bit k: block `_bitmap_start + k` has been held

    def tick(self, frame: int, now_s: float) -> None:
        self._now_s = now_s

    def accept(self, fragments: Sequence[Fragment]) -> None:
        in_order: list[Fragment] = []
        for fragment in fragments:
            control, first, data = fragment
            ahead = (first - self._expected + WINDOW) % SEQUENCE_MODULUS - WINDOW
            n_blocks = -(-len(data) // self._block_bytes)
            if ahead or self._held:
                self._hold_new_blocks(control, ahead, n_blocks, data)
                in_order += self._release()
            else:
                self._expected += n_blocks
                in_order.append(fragment)
        self._assemble(in_order)

    def discard(self, last_number: int) -> None:
        ahead = (last_number - self._expected) % SEQUENCE_MODULUS
        if ahead < WINDOW:
            self._skip_to(self._expected + ahead + 1)

    def feedback(self, most_acks: int) -> list[bytes]:
        """IEs: a cumulative acknowledgement, then a map from each of the first gaps."""
        start = self._expected - 1
        if not self._held:
            return [encode_ack(self._cid, start, True)]
        acks: list[bytes] = []
        bitmap = self._held_blocks() << 1 | 1
        while bitmap and len(acks) < most_acks:
            n_maps = min(-(-bitmap.bit_length() // MAP_BITS), MAX_MAPS)
            acks.append(encode_ack(self._cid, start, not acks, n_maps, bitmap))
            passed = MAP_BITS * n_maps + _trailing_ones(bitmap >> MAP_BITS * n_maps)
            start, bitmap = start + passed, bitmap >> passed
        return acks

    def _held_blocks(self) -> int:
        """Bit k is set if block `_expected + k` is held."""
        return self._bitmap >> self._expected - self._bitmap_start

    def _hold_new_blocks(self, ends: int, ahead: int, n_blocks: int, data: bytes) -> None:
        """Hold each run of a fragment's blocks that is in the window, and has not come before."""
        held, size = self._held_blocks(), self._block_bytes
        low, high = max(ahead, 0), min(ahead + n_blocks, WINDOW)
        new = (1 << high) - (1 << low) & ~held if low < high else 0
        self._bitmap, self._bitmap_start = held | new, self._expected
        while new:
            low = _trailing_ones(~new)
            high = low + _trailing_ones(new >> low)
            control = HAS_EARLIER if low > ahead else ends & HAS_EARLIER
            control |= HAS_LATER if high < ahead + n_blocks else ends & HAS_LATER
            run = data[(low - ahead) * size : (high - ahead) * size]
            self._hold((control, self._expected + low, run), high - low)
            new = new >> high << high


def _trailing_ones(bits: int) -> int:
    return (bits ^ bits + 1).bit_length() - 1
