"""Checks an answer against its snapshot, and puts it in the form that the MAC takes."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..interface import MAX_POWER_WORD, TABLE_WORD, UPLINK_WORD, Allocation, Floats
from .wire import ANSWER_HEAD

_BUDGET_TOLERANCE = 1 + 1e-4  # lets through a sum that was rounded in float32
_SOUND, _ABSENT, _OWNER, _POWER, _BUDGET, _MCS = range(6)
_FAULTS = {
    _OWNER: "owner must hold whole numbers from -1 to K - 1",
    _POWER: "power must be finite and not negative",
    _BUDGET: "power sums to more than N in a column (on the uplink: for one station)",
    _MCS: "mcs must hold whole numbers from -1 to the last row of the rate table",
}


def read_answer(
    block: Floats, words: Floats, at: int
) -> tuple[Allocation | str, tuple[int, ...], int]:
    """The allocation at `words[at]`, or what is wrong; who was left out; where the next begins.

    The text is empty for an answer that is missing, whose cause has been told already.
    """
    verdict, owner, power, plain, after = _check(block, words, at)
    if verdict:
        return _FAULTS.get(verdict, ""), (), after
    if plain:
        return Allocation(owner, power), (), after
    owners, powers, schemes, refused = words[at : at + ANSWER_HEAD].astype(int).tolist()
    rest = words[at + ANSWER_HEAD + owners + powers :]
    mcs = None
    if schemes:
        mcs = np.where(owner >= 0, rest[:schemes].reshape(len(owner), -1), -1).astype(np.int8)
    left_out = tuple(rest[schemes : schemes + refused].astype(int).tolist())
    return Allocation(owner, power, mcs), left_out, after


@njit(cache=True, nogil=True)
def _check(
    block: Floats, words: Floats, at: int
) -> tuple[int, NDArray[np.int16], NDArray[np.float32], bool, int]:
    n_stations, n_subchannels, n_columns = int(block[0]), int(block[1]), int(block[2])
    n_slots = n_subchannels * n_columns
    owner = np.full((n_subchannels, n_columns), -1, np.int16)
    power = np.zeros((n_subchannels, n_columns), np.float32)
    after = at + ANSWER_HEAD + 3 * n_slots + n_stations
    for field in range(3):
        size = words[at + field]
        if size != 0 and size != n_slots and (size != n_subchannels or n_slots == 0):
            return _ABSENT, owner, power, True, after
    owners, powers, schemes = int(words[at]), int(words[at + 1]), int(words[at + 2])
    uplink, n_schemes = block[UPLINK_WORD] != 0, block[TABLE_WORD] if block[TABLE_WORD] else 128.0
    spent = np.zeros((n_stations if uplink else 1, n_columns))
    first = at + ANSWER_HEAD
    for n in range(n_subchannels if owners else 0):
        for t in range(n_columns):
            slot = n * n_columns + t
            k = words[first + (slot if owners == n_slots else n)]
            if not (-1 <= k < n_stations and k == int(k)):
                return _OWNER, owner, power, True, after
            share = words[first + owners + (slot if powers == n_slots else n)] if powers else 1.0
            if k < 0 or share == 0:
                continue
            if not 0 < share < np.inf:
                return _POWER, owner, power, True, after
            pool = int(k) if uplink else 0
            spent[pool, t] += share
            if spent[pool, t] > n_subchannels * _BUDGET_TOLERANCE:
                return _BUDGET, owner, power, True, after
            if schemes:
                mcs = words[first + owners + powers + (slot if schemes == n_slots else n)]
                if not (-1 <= mcs < n_schemes and mcs == int(mcs)):
                    return _MCS, owner, power, True, after
            owner[n, t], power[n, t] = int(k), min(share, block[MAX_POWER_WORD])
    return _SOUND, owner, power, schemes == 0 and words[at + 3] == 0, after
