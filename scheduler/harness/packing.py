"""From whatever a policy returned to the words of an answer."""

import struct
from typing import Any

import numpy as np

from ..answer import ANSWER
from ..interface import Allocation
from .faults import BadAnswerError

_ARRAY, _INT64, _FLOAT64 = np.ndarray, np.dtype(np.int64), np.dtype(np.float64)
_INT64_NUM, _FLOAT64_NUM = _INT64.num, _FLOAT64.num


def pack_answer(
    answer: object, shape: tuple[int, int, int], left_out: Any = (), substituted: bool = False
) -> bytes:
    """shape: the snapshot's K, N and T."""
    if not isinstance(answer, Allocation):
        raise BadAnswerError(f"allocate() returned a {type(answer).__name__}, not an Allocation")
    k, n, t = shape
    owners, whole = _grid_bytes(answer.owner, "owner", n, t)
    powers = b"" if answer.power is None else _grid_bytes(answer.power, "power", n, t)[0]
    schemes = b"" if answer.mcs is None else _grid_bytes(answer.mcs, "mcs", n, t)[0]
    refused = b""
    if type(left_out) is tuple and 0 < len(left_out) <= k:
        refused = struct.pack(f"{len(left_out)}d", *left_out)
    head = ANSWER.pack(
        len(owners) / 8, len(powers) / 8, len(schemes) / 8, len(refused) / 8, whole, substituted
    )
    return head + owners + powers + schemes + refused


def _grid_bytes(array: Any, name: str, n: int, t: int) -> tuple[bytes, bool]:
    """As float64, or as int64 for owners that are so already; and whether it is the latter."""
    # Comparing dtypes is slow, and those of a kernel's arrays are copies of NumPy's own.
    kind = its.num if type(array) is _ARRAY and (its := array.dtype).isnative else None
    whole = kind == _INT64_NUM and name == "owner"
    if not (whole or kind == _FLOAT64_NUM):
        try:
            array = np.asarray(array)
        except (ValueError, TypeError) as error:
            raise BadAnswerError(f"{name} is not an array: {error}") from None
        if array.dtype.kind not in "iuf":
            raise BadAnswerError(f"{name} holds {array.dtype}; it must hold numbers")
        array = array.astype(_FLOAT64)
    if array.shape not in ((n, t), (n,), (n, 1)):
        raise BadAnswerError(f"{name} has shape {array.shape}; it must be ({n},) or ({n}, {t})")
    return array.tobytes(), whole
