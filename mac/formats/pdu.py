"""MAC PDUs: the generic and bandwidth-request headers, fragmentation and packing.

Every PDU that we send carries a CRC and uses the extended, 11-bit sequence numbers.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

from ...phy.coding.crc import crc32_between, hcs_between

INITIAL_RANGING_CID = 0
BROADCAST_CID = 0xFFFF
MAX_STATIONS = 320
"""Basic CIDs run from 1 to this, primary CIDs follow, then transport CIDs; Wireshark's default."""
FIRST_TRANSPORT_CID = 2 * MAX_STATIONS + 1
LAST_TRANSPORT_CID = 0xFE9F

HEADER_BYTES = 6
CRC_BYTES = 4
PDU_OVERHEAD_BYTES = HEADER_BYTES + CRC_BYTES
SUBHEADER_BYTES = 3
BURST_OVERHEAD_BYTES = PDU_OVERHEAD_BYTES + SUBHEADER_BYTES
MAX_PDU_BYTES = 2047
MAX_REQUEST_BYTES = (1 << 19) - 1
SEQUENCE_MODULUS = 2048

# The two bits of fragmentation control say which side of a fragment its SDU goes on.
WHOLE, HAS_EARLIER, HAS_LATER = 0, 1, 2

FRAGMENTED, PACKED = 0x08 | 0x04, 0x08 | 0x02
"""The header's type bits for one fragment, and for several. Both say: extended numbers."""
_HAS_CRC = 0x40
_AGGREGATE_REQUEST = 0x88
PADDING = 0xFF
_FRAGMENT, _PDU, _REQUEST = range(3)
_new = tuple.__new__  # makes a named tuple without a call into Python

Fragment = tuple[int, int, bytes]
"""Part of an SDU: its fragmentation control (FC), its FSN or under ARQ its BSN, and its bytes."""

_Found = list[tuple[int, int, int, int, int]]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class MalformedError(ValueError):
    """Bytes from the air that do not follow their format."""


class Pdu(NamedTuple):
    cid: int
    payload: bytes
    fragments: Sequence[Fragment] = ()
    """What its subheaders cut the payload into. Empty if they are absent or malformed."""


BandwidthRequest = tuple[int, int]
"""A CID and its bytes. It is aggregate: all that the connection has waiting, not an increment."""


class Burst(NamedTuple):
    pdus: list[Pdu]
    requests: list[BandwidthRequest]
    intact: bool
    """Whether every check passed."""

    @property
    def is_padding(self) -> bool:
        """Nothing was checked, so it says nothing about the link."""
        return self.intact and not self.pdus


def encode_pdu(cid: int, payload: bytes, type_bits: int = 0) -> bytes:
    pdu = bytearray(len(payload) + PDU_OVERHEAD_BYTES)
    if len(pdu) > MAX_PDU_BYTES:
        raise ValueError(f"a PDU of {len(pdu)} bytes is over the limit of {MAX_PDU_BYTES}")
    _write_pdu(pdu, cid, payload, type_bits)
    return bytes(pdu)


def encode_request(cid: int, n_bytes: int) -> bytes:
    return _request_header(cid, n_bytes).to_bytes(HEADER_BYTES)


def decode_burst(data: bytes) -> Burst:
    """The PDUs that pass their checks. A bad header hides the next, so they end there."""
    found, intact = _scan_burst(data)
    pdus, requests = [], []
    fragments: list[Fragment] = []
    for kind, first, second, start, stop in found:
        if kind == _FRAGMENT:
            fragments.append((first, second, data[start:stop]))
        elif kind == _PDU:
            pdus.append(_new(Pdu, (first, data[start:stop], fragments)))
            fragments = []
        else:
            requests.append((first, second))
    return _new(Burst, (pdus, requests, intact))


def byte_kernel(function: _Function) -> _Function:
    """Compile work of a few microseconds. It keeps the GIL, as releasing that adds a third."""
    options: dict[str, Any] = {"cache": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(_Function, njit(**options)(function))


@register_jitable
def read_number(data: bytes | bytearray, at: int, n_bytes: int) -> int:
    """Big-endian."""
    value = 0
    for i in range(at, at + n_bytes):
        value = value << 8 | data[i]
    return value


@register_jitable
def write_number(out: bytearray, at: int, n_bytes: int, value: int) -> None:
    for i in range(n_bytes):
        out[at + i] = value >> 8 * (n_bytes - 1 - i) & 0xFF


@register_jitable
def copy_bytes(data: bytes | bytearray, start: int, out: bytearray, at: int, count: int) -> None:
    for i in range(count):  # unsigned indices let the loop vectorise
        out[np.uint64(at + i)] = data[np.uint64(start + i)]


@register_jitable
def seal_pdu(out: bytearray, start: int, end: int, cid: int, type_bits: int) -> None:
    """Make `out[start:end]` a PDU: the generic MAC header and the CRC, round its payload."""
    stop = end - CRC_BYTES
    write_number(out, start, 5, type_bits << 32 | _HAS_CRC << 24 | end - start << 16 | cid)
    out[start + 5] = hcs_between(out, start, start + 5)
    write_number(out, stop, CRC_BYTES, crc32_between(out, start, stop))


@byte_kernel
def _write_pdu(out: bytearray, cid: int, payload: bytes, type_bits: int) -> None:
    copy_bytes(payload, 0, out, HEADER_BYTES, len(payload))
    seal_pdu(out, 0, len(out), cid, type_bits)


@byte_kernel
def _request_header(cid: int, n_bytes: int) -> int:
    word = _AGGREGATE_REQUEST << 32 | min(n_bytes, MAX_REQUEST_BYTES) << 16 | cid
    fields = word >> 32, word >> 24 & 0xFF, word >> 16 & 0xFF, word >> 8 & 0xFF, word & 0xFF
    return word << 8 | hcs_between(fields, 0, 5)  # type: ignore[arg-type]


@byte_kernel
def _scan_burst(data: bytes) -> tuple[_Found, bool]:
    """What a burst holds, in these rows, and whether every check passed.

    _FRAGMENT, control, number, start, stop     before the row of their PDU
    _PDU, CID, 0, start, stop                   of its payload
    _REQUEST, CID, bytes, 0, 0
    """
    found: _Found = [(0, 0, 0, 0, 0) for _ in range(0)]  # which tells Numba the type
    intact, at = True, 0
    while at < len(data) and data[at] != PADDING:
        start = at + HEADER_BYTES
        # A CRC over its own data and value is zero.
        if start > len(data) or hcs_between(data, at, start):
            return found, False
        word = read_number(data, at, 5)
        cid, end = word & 0xFFFF, at + (word >> 16 & 0x7FF)
        if word >> 35 == _AGGREGATE_REQUEST >> 3:
            found.append((_REQUEST, cid, word >> 16 & MAX_REQUEST_BYTES, 0, 0))
            at = start
            continue
        stop = end - CRC_BYTES
        if word >> 38 or not word >> 24 & _HAS_CRC or stop < start or end > len(data):
            return found, False
        if crc32_between(data, at, stop) == read_number(data, stop, CRC_BYTES):
            _scan_subheaders(data, start, stop, word >> 32, found)
            found.append((_PDU, cid, 0, start, stop))
        else:
            intact = False
        at = end
    # Noise can begin with a padding byte, but it does not go on with them.
    for i in range(at, min(at + 4, len(data))):
        intact &= data[i] == PADDING
    return found, intact


@register_jitable
def _scan_subheaders(data: bytes, at: int, stop: int, type_bits: int, found: _Found) -> None:
    """Add the fragments of the payload `data[at:stop]`, or none if one runs outside it."""
    if type_bits == FRAGMENTED and stop - at > 2:
        word = read_number(data, at, 2)
        found.append((_FRAGMENT, word >> 14, word >> 3 & 0x7FF, at + 2, stop))
    n_earlier = len(found)
    while type_bits == PACKED and at < stop:
        word = read_number(data, at, SUBHEADER_BYTES)  # at worst, it ends in the CRC
        start, at = at + SUBHEADER_BYTES, at + (word & 0x7FF)
        if not start < at <= stop:
            while len(found) > n_earlier:
                found.pop()
            return
        found.append((_FRAGMENT, word >> 22, word >> 11 & 0x7FF, start, at))
