"""Finding a radio's own transmission in what it receives, through its self-leakage."""

import math
from typing import NamedTuple

import numpy as np

from ..bench import Samples

OCCUPIED_SHARE = 0.84
"""Of the sample rate. Test signals are as wide as the cell's own."""
_DETECTION_THRESHOLD = 40.0
"""On length x squared correlation, which is about exponential with mean 1 without the probe."""
_PEAK_GUARD_SAMPLES = 256


def noise_burst(n_samples: int, density: float, rng: np.random.Generator) -> Samples:
    """A signal with a flat spectrum and random phases, which repeats without a seam.

    `density` is the power per sample of white noise that is as dense.
    """
    inside = np.abs(np.fft.fftfreq(n_samples)) < OCCUPIED_SHARE / 2
    spectrum = inside * np.exp(2j * np.pi * rng.random(n_samples))
    return (np.fft.ifft(spectrum) * math.sqrt(density * n_samples)).astype(np.complex64)


def energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)


class Echo(NamedTuple):
    time: int
    """Of the received sample that holds the probe's first."""
    gain: float
    """Received amplitude over sent amplitude."""
    score: float


class ProbeSearch:
    """Looks for one probe in a stream, fed blocks as long as the probe."""

    def __init__(self, probe: Samples) -> None:
        self.probe = probe
        self._matched = np.fft.fft(probe, 2 * probe.size).conj()
        self._previous = np.zeros_like(probe)
        self._best: Echo | None = None

    def push(self, block: Samples, time: int) -> Echo | None:
        """Take the block that starts at `time`. Returns the echo once its peak is past."""
        n = self.probe.size
        window = np.concatenate([self._previous, block])
        self._previous = block
        match = np.abs(np.fft.ifft(np.fft.fft(window) * self._matched)[1 : n + 1])
        running = np.cumsum(np.abs(window) ** 2, dtype=np.float64)
        heard = running[n:] - running[:n] + 1e-6 * running[-1] + 1e-12
        sent = energy(self.probe)
        scores = n * match**2 / (sent * heard)
        lag = int(scores.argmax())
        if scores[lag] > (self._best.score if self._best else _DETECTION_THRESHOLD):
            self._best = Echo(time - n + 1 + lag, float(match[lag]) / sent, float(scores[lag]))
        if self._best and self._best.time < time - _PEAK_GUARD_SAMPLES:
            return self._best
        return None


class EchoCheck:
    """Tells, from ordinary traffic, whether the echo is still where the probe found it."""

    _MISSES_ALLOWED = 3
    _LOST_BELOW = 0.2

    def __init__(self, gain: float) -> None:
        self.gain = gain
        self._misses = 0

    def holds(self, sent: Samples, heard: Samples) -> bool:
        """Weigh one sent block against the received samples that should hold its echo."""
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
