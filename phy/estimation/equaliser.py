"""Wiener (LMMSE) weighting of an AMC zone's LS channel fit, and one-tap equalisation."""

import numpy as np

from .. import complex_simd as simd
from ..jit import (
    TINY,
    Complexes,
    Floats,
    Ints,
    Singles,
    fill_phasors,
    kernel,
    phasor,
    power_of,
    scaled,
)
from ..numerology import SLOT_DATA, SLOT_SYMBOLS, SUBCHANNEL_TONES, TRIPLET_TONES
from ..ofdm.amc import SLOT_PILOTS
from ..ofdm.subcarriers import amc_slot_positions
from ..scratch import scratch, zeroed_scratch
from .noise import subchannel_noise
from .pilots import FREQUENCY_BASIS, TIME_TERMS, ChannelFit

_FORGETTING = 0.9  # per frame in which the sender is heard
# Times the noise, which noise reaches once in three million. The mean term needs none.
_SIGNIFICANCE = np.array([0] + [15] * (TIME_TERMS * SLOT_PILOTS - 1), np.float32)
_NO_TERM = 1e30
_WIDTH = 20  # a subchannel's tones in whole vectors; the guard band lets the last run over
_PLACES = (amc_slot_positions() @ [_WIDTH, 1]).astype(np.uint8)
_WIDE_BASIS = np.pad(FREQUENCY_BASIS, [(0, 0), (0, _WIDTH - SUBCHANNEL_TONES)])


@kernel
def update_priors(fit: ChannelFit, noise: Floats, history: Floats, ids: Ints) -> Floats:
    """Update the prior variance of each sender's terms. Returns each sender's power gain.

    history: by id and term, exponentially weighted sums of its energy above the noise, of the
    channel's, and of the first sum's variance; shape (ids, 3, 4, 6).
    """
    gain, precision = np.zeros(len(ids)), zeroed_scratch(len(ids), np.float64)
    for r in range(len(fit.runs)):
        tx, variance = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0]) * fit.variance[r, 0]
        energy = np.float32(0)
        for j in range(SLOT_PILOTS):
            energy += power_of(fit.terms[r, 0, j])
        gain[tx] += energy / variance - SLOT_PILOTS
        precision[tx] += SLOT_PILOTS / variance
    for tx in range(len(ids)):
        gain[tx] = max(gain[tx], 1.0) / (precision[tx] + TINY)
        if not gain[tx] < np.inf:
            return gain
        for i in range(TIME_TERMS):
            for j in range(SLOT_PILOTS):
                history[ids[tx], 0, i, j] *= _FORGETTING
                history[ids[tx], 1, i, j] *= _FORGETTING
                history[ids[tx], 2, i, j] *= _FORGETTING**2
    for r in range(len(fit.runs)):
        tx, level = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0])
        for i in range(min(fit.runs[r, 2] - fit.runs[r, 1], TIME_TERMS)):
            variance = level * fit.variance[r, i]
            own, weight = np.uint64(ids[tx]), gain[tx] / (variance * variance)
            channel, spread = weight * gain[tx], weight * variance
            for j in range(SLOT_PILOTS):
                history[own, 0, i, j] += weight * (power_of(fit.terms[r, i, j]) - variance)
                history[own, 1, i, j] += channel
                history[own, 2, i, j] += spread * spread
    return gain


@kernel
def wiener_shrink(
    fit: ChannelFit, noise: Floats, history: Floats, ids: Ints, gain: Floats
) -> Singles:
    """Scale each term by its Wiener gain, prior / (prior + noise variance).

    Returns the channel estimate's MSE from noise, on each run's tones; shape (R, 20).
    """
    n_terms = TIME_TERMS * SLOT_PILOTS
    priors = scratch((len(ids), n_terms), np.float32)
    for tx in range(len(ids)):
        for i in range(TIME_TERMS):
            for j in range(SLOT_PILOTS):
                # High terms swing widely at a run's edges, so an uncertain one is better left out.
                lower_bound = history[ids[tx], 0, i, j] - 1.5 * np.sqrt(history[ids[tx], 2, i, j])
                prior = lower_bound * gain[tx] / (history[ids[tx], 1, i, j] + TINY)
                priors[tx, SLOT_PILOTS * i + j] = max(prior, 0.0)
    mse = np.empty((len(fit.runs), _WIDTH), np.float32)
    variances, wiener = scratch(n_terms, np.float32), scratch(n_terms, np.float32)
    for r in range(len(fit.runs)):
        tx, level = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0])
        for i in range(TIME_TERMS):
            for j in range(SLOT_PILOTS):  # a term that the run is too short for gets no gain
                variances[SLOT_PILOTS * i + j] = level * fit.variance[r, i] or _NO_TERM
        for k in range(0, n_terms, simd.LANES):
            term, variance = simd.load(fit.terms, n_terms * r + k), simd.load_reals(variances, k)
            # A term far above the noise is kept whatever its prior.
            excess = simd.power(term) - simd.times(variance, simd.load_reals(_SIGNIFICANCE, k))
            prior = simd.at_least(simd.load_reals(priors, n_terms * tx + k), excess)
            weight = simd.over(prior, prior + variance)
            simd.store(fit.terms, n_terms * r + k, simd.times(term, weight))
            simd.store_reals(wiener, k, weight)
        for k in range(0, _WIDTH, simd.LANES):
            total = simd.real(0.0)
            for j in range(SLOT_PILOTS):
                kept = np.float32(0)
                for i in range(TIME_TERMS):
                    kept += wiener[SLOT_PILOTS * i + j]
                shape = simd.load_reals(_WIDE_BASIS, _WIDTH * j + k)
                total = total + simd.times(simd.times(shape, shape), simd.real(kept))
            simd.store_reals(mse, _WIDTH * r + k, simd.times(total, simd.real(variances[0])))
    return mse


@kernel
def equalise(
    grid: Complexes,
    rows: Ints,
    power: Singles,
    tones: Ints,
    fit: ChannelFit,
    mse: Singles,
    noise: Floats,
    symbols: Complexes,
    snr: Singles,
) -> None:
    """Zero-forcing: x = y / (sqrt(power) h), with SNR = power |h|^2 / (noise + power mse).

    Fills `symbols` and `snr`, 48 values to a row, from each slot that has a row in `rows`.
    """
    curves, inverse_noise = (
        scratch((TIME_TERMS, _WIDTH), np.complex64),
        zeroed_scratch(_WIDTH, np.float32),
    )
    equalised = scratch(SLOT_SYMBOLS * _WIDTH, np.complex64)
    post_snr = scratch(SLOT_SYMBOLS * _WIDTH, np.float32)
    ramps = scratch((len(fit.phase_rad), _WIDTH), np.complex64)
    derotation = scratch(fit.phase_rad.shape, np.complex64)
    for tx in range(len(ramps)):
        fill_phasors(0.0, fit.slopes_rad[tx, 0], ramps[tx])
        for t in range(fit.phase_rad.shape[1]):
            derotation[tx, t] = phasor(-fit.phase_rad[tx, t])
    for r in range(len(fit.runs)):
        s, first, end, tx = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2], fit.runs[r, 3]
        low, last_power = tones[SUBCHANNEL_TONES * s], np.float32(0)
        for c in range(first, end):
            row = rows[s, c]
            if row < 0:
                continue
            if not last_power:
                _evaluate(fit.terms, r, ramps, tx, curves)
            if power[s, c] != last_power:
                last_power = power[s, c]
                for k in range(SUBCHANNEL_TONES):
                    level = np.float32(noise[SLOT_PILOTS * s + k // TRIPLET_TONES])
                    inverse_noise[k] = last_power / (level + last_power * mse[r, k])
            for t in range(SLOT_SYMBOLS):
                symbol = SLOT_SYMBOLS * c + t
                turn = simd.splat(scaled(derotation[tx, symbol], 1 / np.sqrt(last_power)))
                for k in range(0, _WIDTH, simd.LANES):
                    h = simd.load(curves, k)
                    for i in range(1, TIME_TERMS):
                        weight = simd.real(fit.basis[r, symbol, i])
                        h = h + simd.times(simd.load(curves, _WIDTH * i + k), weight)
                    gain = simd.power(h) + simd.real(TINY)
                    y = simd.load(grid, symbol * grid.shape[1] + low + k) * turn
                    simd.store(equalised, _WIDTH * t + k, simd.over(y * simd.conjugate(h), gain))
                    ratio = simd.times(gain, simd.load_reals(inverse_noise, k))
                    simd.store_reals(post_snr, _WIDTH * t + k, simd.at_most(ratio, simd.real(1e6)))
            for j in range(SLOT_DATA):
                at = np.uint64(SLOT_DATA * row + j)
                symbols[at], snr[at] = equalised[_PLACES[j]], post_snr[_PLACES[j]]


@kernel
def _evaluate(terms: Complexes, run: int, ramps: Complexes, tx: int, curves: Complexes) -> None:
    """Each of a run's terms in time, on every tone of the subchannel, with its sender's delay."""
    for i in range(TIME_TERMS):
        for k in range(0, _WIDTH, simd.LANES):
            total = simd.real(0.0)
            for j in range(SLOT_PILOTS):
                shape = simd.load_reals(_WIDE_BASIS, _WIDTH * j + k)
                total = total + simd.times(simd.splat(terms[run, i, j]), shape)
            simd.store(curves, _WIDTH * i + k, total * simd.load(ramps, _WIDTH * tx + k))
