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
from numpy.typing import NDArray

from ...phy.jit import Octets
from ...phy.mcs import BURST_MCS
from ...phy.scratch import scratch
from ...phy.zone import Zone
from ..records import Table, kernel, record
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
_NOT_DEALT = -2  # a slot of the pool, while a map is being read
_LINEAR = (10 ** (np.arange(256).astype(np.int8) / 10)).astype(np.float32)

Grid = NDArray[np.int16]
Bytes = NDArray[np.int8]
Flags = NDArray[np.bool_]

BURST = record(
    row=int,  # its station's, in the snapshot; not sent
    mcs=int,
    n_slots=int,
    n_bytes=int,  # that its slots hold; not sent
    retry=int,  # which of the offered retransmissions it is, or -1; not sent
    cid=int,  # its station's basic CID
    tag=int,  # for HARQ, or 0
    is_distributed=bool,  # whether it is dealt its slots in `hop_order`, at one power
    level_db=int,  # its power, if it has only one
    label=int,  # what its runs are called; the writer works out this and the level
)


class SlotMap(NamedTuple):
    """An AMC zone of N subchannels and T columns, holding B bursts."""

    burst: Grid
    """Each slot's burst, or -1; shape (N, T)."""
    power_db: Bytes
    """Relative to the equal share, and 0 where idle; shape (N, T)."""
    bursts: Table
    """Of `BURST`, shape (B,)."""
    depth: int
    """Of `hop_order`, or 0 if no burst is distributed."""

    @classmethod
    def idle(cls, n_subchannels: int, n_columns: int) -> "SlotMap":
        shape = n_subchannels, n_columns
        return cls(np.full(shape, -1, np.int16), np.zeros(shape, np.int8), np.zeros(0, BURST), 0)

    def zone(self) -> Zone:
        power = _LINEAR[self.power_db.view(np.uint8)]
        return Zone(self.burst, power, self.bursts["mcs"].astype(np.int8))


@kernel
def linear_power(power_db: int) -> float:
    return float(_LINEAR[power_db & 0xFF])


def burst_bits(highest_cid: int, harq: bool) -> int:
    """What listing a burst takes, besides its slots and power."""
    return highest_cid.bit_length() + _MCS_BITS + _HARQ_BITS * harq


def typical_bits(n_bursts: int, per_burst: int, n_subchannels: int) -> int:
    """Enough, besides the header, for bursts of one power each that share few subchannels."""
    per_run = (n_bursts + 1).bit_length() + 1
    return n_bursts * (per_burst + _POWER_BITS + per_run + 3) + n_subchannels * (per_run + 1)


def decode_slot_map(body: bytes, n_subchannels: int, n_columns: int) -> SlotMap | None:
    """None if `body` is not a whole map of a zone of that shape."""
    burst, power_db, _, _ = SlotMap.idle(n_subchannels, n_columns)
    data, bursts = np.frombuffer(bytearray(body), np.uint8), np.zeros(MAX_BURSTS, BURST)
    n_bursts, depth = read_slot_map(data, n_columns, burst, power_db, bursts)
    return SlotMap(burst, power_db, bursts[:n_bursts], depth) if n_bursts >= 0 else None


@kernel
def write_slot_map(out: Octets, burst: Grid, power_db: Bytes, bursts: Table, depth: int) -> int:
    """Write the fields of a `SlotMap`, as far as `out` holds them. Returns the bits they take."""
    by_run = _find_levels(burst, power_db, bursts)
    with_idle = depth > 0 and _idle_comes_last(burst, bursts, depth)
    highest_cid, has_harq, n_localised = 0, 0, 0
    for each in bursts:
        highest_cid, has_harq = max(highest_cid, each.cid), has_harq | (each.tag != 0)
        each.label = _IDLE if with_idle else _POOL
        if not each.is_distributed:
            each.label, n_localised = _FIRST_LOCALISED + n_localised, n_localised + 1
    cid_bits, flags = bit_length(highest_cid), has_harq << 6 | depth << 2 | by_run << 1 | with_idle
    at = put_bits(out, 0, len(bursts) << 11 | cid_bits << 7 | flags, HEADER_BITS)
    for each in bursts:
        at = put_bits(out, at, each.cid << _MCS_BITS | each.mcs, cid_bits + _MCS_BITS)
        at = put_bits(out, at, each.tag, _HARQ_BITS * has_harq)
        at = put_bits(out, at, int(each.is_distributed), int(depth > 0))
        at = put_bits(out, at, each.n_slots, bit_length(burst.size) * each.is_distributed)
        has_level = each.is_distributed or not by_run
        at = put_bits(out, at, each.level_db - MIN_POWER_DB, _POWER_BITS * has_level)
    if n_localised or (len(bursts) and not with_idle):
        at = _write_runs(out, at, burst, power_db, bursts, bit_length(n_localised + 1), by_run)
    return at


@kernel
def _find_levels(burst: Grid, power_db: Bytes, bursts: Table) -> bool:
    """Set each burst's level. Returns whether one has several, so that power goes by run."""
    by_run, unknown = False, MIN_POWER_DB - 1
    for each in bursts:
        each.level_db = unknown
    for n in range(burst.shape[0]):
        for t in range(burst.shape[1]):
            if burst[n, t] >= 0:
                each = bursts[burst[n, t]]
                by_run |= unknown != each.level_db != power_db[n, t]
                each.level_db = power_db[n, t]
    return by_run


@kernel
def _idle_comes_last(burst: Grid, bursts: Table, depth: int) -> bool:
    """Whether the distributed bursts lie as if the idle slots were in the pool too."""
    is_free = scratch(burst.shape, np.bool_)
    for n in range(burst.shape[0]):
        for t in range(burst.shape[1]):
            is_free[n, t] = burst[n, t] < 0 or bursts[burst[n, t]].is_distributed
    order = scratch((burst.size, 2), np.int64)
    for i in range(1, hop_order(is_free, depth, order)):
        if burst[order[i - 1, 0], order[i - 1, 1]] < 0 <= burst[order[i, 0], order[i, 1]]:
            return False
    return True


@kernel
def _write_runs(
    out: Octets, at: int, burst: Grid, power_db: Bytes, bursts: Table, label_bits: int, by_run: bool
) -> int:
    n_subchannels, n_columns = burst.shape
    # The row's slots, each as its label and then any power. A run is of equal ones.
    slots = scratch(n_columns, np.int64)
    for n in range(n_subchannels):
        is_same = n > 0
        for t in range(n_columns):
            slot = bursts[burst[n, t]].label if burst[n, t] >= 0 else _IDLE
            level = power_db[n, t] - MIN_POWER_DB if slot >= _FIRST_LOCALISED else 0
            is_same &= slots[t] == slot << _POWER_BITS | level
            slots[t] = slot << _POWER_BITS | level
        at, start = put_bits(out, at, int(is_same), 1), 0
        for t in range(1, 0 if is_same else n_columns + 1):
            is_last, label = t == n_columns, slots[start] >> _POWER_BITS
            if is_last or slots[t] != slots[start]:
                has_power = by_run and label >= _FIRST_LOCALISED
                at = put_bits(out, at, label, label_bits)
                at = put_bits(out, at, slots[start], _POWER_BITS * has_power)
                at = put_bits(out, at, int(is_last), 1)
                at = put_bits(out, at, t - start - 1, 0 if is_last else bit_length(n_columns - 2))
                start = t
    return at


@kernel
def read_slot_map(
    data: Octets, n_columns: int, burst: Grid, power_db: Bytes, table: Table
) -> tuple[int, int]:
    """Fill the first `n_columns` of the grids, and the first rows of a table of `MAX_BURSTS`.

    Returns the count of bursts, or -1 unless `data` is a whole map; and the depth.
    """
    header, at = get_bits(data, 0, HEADER_BITS)
    bursts, cid_bits, has_harq = table[: header >> 11], header >> 7 & 15, header >> 6 & 1
    depth, by_run, with_idle = header >> 2 & 15, header >> 1 & 1, header & 1
    n_subchannels, n_localised, is_valid = len(burst), 0, True
    for each in bursts:
        each.cid, at = get_bits(data, at, cid_bits)
        each.mcs, at = get_bits(data, at, _MCS_BITS)
        each.tag, at = get_bits(data, at, _HARQ_BITS * has_harq)
        is_dealt, at = get_bits(data, at, int(depth > 0))
        each.n_slots, at = get_bits(data, at, bit_length(n_subchannels * n_columns) * is_dealt)
        level, at = get_bits(data, at, _POWER_BITS * (is_dealt > 0 or by_run == 0))
        each.is_distributed, each.level_db = is_dealt > 0, level + MIN_POWER_DB
        each.label = _POOL if is_dealt else _FIRST_LOCALISED + n_localised
        n_localised += 1 - is_dealt
        is_valid &= each.mcs < _N_MCS
    for n in range(n_subchannels):
        for t in range(n_columns):
            burst[n, t], power_db[n, t] = _NOT_DEALT if with_idle else -1, 0
    if n_localised or (len(bursts) and not with_idle):
        at = _read_runs(data, at, n_columns, n_localised, by_run, bursts, burst, power_db)
    if n_localised < len(bursts):
        _deal_pool(n_columns, depth, bursts, burst, power_db)
    is_valid &= 0 <= at <= 8 * len(data) and _count_slots(n_columns, bursts, burst)
    return len(bursts) if is_valid else -1, depth


@kernel
def _read_runs(
    data: Octets, at: int, n_columns: int, n_localised: int, by_run: int, bursts: Table,
    burst: Grid, power_db: Bytes,
) -> int:  # fmt: skip
    """Returns where they end, or -1 if one cannot be."""
    label_bits, length_bits = bit_length(n_localised + 1), bit_length(max(n_columns - 2, 0))
    for n in range(len(burst)):
        is_same, at = get_bits(data, at, 1)
        if is_same and n == 0:
            return -1
        start = n_columns * is_same
        for t in range(start):
            burst[n, t], power_db[n, t] = burst[n - 1, t], power_db[n - 1, t]
        while start < n_columns:
            label, at = get_bits(data, at, label_bits)
            level, at = get_bits(data, at, _POWER_BITS * by_run * (label >= _FIRST_LOCALISED))
            is_last, at = get_bits(data, at, 1)
            length, at = get_bits(data, at, 0 if is_last else length_bits)
            stop = n_columns if is_last else start + length + 1
            if label >= _FIRST_LOCALISED + n_localised or stop > n_columns:
                return -1
            b, level_db = _NOT_DEALT, 0
            if label >= _FIRST_LOCALISED:
                b = label - _FIRST_LOCALISED
                while bursts[b].label != label:
                    b += 1
                level_db = level + MIN_POWER_DB if by_run else bursts[b].level_db
            for t in range(start, start if label == _IDLE else stop):
                burst[n, t], power_db[n, t] = b, level_db
            start = stop
    return at


@kernel
def _deal_pool(n_columns: int, depth: int, bursts: Table, burst: Grid, power_db: Bytes) -> None:
    pool = scratch((len(burst), n_columns), np.bool_)
    for n in range(len(burst)):
        for t in range(n_columns):
            pool[n, t] = burst[n, t] == _NOT_DEALT
    order = scratch((pool.size, 2), np.int64)
    deal_slots(order[: hop_order(pool, depth, order)], bursts, burst, power_db)


@kernel
def _count_slots(n_columns: int, bursts: Table, burst: Grid) -> bool:
    """Count the localised bursts' slots, and make what was not dealt idle.

    Returns whether each burst has some, and each distributed one all that it was to have.
    """
    missing = 0
    for each in bursts:
        missing += each.n_slots
    for n in range(len(burst)):
        for t in range(n_columns):
            if burst[n, t] < 0:
                burst[n, t] = -1
            elif bursts[burst[n, t]].is_distributed:
                missing -= 1
            else:
                bursts[burst[n, t]].n_slots += 1
    for each in bursts:
        missing += each.n_slots == 0
    return missing == 0
