"""Try it: plutocell run --set scheduler.policy=examples/my_policy.py:MyPolicy"""

import numpy as np

from plutocell.scheduler import Allocation, Snapshot


class MyPolicy:
    """Each subchannel to the best rate over the average rate, raised to `fairness`."""

    def __init__(self, fairness: float = 1.0) -> None:
        self.fairness = fairness

    def allocate(self, snapshot: Snapshot) -> Allocation:
        bits = np.log2(1 + 10 ** (snapshot.sinr_db / 10))  # (stations, subchannels)
        weight = (snapshot.backlog_bytes > 0) / (snapshot.average_rate_bps + 1e4) ** self.fairness
        merit = weight[:, None] * bits
        return Allocation(owner=np.where(merit.max(axis=0) > 0, merit.argmax(axis=0), -1))
