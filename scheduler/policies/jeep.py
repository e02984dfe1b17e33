"""JEEP: Nash bargaining over time, frequency and power.

L. Zhao, L. Cong, F. Liu, K. Yang and H. Zhang, "Joint time-frequency-power resource allocation for
low-medium-altitude platforms-based WiMAX networks", IET Communications, 2011.
"""

import math

from ..interface import Allocation, Floats, Snapshot
from ..solver.averaged import AveragedBargaining
from ..solver.minima import KeepsMinima
from ..solver.plan import SlotPlan
from ..solver.problem import Problem
from ..solver.search import Search
from ..solver.time_budget import TimeBudget


class Jeep:
    """Maximises the sum of ln(rate - minimum), and returns its best so far when time is up.

    ber: sets the Shannon gap, where the snapshot has no rate table.
    window: the frames over which rates are averaged. With 1, each frame stands alone, as in the
        paper; so does a frame whose stations have no history.
    rounds, alpha: stop after this many rounds, or once one gains less than this share of rate.
    equal_power: bargain over slots alone.
    """

    def __init__(
        self,
        ber: float = 1e-3,
        window: float = 100,
        rounds: int = 8,
        alpha: float = 2e-3,
        equal_power: bool = False,
    ) -> None:
        if not 1 <= window < math.inf:
            raise ValueError(f"window is {window}; it must be 1 frame or more")
        self._one_frame = _OneFrame(ber, Search(rounds, alpha, equal_power))
        self._averaged = (
            AveragedBargaining(ber, window, rounds, alpha, equal_power) if window > 1 else None
        )
        self._in_place = self._averaged and self._averaged.answer_in_place  # for the harness
        self.left_out: tuple[int, ...] = ()
        """The ids of the stations whose minimum is not being kept."""

    def allocate(self, snapshot: Snapshot) -> Allocation:
        averaged = self._averaged if all(snapshot._shape) else None
        if averaged is not None and averaged.knows_any(snapshot):
            allocation, self.left_out = averaged.allocate(snapshot), averaged.left_out
            return allocation
        allocation, self.left_out = self._one_frame.allocate(snapshot), self._one_frame.left_out
        return allocation if averaged is None else averaged.allocate(snapshot, given=allocation)


class _OneFrame(KeepsMinima):
    """The published game."""

    def __init__(self, ber: float, search: Search) -> None:
        super().__init__(ber)
        self._search = search

    def _plan(self, problem: Problem, requested_bits: Floats, time_budget: TimeBudget) -> SlotPlan:
        return self._search.solve(problem, time_budget)
