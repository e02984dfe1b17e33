"""Fractional frequency reuse on a live cell: the greedy knapsack, on partitions of the band.

The method, with its citation, is in `network.affr`.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..block import open_block, words_of
from ..interface import Allocation, Floats, Ints, Snapshot
from ..network.affr.partitions import Reuse, band
from ..solver.in_place import open_frame
from ..solver.per_station import PerStation
from ..solver.plan import SlotPlan
from ..solver.problem import Problem
from ..solver.rates import Owners
from ..solver.station_selection import Standing, Terms
from .utility import Utility, pack_frame, pack_in_place

_AVERAGE_FRAMES = 20
_RANGE_DB = (-20.0, 60.0)
_MOST_MAKE_UP = 4.0
_WIDEBAND = np.dtype([("mean_db", np.float64), ("frames", np.float64)])
_Zone = tuple[int, bool, float, bool]
"""The last four arguments of `_limits`."""
_EDGE, _CENTRE = range(2)  # the rows of `is_open`


class Affr(Utility):
    """Edge stations get the boosted partition, and centre stations the rest, at lower power.

    configuration: C1 to C9, the same in every cell.
    pattern: the partition that this cell boosts, 1 to 3. Neighbours should differ.
    small: a small cell, which is silent on the partition of `pattern`; 0 leaves it the whole band.
    threshold_db: a station is in the centre while its SINR, averaged over the band and recent
        frames, is at least this.
    centre_factor, deboosted_factor: the power of F0 and of the partitions that other cells boost.
    strict: keep to the partitions and their powers even if a minimum fails or a slot stays idle.
    """

    def __init__(
        self, configuration: str = "C4", pattern: int = 1, small: bool = False,
        threshold_db: float = 18.5, centre_factor: float = 0.5, deboosted_factor: float = 0.1,
        strict: bool = False, ber: float = 1e-3,
    ) -> None:  # fmt: skip
        super().__init__(ber)
        reuse = Reuse(
            threshold_db=threshold_db,
            centre_factor=centre_factor,
            deboosted_factor=deboosted_factor,
        )
        self._settings = str(configuration).upper(), pattern, reuse, small
        self._zone: _Zone = 24, False, 1.0, False
        self._limits = _limits(*self._settings, *self._zone)  # refuses bad settings now
        self._threshold_db, self._strict = float(threshold_db), strict
        self._wideband = PerStation(_WIDEBAND)
        if strict:
            self._search = None

    def allocate(self, snapshot: Snapshot) -> Allocation:
        _average(words_of(snapshot), self._wideband.for_rows(snapshot))
        return super().allocate(snapshot)

    def _usual_frame(self, words: Floats, answer: Floats) -> bool:
        standing = self._selector.standing
        return _usual_frame(
            words, self._selector.terms, standing.ids, standing.values, self._wideband.values,
            self._threshold_db, not self._strict, self._zone, *self._limits, answer,
        )  # fmt: skip

    def _greedy(self, problem: Problem) -> SlotPlan:
        zone = problem.n_subchannels, problem.uplink, problem.peak_power, problem.has_rate_table
        if zone != self._zone:
            self._zone, self._limits = zone, _limits(*self._settings, *zone)
        (power_cap, block_weight, is_open), wideband = self._limits, self._wideband.values
        own = _own_gain(problem.gain, problem.rows, wideband, self._threshold_db, is_open)
        if problem.has_rate_table:
            _make_up(
                words_of(problem.snapshot),
                problem.rows,
                problem.requested_bits,
                problem.urgent_bits,
            )
        plan = pack_frame(problem, own, power_cap, block_weight, math.inf, not self._strict)
        if plan.missed and problem.has_rate_table and not problem.uplink:
            _top_up(plan.owner, plan.power, own, ~plan.meets(problem.requested_bits), power_cap)
        return plan


def _limits(
    configuration: str, pattern: int, reuse: Reuse, small: bool, n_subchannels: int, uplink: bool,
    peak_power: float, whole_db: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Each subchannel's power cap and weight, (N,); and 1 where edge, then centre, may go, (2, N).

    A base station spreads its power by the factors. A mobile scales its own limit by them.
    """
    view = band(configuration, pattern, n_subchannels, reuse, small)
    shape = view.factor / (view.factor.max() or 1.0)
    power_cap = shape * peak_power if uplink else np.minimum(view.share * n_subchannels, peak_power)
    if whole_db:
        sent = power_cap > 0
        power_cap[sent] = 10 ** (np.floor(10 * np.log10(power_cap[sent]) + 1e-9) / 10)
    return power_cap, 1 / view.metric, np.array([view.for_edge, view.for_centre], np.float64)


@njit(cache=True, nogil=True)
def _usual_frame(
    words: Floats, terms: Terms, ids: Ints, standing: Standing,
    wideband: NDArray[np.void], threshold_db: float, lends: bool, zone: _Zone, cap: Floats,
    weight: Floats, is_open: Floats, answer: Floats,
) -> bool:  # fmt: skip
    frame, averaged = open_frame(words, terms, ids, standing), wideband.copy()
    gain, steps, _, rows, peak_power, requested_bits, urgent_bits, _ = frame.problem
    if not frame.is_known or zone != (gain.shape[1], frame.uplink, peak_power, steps.size > 0):
        return False
    _average(words, averaged)
    own = _own_gain(gain, rows, averaged, threshold_db, is_open)
    if steps.shape[1]:
        _make_up(words, rows, requested_bits, urgent_bits)
    if not pack_in_place(frame, own, cap, weight, math.inf, lends, answer):
        return False
    for k in range(len(wideband)):
        wideband[k] = averaged[k]
    return True


@njit(cache=True, nogil=True)
def _average(words: Floats, wideband: NDArray[np.void]) -> None:
    """Update the moving average of wideband SINR, (K,).

    In dB, so that one protected partition does not make an edge station look central.
    """
    sinr_db = open_block(words).sinr_db
    for k in range(len(wideband)):
        total, known = 0.0, 0
        for db in sinr_db[k]:
            if db > -math.inf:
                total += min(max(db, _RANGE_DB[0]), _RANGE_DB[1])
                known += 1
        if known:
            past = wideband[k]
            past["frames"] = min(past["frames"] + 1, _AVERAGE_FRAMES)
            past["mean_db"] += (total / known - past["mean_db"]) / past["frames"]


@njit(cache=True, nogil=True)
def _own_gain(
    gain: Floats, rows: Ints, wideband: NDArray[np.void], threshold_db: float, is_open: Floats
) -> Floats:
    """`gain` (K, N), with 0 outside the partitions of each station's region."""
    own = np.empty(gain.shape)
    for k in range(len(rows)):
        region = _CENTRE if wideband[rows[k]]["mean_db"] >= threshold_db else _EDGE
        for n in range(gain.shape[1]):
            own[k, n] = gain[k, n] * is_open[region, n]
    return own


@njit(cache=True, nogil=True)
def _top_up(
    owner: Owners, power: Floats, gain: Floats, is_short: NDArray[np.bool_], power_cap: Floats
) -> None:
    """Give stations that are short of their minimum the idle slots of their partitions, in place.

    The rate table says that those slots carry nothing. But the MAC codes a burst across all its
    slots, and can repeat them, so at the partition's full power they do.
    """
    n_slots = np.zeros(len(gain))
    for n in range(owner.shape[0]):
        best, best_merit = -1, 0.0
        for k in range(len(gain)):
            merit = is_short[k] * gain[k, n] / (1 + n_slots[k])
            if merit > best_merit:
                best, best_merit = k, merit
        for t in range(owner.shape[1] if power_cap[n] > 0 else 0):
            if owner[n, t] < 0:
                owner[n, t] = best
            row = int(owner[n, t])
            if row >= 0 and is_short[row]:
                power[n, t] = power_cap[n]
                n_slots[row] += 1


@njit(cache=True, nogil=True, error_model="numpy")
def _make_up(words: Floats, rows: Ints, requested_bits: Floats, urgent_bits: Floats) -> None:
    """Add to `urgent_bits` (K,) for stations that a MAC has been granting less than their minimum.

    The knapsack meets a minimum with a few slots on one subchannel. A fast station needs a far
    lower MCS there than the rate table says, since no idle slots lend it diversity.
    """
    block = open_block(words)
    for k, row in enumerate(rows):
        least_bps, average_bps = block.min_rate_bps[row], block.average_rate_bps[row]
        if least_bps > average_bps > 0:
            factor = min((least_bps / average_bps) ** 4, _MOST_MAKE_UP)
            urgent_bits[k] += (factor - 1) * requested_bits[k]
