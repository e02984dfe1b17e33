"""The rate of a slot: log2(1 + gain * power), or the highest MCS whose threshold it reaches.

`gain` (K, N) is linear SINR at the equal share of power, over the Shannon gap if there is no table.
`steps` has shape (2, M): each MCS's bits and linear threshold. M = 0 selects the formula.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..interface import Floats
from .objective import Stations

Owners = NDArray[np.int16]

MIN_DB, MAX_DB = -90.0, 200.0
"""Below the first a subchannel is unusable, and the second stands for any SINR above it."""
NEPERS_PER_DB = math.log(10) / 10
# On a rate table, power takes whole dB, as the maps do. Under -6 dB there is nothing left to save.
POWER_GRID = 10 ** (np.arange(-6, 10) / 10)
_ROUNDING = 1 - 1e-9
_ANY_POWER = 1e6
_LN2 = math.log(2)
_SQRT_HALF_RAW = int(np.float64(math.sqrt(0.5)).view(np.int64))


def shannon_gap(ber: float) -> float:
    """The SINR gap of uncoded QAM, -ln(5 ber) / 1.6, as a linear factor.

    It inverts the approximation ber = 0.2 exp(-1.6 SINR / (2^bits - 1)).
    """
    if not 0 < ber < 0.2:
        raise ValueError(f"ber is {ber}; it must be above 0 and below 0.2")
    return -math.log(5 * ber) / 1.6


@njit(cache=True, nogil=True)
def useful_steps(table: Floats) -> Floats:
    """The columns of `table` (2, M), bits and threshold in dB, that no more robust MCS equals."""
    chosen, count, most_bits = np.empty(table.shape[1], np.int64), 0, 0.0
    while True:
        best = -1
        for m in range(table.shape[1]):
            if table[0, m] > most_bits and (
                best < 0 or (table[1, m], table[0, m]) < (table[1, best], table[0, best])
            ):
                best = m
        if best < 0:
            break
        chosen[count], most_bits = best, table[0, best]
        count += 1
    steps = np.empty((2, max(count, 1)))
    steps[0, 0], steps[1, 0] = 0.0, math.inf
    for i in range(count):
        steps[0, i], steps[1, i] = table[0, chosen[i]], table[1, chosen[i]]
    return steps


@njit(cache=True, nogil=True, inline="always")
def bits_at(sinr: float, steps: Floats) -> float:
    """Bits per symbol at `sinr`, which is gain times power."""
    if steps.shape[1] == 0:
        return math.log2(1.0 + sinr)
    bits = 0.0
    for m in range(steps.shape[1]):
        bits = max(bits, steps[0, m] if sinr >= steps[1, m] * _ROUNDING else 0.0)
    return bits


@njit(cache=True, nogil=True)
def bits_at_each(sinr: Floats, steps: Floats, bits: Floats) -> None:
    """`bits_at` for a whole vector, in SIMD lanes."""
    for i in range(len(sinr)):
        bits[i] = 0.0 if steps.shape[1] else math.log2(1.0 + sinr[i])
    for m in range(steps.shape[1]):
        step_bits, threshold = steps[0, m], steps[1, m] * _ROUNDING
        for i in range(len(sinr)):
            bits[i] = step_bits if sinr[i] >= threshold else bits[i]


@njit(cache=True, nogil=True)
def quantise_power(power: float) -> float:
    """Round `power` up to `POWER_GRID`; infinite above its top."""
    below = 0
    for grid_power in POWER_GRID:
        below += grid_power < power * _ROUNDING
    return POWER_GRID[below] if below < len(POWER_GRID) else math.inf


@njit(cache=True, nogil=True)
def count_bits(
    owner: Owners, power: Floats, gain: Floats, steps: Floats, stations: Stations
) -> Floats:
    """The bits of each slot, shape (N, T). Sets each station's total."""
    bits = np.zeros(owner.shape)
    for k in range(len(stations)):
        stations[k]["bits"] = 0.0
    sinr, carried = 0.0, 0.0
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            k = owner[n, t]
            if k >= 0:
                if gain[k, n] * power[n, t] != sinr:
                    sinr = gain[k, n] * power[n, t]
                    carried = bits_at(sinr, steps)
                bits[n, t] = carried
                stations[k]["bits"] += bits[n, t]
    return bits


@njit(cache=True, nogil=True, error_model="numpy")
def _log2_in_place(x: Floats) -> None:
    """log2 of x >= 1 to 1e-13, by the series of ln m = 2 artanh((m - 1) / (m + 1)).

    Unlike the C library's, this loop runs in SIMD lanes.
    """
    raw = x.view(np.int64)
    for i in range(len(x)):
        exponent = (raw[i] - _SQRT_HALF_RAW) >> 52
        mantissa = np.int64(raw[i] - (exponent << 52)).view(np.float64)
        z = (mantissa - 1) / (mantissa + 1)
        y = z * z
        series = 1 / 9 + y * (1 / 11 + y * (1 / 13 + y / 15))
        series = 1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * series)))
        raw[i] = np.float64(np.int32(exponent) + z * series * (2 / _LN2)).view(np.int64)


@njit(cache=True, nogil=True, error_model="numpy")
def slot_candidates(
    gain: Floats, steps: Floats, stations: Stations, peak_power: float, equal: bool
) -> tuple[Floats, Floats]:
    """The bits and power, each (K, N), that each station would have in a slot of each subchannel.

    Water-filling: power = clip(level - 1 / gain, 0, peak_power). On a rate table, its discrete
    form: the MCS with the greatest level * ln(2) * bits - power.

    equal: send at the level itself. A slot that would miss the lowest MCS is then raised to it, up
    to `peak_power`. Subchannels are the inner loops, so that they run in SIMD lanes.
    """
    n_stations, n_subchannels = gain.shape
    bits, power = np.zeros(gain.shape), np.zeros(gain.shape)
    floor, net, least = np.empty(n_subchannels), np.empty(n_subchannels), np.empty(n_subchannels)
    for k in range(n_stations):
        level, row_gain, row_bits, row_power = stations[k]["level"], gain[k], bits[k], power[k]
        for n in range(n_subchannels):
            floor[n], net[n], least[n] = 1 / row_gain[n], -math.inf, 0.0
        if steps.shape[1] == 0:
            for n in range(n_subchannels):
                row_power[n] = level if equal else min(max(level - floor[n], 0.0), peak_power)
                row_bits[n] = 1 + row_power[n] * row_gain[n]
            continue
        for m in range(steps.shape[1]):
            step_bits, threshold = steps[0, m], steps[1, m] * _ROUNDING
            reach = (max(level, peak_power) if m == 0 else level) if equal else peak_power
            value = (m + 1) * _ANY_POWER if equal else level * _LN2 * step_bits
            for n in range(n_subchannels):
                cost = threshold * floor[n]
                gained = value - max(cost, POWER_GRID[0])
                better = (cost <= reach) & (gained > net[n])
                net[n] = gained if better else net[n]
                row_bits[n] = step_bits if better else row_bits[n]
                least[n] = cost if better else least[n]
        for i in range(len(POWER_GRID) - 1, -1, -1):
            grid_power = POWER_GRID[i]
            for n in range(n_subchannels):
                row_power[n] = grid_power if least[n] <= grid_power else row_power[n]
        for n in range(n_subchannels):
            row_power[n] = level if equal and least[n] <= level else min(row_power[n], peak_power)
    if steps.shape[1] == 0:
        _log2_in_place(bits.reshape(-1))
    return bits, power
