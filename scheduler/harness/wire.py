"""What passes between the scheduler and its worker.

Snapshots and answers lie in shared memory, as float64 words; a short message on a pipe says that
they are there. Both processes read the same monotonic clock.
"""

import struct

REQUEST = struct.Struct("3qd")
"""Words in the downlink's block, in the uplink's and in the memory; when the answer is due."""
REPLY = struct.Struct("2d")
"""Seconds spent in the policies, and when they finished. Any faults follow, as JSON."""
MOST_REPLY_BYTES = 4096
"""A pipe delivers this much in one piece."""
MOST_TEXT = 900
MOST_ORDER_BYTES = 1 << 17

# An answer: how many values `owner`, `power`, `mcs` and `left_out` hold, then those values.
ANSWER_HEAD = 4
NO_ANSWER = -1.0


def answer_words(k: float, n: float, t: float) -> int:
    """The room that the answer to a snapshot may take."""
    return int(ANSWER_HEAD + 3 * n * t + k)
