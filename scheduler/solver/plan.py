"""The solver's steps on a problem: greedy start, power allocation and a round of local search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Floats
from .objective import TOLERANCE_BITS
from .problem import Problem
from .rates import Owners
from .rounds import exchange_round, greedy_start, optimised_power, trim_and_evaluate
from .slot_layout import equal_slot_power

_NO_URGENCY = np.zeros(0)


class SlotPlan(NamedTuple):
    """A valid allocation among a problem's stations. The grids have shape (N, T)."""

    owner: Owners
    power: Floats
    slot_bits: Floats
    bits: Floats
    """Each station's total, shape (K,)."""
    missed: int
    """How many stations fall short of their minimum."""
    objective: float
    scale: float
    """About what the objective gains if every rate grows e-fold."""
    empties_queues: bool
    """Whether it empties every queue, so that no plan is better."""
    price: float
    """Of downlink power, in units of the objective."""

    def meets(self, min_bits: Floats) -> NDArray[np.bool_]:
        return self.bits >= min_bits - TOLERANCE_BITS

    def beats(self, other: "SlotPlan", by: float = 0.0) -> bool:
        return (-self.missed, self.objective) > (-other.missed, other.objective + by * other.scale)


def greedy_owners(problem: Problem, boost: bool = True, urgent: bool = True) -> tuple[Owners, int]:
    """Owners (N, T) by admission and greedy assignment at equal power, and the count waived."""
    extra = problem.urgent_bits if urgent else _NO_URGENCY
    start: tuple[Owners, int] = greedy_start(
        problem.gain, problem.steps, problem.stations, extra, problem.equal_level,
        problem.peak_power if boost else 0.0, problem.n_columns, problem.uplink,
    )  # fmt: skip
    return start


def finish(problem: Problem, owner: Owners, power: Floats, price: float = 0.0) -> SlotPlan:
    """Trim the grids (N, T), in place, to what is usable and queued, and evaluate them."""
    evaluation = trim_and_evaluate(owner, power, problem.gain, problem.steps, problem.stations)
    return SlotPlan._make((owner, power, *evaluation, price))


def with_equal_power(problem: Problem, owner: Owners) -> SlotPlan:
    """The plan for `owner` (N, T) under equal power allocation."""
    power = equal_slot_power(
        owner, len(problem.rows), problem.peak_power, problem.uplink, problem.has_rate_table
    )
    return finish(problem, owner, power)


def load_rare_kernels() -> None:
    """Those that few frames need, so that a warm-up may never reach them."""
    equal_slot_power(np.zeros((1, 1), np.int16), 1, 1.0, False, False)


def with_optimised_power(problem: Problem, owner: Owners) -> SlotPlan:
    """The plan for `owner` (N, T): by bit loading on a rate table, else by water-filling.

    The stations' `bits` should be roughly what the owners give them, as a starting point.
    """
    power, price = optimised_power(
        owner, problem.gain, problem.steps, problem.stations, problem.peak_power, problem.uplink
    )
    return finish(problem, owner, power, price)


def improve(
    problem: Problem, plan: SlotPlan, equal_power: bool = False, passes: int = 2
) -> SlotPlan | None:
    """One round of alternating optimisation: local search over slots, then power allocation.

    `plan` must be the one last made. None if no slot moves.
    """
    if equal_power:
        problem.stations["level"] = problem.equal_level
    owner, changed = exchange_round(
        plan.owner, plan.power, plan.slot_bits, problem.gain, problem.steps, problem.stations,
        0.0 if equal_power else problem.peak_power, equal_power, problem.uplink, plan.price,
        plan.scale, passes,
    )  # fmt: skip
    if not changed:
        return None
    return (with_equal_power if equal_power else with_optimised_power)(problem, owner)
