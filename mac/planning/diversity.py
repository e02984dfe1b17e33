"""Frequency diversity: stations whose CSI is too old pool their slots, and each is dealt its
share from all over the band. Every station keeps its count of slots."""

import math

import numpy as np

from ...phy.scratch import scratch, zeroed_scratch
from ...scheduler.interface import Floats
from ..formats.distributed import deal_slots, hop_order
from ..formats.slot_map import MIN_POWER_DB, Bytes, Flags, Grid, linear_power
from ..records import Table, kernel
from .slot_runs import count_by_owner

_TOLERANCE_DB = 1.0
_NEARLY_EQUAL_DB = 0.5


@kernel
def mark_distributed(runs: Table, forecasts: Table, n_columns: int, keeps_spectrum: bool) -> None:
    """Flag the runs that join the pool. A station stays out if the pool is worse for it than what
    the policy gave it, as when that avoided an interferer.

    keeps_spectrum: idle slots stay out too, and so do stations whose MCS the policy named.
    """
    n_stations, n_subchannels = len(forecasts), forecasts[0].n_subchannels
    joins, own_db = zeroed_scratch(n_stations, np.bool_), zeroed_scratch(n_stations, np.float64)
    own_slots, pool = scratch(n_stations, np.int64), scratch(n_subchannels, np.int64)
    count_by_owner(runs, own_slots)
    for run in runs:
        joins[run.owner] = forecasts[run.owner].wants_diversity
    for run in runs:
        k = run.owner
        own_db[k] += run.slots * forecasts[k].sinr_db[run.subchannel] / max(own_slots[k], 1)
        joins[k] &= own_slots[k] > 0 and not (keeps_spectrum and run.is_forced and not run.retry)
    is_settled = False
    while not is_settled:
        pool.fill(0 if keeps_spectrum else n_columns)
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
    pool: Flags, energy: Floats, bursts: Table, per_station: bool, burst: Grid, power_db: Bytes
) -> int:
    """Deal the pool out, at powers that no column overdraws. Returns the depth of the hops.

    bursts: of `BURST`, in the order of their stations.
    energy: the sum of the powers of each distributed burst's slots; shape (B,).
    Short hops give the most diversity. Long ones let a sender concentrate its power on few
    subchannels, and give an uplink's channel estimate enough pilots.
    """
    n_subchannels, n_columns = pool.shape
    sender_energy = zeroed_scratch(bursts[-1].row + 1, np.float64)
    total_energy, most_energy, n_slots = 0.0, 0.0, 0
    for b, each in enumerate(bursts):
        sender_energy[each.row] += energy[b]
        most_energy = max(most_energy, sender_energy[each.row])
        total_energy += energy[b]
        n_slots += each.n_slots * each.is_distributed
    mean_db = 10 * math.log10(total_energy / n_slots)
    is_even = not per_station and mean_db < _NEARLY_EQUAL_DB
    for b, each in enumerate(bursts):
        if each.is_distributed:
            each.level_db = round(mean_db if is_even else 10 * math.log10(energy[b] / each.n_slots))
    depth = 1 if is_even else n_columns
    if per_station and most_energy <= n_columns // 2 * n_subchannels:
        depth = (n_columns + 1) // 2
    order = scratch((pool.size, 2), np.int64)
    order = order[: hop_order(pool, depth, order)]
    while True:
        deal_slots(order, bursts, burst, power_db)
        loudest = _loudest_overdrawing(burst, power_db, bursts, per_station)
        if loudest < 0:
            return depth
        bursts[loudest].level_db -= 1


@kernel
def _loudest_overdrawing(burst: Grid, power_db: Bytes, bursts: Table, per_station: bool) -> int:
    """A distributed burst to turn down, or -1."""
    n_subchannels, n_columns = burst.shape
    spent = scratch(bursts[-1].row + 1, np.float64)
    for t in range(n_columns):
        spent.fill(0.0)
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
