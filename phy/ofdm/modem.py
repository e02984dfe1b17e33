"""CP-OFDM modem with weighted overlap-add (WOLA), at any timing, SFO and CFO.

A symbol's first N/32 samples fade in while the one before fades out, which leaves three quarters
of the prefix for echoes. The receiver's window suits paths from 1/4 of a prefix before the given
start to 1/2 after it.
"""

import math
from functools import cache

import numpy as np

from .. import complex_simd as simd
from ..jit import Complexes, Singles, fill_phasors, kernel
from ..numerology import TONE_DENSITY
from ..scratch import scratch
from .fft import fft

MARGIN = 4
"""Samples that the resampler reads on each side of a symbol."""

# Least-squares differentiator over the used band, for signals moved up by half the sample rate.
_DIFFERENTIATOR = (-0.9555, -0.4146, -0.2140, -0.1060)
# Drift within one symbol, in samples, under which the ICI is below -46 dB.
_NEGLIGIBLE_DRIFT = 0.006
_FULL_SCALE = 0.999
_FULL_BAND_POWER = TONE_DENSITY * (384 + 48 * 16 / 9) / 512  # data and boosted pilots
_LANE_NUMBERS = np.arange(simd.LANES, dtype=np.float32)


Placement = tuple[float, float, float]
"""Where a run of symbols lies in a stream of samples: the start of the first one's prefix, the
stream's samples per sample of the symbols (1 + SFO), and the CFO in cycles per sample."""

IN_STEP: Placement = 0.0, 1.0, 0.0
"""On the stream's own clock, from its first sample."""


def tail_samples(fft_size: int) -> int:
    """How long the last symbol takes to fade out."""
    return fft_size // 32


@cache
def wola_window(fft_size: int) -> Singles:
    """Raised-cosine edges over a prefix, a symbol and its tail."""
    n = tail_samples(fft_size)
    rise = np.sin(np.pi / 2 * (np.arange(n) + 0.5) / n) ** 2
    window = np.concatenate([rise, np.ones(fft_size * 9 // 8 - n), 1 - rise])
    return window.astype(np.float32)


def level_dbfs(channel_power: float) -> float:
    """The level of a full band at nominal power, from the channel's mean power gain."""
    return 10 * math.log10(max(channel_power * _FULL_BAND_POWER, 1e-20))


@kernel
def count_clipped(samples: Complexes) -> int:
    """How many samples have I or Q at full scale."""
    axes, limit, count = samples.view(np.float32), np.float32(_FULL_SCALE), 0
    reached = False
    for i in range(len(axes)):
        reached |= abs(axes[i]) >= limit
    if not reached:
        return 0
    for i in range(len(samples)):
        count += (abs(axes[2 * i]) >= limit) | (abs(axes[2 * i + 1]) >= limit)
    peak, at_peak = np.float32(0), 0
    for axis in axes:
        at_peak = 1 if abs(axis) > peak else at_peak + (abs(axis) == peak)
        peak = abs(axis) if abs(axis) > peak else peak
    # No converter passes 1. Such samples were scaled after it, and clipped if their peak repeats.
    return count if peak <= 1 else at_peak if at_peak > 3 else 0


@kernel
def modulate(
    grid: Complexes, signs: Singles, twiddle: Complexes, window: Singles, at: Placement,
    gain: float, samples: Complexes,
) -> None:  # fmt: skip
    """Add the symbols of `grid` (symbols, N), times `signs` and the amplitude `gain`, to `samples`.

    For each symbol: fractional delay, IFFT, cyclic prefix, resampling, window and CFO.
    """
    (n_symbols, n), (start, clock_ratio, cfo_cycles_per_sample) = grid.shape, at
    prefix, period, length = n // 8, n + n // 8, len(window)
    first, sfo = round(start), clock_ratio - 1
    if first < 0 or first + (n_symbols - 1) * period + length > len(samples):
        raise ValueError("the symbols do not fit in the samples")
    out, delay = samples[first:], start - first + sfo * (period - n / 2)
    ramp, drift = scratch(n, np.complex64), scratch(n, np.complex64)
    _delay_ramp(complex(gain * np.sqrt(TONE_DENSITY / n)), delay, ramp)
    _delay_ramp(_turn(cfo_cycles_per_sample * period), sfo * period, drift)
    carrier = scratch(length, np.complex64)
    # The extra half turn per sample moves subcarrier N/2 to DC.
    fill_phasors(0.0, 2 * np.pi * cfo_cycles_per_sample + np.pi, carrier)
    work, padded = scratch(2 * n, np.complex64), scratch(length + 2 * MARGIN, np.complex64)
    body, resample = padded[MARGIN + prefix :], abs(sfo) * n > _NEGLIGIBLE_DRIFT
    symbol = work if resample else padded[MARGIN:]
    for i in range(0, length, simd.LANES):
        simd.store(carrier, i, simd.times(simd.load(carrier, i), simd.load_reals(window, i)))
    for t in range(n_symbols):
        _phase_ramp(grid[t], signs[t], ramp, drift, work)
        fft(work, twiddle, body)
        _extend_cyclically(padded, MARGIN + prefix, n)
        if resample:
            _resample(padded, -sfo, prefix + n // 2, length, symbol)
        for i in range(0, length, simd.LANES):
            shifted = simd.load(symbol, i) * simd.load(carrier, i)
            simd.store(out, t * period + i, simd.load(out, t * period + i) + shifted)


@kernel
def demodulate(
    stream: Complexes, signs: Singles, twiddle: Complexes, at: Placement, dc: complex,
    grid: Complexes,
) -> None:  # fmt: skip
    """Fill `grid`, shaped like `signs`, which is 1 where nominal power arrives with no loss.

    For each FFT window: DC and CFO removal, resampling, FFT and fractional advance.
    """
    (n_symbols, n), (start, clock_ratio, cfo_cycles_per_sample) = grid.shape, at
    period, early, offset = n + n // 8, n // 32, simd.splat(np.complex64(dc))
    first, sfo = round(start), clock_ratio - 1
    begin = first + n // 8 - early - MARGIN
    if begin < 0 or begin + (n_symbols - 1) * period + n + 2 * MARGIN > len(stream):
        raise ValueError("the symbols are not within the samples")
    samples, delay = stream[begin:], early + start - first + sfo * (period - early - n / 2)
    ramp, drift = scratch(n, np.complex64), scratch(n, np.complex64)
    _delay_ramp(complex(1 / np.sqrt(TONE_DENSITY * n)), -delay, ramp)
    _delay_ramp(_turn(-cfo_cycles_per_sample * period), -sfo * period, drift)
    carrier = scratch(n + 2 * MARGIN, np.complex64)
    fill_phasors(0.0, np.pi - 2 * np.pi * cfo_cycles_per_sample, carrier)
    work, padded = scratch(2 * n, np.complex64), scratch(n + 2 * MARGIN, np.complex64)
    resample = abs(sfo) * n > _NEGLIGIBLE_DRIFT
    skip, target = (0, padded) if resample else (MARGIN, work)
    for t in range(n_symbols):
        for i in range(skip, n + 2 * MARGIN - skip, simd.LANES):
            centred = simd.load(samples, t * period + i) - offset
            simd.store(target, i - skip, centred * simd.load(carrier, i))
        if resample:
            _resample(padded, sfo, n // 2, n, work)
        fft(work, twiddle, padded)
        _phase_ramp(padded, signs[t], ramp, drift, grid[t])


@kernel
def _turn(cycles: float) -> complex:
    return complex(np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles))


@kernel
def _delay_ramp(gain: complex, delay_samples: float, ramp: Complexes) -> None:
    """`gain`, times the phase that a delay gives each subcarrier."""
    fill_phasors(np.pi * delay_samples, -2 * np.pi * delay_samples / len(ramp), ramp)
    for k in range(0, len(ramp), simd.LANES):
        simd.store(ramp, k, simd.load(ramp, k) * simd.splat(np.complex64(gain)))


@kernel
def _phase_ramp(
    tones: Complexes, signs: Singles, ramp: Complexes, drift: Complexes, out: Complexes
) -> None:
    """Sign each subcarrier and apply `ramp`, which `drift` then moves on to the next symbol."""
    for k in range(0, len(ramp), simd.LANES):
        signed, phase = (
            simd.times(simd.load(tones, k), simd.load_reals(signs, k)),
            simd.load(ramp, k),
        )
        simd.store(out, k, signed * phase)
        simd.store(ramp, k, simd.load(drift, k) * phase)


@kernel
def _extend_cyclically(padded: Complexes, start: int, n: int) -> None:
    """Repeat the body, padded[start : start + n], on both its sides."""
    for i in range(0, start, simd.LANES):
        simd.store(padded, i, simd.load(padded, i + n))
    for i in range(start + n, len(padded), simd.LANES):
        simd.store(padded, i, simd.load(padded, i - n))


@kernel
def _resample(padded: Complexes, sfo: float, centre: int, n: int, out: Complexes) -> None:
    """First-order Farrow interpolation: out[i] is the signal at i + sfo (i - centre), for i < n.

    `padded` has `MARGIN` more samples on each side.
    """
    offset = simd.load_reals(_LANE_NUMBERS, 0) - simd.real(np.float32(centre))
    for i in range(0, n, simd.LANES):
        slope = simd.real(0.0)
        for k in range(MARGIN):
            step = simd.load(padded, i + MARGIN + k + 1) - simd.load(padded, i + MARGIN - k - 1)
            slope = slope + simd.times(step, simd.real(_DIFFERENTIATOR[k] * sfo))
        simd.store(out, i, simd.load(padded, i + MARGIN) + simd.times(slope, offset))
        offset = offset + simd.real(np.float32(simd.LANES))
