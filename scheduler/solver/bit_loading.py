"""Discrete bit loading: power for given owners on a rate table.

A run is a station's adjacent slots in one subchannel. It has one power, as it has in the maps.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..interface import Floats
from .objective import Stations, station_objective, weight
from .rate_curve import Zone, bits_at_db, least_power_db, linear
from .rates import POWER_GRID, Owners, quantise_power
from .slot_layout import busiest_columns

_RUN = np.dtype(
    [
        *((name, np.int64) for name in ("station", "subchannel", "start", "stop", "step", "next")),
        ("power", np.float64),
        ("ceiling", np.float64),  # how far spare power may raise it
        ("merit", np.float64),  # delta U / delta power of going to `next`; it only ever falls
    ]
)
_THRESHOLD_DECAY = 0.7  # steps whose merit is within this factor of the best are taken in any order
_HEADROOM = 10 ** (3 / 10)
_UPLINK_HEADROOM_DB = 12  # over the top MCS; more would only help a near mobile to drown a far one
_ROUNDING_UP = 1 + 1e-9


@njit(cache=True, nogil=True)
def _find_runs(owner: Owners) -> Stations:
    runs = np.zeros(owner.size, _RUN)
    count = 0
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            if owner[n, t] < 0:
                continue
            if t == 0 or owner[n, t] != owner[n, t - 1]:
                run = runs[count]
                run["station"], run["subchannel"], run["start"] = owner[n, t], n, t
                run["step"], run["merit"] = -1, math.inf
                count += 1
            runs[count - 1]["stop"] = t + 1
    return runs[:count]


@njit(cache=True, nogil=True, inline="always")
def _spare_power(run: np.void, spare: Floats, pool: int) -> float:
    least = math.inf
    for t in range(run["start"], run["stop"]):
        least = min(least, spare[pool, t])
    return least * _ROUNDING_UP


@njit(cache=True, nogil=True, inline="always")
def _set_power(run: np.void, power: float, spare: Floats, pool: int) -> None:
    for t in range(run["start"], run["stop"]):
        spare[pool, t] -= power - run["power"]
    run["power"] = power


@njit(cache=True, nogil=True, error_model="numpy")
def load_bits(
    owner: Owners, gain: Floats, steps: Floats, stations: Stations, peak: float, uplink: bool
) -> tuple[Floats, float]:
    """Greedy bit loading. Returns power (N, T) and its price, and sets the stations' bits.

    As in Hughes-Hartogs loading, or the greedy rule for a multiple-choice knapsack, the next MCS
    step goes to the run with the greatest merit, delta U / delta power, until the budget is spent.
    In place of a sort, each sweep takes all steps above a falling threshold.
    """
    runs = _find_runs(owner)
    spare = np.full((len(stations) if uplink else 1, owner.shape[1]), float(owner.shape[0]))
    mcs_power = np.empty((len(runs), steps.shape[1]))
    for i in range(len(runs)):
        run_gain = gain[runs[i]["station"], runs[i]["subchannel"]]
        for m in range(steps.shape[1]):
            mcs_power[i, m] = quantise_power(steps[1, m] / run_gain) if run_gain > 0 else math.inf
    objective = np.empty(len(stations))
    for k in range(len(stations)):
        stations[k]["bits"], objective[k] = 0.0, station_objective(stations[k], 0.0)
    threshold, price = math.inf, 0.0
    while threshold > 0:
        best = 0.0
        for i in range(len(runs)):
            run = runs[i]
            station, pool = stations[run["station"]], run["station"] if uplink else 0
            while run["merit"] >= threshold:
                size = run["stop"] - run["start"]
                held = steps[0, run["step"]] if run["step"] >= 0 else 0.0
                limit, slope, run["merit"] = run["power"] + _spare_power(run, spare, pool), 0.0, 0.0
                for m in range(run["step"] + 1, steps.shape[1]):
                    if (
                        mcs_power[i, m] > peak * _ROUNDING_UP
                        or station["bits"] >= station["max_bits"]
                    ):
                        break
                    if mcs_power[i, m] > limit:
                        price = max(price, threshold if threshold < math.inf else 0.0)
                        break
                    rise = (steps[0, m] - held) / max(mcs_power[i, m] - run["power"], 1e-9)
                    if rise >= slope:
                        slope, run["next"] = rise, m
                if slope == 0:
                    break
                after = station["bits"] + size * (steps[0, run["next"]] - held)
                extra = size * max(mcs_power[i, run["next"]] - run["power"], 1e-9)
                new_objective = station_objective(station, after)
                run["merit"] = (new_objective - objective[run["station"]]) / extra
                if run["merit"] >= threshold:
                    station["bits"], run["step"] = after, run["next"]
                    objective[run["station"]] = new_objective
                    _set_power(run, mcs_power[i, run["next"]], spare, pool)
            best = max(best, run["merit"])
        threshold = best * _THRESHOLD_DECAY
    for run in runs:
        run["ceiling"] = min(_HEADROOM * run["power"], peak, 1.0)
    return _add_headroom(runs, spare, uplink, np.zeros(owner.shape)), price


@njit(cache=True, nogil=True, error_model="numpy")
def load_power(
    owner: Owners, usable_db: Floats, curve: Floats, zone: Zone, stations: Stations,
    smooth: NDArray[np.bool_],
) -> Floats:  # fmt: skip
    """As `load_bits`, but in steps of a whole dB along a rate curve, at the utility's gradient.

    smooth: (K,), as in `bits_at_db`. Returns power (N, T), and sets the stations' bits.
    """
    runs = _find_runs(owner)
    spare = np.full((len(stations) if zone.uplink else 1, owner.shape[1]), float(owner.shape[0]))
    held, offered = np.zeros(len(runs)), np.zeros(len(runs))  # a slot's bits, now and at `next`
    for k in range(len(stations)):
        stations[k]["bits"] = 0.0
    is_ample = _has_ample_power(owner, curve, zone, stations)
    for i in range(len(runs)):
        run, k = runs[i], runs[i]["station"]
        sinr_db = usable_db[k, run["subchannel"]]
        run["next"] = least_power_db(sinr_db, curve, zone)
        # Go straight to where its steps, and then its headroom, would end.
        ample_db = curve[1, -1] + _UPLINK_HEADROOM_DB - sinr_db if is_ample else -1.0
        if ample_db >= 0:
            run["next"] = max(run["next"], math.floor(min(ample_db, zone.most_power_db)))
        offered[i] = bits_at_db(sinr_db + run["next"], curve, smooth[k])
    threshold = math.inf
    while threshold > 0:
        best = 0.0
        for i in range(len(runs)):
            run = runs[i]
            k = run["station"]
            station, pool = stations[k], k if zone.uplink else 0
            while run["merit"] >= threshold:
                power, run["merit"] = linear(run["next"]), 0.0
                if run["next"] > zone.most_power_db:
                    break
                slope = (offered[i] - held[i]) / (power - run["power"])
                run["merit"] = weight(station, station["bits"]) * slope
                if run["merit"] < threshold:
                    break
                if power - run["power"] > _spare_power(run, spare, pool):
                    run["merit"] = 0.0
                    break
                _set_power(run, power, spare, pool)
                station["bits"] += (run["stop"] - run["start"]) * (offered[i] - held[i])
                held[i], sinr_db = offered[i], usable_db[k, run["subchannel"]]
                if curve.shape[1] and held[i] >= curve[0, -1]:
                    run["next"] = zone.most_power_db + 1
                while offered[i] <= held[i] and run["next"] <= zone.most_power_db:
                    run["next"] += 1
                    offered[i] = bits_at_db(sinr_db + run["next"], curve, smooth[k])
            best = max(best, run["merit"])
        threshold = best * _THRESHOLD_DECAY
    for run in runs[: len(runs) if curve.shape[1] else 0]:
        run["ceiling"] = min(_HEADROOM * run["power"], 1.0)
        if zone.uplink:  # a mobile's spare power is of use to nobody else
            sinr_db = usable_db[run["station"], run["subchannel"]]
            ample = 10 ** ((curve[1, -1] + _UPLINK_HEADROOM_DB - sinr_db) / 10)
            run["ceiling"] = max(run["ceiling"], ample)
        run["ceiling"] = min(run["ceiling"], linear(zone.most_power_db))
    return _add_headroom(runs, spare, zone.uplink, np.zeros(owner.shape))


@njit(cache=True, nogil=True)
def _has_ample_power(owner: Owners, curve: Floats, zone: Zone, stations: Stations) -> bool:
    """Whether every mobile could send all its slots at the most power, and fill them."""
    if not (zone.uplink and curve.shape[1]):
        return False
    widest = busiest_columns(owner, len(stations))
    for k in range(len(stations)):
        is_short = stations[k]["max_bits"] <= owner.size * curve[0, -1]
        if widest[k] and (is_short or widest[k] * linear(zone.most_power_db) > len(owner)):
            return False
    return True


@njit(cache=True, nogil=True)
def _add_headroom(runs: Stations, spare: Floats, uplink: bool, power: Floats) -> Floats:
    """Power that buys no MCS step returns to the runs, a dB at a time, as a fade margin."""
    one_db, is_rising = POWER_GRID[1] / POWER_GRID[0], True
    while is_rising:
        is_rising = False
        for i in range(len(runs)):
            run = runs[i]
            pool, raised = run["station"] if uplink else 0, run["power"] * one_db
            fits = raised - run["power"] <= _spare_power(run, spare, pool)
            if fits and 0 < raised <= run["ceiling"] * _ROUNDING_UP:
                _set_power(run, raised, spare, pool)
                is_rising = True
    for i in range(len(runs)):
        for t in range(runs[i]["start"], runs[i]["stop"]):
            power[runs[i]["subchannel"], t] = runs[i]["power"]
    return power
