"""JEEP as published: one greedy pass per round, then water-filling without weights."""

import math

import numpy as np
from numba import njit

from ..interface import Floats
from ..solver.minima import KeepsMinima
from ..solver.objective import Stations, weight
from ..solver.plan import SlotPlan, finish, with_equal_power
from ..solver.problem import Problem, candidates_at
from ..solver.rates import Owners, bits_at, bits_at_each
from ..solver.rounds import admit_minima
from ..solver.slot_layout import arrange, count_slots
from ..solver.time_budget import TimeBudget
from ..solver.water_filling import water_fill_downlink, water_fill_uplink


class JeepPaper(KeepsMinima):
    """Kept for comparison with `jeep`. The minima are met first, as the weights require.

    rounds, alpha: stop after this many rounds, or once the objective moves by less than alpha.
    """

    def __init__(self, ber: float = 1e-3, rounds: int = 8, alpha: float = 1e-3) -> None:
        if not isinstance(rounds, int) or rounds < 1:
            raise ValueError(f"rounds is {rounds!r}; it must be a whole number, 1 or more")
        self._rounds, self._alpha = rounds, float(alpha)
        super().__init__(ber)

    def _plan(self, problem: Problem, requested_bits: Floats, time_budget: TimeBudget) -> SlotPlan:
        channel = problem.gain, problem.steps, problem.stations
        reserved, bits, equal_power, power = _reserve(
            *channel, problem.urgent_bits, problem.equal_level, problem.n_columns, problem.uplink
        )
        plans: list[SlotPlan] = []
        for done in range(self._rounds):
            owner = _assign(reserved, power, *channel, bits, equal_power, problem.uplink)
            if not done:
                plans.append(with_equal_power(problem, owner.copy()))
            power = _plain_water_fill(owner, *channel, problem.peak_power, problem.uplink)
            plans.append(finish(problem, owner, power.copy()))
            moved = abs(plans[-1].objective - plans[-2].objective)
            if moved < self._alpha or not time_budget.allows_more():
                break
            if problem.uplink:  # a slot's power is its last owner's, and says nothing of the next
                break
        return max(plans, key=lambda plan: (-plan.missed, plan.objective))


@njit(cache=True, nogil=True)
def _reserve(
    gain: Floats, steps: Floats, stations: Stations, urgent: Floats, level: float, n_columns: int,
    uplink: bool,
) -> tuple[Owners, Floats, Floats, Floats]:  # fmt: skip
    """The minima's slots (N, T); a slot's bits and power at `level` (K, N); the first power."""
    bits, power = candidates_at(gain, steps, stations, level, 0.0)
    count = admit_minima(bits, gain, stations, urgent, n_columns)[0]
    reserved = arrange(count, power, n_columns, uplink)
    return reserved, bits, power, np.full(reserved.shape, power[0, 0])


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
