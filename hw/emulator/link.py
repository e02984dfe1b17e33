"""One direction of a channel: delay, multipath fading, SFO and CFO.

All of it is one time-varying FIR filter. A Farrow interpolator sums the paths' gains and their
fractional delays, which drift with the SFO, into taps. That is done at two knots in each span of
output. Each short block of the span is filtered by taps that lie on the line through the knots, and
turned by the CFO.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..frontend import Samples, Waveform
from .crystal import Crystal
from .fading import Fading, sum_sinusoids
from .fastmath import cos_sin, f32
from .fir import INTERPOLATOR_TAPS, STRIDE, add_path, filter_and_turn, interpolator, mix_taps
from .history import WINDOW_SAMPLES, History, is_silent
from .simd import LANES

LATENCY_SAMPLES = 20
"""What a link adds to its delay: half the interpolator, and room for a frame of clock error."""

_HOLD_ERROR = 2e-3  # -54 dB: the rms error allowed for holding a delay or a gain still
_LINE_ERROR = 2e-4  # -74 dB: and for taking its course to be straight
_TRIM_ERROR = 2e-4  # and for leaving out the taps that only weak, late paths reach
_NODE = 0.5 / math.sqrt(3)  # Gauss-Legendre: a line fits best through these points of a span


class EmulatedLink:
    """Carries the stream in `source` from the radio `sender` to the radio `receiver`.

    The output depends on sample numbers alone, so it may be asked for in any chunks, with gaps.
    """

    def __init__(
        self,
        waveform: Waveform,
        fading: Fading,
        source: History,
        sender: Crystal,
        receiver: Crystal,
        delay_us: float = 0.0,
    ) -> None:
        self._waveform, self._fading, self._source = waveform, fading, source
        self._sender, self._receiver = sender, receiver
        self._turns_at_zero = self._turns_per_sample = 0.0
        self._delay_samples = math.nan
        self._trimmed = _weak_taps(fading.delays_s * waveform.sample_rate_hz, fading.powers)
        self.set_delay_us(delay_us)

    def set_delay_us(self, delay_us: float) -> None:
        """It steps, so call it between frames. The carrier's phase belongs to the fading."""
        delay_samples = LATENCY_SAMPLES + delay_us * 1e-6 * self._waveform.sample_rate_hz
        if delay_samples != self._delay_samples:
            self._delay_samples = delay_samples
            self._update_sfo()

    def _update_sfo(self) -> None:
        sender, receiver, fading = self._sender, self._receiver, self._fading
        rate_hz = self._waveform.sample_rate_hz
        self._ppms = sender.ppm, receiver.ppm
        # Output n hears the sender's stream at origin + n * step, less each path's own delay.
        self._step = sender.rate / receiver.rate
        self._origin = (receiver.start - self._delay_samples - sender.start) * sender.rate
        self._delays_samples = fading.delays_s * rate_hz * sender.rate
        self._max_delay_samples = float(self._delays_samples.max())
        # A signal that fills 0.43 of the rate each side has an rms frequency of 0.25.
        drift, doppler = 0.25 * abs(self._step - 1), fading.doppler_hz / math.sqrt(2) / rate_hz
        rad_per_sample = max(2 * math.pi * math.hypot(drift, doppler), 1e-12)
        # Over x radians a constant errs by x / sqrt(12), and a line by x^2 / sqrt(720).
        hold_rad, line_rad = _HOLD_ERROR * math.sqrt(12), math.sqrt(_LINE_ERROR * math.sqrt(720))
        self._block = _longest(8 * STRIDE, STRIDE, hold_rad / rad_per_sample)
        self._span = _longest(16 * self._block, self._block, line_rad / rad_per_sample)
        self._tunings: tuple[float, float] | None = None

    def available(self) -> int:
        """The number of the first output sample that needs more than the source has written."""
        newest = self._source.written - INTERPOLATOR_TAPS // 2 - 1
        return math.floor((newest - self._origin) / self._step)

    def add_to(self, samples: Samples, start: int, gain: float = 1.0) -> None:
        """Add the receiver's samples from number `start` on, times the amplitude `gain`."""
        self.follow_crystals(start)
        source = self._source
        oldest = self._origin + start * self._step - self._max_delay_samples - INTERPOLATOR_TAPS
        if start + samples.size > self.available():
            raise ValueError("the link is asked for samples that have not been sent yet")
        if oldest < source.written - source.capacity:
            raise ValueError("the link is asked for samples that its source has forgotten")
        _propagate(samples, start, float(gain), source.ring, source.active, *self._settings)

    def follow_crystals(self, sample: int) -> None:
        """Take up any new rate or tuning, with no step in the carrier's phase at that output."""
        if self._ppms != (self._sender.ppm, self._receiver.ppm):
            self._update_sfo()
        if self._tunings != (self._sender.tuning_hz, self._receiver.tuning_hz):
            self._update_cfo(sample)

    def _update_cfo(self, sample: int) -> None:
        self._tunings = (self._sender.tuning_hz, self._receiver.tuning_hz)
        sender_hz = self._sender.carrier_offset_hz(self._waveform.carrier_hz)
        cfo_hz = sender_hz - self._receiver.carrier_offset_hz(self._waveform.carrier_hz)
        turns_per_sample = cfo_hz / (self._waveform.sample_rate_hz * self._receiver.rate)
        self._turns_at_zero += (self._turns_per_sample - turns_per_sample) * sample % 1
        self._turns_per_sample = turns_per_sample
        ramp = np.exp(2j * np.pi * turns_per_sample * np.arange(self._block))
        # The channel belongs to the air's frequencies, not to the sender's baseband.
        phasors = np.exp(-2j * np.pi * sender_hz * self._fading.delays_s)
        rate_hz = self._waveform.sample_rate_hz
        lines = (
            (self._origin, self._step),
            (self._receiver.start / rate_hz, 1 / (self._receiver.rate * rate_hz)),
            (self._turns_at_zero, turns_per_sample),
        )
        self._settings = (
            np.array(lines), ramp.astype(np.complex64), self._span, self._trimmed,
            self._fading.sinusoids, self._delays_samples, phasors.astype(np.complex64),
            interpolator(),
        )  # fmt: skip


def _longest(n: int, least: int, most: float) -> int:
    """`n`, halved until it is within `most`, but not below `least`."""
    while n > least and n > most:
        n //= 2
    return n


def _weak_taps(delays: NDArray[np.float64], powers: NDArray[np.float64]) -> int:
    """How many of the filter's first taps, which weigh the oldest samples, may be left out."""
    midway = interpolator()[0].real  # where its tails are longest
    tail = np.cumsum([0, *midway**2])
    lags = (delays.max() - delays).astype(int)
    lost = tail[np.maximum(np.arange(INTERPOLATOR_TAPS // 2)[:, None] - lags, 0)] @ powers
    return int(np.count_nonzero(lost < _TRIM_ERROR**2)) - 1


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _propagate(
    out: Samples,
    start: int,
    gain: float,
    ring: Samples,
    active: NDArray[np.bool_],
    lines: NDArray[np.float64],
    ramp: Samples,
    span: int,
    trimmed: int,
    sinusoids: NDArray[np.float64],
    delays: NDArray[np.float64],
    path_phasors: Samples,
    farrow: Samples,
) -> None:
    """lines: a value at output 0 and a slope per sample, for the place in the source, the time in
    seconds and the carrier's turns; shape (3, 2). ramp: the carrier over one block."""
    block, stop, capacity = len(ramp), start + len(out), len(ring) - WINDOW_SAMPLES
    spread, drift = 0.0, _NODE * span * (lines[0, 1] - 1)
    for delay in delays:
        spread = max(spread, delay)
    room = int(spread) + 2 + INTERPOLATOR_TAPS + LANES
    knots, taps = np.empty((2, room), np.complex64), np.empty(room, np.complex64)
    gains, part = np.empty(len(delays), np.complex64), np.empty(block, np.complex64)
    # Whole spans and blocks on a fixed grid, so that it does not matter where a chunk ends.
    for base in range(start - start % span, stop, span):
        middle = base + (span - 1) / 2
        here = lines[0, 0] + base + middle * (lines[0, 1] - 1)
        oldest = math.floor(here - abs(drift) - spread)
        n_taps = int(here + abs(drift) - oldest) + INTERPOLATOR_TAPS - trimmed
        span_at = (oldest - INTERPOLATOR_TAPS // 2 + 1 + trimmed) % capacity
        if is_silent(active, span_at, span + n_taps):
            continue
        for knot, side in enumerate((-1, 1)):
            time_s = lines[1, 0] + (middle + side * _NODE * span) * lines[1, 1]
            sum_sinusoids(sinusoids, time_s, gains)
            knots[knot] = 0
            for path in range(len(delays)):
                lag = here + side * drift - delays[path] - oldest
                add_path(knots[knot], farrow, lag, gains[path] * path_phasors[path])
        for first in range(max(base, start - start % block), min(base + span, stop), block):
            at = span_at + first - base
            at -= capacity if at >= capacity else 0
            if is_silent(active, at, block + n_taps):
                continue
            turns = lines[2, 0] + first * lines[2, 1]
            cos, sin = cos_sin(f32(turns - np.rint(turns)))
            share = 0.5 + (first - base + (block - span) / 2) / (2 * _NODE * span)
            mix_taps(knots, trimmed, n_taps, share, complex(gain * cos, gain * sin), taps)
            _add_block(ring, at, taps[:n_taps], ramp, out, first - start, part)


@njit(cache=True, nogil=True, forceinline=True)
def _add_block(
    ring: Samples, at: int, taps: Samples, ramp: Samples, out: Samples, first: int, part: Samples
) -> None:
    """Add to `out` from `first` on. A block that sticks out of it is worked on a copy, `part`."""
    is_inside = 0 <= first <= len(out) - len(ramp)
    shared = range(0) if is_inside else range(max(first, 0), min(first + len(ramp), len(out)))
    for n in shared:
        part[n - first] = out[n]
    filter_and_turn(ring, at, taps, ramp, out[first:] if is_inside else part)
    for n in shared:
        out[n] = part[n - first]
