"""What passes between the scheduler and its worker.

Snapshots, answers and times lie in shared memory, as 8-byte words; a short message on a pipe says
that they are there. Both processes read the same monotonic clock.

All of this path runs on cold caches, a frame after it last ran, where each further NumPy or Python
facility that it touches costs microseconds. So it copies plain bytes where it can, and each side
works out a layout of the memory only once.
"""

import struct

REQUEST = struct.Struct("9q")
"""Words in the memory; then four numbers for each direction: K, N, T, and the bytes of its
snapshot. All four are 0 for a missing uplink."""
DUE_WORD, COMPUTE_WORD, FINISHED_WORD, HEAD_WORDS = range(4)
"""The memory begins with three times, in seconds: when the answer is due, how long the policies
took, and when they finished."""
DONE = b"."
"""The reply. Any faults follow, as JSON."""
MAX_REPLY_BYTES = 4096
"""A pipe delivers this much in one piece."""
MAX_TEXT_CHARS = 900
MAX_COMMAND_BYTES = 256
"""To the fork server. Policies, which can be large, come in a file beside the command."""
