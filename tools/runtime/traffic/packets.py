"""Test packets: made at one end, and checked and timed at the other from their own bytes.

A packet holds its place in the flow's byte stream, its arrival time, and a body that follows from
those two and the flow. So the receiver finds loss, delay and damage with no word from the sender.
"""

import hashlib
import math
import struct
import zlib
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numba.extending import register_jitable

from ....configs.schema.stations import Flow
from ....mac.flows import MAX_SDU_BYTES, Sdu
from ....mac.formats.compressed_maps import FRAME_MODULUS
from ....mac.formats.pdu import byte_kernel, copy_bytes, read_number, write_number
from ....mac.telemetry import FlowKey, ReceiverTotals
from ....scheduler.interface import Ints
from .arrivals import Arrivals, sdu_bytes

# The first byte is zero, so that Wireshark does not take the packet for IP.
_HEADER = struct.Struct(">xII")
_HEADER_BYTES = _HEADER.size
OFFSET_MODULUS = 1 << 32
_TICK_S, _TICKS_PER_MS = 1e-4, 10
_POOL_STARTS = 65521
_POOL = hashlib.shake_128(b"plutocell").digest(_POOL_STARTS + MAX_SDU_BYTES)
_BATCH = 128
_NO_MORE = math.inf, 0
CORRUPT = -1

Stamps = Ints
"""Each packet's place in the stream or else `CORRUPT`, size, and arrival in ticks; shape (n, 3)."""


@register_jitable
def ticks_of(time_s: float, epoch_ticks: int) -> int:
    return math.floor(time_s / _TICK_S + 1e-6) % epoch_ticks


@register_jitable
def _body_start(salt: int, offset: int, ticks: int, n_bytes: int) -> int:
    """Where in the pool a packet's body is taken from."""
    return (salt + offset * 40503 + ticks * 9973 + n_bytes) % _POOL_STARTS


@byte_kernel
def _write_packets(
    out: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], offset: int, salt: int,
    epoch_ticks: int, pool: bytes,
) -> None:  # fmt: skip
    """Begin `out` with the packets from `offset` on."""
    at = 0
    for i in range(len(sizes)):
        size, ticks = sizes[i], ticks_of(arrivals_s[i], epoch_ticks)
        if not _HEADER_BYTES <= size <= MAX_SDU_BYTES:
            raise ValueError("a test packet is too short for its header, or too long for an SDU")
        place = (offset + at) % OFFSET_MODULUS
        write_number(out, at, 5, place)
        write_number(out, at + 5, 4, ticks)
        start = _body_start(salt, place, ticks, size)
        copy_bytes(pool, start, out, at + _HEADER_BYTES, size - _HEADER_BYTES)
        at += size


@byte_kernel
def _check_packets(data: bytes, stamps: Stamps, salt: int, pool: bytes) -> None:
    """Fill in the places and arrivals of `stamps` from `data`, which holds their packets."""
    at = 0
    for i in range(len(stamps)):
        size, stamps[i, 0] = stamps[i, 1], CORRUPT
        if _HEADER_BYTES <= size <= MAX_SDU_BYTES:
            offset, ticks = read_number(data, at + 1, 4), read_number(data, at + 5, 4)
            start, differences = _body_start(salt, offset, ticks, size), data[at]
            for k in range(size - _HEADER_BYTES):
                differences |= data[np.uint64(at + _HEADER_BYTES + k)] ^ pool[np.uint64(start + k)]
            if not differences:
                stamps[i, 0], stamps[i, 2] = offset, ticks
        at += size


@byte_kernel
def _time_run(
    stamps: Stamps, first: int, times_s: Sequence[float], epoch_ticks: int, last_delay: int
) -> tuple[int, int, int, int]:
    """Time the packets from `first` on that follow one another in the stream.

    Their arrivals become delays, in milliseconds rounded up. times_s: of each delivery.
    last_delay: in ticks, of the packet before, or -1.
    Returns where the run stops, its bytes, its summed jitter in ticks, and its last delay.
    """
    stop, n_bytes, jitter = first, 0, 0
    while stop < len(stamps) and stamps[stop, 0] == (stamps[first, 0] + n_bytes) % OFFSET_MODULUS:
        delay = (ticks_of(times_s[stop], epoch_ticks) - stamps[stop, 2]) % epoch_ticks
        if 2 * delay >= epoch_ticks:
            delay = 0  # the two clocks differ by a little
        stamps[stop, 2] = -(-delay // _TICKS_PER_MS)
        jitter += abs(delay - last_delay) if last_delay >= 0 else 0
        stop, n_bytes, last_delay = stop + 1, n_bytes + stamps[stop, 1], delay
    return stop, n_bytes, jitter, last_delay


class _Packets:
    def __init__(self, key: FlowKey, frame_s: float) -> None:
        self._salt = zlib.crc32("/".join(key).encode())
        # A mobile knows the time only as far as the frame number counts.
        self._epoch_ticks = FRAME_MODULUS * round(frame_s / _TICK_S)


class StampingSource(_Packets, ABC):
    def __init__(self, key: FlowKey, frame_s: float) -> None:
        super().__init__(key, frame_s)
        self._stamped_s = 0.0
        self._earlier_bytes: int | None = None  # sent before this stream began

    def open(self, now_s: float) -> None:
        # A cell whose clock has gone back has a new sink, which would count our past as lost.
        if now_s < self._stamped_s:
            self._earlier_bytes, self._stamped_s = None, now_s

    def stamp(
        self, data: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], sent_bytes: int
    ) -> None:
        if self._earlier_bytes is None:
            self._earlier_bytes = sent_bytes
        self._stamped_s = arrivals_s[-1]
        self._write(data, arrivals_s, sizes, sent_bytes - self._earlier_bytes)

    @abstractmethod
    def _write(
        self, data: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], offset: int
    ) -> None:
        """offset: the first packet's place in the stream, not wrapped."""


class PacketSource(StampingSource):
    """With no `arrivals` it keeps the queue full. Time 0 of the arrivals is the first opening."""

    def __init__(self, key: FlowKey, flow: Flow, arrivals: Arrivals | None, frame_s: float):
        super().__init__(key, frame_s)
        self._arrivals, self._sdu_bytes = arrivals, sdu_bytes(flow)
        self._origin_s: float | None = None
        self._now_s = 0.0  # since the origin
        self._packets: Iterator[tuple[float, int]] | None = None
        self._next = _NO_MORE

    def open(self, now_s: float) -> None:
        super().open(now_s)
        # If the cell has restarted, its clock has too.
        if self._origin_s is None or now_s - self._origin_s < self._now_s:
            self._origin_s = now_s - self._now_s
        if self._arrivals is not None and self._now_s:
            self._until(now_s - self._origin_s)  # nobody was there to offer these

    def set_rate(self, rate_kbps: float) -> None:
        assert self._arrivals is not None
        self._arrivals.set_rate(rate_kbps, self._now_s)
        self._packets = None

    def arrivals(self, now_s: float, room_bytes: int) -> Iterable[Sdu]:
        if self._arrivals is None:
            return [(now_s, self._sdu_bytes, None)] * (room_bytes // self._sdu_bytes)
        self._now_s = now_s - (self._origin_s or 0.0)
        return self._until(self._now_s)

    def _until(self, time_s: float) -> list[Sdu]:
        if self._packets is None:
            assert self._arrivals is not None
            self._packets = self._arrivals.one_by_one()
            self._next = next(self._packets, _NO_MORE)
        sdus: list[Sdu] = []
        while self._next[0] <= time_s:
            sdus.append((self._next[0] + (self._origin_s or 0.0), self._next[1], None))
            self._next = next(self._packets, _NO_MORE)
        return sdus

    def _write(
        self, data: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], offset: int
    ) -> None:
        _write_packets(data, arrivals_s, sizes, offset, self._salt, self._epoch_ticks, _POOL)


class PacketSink(_Packets):
    """A packet that is damaged, repeated or out of order counts as corrupt.

    Packets are checked a batch at a time, and whenever the totals are read.
    """

    def __init__(self, key: FlowKey, frame_s: float, has_arq: bool) -> None:
        super().__init__(key, frame_s)
        self._totals = ReceiverTotals()
        self._cause = "arq_gave_up" if has_arq else "air"
        self._expected = 0
        self._reopened = False
        self._last_delay_ticks = -1
        self._jitter_ticks = 0  # summed
        self._excused: list[tuple[int, int]] = []  # runs of the stream: offset and size
        self._unchecked: list[bytes] = []
        self._delivered_s: list[float] = []

    @property
    def totals(self) -> ReceiverTotals:
        self._check()
        return self._totals

    def open(self, now_s: float) -> None:
        self._check()
        self._reopened = True

    def deliver(self, payloads: Sequence[bytes], now_s: float) -> None:
        self._unchecked += payloads
        self._delivered_s += [now_s] * len(payloads)
        if len(self._unchecked) >= _BATCH:
            self._check()

    def excuse(self, payload: bytes) -> None:
        """For the accounts alone: a relay has dropped this packet, so the air did not lose it."""
        self._check()
        offset, size = self._offset_of(payload), len(payload)
        if self._excused and sum(self._excused[-1]) == offset:
            offset, earlier = self._excused.pop()
            size += earlier
        self._excused.append((offset, size))

    def _offset_of(self, payload: bytes) -> int:
        return int(_HEADER.unpack_from(payload.ljust(_HEADER.size))[0])

    def _less_excused(self, gap: int) -> int:
        runs = [(run, (run[0] - self._expected) % OFFSET_MODULUS) for run in self._excused]
        self._excused = [run for run, ahead in runs if gap <= ahead < OFFSET_MODULUS // 2]
        return gap - sum(size for (_, size), ahead in runs if ahead < gap)

    def _read(self, unchecked: list[bytes]) -> Stamps:
        stamps = np.zeros((len(unchecked), 3), np.int64)
        stamps[:, 1] = [*map(len, unchecked)]
        _check_packets(b"".join(unchecked), stamps, self._salt, _POOL)
        return stamps

    def _check(self) -> None:
        if not self._unchecked:
            return
        stamps, times_s = self._read(self._unchecked), array("d", self._delivered_s)
        self._unchecked, self._delivered_s = [], []
        totals, first = self._totals, 0
        while first < len(stamps):
            offset = stamps.item(first, 0)
            if offset != self._expected and not self._skip_to(offset):
                totals.corrupt_sdus, first = totals.corrupt_sdus + 1, first + 1
                continue
            stop, n_bytes, jitter_ticks, self._last_delay_ticks = _time_run(
                stamps, first, times_s, self._epoch_ticks, self._last_delay_ticks
            )
            self._expected, self._reopened = (offset + n_bytes) % OFFSET_MODULUS, False
            self._jitter_ticks += jitter_ticks
            totals.delay_counts.update(stamps[first:stop, 2].tolist())
            totals.delivered_bytes += n_bytes
            totals.delivered_sdus += stop - first
            first = stop
        totals.jitter_ms = self._jitter_ticks / _TICKS_PER_MS / max(totals.delivered_sdus - 1, 1)

    def _skip_to(self, offset: int) -> bool:
        """Count what lies before `offset` as lost. False if no sound packet can be there."""
        if offset == CORRUPT:
            return False
        gap = (offset - self._expected) % OFFSET_MODULUS
        if gap >= OFFSET_MODULUS // 2:
            # Only a sender that has started again, and so set the flow up again, may go back.
            return self._reopened
        if lost := self._less_excused(gap):
            re_entered = self._reopened and self._totals.delivered_sdus
            self._totals.lost_bytes["left_cell" if re_entered else self._cause] += lost
        return True
