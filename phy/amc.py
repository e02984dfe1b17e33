"""Bursts into the slots of an AMC 2x3 zone."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .coding.bursts import encode_bursts
from .kernel import Complexes, Floats, Indices, kernel, scaled
from .mcs import Fec
from .numerology import SLOT_DATA, SLOT_SYMBOLS, SUBCHANNEL_TONES
from .subcarriers import PILOT_AMPLITUDE, amc_slot_positions, amc_tones
from .zone import Zone

SLOT_PILOTS = 6
"""Pilot p of a slot lies on its tone 1 + 3 p, in its symbol p mod 3."""


def checked(zone: Zone, grid: Complexes) -> Zone:
    """The zone in the types that kernels take, if it fits the symbols of `grid`."""
    burst, power = np.array(zone.burst, np.int16, order="C"), np.array(zone.power, "f4", order="C")
    n_subchannels = len(amc_tones(grid.shape[1])) // SUBCHANNEL_TONES
    n_columns = len(grid) // SLOT_SYMBOLS
    if burst.shape != power.shape or len(burst) != n_subchannels or burst.shape[1] > n_columns:
        raise ValueError(
            f"a zone has shapes {burst.shape} and {power.shape}, "
            f"but there is room for ({n_subchannels}, {n_columns})"
        )
    if not _slots_are_valid(burst, power, len(zone.mcs)):
        raise ValueError(f"each slot must be idle, or in one of {len(zone.mcs)} bursts with power")
    return Zone(burst, power, zone.mcs)


def slot_rows(zone: Zone, bursts: Sequence[int], n_slots: Sequence[int]) -> Indices:
    """Each slot's row when the slots of `bursts` are stacked in that order, or -1; shape (N, T)."""
    first_rows, row = np.full(len(zone.mcs), -1), 0
    for index, count in zip(bursts, n_slots, strict=True):
        first_rows[index] = row
        row += count
    return _number_slots(zone.burst, first_rows)


def write_zone(grid: Complexes, zone: Zone, payloads: Sequence[bytes], fec: Fec) -> None:
    """Code the bursts, and put them with their pilots in `grid`, which starts with the zone."""
    zone = checked(zone, grid)
    n_slots = zone.slot_counts()
    symbols = encode_bursts(payloads, zone.mcs, n_slots, fec)
    rows = slot_rows(zone, range(len(n_slots)), n_slots)
    _place(symbols, rows, zone.power, amc_tones(grid.shape[1]), amc_slot_positions(), grid)


@kernel
def _slots_are_valid(burst: NDArray[np.int16], power: Floats, n_bursts: int) -> bool:
    for s in range(burst.shape[0]):
        for c in range(burst.shape[1]):
            if burst[s, c] != -1 and not (0 <= burst[s, c] < n_bursts and 0 < power[s, c] < np.inf):
                return False
    return True


@kernel
def _number_slots(burst: NDArray[np.int16], next_row: Indices) -> Indices:
    rows = np.empty(burst.shape, np.int64)
    for s in range(burst.shape[0]):
        for c in range(burst.shape[1]):
            index = burst[s, c]
            rows[s, c] = next_row[index] if index >= 0 else -1
            if rows[s, c] >= 0:
                next_row[index] += 1
    return rows


@kernel
def _place(
    symbols: Complexes,
    rows: Indices,
    power: Floats,
    tones: Indices,
    positions: Indices,
    grid: Complexes,
) -> None:
    for s in range(rows.shape[0]):
        low = tones[SUBCHANNEL_TONES * s]
        for c in range(rows.shape[1]):
            row, amplitude, first = rows[s, c], np.sqrt(power[s, c]), SLOT_SYMBOLS * c
            if row < 0:
                continue
            for j in range(SLOT_DATA):
                value = scaled(symbols[row, j], amplitude)
                grid[first + positions[j, 0], low + positions[j, 1]] = value
            for p in range(SLOT_PILOTS):
                grid[first + p % 3, low + 1 + 3 * p] = PILOT_AMPLITUDE * amplitude
