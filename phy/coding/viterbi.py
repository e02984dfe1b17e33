"""Soft-decision wrap-around Viterbi decoding of the tail-biting code, with states in vector lanes.

Vectorising over states, not over blocks, makes one short block as cheap per bit as a thousand.
Each step waits on the one before, so a block is searched from both ends at once, to its middle.
The two searches take turns in a vector, eight states each, so no shuffle crosses 128 bits.

A state is the last six bits that a search has passed, the oldest on top. So states j and j + 32
both lead to state 2j on a zero and to state 2j + 1 on a one. Both generators tap the newest and the
oldest bit, so the four branches of such a butterfly share one metric, up to its sign. The backward
search is the same search of the mirrored code.
"""

import numpy as np
from numpy.typing import NDArray

from ..intrinsics import Operation, Vector, permutation, selection
from ..jit import Ints, Octets, gather, kernel
from ..scratch import scratch
from . import simd
from .convolutional import GENERATOR_X, GENERATOR_Y, MAX_BITS
from .quantise import quantise

# Metrics stay within 24 LLRs of each other, and grow by at most 2 a step. Bringing them
# back to zero every 12 steps, which divides every half block, keeps them inside int16.
_LLR_LIMIT = 511.0
_STRIDE = 12
_MERGE_STEPS = 96  # steps after which survivors have merged, even at rate 3/4

_LANE = np.arange(16)
_IS_BACKWARD, _STATE = _LANE // 8, _LANE % 8  # counted from a vector's first
_SIGNS = np.array([[1, -1, -1, -1] * 4, [1, 1, 1, -1] * 4], np.int16)


def _mirror(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


def _branch_metrics(first: int) -> Operation:
    """From a step's four metrics, that of the bits sent from state j on a zero, which is bit 0."""
    x, y = (
        np.bitwise_count(2 * (first + _STATE) & np.where(_IS_BACKWARD, each, _mirror(each, 7))) & 1
        for each in (GENERATOR_X, GENERATOR_Y)
    )
    return permutation(8 * _IS_BACKWARD + 2 * x + y)


_MIRRORED = np.array([_mirror(state, 6) for state in range(64)])
_FORWARD_LANE = np.arange(64) // 8 * 16 + np.arange(64) % 8
_BACKWARD_LANE = _FORWARD_LANE[_MIRRORED] + 8
_branch_0, _branch_8, _branch_16, _branch_24 = map(_branch_metrics, range(0, 32, 8))
_first_eight, _second_eight = (
    selection(16 * (_STATE & 1) + 8 * _IS_BACKWARD + (first + _STATE) // 2) for first in (0, 8)
)
_swap_neighbours, _state_zero = permutation(_LANE ^ 1), permutation(8 * _IS_BACKWARD)
_first_four_steps, _last_four_steps = (permutation(k + _LANE // 4 * 2 + _LANE % 2) for k in (0, 8))
_by_search = permutation(_LANE.reshape(2, 4, 2).swapaxes(1, 2).ravel())


@kernel
def _correlate(llr: NDArray[np.int16], steps: Ints) -> None:
    """From each step's LLRs X and Y, a word with a metric for each of XY = 00, 01, 10, 11."""
    for t in range(0, len(llr) // 2, 8):
        eight = simd.load(llr, 2 * t)
        for k, xyxy in enumerate((_first_four_steps(eight), _last_four_steps(eight))):
            metrics = xyxy * simd.load(_SIGNS, 0) + _swap_neighbours(xyxy) * simd.load(_SIGNS, 16)
            simd.store(steps, t + 4 * k, metrics)


@kernel
def _acs(low: Vector, high: Vector, branch: Vector) -> tuple[Vector, Vector, int]:
    """Add-compare-select, from eight states j and j + 32 of each search to sixteen states.

    Also returns a decision bit a state: whether it came from j + 32.
    """
    on_zero = simd.maximum(high - branch, low + branch)
    on_one = simd.maximum(high + branch, low - branch)
    decisions = simd.greater_in_turn(high - branch, low + branch, high + branch, low - branch)
    return _first_eight(on_zero, on_one), _second_eight(on_zero, on_one), decisions


@kernel
def _four_vectors(lanes: NDArray[np.int16], at: int) -> tuple[Vector, Vector, Vector, Vector]:
    load = simd.load
    return load(lanes, at), load(lanes, at + 16), load(lanes, at + 32), load(lanes, at + 48)


@kernel
def _search(
    steps: Ints, head: int, tail: int, n: int, metrics: NDArray[np.int16], decisions: Ints
) -> None:
    """Take `metrics` n steps on from `head`, and as many back from `tail`.

    decisions: filled with a word for the forward search and one for the backward, step by step.
    """
    a, b, c, d = _four_vectors(metrics, 0)
    e, f, g, h = _four_vectors(metrics, 64)
    quarters = decisions.view(np.uint32)
    for stride in range(0, n, _STRIDE):
        for i in range(stride, stride + _STRIDE):
            # Unsigned indices spare Numba's test for negative ones.
            at, four = np.uint64(4 * i), simd.load_halves(steps, head + i, tail - i)
            a, new_b, quarters[at] = _acs(a, e, _branch_0(four))
            new_c, new_d, quarters[at + np.uint64(1)] = _acs(b, f, _branch_8(four))
            e, f, quarters[at + np.uint64(2)] = _acs(c, g, _branch_16(four))
            g, h, quarters[at + np.uint64(3)] = _acs(d, h, _branch_24(four))
            b, c, d = new_b, new_c, new_d
        zero = _state_zero(a)
        a, b, c, d = a - zero, b - zero, c - zero, d - zero
        e, f, g, h = e - zero, f - zero, g - zero, h - zero
    for i, states in enumerate((a, b, c, d, e, f, g, h)):
        simd.store(metrics, 16 * i, states)
    for i in range(0, 2 * n, 4):
        simd.store(decisions, i, _by_search(simd.load(decisions, i)))


@kernel
def _best_state(metrics: NDArray[np.int16]) -> int:
    """The first state in which the two searches meet best, as the forward one numbers it."""
    best = -1 << 32
    for state in range(64):
        total = metrics[np.uint64(_FORWARD_LANE[state])] + metrics[np.uint64(_BACKWARD_LANE[state])]
        best = max(best, 64 * total + 63 - state)
    return 63 - (best & 63)


@kernel
def _previous(state: int, decisions: int) -> int:
    return state >> 1 | (decisions >> state & 1) << 5


@kernel
def _best_path(steps: Ints, decisions: Ints, metrics: NDArray[np.int16], sextets: Octets) -> None:
    """Decode one block into `sextets`, six bits each. steps: as `_correlate` gives them.

    The first lap finds the best path from any state to any state. If that path bites its tail, it
    is the most likely codeword. If not, the two searches pass each other and meet again on the
    far side of the circle, until they agree or have had time to settle.
    """
    half = 3 * len(sextets)
    for lane in range(len(metrics)):
        metrics[lane] = 0
    for lap in range(1 + (_MERGE_STEPS + half - 1) // half):
        head = half * (lap & 1)
        tail = 2 * half - 1 - head
        _search(steps, head, tail, half, metrics, decisions)
        early = _best_state(metrics)
        late = _MIRRORED[early]
        for k in range(half // 6 - 1, -1, -1):  # every sixth state spells out six bits
            sextets[np.uint64(head // 6 + k)] = early
            for i in range(6):
                at = np.uint64(12 * k + 10 - 2 * i)
                early = _previous(early, decisions[at])
                late = _previous(late, decisions[at + np.uint64(1)])
            sextets[np.uint64(tail // 6 - k)] = _MIRRORED[np.uint64(late)]
        if early == _MIRRORED[late]:
            break


@kernel
def _pack(sextets: Octets, mask: Octets, data: Octets) -> None:
    """Four sextets to three bytes, with the randomizer's `mask` taken off."""
    for group in range(len(data) // 3):
        word = 0
        for k in range(4):
            word = word << 6 | sextets[np.uint64(4 * group + k)]
        for k in range(3):
            at = np.uint64(3 * group + k)
            data[at] = word >> 16 - 8 * k ^ mask[at]


@kernel
def decode(
    llr: NDArray[np.float32],
    blocks: NDArray[np.int64],
    mask: NDArray[np.uint8],
    received: NDArray[np.uint16],
    data: NDArray[np.uint8],
) -> None:
    """The reverse of `convolutional.encode`, from LLRs (positive means zero).

    blocks: as `chain` cuts them. mask: the randomizer's. received: as in `BlockTables`.
    """
    quantised, mother = scratch(2 * MAX_BITS + 1, np.int16), scratch(2 * MAX_BITS, np.int16)
    metrics, decisions = scratch(128, np.int16), scratch(MAX_BITS, np.int64)
    sextets, steps = scratch(MAX_BITS // 6, np.uint8), scratch(MAX_BITS, np.int64)
    done = 0
    for b in range(len(blocks)):
        n_bytes = blocks[b, 2]
        quantise(llr[blocks[b, 3] : blocks[b, 4]], _LLR_LIMIT, quantised)
        own = mother[: 16 * n_bytes]
        gather(quantised, received[blocks[b, 0], blocks[b, 1]], own)
        _correlate(own, steps)
        _best_path(steps, decisions, metrics, sextets[: n_bytes // 3 * 4])
        _pack(sextets, mask, data[done : done + n_bytes])
        done += n_bytes
