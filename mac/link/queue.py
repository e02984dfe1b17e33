"""A flow's bounded queue of SDUs. It outlives the connections that drain it."""

from array import array
from collections import deque

from ..flows import MAX_SDU_BYTES, Sdu, Source
from ..formats.pdu import SUBHEADER_BYTES
from ..telemetry import SenderTotals


class SduQueue:
    def __init__(self, source: Source, limit_bytes: int) -> None:
        self.source = source
        self.totals = SenderTotals()
        self.taken_arrival_s = 0.0
        """When the last SDU to be taken had arrived."""
        self._limit_bytes = limit_bytes
        self._sdus: deque[Sdu] = deque()

    def __len__(self) -> int:
        return len(self._sdus)

    @property
    def oldest_s(self) -> float:
        """The arrival time of the next SDU. The queue must not be empty."""
        return self._sdus[0][0]

    def poll(self, now_s: float, latency_limit_s: float) -> None:
        """Take in what has arrived, and drop what has waited too long."""
        totals, sdus = self.totals, self._sdus
        room_bytes = self._limit_bytes - totals.queued_bytes
        offered_bytes = queued_bytes = 0
        for sdu in self.source.arrivals(now_s, room_bytes):
            size = sdu[1]
            offered_bytes += size
            if size > MAX_SDU_BYTES:
                totals.dropped_bytes["too_long"] += size
            elif queued_bytes + size > room_bytes:
                totals.dropped_bytes["queue_full"] += size
            elif size:
                queued_bytes += size
                sdus.append(sdu)
        totals.offered_bytes += offered_bytes
        totals.queued_bytes += queued_bytes
        while sdus and now_s - sdus[0][0] > latency_limit_s:
            self._drop("too_late")

    def take(self, room_bytes: int, credit_bytes: float) -> tuple[bytes, "array[int]"]:
        """The next SDU, and those that would start within the room and the credit: joined, and
        their sizes. Each uses a packing subheader's worth more room. The queue must not be empty.
        """
        sdus, arrivals_s, sizes, data, n_bytes = self._sdus, array("d"), array("q"), b"", 0
        while True:
            arrival_s, size, payload = sdus.popleft()
            arrivals_s.append(arrival_s)
            sizes.append(size)
            if payload:
                data += payload
            n_bytes += size
            room_bytes -= size + SUBHEADER_BYTES
            if room_bytes <= 0 or n_bytes >= credit_bytes or not sdus:
                break
        self.taken_arrival_s = arrival_s
        self.totals.queued_bytes -= n_bytes
        self.totals.sent_bytes += n_bytes
        return data or self.source.render(arrivals_s, sizes), sizes

    def flush(self, cause: str = "left_cell") -> None:
        while self._sdus:
            self._drop(cause)

    def _drop(self, cause: str) -> None:
        size = self._sdus.popleft()[1]
        self.totals.queued_bytes -= size
        self.totals.dropped_bytes[cause] += size
