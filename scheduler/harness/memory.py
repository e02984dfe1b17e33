"""The memory in which snapshots are handed over and answered."""

import mmap
import os
import tempfile
from typing import NamedTuple

import numpy as np

from ..answer import answer_words
from ..interface import Floats, Snapshot
from .wire import DUE_WORD, HEAD_WORDS, REQUEST

MAX_LAYOUTS = 64
"""How many are remembered. A cell has one for each number of stations, flows and columns."""
_FIRST_WORDS = 1 << 14
Shape = tuple[int, int, int]


class Place(NamedTuple):
    """One direction's part of the memory."""

    shape: Shape
    block_at: int
    """In words, as are the next two."""
    answer_at: int
    end: int


def places_of(request: bytes) -> tuple[int, list[Place]]:
    """The words in the memory, and a place for each snapshot."""
    n_words, *sizes = REQUEST.unpack(request)
    places, at = [], HEAD_WORDS
    for k, n, t, n_bytes in (sizes[:4], sizes[4:]):
        if n_bytes:
            answer_at = at + n_bytes // 8
            places.append(Place((k, n, t), at, answer_at, answer_at + answer_words(k, n, t)))
            at = places[-1].end
    return n_words, places


class Memory:
    """It grows to fit. It has no name, so that no crash can leave it behind.

    fd: a file, if another process is to share it.
    """

    def __init__(self, fd: int = -1) -> None:
        self.fd, self.n_words = fd, 0
        self.answers_at = 0, 0
        """The word at which each direction's answer begins."""
        self._layouts: dict[object, tuple[bytes, memoryview, memoryview, tuple[int, int]]] = {}
        self.map(1)

    def map(self, n_words: int) -> None:
        """Take in the words that there now are, as `bytes`, `doubles` and `words`."""
        if n_words != self.n_words:
            if self.fd >= 0 and os.fstat(self.fd).st_size < 8 * n_words:
                os.ftruncate(self.fd, 8 * n_words)
            self.n_words, self.bytes = n_words, memoryview(mmap.mmap(self.fd, 8 * n_words))
            self.doubles = self.bytes.cast("d")
            self.words: Floats = np.frombuffer(self.bytes)
            self._layouts.clear()

    def load(self, downlink: Snapshot, uplink: Snapshot | None, due_s: float) -> bytes:
        """Copy in the snapshots. Returns the request that says where they are."""
        first, second = downlink._data, b"" if uplink is None else uplink._data
        sizes = downlink._shape, len(first), None if uplink is None else uplink._shape, len(second)
        layout = self._layouts.get(sizes) or self._lay_out(*sizes)
        request, first_place, second_place, self.answers_at = layout
        first_place[:], second_place[:], self.doubles[DUE_WORD] = first, second, due_s
        return request

    def _lay_out(
        self, downlink: Shape, down_bytes: int, uplink: Shape | None, up_bytes: int
    ) -> tuple[bytes, memoryview, memoryview, tuple[int, int]]:
        sizes = *downlink, down_bytes, *(uplink or (0, 0, 0)), up_bytes
        places = places_of(REQUEST.pack(0, *sizes))[1]
        first, last = places[0], places[-1]
        if last.end > self.n_words:
            self.map(max(2 * last.end, _FIRST_WORDS))
        if len(self._layouts) == MAX_LAYOUTS:
            self._layouts.clear()
        self._layouts[downlink, down_bytes, uplink, up_bytes] = layout = (
            REQUEST.pack(self.n_words, *sizes),
            self.bytes[8 * first.block_at :][:down_bytes],
            self.bytes[8 * last.block_at :][:up_bytes],
            (first.answer_at, last.answer_at),
        )
        return layout


def anonymous_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("plutocell-policy")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
