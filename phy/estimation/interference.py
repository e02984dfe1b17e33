"""Noise and interference among synchronous neighbours, measured where their data falls.

Alone, a receiver takes the noise from the subcarriers that a comb leaves empty. Those now hold the
neighbours' combs, which say nothing of their data. So two things are measured apart: the floor
under our own comb, and the interference in the data zone. Both come from finite differences of
pilots, which cancel a smooth channel and leave what is white.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..jit import Complexes, Floats, Ints, Singles, kernel, phasor, power_of, scaled
from ..numerology import SLOT_SYMBOLS, SOUNDING_SYMBOL, SUBCHANNEL_TONES, TRIPLET_TONES
from ..ofdm.amc import SLOT_PILOTS, check_room, slot_arrays
from ..ofdm.ranging import RANGING_TONES
from ..ofdm.subcarriers import PILOT_AMPLITUDE, PREAMBLE_SPACING, amc_tones
from ..zone import Zone
from .noise import NoiseTracker, subchannel_noise, update_noise

# Going by the last frame alone, all cells would rush to the same quiet subchannels and back.
_NEWEST_WEIGHT = 0.25
_NOW_KEPT = 0.3  # of earlier frames' samples: neighbours fade, and thermal noise does not
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 924**0.5
_INDEPENDENT_SHARE = 1 / 3  # of its outputs, which overlap
_PILOT_POWER = PILOT_AMPLITUDE**2


@cache
def _beside_ranging(fft_size: int) -> Ints:
    """The used subcarriers, with those of ranging replaced by as many from either side."""
    beside = amc_tones(fft_size).copy()
    first, half = (len(beside) - RANGING_TONES) // 2, RANGING_TONES // 2
    beside[first : first + half] -= half + SUBCHANNEL_TONES
    beside[first + half : first + RANGING_TONES] += half + SUBCHANNEL_TONES
    return beside


def _quiet_powers(grid: Complexes) -> Singles:
    """In an uplink's second ranging symbol, on the outer subcarriers, which no cell uses."""
    return np.asarray(np.abs(grid[SOUNDING_SYMBOL - 1, _beside_ranging(grid.shape[1])]) ** 2)


def measure_beside_ranging(floor: NoiseTracker, grid: Complexes) -> None:
    """Update `floor` from an uplink's grid."""
    energy = _quiet_powers(grid).reshape(-1, TRIPLET_TONES).sum(axis=1)
    measurement = np.array([energy, np.full(len(energy), TRIPLET_TONES)], np.float64)
    update_noise(floor.totals, floor.power, measurement)


def thermal_floor(grid: Complexes) -> float:
    """An uplink's noise per subcarrier. A median leaves out interferers that cover little of it."""
    powers = _quiet_powers(grid)
    return float(np.partition(powers, len(powers) // 2)[len(powers) // 2]) / math.log(2)


class InterferenceMeter:
    """Noise plus interference on the data subcarriers of an AMC zone."""

    def __init__(self, fft_size: int) -> None:
        self.now = NoiseTracker(fft_size)
        """Follows a neighbour's bursts at once, to scale LLRs by."""
        self._tones = amc_tones(fft_size)
        self._means = np.zeros((2, len(self._tones) // SUBCHANNEL_TONES))  # power, weight

    def add(self, grid: Complexes, zone: Zone, senders: Ints, floor: Floats) -> None:
        """grid: starts with the zone. senders: an id for each burst. floor: per triplet."""
        burst, power, _ = slot_arrays(zone)
        measurement = _zone_residual(grid, burst, power, senders, self._tones, floor, self._means)
        self.now.totals *= _NOW_KEPT
        update_noise(self.now.totals, self.now.power, measurement)

    def mean(self, floor: Floats) -> Floats:
        """Over the last few frames, per triplet, for SINR. Before any, it is `floor`."""
        return _per_triplet(self._means, floor)


@kernel
def _per_triplet(means: Floats, floor: Floats) -> Floats:
    out = floor.copy()
    for triplet in range(len(out)):
        s = triplet // SLOT_PILOTS
        if means[0, s] > 0:
            out[triplet] = means[0, s]
    return out


@kernel
def comb_residual(symbol: Complexes, pilot_tones: Ints, triplets: Ints, n_triplets: int) -> Floats:
    """What lies under our own preamble, as `update_noise` takes it: a high-pass filter's output.

    triplets: that of each pilot.
    """
    product = 0j
    for i in range(1, len(pilot_tones)):
        product += symbol[pilot_tones[i]] * symbol[pilot_tones[i - 1]].conjugate()
    # The mean delay would leak through.
    step_rad, n_taps = -np.arctan2(product.imag, product.real), len(_SIXTH_DIFFERENCE)
    taps = np.empty(n_taps, np.complex64)
    for j in range(n_taps):
        taps[j] = scaled(phasor(j * step_rad), _SIXTH_DIFFERENCE[j])
    out = np.zeros((2, n_triplets))
    for i in range(len(pilot_tones) - n_taps + 1):
        if pilot_tones[i + n_taps - 1] - pilot_tones[i] != PREAMBLE_SPACING * (n_taps - 1):
            continue  # across the missing pilot at DC
        total = np.complex64(0)
        for j in range(n_taps):
            total += symbol[pilot_tones[i + j]] * taps[j]
        triplet = triplets[i + n_taps // 2]
        out[0, triplet] += _INDEPENDENT_SHARE * power_of(total)
        out[1, triplet] += _INDEPENDENT_SHARE
    return out


@kernel
def _zone_residual(
    grid: Complexes, burst: NDArray[np.int16], power: Singles, senders: Ints, tones: Ints,
    floor: Floats, means: Floats,
) -> Floats:  # fmt: skip
    """A measurement as `update_noise` takes it, which is also averaged into `means`.

    An idle slot gives the power of its data subcarriers. A sender's slots in a row give the second
    difference of their pilots in time, or the first if they are only two.
    """
    check_room(burst, power, tones, grid)
    n_subchannels, n_columns = burst.shape
    out, weights = np.zeros((2, len(floor))), np.empty(3)
    for s in range(n_subchannels):
        low, thermal, end = tones[SUBCHANNEL_TONES * s], subchannel_noise(floor, s), 0
        if means[0, s] > 0:
            thermal = min(thermal, means[0, s])
        energy = count = 0.0
        while end < n_columns:
            first, end = end, end + 1
            is_idle = burst[s, first] < 0
            while not is_idle and end < n_columns and burst[s, end] >= 0:
                if senders[burst[s, end]] != senders[burst[s, first]]:
                    break
                end += 1
            order = min(end - first - 1, 2)
            for c in range(first, end - order if is_idle or order else first):
                columns = (end - first) / (end - first - order)  # that this measurement stands for
                if not is_idle:
                    _difference_weights(power[s, c : c + order + 1], weights)
                for p in range(SLOT_PILOTS):
                    row, tone = SLOT_SYMBOLS * c, low + TRIPLET_TONES * p
                    if is_idle:
                        level = _data_power(grid, row, tone, p % SLOT_SYMBOLS)
                    else:
                        total = np.complex64(0)
                        for j in range(order + 1):
                            pilot = grid[row + SLOT_SYMBOLS * j + p % SLOT_SYMBOLS, tone + 1]
                            total += scaled(pilot, weights[j])
                        # A neighbour's pilots fall on ours, and are as boosted. The floor is not.
                        level = thermal + (power_of(total) - thermal) / _PILOT_POWER
                    out[0, SLOT_PILOTS * s + p] += level
                    out[1, SLOT_PILOTS * s + p] += 1
                    energy, count = energy + columns * level, count + columns
        if count and energy < np.inf:
            means[1, s] = (1 - _NEWEST_WEIGHT) * means[1, s] + count
            means[0, s] += (energy - count * means[0, s]) / means[1, s]
    return out


@kernel
def _difference_weights(power: Singles, out: Floats) -> None:
    """Weights of unit norm that cancel the pilots of two or three slots with these powers."""
    norm = 0.0
    for j in range(len(power)):
        out[j] = (1 if j != 1 else 1 - len(power)) / np.sqrt(power[j])
        norm += out[j] ** 2
    for j in range(len(power)):
        out[j] /= np.sqrt(norm)


@kernel
def _data_power(grid: Complexes, row: int, tone: int, pilot_symbol: int) -> float:
    """The mean over a triplet of a slot, without the place of its pilot."""
    energy = 0.0
    for t in range(SLOT_SYMBOLS):
        for k in range(TRIPLET_TONES):
            if t != pilot_symbol or k != 1:
                energy += power_of(grid[row + t, tone + k])
    return energy / (SLOT_SYMBOLS * TRIPLET_TONES - 1)
