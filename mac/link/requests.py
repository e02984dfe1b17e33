"""Uplink bandwidth requests: what a mobile asks for, and what the base station makes of it."""

import math
from collections import deque

from ..flows import BEST_EFFORT, ERTPS, NRTPS, UGS, ServiceFlow
from ..formats.pdu import HEADER_BYTES, SUBHEADER_BYTES, encode_request
from ..settings import CellSettings
from .sending import Sender

# An unsolicited grant is a little larger than its rate, or one lost grant would queue for ever.
_UGS_SLACK = 1.1
_MAY_CONTEND = (ERTPS, NRTPS, BEST_EFFORT)


class BandwidthRequester:
    """One flow's aggregate requests. UGS makes none; for ertPS they size the periodic grant."""

    def __init__(self, sender: Sender, cell: CellSettings) -> None:
        self.cid, self._sender = sender.cid, sender
        self.is_periodic = sender.flow.service_class == ERTPS
        self._may_contend = sender.flow.service_class in _MAY_CONTEND
        self._window_frames = 3 * cell.grant_interval_frames
        self._offered: deque[tuple[int, int]] = deque()  # frame, bytes so far
        self._requested_bytes = 0

    def tick(self, frame: int) -> None:
        """Only if it `is_periodic`."""
        self._offered.append((frame, self._sender.queue.totals.offered_bytes))
        while frame - self._offered[0][0] > self._window_frames:
            self._offered.popleft()

    @property
    def wants_to_contend(self) -> bool:
        """Whether it has data of which the base station knows nothing, and may say so unasked."""
        return not self._requested_bytes and self._may_contend and self._sender.backlog_bytes > 0

    def request(self) -> bytes:
        self._requested_bytes = self._sender.backlog_bytes
        if self._offered:
            interval_bytes = (self._offered[-1][1] - self._offered[0][1]) / 3
            self._requested_bytes = max(self._requested_bytes, math.ceil(interval_bytes))
        return encode_request(self.cid, self._requested_bytes)


def write_requests(requesters: list[BandwidthRequester], room_bytes: int) -> bytes:
    """As many requests as fit. Those written go to the back, so that none is starved."""
    count, data = room_bytes // HEADER_BYTES, b""
    for requester in requesters[:count]:
        data += requester.request()
    if count < len(requesters):
        requesters[:] = requesters[count:] + requesters[:count]
    return data


def ugs_bytes(flow: ServiceFlow, cell: CellSettings) -> float:
    """The payload that a UGS flow is granted each interval, whatever it has queued."""
    interval_s = cell.grant_interval_frames * cell.frame_s
    return flow.min_rate_bps / 8 * interval_s * _UGS_SLACK


def with_unsolicited_grant(waiting_bytes: float, payload_bytes: float, flow: ServiceFlow) -> float:
    """What is owed once another interval has begun. Only UGS adds up missed grants, to four."""
    grant = payload_bytes + SUBHEADER_BYTES + flow.arq_block_bytes
    owed = waiting_bytes + grant if flow.service_class == UGS else grant
    return max(waiting_bytes, min(owed, 4 * grant))


class UplinkBacklog:
    """The base station's estimate of what one uplink flow has waiting.

    It is the last aggregate request less the grants in flight, plus any unsolicited grants due.
    """

    def __init__(self, flow: ServiceFlow, cell: CellSettings) -> None:
        self.flow = flow
        self._cell = cell
        self._waiting_bytes = 0.0
        self._waiting_since = 0
        self._granted: deque[tuple[int, float]] = deque(maxlen=4 * cell.round_trip_frames)
        self._allowed_bytes = 0.0 if flow.max_rate_bps < math.inf else math.inf
        self._periodic_bytes = ugs_bytes(flow, cell) if flow.service_class == UGS else 0.0

    def tick(self, frame: int) -> None:
        if not self._waiting_bytes:
            self._waiting_since = frame
        if self._periodic_bytes and frame % self._cell.grant_interval_frames == 0:
            self._waiting_bytes = with_unsolicited_grant(
                self._waiting_bytes, self._periodic_bytes, self.flow
            )
        if self.flow.max_rate_bps < math.inf:
            # The mobile enforces the limit; this only stops it holding slots that it cannot fill.
            frame_bytes = 2 * self.flow.max_rate_bps / 8 * self._cell.frame_s
            self._allowed_bytes = min(self._allowed_bytes + frame_bytes, 20 * frame_bytes + 256)

    @property
    def backlog_bytes(self) -> float:
        return min(self._waiting_bytes, self._allowed_bytes)

    def delay_s(self, frame: int) -> float:
        """Since the flow last had nothing waiting: requests do not carry the age of a queue."""
        return (frame - self._waiting_since) * self._cell.frame_s

    def take_request(self, n_bytes: int, frame: int) -> None:
        """A request sent in uplink `frame` knows nothing of the grants for later ones."""
        if self.flow.service_class == ERTPS:
            was_running, self._periodic_bytes = bool(self._periodic_bytes), n_bytes
            if was_running:
                return
        granted, in_flight = self._granted, 0.0
        while granted and granted[0][0] <= frame:
            granted.popleft()
        for _, size in granted:
            in_flight += size
        self._waiting_bytes = max(n_bytes - in_flight, 0.0)

    def take_grant(self, n_bytes: float, frame: int) -> float:
        """Count up to `n_bytes` of a grant for uplink `frame` as ours, and return the rest."""
        taken = min(n_bytes, self.backlog_bytes)
        if taken:
            self._waiting_bytes -= taken
            self._allowed_bytes -= taken
            self._granted.append((frame, taken))
        return n_bytes - taken
