"""Bursts into the slots of an AMC 2x3 zone."""

import numpy as np
from numpy.typing import NDArray

from .. import complex_simd as simd
from ..coding import chain
from ..coding.blocks import REPETITION
from ..jit import Complexes, Fields, Ints, Singles, kernel
from ..numerology import SLOT_DATA, SLOT_SYMBOLS, SUBCHANNEL_TONES
from ..scratch import scratch
from ..zone import Zone
from .subcarriers import PILOT_AMPLITUDE, amc_slot_positions

SLOT_PILOTS = 6
"""Pilot p of a slot lies on its tone 1 + 3 p, in its symbol p mod 3."""

_POSITIONS = amc_slot_positions()


def slot_arrays(zone: Zone) -> tuple[NDArray[np.int16], Singles, NDArray[np.int8]]:
    """The zone's `burst`, `power` and `mcs` as kernels take them."""
    plain = np.ascontiguousarray
    return plain(zone.burst, np.int16), plain(zone.power, np.float32), plain(zone.mcs, np.int8)


@kernel
def check_room(burst: NDArray[np.int16], power: Singles, tones: Ints, grid: Complexes) -> None:
    """That a zone, if it has any slots, fits the band and the symbols of `grid`."""
    fits = len(burst) * SUBCHANNEL_TONES == len(tones) and burst.shape[1] * SLOT_SYMBOLS <= len(
        grid
    )
    if burst.shape != power.shape or (burst.size and not fits):
        raise ValueError("a zone's slots and powers need one shape, that the grid has room for")


@kernel
def write_zone(
    burst: NDArray[np.int16], power: Singles, zone_mcs: NDArray[np.int8], data: bytes,
    lengths: Ints, code: Fields, tones: Ints, grid: Complexes,
) -> int:  # fmt: skip
    """Code the bursts, and put them with their pilots in `grid`, which starts with the zone.

    Returns the first burst whose payload is too long, or -1.
    """
    check_room(burst, power, tones, grid)
    chosen, mcs = scratch(len(zone_mcs), np.int64), scratch(len(zone_mcs), np.int64)
    for b in range(len(mcs)):
        chosen[b], mcs[b] = b, zone_mcs[b]
    rows, n_slots = scratch(burst.shape, np.int64), scratch(len(mcs), np.int64)
    n_rows = slot_rows(burst, power, zone_mcs, chosen, rows, n_slots)
    symbols = scratch(n_rows * SLOT_DATA, np.complex64)
    failed = chain.encode(data, lengths, mcs, n_slots, code, symbols)
    if failed < 0:
        _place(symbols, rows, power, tones, grid)
    return failed


@kernel
def slot_rows(
    burst: NDArray[np.int16], power: Singles, mcs: NDArray[np.int8], chosen: Ints, rows: Ints,
    counts: Ints,
) -> int:  # fmt: skip
    """Check the zone, and stack the slots of the `chosen` bursts in that order.

    Fills `rows`, shape (N, T), with each slot's row or -1, and `counts` with each burst's slots.
    Returns the number of rows.
    """
    n_bursts, next_row = len(mcs), scratch(len(mcs), np.int64)
    for index in range(n_bursts):
        counts[index], next_row[index] = 0, -1
        if not 0 <= mcs[index] < len(REPETITION):
            raise ValueError("a burst has an MCS that does not exist")
    for s in range(burst.shape[0]):
        for c in range(burst.shape[1]):
            if 0 <= burst[s, c] < n_bursts and 0 < power[s, c] < np.inf:
                counts[burst[s, c]] += 1
            elif burst[s, c] != -1:
                raise ValueError("each slot must be idle, or have a burst and a positive power")
    row = 0
    for i in range(len(chosen)):
        if not 0 <= chosen[i] < n_bursts or next_row[chosen[i]] >= 0:
            raise ValueError("wanted bursts must be in the zone, and named once")
        next_row[chosen[i]] = row
        row += counts[chosen[i]]
    for s in range(burst.shape[0]):
        for c in range(burst.shape[1]):
            rows[s, c] = next_row[burst[s, c]] if burst[s, c] >= 0 else -1
            if rows[s, c] >= 0:
                next_row[burst[s, c]] += 1
    return row


@kernel
def _place(symbols: Complexes, rows: Ints, power: Singles, tones: Ints, grid: Complexes) -> None:
    """Scale each slot's `symbols`, and put them with its pilots in the grid."""
    # As words, symbols move whole rather than as I and Q.
    flat, words = grid.reshape(-1).view(np.int64), symbols.view(np.int64)
    offsets = scratch(SLOT_DATA, np.uint64)
    for j in range(SLOT_DATA):
        offsets[j] = _POSITIONS[j, 0] * grid.shape[1] + _POSITIONS[j, 1]
    for s in range(rows.shape[0]):
        low = tones[SUBCHANNEL_TONES * s]
        for c in range(rows.shape[1]):
            row, amplitude, first = rows[s, c], np.sqrt(power[s, c]), SLOT_SYMBOLS * c
            if row < 0:
                continue
            corner = np.uint64(first * grid.shape[1] + low)
            for j in range(SLOT_DATA * row, SLOT_DATA * (row + 1), simd.LANES):
                simd.store(symbols, j, simd.times(simd.load(symbols, j), simd.real(amplitude)))
            for j in range(SLOT_DATA):
                flat[corner + offsets[j]] = words[np.uint64(SLOT_DATA * row + j)]
            for p in range(SLOT_PILOTS):
                grid[first + p % 3, low + 1 + 3 * p] = PILOT_AMPLITUDE * amplitude
