"""An allocation as runs, and the changes that make it short enough for the map.

A run is the slots that one station has on one subchannel. They are made adjacent in time, which
costs nothing because the channel barely moves within a frame. A run whose slot count falls to 0
is dead.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...phy.scratch import scratch, zeroed_scratch
from ...scheduler.interface import Ints
from ..formats.slot_map import MAX_POWER_DB, MIN_POWER_DB, Bytes, Grid, linear_power
from ..records import Record, Table, kernel, record
from .mcs_choice import NO_MCS

RUN = record(
    subchannel=int,
    owner=int,
    slots=int,
    power_db=int,
    mcs=int,  # NO_MCS until it is chosen
    retry=int,  # 1 + the retransmission that it carries, or 0
    start=int,
    burst=int,
    is_forced=bool,
    is_distributed=bool,
    energy=float,  # the sum of the powers that the policy gave its slots
)


@kernel
def gather_runs(
    owner: Grid, power: NDArray[np.float32], mcs: Bytes, max_power: float, runs: Table
) -> int:
    """Run-length code an allocation into `runs`, and return how many there are.

    Its arrays have shape (N, T), but `mcs` may be empty. A run takes its slots' mean power, to the
    nearest dB.
    """
    top_db = min(MAX_POWER_DB, math.floor(10 * math.log10(min(max_power, 1e6)) + 1e-6))
    count = 0
    for n in range(owner.shape[0]):
        first = count
        for t in range(owner.shape[1]):
            if owner[n, t] < 0 or power[n, t] <= 0:
                continue
            r, named = first, mcs[n, t] if len(mcs) else NO_MCS
            while r < count and (runs[r].owner != owner[n, t] or runs[r].mcs != named):
                r += 1
            run = runs[r]
            if r == count:
                run.subchannel, run.owner, run.mcs, run.is_forced = (
                    n,
                    owner[n, t],
                    named,
                    named >= 0,
                )
                run.slots, run.retry, run.energy = 0, 0, 0.0
                count += 1
            run.slots += 1
            run.energy += power[n, t]
    for run in runs[:count]:
        level_db = round(10 * math.log10(run.energy / run.slots))
        run.power_db = min(max(level_db, MIN_POWER_DB), top_db)
    return count


@kernel
def count_by_owner(runs: Table, slots: Ints) -> None:
    """slots: gets each station's; shape (K,)."""
    slots.fill(0)
    for run in runs:
        slots[run.owner] += run.slots


@kernel
def limit_stations(runs: Table, forecasts: Table, limit: int) -> None:
    """Drop the best-served stations, so that those left out change from frame to frame."""
    slots, served = scratch(len(forecasts), np.int64), 0
    count_by_owner(runs, slots)
    for count in slots:
        served += count > 0
    for _ in range(served - limit):
        best_served, most_bps = -1, 0.0
        for k in range(len(slots)):
            if slots[k] and (best_served < 0 or forecasts[k].average_rate_bps > most_bps):
                best_served, most_bps = k, forecasts[k].average_rate_bps
        slots[best_served] = 0
    for run in runs:
        if slots[run.owner] == 0:
            run.slots = 0


@kernel
def consolidate(runs: Table, count: int, forecasts: Table, n_columns: int) -> tuple[int, int]:
    """Keep each station's slot count but use fewer runs; return the row count and slots moved.

    Greedy: the longest runs grow first, then stations still owed slots take the best of the rest.
    Every step fills a subchannel or satisfies a station, so about N + K runs remain.
    """
    n_stations, n_subchannels = len(forecasts), forecasts[0].n_subchannels
    owed, template = scratch(n_stations, np.int64), zeroed_scratch(n_stations, np.int64)
    count_by_owner(runs[:count], owed)
    free = scratch(n_subchannels, np.int64)
    free.fill(n_columns)
    for run in runs[:count]:
        run.start, run.slots = run.slots, 0  # its start is not yet in use
    moved = 0
    for length in range(n_columns, 0, -1):
        for r in range(count):
            run = runs[r]
            if run.start == length:
                run.slots = min(owed[run.owner], free[run.subchannel])
                owed[run.owner] -= run.slots
                free[run.subchannel] -= run.slots
                moved += max(0, run.slots - length)
                template[run.owner] = r
    for k in range(n_stations):
        while owed[k]:
            best, usable_db = -1, forecasts[k].usable_db
            for n in range(n_subchannels):
                if free[n] and (best < 0 or usable_db[n] > usable_db[best]):
                    best = n
            taken = min(owed[k], free[best])
            count = _append(runs, count, template[k], best, taken)
            owed[k] -= taken
            free[best] -= taken
            moved += taken
    return count, moved


@kernel
def place_retransmission(
    runs: Table, count: int, forecasts: Table, n_columns: int, index: int, retry: Ints,
    rule: Record,
) -> int:  # fmt: skip
    """Give a HARQ retransmission its exact size: from its station's slots, then from idle ones,
    and then from the other stations', so that it is not put off until it is of no use.

    retry: the station's row, the MCS and the slot count. Returns the row count, or -1 with nothing
    changed if the station has no slot in this frame or the zone has too few.
    """
    k, mcs, missing = retry[0], retry[1], retry[2]
    usable_db, used = forecasts[k].usable_db, zeroed_scratch(forecasts[k].n_subchannels, np.int64)
    own, others, idle = 0, 0, len(used) * n_columns
    for run in runs[:count]:
        idle -= run.slots
        used[run.subchannel] += run.slots
        if not run.retry:
            own += run.slots * (run.owner == k)
            others += run.slots * (run.owner != k)
    if own == 0 or own + idle + others < missing:
        return -1
    while own + idle < missing:
        best = -1
        for r in range(count):
            is_theirs = runs[r].owner != k and runs[r].slots > 0 and not runs[r].retry
            if is_theirs and (
                best < 0 or usable_db[runs[r].subchannel] > usable_db[runs[best].subchannel]
            ):
                best = r
        taken = min(missing - own - idle, runs[best].slots)
        runs[best].slots -= taken
        used[runs[best].subchannel] -= taken
        idle += taken
    best = -1
    while missing and own:
        # The slots that suit the MCS best, which leaves the others to the rates that suit them.
        best, least_db = -1, np.inf
        for r in range(count):
            run = runs[r]
            if run.owner == k and run.slots and not run.retry:
                mismatch_db = abs(usable_db[run.subchannel] + run.power_db - rule.threshold_db[mcs])
                if best < 0 or mismatch_db < least_db:
                    best, least_db = r, mismatch_db
        taken = min(missing, runs[best].slots)
        runs[best].slots -= taken
        count = _append(runs, count, best, runs[best].subchannel, taken)
        carved = runs[count - 1]
        carved.mcs, carved.is_forced, carved.retry = mcs, True, index + 1
        missing -= taken
        own -= taken
    for n in range(len(used)):
        taken = min(missing, n_columns - used[n])
        if taken:
            count = _append(runs, count, count - 1, n, taken)
            missing -= taken
    return count


@kernel
def _append(runs: Table, count: int, like: int, subchannel: int, n_slots: int) -> int:
    runs[count] = runs[like]
    runs[count].subchannel, runs[count].slots = subchannel, n_slots
    return count + 1


@kernel
def place(runs: Table, n_subchannels: int) -> None:
    next_column = zeroed_scratch(n_subchannels, np.int64)
    for run in runs:
        run.start = next_column[run.subchannel]
        next_column[run.subchannel] += run.slots


@kernel
def level_power(runs: Table, n_stations: int) -> None:
    """Give all of a station's runs their mean power, which the map can then give just once."""
    energy, slots = zeroed_scratch(n_stations, np.float64), scratch(n_stations, np.int64)
    count_by_owner(runs, slots)
    for run in runs:
        energy[run.owner] += run.slots * linear_power(run.power_db)
    for run in runs:
        if run.slots:
            run.power_db = round(10 * math.log10(energy[run.owner] / slots[run.owner]))


@kernel
def fit_power(
    runs: Table, forecasts: Table, n_columns: int, per_station: bool, is_level: bool
) -> None:
    """Rounding and regrouping can overdraw a column: take dBs from the runs with the best SINR.

    is_level: a station's runs all come down together.
    """
    n_stations, n_subchannels = len(forecasts), forecasts[0].n_subchannels
    spent = np.zeros((n_stations if per_station else 1, n_columns))
    for run in runs:
        level = linear_power(run.power_db)
        for t in range(run.start, run.start + run.slots):
            spent[run.owner if per_station else 0, t] += level
    for sender in range(len(spent)):
        for column in range(n_columns):
            while spent[sender, column] > n_subchannels + 1e-3:
                best, most_db = -1, -np.inf
                for r, run in enumerate(runs):
                    inside = run.start <= column < run.start + run.slots
                    is_ours = not per_station or run.owner == sender
                    if inside and is_ours and run.power_db > MIN_POWER_DB:
                        # Power counts twice, as a quiet run has little to give.
                        sinr_db = forecasts[run.owner].usable_db[run.subchannel] + 2 * run.power_db
                        if best < 0 or sinr_db > most_db:
                            best, most_db = r, sinr_db
                for r, run in enumerate(runs):
                    if r == best or (is_level and run.owner == runs[best].owner):
                        saved = linear_power(run.power_db) * (1 - 10.0**-0.1)
                        run.power_db -= 1
                        for t in range(run.start, run.start + run.slots):
                            spent[sender, t] -= saved
