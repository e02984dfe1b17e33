"""Whole steps on a problem: a first plan, its power, and a round of improvement."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Floats, Ints
from .climb import climb
from .exchange import exchange
from .greedy import meet_needs, share_out
from .grid import arrange, count_slots, even_power, trim
from .problem import Problem
from .rates import Owners, level_offers, tally
from .roster import urgent_bits
from .water import bargain_power, fill_stations
from .worth import SLACK_BITS, appraise

# What one more run must earn, as a share of a slot. Only a live cell has maps to pay for.
_RUN_COST_LIVE, _RUN_COST_IDEAL = 0.05, 1e-6


class Plan(NamedTuple):
    """A valid allocation among a problem's stations. The grids have shape (N, T)."""

    owner: Owners
    power: Floats
    slot_bits: Floats
    bits: Floats
    """Each station's total, shape (K,)."""
    missed: int
    """How many stations fall short of their need."""
    objective: float
    scale: float
    """About what the objective gains if every rate grows e-fold."""
    price: float
    """Of downlink power, in units of the objective."""

    def meets(self, needs: Floats) -> NDArray[np.bool_]:
        return self.bits >= needs - SLACK_BITS

    def beats(self, other: "Plan", by: float = 0.0) -> bool:
        return (-self.missed, self.objective) > (-other.missed, other.objective + by * other.scale)


def admit(problem: Problem, bits: Floats, urgent: bool = True) -> tuple[Ints, Ints]:
    """Meet needs in the problem's order, waiving those that do not fit, then urgent traffic.

    bits: what a slot carries, (K, N). Returns the slots taken (K, N) and those still free (N,).
    """
    stations, gain = problem.stations, problem.gain
    count = np.zeros(gain.shape, np.int64)
    free = np.full(problem.n_subchannels, problem.n_columns)
    stations["bits"] = 0.0
    needs = stations["need"].copy()
    needs *= meet_needs(needs, bits, gain, stations, count, free, 0)
    if urgent and len(problem.snapshot.flow_table):
        wishes = np.minimum(needs + urgent_bits(problem), stations["cap"])
        # Urgency is no entitlement, so it may take only half of what the minima leave.
        granted = meet_needs(wishes, bits, gain, stations, count, free, int(free.sum()) // 2)
        needs[granted] = wishes[granted]
    stations["need"] = needs
    return count, free


def first_owners(problem: Problem, boost: bool = True, urgent: bool = True) -> Owners:
    """Admit, then share out the rest greedily, at even power."""
    bits, power = problem.even_offers(boost)
    count, free = admit(problem, bits, urgent)
    share_out(bits, problem.gain, problem.stations, count, free)
    return arrange(count, power, problem.n_columns, problem.uplink)


def finish(problem: Problem, owner: Owners, power: Floats, price: float = 0.0) -> Plan:
    """Trim a grid, in place, to what is usable and queued, and appraise it."""
    stations = problem.stations
    slot_bits = tally(owner, power, problem.gain, problem.steps, stations)
    trim(owner, power, slot_bits, stations)
    return Plan(owner, power, slot_bits, stations["bits"].copy(), *appraise(stations), price)


def with_even_power(problem: Problem, owner: Owners) -> Plan:
    power = even_power(owner, len(problem.rows), problem.top_power, problem.uplink)
    if problem.has_steps and problem.uplink:  # whole dB, which the MAC will not round upward
        used = power > 0
        power[used] = 10 ** (np.floor(10 * np.log10(power[used]) + 1e-6) / 10)
    return finish(problem, owner, power)


def with_best_power(problem: Problem, owner: Owners) -> Plan:
    """The power that maximises the objective for these owners.

    The stations' `bits` should be roughly what the owners give them, as a starting point.
    """
    stations, gain, top = problem.stations, problem.gain, problem.top_power
    if problem.has_steps:
        power, price = climb(owner, gain, problem.steps, stations, top, problem.uplink)
    elif problem.uplink:
        power, price = fill_stations(owner, gain, stations, top), 0.0
    else:
        bits = stations["bits"]
        weights = 1 / (np.maximum(bits - stations["need"], 0.3 * bits) + stations["credit"])
        power, price = bargain_power(owner, gain, stations, top, weights)
    return finish(problem, owner, power, 0.0 if problem.uplink else price)


def improve(problem: Problem, plan: Plan, equal_power: bool = False) -> Plan | None:
    """One round from the plan last made: exchange slots, then set power. None if no slot moves."""
    stations = problem.stations
    if equal_power:
        offers = problem.even_offers()
    else:
        if problem.has_steps:
            _level_steps(problem, plan)
        offers = level_offers(problem.gain, problem.steps, stations, problem.top_power)
    count = count_slots(plan.owner, plan.power, plan.slot_bits, *offers)
    run_share = _RUN_COST_LIVE if problem.has_steps else _RUN_COST_IDEAL
    if not exchange(
        count,
        offers,
        stations,
        problem.n_columns,
        price=plan.price,
        budget=float(problem.n_slots) if problem.uplink else 0.0,
        run_cost=run_share * plan.scale / problem.n_slots,
    ):
        return None
    stations["bits"] = np.einsum("kn,kn->k", count, offers[0])
    owner = arrange(count, offers[1], problem.n_columns, problem.uplink)
    return (with_even_power if equal_power else with_best_power)(problem, owner)


def repair(problem: Problem, owner: Owners) -> Owners:
    """Move as few of a policy's own slots as it takes to meet the needs that fit, at even power."""
    stations = problem.stations
    offers = problem.even_offers(boost=True)
    safe, _ = admit(problem, offers[0])
    unused = np.zeros(owner.shape)
    count = count_slots(owner, unused, unused, offers[0].copy(), offers[1].copy())
    caps = stations["cap"].copy()
    stations["cap"] = stations["need"]  # so that nobody trades for a surplus
    exchange(count, offers, stations, problem.n_columns)
    stations["cap"] = caps
    stations["bits"] = np.einsum("kn,kn->k", count, offers[0])
    if appraise(stations)[0]:
        count = safe
        stations["bits"] = np.einsum("kn,kn->k", count, offers[0])
        share_out(offers[0], problem.gain, stations, count, problem.n_columns - count.sum(axis=0))
    return arrange(count, offers[1], problem.n_columns, problem.uplink)


def _level_steps(problem: Problem, plan: Plan) -> None:
    """On a staircase no water level falls out of the power step, so estimate one."""
    stations = problem.stations
    if problem.uplink:
        slots = np.bincount(plan.owner.ravel() + 1, minlength=len(stations) + 1)[1:]
        stations["level"] = 1.5 * problem.n_slots / np.maximum(slots, 1)
    elif plan.price:
        surplus = np.maximum(plan.bits - stations["need"], 0.3 * plan.bits) + stations["credit"]
        stations["level"] = 1 / (surplus * plan.price * np.log(2))
    else:
        stations["level"] = 2 * problem.top_power
