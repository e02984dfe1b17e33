"""Max-min fairness: the greatest rate for the slowest station.

By the method of centres: bargain over the surplus above a floor that closes in on the common rate.
"""

import math

import numpy as np
from numba import njit

from ..interface import BUDGET_WORD, Floats, Ints
from ..solver.in_place import AnswersInPlace, Frame, answer_idle, answer_with, can_serve, open_frame
from ..solver.objective import TOLERANCE_BITS, Stations
from ..solver.rates import Owners
from ..solver.rounds import exchange_round, greedy_start, optimised_power, trim_and_evaluate
from ..solver.station_selection import Standing, Terms
from ..solver.stopwatch import allows_more, start_watch

_EQUAL_POWER_FLOOR = 0.7
# A ladder has a row for each round: its floor, as a share of the common rate, or 0 to keep the
# last; and its passes of local search. Every round ends by setting the power.
_STEEP = np.array([(0.8, 0), (0.8, 1), (0.92, 2), (0.98, 2), (0.995, 2)])
# Water-filling needs small steps to get the most from short queues. It is for a policy with time.
_GENTLE = np.array(
    [
        (0.5, 0),
        *(row for floor in (0.5, 0.7, 0.85, 0.94) for row in ((floor, 0), (0, 2))),
        (0.995, 0),
    ]
)
_GENTLE_BUDGET_US = 4000.0
_POWER_ROUNDS, _POWER_FLOOR = 2, 0.9975


class MaxMin(AnswersInPlace):
    """Maximises the smallest rate among the stations whose queues outlast the frame."""

    def __init__(self, ber: float = 1e-3) -> None:
        super().__init__(ber, minima=False)

    def _in_place(self, words: Floats, answer: Floats) -> bool:
        standing = self._selector.standing
        return _max_min(words, self._selector.terms, standing.ids, standing.values, answer)


@njit(cache=True, nogil=True)
def _max_min(words: Floats, terms: Terms, ids: Ints, standing: Standing, answer: Floats) -> bool:
    watch, frame = start_watch(words), open_frame(words, terms, ids, standing)
    if not can_serve(frame):
        return answer_idle(frame, answer)
    has_table, has_time = frame.problem[1].size > 0, words[BUDGET_WORD] >= _GENTLE_BUDGET_US
    ladder = _GENTLE.copy() if has_time and not has_table else _STEEP.copy()
    owner, power, bits = _climb(frame, _first_owners(frame), ladder, watch)
    return answer_with(frame, owner, power, bits, False, answer)


@njit(cache=True, nogil=True)
def _first_owners(frame: Frame) -> Owners:
    """The first greedy pass shows what a slot carries for each; the second equalises the rates."""
    gain, steps, stations, _, peak, _, _, _ = frame.problem
    for done in range(2):
        owner: Owners = greedy_start(
            gain, steps, stations, np.empty(0), frame.equal_level, peak, frame.n_columns,
            frame.uplink,
        )[0]  # fmt: skip
        if done or not _raise_minima(owner, stations, _EQUAL_POWER_FLOOR):
            break
    return owner


@njit(cache=True, nogil=True)
def _climb(
    frame: Frame, owner: Owners, ladder: Floats, watch: Floats
) -> tuple[Owners, Floats, Floats]:
    """The best owners and power (N, T) of the rounds that fit in time, and their bits (K,)."""
    gain, steps, stations, _, peak, _, _, backlog_bits = frame.problem
    _raise_minima(owner, stations, ladder[0, 0])
    power, price = optimised_power(owner, gain, steps, stations, peak, frame.uplink)
    slot_bits, bits, _, _, scale, _ = trim_and_evaluate(owner, power, gain, steps, stations)
    best, best_key = (owner, power, bits), _leximin_key(bits, backlog_bits)
    for done in range(1, len(ladder) + (0 if steps.size or frame.uplink else _POWER_ROUNDS)):
        if not allows_more(watch):
            break
        if done >= len(ladder):
            if not _equalise_minima(stations):
                break
        elif ladder[done, 0] and not _raise_minima(owner, stations, ladder[done, 0]):
            break
        elif ladder[done, 1]:
            owner, has_moved = exchange_round(
                owner, power, slot_bits, gain, steps, stations, peak, False, frame.uplink, price,
                scale, int(ladder[done, 1]),
            )  # fmt: skip
            if not (has_moved or ladder[done, 0]):
                continue
        owner = owner.copy()  # the best so far must not be trimmed
        power, price = optimised_power(owner, gain, steps, stations, peak, frame.uplink)
        slot_bits, bits, _, _, scale, _ = trim_and_evaluate(owner, power, gain, steps, stations)
        key = _leximin_key(bits, backlog_bits)
        if _is_fairer(key, best_key):
            best, best_key = (owner, power, bits), key
    return best


@njit(cache=True, nogil=True)
def _equalise_minima(stations: Stations) -> bool:
    """Set minima just under the rate that power alone can give all. False if none is backlogged."""
    weighted_bits = levels = 0.0
    for station in stations:
        if 0 < station["bits"] < station["max_bits"] - TOLERANCE_BITS and station["level"] > 0:
            # A bit costs each station power in proportion to its water level.
            weighted_bits += station["bits"] * station["level"]
            levels += station["level"]
    for station in stations[: len(stations) if levels else 0]:
        station["min_bits"] = min(_POWER_FLOOR * (weighted_bits / levels), station["max_bits"])
    return levels > 0


@njit(cache=True, nogil=True)
def _leximin_key(bits: Floats, backlog_bits: Floats) -> Floats:
    """Rates (K,) from the slowest up. One that empties its queue counts as infinite."""
    key = np.empty(len(bits))
    for k in range(len(bits)):
        rate, place = bits[k] if bits[k] < backlog_bits[k] - TOLERANCE_BITS else math.inf, k
        while place and key[place - 1] > rate:
            key[place] = key[place - 1]
            place -= 1
        key[place] = rate
    return key


@njit(cache=True, nogil=True)
def _is_fairer(key: Floats, other: Floats) -> bool:
    for k in range(len(key)):
        if key[k] != other[k]:
            return bool(key[k] > other[k])
    return False


@njit(cache=True, nogil=True)
def _raise_minima(owner: Owners, stations: Stations, floor: float) -> bool:
    """Set minima to `floor` times the common rate of progressive filling with divisible slots.

    False if every queue is emptied already.
    """
    slots = np.zeros(len(stations) + 1)
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            slots[owner[n, t]] += 1
    common_bits, backlogged = 0.0, False
    for _ in range(4):  # those that need less than the level leave more for the rest
        spare, slots_per_bit = float(owner.size), 0.0
        for k in range(len(stations)):
            bits, max_bits = stations[k]["bits"], stations[k]["max_bits"]
            backlogged = backlogged or bits < max_bits - TOLERANCE_BITS
            if slots[k] and max_bits < common_bits:
                spare -= max_bits * slots[k] / bits
            elif slots[k]:
                slots_per_bit += slots[k] / bits
        common_bits = spare / slots_per_bit if slots_per_bit else common_bits
    for k in range(len(stations)):
        stations[k]["min_bits"] = min(floor * common_bits, stations[k]["max_bits"])
    return backlogged
