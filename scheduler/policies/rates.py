"""What a slot carries: by the Shannon-gap formula, or on the staircase of a rate table.

`gain` is linear SINR at the equal share of power, over the gap where there is no table.
`steps` has shape (2, M): each MCS's bits and linear threshold. M = 0 selects the formula.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..interface import Floats
from .worth import Stations

Owners = NDArray[np.int16]

LEAST_GAIN = 1e-9
"""Below this a subchannel is unusable."""
# On a staircase, power takes whole dB, as the maps do. Under -6 dB there is nothing left to save.
POWER_LADDER = 10 ** (np.arange(-6, 10) / 10)
_ROUNDING = 1 - 1e-9


def shannon_gap(ber: float) -> float:
    """The SINR gap of uncoded QAM at a bit error rate, as a linear factor."""
    if not 0 < ber < 0.2:
        raise ValueError(f"ber is {ber}; it must be above 0 and below 0.2")
    return -math.log(5 * ber) / 1.6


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
def rung_for(power: float) -> float:
    """The least power on the ladder that is `power` or more; infinite above the top."""
    below = 0
    for rung in POWER_LADDER:
        below += rung < power * _ROUNDING
    return POWER_LADDER[below] if below < len(POWER_LADDER) else math.inf


@njit(cache=True, nogil=True)
def tally(owner: Owners, power: Floats, gain: Floats, steps: Floats, stations: Stations) -> Floats:
    """The bits of each slot, shape (N, T). Sets each station's total."""
    bits = np.zeros(owner.shape)
    for k in range(len(stations)):
        stations[k]["bits"] = 0.0
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            k = owner[n, t]
            if k >= 0:
                bits[n, t] = bits_at(gain[k, n] * power[n, t], steps)
                stations[k]["bits"] += bits[n, t]
    return bits


@njit(cache=True, nogil=True)
def flat_offers(
    gain: Floats, steps: Floats, stations: Stations, top_power: float
) -> tuple[Floats, Floats]:
    """The bits and power, each (K, N), of a slot that is sent at its station's level.

    Where that misses the lowest MCS, the slot is raised to it, up to `top_power`.
    """
    bits, power = np.empty(gain.shape), np.empty(gain.shape)
    for k in range(gain.shape[0]):
        level = stations[k]["level"]
        for n in range(gain.shape[1]):
            bits[k, n], power[k, n] = bits_at(gain[k, n] * level, steps), level
            if bits[k, n] == 0 and steps.shape[1] and gain[k, n] > 0:
                raised = rung_for(steps[1, 0] / gain[k, n])
                if raised <= top_power:
                    bits[k, n], power[k, n] = steps[0, 0], raised
    return bits, power


@njit(cache=True, nogil=True)
def level_offers(
    gain: Floats, steps: Floats, stations: Stations, top_power: float
) -> tuple[Floats, Floats]:
    """The bits and power, each (K, N), of a slot that is water-filled to its station's level."""
    bits, power = np.zeros(gain.shape), np.zeros(gain.shape)
    for k in range(gain.shape[0]):
        level = stations[k]["level"]
        power_per_bit = level * math.log(2)
        for n in range(gain.shape[1]):
            if gain[k, n] == 0:
                continue
            floor = 1 / gain[k, n]
            if steps.shape[1] == 0:
                power[k, n] = min(max(level - floor, 0.0), top_power)
                bits[k, n] = math.log2(1 + power[k, n] * gain[k, n])
                continue
            best, chosen = -math.inf, -1
            for m in range(steps.shape[1]):
                cost = steps[1, m] * floor
                profit = power_per_bit * steps[0, m] - max(cost, POWER_LADDER[0])
                if cost <= top_power and profit > best:
                    best, chosen = profit, m
            if chosen >= 0:
                bits[k, n] = steps[0, chosen]
                power[k, n] = min(rung_for(steps[1, chosen] * floor), top_power)
    return bits, power
