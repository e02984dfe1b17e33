"""Complex white Gaussian noise (AWGN) as a function of a key and the sample's number.

The generator is counter-based. SplitMix64 gives each tile of samples its keys, multiply-add hashing
(Dietzfelbinger) of fixed random words gives uniform ones, and the Box-Muller transform makes them
Gaussian. No state is kept, so any chunking gives the same noise. The tail reaches 6.6 sigma.
"""

import hashlib

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..frontend import Samples
from .fastmath import cos_sin, f32, log

TILE = 512
"""Samples that are drawn together, on a fixed grid."""

u32 = np.uint32
_EVEN_WORDS = np.frombuffer(hashlib.shake_128(b"noise").digest(8 * TILE), "<u4") << u32(1)


def noise(start: int, n: int, key: int) -> Samples:
    """Samples `start` to `start + n` of the stream `key`, at unit power."""
    skipped = start % TILE
    tiles = np.empty((-(-(skipped + n) // TILE), 2 * TILE), f32)
    _draw_tiles(np.uint64(key), start // TILE, tiles)
    return tiles.ravel().view(np.complex64)[skipped : skipped + n]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _draw_tiles(key: np.uint64, first: int, tiles: NDArray[np.float32]) -> None:
    for i in range(len(tiles)):
        draw_tile(key, first + i, f32(1), tiles[i])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy", forceinline=True)
def draw_tile(key: np.uint64, tile: int, power: np.float32, iq: NDArray[np.float32]) -> None:
    """Fill `iq`, shape (2 TILE,), with one tile of the stream `key`."""
    radius_key, angle_key = _split_mix(key, 2 * tile), _split_mix(key, 2 * tile + 1)
    # Short loops keep their constants in registers, and let many rounds overlap.
    for i in range(TILE):
        iq[i] = abs(_uniform(_EVEN_WORDS[i], radius_key)) * f32(2)
        iq[TILE + i] = _uniform(_EVEN_WORDS[TILE + i], angle_key)
    for i in range(TILE):
        iq[i] = abs(power * log(iq[i]))
    for i in range(TILE):
        radius, (cos, sin) = np.sqrt(iq[i]), cos_sin(iq[TILE + i])
        # The two are independent, so they need not be one sample's I and Q.
        iq[i], iq[TILE + i] = radius * cos, radius * sin


@njit(cache=True, nogil=True, forceinline=True)
def _split_mix(key: np.uint64, counter: int) -> np.uint64:
    z = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(cache=True, nogil=True, fastmath=True, forceinline=True)
def _uniform(even_word: np.uint32, key: np.uint64) -> np.float32:
    """From -0.5 to 0.5. The hash is odd, and so never 0."""
    factor, term = u32(u32(key) | u32(1)), u32(u32(key >> np.uint64(32)) | u32(1))
    return f32(f32(np.int32(u32(even_word * factor) + term)) * f32(2.0**-32))
