"""Fragmentation and packing without ARQ: from a run of SDUs to a PDU, in one compiled call."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from .pdu import (
    CRC_BYTES,
    FRAGMENTED,
    HAS_EARLIER,
    HAS_LATER,
    HEADER_BYTES,
    PACKED,
    PDU_OVERHEAD_BYTES,
    SEQUENCE_MODULUS,
    SUBHEADER_BYTES,
    seal_pdu,
    write_number,
)


@njit(cache=True, nogil=True)
def write_segments(
    out: bytearray, most_bytes: int, cid: int, number: int, continues: bool, data: bytes,
    sizes: Sequence[int],
) -> tuple[int, int]:  # fmt: skip
    """Start `out` with a PDU of the SDUs in `data`, the last cut to fit in `most_bytes`.

    number: the first FSN. continues: whether the first SDU began in an earlier PDU.
    sizes: of the SDUs, all of which must start within `most_bytes`.
    Returns the PDU's length, and how much of `data` it carries.
    """
    count = len(sizes)
    carried = min(len(data), most_bytes - PDU_OVERHEAD_BYTES - count * SUBHEADER_BYTES)
    at, start = HEADER_BYTES, 0
    for i in range(count):
        size = min(sizes[i], carried - start)
        control = HAS_EARLIER * (continues and i == 0) | HAS_LATER * (size < sizes[i])
        word = control << 11 | (number + i) % SEQUENCE_MODULUS
        if count == 1:
            write_number(out, at, 2, word << 3)
            at += 2
        else:
            write_number(out, at, SUBHEADER_BYTES, word << 11 | SUBHEADER_BYTES + size)
            at += SUBHEADER_BYTES
        for k in range(size):
            out[np.uint64(at + k)] = data[np.uint64(start + k)]
        at, start = at + size, start + size
    seal_pdu(out, at + CRC_BYTES, cid, FRAGMENTED if count == 1 else PACKED)
    return at + CRC_BYTES, carried
