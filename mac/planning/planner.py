"""One frame's decision: budget the maps and build the snapshots; then pack the allocations."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from time import perf_counter_ns
from typing import NamedTuple

from ...phy.error_model import threshold_db
from ...phy.numerology import FrameLayout
from ...scheduler.deadline import Decision, Timing
from ...scheduler.interface import Ints, Snapshot
from ..formats.maps import CONTROL_COLUMNS
from ..formats.slot_map import burst_bits
from ..records import Table
from ..settings import CellSettings
from ..telemetry import Schedule
from .burst_packing import Packing
from .link_adaptation import LinkAdaptation
from .map_budget import MapBudget, choose_budget
from .zone_planner import ZonePlanner

Demand = tuple[Table, Ints]
"""What waits in one direction: flows of the scheduler's `FLOW_DTYPE`, in payload bytes; and HARQ
retransmissions, as rows of snapshot row, MCS and slot count."""


class FramePlan(NamedTuple):
    """Pairs hold the downlink, then the uplink."""

    map_symbols: int
    packings: Sequence[Packing]
    schedules: Sequence[Schedule]
    timing: Timing | None
    snapshot_us: float
    pack_us: float
    left_out: Sequence[Sequence[int]] = ()
    """Ids of the stations whose minimum rate the policy said it could not meet."""


class Draft(NamedTuple):
    """A frame that waits for its allocations."""

    snapshots: list[Snapshot]
    """The downlink's, then the uplink's. None if there is nobody, or no room, to serve."""
    cell: int
    names: tuple[str, ...]
    highest_cid: int
    budget: MapBudget
    snapshot_us: float


class Planner:
    """Plans frames for stations whose ids are below `capacity`.

    layouts: of the cells that it serves, by their index. By default that is cell 0 alone.
    """

    def __init__(
        self, settings: CellSettings, capacity: int,
        layouts: Mapping[int, FrameLayout] | None = None,
    ) -> None:  # fmt: skip
        self.settings = settings
        self.downlink, self.uplink = self.directions = (
            LinkAdaptation(capacity, settings),
            LinkAdaptation(capacity, settings),
        )
        self.threshold_db = threshold_db(settings.fec, with_repetition=True)
        self._uplink_columns = settings.layout.uplink_columns - CONTROL_COLUMNS
        layouts = layouts or {0: settings.layout}
        self._budgets = {
            cell: lru_cache(1024)(partial(choose_budget, layout, settings.map_repetition))
            for cell, layout in layouts.items()
        }
        self._zones = {
            cell: [
                ZonePlanner(settings, each, each is self.uplink, cell) for each in self.directions
            ]
            for cell in layouts
        }

    def draft(
        self, frame: int, stations: Ints, names: tuple[str, ...], demands: Sequence[Demand],
        other_map_bytes: int, highest_cid: int, cell: int = 0,
    ) -> Draft:  # fmt: skip
        """Build the snapshots for the downlink of `frame` and the uplink that its map grants.

        stations: ids in rising order, each measured in both directions; shape (K,).
        demands: with the downlink's alone, the uplink is left out.
        other_map_bytes: what the map burst holds besides the two slot maps.
        highest_cid: of these stations. It sets the width of each burst's entry in the map.
        """
        began_ns, zones, wanted = perf_counter_ns(), self._zones[cell], 0
        for way, (flows, retries) in enumerate(demands):
            wanted = max(wanted, zones[way].forecast(frame, stations, flows, retries))
        per_burst = burst_bits(highest_cid, self.settings.harq)
        budget = self._budgets[cell](len(stations), wanted, per_burst, other_map_bytes)
        snapshots, columns = [], (budget.downlink_columns, self._uplink_columns)
        for way, (flows, _) in enumerate(demands if budget.max_bursts else ()):
            snapshots.append(zones[way].snapshot(frame, flows, columns[way], budget.max_bursts))
        spent_us = (perf_counter_ns() - began_ns) / 1e3
        return Draft(snapshots, cell, names, highest_cid, budget, spent_us)

    def commit(self, draft: Draft, decision: Decision | None) -> FramePlan:
        """Pack the allocations of a cell's latest draft. One with no snapshots has no decision."""
        snapshots, cell, names, highest_cid, budget, snapshot_us = draft
        began_ns, zones = perf_counter_ns(), self._zones[cell]
        if decision is None:
            down, up = zones[0].idle(budget.downlink_columns), zones[1].idle(self._uplink_columns)
            return FramePlan(budget.map_symbols, (down[0], up[0]), (down[1], up[1]), None, 0.0, 0.0)
        packings: list[Packing] = []
        schedules: list[Schedule] = []
        map_bits, allocations = budget.bits, decision[:2]
        # The uplink goes first, and the downlink gets the room in the map that it leaves.
        for way in reversed(range(len(snapshots))):
            allocation = allocations[way]
            assert allocation is not None
            packing, schedule = zones[way].pack(
                allocation, names, budget.max_bursts, map_bits, highest_cid
            )
            map_bits += budget.bits - packing.map_bits
            packings.insert(0, packing)
            schedules.insert(0, schedule)
        pack_us = (perf_counter_ns() - began_ns) / 1e3
        return FramePlan(
            budget.map_symbols, packings, schedules, decision.timing, snapshot_us, pack_us,
            decision.left_out,
        )  # fmt: skip
