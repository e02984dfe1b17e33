"""Iterative max-log-MAP decoding of the turbo code, with both recursions in one vector.

A vector's low half has the eight forward state metrics, alpha, and its high half the eight backward
ones, beta, as far from the block's other end. A step's other metrics are words of four lanes: one
for each input `pair` = 2A + B, or for each value of the parities 2Y + W.
"""

import numpy as np
from numpy.typing import NDArray

from ..intrinsics import Vector, permutation, selection
from ..jit import kernel
from ..scratch import scratch
from . import simd
from .quantise import quantise
from .turbo import MAX_PAIRS, NEXT_STATE, PARITIES, PERMUTATIONS

MAX_ITERATIONS = 8

# A branch metric stays within 4 LLRs and one extrinsic, 2^11 here. Any state reaches any
# other in two steps, so state metrics stay within 2^13 of each other, and their sums fit int16.
_LLR_LIMIT = 255.0
_EXTRINSIC_LIMIT = 1024

_Words = NDArray[np.int64]
_Branches = tuple[Vector, Vector, Vector, Vector]
_LANE = np.arange(16)
_HALF, _WORD = _LANE // 8 * 8, _LANE // 4 * 4
_PREVIOUS_STATE = np.argsort(NEXT_STATE, axis=0)

# For each pair: the state at the other end of each state's branch, its parities, and the pair.
_state_0, _state_1, _state_2, _state_3 = map(
    permutation, _HALF + np.r_[_PREVIOUS_STATE, NEXT_STATE].T
)
_parity_0, _parity_1, _parity_2, _parity_3 = map(
    permutation, _HALF + np.r_[np.take_along_axis(PARITIES, _PREVIOUS_STATE, 0), PARITIES].T
)
_pair_0, _pair_1, _pair_2, _pair_3 = (permutation(_HALF + pair) for pair in range(4))
_flip_1, _flip_2, _flip_4, _other_half = (permutation(_LANE ^ 1 << k) for k in range(4))
_zip_low, _zip_high = (
    selection(_HALF + np.tile([0, 16, 1, 17, 2, 18, 3, 19], 2) + k) for k in (0, 4)
)
_zip_twos_low, _zip_twos_high = (
    selection(_HALF + np.tile([0, 1, 16, 17, 2, 3, 18, 19], 2) + k) for k in (0, 4)
)
_first_of_word = permutation(_WORD)
_swap_odd_pairs = permutation(_HALF + np.tile([0, 1, 2, 3, 4, 6, 5, 7], 2))


@kernel
def _best_states(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """In each half, a word of the largest lanes of a, b, c and d."""
    ab = simd.maximum(_zip_low(a, b), _zip_high(a, b))
    cd = simd.maximum(_zip_low(c, d), _zip_high(c, d))
    best = simd.maximum(_zip_twos_low(ab, cd), _zip_twos_high(ab, cd))
    return simd.maximum(best, _flip_4(best))


@kernel
def _best_pairs(metrics: Vector) -> int:
    """For each of four steps, four bits of which one is set: that of its first best pair."""
    best = simd.maximum(metrics, _flip_1(metrics))
    is_best = 0xFFFF ^ simd.greater(simd.maximum(best, _flip_2(best)), metrics)
    return int(is_best & ~(is_best - 0x1111))


@kernel
def _branches(states: Vector, parities: Vector) -> _Branches:
    """For each pair, the metric of each state's branch, without the pair's prior."""
    a, b = _state_0(states) + _parity_0(parities), _state_1(states) + _parity_1(parities)
    return a, b, _state_2(states) + _parity_2(parities), _state_3(states) + _parity_3(parities)


@kernel
def _next_states(states: Vector, branches: _Branches, prior: Vector) -> Vector:
    """Less the old metric of state 0, which keeps them in range."""
    a, b, c, d = branches
    ab = simd.maximum(a + _pair_0(prior), b + _pair_1(prior))
    cd = simd.maximum(c + _pair_2(prior), d + _pair_3(prior))
    return simd.maximum(ab, cd) - _pair_0(states)


@kernel
def _bcjr(
    parity: _Words,
    priors: _Words,
    order: NDArray[np.uint8],
    ends: _Words,
    passed: _Words,
    extrinsic: _Words,
) -> None:
    """One constituent max-log BCJR pass, from the pairs' `priors` to their `extrinsic` metrics.

    Those are in natural order, to which `order` maps that of this decoder and its `parity`.
    ends: alpha and beta where the circle closes, kept between calls. passed: for N / 2 vectors.
    """
    n, states = order.size, simd.load(ends, 0)
    for t in range(n // 2):
        back = n - 1 - t
        simd.store(passed, 4 * t, states)
        branches = _branches(states, simd.load_halves(parity, t, back))
        prior = simd.load_halves(priors, order[np.uint64(t)], order[np.uint64(back)])
        states = _next_states(states, branches, prior)
    for t in range(n // 2, n):  # each recursion is now on steps that the other has passed
        back = n - 1 - t
        ahead, behind = order[np.uint64(t)], order[np.uint64(back)]
        a, b, c, d = branches = _branches(states, simd.load_halves(parity, t, back))
        states = _next_states(states, branches, simd.load_halves(priors, ahead, behind))
        other = _other_half(simd.load(passed, 4 * back))
        best = _best_states(a + other, b + other, c + other, d + other)
        simd.store_halves(extrinsic, ahead, behind, best)
    simd.store(ends, 0, states)


@kernel
def _exchange(
    extrinsic: _Words, systematic: _Words, decoder: int, priors: _Words, decided: NDArray[np.int64]
) -> bool:
    """Decide the pairs, and turn this decoder's `priors` into the other's. True if any changed.

    Decoder 1 has A and B swapped in odd pairs. decided: as `_best_pairs` gives them.
    """
    changes = 0
    for i in range(decided.size):
        new = simd.load(extrinsic, 4 * i)
        new = new - _first_of_word(new)
        total = new + simd.load(priors, 4 * i)
        if decoder:
            new, total = _swap_odd_pairs(new), _swap_odd_pairs(total)
        pairs = _best_pairs(total)
        changes |= pairs ^ decided[i]
        decided[i] = pairs
        # Extrinsic scaling by 3/4 wins back most of the loss against log-MAP.
        new = simd.maximum(new - simd.quarter(new), simd.filled(new, -_EXTRINSIC_LIMIT))
        prior = simd.minimum(new, simd.filled(new, _EXTRINSIC_LIMIT)) + simd.load(systematic, 4 * i)
        simd.store(priors, 4 * i, prior if decoder else _swap_odd_pairs(prior))
    return changes != 0


@kernel
def _correlate(
    llr: NDArray[np.int16], places: NDArray[np.uint16], n: int, metrics: NDArray[np.int16]
) -> None:
    """Deinterleave into words for AB, Y1 W1 and Y2 W2. An LLR counts against its bit's ones."""
    for t in range(n):
        for k in range(3):
            first, second = llr[places[6 * t + 2 * k]], llr[places[6 * t + 2 * k + 1]]
            metrics[k, 4 * t], metrics[k, 4 * t + 1] = 0, -second
            metrics[k, 4 * t + 2], metrics[k, 4 * t + 3] = -first, -first - second


@kernel
def decode(
    llr: NDArray[np.float32],
    blocks: NDArray[np.int64],
    mask: NDArray[np.uint8],
    received: NDArray[np.uint16],
    data: NDArray[np.uint8],
) -> None:
    """The reverse of `turbo.encode`, with the arguments of `viterbi.decode`.

    Early stopping: a block is done when two half-iterations in a row change no decision.
    """
    quantised = scratch(6 * MAX_PAIRS + 1, np.int16)
    metrics, ends = scratch((3, MAX_PAIRS), np.int64), scratch((2, 4), np.int64)
    priors, extrinsic = scratch(MAX_PAIRS, np.int64), scratch(MAX_PAIRS, np.int64)
    passed, decided = scratch(2 * MAX_PAIRS, np.int64), scratch(MAX_PAIRS // 4, np.int64)
    orders = scratch((2, MAX_PAIRS), np.uint8)
    systematic, metric_lanes = metrics[0], metrics.view(np.int16)
    done = 0
    for b in range(len(blocks)):
        places, n_bytes = received[blocks[b, 0], blocks[b, 1]], blocks[b, 2]
        n = 4 * n_bytes
        quantise(llr[blocks[b, 3] : blocks[b, 4]], _LLR_LIMIT, quantised)
        _correlate(quantised, places, n, metric_lanes)
        for t in range(n):
            orders[0, t], orders[1, t], priors[t] = t, PERMUTATIONS[n // 12, t], systematic[t]
        for i in range(n_bytes):
            decided[i] = _best_pairs(simd.load(systematic, 4 * i))
        for i in range(4):
            ends[0, i] = ends[1, i] = 0
        stable_halves = 0
        for half in range(2 * MAX_ITERATIONS):
            k = half & 1
            _bcjr(metrics[1 + k], priors, orders[k, :n], ends[k], passed, extrinsic)
            changed = _exchange(extrinsic, systematic, k, priors, decided[:n_bytes])
            stable_halves = 0 if changed else stable_halves + 1
            if stable_halves == 2:
                break
        for i in range(n_bytes):
            byte = 0
            for k in range(4):
                byte = byte << 2 | simd.lowest_bit(decided[i] >> 4 * k)
            data[done + i] = byte ^ mask[i]
        done += n_bytes
