"""What our maps say about a frame, and how that is written in the standard's compressed maps.

Ranging regions and CDMA allocations use the standard's IEs. The rest is our own, in extended IEs
with codes that the standard reserves:

    downlink:  air format - 1:2, map symbols:6, then a slot map
    uplink:    CID width:4, control grants:6, sounders:6,
               per grant CID, MCS:4 and slots:6, per sounder CID; padding; then a slot map

Air format 1 is still read, for recordings.
"""

import math
from collections.abc import MutableSequence, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...phy.jit import Ints, Octets
from ...phy.mcs import BURST_MCS, MCS_INDEX
from ...phy.numerology import FRAME_SYMBOLS, N_SEGMENTS, FrameLayout
from ..records import Table, kernel, record
from .bits import BitReader, bit_length, get_bits, put_bits
from .compressed_maps import (
    CDMA_ALLOCATION,
    DL_EXTENDED_2,
    EMPTY_MAP_BYTES,
    RANGING_REGION,
    UL_EXTENDED_2,
    CompressedMaps,
    Ie,
    decode_compressed,
    fixed_uplink_ies,
)
from .distributed import hop_stride
from .legacy_maps import decode_slot_map_1
from .pdu import MalformedError
from .slot_map import BURST, SlotMap, decode_slot_map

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

_LAYOUT = record(
    n_subchannels=int,
    duration_code=int,
    frame_samples=int,
    downlink_symbols=int,
    uplink_symbols=int,
    uplink_columns=int,
    uplink_start_sample=int,
    sounding_capacity=int,
    segment=int,  # or -1, if the cell is not segmented
)


def layout_table(layout: FrameLayout) -> Table:
    """One record, with all that the kernels of the maps need to know of a layout."""
    profile = layout.profile
    fields = (
        profile.n_subchannels, profile.duration_code, profile.frame_samples,
        layout.downlink_symbols, layout.uplink_symbols, layout.uplink_columns,
        layout.uplink_start_sample, layout.sounding_capacity,
        layout.segment if layout.segmented else -1,
    )  # fmt: skip
    return np.array([fields], _LAYOUT)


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
    """The downlink of frame `frame_number`, and the uplink `grant_delay_frames` later.

    This is how recordings are read. A running cell has a `MapWriter`, and its mobiles `MapReader`.
    """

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
        (data, data_db, listed, _), (cdma, grants, _) = self.uplink, self.control
        column = [ControlGrant(0, each.mcs, each.n_slots) for each in cdma] + list(grants)
        added, n_subchannels = np.zeros(len(column), BURST), len(data)
        added["cid"], added["mcs"], added["n_slots"] = np.reshape(column, (-1, 3)).T
        burst = np.pad(data, [(0, 0), (0, CONTROL_COLUMNS)], constant_values=-1)
        power_db = np.pad(data_db, [(0, 0), (0, CONTROL_COLUMNS)])
        hop = self.first_hop + self.frame_number * CONTROL_ROTATION
        stride = hop_stride(n_subchannels) if self.air_format > 1 else 1
        for b, (_, _, n_slots) in enumerate(column, len(listed)):
            own = np.arange(hop, hop + n_slots) * stride % n_subchannels
            burst[own, -1], power_db[own, -1] = b, control_power_db(n_slots, n_subchannels)
            hop += n_slots
        return SlotMap(burst, power_db, np.append(listed, added).astype(BURST), self.uplink.depth)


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


@kernel
def control_power_db(n_slots: int, n_subchannels: int) -> int:
    """A control grant is sent with all the power that its mobile has."""
    return math.floor(10 * math.log10(min(MAX_UPLINK_POWER, n_subchannels / n_slots)))


def fixed_bytes(control: Control, n_subchannels: int) -> int:
    """The most that the maps take besides their two slot maps."""
    # A slot map outgrows one IE only in the widest profile.
    extended_bytes = (2 + 4) * (1 if n_subchannels <= 24 else 3)
    cdma, grants, sounders = control
    cid_bits = max(max(grants)[0] if grants else 0, max(sounders) if sounders else 0).bit_length()
    control_bits = 16 + (cid_bits + 10) * len(grants) + cid_bits * len(sounders)
    standard_ie_bits = 52 + 60 * len(cdma)
    listed = 1 + (control_bits + 7) // 8
    return EMPTY_MAP_BYTES + extended_bytes + (standard_ie_bits + 7) // 8 + listed


@lru_cache(maxsize=8)
def ranging_ies(n_subchannels: int, *cdma: CdmaGrant) -> bytes:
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
    """Parse maps whose CRC has passed. Those of another kind of cell are malformed."""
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


@kernel
def write_control(out: Octets, column: Sequence[int], n_cdma: int, sounders: Sequence[int]) -> int:
    """List the control grants and the sounders. Returns the bytes written.

    column: each `ControlGrant`'s fields in turn, after the same for `n_cdma` CDMA allocations.
    """
    n_grants, highest_cid = len(column) // 3, 0
    for g in range(n_grants):
        highest_cid = max(highest_cid, column[3 * g])
    for s in range(len(sounders)):
        highest_cid = max(highest_cid, sounders[s])
    cid_bits = bit_length(highest_cid)
    at = put_bits(out, 0, cid_bits << 12 | n_grants - n_cdma << 6 | len(sounders), 16)
    for g in range(3 * n_cdma, len(column), 3):
        at = put_bits(out, at, column[g] << 10 | column[g + 1] << 6 | column[g + 2], cid_bits + 10)
    for s in range(len(sounders)):
        at = put_bits(out, at, sounders[s], cid_bits)
    return (at + 7) // 8


@kernel
def read_control(
    body: Octets, cdma: Ints, n_subchannels: int, column: MutableSequence[int], sounders: Ints
) -> tuple[int, int, int]:
    """Fill the start of `column`, as `write_control` takes it, and of `sounders`.

    cdma: the 40 bits of each CDMA allocation. column: with room for a grant on each subchannel.
    Returns the count of each, the first being -1 if they cannot be; and the bytes read.
    """
    header, at = get_bits(body, 0, 16)
    cid_bits, n_grants, n_sounders = header >> 12, len(cdma) + (header >> 6 & 63), header & 63
    if n_sounders > len(sounders):
        return -1, 0, 0
    free = n_subchannels
    for g in range(n_grants):
        if g < len(cdma):
            cid, (_, _, n_slots, _, mcs) = 0, cdma_fields(cdma[g])
        else:
            fields, at = get_bits(body, at, cid_bits + 10)
            cid, mcs, n_slots = fields >> 10, fields >> 6 & 15, fields & 63
        if not 0 < n_slots <= free or mcs >= _N_MCS:
            return -1, 0, 0
        column[3 * g], column[3 * g + 1], column[3 * g + 2] = cid, mcs, n_slots
        free -= n_slots
    for s in range(n_sounders):
        sounders[s], at = get_bits(body, at, cid_bits)
    return n_grants, n_sounders, (at + 7) // 8


def _join(ies: Sequence[Ie], usage: int, code: int) -> bytes:
    return b"".join([ie.body for ie in ies if ie.usage == usage and ie.fields[0] == code])
