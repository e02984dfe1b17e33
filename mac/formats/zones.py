"""From slot maps to the zones that the PHY takes, in arrays that are allocated once."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ...phy.numerology import FRAME_SYMBOLS, SLOT_SYMBOLS
from ...phy.zone import Zone
from ..records import MAX_SUBCHANNELS, Record, Table, kernel, record
from .distributed import hop_stride
from .maps import CONTROL_ROTATION, centred_hop, control_power_db
from .slot_map import MAX_BURSTS, Bytes, Grid, linear_power

MAX_COLUMNS = FRAME_SYMBOLS // SLOT_SYMBOLS
MAX_ZONE_BURSTS = MAX_BURSTS + MAX_SUBCHANNELS
"""With the control column's."""

_ZONE = record(
    n_slots=int,
    n_columns=int,
    n_bursts=int,
    power=(np.float32, MAX_SUBCHANNELS * MAX_COLUMNS),
    burst=(np.int16, MAX_SUBCHANNELS * MAX_COLUMNS),
    mcs=(np.int8, MAX_ZONE_BURSTS),
)


class ZoneRoom:
    """Holds one zone of any shape. A kernel fills `table[0]`, and `view` shows it as a `Zone`."""

    def __init__(self, n_subchannels: int) -> None:
        self.table = np.zeros(1, _ZONE)
        self.view = cache(partial(_view, self.table, n_subchannels))
        """Takes the counts of columns and of bursts."""


def _view(table: Table, n_subchannels: int, n_columns: int, n_bursts: int) -> Zone:
    burst, power = (
        table[name][0, : n_subchannels * n_columns].reshape(n_subchannels, n_columns)
        for name in ("burst", "power")
    )
    return Zone(burst, power, table["mcs"][0, :n_bursts])


@kernel
def lay_zone(
    zone: Record, n_columns: int, n_data_columns: int, burst: Grid, power_db: Bytes, bursts: Table
) -> None:
    """Put a slot map in the first `n_data_columns`, and leave the rest idle."""
    zone.n_slots, zone.n_columns, zone.n_bursts = len(burst) * n_columns, n_columns, len(bursts)
    for n in range(len(burst)):
        for t in range(n_columns):
            is_data, slot = t < n_data_columns, n * n_columns + t
            zone.burst[slot] = burst[n, t] if is_data else -1
            zone.power[slot] = linear_power(power_db[n, t]) if is_data else 1.0
    for b, each in enumerate(bursts):
        zone.mcs[b] = each.mcs


@kernel
def add_control_column(
    zone: Record, layout: Record, frame_number: int, column: Sequence[int], n_grants: int
) -> None:
    """Hop the grants across an uplink's last column. column: as `write_control` takes it."""
    n_subchannels, hop, used = layout.n_subchannels, frame_number * CONTROL_ROTATION, 0
    for g in range(n_grants):
        used += column[3 * g + 2]
    hop += centred_hop(layout.segment, used, n_subchannels) if layout.segment >= 0 else 0
    stride = hop_stride(n_subchannels)
    for g in range(n_grants):
        zone.mcs[zone.n_bursts], n_slots = column[3 * g + 1], column[3 * g + 2]
        power = linear_power(control_power_db(n_slots, n_subchannels))
        for _ in range(n_slots):
            slot = (hop * stride % n_subchannels + 1) * zone.n_columns - 1
            zone.burst[slot], zone.power[slot], hop = zone.n_bursts, power, hop + 1
        zone.n_bursts += 1


@kernel
def keep_bursts(zones: Table, places: Sequence[int], parts: Table) -> None:
    """Copy a zone with only the bursts at `places` left in it, renumbered in that order."""
    zone, part = zones[0], parts[0]
    for slot in range(zone.n_slots):
        part.burst[slot], part.power[slot] = -1, zone.power[slot]
    for b in range(len(places)):
        part.mcs[b] = zone.mcs[places[b]]
        for slot in range(zone.n_slots):
            if zone.burst[slot] == places[b]:
                part.burst[slot] = b
