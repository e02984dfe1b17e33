"""An allocation as one block of 8-byte words: the form in which it leaves a policy's process."""

import struct

ANSWER = struct.Struct("6d")
"""How many values `owner`, `power`, `mcs` and `left_out` hold; whether `owner` is int64; and
whether the policy left this answer to another's method.

The values follow, otherwise as float64.
"""
ANSWER_HEAD = ANSWER.size // 8
LEFT_OUT_WORD = 3
NO_ANSWER = -1


def answer_words(k: int, n: int, t: int) -> int:
    """The room that the answer to a snapshot may take."""
    return ANSWER_HEAD + 3 * n * t + k
