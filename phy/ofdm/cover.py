"""The cover code: signs on a segmented cell's AMC zones, which change with the cell and the frame.

Neighbours' pilots fall on each other. The subcarrier PRBS is the same in every frame, and is alike
for long stretches in cells whose IDs are close. With it alone, a neighbour's pilots would pass for
our own channel, and not for interference.
"""

import hashlib
from functools import cache

import numpy as np

from .. import complex_simd as simd
from ..jit import Complexes, Singles, kernel
from ..numerology import FRAME_SYMBOLS, FrameLayout

_PERIOD_FRAMES = 64
_STEP = 67  # signs a frame: more than a subchannel is wide
_NO_SIGNS = np.zeros(0, np.float32)


@cache
def _signs(preamble_index: int, fft_size: int) -> Singles:
    n_bits = FRAME_SYMBOLS * fft_size + _PERIOD_FRAMES * _STEP
    stream = hashlib.shake_128(bytes([preamble_index])).digest(n_bits // 8)
    return 1 - 2 * np.unpackbits(np.frombuffer(stream, np.uint8)).astype(np.float32)


def cover_signs(layout: FrameLayout, frame_number: int) -> Singles:
    """For `cover`; none in a cell that is alone. `frame_number` is that of the zone's map."""
    if not layout.segmented:
        return _NO_SIGNS
    signs = _signs(layout.preamble_index, layout.profile.fft_size)
    return signs[frame_number % _PERIOD_FRAMES * _STEP :]


@kernel
def cover(zone_grid: Complexes, signs: Singles) -> None:
    """Put the code on, or take it off, in place."""
    for i in range(0, min(zone_grid.size, len(signs)), simd.LANES):
        simd.store(zone_grid, i, simd.times(simd.load(zone_grid, i), simd.load_reals(signs, i)))
