"""A Pluto's USB link: one bus, which the blocks of both streams share.

In libiio 0.x each stream has one block on its way at a time, and asks for the next only when that
has arrived. So one stream's requests overlap the other's data, but never its own.
"""

import math
import random

REQUEST_LATENCY_S = 0.5e-3
TUNING_LATENCY_S = 1.3e-3
"""Both as a user measured them on a Pluto+ (misko/spf)."""
BLOCK_LATENCY_S = (4e-3, 6e-3)
"""However small it is, a block takes a time drawn evenly from this, all told."""
READ_REQUESTS, WRITE_REQUESTS = 1, 2
"""A block's round trips: iiod answers WRITEBUF once before the data, and once after."""


class Usb:
    def __init__(self, bytes_per_s: float, has_latency: bool) -> None:
        self._bytes_per_s, self.has_latency = bytes_per_s, has_latency
        self.free_at_s = -math.inf
        """When the bus will have carried all that it has been given."""

    def carry(self, n_bytes: int, now_s: float, requests: int) -> float:
        """Queue a block for the bus. Returns when its transfer will be over."""
        begins_s = now_s + self.has_latency * requests * REQUEST_LATENCY_S
        self.free_at_s = max(self.free_at_s, begins_s) + n_bytes / self._bytes_per_s
        return max(self.free_at_s, now_s + self.has_latency * random.uniform(*BLOCK_LATENCY_S))
