"""Our own map element: which burst has each slot of an AMC zone, and at what power.

The standard's elements name rectangles, cost 13 bytes for a pair of bursts, and cannot give an
uplink burst a subchannel or a power. This one lists the bursts. A localised burst's slots follow
as runs along each subchannel. A distributed burst needs only a count, of slots from the pool.

    bursts:8, CID width:4, HARQ:1, depth:4 (0 with no pool), power by run:1, idle slots in pool:1
    per burst:       basic CID, MCS:4, with HARQ its tag:7, with a pool whether distributed:1,
                     if so its slots; power:5, unless that comes by run
    per subchannel:  same as the last:1, or else its runs. None, if the pool is the whole zone.
    per run:         0 for idle, 1 for the pool, or 2 + the localised burst; by run, its power:5;
                     last in its row:1, or else slots - 1
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...phy.mcs import BURST_MCS
from ...phy.zone import Zone, count_slots
from ...scheduler.interface import Ints
from .bits import bit_length, get_bits, put_bits
from .distributed import deal_slots, hop_order

MAX_BURSTS = 255
MIN_POWER_DB, MAX_POWER_DB = -16, 15
HEADER_BITS = 19
_POWER_BITS = 5
_MCS_BITS = 4
_HARQ_BITS = 7
_N_MCS = len(BURST_MCS)
_IDLE, _POOL, _FIRST_LOCALISED = range(3)
_LINEAR = (10 ** (np.arange(256).astype(np.int8) / 10)).astype(np.float32)

Grid = NDArray[np.int16]
Bytes = NDArray[np.int8]
Flags = NDArray[np.bool_]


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
    distributed: Flags
    """Whether each burst was dealt its slots in `hop_order`. It then has one power."""
    depth: int
    """Of that order, or 0 if no burst is distributed."""

    @classmethod
    def idle(cls, n_subchannels: int, n_columns: int) -> "SlotMap":
        shape, none = (n_subchannels, n_columns), np.zeros(0, np.int8)
        grids = np.full(shape, -1, np.int16), np.zeros(shape, np.int8)
        return cls(*grids, np.zeros(0, np.int16), none, none, np.zeros(0, np.bool_), 0)

    def zone(self) -> Zone:
        return Zone(self.burst, linear_powers(self.power_db), self.mcs)


@njit(cache=True, nogil=True)
def linear_power(power_db: int) -> float:
    return float(_LINEAR[power_db & 0xFF])


@njit(cache=True, nogil=True)
def linear_powers(power_db: NDArray[np.int8]) -> NDArray[np.float32]:
    power = np.empty(power_db.shape, np.float32)
    for n in range(power_db.shape[0]):
        for t in range(power_db.shape[1]):
            power[n, t] = _LINEAR[np.uint8(power_db[n, t])]
    return power


def burst_bits(highest_cid: int, harq: bool) -> int:
    """What listing a burst takes, besides its slots and power."""
    return highest_cid.bit_length() + _MCS_BITS + _HARQ_BITS * harq


def typical_bits(n_bursts: int, per_burst: int, n_subchannels: int) -> int:
    """Enough, besides the header, for bursts of one power each that share few subchannels."""
    per_run = (n_bursts + 1).bit_length() + 1
    return n_bursts * (per_burst + _POWER_BITS + per_run + 3) + n_subchannels * (per_run + 1)


def encode_slot_map(slot_map: SlotMap) -> bytes:
    data, n_bits = write_slot_map(*slot_map)
    return data[: (n_bits + 7) // 8].tobytes()


def decode_slot_map(body: bytes, n_subchannels: int, n_columns: int) -> SlotMap | None:
    """None if `body` is not a whole map of a zone of that shape."""
    valid, *arrays = read_slot_map(np.frombuffer(body, np.uint8), n_subchannels, n_columns)
    return SlotMap._make(arrays) if valid else None


@njit(cache=True, nogil=True)
def _label_slots(
    burst: Grid, power_db: Bytes, distributed: Flags, depth: int
) -> tuple[Grid, Ints, Ints, bool, bool]:
    """Each slot's run label; each burst's slots and power; whether a localised burst has several
    powers; and whether the distributed bursts lie as if the idle slots were in the pool too."""
    label_of, count = np.empty(len(distributed), np.int16), _FIRST_LOCALISED
    for b in range(len(distributed)):
        label_of[b] = _POOL if distributed[b] else count
        count += not distributed[b]
    label, is_free = np.zeros(burst.shape, np.int16), np.ones(burst.shape, np.bool_)
    n_slots, level_db = np.zeros(len(distributed), np.int64), np.zeros(len(distributed), np.int64)
    by_run = False
    for n in range(burst.shape[0]):
        for t in range(burst.shape[1]):
            b = burst[n, t]
            if b >= 0:
                label[n, t], is_free[n, t] = label_of[b], distributed[b]
                by_run |= n_slots[b] > 0 and level_db[b] != power_db[n, t]
                n_slots[b], level_db[b] = n_slots[b] + 1, power_db[n, t]
    with_idle = depth > 0
    order = hop_order(is_free, max(depth, 1))
    for i in range(1, len(order)):
        follows_idle = label[order[i - 1, 0], order[i - 1, 1]] == _IDLE
        if follows_idle and label[order[i, 0], order[i, 1]] == _POOL:
            with_idle = False
    for i in range(len(order) if with_idle else 0):
        label[order[i, 0], order[i, 1]] = _IDLE
    return label, n_slots, level_db, by_run, with_idle


@njit(cache=True, nogil=True)
def write_slot_map(
    burst: Grid, power_db: Bytes, cid: NDArray[np.int16], mcs: Bytes, harq: Bytes,
    distributed: Flags, depth: int,
) -> tuple[NDArray[np.uint8], int]:  # fmt: skip
    """The fields of a `SlotMap` as bytes, and how many of their bits are used."""
    n_bursts, (n_subchannels, n_columns) = len(cid), burst.shape
    out = np.zeros(3 + 6 * n_bursts + 3 * burst.size + n_subchannels, np.uint8)
    label, n_slots, level_db, by_run, with_idle = _label_slots(burst, power_db, distributed, depth)
    highest_cid, has_harq, n_localised = 0, 0, 0
    for b in range(n_bursts):
        highest_cid = max(highest_cid, cid[b])
        has_harq |= harq[b] != 0
        n_localised += not distributed[b]
    cid_bits, label_bits = bit_length(highest_cid), bit_length(n_localised + 1)
    flags = has_harq << 6 | depth << 2 | by_run << 1 | with_idle
    at = put_bits(out, 0, n_bursts << 11 | cid_bits << 7 | flags, HEADER_BITS)
    for b in range(n_bursts):
        at = put_bits(out, at, cid[b] << _MCS_BITS | mcs[b], cid_bits + _MCS_BITS)
        at = put_bits(out, at, harq[b] & 0x7F, _HARQ_BITS * has_harq)
        at = put_bits(out, at, int(distributed[b]), int(depth > 0))
        at = put_bits(out, at, n_slots[b], bit_length(burst.size) * distributed[b])
        at = put_bits(
            out, at, level_db[b] - MIN_POWER_DB, _POWER_BITS * (distributed[b] or not by_run)
        )
    for n in range(n_subchannels if n_localised or (n_bursts and not with_idle) else 0):
        is_same = n > 0
        for t in range(n_columns * is_same):
            is_same &= label[n, t] == label[n - 1, t]
            is_same &= label[n, t] < _FIRST_LOCALISED or power_db[n, t] == power_db[n - 1, t]
        at, start = put_bits(out, at, int(is_same), 1), 0
        for t in range(1, 0 if is_same else n_columns + 1):
            last, has_power = t == n_columns, by_run and label[n, start] >= _FIRST_LOCALISED
            goes_on = not last and label[n, t] == label[n, start]
            if goes_on and not (has_power and power_db[n, t] != power_db[n, start]):
                continue
            at = put_bits(out, at, label[n, start], label_bits)
            at = put_bits(out, at, power_db[n, start] - MIN_POWER_DB, _POWER_BITS * has_power)
            at = put_bits(out, at, int(last), 1)
            at = put_bits(out, at, t - start - 1, 0 if last else bit_length(n_columns - 2))
            start = t
    return out, at


@njit(cache=True, nogil=True)
def read_slot_map(
    data: NDArray[np.uint8], n_subchannels: int, n_columns: int
) -> tuple[bool, Grid, Bytes, NDArray[np.int16], Bytes, Bytes, Flags, int]:
    """Whether `data` is a whole map, and the fields of its `SlotMap`."""
    header, at = get_bits(data, 0, HEADER_BITS)
    n_bursts, cid_bits, has_harq = header >> 11, header >> 7 & 15, header >> 6 & 1
    depth, by_run, with_idle = header >> 2 & 15, header >> 1 & 1, header & 1
    burst = np.full((n_subchannels, n_columns), -1, np.int16)
    power_db, pool = np.zeros(burst.shape, np.int8), np.full(burst.shape, with_idle > 0)
    cid, distributed = np.zeros(n_bursts, np.int16), np.zeros(n_bursts, np.bool_)
    mcs, harq = np.zeros(n_bursts, np.int8), np.zeros(n_bursts, np.int8)
    n_slots, level_db = np.zeros(n_bursts, np.int64), np.zeros(n_bursts, np.int64)
    localised, n_localised, valid, wanted = np.empty(n_bursts, np.int64), 0, True, 0
    for b in range(n_bursts):
        cid[b], at = get_bits(data, at, cid_bits)
        mcs[b], at = get_bits(data, at, _MCS_BITS)
        harq[b], at = get_bits(data, at, _HARQ_BITS * has_harq)
        distributed[b], at = get_bits(data, at, int(depth > 0))
        n_slots[b], at = get_bits(data, at, bit_length(burst.size) * distributed[b])
        level, at = get_bits(data, at, _POWER_BITS * (distributed[b] or by_run == 0))
        level_db[b], localised[n_localised] = level + MIN_POWER_DB, b
        n_localised += not distributed[b]
        wanted += n_slots[b]
        valid &= mcs[b] < _N_MCS
    label_bits = bit_length(n_localised + 1)
    for n in range(n_subchannels if n_localised or (n_bursts and not with_idle) else 0):
        is_same, at = get_bits(data, at, 1)
        valid &= n > 0 or not is_same
        for t in range(n_columns * is_same):
            burst[n, t], power_db[n, t] = burst[n - 1, t], power_db[n - 1, t]
            pool[n, t] = pool[n - 1, t]
        start = n_columns * is_same
        while valid and start < n_columns:
            label, at = get_bits(data, at, label_bits)
            level, at = get_bits(data, at, _POWER_BITS * by_run * (label >= _FIRST_LOCALISED))
            last, at = get_bits(data, at, 1)
            length, at = get_bits(data, at, 0 if last else bit_length(max(n_columns - 2, 0)))
            stop = n_columns if last else start + length + 1
            valid = label < n_localised + _FIRST_LOCALISED and stop <= n_columns
            for t in range(start, stop if valid and label != _IDLE else start):
                pool[n, t] = label == _POOL
                if label != _POOL:
                    b = burst[n, t] = localised[label - _FIRST_LOCALISED]
                    power_db[n, t] = level + MIN_POWER_DB if by_run else level_db[b]
            start = stop
    if wanted:
        order = hop_order(pool, depth)
        valid &= wanted <= len(order)
        deal_slots(order, n_slots, level_db, burst, power_db)
    for count in count_slots(burst, n_bursts):
        valid &= count > 0
    return valid and at <= 8 * len(data), burst, power_db, cid, mcs, harq, distributed, depth
