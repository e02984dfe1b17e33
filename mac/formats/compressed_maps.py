"""The standard's compressed DL-MAP and UL-MAP, as lists of information elements (IEs)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...phy.coding.crc import crc32, crc32_between
from ...phy.jit import Ints, Octets
from ..records import kernel
from .bits import BitReader, BitWriter, get_bits
from .pdu import BROADCAST_CID, CRC_BYTES, copy_bytes, read_number, write_number

FRAME_MODULUS = 1 << 24
DL_EXTENDED_2, UL_EXTENDED_2, EXTENDED = 14, 11, 15
RANGING_REGION, CDMA_ALLOCATION = 12, 14
EMPTY_MAP_BYTES = 21
"""Both headers and the CRC."""
MAX_MAP_BYTES = 0x7FF

_MARK = 0b110
_HAS_UPLINK = 1 << 12
_CID_SWITCH = 4
_MAX_BODY_BYTES = 255
_DOWNLINK_HEADER_BYTES = 11


class Ie(NamedTuple):
    """`usage` is the DIUC or UIUC. An extended IE has its code as its only field, and a body."""

    usage: int
    fields: tuple[int, ...]
    body: bytes = b""
    cid: int = 0
    """On the uplink only."""


class CompressedMaps(NamedTuple):
    frame_number: int
    duration_code: int
    downlink_symbols: int
    downlink_ies: Sequence[Ie]
    uplink_start_ps: int
    """When the granted uplink starts, in units of 4 samples from the start of this frame."""
    uplink_symbols: int
    uplink_ies: Sequence[Ie]


class _Layout(NamedTuple):
    """Field widths by usage code."""

    fixed: dict[int, tuple[int, ...]]
    length_bits: dict[int, int]


# Symbol, subchannel, boosting, symbols, subchannels, repetition.
_DOWNLINK = _Layout(dict.fromkeys(range(14), (8, 6, 3, 7, 6, 2)), {DL_EXTENDED_2: 8, EXTENDED: 4})
_UPLINK = _Layout(
    dict.fromkeys(range(1, 11), (10, 2))  # slots, repetition
    | dict.fromkeys((0, 13), (8, 7, 7, 7, 3))  # symbol, subchannel, symbols, subchannels, flags
    | {RANGING_REGION: (8, 7, 7, 7, 2, 1)}  # the same, then method and dedicated
    # Slots, UIUC, repetition, frame, code, symbol, subchannel, request mandatory.
    | {CDMA_ALLOCATION: (6, 4, 2, 4, 8, 8, 7, 1)},
    {UL_EXTENDED_2: 8, EXTENDED: 4},
)
_FIXED_BITS = np.array(
    [[sum(each.fixed.get(usage, ())) for usage in range(16)] for each in (_DOWNLINK, _UPLINK)]
)


def fixed_uplink_ies(ies: Sequence[tuple[int, tuple[int, ...]]]) -> bytes:
    """Broadcast IEs, each a usage and its fields. They must end the map, as they are padded."""
    writer = BitWriter()
    for usage, fields in ies:
        writer.put(BROADCAST_CID << 4 | usage, 20)
        for value, width in zip(fields, _UPLINK.fixed[usage], strict=True):
            writer.put(value, width)
    return writer.to_bytes()


@kernel
def wrap_compressed(
    out: bytearray, frame_number: int, duration_code: int, downlink_symbols: int,
    uplink_start_ps: int, uplink_symbols: int, code: int, down: Octets, up: Octets, last_ies: bytes,
) -> int:  # fmt: skip
    """Write maps that carry `down` and `up` in extended-2 IEs of `code`. Returns their length.

    out: of `MAX_MAP_BYTES`. Longer maps are not written. last_ies: from `fixed_uplink_ies`.
    """
    n_down, n_up = -(-len(down) // _MAX_BODY_BYTES), -(-len(up) // _MAX_BODY_BYTES)
    length = EMPTY_MAP_BYTES + 2 * n_down + len(down) + 4 * n_up + len(up) + len(last_ies)
    if length > len(out):
        return length
    write_number(out, 0, 2, _MARK << 13 | _HAS_UPLINK | length)
    write_number(out, 2, 4, duration_code << 24 | frame_number % FRAME_MODULUS)
    write_number(out, 6, 5, downlink_symbols << 8 | n_down)  # after DCD count, operator and sector
    at = _put_extended(out, _DOWNLINK_HEADER_BYTES, DL_EXTENDED_2 << 4 | code, 1, down)
    write_number(out, at, 6, uplink_start_ps << 8 | uplink_symbols)  # after the UCD count
    at = _put_extended(out, at + 6, BROADCAST_CID << 8 | UL_EXTENDED_2 << 4 | code, 3, up)
    copy_bytes(last_ies, 0, out, at, len(last_ies))
    end = length - CRC_BYTES
    write_number(out, end, CRC_BYTES, crc32_between(out, 0, end))
    return length


@register_jitable
def _put_extended(out: bytearray, at: int, head: int, head_bytes: int, body: Octets) -> int:
    """`body` in as many IEs as it needs, each with its length after `head`."""
    for i in range(len(body)):
        if i % _MAX_BODY_BYTES == 0:
            write_number(out, at, head_bytes + 1, head << 8 | min(len(body) - i, _MAX_BODY_BYTES))
            at += head_bytes + 1
        out[at] = body[i]
        at += 1
    return at


def checked_length(burst: bytes) -> int | None:
    """The length of the compressed maps that open `burst`, or None unless their CRC passes."""
    head = int.from_bytes(burst[:2])
    length = head & MAX_MAP_BYTES
    if head >> 13 != _MARK or not 15 <= length <= len(burst):
        return None
    passes = crc32(burst[: length - 4]) == int.from_bytes(burst[length - 4 : length])
    return length if passes else None


def decode_compressed(data: bytes) -> CompressedMaps:
    """Parse maps that are exactly as long as `checked_length` says."""
    reader = BitReader(data[:-4])
    has_uplink = reader.get(16) & _HAS_UPLINK
    duration_code, frame_number = reader.get(8), reader.get(24)
    downlink_symbols = reader.get(32) & 0xFF
    downlink_ies, lists_cids = [], False
    for _ in range(reader.get(8)):
        usage = reader.get(4)
        if lists_cids and usage in _DOWNLINK.fixed:
            reader.get(16 * reader.get(8))
        ie = _get_ie(reader, usage, _DOWNLINK, 0)
        lists_cids ^= ie.usage == EXTENDED and ie.fields == (_CID_SWITCH,)
        downlink_ies.append(ie)
    reader.skip_to_byte()
    start_ps, uplink_symbols, uplink_ies = 0, 0, []
    if has_uplink:
        start_ps, uplink_symbols = reader.get(40) & 0xFFFFFFFF, reader.get(8)
        while reader.remaining >= 8:
            cid = reader.get(16)
            uplink_ies.append(_get_ie(reader, reader.get(4), _UPLINK, cid))
    return CompressedMaps(
        frame_number, duration_code, downlink_symbols, downlink_ies,
        start_ps, uplink_symbols, uplink_ies,
    )  # fmt: skip


def _get_ie(reader: BitReader, usage: int, layout: _Layout, cid: int) -> Ie:
    if usage in layout.fixed:
        return Ie(usage, tuple([reader.get(width) for width in layout.fixed[usage]]), b"", cid)
    code = reader.get(4)
    return Ie(usage, (code,), reader.get_bytes(reader.get(layout.length_bits[usage])), cid)


@kernel
def unwrap_compressed(
    burst: bytes, code: int, bodies: Octets, cdma: Ints
) -> tuple[int, int, int, int, int, int, int, int]:
    """Check the maps that open `burst`, and gather the IEs that a mobile acts on.

    bodies: shape (2, MAX_MAP_BYTES), for the joined bodies of each map's extended-2 IEs of `code`.
    cdma: for the 40 bits of each CDMA allocation. Those that do not fit are only counted.
    Returns the length or else 0, the frame number, the downlink's symbols, the uplink's start and
    symbols, the sizes of the two bodies, and the count of CDMA allocations.
    """
    head = get_bits(burst, 0, 16)[0]
    length = head & MAX_MAP_BYTES
    end = length - CRC_BYTES
    if (
        head >> 12 != _MARK << 1 | 1
        or not EMPTY_MAP_BYTES <= length <= len(burst)
        or crc32_between(burst, 0, end) != read_number(burst, end, CRC_BYTES)
    ):
        return 0, 0, 0, 0, 0, 0, 0, 0
    at, n_down, n_up, n_cdma = 8 * _DOWNLINK_HEADER_BYTES, 0, 0, 0
    for _ in range(burst[10]):
        at, n_down = _gather_ie(burst, at, 0, code, bodies[0], n_down)
    uplink_header, at = get_bits(burst, (at + 7) // 8 * 8 + 8, 40)
    while at + 8 <= 8 * end:
        if get_bits(burst, at + 16, 4)[0] == CDMA_ALLOCATION:
            cdma[min(n_cdma, len(cdma) - 1)] = get_bits(burst, at + 20, 40)[0]
            n_cdma += 1
        at, n_up = _gather_ie(burst, at + 16, 1, code, bodies[1], n_up)
    return (
        length if at <= 8 * end else 0, read_number(burst, 3, 3), read_number(burst, 9, 1),
        uplink_header >> 8, uplink_header & 0xFF, n_down, n_up, n_cdma,
    )  # fmt: skip


@register_jitable
def _gather_ie(
    burst: bytes, at: int, is_uplink: int, code: int, body: Octets, size: int
) -> tuple[int, int]:
    """Pass the IE at bit `at`. If it is ours, add it to the `size` bytes in `body`."""
    usage, at = get_bits(burst, at, 4)
    if _FIXED_BITS[is_uplink, usage]:
        return at + _FIXED_BITS[is_uplink, usage], size
    its_code, at = get_bits(burst, at, 4)
    n_bytes, at = get_bits(burst, at, 4 if usage == EXTENDED else 8)
    if usage == EXTENDED or its_code != code or size + n_bytes > len(body):
        return at + 8 * n_bytes, size
    for i in range(size, size + n_bytes):
        body[i], at = get_bits(burst, at, 8)
    return at, size + n_bytes
