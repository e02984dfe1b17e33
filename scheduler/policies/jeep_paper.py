"""JEEP as published: one greedy pass per round, then water-filling without weights."""

import math
import sys

import numpy as np
from numba import njit

from ..interface import Floats, Ints
from ..solver.in_place import AnswersInPlace, Frame, answer_idle, answer_with, can_serve, open_frame
from ..solver.objective import Stations, weight
from ..solver.problem import candidates_at
from ..solver.rates import Owners, bits_at, bits_at_each
from ..solver.rounds import admit_minima, trim_and_evaluate
from ..solver.slot_layout import arrange, count_slots, equal_slot_power
from ..solver.station_selection import Standing, Terms
from ..solver.stopwatch import allows_more, start_watch
from ..solver.water_filling import water_fill_downlink, water_fill_uplink


class JeepPaper(AnswersInPlace):
    """Kept for comparison with `jeep`. The minima are met first, as the weights require.

    rounds, alpha: stop after this many rounds, or once the objective moves by less than alpha.
    """

    def __init__(self, ber: float = 1e-3, rounds: int = 8, alpha: float = 1e-3) -> None:
        if not isinstance(rounds, int) or rounds < 1:
            raise ValueError(f"rounds is {rounds!r}; it must be a whole number, 1 or more")
        self._rounds, self._alpha = min(rounds, sys.maxsize), float(alpha)
        super().__init__(ber, minima=True)

    def _in_place(self, words: Floats, answer: Floats) -> bool:
        terms, standing = self._selector.terms, self._selector.standing
        return _jeep(words, terms, standing.ids, standing.values, self._rounds, self._alpha, answer)


@njit(cache=True, nogil=True)
def _jeep(
    words: Floats, terms: Terms, ids: Ints, standing: Standing, rounds: int, alpha: float,
    answer: Floats,
) -> bool:  # fmt: skip
    watch, frame = start_watch(words), open_frame(words, terms, ids, standing)
    if not can_serve(frame):
        return answer_idle(frame, answer)
    # On the uplink a slot's power is its last owner's, and says nothing of the next.
    owner, power, bits = _alternate(frame, 1 if frame.uplink else rounds, alpha, watch)
    return answer_with(frame, owner, power, bits, False, answer)


@njit(cache=True, nogil=True)
def _alternate(
    frame: Frame, rounds: int, alpha: float, watch: Floats
) -> tuple[Owners, Floats, Floats]:
    """The best owners and power (N, T), and their bits (K,): of equal power, or of any round."""
    (gain, steps, stations, _, peak, _, urgent, _), uplink = frame.problem, frame.uplink
    equal_bits, equal_power = candidates_at(gain, steps, stations, frame.equal_level, 0.0)
    count = admit_minima(equal_bits, gain, stations, urgent, frame.n_columns)[0]
    reserved = arrange(count, equal_power, frame.n_columns, uplink)
    power = np.full(reserved.shape, equal_power[0, 0])
    owner = _assign(reserved, power, gain, steps, stations, equal_bits, equal_power, uplink)

    kept = owner.copy()
    sent = equal_slot_power(kept, len(gain), peak, uplink, steps.size > 0)
    _, bits, missed, objective, _, _ = trim_and_evaluate(kept, sent, gain, steps, stations)
    best, best_key = (kept, sent, bits), (-missed, objective)
    allows_more(watch)  # so that setting up is not timed as part of a round
    for done in range(rounds):
        if done:
            owner = _assign(reserved, power, gain, steps, stations, equal_bits, equal_power, uplink)
        power, before = _plain_water_fill(owner, gain, steps, stations, peak, uplink), objective
        sent = power.copy()
        _, bits, missed, objective, _, _ = trim_and_evaluate(owner, sent, gain, steps, stations)
        if (-missed, objective) > best_key:
            best, best_key = (owner, sent, bits), (-missed, objective)
        if abs(objective - before) < alpha or not allows_more(watch):
            break
    return best


@njit(cache=True, nogil=True)
def _assign(
    reserved: Owners, power: Floats, gain: Floats, steps: Floats, stations: Stations,
    equal_bits: Floats, equal_power: Floats, uplink: bool,
) -> Owners:  # fmt: skip
    """A greedy pass, with each station's slots of a subchannel then gathered in one run."""
    owner = _greedy_pass(reserved, power, gain, steps, stations)
    count = count_slots(owner, power, power, equal_bits.copy(), equal_power.copy())
    return arrange(count, equal_power, owner.shape[1], uplink)


@njit(cache=True, nogil=True, error_model="numpy")
def _plain_water_fill(
    owner: Owners, gain: Floats, steps: Floats, stations: Stations, peak: float, uplink: bool
) -> Floats:
    scaled = gain
    if steps.shape[1]:  # the gap at which the formula meets the top step
        scaled = gain * ((2 ** steps[0, -1] - 1) / steps[1, -1])
    if uplink:
        power = water_fill_uplink(owner, scaled, stations, peak)
    else:
        power = np.empty(owner.shape)
        water_fill_downlink(owner, scaled, np.ones(len(gain)), peak, power)
    if steps.shape[1]:
        _fit_to_maps(owner, power, gain, steps[1, -1])
    return power


@njit(cache=True, nogil=True)
def _greedy_pass(
    reserved: Owners, power: Floats, gain: Floats, steps: Floats, stations: Stations
) -> Owners:
    """Give each slot that is not reserved for a minimum to the largest weight times rate."""
    owner = reserved.copy()
    held, weights, bits = np.zeros(len(gain)), np.empty(len(gain)), np.empty(len(gain))
    sinr = np.empty(len(gain))
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            if owner[n, t] >= 0:
                held[owner[n, t]] += bits_at(gain[owner[n, t], n] * power[n, t], steps)
    for k in range(len(gain)):
        weights[k] = weight(stations[k], held[k])
    for n in range(owner.shape[0]):
        known_at = -1.0
        for t in range(owner.shape[1]):
            if owner[n, t] >= 0:
                continue
            if power[n, t] != known_at:
                known_at = power[n, t]
                for k in range(len(gain)):
                    sinr[k] = gain[k, n] * known_at
                bits_at_each(sinr, steps, bits)
            best, most = -1, 0.0
            for k in range(len(gain)):
                merit = weights[k] * bits[k]
                best, most = (k, merit) if merit > most else (best, most)
            if best >= 0:
                owner[n, t] = best
                held[best] += bits[best]
                weights[best] = weight(stations[best], held[best])
    return owner


@njit(cache=True, nogil=True)
def _fit_to_maps(owner: Owners, power: Floats, gain: Floats, top_threshold: float) -> None:
    """Quantise `power` (N, T) to one whole-dB value per run, and no boost past the top MCS."""
    for n in range(owner.shape[0]):
        start = 0
        for stop in range(1, owner.shape[1] + 1):
            if stop < owner.shape[1] and owner[n, stop] == owner[n, start]:
                continue
            least = math.inf
            for t in range(start, stop):
                least = min(least, power[n, t])
            if least > 0:
                enough_db = math.ceil(10 * math.log10(top_threshold / gain[owner[n, start], n]))
                allowed_db = math.floor(10 * math.log10(least) + 1e-6)
                least = 10 ** (min(allowed_db, max(enough_db, 0)) / 10)
            for t in range(start, stop):
                power[n, t] = least
            start = stop
