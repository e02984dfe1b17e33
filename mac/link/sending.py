"""The sending end of a connection, and the sharing of a burst among a station's connections."""

import math
from array import array
from collections.abc import MutableSequence, Sequence

from ..flows import MAX_SDU_BYTES, ServiceFlow
from ..formats.pdu import PDU_OVERHEAD_BYTES, SUBHEADER_BYTES
from ..formats.segmenting import REST_BYTES, Written, write_segments
from ..settings import CellSettings
from .queue import SduQueue

MAX_RATE_BURST_S = 0.1
MAX_OWED_S = 0.2
LEAST_SHARE_BYTES = 96  # worth a PDU of its own, and holds an ARQ block


class Sender:
    """Fragments and packs a queue's SDUs into PDUs, within the flow's QoS parameters.

    The minimum reserved and the maximum sustained rate each fill a token bucket:
    tokens = min(tokens + rate * elapsed, depth).
    """

    def __init__(self, cid: int, flow: ServiceFlow, queue: SduQueue, cell: CellSettings) -> None:
        self.cid, self.flow, self.queue = cid, flow, queue
        self.owed_bytes = 0.0
        """What the minimum rate entitles the flow to now."""
        self.recent_bytes = 0.0
        """Bytes sent, with exponential forgetting."""
        self._frame_s = cell.frame_s
        self._frame = 0
        self._min_bytes_per_s = flow.min_rate_bps / 8
        self._most_owed_bytes = max(self._min_bytes_per_s * MAX_OWED_S, LEAST_SHARE_BYTES)
        self._is_capped = flow.max_rate_bps < math.inf
        self._token_bytes = 0.0 if self._is_capped else math.inf
        self._cursor: MutableSequence[int] = array("q", [0, 0])
        self._store = bytearray(MAX_SDU_BYTES)  # what has left the queue, and is still to be sent

    def tick(self, frame: int, now_s: float) -> None:
        """Call once a frame. `frame` is the one that `fill` will be writing."""
        elapsed_s = (frame - self._frame if self._frame else 1) * self._frame_s
        self._frame = frame
        self.queue.poll(now_s, self.flow.latency_limit_s)
        self.recent_bytes *= 0.95
        owed = self.owed_bytes + self._min_bytes_per_s * elapsed_s
        self.owed_bytes = owed if owed < self._most_owed_bytes else self._most_owed_bytes
        if self._is_capped:
            bytes_per_s = self.flow.max_rate_bps / 8
            depth_bytes = max(bytes_per_s * MAX_RATE_BURST_S, MAX_SDU_BYTES)
            self._token_bytes = min(self._token_bytes + bytes_per_s * elapsed_s, depth_bytes)

    @property
    def backlog_bytes(self) -> int:
        """What could be sent now, with its subheaders."""
        n_sdus = len(self.queue.sdus)
        waiting = self.queue.totals.queued_bytes + SUBHEADER_BYTES * n_sdus
        if self._token_bytes <= 0:
            waiting = 0
        elif self._token_bytes < waiting:
            # An SDU may start on any credit, and then runs into debt.
            waiting = min(waiting, int(self._token_bytes) + waiting // n_sdus)
        return waiting + self._cursor[REST_BYTES]

    def delay_s(self, now_s: float) -> float:
        if self._cursor[REST_BYTES]:
            return now_s - self.queue.taken_arrival_s
        return now_s - self.queue.sdus[0][0] if self.queue.sdus else 0.0

    def fill(self, room_bytes: int) -> bytes:
        """PDUs of at most `room_bytes` in all."""
        out = bytearray(room_bytes)
        length, carried, n_taken, taken_bytes = self._write(out)
        if n_taken:
            self.queue.take(n_taken, taken_bytes)
            self._token_bytes -= taken_bytes
        self.recent_bytes += carried
        self.owed_bytes = self.owed_bytes - carried if self.owed_bytes > carried else 0.0
        return bytes(out[:length])

    def _write(self, out: bytearray) -> Written:
        data, sizes = self.queue.front(len(out))
        return write_segments(
            out, self.cid, self._cursor, self._store, self._token_bytes, data, sizes
        )


def fill_burst(senders: Sequence[Sender], room_bytes: int) -> bytes:
    """Serve minimum rates first, then classes by urgency, then whoever has had least of late."""
    data = b""
    order = [sender for sender in senders if sender.backlog_bytes]
    order.sort(key=lambda sender: (sender.flow.service_class, sender.recent_bytes))
    for sender in order:
        owed = int(sender.owed_bytes)
        if owed and owed >= min(sender.backlog_bytes, LEAST_SHARE_BYTES):
            share = max(owed, LEAST_SHARE_BYTES) + 2 * PDU_OVERHEAD_BYTES
            data += sender.fill(min(share, room_bytes - len(data)))
    for sender in order:
        data += sender.fill(room_bytes - len(data))
    return data
