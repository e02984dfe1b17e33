"""Channel (CSI) and SINR estimation from comb pilots: the preamble, or an uplink sounding."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .. import complex_simd as simd
from ..jit import TINY, Complexes, Floats, Ints, Singles, fill_phasors, kernel, power_of, scaled
from ..numerology import SUBCHANNEL_TONES, TRIPLET_TONES
from ..ofdm.subcarriers import amc_tones
from ..scratch import scratch
from .noise import subchannel_noise

MIN_SINR_DB = -20.0
MAX_SINR_DB = 60.0

_NULL_DEPTH = 0.02  # the code rides out a single null, however deep
_TAPS = 12
_DESIGN_NOISE_POWER = 1e-3


class CombEstimate(NamedTuple):
    delay_samples: float
    """The centre of the delay profile."""
    spread_samples: float
    """The rms delay spread."""
    snr: float
    """Mean over the pilots, with their boost."""
    coherence: float
    """From the phases alone: about 1 for noise, and the number of pilots for a clean signal."""
    gain: float
    """Mean power gain."""


class Comb(NamedTuple):
    """Evenly spaced pilots, and the filter that interpolates between them."""

    pilot_tones: Ints
    triplets: Ints
    """That of each pilot."""
    spacing: int
    amplitude: float
    tones: Ints
    """The used subcarriers. The fields below have an entry for each."""
    first_pilot: Ints
    taps: Singles
    noise_gain: Floats
    """Noise in the subcarrier's estimate, over the noise on a subcarrier."""


@cache
def design_comb(
    fft_size: int, pilots: tuple[int, ...], amplitude: float, max_delay_samples: float
) -> Comb:
    """LMMSE (Wiener) interpolation in frequency, between LS estimates on the `pilots` tones.

    The 12 taps are w = (R_pp + noise I)^-1 r_ph, scaled to sum to 1. They are fixed: designed for
    30 dB of SNR, and for delays within `max_delay_samples` of the mean.
    """
    pilot_tones, tones = np.array(pilots), amc_tones(fft_size)
    spacing = int(np.diff(pilot_tones).min())
    triplets = np.searchsorted(tones[:-1], pilot_tones) // TRIPLET_TONES

    # Beyond the last pilot the filter holds its value, since it cannot extrapolate far.
    targets = np.clip(tones, pilots[0] - spacing // 2, pilots[-1] + spacing // 2)
    first = np.clip(np.searchsorted(pilot_tones, targets) - _TAPS // 2, 0, len(pilots) - _TAPS)
    near = pilot_tones[first[:, None] + np.arange(_TAPS)]

    def correlation(lag: Ints) -> Floats:
        """Frequency correlation of a delay profile with most power near its centre."""
        turns = 2 * lag * max_delay_samples / fft_size
        return np.asarray(0.95 * np.sinc(turns / 2) + 0.05 * np.sinc(turns))

    covariance = correlation(near[:, :, None] - near[:, None]) + _DESIGN_NOISE_POWER * np.eye(_TAPS)
    weights = np.linalg.solve(covariance, correlation(near - targets[:, None])[..., None])[..., 0]
    weights /= weights.sum(axis=1, keepdims=True)
    taps, noise_gain = weights.astype(np.float32), (weights**2).sum(axis=1) / amplitude**2
    return Comb(pilot_tones, triplets, spacing, float(amplitude), tones, first, taps, noise_gain)


def new_gain_filter(n_subchannels: int) -> Floats:
    """The state of `track_gains`: estimates and their variances; shape (2, N)."""
    return np.array([np.zeros(n_subchannels), np.full(n_subchannels, 1e12)])


@kernel
def sinr_db(gains: Floats, noise: Floats, out: Floats) -> None:
    """One link's SINR per subchannel, at nominal power: the measurement behind its CQI.

    It is the mean signal power of the 18 subcarriers, `gains`, over their mean noise and
    interference. noise: per triplet.
    """
    for s in range(len(out)):
        level = 10 * np.log10(gains[s] / subchannel_noise(noise, s) + TINY)
        out[s] = min(level, MAX_SINR_DB) if level > MIN_SINR_DB else MIN_SINR_DB


@kernel
def ripple_loss_db(channel: Complexes) -> Floats:
    """How far each subchannel's effective SINR lies below its mean; shape (N,).

    Blocks fail on their weakest subcarriers, so the effective SINR is the harmonic mean.
    """
    out = np.empty(len(channel) // SUBCHANNEL_TONES)
    for s in range(len(out)):
        tones = channel[SUBCHANNEL_TONES * s : SUBCHANNEL_TONES * (s + 1)]
        mean, inverse = TINY, 0.0
        for gain in tones:
            mean += power_of(gain) / SUBCHANNEL_TONES
        for gain in tones:
            inverse += (1 + _NULL_DEPTH) / (power_of(gain) / mean + _NULL_DEPTH)
        out[s] = 10 * np.log10(inverse / SUBCHANNEL_TONES) if inverse > SUBCHANNEL_TONES else 0.0
    return out


@kernel
def read_comb(
    comb: Comb, symbol: Complexes, noise: Floats, channel: Complexes
) -> tuple[float, float, float, float, float]:
    """Fill `channel`, per used subcarrier, and return the fields of a `CombEstimate`.

    symbol: one row of a grid, shape (FFT size,). noise: per triplet.
    """
    pilots = scratch(len(comb.pilot_tones), np.complex64)
    for i in range(len(pilots)):
        pilots[i] = symbol[comb.pilot_tones[i]]
    slope_rad, correlation, snr, coherence, gain = _differential_correlation(
        pilots, comb.pilot_tones, comb.spacing, comb.triplets, noise
    )
    _interpolate(comb, pilots, slope_rad, channel)
    samples_per_radian = len(symbol) / (2 * np.pi)
    spread = np.sqrt(max(2 * (1 - correlation), 0.0)) / comb.spacing * samples_per_radian
    return -slope_rad * samples_per_radian, spread, snr, coherence, gain / comb.amplitude**2


@kernel
def _differential_correlation(
    values: Complexes, pilot_tones: Ints, spacing: int, triplets: Ints, noise: Floats
) -> tuple[float, float, float, float, float]:
    """Delay and SNR from the noise-weighted sum of Y[k + spacing] conj(Y[k]) over the pilots.

    Returns the phase slope, the correlation coefficient of neighbours, the SNR, the coherence and
    the mean signal power.
    """
    products, phases, signal, weights, count = 0j, 0j, TINY, TINY, 0
    for i in range(1, len(pilot_tones)):
        if pilot_tones[i] - pilot_tones[i - 1] == spacing:
            product = complex(values[i]) * complex(values[i - 1]).conjugate()
            level = noise[triplets[i]] + noise[triplets[i - 1]]
            products += product * (2 / level)
            phases += product * (1 / np.sqrt(power_of(product) + TINY * TINY))
            signal += (power_of(values[i]) + power_of(values[i - 1])) / level - 1
            weights += 2 / level
            count += 1
    phase_per_subcarrier_rad = np.arctan2(products.imag, products.real) / spacing
    correlation_coefficient = np.sqrt(power_of(products)) / signal
    return (
        phase_per_subcarrier_rad,
        correlation_coefficient,
        signal / count,
        power_of(phases) / count,
        signal / weights,
    )


@kernel
def _interpolate(
    comb: Comb, values: Complexes, phase_per_subcarrier_rad: float, out: Complexes
) -> None:
    """Filter with the mean delay taken out, and then put it back."""
    pilot_tones, _, _, amplitude, tones, first, weights, _ = comb
    ramp = scratch(tones[-1] + 1, np.complex64)
    fill_phasors(0.0, phase_per_subcarrier_rad, ramp)
    for i in range(len(values)):
        values[i] = scaled(values[i] * ramp[pilot_tones[i]].conjugate(), 1 / amplitude)
    for k in range(len(tones)):
        total = simd.real(0.0)
        for j in range(0, _TAPS, simd.LANES):
            taps = simd.load_reals(weights, _TAPS * k + j)
            total = total + simd.times(simd.load(values, first[k] + j), taps)
        out[k] = simd.total(total) * ramp[np.uint64(tones[k])]


@kernel
def track_gains(
    comb: Comb, channel: Complexes, noise: Floats, state: Floats, gains: Floats
) -> None:
    """A scalar Kalman filter on each subchannel's power gain, with adaptive process noise.

    It weighs earlier estimates only as far as the new one is noisy and the channel has kept still,
    so they help under an interferer and add no lag otherwise. Fills `gains`, shape (N,).
    """
    n, noise_gain = state.shape[1], comb.noise_gain
    subchannel_energy = SUBCHANNEL_TONES / comb.spacing * comb.amplitude**2
    raw, variance = scratch(n, np.float64), scratch(n, np.float64)
    mean = TINY
    for s in range(n):
        total, bias, level = 0.0, 0.0, subchannel_noise(noise, s)
        for tone in range(SUBCHANNEL_TONES):
            k = np.uint64(SUBCHANNEL_TONES * s + tone)
            total += power_of(channel[k])
            bias += noise_gain[k] * noise[k // np.uint64(TRIPLET_TONES)]
        raw[s] = (total - bias) / SUBCHANNEL_TONES
        variance[s] = (
            (max(raw[s] + state[0, s], 0.0) + bias / SUBCHANNEL_TONES) * level / subchannel_energy
        )
        mean += max(raw[s], 0.0) / n
        gains[s] = 0.0
    if not mean < np.inf:
        return
    # The process noise is the part of the innovations that measurement noise does not explain.
    excess, weights = 0.0, TINY
    for s in range(n):
        scale = mean * (max(raw[s], 0.0) + max(state[0, s], 0.0) + mean / 10) / 2
        expected = (variance[s] + state[1, s]) / scale
        weight = 1 / (expected + 0.01) ** 2
        excess += weight * ((raw[s] - state[0, s]) ** 2 / scale - expected)
        weights += weight
    process_noise = max(excess / weights, 0.003)
    for s in range(n):
        prior_variance = state[1, s] + process_noise * mean * (
            max(raw[s], state[0, s], 0.0) + mean / 10
        )
        kalman_gain = prior_variance / (prior_variance + variance[s] + TINY * TINY)
        state[0, s] += kalman_gain * (raw[s] - state[0, s])
        state[1, s] = kalman_gain * variance[s]
        # An estimate below its own standard deviation says only that the gain is small.
        gains[s] = max(state[0, s], np.sqrt(state[1, s]) / 2)
