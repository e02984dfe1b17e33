"""What bargaining over a window remembers, and the admission control that rests on it.

A station's surplus S is a leaky sum of its bits less its minimum, with a memory of `window`
frames. It is `window` times (mean rate - minimum), so this frame's term of the Nash objective is
ln(S + bits - minimum). While S covers the minimum nothing is due, and the station can wait for a
good channel.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..interface import Floats, Ints
from .objective import MIN_CREDIT_BITS, TOLERANCE_BITS, Stations
from .rate_curve import Zone, bits_at_db, strongest_db
from .station_selection import INCUMBENT_DISCOUNT, OVERBOOKING

HISTORY = np.dtype(
    [
        ("frames", np.int64),  # how many it has been seen for
        ("best_db", np.float64),  # the mean SINR of its best subchannel
        ("min_bits", np.float64),  # its minimum, in bits as they are planned here
        ("load", np.float64),  # the share of the slots that this takes at `best_db`
        ("admitted", np.int64),
        ("surplus_bits", np.float64),
        ("planned_bits", np.float64),  # averaged as the MAC averages what it sends
        ("failing", np.int64),  # the frames for which its surplus has been below 0
        ("waited", np.int64),  # the frames for which it has been due bits and got none
        ("left_out", np.int64),  # whether its minimum is not being kept
    ]
)
History = NDArray[np.void]

_FLOOR_DB = -30.0  # an outage counts as this in the mean
_YIELD_RANGE = (0.1, 1.25)
_MAX_DUE_FRAMES = 4  # of its minimum, so that one station's arrears cannot take a whole frame
_URGENCY = 8
_LEAST_CAPACITY = 0.5
_RECOVERY_WINDOWS = 20


@njit(cache=True, nogil=True, error_model="numpy")
def estimate_loads(
    history: History, usable_db: Floats, curve: Floats, zone: Zone, min_bits: Floats,
    sent_bits: Floats, window: float,
) -> None:  # fmt: skip
    """Update each station's mean SINR, and what its minimum, `min_bits` (K,), takes of the zone.

    sent_bits: (K,), the MAC's average, or 0 if it keeps none. Where the MAC sends less than was
    planned, through repetition or interference, the minimum is scaled up to match.
    """
    n_slots = usable_db.shape[1] * zone.n_columns
    for k in range(len(history)):
        past = history[k]
        past["frames"] += 1
        best_db = max(strongest_db(usable_db, k), _FLOOR_DB)
        past["best_db"] += (best_db - past["best_db"]) / min(past["frames"], window)
        past["min_bits"], past["load"] = min_bits[k], 0.0
        if min_bits[k] == 0:
            continue
        if sent_bits[k] > 0 and past["planned_bits"] > 0:
            sent_share = sent_bits[k] / past["planned_bits"]
            past["min_bits"] /= min(max(sent_share, _YIELD_RANGE[0]), _YIELD_RANGE[1])
        power_db = zone.most_power_db if zone.uplink else min(zone.most_power_db, 0)
        bits = bits_at_db(past["best_db"] + power_db, curve, True)
        if bits == 0:  # in reach only with more than its share of power
            bits = bits_at_db(past["best_db"] + zone.most_power_db, curve, False) / 2
        past["load"] = past["min_bits"] / (bits * n_slots)


@njit(cache=True, nogil=True, inline="always")
def _rank(past: np.void) -> float:
    load: float = past["load"]
    return load * INCUMBENT_DISCOUNT if past["admitted"] else load


@njit(cache=True, nogil=True, error_model="numpy")
def admit(
    history: History, order: Ints, backlog_bits: Floats, capacity: float, window: float
) -> float:
    """Admit minima, cheapest first, while their loads sum to no more than `capacity`.

    A station stays until it has been in arrears for a whole window. That shows what the zone can
    hold, so the capacity that is returned is then lower; it creeps back to 1.
    order: the rows (K,), sorted in place. Last frame's order is nearly right, which makes it quick.
    """
    for i in range(1, len(order)):
        k, place = order[i], i
        while place and _rank(history[order[place - 1]]) > _rank(history[k]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    total = 0.0
    for k in order:
        past = history[k]
        load = past["load"] if backlog_bits[k] > 0 else 0.0
        if past["min_bits"] == 0:
            past["admitted"] = 0
        elif past["admitted"] and past["failing"] >= window:
            past["admitted"], past["surplus_bits"] = 0, 0.0
            capacity = min(capacity, max(total + load / 2, _LEAST_CAPACITY))
        elif past["admitted"] and total + load > OVERBOOKING:  # displaced, or its channel is gone
            past["admitted"], past["surplus_bits"] = 0, 0.0
        elif not past["admitted"] and total + load <= capacity:
            past["admitted"], past["failing"] = 1, 0
            earned_bits = past["surplus_bits"] - min(past["frames"] - 1, window) * past["min_bits"]
            past["surplus_bits"] = max(earned_bits, 0.0)
        total += load if past["admitted"] else 0.0
    return capacity + (1 - capacity) / (_RECOVERY_WINDOWS * window)


@njit(cache=True, nogil=True, inline="always")
def _covered(frames: int, window: float) -> float:
    """The share of a full window's weight that the frames before this one hold."""
    return 1 - math.pow(1 - 1 / window, max(frames - 1.0, 1.0))


@njit(cache=True, nogil=True, error_model="numpy")
def set_terms(
    stations: Stations, history: History, backlog_bits: Floats, urgent: Floats, max_stations: int,
    window: float,
) -> None:  # fmt: skip
    """Set each station's limits and credit for this frame.

    urgent: (K,), the bits beyond each minimum that should go now; it becomes the bits in all. If
    more stations have bits due than the maps can serve, the longest waiting go first.
    """
    priority, pressing, eldest = np.zeros(len(stations)), 0, 0
    for past in history:
        eldest = max(eldest, past["frames"])
    most_covered = _covered(eldest, window)
    for k in range(len(stations)):
        station, past = stations[k], history[k]
        min_bits = past["min_bits"] if past["admitted"] else 0.0
        left_bits = past["surplus_bits"] - min_bits
        due_bits = min(max(-left_bits, 0.0), _MAX_DUE_FRAMES * min_bits)
        if urgent[k]:  # a real-time flow has its minimum in every frame
            due_bits = max(due_bits, min_bits)
            urgent[k] = min(urgent[k] + max(due_bits, past["min_bits"]), backlog_bits[k])
        station["max_bits"], station["min_bits"] = backlog_bits[k], min(due_bits, backlog_bits[k])
        # A newcomer's sum covers less of the window than the others', but it is not owed the rest.
        scale = most_covered / _covered(past["frames"], window) if past["frames"] < eldest else 1.0
        station["credit_bits"] = scale * max(left_bits, 0.0) + MIN_CREDIT_BITS
        if urgent[k] or station["min_bits"]:
            past["waited"] += 1
            priority[k] = past["waited"] * (_URGENCY if urgent[k] else 1)
            pressing += 1
    for _ in range(pressing - max_stations):
        last, least = 0, math.inf
        for k in range(len(stations)):
            last, least = (k, priority[k]) if 0 < priority[k] < least else (last, least)
        priority[last] = urgent[last] = stations[last]["min_bits"] = 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def remember(history: History, stations: Stations, window: float, mac_window: float) -> None:
    """Add the bits that the stations got."""
    for k in range(len(history)):
        past, bits, backlog_bits = history[k], stations[k]["bits"], stations[k]["max_bits"]
        past["planned_bits"] += (bits - past["planned_bits"]) / mac_window
        surplus_bits = past["surplus_bits"] + min(bits, backlog_bits)
        surplus_bits -= past["min_bits"] if past["admitted"] else 0.0
        emptied = bits >= backlog_bits - TOLERANCE_BITS
        if emptied:  # nothing is owed to a station that has nothing to send
            surplus_bits = max(surplus_bits, 0.0)
        past["surplus_bits"] = surplus_bits * (1 - 1 / window)
        past["failing"] = past["failing"] + 1 if surplus_bits < -TOLERANCE_BITS else 0
        past["waited"] = 0 if bits > TOLERANCE_BITS or emptied else past["waited"]
        behind = surplus_bits < -_MAX_DUE_FRAMES * past["min_bits"]
        past["left_out"] = past["min_bits"] > 0 and not emptied and (behind or not past["admitted"])
