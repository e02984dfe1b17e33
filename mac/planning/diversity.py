"""Frequency diversity: stations whose CSI is too old pool their slots, and each is dealt its
share from all over the band. Every station keeps its count of slots."""

import math

import numpy as np

from ...scheduler.interface import Floats, Ints
from ..formats.distributed import deal_slots, hop_order
from ..formats.slot_map import MIN_POWER_DB, Bytes, Flags, Grid, linear_power
from .records import Table, kernel
from .slot_runs import slots_by_owner

_TOLERANCE_DB = 1.0
_NEARLY_EQUAL_DB = 0.5


@kernel
def mark_distributed(runs: Table, forecasts: Table, n_columns: int, keeps_spectrum: bool) -> None:
    """Flag the runs that join the pool. A station stays out if the pool is worse for it than what
    the policy gave it, as when that avoided an interferer.

    keeps_spectrum: idle slots stay out too, and so do stations whose MCS the policy named.
    """
    n_stations, n_subchannels = len(forecasts), forecasts[0].n_subchannels
    joins, own_db = np.zeros(n_stations, np.bool_), np.zeros(n_stations)
    own_slots = slots_by_owner(runs, n_stations)
    for run in runs:
        joins[run.owner] = forecasts[run.owner].wants_diversity
    for run in runs:
        k = run.owner
        own_db[k] += run.slots * forecasts[k].sinr_db[run.subchannel] / max(own_slots[k], 1)
        joins[k] &= own_slots[k] > 0 and not (keeps_spectrum and run.is_forced and not run.retry)
    is_settled = False
    while not is_settled:
        pool = np.full(n_subchannels, 0 if keeps_spectrum else n_columns, np.int64)
        for run in runs:
            run.is_distributed = joins[run.owner]
            pool[run.subchannel] += run.slots * (int(run.is_distributed) - (not keeps_spectrum))
        is_settled = True
        for k in range(n_stations):
            lost_db = 0.0
            for n in range(n_subchannels * (joins[k] and own_slots[k] > 0)):
                lost_db += pool[n] * (own_db[k] - forecasts[k].sinr_db[n] - _TOLERANCE_DB)
            if lost_db > 0:
                joins[k] = is_settled = False


@kernel
def deal(
    pool: Flags, n_slots: Ints, energy: Floats, bursts: Table, per_station: bool,
    burst: Grid, power_db: Bytes,
) -> int:  # fmt: skip
    """Deal the pool out, at powers that no column overdraws. Returns the depth of the hops.

    bursts: of `BURST`, in the order of their stations.
    n_slots, energy: each distributed burst's slots and the sum of their powers; shape (B,).
    Short hops give the most diversity. Long ones let a sender concentrate its power on few
    subchannels, and give an uplink's channel estimate enough pilots.
    """
    n_subchannels, n_columns = pool.shape
    level_db, sender_energy = np.zeros(len(bursts), np.int64), np.zeros(bursts[-1].row + 1)
    mean_db = 10 * math.log10(energy.sum() / n_slots.sum())
    is_even = not per_station and mean_db < _NEARLY_EQUAL_DB
    for b in range(len(bursts)):
        if n_slots[b]:
            level_db[b] = round(mean_db if is_even else 10 * math.log10(energy[b] / n_slots[b]))
            sender_energy[bursts[b].row] += energy[b]
    depth = 1 if is_even else n_columns
    if per_station and sender_energy.max() <= n_columns // 2 * n_subchannels:
        depth = (n_columns + 1) // 2
    order = hop_order(pool, depth)
    while True:
        deal_slots(order, n_slots, level_db, burst, power_db)
        loudest = _loudest_overdrawing(burst, power_db, bursts, per_station)
        if loudest < 0:
            return depth
        level_db[loudest] -= 1


@kernel
def _loudest_overdrawing(burst: Grid, power_db: Bytes, bursts: Table, per_station: bool) -> int:
    """A distributed burst to turn down, or -1."""
    n_subchannels, n_columns = burst.shape
    spent = np.empty(bursts[-1].row + 1)
    for t in range(n_columns):
        spent[:] = 0.0
        for n in range(n_subchannels):
            if burst[n, t] >= 0:
                spent[bursts[burst[n, t]].row * per_station] += linear_power(power_db[n, t])
        loudest, most_db = -1, MIN_POWER_DB
        for n in range(n_subchannels):
            b = burst[n, t]
            if b < 0 or not bursts[b].is_distributed:
                continue
            is_over = spent[bursts[b].row * per_station] > n_subchannels + 1e-3
            if is_over and power_db[n, t] > most_db:
                loudest, most_db = b, power_db[n, t]
        if loudest >= 0:
            return loudest
    return -1
