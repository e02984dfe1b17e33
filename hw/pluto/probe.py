"""Finding a radio's own transmission in what it receives, through its self-leakage."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..frontend import Samples

OCCUPIED_SHARE = 0.84
"""Of the sample rate. Test signals are as wide as the cell's own."""
_DETECTION_THRESHOLD = 40.0
"""On the squared correlation, which is about exponential with mean 1 without the probe."""
_PEAK_GUARD_SAMPLES = 256
_LEVEL_SAMPLES = 250
_STRIDE = 32
_QUIETEST_POWER = 1e-8  # Under the converter's rounding.


def noise_burst(n_samples: int, density: float, rng: np.random.Generator) -> Samples:
    """A signal with a flat spectrum and random phases, which repeats without a seam.

    `density` is the power per sample of white noise that is as dense.
    """
    inside = np.abs(np.fft.fftfreq(n_samples)) < OCCUPIED_SHARE / 2
    angles = np.float32(2 * np.pi) * rng.random(n_samples).astype(np.float32)
    spectrum = (np.cos(angles) + 1j * np.sin(angles)) * inside
    return np.asarray(np.fft.ifft(spectrum, norm="ortho") * math.sqrt(density), np.complex64)


def energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)


class Echo(NamedTuple):
    time: int
    """Of the received sample that holds the probe's first."""
    gain: float
    """Received amplitude over sent amplitude."""
    score: float


class ProbeSearch:
    """Looks for one probe in a stream that comes in blocks of one size."""

    def __init__(self, probe: Samples, block_samples: int) -> None:
        self.probe = probe
        self._window = np.zeros(probe.size + block_samples, np.complex64)
        self._weights = np.zeros(self._window.size, np.float32)
        # With no `norm`, NumPy transforms complex64 in double precision, at a fifth of the speed.
        self._matched = np.fft.fft(probe, self._window.size, norm="forward").conj()
        self._matched *= self._window.size / math.sqrt(energy(probe))
        self._best: Echo | None = None

    def push(self, block: Samples, time: int) -> Echo | None:
        """Take the block that starts at `time`. Returns the echo once its peak is past."""
        n = self.probe.size
        self._window = np.concatenate([self._window[-n:], block])
        self._weights = np.concatenate([self._weights[-n:], _inverse_level(block)])
        # Levelled, a downlink far above the leakage cannot drown the quiet part of its frame.
        levelled = self._window * self._weights
        spectrum = np.fft.fft(levelled, norm="ortho")
        spectrum *= self._matched
        scores = np.abs(np.fft.ifft(spectrum, norm="ortho", out=spectrum)[1 : block.size + 1]) ** 2
        lag = int(scores.argmax()) + 1
        if scores.max() > (self._best.score if self._best else _DETECTION_THRESHOLD):
            weighed = self.probe * self._weights[lag : lag + n]
            gain = abs(complex(np.vdot(weighed, levelled[lag : lag + n]))) / energy(weighed)
            self._best = Echo(time - n + lag, gain, float(scores.max()))
        if self._best and self._best.time + n < time + block.size - _PEAK_GUARD_SAMPLES:
            return self._best
        return None


def _inverse_level(block: Samples) -> NDArray[np.float32]:
    """For each sample, one over the rms of its neighbourhood."""
    starts = np.arange(0, block.size, _LEVEL_SAMPLES)
    sizes = np.diff(starts, append=block.size)
    power = np.add.reduceat(np.abs(block) ** 2, starts) / sizes
    return np.repeat((power + _QUIETEST_POWER) ** -0.5, sizes).astype(np.float32)


class EchoCheck:
    """Tells, from ordinary traffic, whether the echo is still where the probe found it."""

    _MISSES_ALLOWED = 3
    _LOST_BELOW = 0.2

    def __init__(self, gain: float) -> None:
        self.gain = gain
        self._misses = 0

    def holds(self, sent: Samples, heard: Samples) -> bool:
        """Weigh one sent block against the received samples that should hold its echo."""
        # Only while the node was sending: the rest may hold another's far stronger signal.
        sending = _STRIDE * np.flatnonzero(sent[::_STRIDE])
        span = slice(sending[0], sending[-1]) if sending.size else slice(0)
        sent, heard = sent[span], heard[span]
        sent_energy, heard_energy = energy(sent), energy(heard)
        if self.gain**2 * sent_energy * sent.size <= 100 * heard_energy:
            return True  # An echo would be within 10 sigma of nothing, so this block cannot tell.
        gain = abs(complex(np.vdot(sent, heard))) / sent_energy
        # A clipped echo is weaker than the gain says, but is then most of what is heard.
        expected = min(self.gain, math.sqrt(heard_energy / sent_energy))
        if gain > self._LOST_BELOW * expected:
            self._misses = 0
            self.gain += 0.05 * (gain - self.gain)
        else:
            self._misses += 1
        return self._misses <= self._MISSES_ALLOWED
