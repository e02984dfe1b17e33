"""The coding chain's kernels, for all of a zone's bursts at once.

    bytes -> randomize -> encode -> puncture, interleave -> map -> repeat, interleave the burst
    symbols -> deinterleave -> demap -> add the repeats -> deinterleave, decode -> bytes

Symbols are flat, 48 to a slot, with the bursts one after another. `bursts.py` has the checks.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Complexes, Fields, Ints, Octets, Singles, gather, kernel
from ..mcs import SYMBOLS_PER_SLOT, Fec
from ..scratch import scratch
from . import convolutional, mapping, turbo, turbo_decoder, viterbi
from .blocks import (
    BITS_PER_SYMBOL,
    BYTES_PER_SLOT,
    MAX_BLOCK_BYTES,
    MOST_BITS_PER_SYMBOL,
    REPETITION,
    next_block_slots,
    randomizer_sequence,
)
from .burst_interleaver import NO_TABLES, TABLES, Places, places

_MOST_BYTES = max(MAX_BLOCK_BYTES.values())
_MASKS = np.array([np.zeros(_MOST_BYTES, np.uint8), randomizer_sequence(_MOST_BYTES)])
_PADDING = 0xFF
_LOWEST_BITS = np.uint64(0x0101010101010101)


class Coding(NamedTuple):
    """What a zone's bursts have in common."""

    is_turbo: bool
    repetition: int
    """On top of an MCS's own."""
    randomize: bool
    sent: NDArray[np.uint16]
    received: NDArray[np.uint16]
    """As in `BlockTables`."""
    interleavers: Places


@cache
def coding(
    fec: Fec, repetition: int = 1, randomize: bool = True, interleaved: bool = False
) -> Coding:
    sent, received = {"cc": convolutional.tables, "ctc": turbo.tables}[fec]()
    interleavers = TABLES if interleaved else NO_TABLES
    return Coding(fec == "ctc", int(repetition), bool(randomize), sent, received, interleavers)


@kernel
def encode(
    data: bytes, lengths: Ints, mcs: Ints, n_slots: Ints, fields: Fields, symbols: Complexes
) -> int:
    """Fill `symbols` from the payloads in `data`. Returns the first that is too long, or -1.

    fields: of a `Coding`.
    """
    code, first_byte, first = Coding(*fields), 0, 0
    all_points = np.empty(len(symbols), np.complex64)
    all_coded = np.empty(len(symbols) * MOST_BITS_PER_SYMBOL, np.uint8)
    for b in range(len(mcs)):
        copies, bits = code.repetition * REPETITION[mcs[b]], BITS_PER_SYMBOL[mcs[b]]
        if lengths[b] > n_slots[b] // copies * BYTES_PER_SLOT[mcs[b]]:
            return b
        n_points = n_slots[b] // copies * SYMBOLS_PER_SLOT
        points, coded = all_points[:n_points], all_coded[: n_points * bits]
        _encode_blocks(data, first_byte, first_byte + lengths[b], mcs[b], code, coded)
        mapping.map_bits(coded, bits, points.view(np.float32))
        end = first + SYMBOLS_PER_SLOT * n_slots[b]
        _spread(points, copies, places(code.interleavers, n_slots[b]), symbols[first:end])
        first_byte, first = first_byte + lengths[b], end
    return -1


@kernel
def _encode_blocks(data: bytes, at: int, end: int, mcs: int, code: Coding, coded: Octets) -> None:
    """Pad, randomize, encode and puncture data[at:end] until `coded` is full, a bit a byte.

    Up to eight blocks of one size are punctured at once, each in its own bit of every byte.
    """
    block, work = scratch(_MOST_BYTES, np.uint8), scratch(1 + _MOST_BYTES, np.uint64)
    rows = scratch((3, code.sent.shape[2] // 8), np.uint64)
    mother, planes, sent = rows[0], rows[1], rows[2]
    mother_bits, mask, out = (
        mother.view(np.uint8),
        _MASKS[int(code.randomize)],
        coded.view(np.uint64),
    )
    slot_words, done = SYMBOLS_PER_SLOT * BITS_PER_SYMBOL[mcs] // 8, 0
    left = len(out) // slot_words
    while left:
        slots, n_blocks = next_block_slots(mcs, left, code.is_turbo), 0
        n_bytes, n_words = slots * BYTES_PER_SLOT[mcs], slots * slot_words
        while n_blocks < 8 and next_block_slots(mcs, left, code.is_turbo) == slots:
            for i in range(n_bytes):
                block[i] = (data[at + i] if at + i < end else _PADDING) ^ mask[i]
            if code.is_turbo:
                turbo.encode(block, n_bytes, work, mother_bits)
            else:
                convolutional.encode(block, n_bytes, work, mother_bits)
            for i in range(len(planes)):
                bits = (mother[i] & _LOWEST_BITS) << np.uint64(n_blocks)
                planes[i] = planes[i] | bits if n_blocks else bits
            at, left, n_blocks = at + n_bytes, left - slots, n_blocks + 1
        gather(planes.view(np.uint8), code.sent[mcs, slots], sent[:n_words].view(np.uint8))
        for plane in range(n_blocks):
            for i in range(n_words):
                out[np.uint64(done + i)] = sent[i] >> np.uint64(plane) & _LOWEST_BITS
            done += n_words


@kernel
def _spread(points: Complexes, copies: int, to: Places, out: Complexes) -> None:
    """Repeat each slot, and interleave the burst. Slots that are left over stay empty."""
    for slot in range(len(out) // SYMBOLS_PER_SLOT):
        source = np.uint64(slot // copies * SYMBOLS_PER_SLOT)
        target = np.uint64(slot * SYMBOLS_PER_SLOT)
        for j in range(np.uint64(SYMBOLS_PER_SLOT)):
            point = points[source + j] if source < len(points) else np.complex64(0)
            out[np.uint64(to[target + j]) if len(to) else target + j] = point


@kernel
def demap(
    symbols: Complexes, snr: Singles, mcs: int, interleavers: Places, llr: Singles
) -> tuple[float, float]:
    """Deinterleave one burst, and fill `llr`.

    Returns its symbols' decision-directed error energy, and their mean SNR.
    """
    sources = places(interleavers, len(snr) // SYMBOLS_PER_SLOT)
    points, weights, total = symbols, snr, np.float32(0)
    if len(sources):
        points, weights = scratch(len(snr), np.complex64), scratch(len(snr), np.float32)
        words, out = symbols.view(np.int64), points.view(np.int64)
        for first in range(0, len(snr), 8):  # unrolled, as in `gather`
            for k in range(8):
                to = np.uint64(first + k)
                source = sources[to]
                out[to], weights[to] = words[source], snr[source]
    axes = points.view(np.float32)
    mapping.demap(axes, weights, BITS_PER_SYMBOL[mcs], llr)
    for i in range(len(snr)):
        total += snr[i]
    return mapping.error_energy(axes, BITS_PER_SYMBOL[mcs]), float(total) / max(len(snr), 1)


@kernel
def _cut_into_blocks(
    llr: Singles, mcs: Ints, n_slots: Ints, repetition: int, is_turbo: bool
) -> tuple[Singles, Ints, Octets]:
    """The LLRs with repeated slots added up, the FEC blocks, and room for their bytes.

    A block is its MCS, its slots, its bytes, and where its LLRs start and end; shape (blocks, 5).
    """
    most, n_bits, is_repeated = 0, 0, False
    for b in range(len(mcs)):
        most += n_slots[b]
        n_bits += n_slots[b] * SYMBOLS_PER_SLOT * BITS_PER_SYMBOL[mcs[b]]
        is_repeated |= repetition * REPETITION[mcs[b]] > 1
    soft = np.empty(n_bits, np.float32) if is_repeated else llr
    blocks, n_blocks, n_bytes, first = np.empty((most, 5), np.int64), 0, 0, 0
    for b in range(len(mcs)):
        copies = repetition * REPETITION[mcs[b]]
        slot_bits, left, at = (
            SYMBOLS_PER_SLOT * BITS_PER_SYMBOL[mcs[b]],
            n_slots[b] // copies,
            first,
        )
        if is_repeated:
            _add_repeats(llr[first:], copies, slot_bits, soft[first : first + left * slot_bits])
        while left:
            slots, row = next_block_slots(mcs[b], left, is_turbo), blocks[n_blocks]
            row[0], row[1], row[2] = mcs[b], slots, slots * BYTES_PER_SLOT[mcs[b]]
            row[3], row[4] = at, at + slots * slot_bits
            n_blocks, n_bytes, at, left = n_blocks + 1, n_bytes + row[2], row[4], left - slots
        first += n_slots[b] * slot_bits
    return soft, blocks[:n_blocks], np.empty(n_bytes, np.uint8)


@kernel
def _add_repeats(llr: Singles, copies: int, slot_bits: int, out: Singles) -> None:
    for first in range(0, len(out), slot_bits):
        for copy in range(copies):
            source, target = np.uint64(first * copies + copy * slot_bits), np.uint64(first)
            for j in range(np.uint64(slot_bits)):
                out[target + j] = llr[source + j] + (out[target + j] if copy else np.float32(0))


@kernel
def _decode_cc(
    llr: Singles, mcs: Ints, n_slots: Ints, repetition: int, randomize: bool, received: Places
) -> Octets:
    soft, blocks, data = _cut_into_blocks(llr, mcs, n_slots, repetition, False)
    viterbi.decode(soft, blocks, _MASKS[int(randomize)], received, data)
    return data


@kernel
def _decode_ctc(
    llr: Singles, mcs: Ints, n_slots: Ints, repetition: int, randomize: bool, received: Places
) -> Octets:
    soft, blocks, data = _cut_into_blocks(llr, mcs, n_slots, repetition, True)
    turbo_decoder.decode(soft, blocks, _MASKS[int(randomize)], received, data)
    return data


def decode(llr: Singles, mcs: Ints, n_slots: Ints, code: Coding) -> bytes:
    """All the bursts' payloads, joined. Only the decoder that is used gets compiled."""
    decoder = _decode_ctc if code.is_turbo else _decode_cc
    return decoder(llr, mcs, n_slots, code.repetition, code.randomize, code.received).tobytes()
