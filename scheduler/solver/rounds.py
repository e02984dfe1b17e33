"""The solver's steps, each fused into one kernel: at four stations, calls cost more than work."""

import math

import numpy as np
from numba import njit

from ..interface import Floats, Ints
from .bit_loading import load_bits
from .greedy import assign_surplus, meet_minima
from .local_search import exchange
from .objective import TOLERANCE_BITS, Stations, evaluate, initial_weight
from .problem import candidates_at
from .rates import Owners, count_bits, slot_candidates
from .slot_layout import arrange, count_slots, trim
from .water_filling import nash_water_fill, water_fill_uplink

# What one more run must earn, as a share of a slot. Only a live cell has maps to pay for.
_RUN_COST_LIVE, _RUN_COST_IDEAL = 0.05, 1e-6


@njit(cache=True, nogil=True)
def admit_minima(
    bits: Floats, gain: Floats, stations: Stations, urgent: Floats, n_columns: int
) -> tuple[Ints, Ints, int]:
    """Greedy admission: the slots taken (K, N), those free (N,), and how many minima were waived.

    urgent: bits beyond its minimum that each station should get now, (K,); empty if there are none.
    """
    count, free = np.zeros(gain.shape, np.int64), np.full(gain.shape[1], n_columns)
    min_bits = np.empty(len(stations))
    for k in range(len(stations)):
        min_bits[k], stations[k]["bits"] = stations[k]["min_bits"], 0.0
    waived = 0
    for tier in range(2 if len(urgent) else 1):
        spare = 0
        if tier:  # urgency is no entitlement, so it may take only half of what the minima leave
            for n in range(len(free)):
                spare += free[n]
            for k in range(len(stations)):
                min_bits[k] = min(stations[k]["min_bits"] + urgent[k], stations[k]["max_bits"])
        met = meet_minima(min_bits, bits, gain, stations, count, free, spare // 2)
        for k in range(len(stations)):
            if met[k]:
                stations[k]["min_bits"] = min_bits[k]
            elif not tier:
                stations[k]["min_bits"] = 0.0
                waived += 1
    return count, free, waived


@njit(cache=True, nogil=True)
def greedy_start(
    gain: Floats, steps: Floats, stations: Stations, urgent: Floats, level: float,
    peak_power: float, n_columns: int, uplink: bool,
) -> tuple[Owners, int]:  # fmt: skip
    """Greedy owners (N, T), with every station at `level`; and how many minima were waived."""
    bits, power = candidates_at(gain, steps, stations, level, peak_power)
    count, free, waived = admit_minima(bits, gain, stations, urgent, n_columns)
    assign_surplus(bits, gain, stations, count, free)
    return arrange(count, power, n_columns, uplink), waived


@njit(cache=True, nogil=True)
def optimised_power(
    owner: Owners, gain: Floats, steps: Floats, stations: Stations, peak: float, uplink: bool
) -> tuple[Floats, float]:
    """Power (N, T), by bit loading on a rate table, else by water-filling; and its price."""
    if steps.shape[1]:
        power, price = load_bits(owner, gain, steps, stations, peak, uplink)
        return power, 0.0 if uplink else price
    if uplink:
        return water_fill_uplink(owner, gain, stations, peak), 0.0
    return nash_water_fill(owner, gain, stations, peak)


@njit(cache=True, nogil=True)
def trim_and_evaluate(
    owner: Owners, power: Floats, gain: Floats, steps: Floats, stations: Stations
) -> tuple[Floats, Floats, int, float, float, bool]:
    """Trim a grid. Returns the fields of a `SlotPlan` from `slot_bits` to `empties_queues`."""
    slot_bits = count_bits(owner, power, gain, steps, stations)
    trim(owner, power, slot_bits, stations)
    bits, empties_queues = np.empty(len(stations)), True
    for k in range(len(stations)):
        bits[k] = stations[k]["bits"]
        empties_queues &= bits[k] >= stations[k]["max_bits"] - TOLERANCE_BITS
    missed, objective, scale = evaluate(stations)
    return slot_bits, bits, missed, objective, scale, empties_queues


@njit(cache=True, nogil=True)
def exchange_round(
    owner: Owners, power: Floats, slot_bits: Floats, gain: Floats, steps: Floats,
    stations: Stations, peak_power: float, equal: bool, uplink: bool, price: float,
    scale: float, passes: int,
) -> tuple[Owners, bool]:  # fmt: skip
    """Owners (N, T) after a round of local search, and whether any slot moved.

    scale: as in `evaluate`.
    """
    if steps.shape[1] and not equal:
        _estimate_levels(owner, stations, peak_power, uplink, price)
    bits, candidate_power = slot_candidates(gain, steps, stations, peak_power, equal)
    count = count_slots(owner, power, slot_bits, bits, candidate_power)
    budget = float(owner.size) if uplink else 0.0
    run_cost = (_RUN_COST_LIVE if steps.shape[1] else _RUN_COST_IDEAL) * scale / owner.size
    if not exchange(
        count, bits, candidate_power, stations, owner.shape[1], price, budget, run_cost, passes
    ):
        return owner, False
    return arrange(count, candidate_power, owner.shape[1], uplink), True


@njit(cache=True, nogil=True, inline="always")
def _estimate_levels(
    owner: Owners, stations: Stations, peak_power: float, uplink: bool, price: float
) -> None:
    """Water levels, which bit loading does not give. Downlink: weight / (price * ln 2)."""
    slots = np.zeros(len(stations) + 1)
    for n in range(owner.shape[0] if uplink else 0):
        for t in range(owner.shape[1]):
            slots[owner[n, t]] += 1
    for k in range(len(stations)):
        if uplink:
            stations[k]["level"] = 1.5 * owner.size / max(slots[k], 1.0)
        elif price:
            stations[k]["level"] = initial_weight(stations[k]) / (price * math.log(2))
        else:
            stations[k]["level"] = 2 * peak_power
