"""Soft Viterbi decoding of the tail-biting code, with all 64 states in two vectors.

Vectorising over states, not over blocks, makes one short block as cheap per bit as a thousand.

A state is the last six input bits, the newest on top. So states 2j and 2j + 1 both lead to state
j on a zero and to state j + 32 on a one. Both generators tap the newest and the oldest bit, so the
four branches of such a butterfly share one metric, up to its sign.
"""

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from . import simd
from .convolutional import GENERATOR_X, GENERATOR_Y, MAX_BITS
from .quantise import quantise

# Metrics stay within 24 soft values of each other, and grow by at most 2 a step. Bringing them
# back to zero every 24 steps, which divides every block's length, keeps them inside int16.
_SOFT_LIMIT = 400.0
_STRIDE = 24
_SETTLE = 96  # steps after which survivors have merged, even at rate 3/4

_signed_x = simd.scaling((-1) ** (2 * j & GENERATOR_X).bit_count() for j in range(32))
_signed_y = simd.scaling((-1) ** (2 * j & GENERATOR_Y).bit_count() for j in range(32))
_even = simd.selection(range(0, 64, 2))
_odd = simd.selection(range(1, 64, 2))
_first = simd.permutation([0] * 32)


@njit(cache=True, nogil=True)
def _advance(
    soft: NDArray[np.int16],
    received: NDArray[np.uint16],
    n_bits: int,
    start: int,
    stop: int,
    metrics: NDArray[np.int16],
    decisions: NDArray[np.uint32],
) -> int:
    """Run trellis steps `start` to `stop`, round and round the block. Returns the best state."""
    low, high = simd.load(metrics, 0), simd.load(metrics, 1)
    for step in range(start, stop, _STRIDE):
        pair, row = np.uint64(2 * (step % n_bits)), np.uint64(2 * step)
        for i in range(_STRIDE):
            x, y = np.uint64(2 * i), np.uint64(2 * i + 1)
            branch = _signed_x(simd.splat(soft[received[pair + x]])) + _signed_y(
                simd.splat(soft[received[pair + y]])
            )
            even, odd = _even(low, high), _odd(low, high)
            decisions[row + x] = simd.greater(odd - branch, even + branch)
            decisions[row + y] = simd.greater(odd + branch, even - branch)
            low = simd.maximum(odd - branch, even + branch)
            high = simd.maximum(odd + branch, even - branch)
        level = _first(low)
        low, high = low - level, high - level
    simd.store(metrics, 0, low)
    simd.store(metrics, 1, high)
    bar = simd.splat(simd.largest(simd.maximum(low, high)) - 1)
    best = np.int64(simd.greater(low, bar)) | np.int64(simd.greater(high, bar)) << 32
    return int(trailing_zeros(best))


@njit(cache=True, nogil=True)
def _trace_back(
    decisions: NDArray[np.uint64], state: int, stop: int, path: NDArray[np.uint8]
) -> int:
    """Follow `state` back from step `stop`, writing a byte of input bits for every eight steps.

    Returns the state at step 0.
    """
    for byte in range(stop // 8 - 1, -1, -1):
        for k in range(7, -1, -1):
            state = 2 * state + (np.int64(decisions[np.uint64(8 * byte + k)]) >> (state & 63) & 1)
        # The bits that have left the state are the inputs, the earliest lowest.
        value = 0
        for k in range(8):
            value |= (state >> (6 + k) & 1) << (7 - k)
        path[np.uint64(byte)] = value
    return state & 63


@njit(cache=True, nogil=True)
def decode(
    soft: NDArray[np.float32],
    blocks: NDArray[np.int64],
    mask: NDArray[np.uint8],
    received: NDArray[np.uint16],
    data: NDArray[np.uint8],
) -> None:
    """The reverse of `convolutional.encode`, from log-likelihood ratios (positive means zero).

    One pass finds the best path from any state to any state. If that path bites its tail, it is
    the most likely codeword. If not, the pass carries on round the block, and the first bits are
    read from the second lap, where the path has had time to settle on both sides of them.
    """
    quantised = np.empty(2 * MAX_BITS + 1, np.int16)
    metrics = np.empty((2, simd.LANES), np.int16)
    words = np.empty(MAX_BITS + 2 * _SETTLE, np.uint64)
    halves = words.view(np.uint32)
    path = np.empty(words.size // 8, np.uint8)
    for block in range(len(blocks)):
        order, n_bytes, n_coded = received[blocks[block, 0]], blocks[block, 1], blocks[block, 2]
        n_bits = 8 * n_bytes
        quantise(soft[:n_coded], _SOFT_LIMIT, quantised)
        simd.store(metrics, 0, simd.splat(0))
        simd.store(metrics, 1, simd.splat(0))
        first = np.int64(0)
        last = _advance(quantised, order, n_bits, first, n_bits, metrics, halves)
        if _trace_back(words, last, n_bits, path) != last:
            stop = n_bits + 2 * _SETTLE
            last = _advance(quantised, order, n_bits, n_bits, stop, metrics, halves)
            _trace_back(words, last, stop, path)
            for i in range(n_bytes, n_bytes + _SETTLE // 8):
                path[i % n_bytes] = path[i]
        for i in range(n_bytes):
            data[i] = path[i] ^ mask[i]
        soft, data = soft[n_coded:], data[n_bytes:]
