"""From an AMC zone's fitted channel to equalised symbols, each with its SNR."""

import numpy as np

from .amc import SLOT_PILOTS
from .kernel import (
    TINY,
    Complexes,
    Doubles,
    Floats,
    Indices,
    kernel,
    phasor,
    phasors,
    power_of,
    scaled,
)
from .noise import CELL_TONES, subchannel_noise
from .numerology import SLOT_DATA, SLOT_SYMBOLS, SUBCHANNEL_TONES
from .pilot_fit import FREQUENCY_BASIS, TIME_TERMS, Fit

_FORGETTING = 0.9  # per frame in which the sender is heard


@kernel
def shrink(fit: Fit, noise: Doubles, history: Doubles, ids: Indices) -> tuple[Doubles, Doubles]:
    """Scale each coefficient by its Wiener gain, with priors learnt from the sender's own fits.

    history: per id, each coefficient's energy and the channel's, both weighted; (ids, 2, 4, 6).
    Returns each run's error variance, and each sender's mean power gain.
    """
    n_senders = len(ids)
    gain, evidence, error = np.zeros(n_senders), np.zeros(n_senders), np.zeros(len(fit.runs))
    for r in range(len(fit.runs)):
        who, variance = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0]) * fit.variance[r, 0]
        for j in range(SLOT_PILOTS):
            gain[who] += (power_of(fit.terms[r, 0, j]) - variance) / variance
        evidence[who] += SLOT_PILOTS / variance
    for who in range(n_senders):
        gain[who] = max(gain[who], 1.0) / (evidence[who] + TINY)
        if not gain[who] < np.inf:
            return error, gain
        past = history[ids[who]].reshape(-1)
        for i in range(len(past)):
            past[i] *= _FORGETTING
    for r in range(len(fit.runs)):
        who, level = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0])
        for i in range(TIME_TERMS):
            if fit.variance[r, i] > 0:
                variance = level * fit.variance[r, i]
                weight = gain[who] / variance**2
                for j in range(SLOT_PILOTS):
                    history[ids[who], 0, i, j] += weight * (power_of(fit.terms[r, i, j]) - variance)
                    history[ids[who], 1, i, j] += weight * gain[who]
    for r in range(len(fit.runs)):
        who, level = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0])
        for i in range(TIME_TERMS):
            if fit.variance[r, i] > 0:
                variance = level * fit.variance[r, i]
                for j in range(SLOT_PILOTS):
                    share = history[ids[who], 0, i, j] / (history[ids[who], 1, i, j] + TINY)
                    # A coefficient far above the noise is believed whatever the past says.
                    prior = max(share * gain[who], power_of(fit.terms[r, i, j]) - 5 * variance, 0.0)
                    wiener = prior / (prior + variance)
                    fit.terms[r, i, j] = scaled(fit.terms[r, i, j], wiener)
                    error[r] += wiener * level * fit.variance[r, 0] / SLOT_PILOTS
    return error, gain


@kernel
def equalise(
    grid: Complexes,
    rows: Indices,
    power: Floats,
    tones: Indices,
    positions: Indices,
    fit: Fit,
    error: Doubles,
    noise: Doubles,
    symbols: Complexes,
    snr: Floats,
) -> None:
    """Fill row `rows[s, c]` of `symbols` and `snr` from each slot that has one."""
    curves = np.empty((TIME_TERMS, SUBCHANNEL_TONES), np.complex64)
    equalised = np.empty((SLOT_SYMBOLS, SUBCHANNEL_TONES), np.complex64)
    strength = np.empty((SLOT_SYMBOLS, SUBCHANNEL_TONES), np.float32)
    trust = np.empty(SUBCHANNEL_TONES, np.float32)
    for r in range(len(fit.runs)):
        s, first, end, who = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2], fit.runs[r, 3]
        low, ready = tones[SUBCHANNEL_TONES * s], False
        for c in range(first, end):
            row = rows[s, c]
            if row < 0:
                continue
            if not ready:
                _evaluate(fit.terms[r], fit.slopes[who, 0], curves)
                ready = True
            for k in range(SUBCHANNEL_TONES):
                level = noise[SLOT_PILOTS * s + k // CELL_TONES]
                trust[k] = power[s, c] / (level + power[s, c] * error[r])
            for t in range(SLOT_SYMBOLS):
                _, line, bend, twist = fit.basis[r, SLOT_SYMBOLS * c + t]
                undo = phasor(-fit.phase[who, SLOT_SYMBOLS * c + t])
                undo = scaled(undo, 1 / np.sqrt(power[s, c]))
                received = grid[SLOT_SYMBOLS * c + t, low:]
                for k in range(SUBCHANNEL_TONES):
                    h = curves[0, k] + scaled(curves[1, k], line) + scaled(curves[2, k], bend)
                    h += scaled(curves[3, k], twist)
                    size = power_of(h) + np.float32(TINY)
                    value = received[k] * undo * h.conjugate()
                    equalised[t, k] = scaled(value, np.float32(1) / size)
                    strength[t, k] = min(size * trust[k], np.float32(1e6))
            for j in range(SLOT_DATA):
                t, k = np.uint64(positions[j, 0]), np.uint64(positions[j, 1])
                symbols[row, j], snr[row, j] = equalised[t, k], strength[t, k]


@kernel
def _evaluate(terms: Complexes, tilt: float, curves: Complexes) -> None:
    """Each term in time, on every tone of the subchannel."""
    ramp = phasors(0.0, tilt, SUBCHANNEL_TONES)
    for i in range(TIME_TERMS):
        for k in range(SUBCHANNEL_TONES):
            total = np.complex64(0)
            for j in range(SLOT_PILOTS):
                total += scaled(terms[i, j], FREQUENCY_BASIS[j, k])
            curves[i, k] = total * ramp[k]
