"""Lee and Leung's two-level bargaining, on a cell: a mesh in which every route is one hop.

The method for whole meshes, with its citation, is in `network.mesh`.
"""

import math

import numpy as np
from numba import njit

from ..interface import Floats, Ints
from ..solver.gap_fit import fit_gap
from ..solver.greedy import assign_surplus
from ..solver.in_place import answer_if_met, can_serve, open_frame
from ..solver.minima import KeepsMinima
from ..solver.objective import TOLERANCE_BITS, Stations
from ..solver.plan import SlotPlan, with_optimised_power
from ..solver.problem import Problem, candidates_at
from ..solver.rates import Owners
from ..solver.rounds import admit_minima, optimised_power
from ..solver.search import Search
from ..solver.slot_layout import arrange
from ..solver.station_selection import Standing, Terms
from ..solver.time_budget import TimeBudget

_FALLBACK_ROUNDS = 8


class MeshBargaining(KeepsMinima):
    """Bargains over slot counts from each station's mean SINR alone, then water-fills.

    The paper assigns the slots at random. Here stations take turns to pick their strongest
    subchannels, and minima are placed first, so that a fade or an interferer cannot break one.
    If one is still unmet, `jeep`'s search takes the frame, which counts as `substituted`.

    ber: sets the Shannon gap, where the snapshot has no rate table.
    """

    def __init__(self, ber: float = 1e-3) -> None:
        super().__init__(ber)
        self._search = Search(_FALLBACK_ROUNDS)

    def _in_place(self, words: Floats, answer: Floats) -> bool:
        """The usual frame in one call, as in `harness.calling.InPlace`: the stations are those of
        the last frame, and the method meets their minima."""
        standing = self._selector.standing
        return not (self.substituted or self.left_out) and _usual_frame(
            words, self._selector.terms, standing.ids, standing.values, answer
        )

    def _plan(self, problem: Problem, requested_bits: Floats, time_budget: TimeBudget) -> SlotPlan:
        plan = _two_levels(problem, requested_bits)
        if plan is None:  # the minima may yet fit if slots and power move together
            problem.stations["min_bits"] = requested_bits
            plan, self.substituted = self._search.solve(problem, time_budget), True
        return plan


def _two_levels(problem: Problem, requested_bits: Floats) -> SlotPlan | None:
    """None if the method leaves one of the minima, `requested_bits` (K,), unmet."""
    owner, waived = _two_level_owners(
        problem.gain, problem.steps, problem.stations, problem.urgent_bits, problem.equal_level,
        problem.peak_power, problem.n_columns, problem.uplink,
    )  # fmt: skip
    if waived:
        return None
    plan = with_optimised_power(problem, owner)
    return plan if not plan.missed or plan.meets(requested_bits).all() else None


@njit(cache=True, nogil=True)
def _usual_frame(
    words: Floats, terms: Terms, ids: Ints, standing: Standing, answer: Floats
) -> bool:
    frame = open_frame(words, terms, ids, standing)
    if not can_serve(frame):
        return False
    gain, steps, stations, _, peak, _, urgent, _ = frame.problem
    owner, waived = _two_level_owners(
        gain, steps, stations, urgent, frame.equal_level, peak, frame.n_columns, frame.uplink
    )
    power, _ = optimised_power(owner, gain, steps, stations, peak, frame.uplink)
    return not waived and answer_if_met(frame, owner, power, answer)


@njit(cache=True, nogil=True)
def _two_level_owners(
    gain: Floats, steps: Floats, stations: Stations, urgent: Floats, level: float,
    peak_power: float, n_columns: int, uplink: bool,
) -> tuple[Owners, int]:  # fmt: skip
    """Owners (N, T), and how many minima were waived."""
    bits, power = candidates_at(gain, steps, stations, level, peak_power)
    count, free, waived = admit_minima(bits, gain, stations, urgent, n_columns)
    gap, top_bits = fit_gap(steps)
    mean_gain, held = np.zeros(len(gain)), np.zeros(len(gain), np.int64)
    for k in range(len(gain)):
        for n in range(len(free)):
            mean_gain[k] += gain[k, n] / (gap * len(free))
            held[k] += count[k, n]
    # On the uplink a station's power thins out as its count grows. On the downlink it has none
    # of its own, and is planned at the equal share.
    peak_power = peak_power if uplink else min(peak_power, 1.0)
    more = _bargain(mean_gain, top_bits, peak_power, stations, held, len(free) * n_columns)
    _assign_in_turns(more, bits, gain, stations, count, free)
    assign_surplus(bits, gain, stations, count, free)  # what short queues and fades left over
    return arrange(count, power, n_columns, uplink), waived


@njit(cache=True, nogil=True)
def _bargain(
    gain: Floats, top_bits: float, peak_power: float, stations: Stations, held: Ints, n_slots: int
) -> Ints:
    """Level 0: how many slots each station gets beyond those `held` for its minimum, (K,).

    Marginal allocation for the Nash product: each slot goes to the greatest delta bits / surplus,
    which is exact for concave rates.
    """

    def planned(k: int, slots: int) -> float:
        power = min(peak_power, n_slots / max(slots, 1))
        max_bits: float = stations[k]["max_bits"]
        return min(slots * min(math.log2(1 + gain[k] * power), top_bits), max_bits)

    more = np.zeros(len(held), np.int64)
    floor, growth = np.empty(len(held)), np.empty(len(held))

    def next_growth(k: int) -> float:
        now, then = planned(k, held[k] + more[k]), planned(k, held[k] + more[k] + 1)
        surplus: float = now - floor[k]
        return (then - now) / (surplus + TOLERANCE_BITS)

    left = n_slots
    for k in range(len(held)):
        left -= held[k]
        floor[k] = min(stations[k]["min_bits"], planned(k, held[k]))
        growth[k] = next_growth(k)
    for _ in range(left):
        best = 0
        for k in range(len(held)):
            if growth[k] > growth[best]:
                best = k
        if growth[best] <= 0:
            break
        more[best] += 1
        growth[best] = next_growth(best)
    return more


@njit(cache=True, nogil=True)
def _assign_in_turns(
    more: Ints, bits: Floats, gain: Floats, stations: Stations, count: Ints, free: Ints
) -> None:
    """In turns, each station takes what it is still due from its strongest free subchannel."""
    assigning = True
    while assigning:
        assigning = False
        for k in range(len(more)):
            station, best = stations[k], -1
            if more[k] == 0 or station["bits"] >= station["max_bits"]:
                continue
            for n in range(len(free)):
                if free[n] and bits[k, n] > 0 and (best < 0 or gain[k, n] > gain[k, best]):
                    best = n
            if best >= 0:
                useful = (station["max_bits"] - station["bits"]) / bits[k, best]
                slots = max(math.ceil(min(useful, min(more[k], free[best]))), 1)
                count[k, best] += slots
                free[best] -= slots
                more[k] -= slots
                station["bits"] += slots * bits[k, best]
                assigning = True
