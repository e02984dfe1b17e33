"""`time_budget` for a policy whose rounds are all in one kernel: it reads the clock itself."""

import time
from typing import Any

import numpy as np
from numba import njit, types

from ..interface import BUDGET_WORD, Floats

# A host's cores may halve their speed at any moment, and the last rounds gain least.
_USED_SHARE = 0.4
_MONOTONIC = time.CLOCK_MONOTONIC
_clock_gettime: Any = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.voidptr))


@njit(cache=True, nogil=True)
def _now_us() -> float:
    timespec = np.empty(2, np.int64)
    _clock_gettime(_MONOTONIC, timespec.ctypes)
    now_us: float = timespec[0] * 1e6 + timespec[1] * 1e-3
    return now_us


@njit(cache=True, nogil=True)
def start_watch(words: Floats) -> Floats:
    """For a snapshot's block: when its last round must end, and when the present one began."""
    watch = np.empty(2)
    watch[1] = _now_us()
    watch[0] = watch[1] + _USED_SHARE * words[BUDGET_WORD]
    return watch


@njit(cache=True, nogil=True)
def allows_more(watch: Floats) -> bool:
    """End a round, and say whether another as long would fit."""
    began_us, watch[1] = watch[1], _now_us()
    return bool(2 * watch[1] - began_us < watch[0])
