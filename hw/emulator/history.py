"""A ring buffer of a transmitter's latest samples, which any number of links can read.

A TDD radio is silent for much of each frame. The ring marks which of its tiles may hold a signal,
so that neither its writer nor its readers need touch the others.
"""

import mmap
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..frontend import Samples
from .fastmath import f32

WINDOW_SAMPLES = 6144
"""The most that a link reads at once. The ring repeats this much, so that no read wraps."""
_TILE = 128


class History:
    """Keeps at least the last `depth` samples. Before sample 0 there is silence.

    With a `depth` of whole frames, silence mostly falls on silence, and costs no writing.
    """

    def __init__(self, depth: int, full_scale: float = 1.0) -> None:
        self.capacity = -(-max(depth, 2 * WINDOW_SAMPLES) // _TILE) * _TILE
        self.ring = np.zeros(self.capacity + WINDOW_SAMPLES, np.complex64)
        """Sample n is at n % capacity."""
        self.active = np.zeros(len(self.ring) // _TILE, np.bool_)
        """False for a tile of the ring that is sure to be all zeros."""
        self.written = 0
        self._full_scale = float(full_scale)

    def share(self) -> None:
        """Let a forked process see the ring too; `written` is not shared."""
        self.ring, self.active = shared_copy(self.ring), shared_copy(self.active)

    def write(self, samples: Samples) -> None:
        """Append samples, clipped as a converter would. NaN becomes full scale."""
        if samples.dtype != np.complex64 or not samples.flags.carray:
            samples = np.array(samples, np.complex64)
        _write(samples, self.written % self.capacity, self._full_scale, self.ring, self.active)
        self.written += len(samples)

    def write_silence(self, n: int) -> None:
        kept = min(n, self.capacity)
        self.written += n - kept
        self.write(np.zeros(kept, np.complex64))


def shared_copy(array: NDArray[Any]) -> NDArray[Any]:
    """In memory that a forked process sees too."""
    copy = np.frombuffer(mmap.mmap(-1, array.nbytes), array.dtype).reshape(array.shape)
    copy[:] = array
    return copy


@njit(cache=True, nogil=True, forceinline=True)
def is_silent(active: NDArray[np.bool_], at: int, n: int) -> bool:
    """Whether `n` samples of a ring, from `at` on, are sure to be zeros."""
    heard = False
    for tile in range(at // _TILE, (at + n - 1) // _TILE + 1):
        heard |= active[tile]
    return not heard


@njit(cache=True, nogil=True)
def _write(
    samples: Samples, at: int, full_scale: float, ring: Samples, active: NDArray[np.bool_]
) -> None:
    iq, ring_iq, limit = samples.view(f32), ring.view(f32), f32(full_scale)
    capacity, done = len(ring) - WINDOW_SAMPLES, 0
    while done < len(samples):
        n = min(len(samples) - done, _TILE - at % _TILE)
        source, heard = np.uint64(2 * done), iq[2 * done] != 0
        for i in range(np.uint64(0 if heard else 2 * n)):
            heard |= iq[source + i] != 0
        for copy in range(at, len(ring), capacity):
            if heard or active[copy // _TILE]:
                for i in range(np.uint64(2 * n)):
                    below = iq[source + i] if iq[source + i] < limit else limit
                    ring_iq[np.uint64(2 * copy) + i] = below if below > -limit else -limit
                active[copy // _TILE] = heard or n < _TILE
        at, done = (0 if at + n == capacity else at + n), done + n
