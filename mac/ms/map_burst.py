"""A frame's map burst, read in one compiled call and indexed by station."""

from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from ...phy.mcs import BURST_MCS
from ...phy.numerology import SLOT_SYMBOLS, FrameLayout
from ...phy.zone import Zone, count_slots
from ..formats.compressed_maps import unwrap_compressed
from ..formats.maps import (
    AIR_FORMAT,
    CONTROL_COLUMNS,
    CONTROL_ROTATION,
    IE_CODE,
    SAMPLES_PER_PS,
    CdmaGrant,
    cdma_fields,
    centred_hop,
    read_control,
    with_control,
)
from ..formats.pdu import PADDING, Pdu, decode_burst
from ..formats.slot_map import Bytes, Grid, linear_powers, read_slot_map

Listed = tuple[int, int, int, int, int]
"""A burst: its place among its zone's, its MCS, slots, HARQ tag or 0, and bytes."""

Grants = tuple[list[Listed], list[Listed], list[Listed], list[Listed]]
"""One station's downlink bursts, uplink data bursts, control grants, and sounding slots, which
have only a place."""

NO_GRANTS: Grants = [], [], [], []
_DOWNLINK, _UPLINK, _CONTROL, _SOUNDING = range(4)
_REPETITION = np.array([mcs.repetition for mcs in BURST_MCS])
_BYTES_PER_SLOT = np.array([mcs.bytes_per_slot for mcs in BURST_MCS])

_Rows = list[tuple[int, int, Listed]]
_Shape = tuple[int, int, int, int, int, int, int]


class MapBurst(NamedTuple):
    """Nothing in it may be changed."""

    frame_number: int
    map_symbols: int
    grant_delay_frames: int
    downlink: Zone
    uplink: Zone
    """Data bursts, then CDMA allocations, then control grants."""
    grants: dict[int, Grants]
    """By basic CID."""
    cdma: Sequence[CdmaGrant]
    first_cdma: int
    """Its place in `uplink`."""
    management: list[Pdu]
    """The messages that follow the maps."""

    def uplink_part(self, places: Iterable[int]) -> Zone:
        """The uplink with only these bursts left in it, renumbered in this order."""
        burst, power, mcs, _ = self.uplink
        burst, mcs = _renumber(burst, mcs, array("q", places))
        return Zone(burst, power, mcs)


class MapReader:
    def __init__(self, layout: FrameLayout) -> None:
        self._shape: _Shape = (
            layout.profile.n_subchannels, layout.downlink_symbols, layout.uplink_symbols,
            layout.uplink_columns, layout.sounding_capacity,
            layout.segment if layout.segmented else -1, layout.profile.frame_samples,
        )  # fmt: skip

    def read(self, burst: bytes) -> MapBurst | None:
        """None if the CRC fails, or the maps are malformed or of another layout."""
        return _read(burst, self._shape)


@lru_cache(maxsize=8)
def _read(burst: bytes, shape: _Shape) -> MapBurst | None:
    """The result follows from the arguments alone, so mobiles in one process that each
    demodulated the same bytes parse them once."""
    if (parsed := _parse(burst, shape)) is None:
        return None
    length, timing, downlink, uplink, rows, cdma_bits, first_cdma = parsed
    grants: dict[int, Grants] = {}
    for cid, kind, listed in rows:
        if cid not in grants:
            grants[cid] = [], [], [], []
        grants[cid][kind].append(listed)
    cdma = [CdmaGrant(*cdma_fields(bits)) for bits in cdma_bits] if cdma_bits else ()
    has_messages = length < len(burst) and burst[length] != PADDING
    management = decode_burst(burst[length:]).pdus if has_messages else []
    return MapBurst._make(
        (*timing, Zone(*downlink), Zone(*uplink), grants, cdma, first_cdma, management)
    )


@njit(cache=True, nogil=True)
def _renumber(old: Grid, old_mcs: Bytes, kept: Sequence[int]) -> tuple[Grid, Bytes]:
    burst, mcs = np.full(old.shape, -1, np.int16), np.empty(len(kept), np.int8)
    for b in range(len(kept)):
        mcs[b] = old_mcs[kept[b]]
        for n in range(old.shape[0]):
            for t in range(old.shape[1]):
                if old[n, t] == kept[b]:
                    burst[n, t] = b
    return burst, mcs


@njit(cache=True, nogil=True)
def _parse(burst: bytes, shape: _Shape) -> tuple[Any, ...] | None:
    """Compressed maps to our IEs; those to the control column and two slot maps; those to rows."""
    n_subchannels, down_symbols, up_symbols, up_columns, n_sounding, segment, frame_samples = shape
    bodies, cdma = np.zeros((2, len(burst) + 1), np.uint8), [0 for _ in range(0)]
    length, frame_number, said_down, start_ps, said_up, n_down, n_up = unwrap_compressed(
        burst, IE_CODE, bodies, cdma
    )
    air_format, map_symbols = 1 + (bodies[0, 0] >> 6), bodies[0, 0] & 63
    if not length or air_format != AIR_FORMAT or said_down != down_symbols or said_up != up_symbols:
        return None
    control, used, sounders, at = read_control(bodies[1, :n_up], cdma, n_subchannels)
    is_map_zone = map_symbols % 2 == 0 and 2 <= map_symbols < down_symbols - 3
    if not is_map_zone or used < 0 or len(sounders) > n_sounding:
        return None
    down_columns = (down_symbols - 1 - map_symbols) // SLOT_SYMBOLS
    down = read_slot_map(bodies[0, 1:n_down], n_subchannels, down_columns)
    up = read_slot_map(bodies[1, at:n_up], n_subchannels, up_columns - CONTROL_COLUMNS)
    if not (down[0] and up[0]):
        return None
    hop = frame_number * CONTROL_ROTATION
    hop += centred_hop(segment, used, n_subchannels) if segment >= 0 else 0
    n_data = len(up[3])
    whole = with_control(up[1], up[2], up[3], up[4], up[5], control, hop, True)

    rows: _Rows = [(sounders[s], _SOUNDING, (s, 0, 0, 0, 0)) for s in range(len(sounders))]
    _list_bursts(down[1], down[3], down[4], down[5], _DOWNLINK, len(down[3]), rows)
    _list_bursts(whole[0], whole[2], whole[3], whole[4], _UPLINK, n_data, rows)
    timing = frame_number, map_symbols, start_ps * SAMPLES_PER_PS // frame_samples
    downlink = down[1], linear_powers(down[2]), down[4]
    uplink = whole[0], linear_powers(whole[1]), whole[3]
    return length, timing, downlink, uplink, rows, cdma, n_data


@register_jitable
def _list_bursts(
    burst: Grid, cid: Grid, mcs: Bytes, tag: Bytes, kind: int, n_data: int, rows: _Rows
) -> None:
    """Add a row for each burst of a zone. Those after the first `n_data` are control grants."""
    n_slots = count_slots(burst, len(cid))
    for b in range(len(cid)):
        n_bytes = n_slots[b] // _REPETITION[mcs[b]] * _BYTES_PER_SLOT[mcs[b]]
        listed = b, np.int64(mcs[b]), n_slots[b], np.int64(tag[b]), n_bytes
        rows.append((np.int64(cid[b]), kind if b < n_data else _CONTROL, listed))  # type: ignore[arg-type]
