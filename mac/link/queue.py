"""A flow's bounded queue of SDUs. It outlives the connections that drain it."""

from array import array
from collections import deque
from collections.abc import Iterable, Sequence

from ..flows import MAX_SDU_BYTES, Sdu, Source
from ..telemetry import SenderTotals

_STAMP_AHEAD_BYTES = 8192


class SduQueue:
    """Its front is laid out flat for the senders' kernels, and stamped by the source.

    That is done some bursts ahead, so that most bursts need neither.
    """

    def __init__(self, source: Source, limit_bytes: int) -> None:
        self.source = source
        self.totals = SenderTotals()
        self.sdus: deque[Sdu] = deque()
        """Others may only read it."""
        self.taken_arrival_s = 0.0
        """When the last SDU to be taken had arrived."""
        self._limit_bytes = limit_bytes
        self._data, self._sizes = bytearray(), array("q")  # of the front
        self._ahead_bytes = _STAMP_AHEAD_BYTES

    def __len__(self) -> int:
        return len(self.sdus)

    def open(self, now_s: float) -> None:
        """A connection starts to drain it."""
        self.source.open(now_s)
        self._forget_front()

    def poll(self, now_s: float, latency_limit_s: float) -> None:
        """Take in what has arrived, and drop what has waited too long."""
        if arrived := self.source.arrivals(now_s, self._limit_bytes - self.totals.queued_bytes):
            self.add(arrived)
        while self.sdus and now_s - self.sdus[0][0] > latency_limit_s:
            self._drop("too_late")

    def add(self, sdus: Iterable[Sdu]) -> None:
        totals = self.totals
        offered_bytes, queued_bytes = totals.offered_bytes, totals.queued_bytes
        for sdu in sdus:
            size = sdu[1]
            offered_bytes += size
            if size > MAX_SDU_BYTES:
                totals.dropped_bytes["too_long"] += size
            elif queued_bytes + size > self._limit_bytes:
                totals.dropped_bytes["queue_full"] += size
            elif size:
                queued_bytes += size
                self.sdus.append(sdu)
        totals.offered_bytes, totals.queued_bytes = offered_bytes, queued_bytes

    def front(self, n_bytes: int) -> tuple[bytearray, Sequence[int]]:
        """The next SDUs, joined, and their sizes: at least all that start within `n_bytes`."""
        if len(self._data) < n_bytes and len(self._sizes) < len(self.sdus):
            self._lay_out(n_bytes + self._ahead_bytes)
            self._ahead_bytes = _STAMP_AHEAD_BYTES
        return self._data, self._sizes

    def take(self, count: int, n_bytes: int) -> None:
        """So many SDUs of the `front` have been sent or begun."""
        del self._data[:n_bytes], self._sizes[:count]
        for _ in range(count):
            self.taken_arrival_s = self.sdus.popleft()[0]
        self.totals.queued_bytes -= n_bytes
        self.totals.sent_bytes += n_bytes

    def flush(self, cause: str = "left_cell") -> None:
        while self.sdus:
            self._drop(cause)

    def _lay_out(self, least_bytes: int) -> None:
        arrivals_s, sizes, payloads, n_bytes = [], [], bytearray(), 0
        for arrival_s, size, payload in self.sdus:
            arrivals_s.append(arrival_s)
            sizes.append(size)
            if payload:
                payloads += payload
            n_bytes += size
            if n_bytes >= least_bytes:
                break
        self._data, self._sizes = payloads or bytearray(n_bytes), array("q", sizes)
        self.source.stamp(self._data, array("d", arrivals_s), self._sizes, self.totals.sent_bytes)

    def _drop(self, cause: str) -> None:
        size = self.sdus.popleft()[1]
        self.totals.queued_bytes -= size
        self.totals.dropped_bytes[cause] += size
        # Those behind it move up in the stream, and may well be dropped next.
        self._forget_front()
        self._ahead_bytes = 0

    def _forget_front(self) -> None:
        del self._data[:], self._sizes[:]
