"""A snapshot in the solver's units."""

import math

import numpy as np
from numba import njit

from ..block import Block, header_word
from ..interface import UPLINK_WORD, Allocation, Floats, Ints, Snapshot
from .objective import MIN_CREDIT_BITS, STATION, Stations
from .rates import (
    MAX_DB,
    MIN_DB,
    NEPERS_PER_DB,
    POWER_GRID,
    Owners,
    slot_candidates,
    useful_steps,
)

Converted = tuple[Floats, Floats, Stations, Ints, float, Floats, Floats, Floats]
"""A `Problem`'s fields, in the order in which it declares them."""


class Problem:
    """One direction of one frame, for the stations in `rows` of the snapshot.

    `gain` (K, N) and `steps` are as in `rates`; `stations` (K,) is as in `objective`.
    converted: what a `StationSelector` has made of the snapshot.
    """

    gain: Floats
    steps: Floats
    stations: Stations
    rows: Ints
    peak_power: float
    requested_bits: Floats
    """The minima before any was waived, shape (K,). So are the next two."""
    urgent_bits: Floats
    """What would empty the short real-time queues now, beyond each minimum."""
    backlog_bits: Floats

    def __init__(self, snapshot: Snapshot, converted: Converted) -> None:
        self.snapshot, (_, self.n_subchannels, self.n_columns) = snapshot, snapshot._shape
        self.n_slots = self.n_subchannels * self.n_columns
        self.uplink = header_word(snapshot, UPLINK_WORD) != 0
        (
            self.gain, self.steps, self.stations, self.rows, self.peak_power, self.requested_bits,
            self.urgent_bits, self.backlog_bits,
        ) = converted  # fmt: skip
        self.has_rate_table = self.steps.size > 0

    @property
    def equal_level(self) -> float:
        """A slot's power when the band is shared equally. Uplink stations have a budget each."""
        return min(float(len(self.rows)) if self.uplink else 1.0, self.peak_power)

    def allocation(self, owner: Owners, power: Floats) -> Allocation:
        """Map `owner` (N, T) from the problem's stations back to the snapshot's rows."""
        return Allocation(in_rows(owner, self.rows), power)

    def idle(self) -> Allocation:
        shape = self.n_subchannels, self.n_columns
        return Allocation(np.full(shape, -1), np.zeros(shape))


@njit(cache=True, nogil=True)
def convert(block: Block, gap: float) -> tuple[Floats, Floats, Stations, float]:
    """Every station's gain (K, N), the steps, the stations (K,), and the highest allowed power.

    gap: the Shannon gap, for a snapshot with no rate table.
    """
    sinr_db, steps, gap_db = block.sinr_db, np.empty((2, 0)), 10 * math.log10(gap)
    peak_power = limit = min(block.max_power, float(sinr_db.shape[1]))
    if block.rate_table.shape[1]:
        steps, gap_db = useful_steps(block.rate_table), 0.0
        for m in range(steps.shape[1]):
            steps[1, m] = math.exp(steps[1, m] * NEPERS_PER_DB)
        for grid_power in POWER_GRID:
            if grid_power <= limit * (1 + 1e-9):
                peak_power = min(grid_power, limit)
    gain, stations = np.empty(sinr_db.shape), np.zeros(len(sinr_db), STATION)
    bits_per_bps = block.frame_s / block.symbols_per_slot
    for k in range(len(sinr_db)):
        for n in range(sinr_db.shape[1]):
            db = sinr_db[k, n] - block.margin_db[k, n] - gap_db
            gain[k, n] = math.exp(min(db, MAX_DB) * NEPERS_PER_DB) if db >= MIN_DB else 0.0
        station = stations[k]
        station["max_bits"] = block.backlog_bytes[k] * (8 / block.symbols_per_slot)
        station["min_bits"] = min(block.min_rate_bps[k] * bits_per_bps, station["max_bits"])
        station["credit_bits"] = MIN_CREDIT_BITS
    return gain, steps, stations, peak_power


@njit(cache=True, nogil=True)
def keep(
    rows: Ints, gain: Floats, steps: Floats, stations: Stations, peak_power: float, urgent: Floats
) -> Converted:
    """Only the stations in `rows`, in that order."""
    size = len(rows)
    kept_gain, kept = np.empty((size, gain.shape[1])), np.zeros(size, STATION)
    requested_bits, urgent_bits, backlog_bits = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        k = rows[i]
        for n in range(gain.shape[1]):
            kept_gain[i, n] = gain[k, n]
        kept[i], urgent_bits[i] = stations[k], urgent[k]
        requested_bits[i], backlog_bits[i] = stations[k]["min_bits"], stations[k]["max_bits"]
    return kept_gain, steps, kept, rows, peak_power, requested_bits, urgent_bits, backlog_bits


@njit(cache=True, nogil=True)
def candidates_at(
    gain: Floats, steps: Floats, stations: Stations, level: float, peak_power: float
) -> tuple[Floats, Floats]:
    """The bits and power of a slot, each (K, N), with every station sending at `level`.

    peak_power: what a slot that would miss the lowest MCS may be raised to.
    """
    for k in range(len(stations)):
        stations[k]["level"] = level
    return slot_candidates(gain, steps, stations, peak_power, True)


@njit(cache=True, nogil=True)
def in_rows(owner: Owners, rows: Ints) -> Ints:
    named = np.empty(owner.shape, np.int64)
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            named[n, t] = rows[owner[n, t]] if owner[n, t] >= 0 else -1
    return named
