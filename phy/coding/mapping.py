"""QPSK, 16-QAM and 64-QAM with the 802.16 Gray labelling, at unit mean power.

The first half of a symbol's bits sets I and the second half Q. On each axis the first bit is the
sign, and the rest pick the size: 0, 1 for 1, 3 in 16-QAM, and 01, 00, 10, 11 for 1, 3, 5, 7 in
64-QAM. The kernels take symbols as flat float32 arrays of I, Q, I, Q, ...
"""

import numpy as np
from numpy.typing import NDArray

from .. import complex_simd as simd
from ..intrinsics import Vector, selection
from ..jit import kernel

_ZERO, _ONE, _TWO, _FOUR = (np.float32(level) for level in (0, 1, 2, 4))

# Half the distance between neighbouring points, by bits per symbol.
_UNIT = np.array([0, 0, 2**-0.5, 0, 10**-0.5, 0, 42**-0.5], np.float32)

# Shuffles that put each axis's two or three LLRs side by side, from a vector for each of its bits.
_AXES = 2 * simd.LANES
_first_pairs, _last_pairs = map(selection, np.arange(2 * _AXES).reshape(2, -1).T.reshape(2, -1))
_AXIS, _BIT = np.divmod(np.arange(3 * _AXES).reshape(3, _AXES), 3)
_pair_0, _pair_1, _pair_2 = map(selection, _AXIS + _AXES * (_BIT == 1))
_weave_0, _weave_1, _weave_2 = map(selection, np.where(_BIT == 2, _AXES + _AXIS, range(_AXES)))


@kernel
def map_bits(bits: NDArray[np.uint8], bits_per_symbol: int, axes: NDArray[np.float32]) -> None:
    """Fill `axes` from `bits`, which holds a bit a byte."""
    unit = _UNIT[bits_per_symbol]
    if bits_per_symbol == 2:
        for i in range(axes.size):
            axes[i] = -unit if bits[i] else unit
    elif bits_per_symbol == 4:
        for i in range(axes.size):
            size = unit * (_TWO + (_ONE if bits[2 * i + 1] else -_ONE))
            axes[i] = -size if bits[2 * i] else size
    else:
        for i in range(axes.size):
            step = _TWO + (_ONE if bits[3 * i + 2] else -_ONE)
            size = unit * (_FOUR + (step if bits[3 * i + 1] else -step))
            axes[i] = -size if bits[3 * i] else size


@kernel
def _size(level: Vector) -> Vector:
    return simd.at_least(level, simd.real(0.0) - level)


@kernel
def _soft_threshold(level: Vector, edge: float) -> Vector:
    """How far `level` lies outside +-edge, with its sign."""
    return level - simd.at_least(simd.at_most(level, simd.real(edge)), simd.real(-edge))


@kernel
def demap(
    axes: NDArray[np.float32],
    snr: NDArray[np.float32],
    bits_per_symbol: int,
    llr: NDArray[np.float32],
) -> None:
    """Fill `llr` with max-log LLRs, log P(0) / P(1), given each symbol's linear SNR.

    LLR = snr (min |y - x1|^2 - min |y - x0|^2), over the points whose bit is 1 and 0. It is
    piecewise linear in y. The symbols must be a multiple of four.
    """
    unit = _UNIT[bits_per_symbol]
    scale, gain, two = simd.real(_ONE / unit), simd.real(_FOUR * unit * unit), simd.real(2.0)
    for i in range(0, snr.size, simd.LANES):  # a lane for each axis of four symbols
        weight = simd.times(simd.load_reals(snr, i), gain)
        level, at = simd.times(simd.load(axes, 2 * i), scale), bits_per_symbol * i
        if bits_per_symbol == 2:
            simd.store(llr, at, simd.times(weight, level))
        elif bits_per_symbol == 4:
            sign = simd.times(weight, level + _soft_threshold(level, 2.0))
            size = simd.times(weight, two - _size(level))
            for k, pairs in enumerate((_first_pairs(sign, size), _last_pairs(sign, size))):
                simd.store(llr, at + _AXES * k, pairs)
        else:
            outer = _soft_threshold(level, 2.0) + _soft_threshold(level, 4.0)
            sign = simd.times(weight, level + outer + _soft_threshold(level, 6.0))
            folded = simd.real(4.0) - _size(level)
            ring = simd.times(weight, folded + _soft_threshold(folded, 2.0))
            size = simd.times(weight, two - _size(folded))
            simd.store(llr, at, _weave_0(_pair_0(sign, ring), size))
            simd.store(llr, at + _AXES, _weave_1(_pair_1(sign, ring), size))
            simd.store(llr, at + 2 * _AXES, _weave_2(_pair_2(sign, ring), size))


@kernel
def error_energy(axes: NDArray[np.float32], bits_per_symbol: int) -> float:
    """The sum of the symbols' squared distances to their nearest constellation points."""
    unit = _UNIT[bits_per_symbol]
    # Folding an axis about its decision boundaries brings every point to the same place.
    first = _FOUR * unit if bits_per_symbol == 6 else _ZERO
    second = _TWO * unit if bits_per_symbol >= 4 else _ZERO
    total = _ZERO
    for i in range(axes.size):
        error = abs(abs(abs(axes[i]) - first) - second) - unit
        total += error * error
    return float(total)


@kernel
def evm_db(energy: float, n_symbols: int) -> float:
    """Decision-directed, from `error_energy`. It reads low once noise crosses the boundaries."""
    return float(10 * np.log10(energy / n_symbols + 1e-12))
