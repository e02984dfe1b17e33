"""A window on a stream of samples that arrives in chunks of any size."""

import numpy as np

from .jit import Complexes

_NO_SAMPLES = np.zeros(0, np.complex64)


class SampleBuffer:
    """Holds the stream from `keep_from` to `end`. Before its first sample, the stream is zeros.

    A view within the last chunk is no copy, so what the owner then lets go costs nothing.
    """

    def __init__(self, history: int) -> None:
        self.end = 0
        self.keep_from = -history
        """The owner raises this to let samples go."""
        self._origin, self._copied = -history, 0
        self._data, self._waiting = np.zeros(history, np.complex64), _NO_SAMPLES

    def append(self, samples: Complexes) -> None:
        """`samples` must stay as they are until `settle`."""
        if self._waiting is not _NO_SAMPLES:
            self.settle()
        is_plain = samples.dtype == np.complex64 and samples.flags.carray
        self._waiting = samples if is_plain else np.array(samples, np.complex64)
        self.end += len(samples)

    def settle(self) -> None:
        """Copy what is still needed of the last chunk."""
        self._copy_until(self.end)
        self._waiting = _NO_SAMPLES

    def view(self, start: int, stop: int) -> Complexes:
        """Valid until later samples are viewed, or another method is called."""
        if not self.keep_from <= start <= stop <= self.end:
            raise IndexError(f"samples {start}:{stop} are not in {self.keep_from}:{self.end}")
        if start >= (chunk := self.end - len(self._waiting)):
            return self._waiting[start - chunk : stop - chunk]
        self._copy_until(stop)
        return self._data[start - self._origin : stop - self._origin]

    def _copy_until(self, end: int) -> None:
        if end <= self._copied:
            return
        if end - self._origin > len(self._data):
            origin = min(self.keep_from, end)
            held = self._data[origin - self._origin : self._copied - self._origin]
            if end - origin > len(self._data):
                self._data = np.empty(2 * (end - origin), np.complex64)
            self._data[: len(held)] = held
            self._origin = origin
        first, chunk = min(max(self.keep_from, self._copied), end), self.end - len(self._waiting)
        fresh = self._waiting[first - chunk : end - chunk]
        self._data[first - self._origin : end - self._origin] = fresh
        self._copied = end
