"""What our maps say about a frame, and how that is written in the standard's compressed maps.

Ranging regions and CDMA allocations use the standard's IEs. The rest is our own, in extended IEs
with codes that the standard reserves:

    downlink:  air format - 1:2, map symbols:6, then a slot map
    uplink:    CID width:4, control grants:6, sounders:6,
               per grant CID, MCS:4 and slots:6, per sounder CID; padding; then a slot map

Air format 1 is still read, for recordings.
"""

import math
from array import array
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from ...phy.jit import Ints, Octets
from ...phy.mcs import BURST_MCS, MCS_INDEX
from ...phy.numerology import FRAME_SYMBOLS, N_SEGMENTS, FrameLayout
from .bits import BitReader, get_bits
from .compressed_maps import (
    CDMA_ALLOCATION,
    DL_EXTENDED_2,
    EMPTY_MAP_BYTES,
    RANGING_REGION,
    UL_EXTENDED_2,
    CompressedMaps,
    Ie,
    decode_compressed,
    encode_compressed,
    extended_ies,
    fixed_uplink_ies,
)
from .distributed import hop_stride
from .legacy_maps import decode_slot_map_1
from .pdu import MalformedError
from .slot_map import SlotMap, decode_slot_map, encode_slot_map

MAX_UPLINK_POWER = 4.0
"""How far a mobile may concentrate its power on one slot; its DAC keeps headroom for this."""
CONTROL_COLUMNS = 1
"""The end of the uplink's AMC zone, which is kept from the policy for reports and requests."""

AIR_FORMAT = 2
IE_CODE = 0xD
_CDMA_MCS = (0, *(MCS_INDEX[f"qpsk-1/2-x{copies}"] for copies in (2, 4, 6)))  # by repetition code
_N_MCS = len(BURST_MCS)
_RANGING_SUBCHANNELS = 8
SAMPLES_PER_PS = 4
CONTROL_ROTATION = 7  # subchannels a frame, so that no station's control grant stays in a fade


class ControlGrant(NamedTuple):
    """A unicast grant for a station's CQI report, handshakes and bandwidth requests."""

    cid: int
    mcs: int
    n_slots: int


class CdmaGrant(NamedTuple):
    """A CDMA allocation IE: room, at the lowest MCS, for whoever sent `code`."""

    code: int
    frame_bits: int
    """The low four bits of the frame that the code was sent in."""
    n_slots: int
    for_request: bool
    mcs: int = 0
    """It may be repeated."""


class Control(NamedTuple):
    """The uplink's control column, in the order that it is filled, and its sounding symbol."""

    cdma: Sequence[CdmaGrant] = ()
    grants: Sequence[ControlGrant] = ()
    sounders: Sequence[int] = ()
    """Basic CIDs, by sounding slot."""


class Maps(NamedTuple):
    """The downlink of frame `frame_number`, and the uplink `grant_delay_frames` later."""

    frame_number: int
    map_symbols: int
    downlink: SlotMap
    grant_delay_frames: int
    uplink: SlotMap
    control: Control
    air_format: int = AIR_FORMAT
    first_hop: int = 0
    """Of the control column in frame 0, from `first_control_hop`. It is not sent."""

    def whole_uplink(self) -> SlotMap:
        """With the control column added: data bursts, then CDMA grants, then control grants."""
        grants = array("q")
        for allocation in self.control.cdma:
            grants.extend((0, allocation.mcs, allocation.n_slots))
        for grant in self.control.grants:
            grants.extend(grant)
        start = self.first_hop + self.frame_number * CONTROL_ROTATION
        arrays = with_control(*self.uplink[:5], grants, start, self.air_format > 1)
        return SlotMap._make((*arrays, np.zeros(len(arrays[2]), np.bool_), 0))


def first_control_hop(layout: FrameLayout, control: Control | None = None) -> int:
    """A segment centres its control grants on its third of the column, so that few collide."""
    if not layout.segmented:
        return 0
    cdma, grants, _ = control or Control()
    used = sum([grant.n_slots for grant in cdma] + [grant.n_slots for grant in grants])
    return centred_hop(layout.segment, used, layout.profile.n_subchannels)


@register_jitable
def centred_hop(segment: int, n_slots: int, n_subchannels: int) -> int:
    return ((2 * segment + 1) * n_subchannels // N_SEGMENTS - n_slots) // 2 % n_subchannels


@njit(cache=True, nogil=True)
def control_power_db(n_slots: int, n_subchannels: int) -> int:
    """A control grant is sent with all the power that its mobile has."""
    return math.floor(10 * math.log10(min(MAX_UPLINK_POWER, n_subchannels / n_slots)))


@njit(cache=True, nogil=True)
def with_control(
    data: NDArray[np.int16], data_db: NDArray[np.int8], data_cid: NDArray[np.int16],
    data_mcs: NDArray[np.int8], data_harq: NDArray[np.int8], grants: Sequence[int] | Ints,
    start: int, hops: bool,
) -> tuple[NDArray[Any], ...]:  # fmt: skip
    """grants: each `ControlGrant`'s fields in turn. They fill the column from hop `start`."""
    (n_subchannels, last), first = data.shape, len(data_cid)
    shape, size = (n_subchannels, last + CONTROL_COLUMNS), first + len(grants) // 3
    stride = hop_stride(n_subchannels) if hops else 1
    burst, power_db = np.full(shape, -1, np.int16), np.zeros(shape, np.int8)
    cid, mcs, harq = np.zeros(size, np.int16), np.zeros(size, np.int8), np.zeros(size, np.int8)
    for n in range(n_subchannels):
        for t in range(last):
            burst[n, t], power_db[n, t] = data[n, t], data_db[n, t]
    for b in range(first):
        cid[b], mcs[b], harq[b] = data_cid[b], data_mcs[b], data_harq[b]
    for b in range(first, size):
        at = 3 * (b - first)
        cid[b], mcs[b], n_slots = grants[at], grants[at + 1], grants[at + 2]
        level_db = control_power_db(n_slots, n_subchannels)
        for hop in range(start, start + n_slots):
            n = hop * stride % n_subchannels
            burst[n, last], power_db[n, last] = b, level_db
        start += n_slots
    return burst, power_db, cid, mcs, harq


def fixed_bytes(control: Control, n_subchannels: int) -> int:
    """The most that the maps take besides their two slot maps."""
    # A slot map outgrows one IE only in the widest profile.
    extended_bytes = (2 + 4) * (1 if n_subchannels <= 24 else 3)
    standard_ie_bits = 52 + 60 * len(control.cdma)
    listed = 1 + len(_encode_control(control))
    return EMPTY_MAP_BYTES + extended_bytes + (standard_ie_bits + 7) // 8 + listed


def encode_maps(maps: Maps, layout: FrameLayout) -> bytes:
    profile = layout.profile
    down = bytes([AIR_FORMAT - 1 << 6 | maps.map_symbols]) + encode_slot_map(maps.downlink)
    up = _encode_control(maps.control) + encode_slot_map(maps.uplink)
    uplink_ies = extended_ies(UL_EXTENDED_2, IE_CODE, up)
    uplink_ies.append(_ranging_ies(profile.n_subchannels, *maps.control.cdma))
    start_sample = maps.grant_delay_frames * profile.frame_samples + layout.uplink_start_sample
    return encode_compressed(
        maps.frame_number, profile.duration_code, layout.downlink_symbols,
        extended_ies(DL_EXTENDED_2, IE_CODE, down),
        start_sample // SAMPLES_PER_PS, layout.uplink_symbols, uplink_ies,
    )  # fmt: skip


@lru_cache(maxsize=8)
def _ranging_ies(n_subchannels: int, *cdma: CdmaGrant) -> bytes:
    """The CDMA allocations, of which most frames have none, and the ranging region."""
    first = (n_subchannels - _RANGING_SUBCHANNELS) // 2
    allocations = [
        (CDMA_ALLOCATION, (n_slots, 1, _CDMA_MCS.index(mcs), frame_bits, code, 0, first, request))
        for code, frame_bits, n_slots, request, mcs in cdma
    ]
    region = 0, first, 2, _RANGING_SUBCHANNELS, 0, 0
    return fixed_uplink_ies([*allocations, (RANGING_REGION, region)])


@register_jitable
def cdma_fields(bits: int) -> tuple[int, int, int, bool, int]:
    """Those of a `CdmaGrant`, from the 40 bits of its IE."""
    return bits >> 16 & 0xFF, bits >> 24 & 15, bits >> 34, bits & 1 > 0, _CDMA_MCS[bits >> 28 & 3]


def layout_in(maps: CompressedMaps, known: FrameLayout) -> FrameLayout:
    """`known`, with the frame's symbols shared out as these maps say."""
    guard_symbols = FRAME_SYMBOLS - maps.downlink_symbols - maps.uplink_symbols
    try:
        return replace(known, downlink_symbols=maps.downlink_symbols, guard_symbols=guard_symbols)
    except ValueError:
        raise MalformedError("the maps describe a frame that we cannot have") from None


def decode_maps(data: bytes, layout: FrameLayout) -> Maps:
    """Parse maps whose CRC has passed. Those of another kind of cell are malformed.

    This is for recordings, of any air format. A mobile uses its compiled `MapReader`.
    """
    maps, n_subchannels = decode_compressed(data), layout.profile.n_subchannels
    down = _join(maps.downlink_ies, DL_EXTENDED_2, IE_CODE)
    up = _join(maps.uplink_ies, UL_EXTENDED_2, IE_CODE)
    air_format, map_symbols = (1 + (down[0] >> 6), down[0] & 63) if down else (1, 0)
    if air_format > AIR_FORMAT:
        raise MalformedError(f"the maps are of air format {air_format}")
    read_slot_map, mcs_bits = (decode_slot_map, 4) if air_format > 1 else (decode_slot_map_1, 3)
    if (maps.downlink_symbols, maps.uplink_symbols) != (
        layout.downlink_symbols,
        layout.uplink_symbols,
    ) or map_symbols not in range(2, layout.downlink_symbols - 3, 2):
        raise MalformedError("the maps describe a frame of another shape")
    reader = BitReader(up)
    cid_bits, n_grants, n_sounders = reader.get(4), reader.get(6), reader.get(6)
    grants = [
        ControlGrant(reader.get(cid_bits), reader.get(mcs_bits), reader.get(6))
        for _ in range(n_grants)
    ]
    sounders = [reader.get(cid_bits) for _ in range(n_sounders)]
    cdma = [
        CdmaGrant(
            ie.fields[4], ie.fields[3], ie.fields[0], bool(ie.fields[7]), _CDMA_MCS[ie.fields[2]]
        )
        for ie in maps.uplink_ies
        if ie.usage == CDMA_ALLOCATION
    ]
    sizes = [grant.n_slots for grant in grants] + [grant.n_slots for grant in cdma]
    columns = layout.downlink_columns(map_symbols), layout.uplink_columns - CONTROL_COLUMNS
    downlink = read_slot_map(down[1:], n_subchannels, columns[0])
    rest = up[len(up) - reader.remaining // 8 :]
    uplink = read_slot_map(rest, n_subchannels, columns[1])
    if (
        downlink is None
        or uplink is None
        or 0 in sizes
        or sum(sizes) > n_subchannels
        or n_sounders > layout.sounding_capacity
        or any(grant.mcs >= len(BURST_MCS) for grant in grants)
    ):
        raise MalformedError("the maps give out slots that the frame does not have")
    grant_delay = maps.uplink_start_ps * SAMPLES_PER_PS // layout.profile.frame_samples
    control = Control(cdma, grants, sounders)
    return Maps(
        maps.frame_number, map_symbols, downlink, grant_delay, uplink, control, air_format,
        first_control_hop(layout, control),
    )  # fmt: skip


def _encode_control(control: Control) -> bytes:
    _, grants, sounders = control
    cid_bits = max([0, *sounders, *[grant[0] for grant in grants]]).bit_length()
    value = cid_bits << 12 | len(grants) << 6 | len(sounders)
    for cid, mcs, n_slots in grants:
        value = ((value << cid_bits | cid) << 4 | mcs) << 6 | n_slots
    for cid in sounders:
        value = value << cid_bits | cid
    n_bits = 16 + (cid_bits + 10) * len(grants) + cid_bits * len(sounders)
    return (value << -n_bits % 8).to_bytes((n_bits + 7) // 8)


@njit(cache=True, nogil=True)
def read_control(body: Octets, cdma: list[int], n_subchannels: int) -> tuple[Ints, int, Ints, int]:
    """The control column as `with_control` takes it, its slots, the sounders, and bytes read.

    cdma: the 40 bits of each CDMA allocation. The slots are -1 if the column cannot be.
    """
    header, at = get_bits(body, 0, 16)
    cid_bits, n_grants = header >> 12, len(cdma) + (header >> 6 & 63)
    grants, sounders = np.empty(3 * n_grants, np.int64), np.empty(header & 63, np.int64)
    used, is_valid = 0, True
    for g in range(n_grants):
        if g < len(cdma):
            cid, (_, _, n_slots, _, mcs) = 0, cdma_fields(cdma[g])
        else:
            fields, at = get_bits(body, at, cid_bits + 10)
            cid, mcs, n_slots = fields >> 10, fields >> 6 & 15, fields & 63
        grants[3 * g], grants[3 * g + 1], grants[3 * g + 2] = cid, mcs, n_slots
        used += n_slots
        is_valid &= n_slots > 0 and mcs < _N_MCS and used <= n_subchannels
    for s in range(len(sounders)):
        sounders[s], at = get_bits(body, at, cid_bits)
    return grants, used if is_valid else -1, sounders, (at + 7) // 8


def _join(ies: Sequence[Ie], usage: int, code: int) -> bytes:
    return b"".join([ie.body for ie in ies if ie.usage == usage and ie.fields[0] == code])
