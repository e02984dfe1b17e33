"""The finite queues between a Pluto's converters and its host."""

import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int16]
"""Converter words, shape (n, 2): I, then Q."""


class Stream:
    """A client's open buffer: a queue of at most `capacity` samples."""

    def __init__(self, block_samples: int, capacity: int, start_delay: int, mask: int) -> None:
        self.block_samples, self.capacity, self.mask = block_samples, capacity, mask
        self.columns = [column for column in (0, 1) if mask >> column & 1]
        self.size = 0
        self.pause = start_delay
        """Samples that the converter will let pass before it next touches the queue."""
        self.blocked_on: int | None = None
        """The size of the transfer that the client is waiting for, if it is."""
        self.last_used_s = time.monotonic()
        self._chunks: deque[Codes] = deque()

    def put(self, codes: Codes) -> None:
        if len(codes):
            self._chunks.append(codes)
            self.size += len(codes)

    def get(self, n: int) -> Codes:
        """The oldest `n` samples, with zeros for any that are not there."""
        codes = np.empty((n, 2), np.int16)
        codes[self._fill(codes) :] = 0
        return codes

    def _fill(self, codes: Codes) -> int:
        at = 0
        while at < len(codes) and self._chunks:
            chunk = self._chunks.popleft()
            used = min(len(chunk), len(codes) - at)
            codes[at : at + used] = chunk[:used]
            if used < len(chunk):
                self._chunks.appendleft(chunk[used:])
            at += used
        self.size -= at
        return at

    def _sit_out(self, n: int) -> int:
        paused = min(self.pause, n)
        self.pause -= paused
        return paused

    def allows(self, n: int) -> bool:
        """Whether the client can transfer `n` samples now."""
        raise NotImplementedError


class ReceiveStream(Stream):
    def allows(self, n: int) -> bool:
        return self.size >= n

    def capture(self, codes: Codes) -> bool:
        """Queue what fits, and lose the rest. Returns whether the queue overflowed."""
        codes = codes[self._sit_out(len(codes)) :]
        room = self.capacity - self.size
        self.put(codes[:room])
        return len(codes) > room


class TransmitStream(Stream):
    cyclic = False
    _cycle: Codes | None = None

    def allows(self, n: int) -> bool:
        return self.cyclic or self.size + n <= self.capacity

    def submit(self, codes: Codes) -> None:
        if self.cyclic:
            self._cycle = codes
        else:
            self.put(codes)

    def play(self, n: int) -> tuple[Codes, bool]:
        """The DAC's next samples, and whether it ran dry. Late samples are sent late."""
        codes = np.zeros((n, 2), np.int16)
        wanted = codes[self._sit_out(n) :]
        if self._cycle is not None and self.size < n:
            self.put(np.tile(self._cycle, (n // len(self._cycle) + 1, 1)))
        return codes, self._fill(wanted) < len(wanted)
