"""A flow's bounded queue of SDUs. It outlives the connections that drain it."""

from array import array
from collections.abc import Iterable, Sequence

from ..flows import MAX_SDU_BYTES, Sdu, Source
from ..telemetry import SenderTotals

_STAMP_AHEAD_BYTES = 8192

Front = tuple[bytearray, Sequence[int], int]
"""The next SDUs' bytes, joined; sizes; and the index in those of the first SDU."""


class SduQueue:
    """Kept in flat buffers, from which the senders' kernels read.

    The source stamps SDUs some bursts ahead, so that most bursts do not call it.
    """

    def __init__(self, source: Source, limit_bytes: int) -> None:
        self.source = source
        self.totals = SenderTotals()
        self.n_sdus = 0
        self.taken_arrival_s = 0.0
        """When the last SDU to be taken had arrived."""
        self._limit_bytes = limit_bytes
        self._arrivals_s, self._sizes, self._head = array("d"), array("q"), 0
        self._data = bytearray()  # from the head on; without payloads, only as far as is stamped
        self._stamped_bytes, self._ahead_bytes = 0, _STAMP_AHEAD_BYTES

    def __len__(self) -> int:
        return self.n_sdus

    @property
    def oldest_s(self) -> float:
        """The arrival time of the next SDU. The queue must not be empty."""
        return self._arrivals_s[self._head]

    def open(self, now_s: float) -> None:
        """A connection starts to drain it."""
        self.source.open(now_s)
        self._stamped_bytes = 0

    def poll(self, now_s: float, latency_limit_s: float) -> None:
        """Take in what has arrived, and drop what has waited too long."""
        totals = self.totals
        if arrived := self.source.arrivals(now_s, self._limit_bytes - totals.queued_bytes):
            self.add(arrived)
        while self.n_sdus and now_s - self._arrivals_s[self._head] > latency_limit_s:
            self._drop("too_late")

    def add(self, sdus: Iterable[Sdu]) -> None:
        totals = self.totals
        for arrival_s, size, payload in sdus:
            totals.offered_bytes += size
            if size > MAX_SDU_BYTES:
                totals.dropped_bytes["too_long"] += size
            elif totals.queued_bytes + size > self._limit_bytes:
                totals.dropped_bytes["queue_full"] += size
            elif size:
                totals.queued_bytes += size
                self.n_sdus += 1
                self._arrivals_s.append(arrival_s)
                self._sizes.append(size)
                if payload:
                    self._data += payload

    def front(self, n_bytes: int) -> Front:
        """Good for every SDU that starts within `n_bytes`, until the queue next changes."""
        if self._stamped_bytes < n_bytes and self._stamped_bytes < self.totals.queued_bytes:
            self._stamp(n_bytes + self._ahead_bytes)
        return self._data, self._sizes, self._head

    def take(self, count: int, n_bytes: int) -> None:
        """So many SDUs of the `front`, at least one, have been sent or begun."""
        self._head, self.n_sdus = self._head + count, self.n_sdus - count
        self.taken_arrival_s = self._arrivals_s[self._head - 1]
        del self._data[:n_bytes]
        self._stamped_bytes -= n_bytes
        self.totals.queued_bytes -= n_bytes
        self.totals.sent_bytes += n_bytes

    def flush(self, cause: str = "left_cell") -> None:
        while self.n_sdus:
            self._drop(cause)

    def _stamp(self, least_bytes: int) -> None:
        self._compact()
        sizes, stop, n_bytes = self._sizes, self._head, 0
        while n_bytes < least_bytes and stop < len(sizes):
            n_bytes += sizes[stop]
            stop += 1
        if n_bytes > len(self._data):
            self._data += bytes(n_bytes - len(self._data))
        arrivals_s = self._arrivals_s[self._head : stop]
        self.source.stamp(self._data, arrivals_s, sizes[self._head : stop], self.totals.sent_bytes)
        self._stamped_bytes, self._ahead_bytes = n_bytes, _STAMP_AHEAD_BYTES

    def _drop(self, cause: str) -> None:
        size = self._sizes[self._head]
        self._head, self.n_sdus = self._head + 1, self.n_sdus - 1
        del self._data[:size]
        self.totals.queued_bytes -= size
        self.totals.dropped_bytes[cause] += size
        # Those behind it move up in the stream, and may well be dropped next.
        self._stamped_bytes = self._ahead_bytes = 0
        self._compact()

    def _compact(self) -> None:
        if self._head > self.n_sdus:
            del self._arrivals_s[: self._head], self._sizes[: self._head]
            self._head = 0
