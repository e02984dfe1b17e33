"""A transmit stream that is written ahead of time, and is silent elsewhere."""

import mmap

import numpy as np

from ..jit import Complexes


def silence(n_samples: int) -> Complexes:
    """Zeros on fresh pages. Those never written are all one page, so reading them is cheap."""
    pages = mmap.mmap(-1, 8 * max(n_samples, 1), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, np.complex64, n_samples)


def clear(samples: Complexes) -> None:
    samples.view(np.uint8).fill(0)  # five times as fast as filling with complex zeros


class TransmitStream:
    """One buffer holds what is still to be sent. Only the part that was written is cleared."""

    def __init__(self) -> None:
        self.sent_until: int | None = None
        self._buffer, self._origin = silence(0), 0
        self._written = range(0)

    def window(self, start: int, stop: int) -> Complexes:
        """Those samples, to add to. They must not have been sent."""
        first = self.sent_until
        if first is None:
            first = min(start, self._written.start) if self._written else start
        self._hold(first, stop)
        if written := self._written:
            self._written = range(min(start, written.start), max(stop, written.stop))
        else:
            self._written = range(start, stop)
        return self._buffer[start - first : stop - first]

    def pop(self, start: int, n: int) -> Complexes:
        """The next `n` samples, valid until the next call of any method."""
        self._hold(start, start + n)
        self.sent_until = start + n
        return self._buffer[:n]

    def forget(self) -> None:
        clear(self._part(self._written))
        self._written = range(0)

    def _hold(self, start: int, stop: int) -> None:
        """Make the buffer begin at `start`, and reach `stop` and all that waits."""
        if start == self._origin and stop - start <= len(self._buffer):
            return
        waiting = range(max(self._written.start, start), self._written.stop)
        kept = self._part(waiting).copy() if waiting else None
        self.forget()
        self._origin = start
        if (length := max(stop, waiting.stop if waiting else stop) - start) > len(self._buffer):
            self._buffer = silence(2 * length)
        if kept is not None:
            self._written = waiting
            self._part(waiting)[:] = kept

    def _part(self, samples: range) -> Complexes:
        return self._buffer[samples.start - self._origin : samples.stop - self._origin]
