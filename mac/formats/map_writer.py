"""The base station's maps, written in one compiled call that also lays out their two zones."""

from array import array
from collections.abc import Sequence
from itertools import cycle

import numpy as np

from ...phy.jit import Octets
from ...phy.numerology import FrameLayout
from ...phy.zone import Zone
from ..records import Table, kernel
from .compressed_maps import MAX_MAP_BYTES, wrap_compressed
from .maps import (
    AIR_FORMAT,
    IE_CODE,
    SAMPLES_PER_PS,
    Control,
    layout_table,
    ranging_ies,
    write_control,
)
from .slot_map import Bytes, Grid, write_slot_map
from .zones import ZoneRoom, add_control_column, lay_zone

SlotMapFields = tuple[Grid, Bytes, Table, int]


class MapWriter:
    """n_in_flight: how many uplinks may have been granted, and not yet heard."""

    def __init__(self, layout: FrameLayout, grant_delay_frames: int, n_in_flight: int) -> None:
        self._layout, self._grant_delay_frames = layout_table(layout), grant_delay_frames
        self._n_subchannels, self._uplink_columns = (
            layout.profile.n_subchannels,
            layout.uplink_columns,
        )
        self._downlink = ZoneRoom(self._n_subchannels)
        self._uplinks = cycle([ZoneRoom(self._n_subchannels) for _ in range(n_in_flight)])
        self._bodies, self._out = np.zeros((2, MAX_MAP_BYTES), np.uint8), bytearray(MAX_MAP_BYTES)

    def write(
        self, frame_number: int, map_symbols: int, down: SlotMapFields, up: SlotMapFields,
        control: Control,
    ) -> tuple[bytes, Zone, Zone]:  # fmt: skip
        """The maps; their downlink, which lasts until the next call; and the uplink that they
        grant, with data bursts, CDMA allocations and control grants in that order."""
        (cdma, grants, sounders), column, uplink = control, array("q"), next(self._uplinks)
        for allocation in cdma:
            column.extend((0, allocation.mcs, allocation.n_slots))
        for grant in grants:
            column.extend(grant)
        length = _write(
            self._layout, frame_number, map_symbols, self._grant_delay_frames, *down, *up, column,
            len(cdma), array("q", sounders), ranging_ies(self._n_subchannels, *cdma), self._bodies,
            self._out, self._downlink.table, uplink.table,
        )  # fmt: skip
        if length > MAX_MAP_BYTES:
            raise ValueError(f"maps of {length} bytes are too long")
        return (
            bytes(self._out[:length]),
            self._downlink.view(down[0].shape[1], len(down[2])),
            uplink.view(self._uplink_columns, len(up[2]) + len(column) // 3),
        )


@kernel
def _write(
    layouts: Table, frame_number: int, map_symbols: int, grant_delay_frames: int,
    down: Grid, down_db: Bytes, down_bursts: Table, down_depth: int,
    up: Grid, up_db: Bytes, up_bursts: Table, up_depth: int,
    column: Sequence[int], n_cdma: int, sounders: Sequence[int], last_ies: bytes,
    bodies: Octets, out: bytearray, downlink: Table, uplink: Table,
) -> int:  # fmt: skip
    """Slot maps and control to zones, and to our IEs; those to compressed maps, of this length."""
    layout = layouts[0]
    lay_zone(downlink[0], down.shape[1], down.shape[1], down, down_db, down_bursts)
    lay_zone(uplink[0], layout.uplink_columns, up.shape[1], up, up_db, up_bursts)
    add_control_column(uplink[0], layout, frame_number, column, len(column) // 3)

    bodies[0, 0] = AIR_FORMAT - 1 << 6 | map_symbols
    n_down = 1 + (write_slot_map(bodies[0, 1:], down, down_db, down_bursts, down_depth) + 7) // 8
    n_up = write_control(bodies[1], column, n_cdma, sounders)
    n_up += (write_slot_map(bodies[1, n_up:], up, up_db, up_bursts, up_depth) + 7) // 8
    start_sample = grant_delay_frames * layout.frame_samples + layout.uplink_start_sample
    return wrap_compressed(
        out, frame_number, layout.duration_code, layout.downlink_symbols,
        start_sample // SAMPLES_PER_PS, layout.uplink_symbols, IE_CODE, bodies[0, :n_down],
        bodies[1, :n_up], last_ies,
    )  # fmt: skip
