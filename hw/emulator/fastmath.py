"""Polynomials for sine, cosine and logarithm. Unlike calls to libm, they vectorise in a loop."""

import numpy as np
from numba import njit

f32 = np.float32


@njit(cache=True, nogil=True, fastmath=True, forceinline=True)
def cos_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Of an angle from -0.5 to 0.5 turns, to within 2e-5."""
    # Chebyshev fits for half the angle, which then is doubled: no branch on the quadrant.
    y = turns * turns
    sin = turns * (
        f32(3.1415903) - y * (f32(5.1674067) - y * (f32(2.5440105) - y * f32(0.5594625)))
    )
    cos = f32(0.9999932) - y * (f32(4.9339347) - y * (f32(4.0412481) - y * f32(1.2220318)))
    twice_sin = sin + sin
    return f32(1) - twice_sin * sin, twice_sin * cos


@njit(cache=True, nogil=True, fastmath=True, forceinline=True, error_model="numpy")
def log(x: np.float32) -> np.float32:
    """Of a positive, normal number, to within 2e-5."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    x = np.int32(bits - (exponent << np.int32(23))).view(f32) - f32(1)  # from -0.29 to 0.41
    # A Chebyshev fit to log(1 + x) / x.
    high = f32(0.3363248) - x * (f32(0.2711059) - x * f32(0.1772148))
    series = x * (f32(0.9999671) - x * (f32(0.4994411) - x * high))
    return f32(f32(np.int32(exponent)) * f32(0.6931472) + series)
