"""The ARQ sender's sliding window, as kernels over three buffers that are allocated once.

    window  the counters below; block numbers in it are not wrapped
    blocks  a ring of `BLOCK` records, by block number
    store   their bytes

Blocks from START to NEXT have been sent. Those from NEXT to CUT are the rest of an SDU.
"""

from array import array
from collections.abc import MutableSequence, Sequence

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ..flows import MAX_SDU_BYTES
from ..formats.arq_messages import CUMULATIVE, SELECTIVE, UNREADABLE, read_ack
from ..formats.pdu import (
    BURST_OVERHEAD_BYTES,
    CRC_BYTES,
    HAS_EARLIER,
    HAS_LATER,
    HEADER_BYTES,
    SEQUENCE_MODULUS,
    SUBHEADER_BYTES,
    byte_kernel,
    copy_bytes,
)
from ..formats.segmenting import NEXT, REST_BYTES, Written, close_pdu, write_subheader
from .receiving import WINDOW

START = 2
"""The receiver is known to need nothing below this. `NEXT` and `REST_BYTES` come first."""
N_DUE = 3
"""How many blocks wait to be sent again."""
DISCARD_TO, DISCARD_FRAME = 4, 5
"""What has been given up, and when the receiver was last told so: `NEVER` if it must be again."""
TIMER_FRAME = 6
"""`time_out` has nothing to do for frames before this."""
_OLDEST, _CUT, _MAX_TRIES = 7, 8, 9
NEVER = 1 << 62

# One bad FEC block costs a whole PDU. If PDUs grew with the backlog, so would the losses that
# cause the backlog.
MAX_ARQ_PDU_BYTES = 400

BLOCK = np.dtype(
    [("sent_frame", "i8"), ("size", "i2"), ("control", "i2"), ("tries", "i2"), ("state", "i2")]
)
_WAITING, _DUE, _DONE = range(3)

Window = MutableSequence[int]
Blocks = NDArray[np.void]


def new_window(block_bytes: int, max_tries: int) -> tuple[Window, Blocks, bytearray]:
    window = array("q", [0] * (_MAX_TRIES + 1))
    window[DISCARD_FRAME], window[_MAX_TRIES] = NEVER, max_tries
    blocks = np.zeros(WINDOW + MAX_SDU_BYTES // block_bytes + 1, BLOCK)
    time_out(window, blocks, 0)  # sets the timer, and is loaded now rather than in the first fade
    return window, blocks, bytearray(len(blocks) * block_bytes)


@byte_kernel
def write_blocks(
    out: bytearray, cid: int, window: Window, blocks: Blocks, store: bytearray, frame: int,
    credit_bytes: float, data: bytearray, sizes: Sequence[int],
) -> Written:  # fmt: skip
    """As `write_segments`: the blocks that are due again, then new ones as the window allows.

    Blocks that follow one another in an SDU share a fragment.
    """
    block_bytes, number = len(store) // len(blocks), window[_OLDEST]
    length = carried = head = taken = 0
    while len(out) - length > BURST_OVERHEAD_BYTES:
        at, stop = length + HEADER_BYTES, min(len(out), length + MAX_ARQ_PDU_BYTES) - CRC_BYTES
        follows, subheader, opening, opening_number = -1, -1, 0, 0
        while True:
            number = _next_to_send(window, blocks, number)
            if number == window[START] + WINDOW:
                break
            start = at if number == follows else at + SUBHEADER_BYTES
            if number == window[_CUT]:
                if start + block_bytes > stop or head == len(sizes) or taken >= credit_bytes:
                    break
                _cut(window, blocks, store, data, taken, sizes[head])
                head, taken = head + 1, taken + sizes[head]
            block = blocks[number % len(blocks)]
            size, closing = block["size"], block["control"] & HAS_LATER
            if start + size > stop:
                break
            if number != follows:
                subheader, opening, opening_number = at, block["control"] & HAS_EARLIER, number
            copy_bytes(store, number % len(blocks) * block_bytes, out, start, size)
            at, carried, follows = start + size, carried + size, number + 1 if closing else -1
            joined = at - subheader - SUBHEADER_BYTES
            write_subheader(out, subheader, opening | closing, opening_number, joined)
            _mark(window, blocks, number, _WAITING)
            block["sent_frame"], block["tries"] = frame, block["tries"] + 1
            if number == window[NEXT]:
                window[NEXT], window[REST_BYTES] = number + 1, window[REST_BYTES] - size
        if subheader < 0:
            break
        length = close_pdu(out, length, at, cid)
    _set_timer(window, blocks)
    return length, carried, head, taken


@byte_kernel
def take_feedback(window: Window, blocks: Blocks, cid: int, message: bytes, settled: int) -> None:
    """Act on the IEs for `cid` in an ARQ-Feedback message, which begins with its type.

    settled: the last frame whose blocks are lost if they are not acknowledged.
    """
    end, is_last = 1, False
    while not is_last:
        its_cid, kind, wrapped, is_last, maps, end = read_ack(message, end)
        first = window[START] - 1 + (wrapped - window[START] + 1) % SEQUENCE_MODULUS
        if its_cid != cid or kind == UNREADABLE or first >= window[NEXT]:
            continue
        if kind != SELECTIVE:
            for number in range(window[_OLDEST], first + 1):
                _mark(window, blocks, number, _DONE)
            window[START] = first + 1
            _miss_discard(window, settled)
        # With no maps, nothing later has arrived.
        stop = window[NEXT] if kind == CUMULATIVE else min(window[NEXT], first + 8 * (end - maps))
        for number in range(max(first, window[_OLDEST]), stop):
            bit = number - first
            if kind != CUMULATIVE and message[maps + bit // 8] << bit % 8 & 0x80:
                _mark(window, blocks, number, _DONE)
            else:
                _nack(window, blocks, number, settled)
    _set_timer(window, blocks)


@byte_kernel
def time_out(window: Window, blocks: Blocks, settled: int) -> None:
    """Feedback repeats itself, so only its complete absence needs a timer: the oldest block's."""
    if window[_OLDEST] < window[NEXT]:
        _nack(window, blocks, window[_OLDEST], settled)
    _miss_discard(window, settled)
    _set_timer(window, blocks)


@register_jitable
def _cut(
    window: Window, blocks: Blocks, store: bytearray, data: bytearray, at: int, n_bytes: int
) -> None:
    """Add the SDU at `data[at]` as blocks."""
    block_bytes = len(store) // len(blocks)
    for done in range(0, n_bytes, block_bytes):
        place, size = window[_CUT] % len(blocks), min(block_bytes, n_bytes - done)
        block = blocks[place]
        block["control"] = HAS_EARLIER * (done > 0) | HAS_LATER * (done + size < n_bytes)
        block["size"], block["tries"], block["state"] = size, 0, _WAITING
        copy_bytes(data, at + done, store, place * block_bytes, size)
        window[_CUT] += 1
    window[REST_BYTES] = n_bytes


@register_jitable
def _next_to_send(window: Window, blocks: Blocks, number: int) -> int:
    """The first block from `number` on that is due again, or else the first new one."""
    if not window[N_DUE]:
        return window[NEXT]
    while blocks[number % len(blocks)]["state"] != _DUE:
        number += 1
    return number


@register_jitable
def _mark(window: Window, blocks: Blocks, number: int, state: int) -> None:
    block = blocks[number % len(blocks)]
    window[N_DUE] += (state == _DUE) - (block["state"] == _DUE)
    block["state"] = state
    while (
        window[_OLDEST] < window[NEXT] and blocks[window[_OLDEST] % len(blocks)]["state"] == _DONE
    ):
        window[_OLDEST] += 1


@register_jitable
def _nack(window: Window, blocks: Blocks, number: int, settled: int) -> None:
    block = blocks[number % len(blocks)]
    if block["state"] == _DONE or block["sent_frame"] > settled:
        return
    if block["tries"] < window[_MAX_TRIES]:
        _mark(window, blocks, number, _DUE)
    elif number == window[_OLDEST]:
        # A discard covers everything before it, so it waits until this block is the oldest.
        _mark(window, blocks, number, _DONE)
        window[DISCARD_TO], window[DISCARD_FRAME] = number + 1, NEVER


@register_jitable
def _miss_discard(window: Window, settled: int) -> None:
    if window[DISCARD_FRAME] <= settled:
        window[DISCARD_FRAME] = NEVER


@register_jitable
def _set_timer(window: Window, blocks: Blocks) -> None:
    oldest = window[_OLDEST]
    sent_frame = blocks[oldest % len(blocks)]["sent_frame"] if oldest < window[NEXT] else NEVER
    window[TIMER_FRAME] = min(sent_frame, window[DISCARD_FRAME])
