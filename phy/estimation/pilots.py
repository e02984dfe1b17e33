"""Pilot-aided channel estimation in an AMC zone: a weighted least-squares (LS) polynomial fit.

A run is one sender's consecutive slots in one subchannel. Once the sender's mean delay and common
phase are taken out, its channel is the basis expansion H(t, k) = sum_ij a_ij p_i(t) q_j(k), of
degree 3 in time and 5 in frequency. Both bases are orthogonal over the pilots, so each term a_ij is
fitted, and Wiener-weighted, on its own. `tx` indexes the zone's senders.
"""

from typing import NamedTuple

import numpy as np

from .. import complex_simd as simd
from ..jit import (
    Complexes,
    Floats,
    Ints,
    Singles,
    copy,
    fill_phasors,
    kernel,
    phasor,
    power_of,
    scaled,
)
from ..numerology import SLOT_SYMBOLS, SUBCHANNEL_TONES, TRIPLET_TONES
from ..ofdm.amc import SLOT_PILOTS
from ..ofdm.subcarriers import PILOT_AMPLITUDE
from ..scratch import scratch, zeroed_scratch
from .noise import subchannel_noise

TIME_TERMS = 4
IDLE = -1
IGNORED = -2

_PILOT_POWER = PILOT_AMPLITUDE**2
_WIDTH = 2 * simd.LANES  # a slot's six pilots in whole vectors


def _frequency_basis() -> Singles:
    """Polynomials on a subchannel's 18 tones that are orthonormal on its pilots; shape (6, 18)."""
    powers = np.vander(np.linspace(-1, 1, SUBCHANNEL_TONES), SLOT_PILOTS, increasing=True)
    _, triangle = np.linalg.qr(powers[1::3])
    return np.ascontiguousarray((powers @ np.linalg.inv(triangle)).T, np.float32)


FREQUENCY_BASIS = _frequency_basis()
_BASIS_AT_PILOTS = np.pad(FREQUENCY_BASIS[:, 1::3].T, [(0, 0), (0, _WIDTH - SLOT_PILOTS)]).copy()


class ChannelFit(NamedTuple):
    """A zone's channel, for R runs and K senders."""

    runs: Ints
    """Subchannel, first column, end column and sender; shape (R, 4)."""
    terms: Complexes
    """Coefficients in time and frequency; shape (R, 4, 6)."""
    basis: Singles
    """Each run's polynomials in time, at every symbol; shape (R, symbols, 4)."""
    projection: Singles
    """The weights that take each term from a run's columns; shape (R, T, 4)."""
    stagger: Singles
    """From each pilot's terms, taken at its slot's middle symbol, to true ones; (R, 4 x 4, 8)."""
    variance: Floats
    """Of each term in unit noise, or 0 where a run is too short for one; shape (R, 4)."""
    phase_rad: Floats
    """Each sender's common phase in each symbol: residual CFO plus CPE; shape (K, symbols)."""
    slopes_rad: Floats
    """Each sender's phase per subcarrier (timing) and per symbol (CFO, or NaN); shape (K, 2)."""


@kernel
def fit_zone(
    grid: Complexes, sender: Ints, n_senders: int, power: Singles, tones: Ints, noise: Floats
) -> tuple[ChannelFit, Floats]:
    """The fit, and a measurement of the noise from its residuals and from idle slots.

    sender: of each slot, counted from 0, or IDLE, or IGNORED; shape (N, T).
    """
    idle, measurement = zeroed_scratch((2, len(noise)), np.float64), np.empty((2, len(noise)))
    pilots = zeroed_scratch((*sender.shape, _WIDTH), np.complex64)
    runs = _ls_pilots(grid, sender, power, tones, pilots, idle)
    n_runs, n_columns, n_symbols = len(runs), sender.shape[1], SLOT_SYMBOLS * sender.shape[1]
    fit = ChannelFit(
        runs,
        np.empty((n_runs, TIME_TERMS, SLOT_PILOTS), np.complex64),
        np.zeros((n_runs, n_symbols, TIME_TERMS), np.float32),
        np.zeros((n_runs, n_columns, TIME_TERMS), np.float32),
        np.zeros((n_runs, TIME_TERMS * TIME_TERMS, _WIDTH), np.float32),
        np.zeros((n_runs, TIME_TERMS)),
        np.empty((n_senders, n_symbols)),
        np.empty((n_senders, 2)),
    )
    _estimate_slopes(pilots, power, noise, fit)
    _build_time_bases(power, fit)
    phase_error = scratch((n_senders, n_symbols, 2), np.float64)
    for iteration in range(2):
        copy(idle, measurement)
        _fit_runs(pilots, power, noise, fit, measurement, phase_error)
        if iteration or not _correct_cpe(phase_error, fit.phase_rad):
            break
    return fit, measurement


@kernel
def _ls_pilots(
    grid: Complexes, sender: Ints, power: Singles, tones: Ints, pilots: Complexes,
    measurement: Floats,
) -> Ints:  # fmt: skip
    """Fill `pilots` (N, T, 8) with LS estimates Y / X. Returns the runs. Idle slots give noise."""
    n_subchannels, n_columns = sender.shape
    runs, n_runs = np.empty((sender.size, 4), np.int64), 0
    for s in range(n_subchannels):
        low = tones[SUBCHANNEL_TONES * s]
        for c in range(n_columns):
            if sender[s, c] == IDLE:
                for p in range(SLOT_PILOTS):
                    energy = np.float32(0)
                    for t in range(SLOT_SYMBOLS):
                        for k in range(TRIPLET_TONES):
                            energy += power_of(grid[SLOT_SYMBOLS * c + t, low + 3 * p + k])
                    measurement[0, SLOT_PILOTS * s + p] += energy
                    measurement[1, SLOT_PILOTS * s + p] += SLOT_SYMBOLS * TRIPLET_TONES
            if sender[s, c] < 0:
                continue
            if c == 0 or sender[s, c] != sender[s, c - 1]:
                runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 3] = s, c, sender[s, c]
                n_runs += 1
            runs[n_runs - 1, 2] = c + 1
            scale = np.float32(1 / PILOT_AMPLITUDE) / np.sqrt(power[s, c])
            for p in range(SLOT_PILOTS):
                place = np.uint64(SLOT_SYMBOLS * c + p % 3), np.uint64(low + 1 + 3 * p)
                pilots[s, c, p] = scaled(grid[place], scale)
    return runs[:n_runs]


@kernel
def _estimate_slopes(pilots: Complexes, power: Singles, noise: Floats, fit: ChannelFit) -> None:
    """Each sender's timing offset and residual CFO, by differential correlation of its pilots."""
    # Along time; along frequency and a symbol on; along frequency and two symbols back.
    sums = zeroed_scratch((len(fit.slopes_rad), 3), np.complex128)
    steps = scratch(_WIDTH, np.complex64)
    for r in range(len(fit.runs)):
        s, first, end, tx = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2], fit.runs[r, 3]
        inverse_noise = 1 / subchannel_noise(noise, s)
        # Step p is pilot p + 1 against pilot p. The pilots past the sixth are zeros.
        along_time = low = high = simd.real(0.0)
        for c in range(first, end):
            at, weight = _WIDTH * (pilots.shape[1] * s + c), simd.real(power[s, c])
            a, b = simd.load(pilots, at), simd.load(pilots, at + simd.LANES)
            low = low + simd.times(simd.load(pilots, at + 1) * simd.conjugate(a), weight)
            high = high + simd.times(simd.splat(pilots[s, c, 5]) * simd.conjugate(b), weight)
            if c > first:
                products = a * simd.conjugate(simd.load(pilots, at - _WIDTH))
                products = products + b * simd.conjugate(simd.load(pilots, at - simd.LANES))
                weight = simd.real(min(power[s, c], power[s, c - 1]))
                along_time = along_time + simd.times(products, weight)
        simd.store(steps, 0, low)
        simd.store(steps, simd.LANES, high)
        sums[tx, 0] += simd.total(along_time) * inverse_noise
        sums[tx, 1] += (steps[0] + steps[1] + steps[3] + steps[4]) * inverse_noise
        sums[tx, 2] += steps[2] * inverse_noise
    for tx in range(len(sums)):
        phase_per_symbol_rad = np.arctan2(sums[tx, 0].imag, sums[tx, 0].real) / SLOT_SYMBOLS
        across = sums[tx, 1] * phasor(-phase_per_symbol_rad) + sums[tx, 2] * phasor(
            2 * phase_per_symbol_rad
        )
        fit.slopes_rad[tx, 0] = np.arctan2(across.imag, across.real) / 3
        fit.slopes_rad[tx, 1] = phase_per_symbol_rad if sums[tx, 0] != 0 else np.nan
        for t in range(fit.phase_rad.shape[1]):
            fit.phase_rad[tx, t] = phase_per_symbol_rad * t


@kernel
def _build_time_bases(power: Singles, fit: ChannelFit) -> None:
    """Fill in `basis`, `projection`, `stagger` and `variance`, from the slots' power alone."""
    energy, like = (
        scratch(TIME_TERMS, np.float64),
        zeroed_scratch((power.shape[1], power.shape[1]), np.int64),
    )
    for r in range(len(fit.runs)):
        s, first, end = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2]
        is_level = True
        for c in range(first, end):
            is_level &= power[s, c] == power[s, first]
        other = like[first, end - 1] - 1
        if is_level and other >= 0:
            _copy_bases(fit, other, r, power[fit.runs[other, 0], first] / power[s, first])
            continue
        if is_level:
            like[first, end - 1] = r + 1
        n_terms = min(end - first, TIME_TERMS)
        # Stieltjes' recurrence, on the middle symbols, each weighted by its pilots' power.
        for t in range(SLOT_SYMBOLS * first, SLOT_SYMBOLS * end):
            fit.basis[r, t, 0] = 1
        for i in range(n_terms):
            total, centre = 0.0, 0.0
            for c in range(first, end):
                t = SLOT_SYMBOLS * c + 1
                fit.projection[r, c, i] = _PILOT_POWER * power[s, c] * fit.basis[r, t, i]
                total += fit.projection[r, c, i] * fit.basis[r, t, i]
                centre += fit.projection[r, c, i] * fit.basis[r, t, i] * t
            for c in range(first, end):
                fit.projection[r, c, i] /= total
            energy[i], centre, back = total, centre / total, total / energy[i - 1] if i else 0.0
            for t in range(SLOT_SYMBOLS * first, SLOT_SYMBOLS * end if i + 1 < n_terms else 0):
                now, before = fit.basis[r, t, i], fit.basis[r, t, max(i - 1, 0)]
                fit.basis[r, t, i + 1] = (t - centre) * now - back * before
        # The fit takes every pilot to be in its slot's middle symbol. So that of the pilots which
        # come a symbol early holds the true values a symbol on, and the reverse.
        for symbol in range(SLOT_SYMBOLS):
            for i in range(n_terms):
                for j in range(i, n_terms):
                    share = np.float32(0)
                    for c in range(first, end):
                        share += (
                            fit.projection[r, c, i] * fit.basis[r, SLOT_SYMBOLS * c + 2 - symbol, j]
                        )
                    fit.stagger[r, TIME_TERMS * i + j, symbol] = share
                    fit.stagger[r, TIME_TERMS * i + j, symbol + SLOT_SYMBOLS] = share
                    fit.variance[r, i] += share * share / (SLOT_SYMBOLS * energy[j])


@kernel
def _copy_bases(fit: ChannelFit, source: int, target: int, power_ratio: float) -> None:
    """Runs over the same columns, each at one power, differ only in their variance."""
    for table in (fit.basis, fit.projection, fit.stagger):
        flat, size = table.reshape(-1), table.shape[1] * table.shape[2]
        for i in range(np.uint64(size)):
            flat[np.uint64(target * size) + i] = flat[np.uint64(source * size) + i]
    for i in range(TIME_TERMS):
        fit.variance[target, i] = fit.variance[source, i] * power_ratio


@kernel
def _fit_runs(
    pilots: Complexes,
    power: Singles,
    noise: Floats,
    fit: ChannelFit,
    residual: Floats,
    phase_error: Floats,
) -> None:
    """The LS fit. Its residuals go to `residual`, as a noise measurement, and to `phase_error`.

    phase_error: per sender and symbol, the weighted error and its weight; shape (K, symbols, 2).
    """
    n_senders, n_columns = len(fit.phase_rad), pilots.shape[1]
    derotation = zeroed_scratch((n_senders, n_columns, _WIDTH), np.complex64)
    deramp = scratch((n_senders, _WIDTH), np.complex64)
    _pilot_phasors(fit, derotation, deramp)
    # Per sender, column and pilot: the error's correlation with the fit, and the fit's power.
    errors = zeroed_scratch((n_senders, n_columns, 2 * _WIDTH), np.complex64)
    terms = scratch((TIME_TERMS, _WIDTH), np.complex64)
    inverse_noise, energy = zeroed_scratch(_WIDTH, np.float32), scratch(_WIDTH, np.float32)
    for r in range(len(fit.runs)):
        s, first, end, tx = fit.runs[r, 0], fit.runs[r, 1], fit.runs[r, 2], fit.runs[r, 3]
        for p in range(SLOT_PILOTS):
            inverse_noise[p] = 1 / noise[SLOT_PILOTS * s + p]
        for p in range(0, _WIDTH, simd.LANES):  # a pilot in each lane
            own, turn = _WIDTH * n_columns * s + p, _WIDTH * n_columns * tx + p
            a0 = a1 = a2 = a3 = left = simd.real(0.0)
            for c in range(first, end):
                y = simd.load(pilots, own + _WIDTH * c) * simd.load(derotation, turn + _WIDTH * c)
                a0 = a0 + simd.times(y, simd.real(fit.projection[r, c, 0]))
                a1 = a1 + simd.times(y, simd.real(fit.projection[r, c, 1]))
                a2 = a2 + simd.times(y, simd.real(fit.projection[r, c, 2]))
                a3 = a3 + simd.times(y, simd.real(fit.projection[r, c, 3]))
            for c in range(first, end if end - first > TIME_TERMS else first):
                y = simd.load(pilots, own + _WIDTH * c) * simd.load(derotation, turn + _WIDTH * c)
                model, t = simd.real(0.0), SLOT_SYMBOLS * c + 1
                for i, a in enumerate((a0, a1, a2, a3)):
                    model = model + simd.times(a, simd.real(fit.basis[r, t, i]))
                weight = simd.real(np.float32(_PILOT_POWER) * power[s, c])
                left = left + simd.times(simd.power(y - model), weight)
                weight = simd.times(weight, simd.load_reals(inverse_noise, p))
                at = 2 * _WIDTH * (n_columns * tx + c) + p
                for value in ((y - model) * simd.conjugate(model), simd.power(model)):
                    simd.store(errors, at, simd.load(errors, at) + simd.times(value, weight))
                    at += _WIDTH
            simd.store_reals(energy, p, left)
            for i in range(TIME_TERMS):
                term, row = simd.real(0.0), TIME_TERMS * (TIME_TERMS * r + i)
                for j, a in enumerate((a0, a1, a2, a3)):
                    term = term + simd.times(
                        a, simd.load_reals(fit.stagger, _WIDTH * (row + j) + p)
                    )
                simd.store(terms, _WIDTH * i + p, term * simd.load(deramp, _WIDTH * tx + p))
        _project_on_frequency(terms, fit.terms, r)
        for p in range(SLOT_PILOTS):
            residual[0, SLOT_PILOTS * s + p] += energy[p]
            residual[1, SLOT_PILOTS * s + p] += max(end - first - TIME_TERMS, 0)
    for tx in range(n_senders):
        for c in range(n_columns):
            for p in range(SLOT_SYMBOLS):  # pilots p and p + 3 share a symbol
                t, other = SLOT_SYMBOLS * c + p, p + SLOT_SYMBOLS
                phase_error[tx, t, 0] = float(errors[tx, c, p].imag) + errors[tx, c, other].imag
                weights = errors[tx, c, _WIDTH + p].real, errors[tx, c, _WIDTH + other].real
                phase_error[tx, t, 1] = float(weights[0]) + weights[1]


@kernel
def _pilot_phasors(fit: ChannelFit, derotation: Complexes, deramp: Complexes) -> None:
    """What takes out each sender's common phase, shape (K, T, 8), and its delay, shape (K, 8)."""
    n_senders, n_symbols = fit.phase_rad.shape
    for tx in range(n_senders):
        for t in range(n_symbols):
            c, p = t // SLOT_SYMBOLS, t % SLOT_SYMBOLS
            derotation[tx, c, p] = derotation[tx, c, p + SLOT_SYMBOLS] = phasor(
                -fit.phase_rad[tx, t]
            )
        fill_phasors(-fit.slopes_rad[tx, 0], -3 * fit.slopes_rad[tx, 0], deramp[tx])


@kernel
def _project_on_frequency(at_pilots: Complexes, terms: Complexes, run: int) -> None:
    """From each term in time at the pilots, shape (4, 8), to a run's `terms`."""
    for i in range(TIME_TERMS):
        for j in (0, SLOT_PILOTS - simd.LANES):  # the two vectors overlap
            total = simd.real(0.0)
            for p in range(SLOT_PILOTS):
                shape = simd.load_reals(_BASIS_AT_PILOTS, _WIDTH * p + j)
                total = total + simd.times(simd.splat(at_pilots[i, p]), shape)
            simd.store(terms, SLOT_PILOTS * (TIME_TERMS * run + i) + j, total)


@kernel
def _correct_cpe(phase_error: Floats, phase_rad: Floats) -> bool:
    """Add the MMSE estimate of each symbol's common phase error (CPE) to `phase_rad`.

    Only for senders whose errors have over twice the power that noise explains. True if any had.
    """
    changed = False
    for tx in range(len(phase_error)):
        chi_squared, weight, count = 0.0, 0.0, 0
        for t in range(phase_error.shape[1]):
            if phase_error[tx, t, 1] > 0:
                chi_squared += 2 * phase_error[tx, t, 0] ** 2 / phase_error[tx, t, 1]
                weight += 2 * phase_error[tx, t, 1]
                count += 1
        if chi_squared > 2 * count:
            changed, variance = True, (chi_squared - count) / weight
            for t in range(phase_error.shape[1]):
                phase_rad[tx, t] += phase_error[tx, t, 0] / (
                    phase_error[tx, t, 1] + 1 / (2 * variance)
                )
    return changed
