"""The greedy heuristic's two passes, for the library and the live policies alike.

A block here has T slots in time, of which a user takes a run; the published problem has T = 1.
`power` (S, N, M) is what a slot of each item costs, rising with M, and `cap` (N,) the most that is
allowed. An item's utility is `worth[block] * rate[mcs] / power`. `gain` (S, N) ranks the users of
a block, and is 0 where one is barred.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...interface import Floats, Ints

Owners = NDArray[np.int16]
_FIT = 1 + 1e-12


class Packing:
    """A frame that is being filled. `budget` holds in each column, for all users together."""

    def __init__(self, n_users: int, n_blocks: int, n_columns: int, budget: float) -> None:
        self._state = empty_frame(n_users, n_blocks, n_columns, budget, 1)
        self.owner: Owners = self._state[0]
        """Shape (N, T), as has `power`."""
        self.power: Floats = self._state[1]
        self.mcs: Ints = self._state[2]
        """Shape (S, N): -1 where the user has no slot of the block."""

    def meet(
        self, gain: Floats, power: Floats, cap: Floats, rate: Floats, worth: Floats, need: Floats
    ) -> int:
        """Bring users up to `need` (S,), weakest first. Returns how many stay short."""
        return meet_needs(gain, power, cap, rate, worth, need, *self._state)

    def fill(
        self, gain: Floats, power: Floats, cap: Floats, rate: Floats, worth: Floats, most: Floats
    ) -> None:
        """Take what fits by falling utility, for users that have less than `most` (S,)."""
        fill_frame(gain, power, cap, rate, worth, most, *self._state)


@njit(cache=True, nogil=True)
def empty_frame(
    n_users: int, n_blocks: int, n_columns: int, budget: float, n_budgets: int
) -> tuple[Owners, Floats, Ints, Ints, Floats, Floats]:
    """Owners, powers, schemes, each block's span of free columns, unspent power, users' rates."""
    span = np.zeros((n_blocks, 2), np.int64)
    for n in range(n_blocks):
        span[n, 1] = n_columns
    owner, spent = np.full((n_blocks, n_columns), -1, np.int16), np.zeros((n_blocks, n_columns))
    room = np.full((n_budgets, n_columns), budget * _FIT)
    return owner, spent, np.full((n_users, n_blocks), -1), span, room, np.zeros(n_users)


@njit(cache=True, nogil=True)
def _fitting(room: Floats, pool: int, low: int, high: int, power: float) -> tuple[int, int]:
    """How many slots the budget can pay for, from each end of a span."""
    left = right = 0
    while low + left < high and room[pool, low + left] >= power:
        left += 1
    while low + right < high and room[pool, high - 1 - right] >= power:
        right += 1
    return left, right


@njit(cache=True, nogil=True)
def _take(
    k: int, n: int, wanted: float, power: float, owner: Owners, spent: Floats, span: Ints,
    room: Floats,
) -> int:  # fmt: skip
    """Give user k as many of the `wanted` slots of block n as fit, and count them."""
    pool, low, high = min(k, len(room) - 1), span[n, 0], span[n, 1]
    left, right = _fitting(room, pool, low, high, power)
    count = math.ceil(min(wanted, max(left, right)))
    # Next to its own slots if it can be; else at the end that has more power to spare.
    at_end = room[pool, high - 1] > room[pool, low] or (
        high < owner.shape[1] and owner[n, high] == k
    )
    if left < count or (right >= count and at_end and not (low and owner[n, low - 1] == k)):
        low = span[n, 1] = high - count
    else:
        span[n, 0] = low + count
    for t in range(low, low + count):
        owner[n, t], spent[n, t] = k, power
        room[pool, t] -= power
    return count


@njit(cache=True, nogil=True, error_model="numpy")
def _best_utilities(
    gain: Floats, power: Floats, cap: Floats, rate: Floats, worth: Floats
) -> tuple[Floats, Floats, Floats]:
    """Of each user on each block (S, N), of each user, and of each block."""
    by_pair = np.empty(gain.shape)
    by_user, by_block = np.zeros(gain.shape[0]), np.zeros(gain.shape[1])
    for k in range(gain.shape[0]):
        for n in range(gain.shape[1]):
            best = 0.0
            for m in range(len(rate) if gain[k, n] > 0 else 0):
                best = max(best, rate[m] / power[k, n, m] if power[k, n, m] <= cap[n] else 0.0)
            by_pair[k, n] = best = best * worth[n]
            by_user[k], by_block[n] = max(by_user[k], best), max(by_block[n], best)
    return by_pair, by_user, by_block


@njit(cache=True, nogil=True, error_model="numpy")
def meet_needs(
    gain: Floats, power: Floats, cap: Floats, rate: Floats, worth: Floats, need: Floats,
    owner: Owners, spent: Floats, mcs: Ints, span: Ints, room: Floats, got: Floats,
) -> int:  # fmt: skip
    utility, standing, top = _best_utilities(gain, power, cap, rate, worth)
    unmet = 0
    for _ in range(len(need)):
        k = 0
        for j in range(len(need)):
            if standing[j] < standing[k]:
                k = j
        standing[k], pool = math.inf, min(k, len(room) - 1)
        while got[k] < need[k] / _FIT:
            missing = need[k] / _FIT - got[k]
            fewest = math.ceil(min(missing / rate[-1], owner.shape[1]))
            # The item that covers most of what is missing; then the one that loses least utility.
            block, scheme, covered, least = -1, -1, 0.0, math.inf
            for n in range(len(top)):
                low, high = span[n, 0], span[n, 1]
                if low == high or gain[k, n] <= 0:
                    continue
                # Most blocks can cover no more, and would lose more even at their best.
                least_loss = min(fewest, high - low) * (top[n] - utility[k, n] * _FIT)
                most_cover = min((high - low) * rate[-1] * _FIT, missing)
                if most_cover <= covered and least_loss > abs(least):
                    continue
                for m in range(len(rate)):
                    cost = power[k, n, m]
                    if cost > cap[n] or mcs[k, n] >= 0:
                        break
                    if (high - low) * rate[m] * _FIT < covered:
                        continue
                    slots = math.ceil(min(missing / rate[m], high - low))
                    loss = top[n] - worth[n] * rate[m] / cost
                    if covered == missing and slots * loss >= least:
                        continue
                    left, right = _fitting(room, pool, low, high, cost)
                    slots = min(slots, max(left, right))
                    cover = min(slots * rate[m] * _FIT, missing)
                    if cover > covered or (slots and cover == covered and slots * loss < least):
                        block, scheme, covered, least = n, m, cover, slots * loss
            if block < 0:
                unmet += 1
                break
            cost, mcs[k, block] = power[k, block, scheme], scheme
            slots = _take(k, block, missing / rate[scheme], cost, owner, spent, span, room)
            got[k] += slots * rate[scheme]
    return unmet


@njit(cache=True, nogil=True, error_model="numpy")
def _best_item(
    n: int, gain: Floats, power: Floats, cap: Floats, rate: Floats, most: Floats, mcs: Ints,
    span: Ints, room: Floats, got: Floats,
) -> tuple[float, int, int]:  # fmt: skip
    """Rate over power, user and MCS. A user keeps to one MCS in a block."""
    best, user, scheme, strongest = 0.0, -1, -1, 0.0
    low, high = span[n, 0], span[n, 1]
    for k in range(len(most) if low < high else 0):
        if gain[k, n] <= strongest or got[k] * _FIT >= most[k]:
            continue
        pool = min(k, len(room) - 1)
        limit = min(cap[n], max(room[pool, low], room[pool, high - 1]))
        for m in range(len(rate)):
            cost = power[k, n, m]
            if cost <= limit and (mcs[k, n] < 0 or mcs[k, n] == m):
                ratio = rate[m] / cost
                if ratio > best or (ratio == best and k != user):
                    best, user, scheme, strongest = ratio, k, m, gain[k, n]
    return best, user, scheme


@njit(cache=True, nogil=True, error_model="numpy")
def fill_frame(
    gain: Floats, power: Floats, cap: Floats, rate: Floats, worth: Floats, most: Floats,
    owner: Owners, spent: Floats, mcs: Ints, span: Ints, room: Floats, got: Floats,
) -> None:  # fmt: skip
    # No sort of all items is needed. A block's best utility only falls as the budget is spent, so
    # it is enough to look again at the block that leads.
    promise = np.empty(len(cap))
    for n in range(len(cap)):
        promise[n] = worth[n] * _best_item(n, gain, power, cap, rate, most, mcs, span, room, got)[0]
    while len(cap):
        n, lead = 0, promise[0]
        for i in range(len(cap)):
            n, lead = (i, promise[i]) if promise[i] > lead else (n, lead)
        if lead == 0:
            return
        ratio, k, m = _best_item(n, gain, power, cap, rate, most, mcs, span, room, got)
        if worth[n] * ratio < lead:
            promise[n] = worth[n] * ratio
            continue
        wanted, mcs[k, n] = (most[k] / _FIT - got[k]) / rate[m], m
        got[k] += rate[m] * _take(k, n, max(wanted, 1.0), power[k, n, m], owner, spent, span, room)
        promise[n] = lead if span[n, 0] < span[n, 1] else 0.0
