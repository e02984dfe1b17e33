"""A frame's map burst, read in one compiled call and indexed by station."""

import threading
from array import array
from collections.abc import Iterable, MutableSequence, Sequence
from functools import lru_cache

import numpy as np
from numba.extending import register_jitable

from ...phy.jit import Ints, Octets
from ...phy.mcs import BURST_MCS
from ...phy.numerology import SLOT_SYMBOLS, FrameLayout
from ...phy.zone import Zone
from ..formats.compressed_maps import MAX_MAP_BYTES, unwrap_compressed
from ..formats.maps import (
    AIR_FORMAT,
    CONTROL_COLUMNS,
    IE_CODE,
    SAMPLES_PER_PS,
    CdmaGrant,
    cdma_fields,
    layout_table,
    read_control,
)
from ..formats.pdu import PADDING, Pdu, decode_burst
from ..formats.slot_map import BURST, MAX_BURSTS, Bytes, Grid, read_slot_map
from ..formats.zones import (
    MAX_COLUMNS,
    MAX_ZONE_BURSTS,
    ZoneRoom,
    add_control_column,
    keep_bursts,
    lay_zone,
)
from ..records import Table, kernel

Listed = Sequence[int]
"""A burst: its place among its zone's, its MCS, slots, HARQ tag or 0, and bytes."""

Grants = tuple[list[Listed], list[Listed], list[Listed], list[Listed]]
"""One station's downlink bursts, uplink data bursts, control grants, and sounding slots, which
have only a place."""

NO_GRANTS: Grants = [], [], [], []
_DOWNLINK, _UPLINK, _CONTROL, _SOUNDING = range(4)
_REPETITION = np.array([mcs.repetition for mcs in BURST_MCS])
_BYTES_PER_SLOT = np.array([mcs.bytes_per_slot for mcs in BURST_MCS])
_NOT_READ = (0,) * 9


class MapBurst:
    """The maps that were last read. Nothing in it may be changed, or kept until the next read."""

    frame_number: int
    map_symbols: int
    grant_delay_frames: int
    downlink: Zone
    grants: dict[int, Grants]
    """By basic CID."""
    cdma: Sequence[CdmaGrant]
    first_cdma: int
    """Its place in the uplink, which has data bursts, CDMA allocations, and then control grants."""
    management: list[Pdu]
    """The messages that follow the maps."""

    def __init__(self, layout: FrameLayout) -> None:
        n_subchannels, self._uplink_columns = layout.profile.n_subchannels, layout.uplink_columns
        self._downlink, self._uplink, self._part = (ZoneRoom(n_subchannels) for _ in range(3))
        self._cdma = np.zeros(n_subchannels + 1, np.int64)  # one more than can be
        self._rows = np.zeros(
            (MAX_BURSTS + MAX_ZONE_BURSTS + layout.sounding_capacity, 7), np.int64
        )
        self._arrays = (
            layout_table(layout),
            np.zeros((2, MAX_MAP_BYTES), np.uint8),
            array("q", [0, 0, 0] * n_subchannels),
            np.zeros(layout.sounding_capacity, np.int64),
            np.zeros((n_subchannels, MAX_COLUMNS), np.int16),
            np.zeros((n_subchannels, MAX_COLUMNS), np.int8),
            np.zeros(MAX_BURSTS, BURST),
            self._downlink.table,
            self._uplink.table,
            self._cdma,
            self._rows,
        )
        self._burst: bytes | None = None

    def read(self, burst: bytes) -> bool:
        if burst == self._burst:
            return True
        self._burst = None
        (
            length, self.frame_number, self.map_symbols, self.grant_delay_frames, n_columns,
            n_bursts, self.first_cdma, n_cdma, n_rows,
        ) = _parse(burst, *self._arrays)  # fmt: skip
        if not length:
            return False
        self.downlink = self._downlink.view(n_columns, n_bursts)
        grants: dict[int, Grants] = {}
        for cid, kind, *listed in self._rows[:n_rows].tolist():
            if cid not in grants:
                grants[cid] = [], [], [], []
            grants[cid][kind].append(listed)
        self.grants, self.cdma = grants, ()
        if n_cdma:
            self.cdma = [CdmaGrant(*cdma_fields(bits)) for bits in self._cdma[:n_cdma].tolist()]
        has_messages = length < len(burst) and burst[length] != PADDING
        self.management = decode_burst(burst[length:]).pdus if has_messages else []
        self._burst = burst
        return True

    def uplink_part(self, places: Iterable[int]) -> Zone:
        """The uplink with only these bursts, renumbered in this order, until the next call."""
        kept = array("q", places)
        keep_bursts(self._uplink.table, kept, self._part.table)
        return self._part.view(self._uplink_columns, len(kept))


@lru_cache(maxsize=64)
class _Shared(threading.local):
    """What is read follows from the bytes alone. So the mobiles of one thread share a `MapBurst`,
    and those that each demodulated the same bytes parse them once."""

    def __init__(self, layout: FrameLayout) -> None:
        self.maps = MapBurst(layout)


class MapReader:
    def __init__(self, layout: FrameLayout) -> None:
        self._shared = _Shared(layout)

    def read(self, burst: bytes) -> MapBurst | None:
        """None if the CRC fails, or the maps are malformed or of another layout."""
        maps = self._shared.maps
        return maps if maps.read(burst) else None


@kernel
def _parse(
    data: bytes, layouts: Table, bodies: Octets, column: MutableSequence[int], sounders: Ints,
    burst: Grid, power_db: Bytes, bursts: Table, downlink: Table, uplink: Table, cdma: Ints,
    rows: Ints,
) -> tuple[int, ...]:  # fmt: skip
    """Compressed maps to our IEs; those to control and two slot maps; those to zones and rows.

    It fills the last four, and works in the others. rows: each a CID, a kind and a `Listed`.
    """
    layout = layouts[0]
    length, frame_number, down_symbols, start_ps, up_symbols, n_down, n_up, n_cdma = (
        unwrap_compressed(data, IE_CODE, bodies, cdma)
    )
    air_format, map_symbols = 1 + (bodies[0, 0] >> 6), bodies[0, 0] & 63
    is_ours = down_symbols == layout.downlink_symbols and up_symbols == layout.uplink_symbols
    is_map_zone = map_symbols % 2 == 0 and 2 <= map_symbols < down_symbols - 3
    if not (length and n_down and air_format == AIR_FORMAT and is_ours and is_map_zone):
        return _NOT_READ
    n_grants, n_sounders, at = read_control(
        bodies[1, :n_up], cdma[:n_cdma], layout.n_subchannels, column, sounders
    )
    n_columns = (down_symbols - 1 - map_symbols) // SLOT_SYMBOLS
    n_bursts = read_slot_map(bodies[0, 1:n_down], n_columns, burst, power_db, bursts)[0]
    if n_grants < 0 or n_bursts < 0:
        return _NOT_READ
    lay_zone(downlink[0], n_columns, n_columns, burst, power_db, bursts[:n_bursts])
    count = 0
    for b, each in enumerate(bursts[:n_bursts]):
        count = _list(rows, count, each.cid, _DOWNLINK, b, each.mcs, each.n_slots, each.tag)

    data_columns = layout.uplink_columns - CONTROL_COLUMNS
    n_data = read_slot_map(bodies[1, at:n_up], data_columns, burst, power_db, bursts)[0]
    if n_data < 0:
        return _NOT_READ
    lay_zone(uplink[0], layout.uplink_columns, data_columns, burst, power_db, bursts[:n_data])
    add_control_column(uplink[0], layout, frame_number, column, n_grants)
    for b, each in enumerate(bursts[:n_data]):
        count = _list(rows, count, each.cid, _UPLINK, b, each.mcs, each.n_slots, each.tag)
    for g in range(n_grants):
        cid, mcs, n_slots = column[3 * g], column[3 * g + 1], column[3 * g + 2]
        count = _list(rows, count, cid, _CONTROL, n_data + g, mcs, n_slots, 0)
    for slot in range(n_sounders):
        count = _list(rows, count, sounders[slot], _SOUNDING, slot, 0, 0, 0)
    delay = start_ps * SAMPLES_PER_PS // layout.frame_samples
    return length, frame_number, map_symbols, delay, n_columns, n_bursts, n_data, n_cdma, count


@register_jitable
def _list(
    rows: Ints, count: int, cid: int, kind: int, place: int, mcs: int, n_slots: int, tag: int
) -> int:
    n_bytes = n_slots // _REPETITION[mcs] * _BYTES_PER_SLOT[mcs]
    for k, value in enumerate((cid, kind, place, mcs, n_slots, tag, n_bytes)):
        rows[count, k] = value
    return count + 1
