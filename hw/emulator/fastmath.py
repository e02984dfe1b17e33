"""Polynomials for sine, cosine and logarithm. Unlike calls to libm, they vectorise in a loop."""

import numpy as np
from numba import njit

f32 = np.float32


@njit(cache=True, nogil=True, fastmath=True, forceinline=True)
def cos_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Of an angle from -0.5 to 0.5 turns, to within 1e-5."""
    # Taylor series of half the angle, which then is doubled: no branch on the quadrant.
    x = turns * f32(np.pi)
    y = x * x
    sin = f32(1 / 362880) - y * f32(1 / 39916800)
    sin = x * (f32(1) - y * (f32(1 / 6) - y * (f32(1 / 120) - y * (f32(1 / 5040) - y * sin))))
    cos = f32(1 / 40320) - y * f32(1 / 3628800)
    cos = f32(1) - y * (f32(1 / 2) - y * (f32(1 / 24) - y * (f32(1 / 720) - y * cos)))
    return cos * cos - sin * sin, f32(2) * sin * cos


@njit(cache=True, nogil=True, fastmath=True, forceinline=True, error_model="numpy")
def log(x: np.float32) -> np.float32:
    """Of a positive, normal number, to within 1e-5."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(f32)  # from 0.71 to 1.41
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    y = s * s
    series = s * (f32(2) + y * (f32(2 / 3) + y * f32(2 / 5)))
    return f32(f32(np.int32(exponent)) * f32(0.6931471805599453) + series)
