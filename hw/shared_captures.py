"""Memory in which one process leaves another what its nodes are about to hear."""

import multiprocessing
from collections.abc import Sequence

import numpy as np

from .emulator.history import shared_copy
from .frontend import Samples


class SharedCaptures:
    """Make it before a fork. The writer may be a frame ahead, so each node has room for two.

    Neither side ever waits. A capture that is not ready is worked out again by its reader.
    """

    def __init__(self, nodes: Sequence[str], most_samples: int) -> None:
        self._rows = {node: row for row, node in enumerate(nodes)}
        self._samples = shared_copy(np.zeros((len(nodes), 2, most_samples), np.complex64))
        self._frames = shared_copy(np.full((len(nodes), 2), -1))
        # It orders the stores, on processors that would not.
        self._lock = multiprocessing.get_context("fork").Lock()

    def room(self, node: str, frame: int) -> Samples:
        samples: Samples = self._samples[self._rows[node], frame % 2]
        return samples

    def publish(self, node: str, frame: int) -> None:
        if self._lock.acquire(False):
            self._frames[self._rows[node], frame % 2] = frame
            self._lock.release()

    def is_ready(self, node: str, frame: int) -> bool:
        if node not in self._rows or not self._lock.acquire(False):
            return False
        published = self._frames.item(self._rows[node], frame % 2)
        self._lock.release()
        return bool(published == frame)
