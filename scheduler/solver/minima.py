"""The steps that every policy which keeps minimum rates takes around its own plan."""

from abc import ABC, abstractmethod

from numba import njit

from ..interface import Allocation, Floats, Snapshot
from .answering import write_grids
from .plan import SlotPlan
from .problem import Converted, Problem
from .rates import Owners
from .rounds import trim_and_evaluate
from .station_selection import Standing, StationSelector, record
from .time_budget import TimeBudget


class KeepsMinima(ABC):
    def __init__(self, ber: float) -> None:
        self._selector = StationSelector(ber)
        self._time_budget = TimeBudget()
        self.substituted = False
        """Whether the last allocation was left to another policy's method."""

    @property
    def left_out(self) -> tuple[int, ...]:
        """The ids of the stations whose minimum the last allocation did not meet."""
        return self._selector.left_out

    def allocate(self, snapshot: Snapshot) -> Allocation:
        self.substituted = False
        with self._time_budget.of(snapshot) as time_budget:
            problem = self._selector.problem(snapshot)
            if not len(problem.rows):
                return self._selector.conclude(problem, None)
            plan = self._plan(problem, problem.requested_bits, time_budget)
            return self._selector.conclude(problem, plan)

    @abstractmethod
    def _plan(self, problem: Problem, requested_bits: Floats, time_budget: TimeBudget) -> SlotPlan:
        """requested_bits: the minima before any was waived, shape (K,) with K at least 1."""


@njit(cache=True, nogil=True)
def answer_if_met(
    problem: Converted, owner: Owners, power: Floats, after: Standing, standing: Standing,
    answer: Floats,
) -> bool:  # fmt: skip
    """The end of a frame that is answered in place: only if the grids (N, T) meet every minimum.

    after: the copy of `standing` with which the problem was narrowed, and which then replaces it.
    """
    gain, steps, stations, rows, _, requested_bits, _, _ = problem
    _, bits, missed, _, _, _ = trim_and_evaluate(owner, power, gain, steps, stations)
    named, n_unmet = record(owner, rows, bits, requested_bits, after)
    if missed or n_unmet:
        return False
    for k in range(len(standing)):
        standing[k] = after[k]
    write_grids(named, power, answer)
    return True
