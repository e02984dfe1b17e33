"""A frame's bursts, from bytes to slots of constellation points and back.

Every function takes parallel sequences with an entry per burst. Slots of all bursts are stacked in
that order into one array of shape (S, 48). `n_slots` counts repeats; slots left over when it is
not a multiple of the repetition stay empty. That is the MCS's own, times any `repetition` given.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from ..jit import Complexes, Ints, Singles
from ..mcs import BURST_MCS, SYMBOLS_PER_SLOT, Fec
from . import chain
from .burst_interleaver import NO_TABLES, TABLES

Integers = Sequence[int] | NDArray[np.integer]


def _integers(values: Integers) -> Sequence[int]:
    """Python integers, since NumPy's small ones overflow and are slow."""
    return values.tolist() if isinstance(values, np.ndarray) else list(map(int, values))


def _checked(mcs: Integers, n_slots: Integers) -> tuple[Ints, Ints]:
    mcs, n_slots = _integers(mcs), _integers(n_slots)
    for index, count in zip(mcs, n_slots, strict=True):
        if not 0 <= index < len(BURST_MCS) or count < 0:
            raise ValueError(f"a burst cannot have {count} slots of MCS {index}")
    return np.array(mcs, np.int64), np.array(n_slots, np.int64)


def _spans(mcs: Integers, n_slots: Integers, total: int) -> Iterator[tuple[int, slice]]:
    """Each burst's MCS, and its slots."""
    counts = _integers(n_slots)
    if sum(counts) != total or min(counts, default=0) < 0:
        raise ValueError(f"bursts of {counts} slots do not match the {total} slots of symbols")
    for index, (start, stop) in zip(
        _integers(mcs), pairwise([0, *accumulate(counts)]), strict=True
    ):
        yield range(len(BURST_MCS))[index], slice(start, stop)


def _slots(symbols: Complexes) -> Complexes:
    if symbols.shape[1:] != (SYMBOLS_PER_SLOT,):
        raise ValueError(f"symbols have shape {symbols.shape}, not (slots, {SYMBOLS_PER_SLOT})")
    return np.ascontiguousarray(symbols, np.complex64)


def encode_bursts(
    payloads: Sequence[bytes],
    mcs: Integers,
    n_slots: Integers,
    fec: Fec = "cc",
    repetition: int = 1,
    randomize: bool = True,
    interleaved: bool = False,
) -> NDArray[np.complex64]:
    """Pad each payload with 0xFF, code it and map it. Returns shape (S, 48), at unit power."""
    mcs, n_slots = _checked(mcs, n_slots)
    symbols = np.empty((sum(n_slots.tolist()), SYMBOLS_PER_SLOT), np.complex64)
    code = chain.coding(fec, repetition, randomize, interleaved)
    failed = chain.encode(*joined(payloads, len(mcs)), mcs, n_slots, code[:], symbols.ravel())
    if failed >= 0:
        raise too_long(payloads[failed], mcs[failed], n_slots[failed] // repetition)
    return symbols


def joined(payloads: Sequence[bytes], n_bursts: int) -> tuple[bytes, Ints]:
    """The payloads as `chain.encode` takes them: their bytes and their lengths."""
    if len(payloads) != n_bursts:
        raise ValueError(f"{n_bursts} bursts need as many payloads, not {len(payloads)}")
    return b"".join(payloads), np.fromiter(map(len, payloads), np.int64, n_bursts)


def too_long(payload: bytes, mcs: int, n_slots: int) -> ValueError:
    scheme = BURST_MCS[mcs]
    distinct = n_slots // scheme.repetition
    return ValueError(f"{len(payload)} bytes do not fit in {distinct} slots of {scheme.name}")


def demap_bursts(
    symbols: Complexes, snr: Singles, mcs: Integers, n_slots: Integers, interleaved: bool = False
) -> list[NDArray[np.float32]]:
    """Log-likelihood ratios (LLRs), log P(0) / P(1), of each burst's bits in the order sent.

    symbols: equalised, shape (S, 48). snr: the linear SNR of each, in the same shape.
    LLRs from several receptions of one burst add.
    """
    if snr.shape != symbols.shape:
        raise ValueError(f"snr has shape {snr.shape}, but symbols have {symbols.shape}")
    symbols, snr = _slots(symbols), np.ascontiguousarray(snr, np.float32)
    interleavers, bursts = TABLES if interleaved else NO_TABLES, []
    for index, slots in _spans(mcs, n_slots, len(symbols)):
        llr = np.empty(snr[slots].size * BURST_MCS[index].bits_per_symbol, np.float32)
        chain.demap(symbols[slots].ravel(), snr[slots].ravel(), index, interleavers, llr)
        bursts.append(llr)
    return bursts


def decode_bursts(
    llr: Sequence[NDArray[np.float32]],
    mcs: Integers,
    n_slots: Integers,
    fec: Fec = "cc",
    repetition: int = 1,
    randomize: bool = True,
) -> list[bytes]:
    """The most likely payload of each burst, padding included. Only a CRC can tell if it is."""
    code, payloads = chain.coding(fec, repetition, randomize), []
    for soft, index, count in zip(llr, _integers(mcs), _integers(n_slots), strict=True):
        burst = _checked([index], [count])
        if soft.shape != (n_bits := count * BURST_MCS[index].coded_bits_per_slot,):
            raise ValueError(
                f"{count} slots of {BURST_MCS[index].name} hold {n_bits} bits, "
                f"but the soft values have shape {soft.shape}"
            )
        payloads.append(chain.decode(np.ascontiguousarray(soft, np.float32), *burst, code))
    return payloads
