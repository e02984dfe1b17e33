"""The checksums of the 802.16 OFDMA MAC, for Python and for kernels."""

import zlib

import numpy as np
from numba.extending import register_jitable

BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ONES = 0xFFFFFFFF


def _remainders(polynomial: int, width: int, n_tables: int) -> list[list[int]]:
    """Table k holds the remainder of each byte followed by k zero bytes."""
    registers, tables = np.arange(256) << width - 8, []
    for _ in range(n_tables):
        for _ in range(8):
            registers = registers << 1 ^ (registers >> width - 1) * polynomial
        tables.append(registers.tolist())
    return tables


_CRC8 = np.array(_remainders(0x107, 8, 1)[0], np.uint8)
_CRC32 = np.array(_remainders(0x104C11DB7, 32, 4), np.uint32)


def crc32(data: bytes | bytearray | memoryview) -> int:
    """The CRC of PDUs and compressed maps (CRC-32/BZIP2), which is sent big-endian.

    It is zlib's CRC with every bit order reversed, so zlib does the work.
    """
    reflected = zlib.crc32(bytes(data).translate(BITS_REVERSED))
    return int.from_bytes(reflected.to_bytes(4, "little").translate(BITS_REVERSED))


@register_jitable
def hcs_between(data: bytes | bytearray, start: int, stop: int) -> int:
    """The header check sequence of `data[start:stop]`: CRC-8 with polynomial 0x07, from zero."""
    register = 0
    for at in range(start, stop):
        register = int(_CRC8[register ^ data[at]])
    return register


@register_jitable
def crc32_between(data: bytes | bytearray, start: int, stop: int) -> int:
    """`crc32(data[start:stop])`, four bytes at a time (slicing-by-4)."""
    register, tail = _ONES, stop - (stop - start) % 4
    for at in range(start, tail, 4):
        old, register = register, 0
        for k in range(4):
            register ^= _CRC32[3 - k, (old >> 24 - 8 * k ^ data[at + k]) & 0xFF]
    for at in range(tail, stop):
        register = register << 8 & _ONES ^ _CRC32[0, (register >> 24 ^ data[at]) & 0xFF]
    return register ^ _ONES
