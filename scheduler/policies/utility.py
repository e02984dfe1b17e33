"""Omar's greedy knapsack on a live cell: the most bits per unit of power, slot by slot.

The method, with its citation, is in `network.utility`.
"""

import math
from functools import lru_cache

import numpy as np
from numba import njit

from ..interface import Floats, Ints
from ..network.utility.greedy import empty_frame, fill_frame, meet_needs
from ..network.utility.problem import EFFICIENCIES
from ..solver.in_place import Frame, answer_if_met, can_serve, open_frame
from ..solver.minima import KeepsMinima
from ..solver.plan import SlotPlan, finish
from ..solver.problem import Problem
from ..solver.rates import POWER_GRID, Owners
from ..solver.search import Search
from ..solver.station_selection import Standing, Terms
from ..solver.time_budget import TimeBudget

_FALLBACK_ROUNDS = 8
_BITS = np.array(EFFICIENCIES)
# With no rate table. The headroom outlasts the rounding of power to float32.
_SHANNON_STEPS = np.array([_BITS, (2**_BITS - 1) * (1 + 1e-6)])


class Utility(KeepsMinima):
    """Meets the minima, then gives each slot to whoever sends most bits per unit of power on it.

    That is nearly always the strongest station with a queue, at low power: the rule is not fair.
    If the greedy pass leaves a minimum unmet, `jeep`'s search may take the frame, which then
    counts as `substituted`.

    ber: sets the Shannon gap, where the snapshot has no rate table.
    """

    def __init__(self, ber: float = 1e-3) -> None:
        super().__init__(ber)
        self._search: Search | None = Search(_FALLBACK_ROUNDS)
        self._was_met = False

    def _in_place(self, words: Floats, answer: Floats) -> bool:
        """The usual frame in one call, as in `harness.calling.InPlace`: the stations are those of
        the last frame, and the greedy pass meets their minima."""
        return self._was_met and not self.left_out and self._usual_frame(words, answer)

    def _usual_frame(self, words: Floats, answer: Floats) -> bool:
        standing = self._selector.standing
        return _usual_frame(words, self._selector.terms, standing.ids, standing.values, answer)

    def _plan(self, problem: Problem, requested_bits: Floats, time_budget: TimeBudget) -> SlotPlan:
        plan = self._greedy(problem)
        self._was_met = not plan.missed
        if plan.missed and self._search is not None:
            searched = self._search.solve(problem, time_budget)
            if searched.meets(requested_bits).sum() > plan.meets(requested_bits).sum():
                self.substituted = True
                return searched
        return plan

    def _greedy(self, problem: Problem) -> SlotPlan:
        n = problem.n_subchannels
        # The first stations may spend the power of the last. At equal power none can.
        limits = _flat(n, problem.peak_power), _flat(n, 1.0), problem.equal_level
        return pack_frame(problem, problem.gain, *limits, lends=True)


def pack_frame(
    problem: Problem, own_gain: Floats, power_cap: Floats, block_weight: Floats,
    retry_level: float, lends: bool,
) -> SlotPlan:  # fmt: skip
    """A problem as a multiple-choice knapsack, where an item's utility is weight * bits / power.

    First come the minima, with the short real-time queues that stand for the method's urgent users.
    If those do not fit, it starts again with the minima alone, at no more power than `retry_level`.

    own_gain: the problem's (K, N), with 0 where a station is barred.
    power_cap, block_weight: shape (N,).
    lends: whether a minimum that is still unmet, or a slot that is left idle, lifts the bars.
    """
    owner, power = _pack(
        problem.gain, own_gain, problem.steps, power_cap, block_weight, problem.requested_bits,
        problem.urgent_bits, problem.backlog_bits, problem.n_columns, problem.uplink, retry_level,
        lends,
    )  # fmt: skip
    return finish(problem, owner, power)


@lru_cache(maxsize=16)
def _flat(n_subchannels: int, value: float) -> Floats:
    return np.full(n_subchannels, value)


@njit(cache=True, nogil=True)
def _usual_frame(
    words: Floats, terms: Terms, ids: Ints, standing: Standing, answer: Floats
) -> bool:
    frame = open_frame(words, terms, ids, standing)
    gain, peak_power = frame.problem[0], frame.problem[4]
    cap, weight = np.full(gain.shape[1], peak_power), np.full(gain.shape[1], 1.0)
    return pack_in_place(frame, gain, cap, weight, frame.equal_level, True, answer)


@njit(cache=True, nogil=True)
def pack_in_place(
    frame: Frame, own: Floats, cap: Floats, weight: Floats, retry_level: float, lends: bool,
    answer: Floats,
) -> bool:  # fmt: skip
    """`pack_frame`, and then `answer_if_met`."""
    if not can_serve(frame):
        return False
    gain, steps, _, _, _, requested, urgent, backlog = frame.problem
    owner, power = _pack(
        gain, own, steps, cap, weight, requested, urgent, backlog, frame.n_columns, frame.uplink,
        retry_level, lends,
    )  # fmt: skip
    return answer_if_met(frame, owner, power, answer)


@njit(cache=True, nogil=True)
def _pack(
    gain: Floats, own: Floats, table: Floats, cap: Floats, weight: Floats,
    requested: Floats, urgent: Floats, backlog: Floats, n_columns: int, uplink: bool,
    retry_level: float, lends: bool,
) -> tuple[Owners, Floats]:  # fmt: skip
    whole_db = table.shape[1] > 0
    steps = table if whole_db else _SHANNON_STEPS.copy()
    (size, n_subchannels), bits = gain.shape, steps[0]
    power = _mcs_power(gain, steps[1], whole_db, cap)
    wanted, retry_cap = np.empty(size), np.empty(n_subchannels)
    for k in range(size):
        wanted[k] = min(requested[k] + urgent[k], backlog[k])
    for n in range(n_subchannels):
        retry_cap[n] = min(cap[n], retry_level)
    sizes = size, n_subchannels, n_columns, float(n_subchannels), size if uplink else 1
    frame = empty_frame(*sizes)
    if meet_needs(own, power, cap, bits, weight, wanted, *frame):
        frame = empty_frame(*sizes)
        if meet_needs(own, power, retry_cap, bits, weight, requested, *frame) and lends:
            meet_needs(gain, power, cap, bits, weight, requested, *frame)
    fill_frame(own, power, cap, bits, weight, backlog, *frame)
    if lends:
        fill_frame(gain, power, cap, bits, weight, backlog, *frame)
    return frame[0], frame[1]


@njit(cache=True, nogil=True, error_model="numpy")
def _mcs_power(gain: Floats, threshold: Floats, whole_db: bool, power_cap: Floats) -> Floats:
    """The power of each MCS, (K, N, M): rounded up to whole dB, or the cap if that will do."""
    (n_stations, n_subchannels), n_schemes = gain.shape, len(threshold)
    power = np.empty((n_stations, n_subchannels, n_schemes))
    floor, cost = np.empty(n_subchannels), np.empty(n_subchannels)
    for k in range(n_stations):
        for n in range(n_subchannels):
            floor[n] = 1 / gain[k, n]
        for m in range(n_schemes):
            for n in range(n_subchannels):  # with no branch, so that it runs in SIMD lanes
                rounded = least = threshold[m] * floor[n] * (1 - 1e-10)
                for i in range(len(POWER_GRID) - 1, -1, -1):
                    rounded = POWER_GRID[i] if least <= POWER_GRID[i] else rounded
                rounded = min(rounded, power_cap[n]) if whole_db else least
                cost[n] = rounded if least <= power_cap[n] else math.inf
            for n in range(n_subchannels):
                power[k, n, m] = cost[n]
    return power
