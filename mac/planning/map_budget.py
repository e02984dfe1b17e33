"""The MAP overhead: how much of a frame the DL-MAP and UL-MAP may take.

It is fixed before the policy runs, by who waits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from ...phy.numerology import FrameLayout
from ..formats.slot_map import HEADER_BITS, typical_bits
from ..records import Table, kernel

# Six backlogged stations a frame already have most of the multi-user diversity.
_ENOUGH_STATIONS = 6
_PADDING_BITS = 7
_EMPTY_SLOT_MAPS_BYTES = 7
_MAX_MESSAGE_BYTES = 200
_SEGMENT_MAP_BYTES = 120  # for about five stations each way


class MapBudget(NamedTuple):
    map_symbols: int
    downlink_columns: int
    max_bursts: int
    """The most stations to serve in each direction."""
    bits: int
    """For each direction's bursts and runs."""


@lru_cache(maxsize=64)
def map_zones(layout: FrameLayout, repetition: int) -> tuple[int, ...]:
    """The map zones worth using, shortest first: the longest that leaves each count of columns.

    Segmented cells have only one, or the data of one would fall on the maps of another.
    """
    sizes = range(2, layout.downlink_symbols - 3, 2)
    zones = tuple({layout.downlink_columns(size): size for size in sizes}.values())
    if not layout.segmented:
        return zones
    roomy = (size for size in zones if layout.map_bytes(size, repetition) >= _SEGMENT_MAP_BYTES)
    return (next(roomy, zones[-1]),)


def message_room_bytes(layout: FrameLayout, repetition: int, header_bytes: int) -> int:
    """The most that management PDUs may add to a map burst with these headers."""
    capacity = layout.map_bytes(map_zones(layout, repetition)[-1], repetition)
    return min(capacity - header_bytes - _EMPTY_SLOT_MAPS_BYTES, _MAX_MESSAGE_BYTES)


@kernel
def stations_to_serve(forecasts: Table, zone_slots: int) -> int:
    """How many of the waiting stations it takes to fill a zone: few downloads, but many calls."""
    waiting, slots = 0, 0.0
    for f in forecasts:
        if f.backlog_bytes > 0:
            total_db = 0.0
            for n in range(f.n_subchannels):
                total_db += f.usable_db[n]
            # The rate table is close to a byte a slot for each dB.
            per_slot = min(max(total_db / f.n_subchannels + 3, 6.0), 27.0)
            slots += min(f.backlog_bytes / per_slot, zone_slots / _ENOUGH_STATIONS)
            waiting += 1
    return min(waiting, math.ceil(zone_slots * waiting / slots - 1e-6)) if slots else waiting


def choose_budget(
    layout: FrameLayout, repetition: int, n_stations: int, wanted: int, burst_bits: int,
    other_bytes: int,
) -> MapBudget:  # fmt: skip
    """The shortest map zone that can serve `wanted` stations, or else the longest.

    other_bytes: all else in the map burst, namely headers, control grants and management PDUs.
    """
    n_subchannels = layout.profile.n_subchannels
    # Serving more at once would cost the downlink a column; larger cells take turns instead.
    most = min(n_stations, 2 * n_subchannels // 3)
    wanted = min(max(wanted, 1), most)
    for map_symbols in map_zones(layout, repetition):
        spare_bytes = layout.map_bytes(map_symbols, repetition) - other_bytes
        bits = 4 * spare_bytes - HEADER_BITS - _PADDING_BITS
        if bits >= (typical_bits(wanted, burst_bits, n_subchannels) if wanted else 0):
            break
    while most and typical_bits(most, burst_bits, n_subchannels) > bits:
        most -= 1
    return MapBudget(map_symbols, layout.downlink_columns(map_symbols), most, bits)
