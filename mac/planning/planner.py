"""One frame's decision: budget the maps and build the snapshots; then pack the allocations."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from time import perf_counter_ns
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...phy.error_model import threshold_db
from ...phy.mcs import BURST_MCS, MCS_TABLE, SYMBOLS_PER_SLOT
from ...phy.numerology import FrameLayout
from ...scheduler.deadline import Decision, Timing
from ...scheduler.interface import Floats, Ints, Snapshot, assemble
from ..formats.maps import CONTROL_COLUMNS, MAX_UPLINK_POWER
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..formats.slot_map import Bytes, Grid, burst_bits, linear_power
from ..settings import CellSettings
from ..telemetry import Schedule
from .accounts import age_average, credit_burst, rate_to_ask_bps
from .burst_packing import Limits, Packing, pack
from .link_adaptation import LinkAdaptation
from .map_budget import MapBudget, choose_budget, stations_to_serve
from .mcs_choice import NO_MCS, burst_bytes
from .records import Table, kernel

Demand = tuple[Table, Ints]
"""What waits in one direction: flows of the scheduler's `FLOW_DTYPE`, in payload bytes; and HARQ
retransmissions, as rows of snapshot row, MCS and slot count."""

_MIN_RATE, _BACKLOG, _DELAY, _AVERAGE_RATE, _CSI_AGE = range(5)  # as `assemble` takes them
_MAX_POWER = np.inf, MAX_UPLINK_POWER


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
    stations: Ints
    names: tuple[str, ...]
    highest_cid: int
    budget: MapBudget
    known: Sequence[tuple[Table, Floats, Ints]]
    """For each direction: the forecasts, the SINR as last measured, and the retransmissions."""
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
        bits = np.array([mcs.information_bits_per_symbol for mcs in BURST_MCS])
        offered = slice(len(MCS_TABLE)) if settings.fixed_mcs is None else [settings.fixed_mcs]
        self._rate_table = np.array([bits[offered], self.threshold_db[offered]])
        self._fixed_mcs = NO_MCS if settings.fixed_mcs is None else settings.fixed_mcs
        layout = settings.layout
        self._n_subchannels = layout.profile.n_subchannels
        self._zone_slots = self._n_subchannels * layout.uplink_columns
        self._uplink_columns = layout.uplink_columns - CONTROL_COLUMNS
        self._budgets = {
            cell: lru_cache(1024)(partial(choose_budget, each, settings.map_repetition))
            for cell, each in (layouts or {0: layout}).items()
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
        began_ns, settings = perf_counter_ns(), self.settings
        shape, frame_s = (len(stations), self._n_subchannels), settings.frame_s
        known, shown, wanted = [], [], 0
        for way, (flows, retries) in enumerate(demands):
            adaptation = self.directions[way]
            forecasts = adaptation.predict(stations, frame + way * settings.grant_delay_frames)
            if self._fixed_mcs != NO_MCS:
                # A link test must send whatever the SINR, at nominal power: so the rate table
                # shows every subchannel as just good enough.
                forecasts["usable_db"] = self.threshold_db[self._fixed_mcs] + 1e-3
            sinr_db, margin_db, totals = np.empty(shape), np.empty(shape), np.empty((5, shape[0]))
            to_serve = _describe(
                adaptation.links, stations, flows, retries, frame_s, self._zone_slots, forecasts,
                sinr_db, margin_db, totals,
            )  # fmt: skip
            wanted = max(wanted, to_serve)
            known.append((forecasts, sinr_db, retries))
            shown.append((sinr_db, margin_db, (totals,), stations, self._rate_table, flows))
        budget = self._budgets[cell](
            shape[0], wanted, burst_bits(highest_cid, settings.harq), other_map_bytes
        )
        snapshots, columns = [], (budget.downlink_columns, self._uplink_columns)
        for way, arrays in enumerate(shown if budget.max_bursts else ()):
            snapshot = assemble(
                *arrays, n_columns=columns[way], is_uplink=way > 0, max_power=_MAX_POWER[way],
                max_bursts=budget.max_bursts, frame=frame, symbols_per_slot=SYMBOLS_PER_SLOT,
                frame_s=frame_s, cell=cell,
            )  # fmt: skip
            snapshots.append(snapshot)
        spent_us = (perf_counter_ns() - began_ns) / 1e3
        return Draft(snapshots, stations, names, highest_cid, budget, known, spent_us)

    def commit(self, draft: Draft, decision: Decision | None) -> FramePlan:
        """Pack the allocations into bursts. A draft with no snapshots has no decision."""
        _, stations, names, highest_cid, budget, known, snapshot_us = draft
        if decision is None:
            return self._idle_plan(budget)
        began_ns, settings = perf_counter_ns(), self.settings
        packings: list[Packing] = []
        schedules: list[Schedule] = []
        map_bits, allocations = budget.bits, decision[:2]
        # The uplink goes first, and the downlink gets the room in the map that it leaves.
        for way in range(len(known) - 1, -1, -1):
            (forecasts, sinr_db, retries), adaptation = known[way], self.directions[way]
            limits = Limits(
                budget.max_bursts, map_bits, highest_cid, settings.harq, _MAX_POWER[way], way > 0,
                settings.has_neighbours, self._fixed_mcs,
            )  # fmt: skip
            allocation = allocations[way]
            assert allocation is not None
            packing = pack(allocation, forecasts, adaptation.rule, limits, retries)
            map_bits += budget.bits - packing.map_bits
            _credit(adaptation.links, stations, packing.bursts, settings.frame_s)
            packings.insert(0, packing)
            schedules.insert(0, _schedule(names, sinr_db, packing))
        pack_us = (perf_counter_ns() - began_ns) / 1e3
        return FramePlan(
            budget.map_symbols, packings, schedules, decision.timing, snapshot_us, pack_us,
            decision.left_out,
        )  # fmt: skip

    def _idle_plan(self, budget: MapBudget) -> FramePlan:
        n_subchannels, columns = (
            self._n_subchannels,
            (budget.downlink_columns, self._uplink_columns),
        )
        packings = [Packing.idle(n_subchannels, n_columns) for n_columns in columns]
        schedules = [_schedule((), np.zeros((0, n_subchannels)), packing) for packing in packings]
        return FramePlan(budget.map_symbols, packings, schedules, None, 0.0, 0.0)


@kernel
def _describe(
    links: Table, stations: Ints, flows: Table, retries: Ints, frame_s: float, zone_slots: int,
    forecasts: Table, sinr_db: Floats, margin_db: Floats, totals: Floats,
) -> int:  # fmt: skip
    """Complete the forecasts, and fill the last three as a snapshot has them. Returns how many
    stations it takes to fill the zone.

    totals: of each station's flows, with the MAC's overhead; shape (5, K).
    """
    totals.fill(0.0)
    promised_bytes = np.zeros(len(stations))
    for flow in flows:
        row = flow["row"]
        if flow["backlog_bytes"] > 0:
            totals[_BACKLOG, row] += flow["backlog_bytes"] + 2 * BURST_OVERHEAD_BYTES
            totals[_DELAY, row] = max(totals[_DELAY, row], flow["queue_delay_s"])
        if flow["min_rate_bps"] > 0:
            totals[_MIN_RATE, row] += flow["min_rate_bps"]
            promised_bytes[row] += flow["backlog_bytes"]
    for index in range(len(retries)):
        totals[_BACKLOG, retries[index, 0]] += burst_bytes(retries[index, 1], retries[index, 2])
    for row, k in enumerate(stations):
        csi, account, f = links[k].csi, links[k].account, forecasts[row]
        minimum_bps = totals[_MIN_RATE, row]
        totals[_MIN_RATE, row] = rate_to_ask_bps(account, minimum_bps, promised_bytes[row], frame_s)
        totals[_AVERAGE_RATE, row] = f.average_rate_bps = account.average_rate_bps
        totals[_CSI_AGE, row], f.backlog_bytes = f.age_frames * frame_s, totals[_BACKLOG, row]
        for n in range(f.n_subchannels):
            sinr_db[row, n], margin_db[row, n] = csi.sinr_db[n], csi.sinr_db[n] - f.usable_db[n]
    return stations_to_serve(forecasts, zone_slots)


@kernel
def _credit(links: Table, stations: Ints, bursts: Table, frame_s: float) -> None:
    for k in stations:
        age_average(links[k].account, frame_s)
    for each in bursts:
        n_bytes = burst_bytes(each.mcs, each.n_slots)
        credit_burst(links[stations[each.row]].account, n_bytes, each.retry < 0, frame_s)


def _schedule(names: tuple[str, ...], sinr_db: Floats, packing: Packing) -> Schedule:
    burst, power_db, bursts, _, _, moved, dropped = packing
    owner, mcs = np.empty(burst.shape, np.int16), np.empty(burst.shape, np.int8)
    power = np.empty(burst.shape, np.float32)
    _by_slot(burst, power_db, bursts, owner, power, mcs)
    return Schedule(names, sinr_db, owner, power, mcs, len(bursts), moved, dropped)


@kernel
def _by_slot(
    burst: Grid, power_db: Bytes, bursts: Table, owner: Grid, power: NDArray[np.float32], mcs: Bytes
) -> None:
    for n in range(burst.shape[0]):
        for t in range(burst.shape[1]):
            owner[n, t], power[n, t], mcs[n, t] = -1, 0.0, -1
            if burst[n, t] >= 0:
                owner[n, t], mcs[n, t] = bursts[burst[n, t]].row, bursts[burst[n, t]].mcs
                power[n, t] = linear_power(power_db[n, t])
