"""Our own map element: which burst has each slot of an AMC zone, and at what power.

The standard's elements name rectangles, cost 13 bytes for a pair of bursts, and cannot give an
uplink burst a subchannel or a power. This one lists the bursts, then each subchannel as runs:

    bursts:8, CID width:4, HARQ:1
    per burst:  basic CID, MCS:3, and with HARQ its tag:7
    per run:    burst + 1 (0 is idle), power:5 unless idle, last in its row:1, else slots - 1:4
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...phy.zone import Zone

MAX_BURSTS = 255
MIN_POWER_DB, MAX_POWER_DB = -16, 15
HEADER_BITS = 13
_POWER_BITS = 5
_LENGTH_BITS = 4
_MCS_BITS = 3
_HARQ_BITS = 7
_LINEAR = (10 ** (np.arange(256).astype(np.int8) / 10)).astype(np.float32)


class SlotMap(NamedTuple):
    """An AMC zone of N subchannels and T columns, holding B bursts."""

    burst: NDArray[np.int16]
    """Each slot's burst, or -1; shape (N, T)."""
    power_db: NDArray[np.int8]
    """Relative to the equal share, and 0 where idle; shape (N, T)."""
    cid: NDArray[np.int16]
    """The basic CID of each burst's station, shape (B,)."""
    mcs: NDArray[np.int8]
    harq: NDArray[np.int8]
    """Each burst's HARQ tag, or 0."""

    @classmethod
    def idle(cls, n_subchannels: int, n_columns: int) -> "SlotMap":
        shape, none = (n_subchannels, n_columns), np.zeros(0, np.int8)
        grids = np.full(shape, -1, np.int16), np.zeros(shape, np.int8)
        return cls(*grids, np.zeros(0, np.int16), none, none)

    def zone(self) -> Zone:
        return Zone(self.burst, _linear(self.power_db), self.mcs)

    def part(self, bursts: list[int]) -> Zone:
        """The zone with only these bursts left in it, renumbered in this order."""
        burst, mcs = _renumber(self.burst, self.mcs, np.array(bursts, np.int64))
        return Zone(burst, _linear(self.power_db), mcs)


@njit(cache=True, nogil=True)
def _linear(power_db: NDArray[np.int8]) -> NDArray[np.float32]:
    power = np.empty(power_db.shape, np.float32)
    for n in range(power_db.shape[0]):
        for t in range(power_db.shape[1]):
            power[n, t] = _LINEAR[np.uint8(power_db[n, t])]
    return power


@njit(cache=True, nogil=True)
def _renumber(
    old: NDArray[np.int16], old_mcs: NDArray[np.int8], kept: NDArray[np.int64]
) -> tuple[NDArray[np.int16], NDArray[np.int8]]:
    burst, mcs = np.full(old.shape, -1, np.int16), np.empty(len(kept), np.int8)
    for b in range(len(kept)):
        mcs[b] = old_mcs[kept[b]]
        for n in range(old.shape[0]):
            for t in range(old.shape[1]):
                if old[n, t] == kept[b]:
                    burst[n, t] = b
    return burst, mcs


def burst_bits(highest_cid: int, harq: bool) -> int:
    return highest_cid.bit_length() + _MCS_BITS + _HARQ_BITS * harq


@njit(cache=True, nogil=True)
def grid_bits(n_bursts: int, n_runs: int, n_subchannels: int) -> int:
    """The most that `n_runs` runs can take."""
    per_run = _bit_length(n_bursts) + _POWER_BITS + 1
    return n_runs * per_run + (n_runs - n_subchannels) * _LENGTH_BITS


def encode_slot_map(slot_map: SlotMap) -> bytes:
    return _encode(*slot_map).tobytes()


def decode_slot_map(body: bytes, n_subchannels: int, n_columns: int, n_mcs: int) -> SlotMap | None:
    """None if `body` is not a whole map of a zone of that shape."""
    valid, *arrays = _decode(np.frombuffer(body, np.uint8), n_subchannels, n_columns, n_mcs)
    return SlotMap._make(arrays) if valid else None


@njit(cache=True, nogil=True)
def _bit_length(value: int) -> int:
    length = 0
    while value >> length:
        length += 1
    return length


@njit(cache=True, nogil=True)
def _put(out: NDArray[np.uint8], at: int, value: int, width: int) -> int:
    for bit in range(width):
        out[(at + bit) >> 3] |= ((value >> (width - 1 - bit)) & 1) << (7 - ((at + bit) & 7))
    return at + width


@njit(cache=True, nogil=True)
def _get(data: NDArray[np.uint8], at: int, width: int) -> tuple[int, int]:
    """Reads zeros past the end; the caller checks the final position."""
    value = 0
    for bit in range(at, at + width):
        value <<= 1
        if bit >> 3 < len(data):
            value |= (data[bit >> 3] >> (7 - (bit & 7))) & 1
    return value, at + width


@njit(cache=True, nogil=True)
def _encode(
    burst: NDArray[np.int16], power_db: NDArray[np.int8], cid: NDArray[np.int16],
    mcs: NDArray[np.int8], harq: NDArray[np.int8],
) -> NDArray[np.uint8]:  # fmt: skip
    n_bursts, (n_subchannels, n_columns) = len(cid), burst.shape
    out = np.zeros(2 + 4 * n_bursts + 3 * burst.size, np.uint8)
    highest_cid, has_harq = 0, 0
    for b in range(n_bursts):
        highest_cid = max(highest_cid, cid[b])
        has_harq |= harq[b] != 0
    cid_bits, index_bits = _bit_length(highest_cid), _bit_length(n_bursts)
    at = _put(out, 0, n_bursts << 5 | cid_bits << 1 | has_harq, HEADER_BITS)
    for b in range(n_bursts):
        at = _put(out, at, cid[b] << _MCS_BITS | mcs[b], cid_bits + _MCS_BITS)
        at = _put(out, at, harq[b] & 0x7F, _HARQ_BITS * has_harq)
    for n in range(n_subchannels if n_bursts else 0):
        start = 0
        for t in range(1, n_columns + 1):
            last = t == n_columns
            if last or burst[n, t] != burst[n, start] or power_db[n, t] != power_db[n, start]:
                at = _put(out, at, burst[n, start] + 1, index_bits)
                if burst[n, start] >= 0:
                    at = _put(out, at, power_db[n, start] - MIN_POWER_DB, _POWER_BITS)
                at = _put(out, at, 1, 1) if last else _put(out, at, t - start - 1, 1 + _LENGTH_BITS)
                start = t
    return out[: (at + 7) // 8]


@njit(cache=True, nogil=True)
def _decode(
    data: NDArray[np.uint8], n_subchannels: int, n_columns: int, n_mcs: int
) -> tuple[
    bool, NDArray[np.int16], NDArray[np.int8], NDArray[np.int16], NDArray[np.int8], NDArray[np.int8]
]:
    header, at = _get(data, 0, HEADER_BITS)
    n_bursts, cid_bits, has_harq = header >> 5, header >> 1 & 15, header & 1
    burst = np.full((n_subchannels, n_columns), -1, np.int16)
    power_db = np.zeros((n_subchannels, n_columns), np.int8)
    cid = np.zeros(n_bursts, np.int16)
    mcs, harq = np.zeros(n_bursts, np.int8), np.zeros(n_bursts, np.int8)
    placed = np.zeros(n_bursts, np.int8)
    valid = True
    for b in range(n_bursts):
        cid[b], at = _get(data, at, cid_bits)
        mcs[b], at = _get(data, at, _MCS_BITS)
        harq[b], at = _get(data, at, _HARQ_BITS * has_harq)
        valid &= mcs[b] < n_mcs
    index_bits = _bit_length(n_bursts)
    for n in range(n_subchannels if n_bursts else 0):
        start = 0
        while valid and start < n_columns:
            index, at = _get(data, at, index_bits)
            level, at = _get(data, at, _POWER_BITS if index else 0)
            last, at = _get(data, at, 1)
            length, at = _get(data, at, 0 if last else _LENGTH_BITS)
            stop = n_columns if last else start + length + 1
            valid = index <= n_bursts and stop <= n_columns
            for t in range(start, stop if valid and index else start):
                burst[n, t], power_db[n, t] = index - 1, level + MIN_POWER_DB
                placed[index - 1] = 1
            start = stop
    for b in range(n_bursts):
        valid &= placed[b] == 1
    return valid and at <= 8 * len(data), burst, power_db, cid, mcs, harq
