"""How a burst splits into FEC blocks, and what the two codes share about a block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..mcs import MCS_TABLE, Fec

MAX_BLOCK_BYTES: dict[Fec, int] = {"cc": 36, "ctc": 60}


def block_slots(mcs: int, n_slots: int, fec: Fec) -> list[int]:
    """The sizes, in slots, of the FEC blocks of a burst (the standard's concatenation rule)."""
    most = MAX_BLOCK_BYTES[fec] // MCS_TABLE[mcs].bytes_per_slot
    whole, rest = divmod(n_slots, most)
    # The turbo code has no circulation state when its length is a multiple of seven.
    if fec == "ctc" and n_slots == 7 and most > 7:
        return [4, 3]
    if rest == 0:
        return [most] * whole
    if whole == 0:
        return [rest]
    first, second = (most + rest + 1) // 2, (most + rest) // 2
    if fec == "ctc" and 7 in (first, second):
        first, second = first + 1, second - 1
    return [most] * (whole - 1) + [first, second]


def randomizer_sequence(n_bytes: int) -> NDArray[np.uint8]:
    """The bytes that are XORed onto every block: 1 + x^14 + x^15, restarted for each."""
    stages = [int(bit) for bit in "011011100010101"]
    bits = []
    for _ in range(8 * n_bytes):
        bits.append(stages[13] ^ stages[14])
        stages = [bits[-1], *stages[:-1]]
    return np.packbits(bits)


class BlockTables(NamedTuple):
    """Puncturing and interleaving of one MCS, for each block size. Row r is a block of r slots.

    A code's kernels lay the bits of its unpunctured mother code out in an order of their own.
    """

    sent: NDArray[np.uint16]  # (rows, bits): which mother bit goes at each place on the air
    received: NDArray[np.uint16]  # (rows, bits): the reverse; punctured bits point past the block


def block_tables(sent_by_slots: dict[int, NDArray[np.int64]], mother_bits: int) -> BlockTables:
    """Stack the `sent` order of each block size, and invert it."""
    rows = max(sent_by_slots) + 1
    sent = np.zeros((rows, max(map(len, sent_by_slots.values()))), np.uint16)
    received = np.zeros((rows, mother_bits), np.uint16)
    for slots, order in sent_by_slots.items():
        sent[slots, : order.size] = order
        received[slots] = order.size
        received[slots, order] = np.arange(order.size)
    return BlockTables(sent, received)
