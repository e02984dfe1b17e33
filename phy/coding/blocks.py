"""How a burst splits into FEC blocks, and what the two codes share about a block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Ints, kernel
from ..mcs import BURST_MCS, MCS_TABLE, Fec

MAX_BLOCK_BYTES: dict[Fec, int] = {"cc": 36, "ctc": 60}

# `BURST_MCS` as kernels can read it.
BITS_PER_SYMBOL = np.array([scheme.bits_per_symbol for scheme in BURST_MCS])
MOST_BITS_PER_SYMBOL = int(max(BITS_PER_SYMBOL))
BYTES_PER_SLOT = np.array([scheme.bytes_per_slot for scheme in BURST_MCS])
REPETITION = np.array([scheme.repetition for scheme in BURST_MCS])

_MAX_SLOTS = np.array([MAX_BLOCK_BYTES[fec] // BYTES_PER_SLOT for fec in ("cc", "ctc")])


@kernel
def next_block_slots(mcs: int, slots_left: int, is_turbo: bool) -> int:
    """The size of a burst's next FEC block, by the standard's concatenation rule."""
    most = int(_MAX_SLOTS[int(is_turbo), mcs])
    # The turbo code has no circulation state when its length is a multiple of seven.
    if slots_left <= most:
        return 4 if is_turbo and slots_left == 7 else slots_left
    if slots_left >= 2 * most:
        return most
    first, second = (slots_left + 1) // 2, slots_left // 2
    return first + 1 if is_turbo and (first == 7 or second == 7) else first


def block_slots(mcs: int, n_slots: int, fec: Fec) -> list[int]:
    """The sizes, in slots, of the FEC blocks of a burst."""
    sizes, left = [], int(n_slots)
    while left > 0:
        sizes.append(next_block_slots(int(mcs), left, fec == "ctc"))
        left -= sizes[-1]
    return sizes


def randomizer_sequence(n_bytes: int) -> NDArray[np.uint8]:
    """The bytes that are XORed onto every block: 1 + x^14 + x^15, restarted for each."""
    stages = [int(bit) for bit in "011011100010101"]
    bits = []
    for _ in range(8 * n_bytes):
        bits.append(stages[13] ^ stages[14])
        stages = [bits[-1], *stages[:-1]]
    return np.packbits(bits)


class BlockTables(NamedTuple):
    """Puncturing and interleaving, for each MCS and block size; shape (MCS, slots, bits).

    A code's kernels lay the bits of its unpunctured mother code out in an order of their own.
    """

    sent: NDArray[np.uint16]  # which mother bit goes at each place on the air
    received: NDArray[np.uint16]  # the reverse; punctured bits point past the block


def block_tables(orders: Sequence[dict[int, Ints]], mother_bits: int) -> BlockTables:
    """Stack and invert the order sent, given for each of `MCS_TABLE` by block size in slots."""
    sent = np.zeros((len(BURST_MCS), max(orders[0]) + 1, mother_bits), np.uint16)
    received = np.zeros_like(sent)
    for mcs in range(len(BURST_MCS)):
        for slots, order in orders[mcs if mcs < len(MCS_TABLE) else 0].items():
            sent[mcs, slots, : order.size] = order
            received[mcs, slots] = order.size
            received[mcs, slots, order] = np.arange(order.size)
    return BlockTables(sent, received)
