"""One cell's knapsack and its answer. S counts users, N resource blocks and M coding schemes."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...interface import Floats, Ints
from .adapted import users_that_fit

Flags = NDArray[np.bool_]
DelayRule = Literal["serve", "drop"]
Status = Literal["optimal", "feasible", "unmet", "infeasible", "timeout"]

EFFICIENCIES = (1.0, 1.5, 2.0, 8 / 3, 3.0, 4.0, 4.5, 5.0)
_ANY_BLOCK = 1e-3  # of the lowest efficiency: a need that one block meets, and no block does not


@dataclass(frozen=True, kw_only=True, eq=False)
class LinkAdaptation:
    """The thesis's reading: the reported SINR sets each rate, and only the user is chosen."""

    nominal_w: ArrayLike
    """The power at which each block's SINR is reported, (N,)."""
    gap: bool = True
    """Efficiency is log2(1 + rho SINR), as in chapter 3; or log2(1 + SINR), as in chapter 2."""
    spreading_w: ArrayLike | None = None
    """Each user's 4 pi d^2, scaled to watts, (S,). A block then costs the thesis's
    `spreading_w` 2^efficiency / (rho SINR). With None it costs its nominal power."""

    def items(self, gain: Floats, rho: float) -> tuple[Floats, Floats]:
        """Efficiency and power, both (S, N). The power is infinite where there is no signal."""
        nominal_w = checked("nominal_w", self.nominal_w, gain.shape[1])
        if not np.isfinite(nominal_w).all():
            raise ValueError("nominal_w must be finite")
        sinr = gain * nominal_w
        levels = 1 + (rho if self.gap else 1) * sinr
        power_w = np.full(gain.shape, math.inf)
        if self.spreading_w is None:
            np.copyto(power_w, nominal_w, where=levels > 1)
        else:
            spreading_w = checked("spreading_w", self.spreading_w, len(gain), positive=True)
            np.divide(spreading_w[:, None] * levels, rho * sinr, out=power_w, where=levels > 1)
        return np.log2(levels), power_w


@dataclass(frozen=True, kw_only=True, eq=False)
class Knapsack:
    """Values by user have shape (S,), and by block (N,). One number holds for all."""

    gain: ArrayLike
    """The SINR that one watt would give, shape (S, N). 0 bars the user from the block."""
    power_w: float = 20.0
    cap_w: ArrayLike = math.inf
    """The most power on each block."""
    min_rate_bps: ArrayLike = 0.0
    block_hz: float = 20e6 / 96
    efficiencies: ArrayLike = EFFICIENCIES
    """Of each MCS, in bit/s/Hz, rising."""
    resource_metric: ArrayLike = 1.0
    """Divides each block's spectral efficiency."""
    ber: float = 1e-6
    packet_bits: int = 1000
    delay_s: ArrayLike = 0.0
    """How long each user's queue has waited."""
    max_relative_delay: float = 0.8
    """A user is urgent when its delay is this much above the mean, as a share of the mean."""
    delay_rule: DelayRule = "serve"
    """An urgent user gets at least a block; with `drop` it is not admitted."""
    priority: ArrayLike = 1.0
    min_priority: ArrayLike = 1.0
    """A user whose priority is below this is not admitted."""
    link_adaptation: LinkAdaptation | None = None
    """Replaces the choice among `efficiencies`. A solution's `mcs` is then 0 on each used block."""
    turn_away: bool = False
    """Admit users, strongest first, only while their minima fit, so that there is an answer."""


class Solution(NamedTuple):
    status: Status
    """`feasible` keeps every rule with no proof of being best. `unmet` is a greedy answer that
    leaves users short. `infeasible` and `timeout` allocate nothing."""
    reason: str
    gap: float
    """To the solver's bound, as a share of the objective; NaN where there is no bound."""
    user: Ints
    """Of each block, or -1; shape (N,), as have the next three."""
    mcs: Ints
    block_power_w: Floats
    block_nse: Floats
    user_rate_bps: Floats
    admitted: Flags
    unmet: tuple[int, ...]
    """Admitted users short of their minimum rate, or urgent and without a block."""

    @property
    def block_utility(self) -> Floats:
        return self.block_nse / np.where(self.user >= 0, self.block_power_w, 1.0)

    @property
    def utility(self) -> float:
        """In bit/s/Hz/W: the sum of the blocks' ratios, which is not total NSE over total power."""
        return float(self.block_utility.sum())

    @property
    def nse(self) -> float:
        """Normalised spectral efficiency, summed over blocks, in bit/s/Hz."""
        return float(self.block_nse.sum())

    @property
    def rate_bps(self) -> float:
        return float(self.user_rate_bps.sum())

    @property
    def power_w(self) -> float:
        return float(self.block_power_w.sum())

    @property
    def bits_per_joule(self) -> float:
        return self.rate_bps / self.power_w if self.power_w else 0.0


def inverse_gap(ber: float) -> float:
    """The rho of efficiency = log2(1 + rho SINR)."""
    if not 0 < ber < 0.2:
        raise ValueError(f"ber is {ber}; it must be above 0 and below 0.2")
    return -1.5 / math.log(5 * ber)


def packet_error_rate(ber: float, packet_bits: int) -> float:
    return -math.expm1(packet_bits * math.log1p(-ber))


def relative_delay(delay_s: Floats) -> Floats:
    mean = delay_s.mean() if delay_s.any() else 0.0
    return delay_s / mean - 1 if mean else np.zeros(len(delay_s))


def checked(name: str, value: ArrayLike, size: int, positive: bool = False) -> Floats:
    """`value` as a new array of shape (size,)."""
    array = np.empty(size)
    try:
        array[:] = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one number, or {size} of them") from None
    lowest = array.min(initial=math.inf)
    if not (lowest > 0 if positive else lowest >= 0):
        raise ValueError(
            f"{name} holds {lowest}; it must be {'above' if positive else 'at least'} 0"
        )
    return array


class Items:
    """A knapsack, checked and priced. An item is a user, a block and an MCS.

    Its NSE is `worth[block] * item_efficiency[user, block, mcs]`. Needs are in units of efficiency.
    """

    def __init__(self, knapsack: Knapsack) -> None:
        gain = np.asarray(knapsack.gain, np.float64)
        if gain.ndim != 2 or not 0 <= gain.min(initial=0) <= gain.max(initial=0) < math.inf:
            raise ValueError("gain must be finite and not negative, with shape (users, blocks)")
        n_users, n_blocks = gain.shape
        self.efficiency = np.array(knapsack.efficiencies, np.float64)
        steps = np.diff(self.efficiency.ravel(), prepend=0)
        if self.efficiency.ndim != 1 or not len(steps) or not np.all((steps > 0) & (steps < 64)):
            raise ValueError("efficiencies must be a list of rising numbers above 0")
        for name in ("power_w", "block_hz"):
            if not 0 < (value := getattr(knapsack, name)) < math.inf:
                raise ValueError(f"{name} is {value}; it must be finite and above 0")
        if knapsack.packet_bits < 0:
            raise ValueError(f"packet_bits is {knapsack.packet_bits}; it must be at least 0")
        self.budget_w, self.block_hz = float(knapsack.power_w), knapsack.block_hz
        self.cap_w = np.minimum(checked("cap_w", knapsack.cap_w, n_blocks), self.budget_w)
        rho = inverse_gap(knapsack.ber)
        metric = checked("resource_metric", knapsack.resource_metric, n_blocks, positive=True)
        self.worth = (1 - packet_error_rate(knapsack.ber, knapsack.packet_bits)) / metric
        self.admitted, self.need = self._admit(knapsack, n_users)
        self.gain: Floats = np.ascontiguousarray(gain * self.admitted[:, None])
        self.adapted = knapsack.link_adaptation is not None
        if knapsack.link_adaptation is None:
            sinr = (2**self.efficiency - 1) / rho
            with np.errstate(divide="ignore", over="ignore"):
                floor = (1 / self.gain).reshape(-1, 1)
                self.power_w: Floats = (floor * sinr).reshape(n_users, n_blocks, len(sinr))
            self.item_efficiency: Floats = np.broadcast_to(self.efficiency, self.power_w.shape)
        else:
            efficiency, power_w = knapsack.link_adaptation.items(self.gain, rho)
            self.item_efficiency, self.power_w = efficiency[..., None], power_w[..., None]
        if knapsack.turn_away:
            self._turn_away()

    def usable_efficiency(self) -> Floats:
        """`item_efficiency`, (S, N, M), with 0 where an item breaks its block's cap."""
        return np.asarray(self.item_efficiency * (self.power_w <= self.cap_w[:, None]))

    def _turn_away(self) -> None:
        efficiency, power_w = self.usable_efficiency(), self.power_w
        if not self.adapted:  # on each block, the lowest MCS that does most for the need
            mcs = np.minimum(efficiency, self.need[:, None, None]).argmax(axis=2, keepdims=True)
            efficiency, power_w = (np.take_along_axis(x, mcs, 2) for x in (efficiency, power_w))
        order = np.argsort(-self.gain.max(axis=1, initial=0), kind="stable")
        fits = users_that_fit(efficiency[..., 0], power_w[..., 0], self.need, order, self.budget_w)
        self.admitted &= fits
        self.need[~fits], self.gain[~fits], self.power_w[~fits] = 0, 0, math.inf

    def _admit(self, knapsack: Knapsack, n_users: int) -> tuple[Flags, Floats]:
        if knapsack.delay_rule not in get_args(DelayRule):
            raise ValueError(f"delay_rule is {knapsack.delay_rule!r}; it must be serve or drop")
        delay_s, priority, least, rate_bps = (
            checked(name, getattr(knapsack, name), n_users)
            for name in ("delay_s", "priority", "min_priority", "min_rate_bps")
        )
        if not np.isfinite(delay_s.sum() + rate_bps.sum()):
            raise ValueError("delay_s and min_rate_bps must be finite")
        urgent = relative_delay(delay_s) > knapsack.max_relative_delay
        admitted = (priority >= least) & ~(urgent & (knapsack.delay_rule == "drop"))
        need = np.maximum(rate_bps / self.block_hz, urgent * _ANY_BLOCK * self.efficiency[0])
        return admitted, need * admitted

    def solution(self, status: Status, reason: str, gap: float, user: Ints, mcs: Ints) -> Solution:
        used = np.flatnonzero(user >= 0)
        power_w, efficiency = np.zeros((2, len(user)))
        power_w[used] = self.power_w[user[used], used, mcs[used]]
        efficiency[used] = self.item_efficiency[user[used], used, mcs[used]]
        got = np.bincount(user[used], efficiency[used], len(self.need)).astype(float)
        unmet = tuple(np.flatnonzero(got < self.need * (1 - 1e-9)).tolist())
        return Solution(
            status, reason, gap, user, mcs, power_w, self.worth * efficiency, got * self.block_hz,
            self.admitted, unmet,
        )  # fmt: skip

    def nothing(self, status: Status, reason: str, gap: float = math.nan) -> Solution:
        return self.solution(status, reason, gap, *np.full((2, len(self.worth)), -1))
