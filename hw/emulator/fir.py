"""The arithmetic of a link's time-varying FIR filter, for one block of output."""

import functools

import numpy as np
from numba import njit

from ..frontend import Samples
from . import simd

INTERPOLATOR_TAPS = 24
STRIDE = 3 * simd.LANES
"""Outputs that are summed side by side. Every block is a multiple of it."""

_DEGREE = 6


@functools.cache
def interpolator() -> Samples:
    """A Farrow filter: the weights of samples -11 to 12 for the value at 0.5 + x, as polynomials.

    Row m goes with x ** m. The weights are least squares to 0.44 fs, and stand as both I and Q.
    """
    taps = np.arange(INTERPOLATOR_TAPS) - (INTERPOLATOR_TAPS // 2 - 1)
    x = 0.5 * np.cos(np.linspace(0, np.pi, 65))
    wanted = np.sinc(0.88 * (taps[:, None] - 0.5 - x))
    weights = np.linalg.solve(np.sinc(0.88 * (taps[:, None] - taps)), wanted).T
    rows = np.polynomial.polynomial.polyfit(x, weights, _DEGREE)
    return np.ascontiguousarray(rows * (1 + 1j), np.complex64)


@njit(cache=True, nogil=True, forceinline=True)
def add_path(taps: Samples, farrow: Samples, lag: float, gain: np.complex64) -> None:
    """Add a path that lies `lag` samples after tap 11. farrow: the `interpolator`."""
    whole = int(max(lag, 0.0))
    x, gains = simd.repeat(lag - whole - 0.5), simd.splat(gain)
    for k in range(0, INTERPOLATOR_TAPS, simd.LANES):
        weights = simd.load(farrow, _DEGREE * INTERPOLATOR_TAPS + k)
        for row in range(_DEGREE - 1, -1, -1):
            weights = simd.add_product(simd.load(farrow, row * INTERPOLATOR_TAPS + k), weights, x)
        simd.store(taps, whole + k, simd.add_product(simd.load(taps, whole + k), weights, gains))


@njit(cache=True, nogil=True, forceinline=True)
def mix_taps(knots: Samples, first: int, n: int, share: float, gain: complex, out: Samples) -> None:
    """out[k] = gain ((1 - share) knots[0, first + k] + share knots[1, first + k]), for k < n.

    It works on whole vectors, so both arrays need room for one more.
    """
    early, late = simd.repeat(1 - share), simd.repeat(share)
    real, imag, zero = simd.repeat(gain.real), simd.repeat(gain.imag), simd.repeat(0.0)
    for k in range(0, n, simd.LANES):
        taps = simd.add_product(zero, simd.load(knots, first + k), early)
        taps = simd.add_product(taps, simd.load(knots, knots.shape[1] + first + k), late)
        turned = simd.add_product(simd.add_product(zero, taps, real), simd.times_j(taps), imag)
        simd.store(out, k, turned)


@njit(cache=True, nogil=True, forceinline=True)
def filter_and_turn(source: Samples, at: int, taps: Samples, turns: Samples, out: Samples) -> None:
    """out[n] += turns[n] sum_k taps[k] source[at + n + k], for all of `turns`.

    A tap's real and imaginary parts each treat I and Q alike, so their sums need no shuffling.
    """
    for n in range(0, len(turns), STRIDE):
        real_0 = real_1 = real_2 = imag_0 = imag_1 = imag_2 = simd.repeat(0.0)
        for k in range(len(taps)):
            real, imag = simd.repeat(taps[k].real), simd.repeat(taps[k].imag)
            x = simd.load(source, at + n + k)
            real_0, imag_0 = simd.add_product(real_0, x, real), simd.add_product(imag_0, x, imag)
            x = simd.load(source, at + n + k + simd.LANES)
            real_1, imag_1 = simd.add_product(real_1, x, real), simd.add_product(imag_1, x, imag)
            x = simd.load(source, at + n + k + 2 * simd.LANES)
            real_2, imag_2 = simd.add_product(real_2, x, real), simd.add_product(imag_2, x, imag)
        for i, sums in enumerate(((real_0, imag_0), (real_1, imag_1), (real_2, imag_2))):
            first = n + i * simd.LANES
            y = simd.add_product(sums[0], simd.times_j(sums[1]), simd.repeat(1.0))
            turn = simd.load(turns, first)
            total = simd.add_product(simd.load(out, first), y, simd.real_parts(turn))
            simd.store(out, first, simd.add_product(total, simd.times_j(y), simd.imag_parts(turn)))
