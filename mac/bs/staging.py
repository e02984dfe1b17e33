"""Hands rows that Python has packed to the kernels, in tables that are allocated once."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Staging:
    def __init__(self, row_type: DTypeLike) -> None:
        self._row_type = row_type
        self._by_size: dict[int, tuple[bytearray, NDArray[Any]]] = {}

    def table(self, rows: bytes | bytearray) -> NDArray[Any]:
        """It lasts until the next call."""
        if len(rows) not in self._by_size:
            room = bytearray(len(rows))
            self._by_size[len(rows)] = room, np.frombuffer(room, self._row_type)
        room, table = self._by_size[len(rows)]
        room[:] = rows
        return table
