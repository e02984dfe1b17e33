"""The greatest rate for the slowest station."""

import numpy as np

from ..interface import Allocation, Snapshot
from .plan import Plan, first_owners, improve, with_best_power
from .problem import Problem
from .roster import Roster
from .search import Clock
from .worth import SLACK_BITS

# The method of centres: bargain over the surplus above a floor that closes in on the common rate.
_FLOORS = (0.5, 0.8, 0.9, 0.95, 0.98, 0.995)


class MaxMin:
    """Maximises the smallest rate among the stations whose queues outlast the frame."""

    def __init__(self, ber: float = 1e-3) -> None:
        self._roster = Roster(ber, minima=False)

    def allocate(self, snapshot: Snapshot) -> Allocation:
        clock = Clock(snapshot.time_budget_us)
        problem = self._roster.problem(snapshot)
        if not len(problem.rows):
            return problem.idle()
        caps = problem.stations["cap"]
        best = plan = with_best_power(problem, first_owners(problem, urgent=False))
        best_rank = _rank(problem, best)
        for floor in _FLOORS:
            if best_rank[0] == np.inf or not clock.allows_more():
                break
            problem.stations["need"] = np.minimum(floor * _common_bits(problem, plan), caps)
            plan = with_best_power(problem, plan.owner.copy())
            for candidate in (plan, plan := improve(problem, plan) or plan):
                if (rank := _rank(problem, candidate)) > best_rank:
                    best, best_rank = candidate, rank
        return problem.allocation(best.owner, best.power)


def _rank(problem: Problem, plan: Plan) -> list[float]:
    """Rates from the slowest up, so that lists compare as max-min fairness does."""
    emptied = plan.bits >= problem.stations["cap"] - SLACK_BITS
    return sorted(np.where(emptied, np.inf, plan.bits).tolist())


def _common_bits(problem: Problem, plan: Plan) -> float:
    """The rate at which all would stand if slots could be divided, at what they carry now."""
    slots = np.bincount(plan.owner.ravel() + 1, minlength=len(plan.bits) + 1)[1:]
    served = slots > 0
    if not served.any():
        return 0.0
    slots_per_bit = slots[served] / plan.bits[served]
    caps, level = problem.stations["cap"][served], 0.0
    for _ in range(4):  # those that need less than the level leave more for the rest
        below = caps < level
        if below.all():
            break
        level = (slots.sum() - slots_per_bit[below] @ caps[below]) / slots_per_bit[~below].sum()
    return float(level)
