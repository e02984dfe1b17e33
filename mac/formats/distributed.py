"""The order in which distributed bursts take their slots. Both ends work it out alike."""

import math

import numpy as np
from numpy.typing import NDArray

from ...scheduler.interface import Ints
from ..records import Table, kernel


@kernel
def hop_stride(n_subchannels: int) -> int:
    """Steps of this size visit every subchannel once, and any few in a row lie far apart."""
    stride = max(round(0.29 * n_subchannels), 1)
    while math.gcd(stride, n_subchannels) != 1:
        stride += 1
    return stride


@kernel
def hop_order(pool: NDArray[np.bool_], depth: int, order: Ints) -> int:
    """List the slots of `pool`, shape (N, T), as rows of subchannel and column; return how many.

    It hops across the band taking `depth` columns of each subchannel, then does the next columns.
    """
    n_subchannels, n_columns = pool.shape
    count, stride = 0, hop_stride(n_subchannels)
    for first in range(0, n_columns, depth):
        for hop in range(n_subchannels):
            n = hop * stride % n_subchannels
            for t in range(first, min(first + depth, n_columns)):
                if pool[n, t]:
                    order[count, 0], order[count, 1] = n, t
                    count += 1
    return count


@kernel
def deal_slots(
    order: Ints, bursts: Table, burst: NDArray[np.int16], power_db: NDArray[np.int8]
) -> None:
    """Give each distributed burst in turn its slots of `order`, at its level. The rest go idle."""
    for i in range(len(order)):
        burst[order[i, 0], order[i, 1]], power_db[order[i, 0], order[i, 1]] = -1, 0
    start = 0
    for b, each in enumerate(bursts):
        stop = min(start + each.n_slots * each.is_distributed, len(order))
        for i in range(start, stop):
            burst[order[i, 0], order[i, 1]], power_db[order[i, 0], order[i, 1]] = b, each.level_db
        start = stop
