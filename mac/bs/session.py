"""What the base station knows of one mobile, from its ranging request until it times out."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..flows import RTPS, UGS, ServiceFlow, Sink
from ..formats.pdu import HEADER_BYTES, MAX_STATIONS, PDU_OVERHEAD_BYTES
from ..link.connections import Connections
from ..link.harq import HarqBuffers, HarqProcesses
from ..link.queue import SduQueue
from ..link.requests import UplinkBacklog
from ..settings import CellSettings

_FLOW_ROW = struct.Struct("2q5d")  # the scheduler's FLOW_DTYPE
_NEEDS_ROW = struct.Struct("5q")

HANDSHAKE_BYTES = PDU_OVERHEAD_BYTES + 7  # a REG-REQ or a DSA-RSP
MISSES_TO_SUSPEND = 8
"""After this many empty control grants in a row, a station gets no data."""
MISSES_TO_IGNORE_SOUNDING = 2
"""After this many, its sounding slot is taken to hold only noise."""


class Subscriber(NamedTuple):
    """A mobile that may join, and the flows that it gets. The mappings are by SFID."""

    name: str
    mac_address: bytes
    flows: Sequence[ServiceFlow]
    queues: Mapping[int, SduQueue]
    sinks: Mapping[int, Sink]


@dataclass
class PendingFlow:
    """A flow that is not yet running. It has a CID once it has been admitted."""

    flow: ServiceFlow
    cid: int = 0
    due_frame: int = 0
    refused: bool = False


class Session:
    def __init__(self, subscriber: Subscriber, station: int, cell: CellSettings, frame: int):
        self.subscriber, self.name = subscriber, subscriber.name
        self.station = station
        """The id that the planner and the policy see."""
        self.basic_cid = station + 1
        self.connections = Connections(cell, self.basic_cid, self.basic_cid + MAX_STATIONS)
        self.pending = [PendingFlow(flow) for flow in subscriber.flows]
        self.admitted: list[ServiceFlow] = []
        self._relayed: dict[ServiceFlow, PendingFlow] = {}
        self.backlogs: dict[int, UplinkBacklog] = {}
        self.harq = HarqProcesses(cell), HarqProcesses(cell)
        """By `Direction`."""
        self.harq_buffers = HarqBuffers()
        self.registered = self.joined = False
        self.heard_frame = frame
        self.missed_grants = 0
        """Control grants in a row that brought nothing."""
        self.awaits_csi = False
        """It has come from another cell, and cannot be scheduled until it is measured here."""
        self.pauses_until = 0
        """The frame before which it gets no data, as it is leaving for another cell."""
        self.scan_frames: tuple[int, ...] = ()
        """Those whose maps must leave it out, so that it can listen on another band."""
        self.scan_snr_db: dict[int, float] = {}
        """Its last report of the cells that it hears, by preamble index."""
        self.polled_frame = -1
        self.reported_bursts = self.reported_errors = 0
        """The running counts in its last CQI report."""
        self._cell = cell
        self.request_bytes = 0
        """Room for a request from each flow that makes them."""
        self.needs_polls = False

    @property
    def is_entering(self) -> bool:
        return bool(self.pending) or not self.joined

    @property
    def is_reachable(self) -> bool:
        """A silent station keeps its CIDs and control grants for a while, but gets no data."""
        return self.joined and not self.awaits_csi and self.missed_grants < MISSES_TO_SUSPEND

    def control_needs(self) -> bytes:
        """Its row of the needs that `share_column` takes."""
        other_bytes = routine = self.request_bytes + self.connections.peer_feedback_bytes
        if self.pending or not self.registered:
            handshakes = (not self.registered) + sum([flow.cid > 0 for flow in self.pending])
            other_bytes += min(handshakes, 2) * HANDSHAKE_BYTES
        least_bytes = max(routine, HANDSHAKE_BYTES)
        return _NEEDS_ROW.pack(
            self.station, self._is_busy(), self.missed_grants, other_bytes, least_bytes
        )

    def _is_busy(self) -> bool:
        """Whether anything waits, so that fresh CSI is of use."""
        for backlog in self.backlogs.values():
            if backlog.backlog_bytes:
                return True
        for sender in self.connections.senders:
            if sender.backlog_bytes:
                return True
        return self.is_entering or self.awaits_csi

    def start_flow(self, cid: int, flow: ServiceFlow, now_s: float) -> None:
        if flow.direction == "downlink":
            self.connections.add_sender(cid, flow, self.subscriber.queues[flow.sfid], now_s)
            return
        self.connections.add_receiver(cid, flow, self.subscriber.sinks[flow.sfid], now_s)
        backlogs = self.backlogs | {cid: UplinkBacklog(flow, self._cell)}
        self.backlogs = dict(sorted(backlogs.items(), key=lambda item: item[1].flow.service_class))
        self._size_requests()

    def relay(self, flows: Sequence[ServiceFlow]) -> list[PendingFlow]:
        """Carry these flows of the stations behind a relay, and no others.

        Returns the connections that this ends.
        """
        wanted = set(flows)
        gone = [self._relayed.pop(flow) for flow in list(self._relayed) if flow not in wanted]
        self.pending = [each for each in self.pending if each not in gone]
        ended = [each for each in gone if each.cid]
        for each in ended:
            self.admitted.remove(each.flow)
            self.connections.remove(each.cid)
            self.backlogs.pop(each.cid, None)
        self._size_requests()
        for flow in flows:
            if flow not in self._relayed:
                self._relayed[flow] = PendingFlow(flow)
                self.pending.append(self._relayed[flow])
        return ended

    def _size_requests(self) -> None:
        classes = [backlog.flow.service_class for backlog in self.backlogs.values()]
        self.request_bytes = HEADER_BYTES * (len(classes) - classes.count(UGS))
        self.needs_polls = RTPS in classes

    def list_flows(
        self, row: int, frame: int, now_s: float, down: bytearray, up: bytearray
    ) -> None:
        """Add its flows to each direction's flow table."""
        for sender in self.connections.senders:
            down += _flow_row(row, sender.flow, sender.backlog_bytes, sender.delay_s(now_s))
        for backlog in self.backlogs.values():
            up += _flow_row(row, backlog.flow, backlog.backlog_bytes, backlog.delay_s(frame))

    def count_grant(self, n_bytes: float, frame: int) -> None:
        """Grants are per station (GPSS); assume that it serves its most urgent flows first."""
        for backlog in self.backlogs.values():
            n_bytes = backlog.take_grant(n_bytes, frame)


def _flow_row(row: int, flow: ServiceFlow, backlog_bytes: float, delay_s: float) -> bytes:
    return _FLOW_ROW.pack(
        row, flow.service_class, flow.min_rate_bps, flow.max_rate_bps, flow.latency_limit_s,
        backlog_bytes, delay_s,
    )  # fmt: skip
