"""An allocation's grids, in and out of the words of an `answer`."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..answer import ANSWER_HEAD
from ..interface import Allocation, Floats, Ints
from .rates import Owners


def grids_in(answer: Floats, n_subchannels: int, n_columns: int) -> Floats:
    """A view of the owners and the power, shape (2, N, T)."""
    grids = answer[ANSWER_HEAD : ANSWER_HEAD + 2 * n_subchannels * n_columns]
    return grids.reshape(2, n_subchannels, n_columns)


def allocation_in(answer: Floats, n_subchannels: int, n_columns: int) -> Allocation:
    grids = grids_in(answer, n_subchannels, n_columns)
    return Allocation(grids[0].astype(np.int64), grids[1])


@njit(cache=True, nogil=True)
def write_grids(owner: Owners | Ints, power: NDArray[Any], answer: Floats) -> int:
    """An answer with owners and power (N, T) alone. Returns the word that follows it."""
    for word in range(ANSWER_HEAD):
        answer[word] = owner.size if word < 2 else 0
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            at = ANSWER_HEAD + n * owner.shape[1] + t
            answer[at], answer[at + owner.size] = owner[n, t], power[n, t]
    return ANSWER_HEAD + 2 * owner.size


@njit(cache=True, nogil=True)
def read_grids(answer: Floats, n_subchannels: int, n_columns: int) -> tuple[Owners, Floats]:
    owner = np.empty((n_subchannels, n_columns), np.int16)
    power = np.empty(owner.shape)
    for n in range(n_subchannels):
        for t in range(n_columns):
            at = ANSWER_HEAD + n * n_columns + t
            owner[n, t], power[n, t] = answer[at], answer[at + owner.size]
    return owner, power
