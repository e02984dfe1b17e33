"""The memory in which snapshots are handed over and answered."""

import mmap
import os
import tempfile
from collections.abc import Sequence

import numpy as np

from ..interface import Floats, Snapshot
from .wire import answer_words

_FIRST_WORDS = 1 << 14


class Memory:
    """It grows to fit. It has no name, so that no crash can leave it behind."""

    def __init__(self, shared: bool) -> None:
        self.fd = _anonymous_file() if shared else -1
        self._resize(_FIRST_WORDS)
        self.at = 0
        """The word at which the answers begin."""

    def load(self, snapshots: Sequence[Snapshot]) -> list[int]:
        """Copy in one snapshot or two. Returns their sizes, as a request gives them."""
        sizes, room, end = [0] * 8, 0, 0
        for side, snapshot in enumerate(snapshots):
            words = len(snapshot._data) >> 3
            sizes[4 * side : 4 * side + 4] = *snapshot._shape, words
            room += words + answer_words(*snapshot._shape)
        if room > self.n_words:
            self._resize(2 * room)
        for snapshot in snapshots:
            begin, end = end, end + len(snapshot._data)
            self.bytes[begin:end] = snapshot._data
        self.at = end >> 3
        return sizes

    def _resize(self, n_words: int) -> None:
        if self.fd >= 0:
            os.ftruncate(self.fd, 8 * n_words)
        self.n_words, self.bytes = n_words, mmap.mmap(self.fd, 8 * n_words)
        self.words: Floats = np.frombuffer(self.bytes)


def _anonymous_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("plutocell-policy")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
