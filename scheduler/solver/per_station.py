"""What a policy remembers of each station from one frame to the next."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import DTypeLike, NDArray

from ..block import id_bytes_of
from ..interface import Ints, Snapshot


class PerStation:
    """A value per station that outlasts the frame, and follows its id from row to row."""

    def __init__(self, dtype: DTypeLike = np.float64) -> None:
        self._key = bytearray()
        self.ids: Ints = np.zeros(0, np.int64)
        """Those of the last frame, shape (K,), as is the next."""
        self.values: NDArray[Any] = np.zeros(0, dtype)

    def for_rows(self, snapshot: Snapshot) -> NDArray[Any]:
        """The values, shape (K,), to be changed in place. A newcomer's is 0."""
        if (key := id_bytes_of(snapshot)) != self._key:
            known = {i: row for row, i in enumerate(self.ids.tolist())}
            padded = np.zeros(len(self.values) + 1, self.values.dtype)
            padded[:-1] = self.values
            self._key, self.ids = key, snapshot.station_ids.copy()
            self.values = padded.take([known.get(i, -1) for i in self.ids.tolist()])
        return self.values


@njit(cache=True, nogil=True)
def same_ids(ids: Ints, others: Ints) -> bool:
    same = 0
    for k in range(min(len(ids), len(others))):
        same += ids[k] == others[k]
    return same == len(ids) == len(others)
