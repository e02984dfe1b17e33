"""The steps that every policy which keeps minimum rates takes around its own plan."""

from abc import ABC, abstractmethod

from ..interface import Allocation, Floats, Snapshot
from .plan import SlotPlan
from .problem import Problem
from .station_selection import StationSelector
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
