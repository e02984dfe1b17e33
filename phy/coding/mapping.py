"""QPSK, 16-QAM and 64-QAM with the 802.16 Gray labelling, at unit mean power.

The first half of a symbol's bits sets I and the second half Q. On each axis the first bit is the
sign, and the rest pick the size: 0, 1 for 1, 3 in 16-QAM, and 01, 00, 10, 11 for 1, 3, 5, 7 in
64-QAM. The kernels take symbols as flat float32 arrays of I, Q, I, Q, ...
"""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

_ZERO, _ONE, _TWO, _FOUR, _SIX = (np.float32(level) for level in (0, 1, 2, 4, 6))

# Half the distance between neighbouring points, by bits per symbol.
_UNIT = np.array([0, 0, 2**-0.5, 0, 10**-0.5, 0, 42**-0.5], np.float32)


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
def _soft_threshold(value: np.float32, edge: np.float32) -> np.float32:
    """How far `value` lies outside +-edge, with its sign."""
    inside = value if value < edge else edge
    return value - (inside if inside > -edge else -edge)


@kernel
def demap(
    axes: NDArray[np.float32],
    snr: NDArray[np.float32],
    bits_per_symbol: int,
    llr: NDArray[np.float32],
) -> None:
    """Fill `llr` with max-log LLRs, log P(0) / P(1), given each symbol's linear SNR.

    LLR = snr (min |y - x1|^2 - min |y - x0|^2), over the points whose bit is 1 and 0. It is
    piecewise linear in y.
    """
    unit = _UNIT[bits_per_symbol]
    scale, gain = _ONE / unit, _FOUR * unit * unit
    if bits_per_symbol == 2:
        for i in range(snr.size):
            for k in range(2):
                llr[2 * i + k] = gain * snr[i] * scale * axes[2 * i + k]
    elif bits_per_symbol == 4:
        for i in range(snr.size):
            for k in range(2):
                weight, level = gain * snr[i], scale * axes[2 * i + k]
                llr[4 * i + 2 * k] = weight * (level + _soft_threshold(level, _TWO))
                llr[4 * i + 2 * k + 1] = weight * (_TWO - abs(level))
    else:
        for i in range(snr.size):
            for k in range(2):
                weight, level = gain * snr[i], scale * axes[2 * i + k]
                outer = (
                    _soft_threshold(level, _TWO)
                    + _soft_threshold(level, _FOUR)
                    + _soft_threshold(level, _SIX)
                )
                folded = _FOUR - abs(level)
                llr[6 * i + 3 * k] = weight * (level + outer)
                llr[6 * i + 3 * k + 1] = weight * (folded + _soft_threshold(folded, _TWO))
                llr[6 * i + 3 * k + 2] = weight * (_TWO - abs(folded))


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
