"""From a network's output to an allocation, at equal power.

Both kinds of action address stations by their rows in the observation. Each gives an allocation in
the form that the MAC takes, with `owner` and `power` of shape (N, T).
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..block import open_block, words_of
from ..interface import Allocation, Floats, Ints, Snapshot
from ..solver.answering import write_grids
from ..solver.rates import shannon_gap

_WEIGHT_DECADES = 1.0
_GAP = shannon_gap(1e-3)
_TIE_BITS_PER_DB = 1e-4  # between equal MCSs, the greater SINR wins

_Grids = tuple[NDArray[np.int16], NDArray[np.float32]]


def decode_weights(snapshot: Snapshot, action: NDArray[np.float32]) -> Allocation:
    """Weighted max-rate: each slot goes to argmax over k of 10^action[k] * rate[k, n].

    action: shape (stations,), clipped to -1 to 1. No station gets slots past its backlog, and at
    most `max_bursts` are served.
    """
    return Allocation(*_by_weight(action, words_of(snapshot)))


def decode_owners(snapshot: Snapshot, action: Ints) -> Allocation:
    """action: each subchannel's station, shape (N,). One that is not there leaves it idle."""
    return Allocation(*_by_owner(action, words_of(snapshot)))


@njit(cache=True, nogil=True)
def answer_weights(action: NDArray[np.float32], words: Floats, answer: Floats) -> None:
    """As `decode_weights`, from a snapshot's block to an answer's."""
    owner, power = _by_weight(action, words)
    write_grids(owner, power, answer)


@njit(cache=True, nogil=True)
def answer_owners(action: Ints, words: Floats, answer: Floats) -> None:
    owner, power = _by_owner(action, words)
    write_grids(owner, power, answer)


@njit(cache=True, nogil=True)
def _by_weight(action: NDArray[np.float32], words: Floats) -> _Grids:
    block = open_block(words)
    ids, backlog_bytes, n_columns = block.station_ids, block.backlog_bytes, block.n_columns
    sinr_db, slot_power = block.sinr_db, min(block.max_power, 1.0)
    table_bits, threshold_db = block.rate_table[0], block.rate_table[1]
    n_stations, n_subchannels = sinr_db.shape
    bits, merit = np.zeros(sinr_db.shape), np.zeros(sinr_db.shape)
    best = np.zeros(n_subchannels)
    for k in range(n_stations):
        if math.isnan(action[ids[k]]):
            raise ValueError("the action holds NaN")
        weight = 10.0 ** (_WEIGHT_DECADES * min(max(action[ids[k]], -1.0), 1.0))
        for n in range(n_subchannels if backlog_bytes[k] > 0 else 0):
            usable_db = min(sinr_db[k, n] - block.margin_db[k, n], 100.0)
            bits[k, n] = _bits_per_symbol(usable_db, table_bits, threshold_db)
            if bits[k, n] > 0:
                merit[k, n] = weight * (bits[k, n] + _TIE_BITS_PER_DB * max(usable_db, 0.0))
                best[n] = max(best[n], merit[k, n])
    owner = np.full((n_subchannels, n_columns), -1, np.int16)
    power = np.zeros(owner.shape, np.float32)
    left_bits, is_served, n_served = 8 * backlog_bytes, np.zeros(n_stations, np.bool_), 0
    # The best subchannel first, so that a short queue is emptied where that takes fewest slots.
    for _ in range(n_subchannels):
        n, t = int(best.argmax()), 0
        best[n] = -1
        while t < n_columns:
            winner, most = -1, 0.0
            for k in range(n_stations):
                has_room = is_served[k] or n_served < block.max_bursts
                if merit[k, n] > most and left_bits[k] > 0 and has_room:
                    winner, most = k, merit[k, n]
            if winner < 0:
                break
            n_served += not is_served[winner]
            is_served[winner] = True
            while t < n_columns and left_bits[winner] > 0:
                owner[n, t], power[n, t] = winner, slot_power
                left_bits[winner] -= bits[winner, n] * block.symbols_per_slot
                t += 1
    return owner, power


@njit(cache=True, nogil=True, inline="always")
def _bits_per_symbol(sinr_db: float, table_bits: Floats, threshold_db: Floats) -> float:
    if not len(table_bits):
        return math.log2(1 + 10 ** (sinr_db / 10) / _GAP)
    bits = 0.0
    for m in range(len(table_bits)):
        bits = max(bits, table_bits[m] if sinr_db >= threshold_db[m] else 0.0)
    return bits


@njit(cache=True, nogil=True)
def _by_owner(action: Ints, words: Floats) -> _Grids:
    block = open_block(words)
    ids, n_columns, slot_power = block.station_ids, block.n_columns, min(block.max_power, 1.0)
    owner = np.full((len(action), n_columns), -1, np.int16)
    power = np.zeros(owner.shape, np.float32)
    for n in range(len(action)):
        for k in range(len(ids)):
            if ids[k] == action[n]:
                owner[n], power[n] = k, slot_power
    return owner, power
