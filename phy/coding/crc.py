"""The checksums of the 802.16 OFDMA MAC."""

import zlib

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _crc8_of(register: int) -> int:
    for _ in range(8):
        register = (register << 1) ^ (0x107 if register & 0x80 else 0)
    return register


_CRC8 = bytes(_crc8_of(byte) for byte in range(256))


def hcs(data: bytes | bytearray | memoryview) -> int:
    """The header check sequence: CRC-8 with polynomial 0x07, starting from zero."""
    register = 0
    for byte in data:
        register = _CRC8[register ^ byte]
    return register


def crc32(data: bytes | bytearray | memoryview) -> int:
    """The CRC of PDUs and compressed maps (CRC-32/BZIP2), which is sent big-endian.

    It is zlib's CRC with every bit order reversed, so zlib does the work.
    """
    reflected = zlib.crc32(bytes(data).translate(_REVERSED))
    return int.from_bytes(reflected.to_bytes(4, "little").translate(_REVERSED))
