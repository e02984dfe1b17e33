"""Bit fields, most significant first: classes for Python, and functions for kernels.

Those are `register_jitable`, as `njit` would compile them again for each constant width.
"""

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .pdu import MalformedError


class BitWriter:
    def __init__(self) -> None:
        self._value = 0
        self._n_bits = 0

    def put(self, value: int, width: int) -> None:
        if value >> width:
            raise ValueError(f"{value} does not fit in {width} bits")
        self._value = self._value << width | value
        self._n_bits += width

    def to_bytes(self) -> bytes:
        """Padded with zeros to a whole byte."""
        return (self._value << -self._n_bits % 8).to_bytes((self._n_bits + 7) // 8)


class BitReader:
    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self.remaining = 8 * len(data)

    def get(self, width: int) -> int:
        if width > self.remaining:
            raise MalformedError("a field runs past the end of its message")
        self.remaining -= width
        return self._value >> self.remaining & (1 << width) - 1

    def get_bytes(self, n_bytes: int) -> bytes:
        return self.get(8 * n_bytes).to_bytes(n_bytes)

    def skip_to_byte(self) -> None:
        self.remaining -= self.remaining % 8


@register_jitable
def bit_length(value: int) -> int:
    length = 0
    while value >> length:
        length += 1
    return length


@register_jitable
def put_bits(out: NDArray[np.uint8], at: int, value: int, width: int) -> int:
    """Pads with zeros to a whole byte. Writes nothing past the end, so an empty `out` counts."""
    first, end = at >> 3, at + width
    if width and end <= 8 * len(out):
        word = (np.int64(out[first]) >> 8 - (at & 7) << width | value & (1 << width) - 1) << (
            -end & 7
        )
        for i in range(end - 1 >> 3, first - 1, -1):
            out[i], word = word & 0xFF, word >> 8
    return end


@register_jitable
def get_bits(data: bytes | NDArray[np.uint8], at: int, width: int) -> tuple[int, int]:
    """Reads zeros past the end; the caller checks the final position."""
    word, end = 0, at + width
    for i in range(at >> 3, end + 7 >> 3):
        word <<= 8
        if i < len(data):
            word |= data[i]
    return word >> (-end & 7) & (1 << width) - 1, end
