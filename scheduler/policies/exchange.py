"""Local search: stations hand over and swap slots while the objective rises.

A slot comes with its new owner's offer of bits and power. On the downlink that power is charged at
a common price. On the uplink it comes out of the station's other slots, which costs it bits.
Worth is concave, so its slope bounds any gain, and few candidates need a logarithm.
"""

import math

import numpy as np
from numba import njit

from ..interface import Floats, Ints
from .worth import Stations, weight, worth

_NOISE = 1e-13


@njit(cache=True, nogil=True)
def _net_bits(trader: np.void, bits: float, power: float) -> float:
    if trader["bits_per_power"] == 0:
        return bits
    power = max(power, trader["unlimited_below"])
    loss: float = trader["bits_per_power"] * power * math.log(power / trader["budget"])
    return bits - loss


@njit(cache=True, nogil=True)
def _gain(trader: np.void, bits: float, power: float, price: float) -> float:
    """The change in the objective if a station's totals change by `bits` and `power`."""
    after = _net_bits(trader, trader["bits"] + bits, trader["power"] + power)
    before: float = trader["value"]
    return worth(trader, after) - before - price * power


@njit(cache=True, nogil=True)
def _book(trader: np.void, bits: float, power: float, price: float) -> None:
    trader["bits"] += bits
    trader["power"] += power
    net = _net_bits(trader, trader["bits"], trader["power"])
    trader["value"], trader["per_bit"] = worth(trader, net), weight(trader, net)
    trader["per_power"] = price
    if trader["power"] > trader["unlimited_below"] and trader["bits_per_power"]:
        strain = max(1 + math.log(trader["power"] / trader["budget"]), 0.0)
        trader["per_power"] += trader["per_bit"] * trader["bits_per_power"] * strain


@njit(cache=True, nogil=True)
def _open_books(
    count: Ints, bits: Floats, power: Floats, stations: Stations, price: float, budget: float
) -> Stations:
    traders = stations.copy()
    for k in range(len(traders)):
        trader = traders[k]
        trader["bits"] = 0.0
        held, spent = 0.0, 0.0
        for n in range(count.shape[1]):
            held += count[k, n] * bits[k, n]
            spent += count[k, n] * power[k, n]
        if budget:
            limited = spent > 0.85 * budget
            trader["budget"] = spent if limited else budget
            trader["unlimited_below"] = 1e-9 if limited else budget
            trader["bits_per_power"] = 1 / (trader["level"] * math.log(2))
        _book(trader, held, spent, price)
    return traders


@njit(cache=True, nogil=True)
def _hand_over(
    count: Ints, bits: Floats, power: Floats, traders: Stations, n_columns: int,
    price: float, run_cost: float,
) -> int:  # fmt: skip
    """In each subchannel, pass slots from who loses least to who gains most."""
    moves = 0
    for n in range(count.shape[1]):
        for _ in range(2 * n_columns):
            giver, loss, used = -1, math.inf, 0
            for k in range(len(traders)):
                if count[k, n]:
                    used += count[k, n]
                    lost = -_gain(traders[k], -bits[k, n], -power[k, n], price)
                    lost -= run_cost if count[k, n] == 1 else 0.0
                    if lost < loss:
                        giver, loss = k, lost
            if used < n_columns and loss >= 0:
                giver, loss = -1, 0.0
            taker, best = -1, max(loss, 0.0) + _NOISE
            for k in range(len(traders)):
                trader = traders[k]
                bound = trader["per_bit"] * bits[k, n] - trader["per_power"] * power[k, n]
                if bound > best and k != giver:
                    gained = _gain(trader, bits[k, n], power[k, n], price)
                    gained -= run_cost if count[k, n] == 0 else 0.0
                    if gained > best:
                        taker, best = k, gained
            if taker < 0:
                break
            count[taker, n] += 1
            _book(traders[taker], bits[taker, n], power[taker, n], price)
            if giver >= 0:
                count[giver, n] -= 1
                _book(traders[giver], -bits[giver, n], -power[giver, n], price)
            moves += 1
    return moves


@njit(cache=True, nogil=True)
def _swap(
    count: Ints, bits: Floats, power: Floats, traders: Stations, price: float, run_cost: float
) -> int:
    """Let two stations trade places on two subchannels, for a whole run or for one slot."""
    holder, place = np.empty(count.size, np.int64), np.empty(count.size, np.int64)
    runs = swaps = 0
    for k in range(count.shape[0]):
        for n in range(count.shape[1]):
            if count[k, n]:
                holder[runs], place[runs] = k, n
                runs += 1
    for first in range(runs):
        k, n = holder[first], place[first]
        for second in range(first + 1, runs):
            j, m = holder[second], place[second]
            one, other = traders[k], traders[j]
            bits_k, power_k = bits[k, m] - bits[k, n], power[k, m] - power[k, n]
            bits_j, power_j = bits[j, n] - bits[j, m], power[j, n] - power[j, m]
            bound = one["per_bit"] * bits_k - one["per_power"] * power_k
            bound += other["per_bit"] * bits_j - other["per_power"] * power_j
            if bound <= -run_cost or j == k or m == n:
                continue
            slots = min(count[k, n], count[j, m]) if bits[k, m] > 0 and bits[j, n] > 0 else 0
            while slots:
                opened = int(count[k, m] == 0) + int(count[j, n] == 0)
                cost = run_cost * (opened - int(count[k, n] == slots) - int(count[j, m] == slots))
                if slots * bound > cost + _NOISE and cost + _NOISE < (
                    _gain(one, slots * bits_k, slots * power_k, price)
                    + _gain(other, slots * bits_j, slots * power_j, price)
                ):
                    count[k, n] -= slots
                    count[k, m] += slots
                    count[j, m] -= slots
                    count[j, n] += slots
                    _book(one, slots * bits_k, slots * power_k, price)
                    _book(other, slots * bits_j, slots * power_j, price)
                    swaps += 1
                    break
                slots //= 2
    return swaps


def exchange(
    count: Ints,
    offers: tuple[Floats, Floats],
    stations: Stations,
    n_columns: int,
    *,
    price: float = 0.0,
    budget: float = 0.0,
    run_cost: float = 0.0,
    passes: int = 2,
) -> bool:
    """Improve `count` (K, N) in place, and say whether it changed.

    price: of downlink power. budget: each uplink station's power over the frame, else 0.
    run_cost: charged for each (station, subchannel) in use, since each takes room in the maps.
    """
    traders = _open_books(count, *offers, stations, price, budget)
    changes = _hand_over(count, *offers, traders, n_columns, price, run_cost)
    for _ in range(passes):
        more = _swap(count, *offers, traders, price, run_cost)
        if more:
            more += _hand_over(count, *offers, traders, n_columns, price, run_cost)
        changes += more
        if not more:
            break
    return changes > 0
