"""Between a Pluto's converters and its connectors: filters, gains, 12 bits and clipping."""

import functools
import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..emulator import simd
from ..emulator.fastmath import f32
from ..frontend import Samples
from .chip import Chip
from .streams import Codes

PASSBAND = 0.45
"""Of the sample rate, each side."""
FILTER_DELAY_SAMPLES = 18
NOISE_DBFS_AT_0_DB = -115.0
"""The receiver's own noise at the converter, before the receive gain is added."""
_ADC_STEPS = 2048
_UNTRACKED_DC_STEPS = 20
_AGC_TARGET_DBFS = -12.0
_AGC_STEPS_DB = (-20, 3)
_STRIDE = 4 * simd.LANES


class Passband:
    """The chip's channel filter, as a stream."""

    def __init__(self) -> None:
        self._tail = np.zeros(2 * FILTER_DELAY_SAMPLES, np.complex64)

    def apply(self, samples: Samples, gain: float) -> Samples:
        out = np.empty(samples.size + _STRIDE, np.complex64)
        _filter(self._tail, samples, _taps(), float(gain), out)
        return out[: samples.size]


class Shifter:
    """A frequency shift with continuous phase."""

    def __init__(self) -> None:
        self._turns = 0.0

    def apply(self, samples: Samples, turns_per_sample: float) -> Samples:
        if turns_per_sample == 0:
            return samples
        turns = self._turns + turns_per_sample * np.arange(samples.size)
        self._turns = (self._turns + turns_per_sample * samples.size) % 1
        return (samples * np.exp(2j * np.pi * turns)).astype(np.complex64)


class Transmitter:
    def __init__(self, chip: Chip, lo_leakage_dbfs: float) -> None:
        self._chip = chip
        self._lo_leakage = 10 ** (lo_leakage_dbfs / 20)
        self._passband = Passband()
        self._tone_samples = 0
        self.radiate(np.zeros((2, 2), np.int16))  # Compile now, not while the clock runs.

    def tones(self, n: int) -> Codes | None:
        """What the tone generators give the DAC, or None if nothing."""
        chip, start = self._chip, self._tone_samples
        if not chip.tones_selected or not any(tone.scale for tone in chip.tones):
            return None
        self._tone_samples += n
        time_s = np.arange(start, start + n) / chip.sample_rate_hz
        iq = np.zeros((n, 2))
        for index, tone in enumerate(chip.tones):
            turns = tone.frequency_hz * time_s + tone.phase_millidegrees / 360_000
            iq[:, index // 2] += tone.scale * np.sin(2 * np.pi * turns)
        return np.asarray(np.clip(iq, -1, 1) * 32767, np.int16)

    def radiate(self, codes: Codes) -> Samples:
        """At the connector, where 1 is full scale at full gain."""
        top_bits = np.empty(len(codes), np.complex64)
        _top_bits(codes.ravel(), top_bits.view(f32))
        gain = self._chip.sends_samples * 10 ** (self._chip.tx_gain_db / 20)
        return self._passband.apply(top_bits, gain / _ADC_STEPS)

    @property
    def lo_leakage(self) -> float:
        """The amplitude of the bare carrier at the connector, which zeros do not stop."""
        return self._chip.radiates * self._lo_leakage * 10 ** (self._chip.tx_gain_db / 20)


class Receiver:
    def __init__(self, chip: Chip, dc_dbfs: float | None) -> None:
        self._chip = chip
        self._passband = Passband()
        self._dc = 0.0 if dc_dbfs is None else _ADC_STEPS * 10 ** (dc_dbfs / 20)
        _quantise(np.zeros(2, f32), np.empty(2, np.int16))  # Compile now.

    def convert(self, samples: Samples) -> Codes:
        """From the connector, where the receiver's own noise has power 1."""
        gain = _ADC_STEPS * 10 ** ((NOISE_DBFS_AT_0_DB + self._chip.rx_gain_db) / 20)
        steps = self._passband.apply(samples, gain)
        if dc := self._dc + (not self._chip.bb_dc_tracking) * _UNTRACKED_DC_STEPS:
            steps += dc
        if self._chip.gain_mode != "manual":
            self._follow(steps)
        codes = np.empty((steps.size, 2), np.int16)
        _quantise(steps.view(f32), codes.ravel())
        return codes

    def _follow(self, steps: Samples) -> None:
        """Automatic gain: it climbs through a silence, and so clips the burst after it."""
        level_dbfs = 10 * math.log10(float(np.mean(np.abs(steps) ** 2)) / _ADC_STEPS**2 + 1e-20)
        step_db = np.clip(round(_AGC_TARGET_DBFS - level_dbfs), *_AGC_STEPS_DB)
        chip = self._chip
        chip.rx_gain_db = float(np.clip(chip.rx_gain_db + step_db, *chip.rx_gain_range_db))


@functools.cache
def _taps() -> NDArray[np.float32]:
    """A symmetric filter: flat to `PASSBAND`, and weak at the edge."""
    flat = PASSBAND * np.sin(np.linspace(0, np.pi / 2, 200))  # Densest at the edge.
    frequencies = np.append(flat, 0.5)
    lags = FILTER_DELAY_SAMPLES - np.arange(FILTER_DELAY_SAMPLES + 1)
    basis = np.cos(2 * np.pi * np.outer(frequencies, lags)) * np.where(lags, 2, 1)
    half = np.linalg.lstsq(basis, (frequencies <= PASSBAND).astype(float))[0]
    return np.concatenate([half, half[-2::-1]], dtype=f32)


@njit(cache=True, nogil=True, fastmath=True)
def _filter(
    tail: Samples, samples: Samples, taps: NDArray[np.float32], gain: float, out: Samples
) -> None:
    """Convolve the stream's `tail` and `samples`, and renew the tail. `out` is a stride longer."""
    padded = np.empty(len(tail) + len(out), np.complex64)
    for i in range(len(tail)):
        padded[i] = tail[i]
    for i in range(len(samples)):
        padded[np.uint64(len(tail) + i)] = samples[i]
    padded[len(tail) + len(samples) :] = 0
    for i in range(len(tail)):
        tail[i] = padded[len(samples) + i]
    zero, scale = simd.repeat(0.0), simd.repeat(gain)
    for n in range(0, len(samples), _STRIDE):
        a = b = c = d = zero
        for k in range(0 if _is_silent(padded, n, _STRIDE + len(tail)) else len(taps)):
            tap = simd.repeat(taps[k])
            a = simd.add_product(a, simd.load(padded, n + k), tap)
            b = simd.add_product(b, simd.load(padded, n + k + simd.LANES), tap)
            c = simd.add_product(c, simd.load(padded, n + k + 2 * simd.LANES), tap)
            d = simd.add_product(d, simd.load(padded, n + k + 3 * simd.LANES), tap)
        for i, sums in enumerate((a, b, c, d)):
            simd.store(out, n + i * simd.LANES, simd.add_product(zero, sums, scale))


@njit(cache=True, nogil=True, forceinline=True)
def _is_silent(samples: Samples, at: int, n: int) -> bool:
    if samples[at] != 0:
        return False
    heard = False
    for i in range(np.uint64(at), np.uint64(at + n)):
        heard |= (samples[i].real != 0) | (samples[i].imag != 0)
    return not heard


@njit(cache=True, nogil=True)
def _top_bits(codes: NDArray[np.int16], iq: NDArray[np.float32]) -> None:
    for i in range(len(codes)):
        iq[i] = np.int32(codes[i] >> 4)


@njit(cache=True, nogil=True, fastmath=True)
def _quantise(steps: NDArray[np.float32], codes: NDArray[np.int16]) -> None:
    for i in range(len(steps)):
        codes[i] = np.int32(min(max(np.rint(steps[i]), f32(-_ADC_STEPS)), f32(_ADC_STEPS - 1)))
