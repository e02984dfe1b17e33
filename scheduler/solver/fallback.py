"""The allocation of a frame that its policy missed: one kernel call, with no memory of the past.

It is one round of JEEP's gradient rule, with every minimum due now.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..block import Block, open_block
from ..interface import Floats, Ints
from .bit_loading import load_power
from .gradient import FIRST_PRICE, assign
from .history import HISTORY, History, admit, estimate_loads, set_terms
from .objective import STATION, TOLERANCE_BITS
from .rate_curve import Zone, gap_db_at, read_channel, trim_to_backlogs
from .rates import Owners
from .station_selection import urgent_bits_by_row

_GAP_DB = gap_db_at(1e-3)
_CREDIT_FRAMES = 0.25  # of a station's average, so that those served least come first in a crowd


@njit(cache=True, nogil=True, error_model="numpy")
def allocate_into(words: Floats, owner: Owners, power: NDArray[np.float32]) -> Ints:
    """Fill the grids (N, T) for a snapshot. Returns the ids of those whose minimum it misses."""
    block = open_block(words)
    usable_db, curve, zone = read_channel(block, _GAP_DB)
    size, bits_per_byte = len(usable_db), 8 / block.symbols_per_slot
    backlog_bits, rows, smooth = np.empty(size), np.empty(size, np.int64), np.zeros(size, np.bool_)
    for k in range(size):
        backlog_bits[k], rows[k] = block.backlog_bytes[k] * bits_per_byte, k
    urgent = urgent_bits_by_row(block.flow_table, size, block.frame_s, bits_per_byte)
    history = _admit_afresh(block, usable_db, curve, zone, backlog_bits, rows)
    stations = np.zeros(size, STATION)
    set_terms(stations, history, backlog_bits, urgent, zone.max_stations, 1.0)
    for k in range(size):
        average_bits = block.average_rate_bps[k] * block.frame_s / block.symbols_per_slot
        stations[k]["credit_bits"] += _CREDIT_FRAMES * average_bits if average_bits > 0 else 0.0

    owners, _ = assign(usable_db, curve, zone, stations, rows, urgent, smooth, FIRST_PRICE, 0.0)
    powers = load_power(owners, usable_db, curve, zone, stations, smooth)
    trim_to_backlogs(owners, powers, usable_db, curve, stations)
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            owner[n, t], power[n, t] = owners[n, t], min(powers[n, t], block.max_power)

    missed = 0
    for k in range(size):
        due_bits = stations[k]["min_bits"] if history[k]["admitted"] else history[k]["min_bits"]
        due_bits = min(due_bits, history[k]["min_bits"], backlog_bits[k])
        if stations[k]["bits"] < due_bits - TOLERANCE_BITS:
            rows[missed] = block.station_ids[k]
            missed += 1
    return rows[:missed]


@njit(cache=True, nogil=True, error_model="numpy")
def _admit_afresh(
    block: Block, usable_db: Floats, curve: Floats, zone: Zone, backlog_bits: Floats, order: Ints
) -> History:
    """A history in which the minima that fit are admitted. Sorts `order` (K,), cheapest first.

    If the maps cannot serve them all, they take turns by frame number, and a turn pays for the
    frames between.
    """
    size = len(order)
    history, min_bits = np.zeros(size, HISTORY), np.empty(size)
    for k in range(size):
        min_bits[k] = block.min_rate_bps[k] * block.frame_s / block.symbols_per_slot
    estimate_loads(history, usable_db, curve, zone, min_bits, np.zeros(size), 1.0)
    admit(history, order, backlog_bits, 1.0, 1.0)
    waiting = 0
    for k in range(size):
        history[k]["waited"] = waiting
        waiting += history[k]["admitted"] and backlog_bits[k] > 0
    frames_per_turn = max(waiting / max(zone.max_stations, 1), 1.0)
    for k in range(size):
        past = history[k]
        past["waited"] = (past["waited"] + block.frame * zone.max_stations) % max(waiting, 1)
        if past["admitted"] and past["min_bits"] < math.inf:
            past["surplus_bits"] = (1 - frames_per_turn) * past["min_bits"]
    return history
