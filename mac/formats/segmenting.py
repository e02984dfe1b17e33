"""Fragmentation and packing: from queued SDUs to the PDUs of a burst, in one compiled call."""

from collections.abc import MutableSequence, Sequence

from numba.extending import register_jitable

from .pdu import (
    BURST_OVERHEAD_BYTES,
    CRC_BYTES,
    FRAGMENTED,
    HAS_EARLIER,
    HAS_LATER,
    HEADER_BYTES,
    MAX_PDU_BYTES,
    PACKED,
    SEQUENCE_MODULUS,
    SUBHEADER_BYTES,
    WHOLE,
    byte_kernel,
    copy_bytes,
    read_number,
    seal_pdu,
    write_number,
)

NEXT, REST_BYTES = range(2)
"""A sender's cursor: its next sequence number, and what is left of an SDU that it has begun."""

Written = tuple[int, int, int, int]
"""The PDUs' length, the SDU bytes in them, and the count and bytes of the SDUs taken."""


@register_jitable
def write_subheader(out: bytearray, at: int, control: int, number: int, size: int) -> None:
    """The packing subheader of a fragment of `size` bytes."""
    word = control << 22 | number % SEQUENCE_MODULUS << 11 | SUBHEADER_BYTES + size
    write_number(out, at, SUBHEADER_BYTES, word)


@register_jitable
def close_pdu(out: bytearray, start: int, stop: int, cid: int) -> int:
    """Make a PDU at `start` of the packed fragments that end at `stop`, and return its end.

    A lone fragment needs no length, so it gets the shorter fragmentation subheader.
    """
    payload, type_bits = start + HEADER_BYTES, PACKED
    word = read_number(out, payload, SUBHEADER_BYTES)
    if payload + (word & 0x7FF) == stop:
        write_number(out, payload, 2, word >> 11 << 3)
        stop, type_bits = stop - 1, FRAGMENTED
        copy_bytes(out, payload + 3, out, payload + 2, stop - payload - 2)
    seal_pdu(out, start, stop + CRC_BYTES, cid, type_bits)
    return stop + CRC_BYTES


@byte_kernel
def write_segments(
    out: bytearray, cid: int, cursor: MutableSequence[int], rest: bytearray, credit_bytes: float,
    data: bytearray, sizes: Sequence[int],
) -> Written:  # fmt: skip
    """Fill `out` with PDUs, without ARQ: the rest of an SDU, whole ones, and the start of another.

    rest: ends with the SDU that is being sent, and must hold the longest.
    credit_bytes: no SDU is begun once so much has been taken.
    data: the queued SDUs, joined.
    """
    length = carried = head = taken = 0
    while len(out) - length > BURST_OVERHEAD_BYTES:
        at, stop = length + HEADER_BYTES, min(len(out), length + MAX_PDU_BYTES) - CRC_BYTES
        while at + SUBHEADER_BYTES < stop:
            left, control = cursor[REST_BYTES], HAS_EARLIER
            if not left:
                if head == len(sizes) or taken >= credit_bytes:
                    break
                left, control = sizes[head], WHOLE
                copy_bytes(data, taken, rest, len(rest) - left, left)
                head, taken = head + 1, taken + left
            size = min(left, stop - at - SUBHEADER_BYTES)
            write_subheader(out, at, control | HAS_LATER * (size < left), cursor[NEXT], size)
            copy_bytes(rest, len(rest) - left, out, at + SUBHEADER_BYTES, size)
            cursor[NEXT], cursor[REST_BYTES] = cursor[NEXT] + 1, left - size
            at, carried = at + SUBHEADER_BYTES + size, carried + size
        if at == length + HEADER_BYTES:
            break
        length = close_pdu(out, length, at, cid)
    return length, carried, head, taken
