"""Stops glibc handing each frame's arrays back to the kernel, only to fault them in again."""

import ctypes
from contextlib import suppress

_MMAP_BYTES, _TRIM_BYTES = 1 << 22, 1 << 25
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

KEEP_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(_MMAP_BYTES), "MALLOC_TRIM_THRESHOLD_": str(_TRIM_BYTES)}
"""For a child's environment."""


def keep_heap() -> None:
    """In this process."""
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _MMAP_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _TRIM_BYTES)
