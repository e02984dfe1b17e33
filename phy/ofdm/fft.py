"""An FFT that kernels can call, so that a symbol stays in the cache from samples to subcarriers.

Each lane of a vector takes the samples 4m + lane through a radix-4 Stockham FFT of N / 4 points.
A last radix-4 step, across the lanes, joins the four.
"""

from functools import cache

import numpy as np

from .. import complex_simd as simd
from ..intrinsics import Vector
from ..jit import Complexes, kernel

_Three = tuple[Vector, Vector, Vector]
_Four = tuple[Vector, Vector, Vector, Vector]


@cache
def twiddles(n: int, inverse: bool = False) -> Complexes:
    """Row i is W^(i k), with W = exp(-j 2 pi / n) or for the inverse its conjugate; (4, n / 4)."""
    if n < 16 or n & n - 1:
        raise ValueError(f"the FFT's size is {n}; it must be a power of two from 16 up")
    turns = np.outer(np.arange(4), np.arange(n // 4)) / n
    return np.asarray(np.exp((2j if inverse else -2j) * np.pi * turns), np.complex64)


@kernel
def _butterfly(a: Vector, b: Vector, c: Vector, d: Vector, quarter: Vector) -> _Four:
    """A DFT of four points. quarter: (1, -1) for the forward transform, else (-1, 1)."""
    turned = simd.times(simd.swap_axes(b - d), quarter)
    return (a + c) + (b + d), (a - c) + turned, (a + c) - (b + d), (a - c) - turned


@kernel
def _turns(twiddle: Complexes, k: int) -> _Three:
    at = np.uint64(k)
    return simd.splat(twiddle[1, at]), simd.splat(twiddle[2, at]), simd.splat(twiddle[3, at])


@kernel
def _stockham(
    x: Complexes, at: int, step: int, to: int, stride: int, turns: _Three, quarter: Vector
) -> None:
    """One butterfly, from four vectors a `step` apart to four a `stride` apart."""
    a, b = simd.load(x, at), simd.load(x, at + step)
    c, d = simd.load(x, at + 2 * step), simd.load(x, at + 3 * step)
    a, b, c, d = _butterfly(a, b, c, d, quarter)
    simd.store(x, to, a)
    simd.store(x, to + stride, b * turns[0])
    simd.store(x, to + 2 * stride, c * turns[1])
    simd.store(x, to + 3 * stride, d * turns[2])


@kernel
def fft(x: Complexes, twiddle: Complexes, out: Complexes) -> None:
    """The unscaled transform of x[:N] into out[:N]. All of `x`, of 2 N values, is overwritten."""
    quarter_n = twiddle.shape[1]
    sign = np.float32(1 if twiddle[1, 1].imag < 0 else -1)
    quarter = simd.splat(complex(sign, -sign))
    source, target, stride = 4 * quarter_n, 0, 4 * simd.LANES  # stages swap the halves of `x`
    for first in range(0, quarter_n, simd.LANES):  # apart, as its inner loop would run only once
        turns = _turns(twiddle, first)
        _stockham(x, first, quarter_n, source + 4 * first, simd.LANES, turns, quarter)
    while stride <= quarter_n:
        for first in range(0, quarter_n, stride):
            turns = _turns(twiddle, first)
            for i in range(0, stride, simd.LANES):
                at, to = source + first + i, target + 4 * first + i
                _stockham(x, at, quarter_n, to, stride, turns, quarter)
        source, target, stride = target, source, 4 * stride
    if stride == 2 * quarter_n:  # an odd power of two leaves a radix-2 stage
        for i in range(source, source + stride, simd.LANES):
            a, b = simd.load(x, i), simd.load(x, i + stride)
            simd.store(x, i, a + b)
            simd.store(x, i + stride, a - b)
    for j in range(0, quarter_n, simd.LANES):
        at = source + 4 * j
        a, b, c, d = _transposed(
            simd.load(x, at), simd.load(x, at + 4), simd.load(x, at + 8), simd.load(x, at + 12)
        )
        b, c = b * simd.load(twiddle, quarter_n + j), c * simd.load(twiddle, 2 * quarter_n + j)
        a, b, c, d = _butterfly(a, b, c, d * simd.load(twiddle, 3 * quarter_n + j), quarter)
        simd.store(out, j, a)
        simd.store(out, j + quarter_n, b)
        simd.store(out, j + 2 * quarter_n, c)
        simd.store(out, j + 3 * quarter_n, d)


@kernel
def _transposed(a: Vector, b: Vector, c: Vector, d: Vector) -> _Four:
    even_ab, even_cd = simd.even_lanes(a, b), simd.even_lanes(c, d)
    odd_ab, odd_cd = simd.odd_lanes(a, b), simd.odd_lanes(c, d)
    return (
        simd.low_halves(even_ab, even_cd),
        simd.low_halves(odd_ab, odd_cd),
        simd.high_halves(even_ab, even_cd),
        simd.high_halves(odd_ab, odd_cd),
    )
