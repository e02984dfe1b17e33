"""How the planner's and the maps' kernels are compiled, and the records that hold their state.

Everything about one station is one record. A kernel takes a table of them as a single argument,
and hands a record on as a bare pointer. Loose arrays would each be unboxed at every call, and
reference-counted at every step within it.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..phy.numerology import PROFILES

Record = Any
"""One row of a table. Its fields are attributes."""
Table = NDArray[np.void]

MAX_SUBCHANNELS = max(profile.n_subchannels for profile in PROFILES.values())
BY_SUBCHANNEL = (float, MAX_SUBCHANNELS)
"""A field whose first N values count. One size for all profiles means that kernels compile once."""

_P = ParamSpec("_P")
_R = TypeVar("_R")


def record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, and cache on disk. Unlike the PHY's, these keep to IEEE arithmetic."""
    return cast(Callable[_P, _R], njit(cache=True, nogil=True, error_model="numpy")(function))
