"""Kernels that estimate the channel of an AMC zone from its pilots, and equalise its data.

A run is one sender's consecutive slots in one subchannel. Its channel is a polynomial of degree 2
in time and 5 in frequency, once the sender's mean delay and phase are taken out. Both bases are
orthogonal over the pilots, so each coefficient is fitted, and shrunk, on its own.
"""

from typing import NamedTuple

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
from .noise import CELL_TONES
from .numerology import SLOT_DATA, SLOT_SYMBOLS, SUBCHANNEL_TONES
from .subcarriers import PILOT_AMPLITUDE

TIME_TERMS = 3

_PILOT_POWER = PILOT_AMPLITUDE**2
_FORGETTING = 0.9


def _frequency_basis() -> Floats:
    """Polynomials on a subchannel's 18 tones that are orthonormal on its pilots; shape (6, 18)."""
    powers = np.vander(np.linspace(-1, 1, SUBCHANNEL_TONES), SLOT_PILOTS, increasing=True)
    _, triangle = np.linalg.qr(powers[1::3])
    return np.ascontiguousarray((powers @ np.linalg.inv(triangle)).T, np.float32)


_BASIS = _frequency_basis()


class Fit(NamedTuple):
    """A zone's channel, for R runs and K senders."""

    runs: Indices
    """Subchannel, first column, end column and sender; shape (R, 4)."""
    terms: Complexes
    """Coefficients in time and frequency; shape (R, 3, 6)."""
    moments: Doubles
    """m, a and v of the time basis 1, u = column - m, and u^2 - a u - v; then each one's energy."""
    phase: Doubles
    """Common to a sender's subcarriers in each symbol; shape (K, symbols)."""
    slopes: Doubles
    """Each sender's radians per subcarrier, and per symbol or NaN; shape (K, 2)."""


@kernel
def gather(
    grid: Complexes, sender: Indices, power: Floats, tones: Indices, measurement: Doubles
) -> tuple[Complexes, Indices]:
    """The channel at each pilot, shape (N, T, 6), and the runs. Idle slots measure the noise."""
    n_subchannels, n_columns = sender.shape
    pilots = np.empty((n_subchannels, n_columns, SLOT_PILOTS), np.complex64)
    runs, n_runs = np.empty((sender.size, 4), np.int64), 0
    for s in range(n_subchannels):
        low = tones[SUBCHANNEL_TONES * s]
        for c in range(n_columns):
            if sender[s, c] < 0:
                for p in range(SLOT_PILOTS):
                    energy = np.float32(0)
                    for t in range(SLOT_SYMBOLS):
                        for k in range(CELL_TONES):
                            energy += power_of(grid[SLOT_SYMBOLS * c + t, low + 3 * p + k])
                    measurement[0, SLOT_PILOTS * s + p] += energy
                    measurement[1, SLOT_PILOTS * s + p] += SLOT_SYMBOLS * CELL_TONES
                continue
            if c == 0 or sender[s, c] != sender[s, c - 1]:
                runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 3] = s, c, sender[s, c]
                n_runs += 1
            runs[n_runs - 1, 2] = c + 1
            scale = 1 / np.sqrt(_PILOT_POWER * power[s, c])
            for p in range(SLOT_PILOTS):
                pilots[s, c, p] = scaled(grid[SLOT_SYMBOLS * c + p % 3, low + 1 + 3 * p], scale)
    return pilots, runs[:n_runs]


@kernel
def subchannel_noise(noise: Doubles, subchannel: int) -> float:
    total = 0.0
    for p in range(SLOT_PILOTS):
        total += noise[SLOT_PILOTS * subchannel + p]
    return total / SLOT_PILOTS


@kernel
def find_slopes(pilots: Complexes, power: Floats, noise: Doubles, fit: Fit) -> None:
    """Each sender's delay and frequency offset, from products of neighbouring pilots."""
    # Along time; along frequency and a symbol on; along frequency and two symbols back.
    sums = np.zeros((len(fit.slopes), 3), np.complex128)
    for r in range(len(fit.runs)):
        s, first, end, who = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2], fit.runs[r, 3]
        trust = 1 / subchannel_noise(noise, s)
        for c in range(first, end):
            later, on = np.complex64(0), np.complex64(0)
            for p in (0, 1, 3, 4):
                on += pilots[s, c, p + 1] * pilots[s, c, p].conjugate()
            sums[who, 1] += on * (trust * power[s, c])
            sums[who, 2] += pilots[s, c, 3] * pilots[s, c, 2].conjugate() * (trust * power[s, c])
            if c > first:
                for p in range(SLOT_PILOTS):
                    later += pilots[s, c, p] * pilots[s, c - 1, p].conjugate()
                sums[who, 0] += later * (trust * min(power[s, c], power[s, c - 1]))
    for who in range(len(sums)):
        spin = np.arctan2(sums[who, 0].imag, sums[who, 0].real) / SLOT_SYMBOLS
        across = sums[who, 1] * phasor(-spin) + sums[who, 2] * phasor(2 * spin)
        fit.slopes[who, 0] = np.arctan2(across.imag, across.real) / 3
        fit.slopes[who, 1] = spin if sums[who, 0] != 0 else np.nan
        for t in range(fit.phase.shape[1]):
            fit.phase[who, t] = spin * t


@kernel
def find_moments(power: Floats, fit: Fit) -> None:
    """Make each run's time basis orthogonal, with its columns weighted by their pilots' power."""
    for r in range(len(fit.runs)):
        s, first, end = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2]
        total, mean, second, third, fourth = 0.0, 0.0, TINY, 0.0, 0.0
        for c in range(first, end):
            total += power[s, c]
            mean += power[s, c] * c
        mean /= total
        for c in range(first, end):
            u = c - mean
            second += power[s, c] * u * u
            third += power[s, c] * u * u * u
            fourth += power[s, c] * u * u * u * u
        a, v, out = third / second, second / total, fit.moments[r]
        out[0], out[1], out[2], out[3] = mean, a, v, _PILOT_POWER * total
        out[4] = _PILOT_POWER * second if end - first > 1 else 0.0
        out[5] = _PILOT_POWER * (fourth - a * third - v * second) if end - first > 2 else 0.0


@kernel
def fit_runs(
    pilots: Complexes, power: Floats, noise: Doubles, fit: Fit, residue: Doubles, wobble: Doubles
) -> None:
    """Least squares. What is left over goes to `residue`, as a noise measurement, and to `wobble`.

    wobble: per sender and symbol, the phase error times its weight, and the weight; shape (K, S, 2).
    """
    turn = np.empty(fit.phase.shape, np.complex64)
    for who in range(len(turn)):
        for t in range(turn.shape[1]):
            turn[who, t] = phasor(-fit.phase[who, t])
    n_columns = pilots.shape[1]
    series, basis = np.empty(n_columns, np.complex64), np.empty((3, n_columns), np.float32)
    for r in range(len(fit.runs)):
        s, first, end, who = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2], fit.runs[r, 3]
        moments = fit.moments[r]
        for c in range(first, end):
            u = c - moments[0]
            basis[0, c], basis[1, c] = _PILOT_POWER * power[s, c], u
            basis[2, c] = u * u - moments[1] * u - moments[2]
        untilt, step = phasor(-fit.slopes[who, 0]), phasor(-3 * fit.slopes[who, 0])
        for p in range(SLOT_PILOTS):
            level = slope = curve = np.complex64(0)
            for c in range(first, end):
                series[c] = pilots[s, c, p] * turn[who, SLOT_SYMBOLS * c + p % 3]
                weighted = scaled(series[c], basis[0, c])
                level += weighted
                slope += scaled(weighted, basis[1, c])
                curve += scaled(weighted, basis[2, c])
            level = scaled(level, 1 / moments[3])
            slope = scaled(slope, 1 / moments[4] if moments[4] > 0 else 0.0)
            curve = scaled(curve, 1 / moments[5] if moments[5] > 0 else 0.0)
            if end - first > TIME_TERMS:
                cell, energy = SLOT_PILOTS * s + p, np.float32(0)
                trust = 1 / noise[cell]
                for c in range(first, end):
                    model = level + scaled(slope, basis[1, c]) + scaled(curve, basis[2, c])
                    error, t = series[c] - model, SLOT_SYMBOLS * c + p % 3
                    energy += basis[0, c] * power_of(error)
                    wobble[who, t, 0] += trust * basis[0, c] * (error * model.conjugate()).imag
                    wobble[who, t, 1] += trust * basis[0, c] * power_of(model)
                residue[0, cell] += energy
                residue[1, cell] += end - first - TIME_TERMS
            # Pilots are staggered, so move each one's polynomial to the middle symbol's time.
            lag = (1 - p % 3) / SLOT_SYMBOLS
            level += scaled(slope, lag) + scaled(curve, lag * (lag - moments[1]))
            slope += scaled(curve, 2 * lag)
            level, slope, curve = level * untilt, slope * untilt, curve * untilt
            untilt *= step
            for j in range(SLOT_PILOTS):
                fit.terms[r, 0, j] += scaled(level, _BASIS[j, 1 + 3 * p])
                fit.terms[r, 1, j] += scaled(slope, _BASIS[j, 1 + 3 * p])
                fit.terms[r, 2, j] += scaled(curve, _BASIS[j, 1 + 3 * p])


@kernel
def follow_phase(wobble: Doubles, phase: Doubles) -> bool:
    """Add the phase errors that stand well above the noise to `phase`. True if there were any."""
    changed = False
    for who in range(len(wobble)):
        surprise, weight, count = 0.0, 0.0, 0
        for t in range(wobble.shape[1]):
            if wobble[who, t, 1] > 0:
                surprise += 2 * wobble[who, t, 0] ** 2 / wobble[who, t, 1]
                weight += 2 * wobble[who, t, 1]
                count += 1
        if surprise > 2 * count:
            changed, variance = True, (surprise - count) / weight
            for t in range(wobble.shape[1]):
                phase[who, t] += wobble[who, t, 0] / (wobble[who, t, 1] + 1 / (2 * variance))
    return changed


@kernel
def shrink(fit: Fit, noise: Doubles, history: Doubles, ids: Indices) -> tuple[Doubles, Doubles]:
    """Scale each coefficient by its Wiener gain, with priors learnt from the sender's own fits.

    history: per id, each coefficient's energy and the channel's, both weighted; (ids, 2, 3, 6).
    Returns each run's error variance, and each sender's mean power gain.
    """
    n_senders, quietest = len(ids), np.inf
    gain, evidence, error = np.zeros(n_senders), np.zeros(n_senders), np.zeros(len(fit.runs))
    for level in noise:
        quietest = min(quietest, level)
    for r in range(len(fit.runs)):
        who, variance = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0]) / fit.moments[r, 3]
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
            if fit.moments[r, 3 + i] > 0:
                variance = level / fit.moments[r, 3 + i]
                # Frames count alike whatever the sender's level, except those near the noise.
                weight = (quietest / variance) ** 2 / (gain[who] + quietest)
                for j in range(SLOT_PILOTS):
                    history[ids[who], 0, i, j] += weight * (power_of(fit.terms[r, i, j]) - variance)
                    history[ids[who], 1, i, j] += weight * gain[who]
    for r in range(len(fit.runs)):
        who, level = fit.runs[r, 3], subchannel_noise(noise, fit.runs[r, 0])
        for i in range(TIME_TERMS):
            if fit.moments[r, 3 + i] > 0:
                variance = level / fit.moments[r, 3 + i]
                for j in range(SLOT_PILOTS):
                    share = history[ids[who], 0, i, j] / (history[ids[who], 1, i, j] + TINY)
                    # A coefficient far above the noise is believed whatever the past says.
                    prior = max(share * gain[who], power_of(fit.terms[r, i, j]) - 5 * variance, 0.0)
                    wiener = prior / (prior + variance)
                    fit.terms[r, i, j] = scaled(fit.terms[r, i, j], wiener)
                    error[r] += wiener * level / (SLOT_PILOTS * fit.moments[r, 3])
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
        low, moments, ready = tones[SUBCHANNEL_TONES * s], fit.moments[r], False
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
                u = c + (t - 1) / SLOT_SYMBOLS - moments[0]
                line, bend = np.float32(u), np.float32(u * u - moments[1] * u - moments[2])
                undo = phasor(-fit.phase[who, SLOT_SYMBOLS * c + t])
                undo = scaled(undo, 1 / np.sqrt(power[s, c]))
                received = grid[SLOT_SYMBOLS * c + t, low:]
                for k in range(SUBCHANNEL_TONES):
                    h = curves[0, k] + scaled(curves[1, k], line) + scaled(curves[2, k], bend)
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
                total += scaled(terms[i, j], _BASIS[j, k])
            curves[i, k] = total * ramp[k]
