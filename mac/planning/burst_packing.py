"""Pack a policy's slots into bursts that the map can describe.

A burst is all the slots that one station gets at one MCS. The packer keeps what the policy chose
where it can, and counts what it had to change.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...phy.jit import Fields
from ...phy.scratch import scratch
from ...scheduler.interface import Allocation, Ints
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..formats.slot_map import (
    BURST,
    HEADER_BITS,
    MAX_BURSTS,
    Bytes,
    Grid,
    SlotMap,
    linear_power,
    write_slot_map,
)
from ..records import Record, Table, kernel
from .burst_forming import BACKLOG_GROWTH, form_bursts
from .diversity import deal, mark_distributed
from .mcs_choice import FOOTPRINT, N_MCS, NO_MCS, burst_bytes, choose_mcs, most_robust_for
from .slot_runs import (
    RUN,
    consolidate,
    fit_power,
    gather_runs,
    level_power,
    limit_stations,
    place,
    place_retransmission,
)

_NO_MCS_NAMED = np.zeros((0, 0), np.int8)
NO_RETRIES = np.zeros((0, 3), np.int64)

# What the packer gives up, in this order, until the map fits. Then go retransmissions and stations.
_AS_ASKED, _ONE_BURST_EACH, _ONE_POWER_EACH, _FEWEST_RUNS = range(4)


class Limits(NamedTuple):
    """What one direction's bursts must keep to, in every frame."""

    harq: bool
    max_power: float
    """On one slot: linear, relative to the equal share."""
    power_per_station: bool
    """Whether each station has a power budget of its own, as on the uplink."""
    keeps_spectrum: bool = False
    """Whether slots that the policy left idle must stay so."""
    fixed_mcs: int = NO_MCS


class Packing(NamedTuple):
    """The four fields of a `SlotMap`, with bursts in the order of their stations; and its cost."""

    burst: Grid
    power_db: Bytes
    bursts: Table
    depth: int
    map_bits: int
    """The most that its slot map takes, besides the header."""
    slots_moved: int = 0
    slots_dropped: int = 0

    @classmethod
    def idle(cls, n_subchannels: int, n_columns: int) -> "Packing":
        return cls(*SlotMap.idle(n_subchannels, n_columns), 0)


class Packer:
    """Owns the arrays of its packings, so that each lasts until the next. rule: from `mcs_rule`."""

    def __init__(self, rule: Table, limits: Limits) -> None:
        self._rule, self._arrays = rule, cache(_arrays_for)
        self._limit_fields, self._fixed_mcs = limits[:], limits.fixed_mcs

    def pack(
        self, allocation: Allocation, forecasts: Table, max_stations: int, map_bits: int,
        highest_cid: int, retries: Ints = NO_RETRIES,
    ) -> Packing:  # fmt: skip
        """Pack a checked allocation, whose arrays have shape (N, T).

        forecasts: of `FORECAST`, by row of the snapshot.
        map_bits: the room for its slot map, besides the header, were every CID `highest_cid`.
        retries: waiting HARQ retransmissions as rows of station, MCS and slot count.
        """
        owner, power, mcs = allocation.owner, allocation.power, allocation.mcs
        assert power is not None
        if self._fixed_mcs != NO_MCS:
            mcs = np.full(owner.shape, self._fixed_mcs, np.int8)
        burst, power_db, bursts = self._arrays(owner.shape)
        count, depth, bits, moved, dropped = _pack(
            owner, power, _NO_MCS_NAMED if mcs is None else mcs, forecasts, self._rule, retries,
            self._limit_fields, max_stations, map_bits, highest_cid, burst, power_db, bursts,
        )  # fmt: skip
        return Packing(burst, power_db, bursts[:count], depth, bits, moved, dropped)


def _arrays_for(shape: tuple[int, int]) -> tuple[Grid, Bytes, Table]:
    return np.zeros(shape, np.int16), np.zeros(shape, np.int8), np.zeros(math.prod(shape), BURST)


@kernel
def _pack(
    owner: Grid, power: NDArray[np.float32], mcs: Bytes, forecasts: Table, rules: Table,
    retries: Ints, limit_fields: Fields, max_stations: int, map_bits: int, highest_cid: int,
    burst: Grid, power_db: Bytes, bursts: Table,
) -> tuple[int, int, int, int, int]:  # fmt: skip
    """Fill the last three. Returns the count of bursts, and the numbers of a `Packing`."""
    limits = Limits(*limit_fields)
    (n_subchannels, n_columns), rule = owner.shape, rules[0]
    concession, n_retries = _AS_ASKED, len(retries)
    table, room = scratch(owner.size * (2 + n_retries), RUN), scratch(1, FOOTPRINT)
    while True:
        count = gather_runs(owner, power, mcs, limits.max_power, table)
        for run in table[: count if limits.fixed_mcs == NO_MCS else 0]:
            if concession >= _ONE_BURST_EACH or forecasts[run.owner].needs_repetition:
                run.mcs, run.is_forced = NO_MCS, False
        limit_stations(table[:count], forecasts, max_stations)
        moved = 0
        if concession >= _FEWEST_RUNS:
            count, moved = consolidate(table, count, forecasts, n_columns)
        granted = _total_slots(table[:count])
        for index in range(n_retries):
            grown = place_retransmission(
                table, count, forecasts, n_columns, index, retries[index], rule
            )
            count = max(count, grown)
        runs, is_level = table[:count], concession >= _ONE_POWER_EACH
        added = _total_slots(runs) - granted
        place(runs, n_subchannels)
        if is_level:
            level_power(runs, len(forecasts))
        fit_power(runs, forecasts, n_columns, limits.power_per_station, is_level)
        mark_distributed(runs, forecasts, n_columns, limits.keeps_spectrum)
        form_bursts(runs, forecasts, rule, room, concession == _AS_ASKED)
        n_bursts, depth = _lay_out(
            runs, n_retries, forecasts, rule, room, limits, burst, power_db, bursts
        )
        bits = _map_bits(burst, power_db, bursts[:n_bursts], depth, highest_cid, limits.harq)
        if bits <= max(map_bits, 0) and n_bursts <= MAX_BURSTS:
            break
        if concession < _FEWEST_RUNS:
            concession += 1
        elif n_retries:
            n_retries -= 1
        else:
            max_stations = min(max_stations, n_bursts) - 1
    dropped = added
    for n in range(n_subchannels):
        for t in range(n_columns):
            dropped += (owner[n, t] >= 0) - (burst[n, t] >= 0)
    return n_bursts, depth, bits, moved + added, dropped


@kernel
def _lay_out(
    runs: Table, n_retries: int, forecasts: Table, rule: Record, room: Table, limits: Limits,
    burst: Grid, power_db: Bytes, table: Table,
) -> tuple[int, int]:  # fmt: skip
    """Put the runs on the grid, and deal the pool. Returns the count of bursts and the depth.

    A distributed burst gets its MCS once it has its slots. If none will do, the others are dealt
    again without it.
    """
    pool, energy = scratch(burst.shape, np.bool_), scratch(len(table), np.float64)
    pool.fill(not limits.keeps_spectrum)
    for run in runs:
        for t in range(run.start, run.start + run.slots):
            pool[run.subchannel, t] = run.is_distributed
    is_settled = False
    while not is_settled:
        n_bursts, depth, is_settled = _number_bursts(runs, len(forecasts), n_retries), 0, True
        bursts = table[:n_bursts]
        burst.fill(-1)
        power_db.fill(0)
        for b, each in enumerate(bursts):
            each.n_slots, each.is_distributed, energy[b] = 0, False, 0.0
        for run in runs:
            if run.slots == 0:
                continue
            b, each = run.burst, bursts[run.burst]
            each.row, each.mcs, each.retry = run.owner, run.mcs, run.retry - 1
            each.n_slots += run.slots
            if run.is_distributed:
                each.is_distributed, depth = True, 1
                energy[b] += run.slots * linear_power(run.power_db)
                continue
            for t in range(run.start, run.start + run.slots):
                burst[run.subchannel, t], power_db[run.subchannel, t] = b, run.power_db
        if depth:
            depth = deal(pool, energy, bursts, limits.power_per_station, burst, power_db)
        for b, each in enumerate(bursts):
            if each.mcs == NO_MCS:
                each.mcs = _dealt_mcs(burst, power_db, b, forecasts[each.row], rule, room[0])
            for run in runs[: len(runs) * (each.mcs == NO_MCS)]:
                run.slots *= run.burst != b
                is_settled = False
    return n_bursts, depth


@kernel
def _dealt_mcs(
    burst: Grid, power_db: Bytes, b: int, forecast: Record, rule: Record, footprint: Record
) -> int:
    total = 0
    for n in range(burst.shape[0]):
        footprint.slots[n] = 0
        for t in range(burst.shape[1]):
            if burst[n, t] == b:
                footprint.slots[n] += 1
                footprint.power_db[n], total = power_db[n, t], total + 1
    mcs = choose_mcs(forecast, rule, footprint)
    if mcs == NO_MCS or burst_bytes(mcs, total) <= BURST_OVERHEAD_BYTES:
        return NO_MCS
    return most_robust_for(mcs, total, BACKLOG_GROWTH * forecast.backlog_bytes)


@kernel
def _map_bits(burst: Grid, power_db: Bytes, bursts: Table, depth: int, cid: int, harq: bool) -> int:
    """Besides the header, were every burst for this CID."""
    for each in bursts:
        each.cid, each.tag = cid, harq
    return write_slot_map(scratch(0, np.uint8), burst, power_db, bursts, depth) - HEADER_BITS


@kernel
def _total_slots(runs: Table) -> int:
    total = 0
    for run in runs:
        total += run.slots
    return total


@kernel
def _number_bursts(runs: Table, n_stations: int, n_retries: int) -> int:
    """A station's retransmissions come first, since their data is older, then by MCS."""
    # The model's largest cells would not fit on the stack.
    index = np.zeros((n_stations, n_retries + 1 + N_MCS), np.int64)
    for run in runs:
        run.burst = run.retry - 1 if run.retry else n_retries + 1 + run.mcs
        index[run.owner, run.burst] += run.slots
    count = 0
    for k in range(n_stations):
        for kind in range(index.shape[1]):
            used = index[k, kind] > 0
            index[k, kind] = count
            count += used
    for run in runs:
        run.burst = index[run.owner, run.burst]
    return count
