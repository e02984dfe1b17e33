"""The standard's compressed DL-MAP and UL-MAP, as lists of information elements (IEs)."""

from collections.abc import Sequence
from typing import NamedTuple

from ...phy.coding.crc import crc32
from .bits import BitReader, BitWriter

FRAME_MODULUS = 1 << 24
DL_EXTENDED_2, UL_EXTENDED_2, EXTENDED = 14, 11, 15
RANGING_REGION, CDMA_ALLOCATION = 12, 14
EMPTY_MAP_BYTES = 21
"""Both headers and the CRC."""

_MARK = 0b110
_CID_SWITCH = 4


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


def encode_compressed(maps: CompressedMaps) -> bytes:
    down, up = BitWriter(), BitWriter()
    down.put(maps.duration_code, 8)
    down.put(maps.frame_number % FRAME_MODULUS, 24)
    down.put(0, 24)  # DCD count, operator and sector
    down.put(maps.downlink_symbols << 8 | len(maps.downlink_ies), 16)
    for ie in maps.downlink_ies:
        _put_ie(down, ie, _DOWNLINK)
    up.put(maps.uplink_start_ps << 8 | maps.uplink_symbols, 48)  # after a UCD count of 0
    for ie in maps.uplink_ies:
        up.put(ie.cid, 16)
        _put_ie(up, ie, _UPLINK)
    body = down.to_bytes() + up.to_bytes()
    head = BitWriter()
    head.put(_MARK << 2 | 0b10, 5)  # the UL-MAP is appended
    head.put(2 + len(body) + 4, 11)
    data = head.to_bytes() + body
    return data + crc32(data).to_bytes(4)


def checked_length(burst: bytes) -> int | None:
    """The length of the compressed maps that open `burst`, or None unless their CRC passes."""
    head = int.from_bytes(burst[:2])
    length = head & 0x7FF
    if head >> 13 != _MARK or not 15 <= length <= len(burst):
        return None
    passes = crc32(burst[: length - 4]) == int.from_bytes(burst[length - 4 : length])
    return length if passes else None


def decode_compressed(data: bytes) -> CompressedMaps:
    """Parse maps that are exactly as long as `checked_length` says."""
    reader = BitReader(data[:-4])
    has_uplink = reader.get(16) >> 12 & 1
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


def _put_ie(writer: BitWriter, ie: Ie, layout: _Layout) -> None:
    writer.put(ie.usage, 4)
    if ie.usage in layout.fixed:
        for value, width in zip(ie.fields, layout.fixed[ie.usage], strict=True):
            writer.put(value, width)
    else:
        writer.put(ie.fields[0], 4)
        writer.put(len(ie.body), layout.length_bits[ie.usage])
        writer.put_bytes(ie.body)


def _get_ie(reader: BitReader, usage: int, layout: _Layout, cid: int) -> Ie:
    if usage in layout.fixed:
        return Ie(usage, tuple([reader.get(width) for width in layout.fixed[usage]]), b"", cid)
    code = reader.get(4)
    return Ie(usage, (code,), reader.get_bytes(reader.get(layout.length_bits[usage])), cid)
