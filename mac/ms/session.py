"""A mobile's side of its session: registration, flows, and what goes into its uplink bursts."""

from collections.abc import Mapping
from typing import NamedTuple

from ...phy.estimation.comb import ripple_loss_db
from ...phy.jit import Complexes, Floats
from ...phy.rx.downlink import DownlinkFrame
from ..flows import UGS, ServiceFlow, Sink
from ..formats.channel_report import FULL, HARQ_BYTES, SHORT, WIDEBAND, report_bytes, write_report
from ..formats.messages import (
    Encodable,
    FlowAck,
    FlowDeletion,
    FlowRequest,
    FlowResponse,
    Message,
    RegistrationRequest,
    RegistrationResponse,
    message_pdu,
)
from ..formats.mobility import (
    HandoverRequest,
    HandoverResponse,
    ScanReport,
    ScanRequest,
    ScanResponse,
)
from ..formats.pdu import HEADER_BYTES, byte_kernel
from ..link.connections import Connections
from ..link.harq import HarqBuffers, HarqTransmitBuffers
from ..link.queue import SduQueue
from ..link.requests import BandwidthRequester, write_requests
from ..settings import CellSettings


class Ports(NamedTuple):
    """Where a mobile's flows begin and end, by SFID. Their parameters come over the air."""

    queues: Mapping[int, SduQueue]
    sinks: Mapping[int, Sink]


class MobileSession:
    """From the RNG-RSP that assigns its management CIDs until it leaves the cell."""

    def __init__(self, cell: CellSettings, ports: Ports, basic_cid: int, primary_cid: int) -> None:
        self.connections = Connections(cell, basic_cid, primary_cid)
        self.harq_buffers, self.harq_sent = HarqBuffers(), HarqTransmitBuffers(cell)
        self.requesters: list[BandwidthRequester] = []
        self.offered_flows: dict[int, ServiceFlow] = {}
        """By CID: accepted, and not yet started."""
        self.has_flows = False
        self.ample_control_bytes = 0
        """The least control grant that holds a report, and requests and ARQ feedback too."""
        self.first_tries = self.first_errors = 0
        self.scan_report: ScanReport | None = None
        """To go in the next control grant."""
        self.scan_frame: int | None = None
        """The low 8 bits of a frame that the base station has left free for a scan."""
        self.may_leave = False
        """Whether the base station has answered a request for a handover."""
        self._cell, self._ports = cell, ports
        n_subchannels = cell.layout.profile.n_subchannels
        self._report_bytes = [
            report_bytes(n_subchannels, cell.harq, form) for form in (FULL, SHORT, WIDEBAND)
        ]
        self._is_reports_turn = True
        self._started: set[int] = set()
        self._cids: dict[int, int] = {}  # by SFID
        # Messages that are repeated until they are answered, with the frame when each is due.
        self._unanswered: dict[Encodable, int] = {RegistrationRequest(): 0}
        self._count_flows()

    def request_handover(self, target: int | None) -> None:
        """Ask, until answered, to go to the cell with that preamble index. None stops asking."""
        self.may_leave, self.scan_frame = False, None
        for message in list(self._unanswered):
            if isinstance(message, HandoverRequest | ScanRequest):
                del self._unanswered[message]
        if target is not None:
            self._unanswered[HandoverRequest(target)] = 0

    def request_scan(self) -> None:
        """Ask, until answered, for a frame in which to listen on another band."""
        self._unanswered.setdefault(ScanRequest(), 0)

    def take_message(self, message: Message, now_s: float) -> None:
        if isinstance(message, RegistrationResponse | FlowRequest):
            self._unanswered.pop(RegistrationRequest(), None)
        if isinstance(message, FlowRequest):
            flow = message.flow
            ours = self._ports.queues if flow.direction == "uplink" else self._ports.sinks
            if flow.sfid in ours and message.cid not in self._started:
                if self._cids.get(flow.sfid, message.cid) != message.cid:
                    self._end_flow(self._cids[flow.sfid])
                self.offered_flows[message.cid], self._cids[flow.sfid] = flow, message.cid
                self._unanswered[FlowResponse(message.cid)] = 0
        elif isinstance(message, HandoverResponse):
            self.may_leave = True
        elif isinstance(message, FlowDeletion):
            self._end_flow(message.cid)
        elif isinstance(message, ScanResponse):
            self._unanswered.pop(ScanRequest(), None)
            self.scan_frame = message.frame
        elif isinstance(message, FlowAck):
            self.start_flow(message.cid, now_s)

    def start_flow(self, cid: int, now_s: float) -> None:
        """On its DSA-ACK, or on its first data if that comes sooner."""
        flow = self.offered_flows.pop(cid, None)
        if flow is None:
            return
        self._unanswered.pop(FlowResponse(cid), None)
        self._started.add(cid)
        if flow.direction == "downlink":
            self.connections.add_receiver(cid, flow, self._ports.sinks[flow.sfid], now_s)
        else:
            sender = self.connections.add_sender(cid, flow, self._ports.queues[flow.sfid], now_s)
            if flow.service_class != UGS:
                self.requesters.append(BandwidthRequester(sender, self._cell))
        self._count_flows()

    def _end_flow(self, cid: int) -> None:
        self.offered_flows.pop(cid, None)
        self._unanswered.pop(FlowResponse(cid), None)
        self._started.discard(cid)
        self.connections.remove(cid)
        self.requesters[:] = [each for each in self.requesters if each.cid != cid]
        self._count_flows()

    def _count_flows(self) -> None:
        self.has_flows = bool(self._started)
        self._other_bytes = HEADER_BYTES * len(self.requesters) + self.connections.feedback_bytes
        self.ample_control_bytes = self._report_bytes[WIDEBAND] + self._other_bytes

    def data_with_requests(self, room_bytes: int) -> bytes:
        """Requests come last, so that they leave out what has just been sent."""
        n_requests = min(len(self.requesters), room_bytes // 8 // HEADER_BYTES)
        data = self.connections.fill(room_bytes - n_requests * HEADER_BYTES)
        return data + write_requests(self.requesters, room_bytes - len(data))

    def control_burst(self, room_bytes: int, frame: int, downlink: DownlinkFrame) -> bytes:
        """REG-REQ and DSA-RSP, the CQI report, requests and ARQ feedback, as far as they fit.

        The report takes its longest form that leaves room for the rest. A weak station's grant may
        hold only one or the other, and then they take turns.
        """
        connections = self.connections
        data = self._messages(room_bytes, frame) if self._unanswered or self.scan_report else b""
        if (form := self._report_form(room_bytes - len(data))) is not None:
            pdu = bytearray(self._report_bytes[form])
            _report_channel(
                pdu, connections.basic_cid, form, downlink.sinr_db, downlink.channel,
                self.first_tries, self.first_errors,
                self.harq_buffers.state.to_bytes(HARQ_BYTES) if self._cell.harq else b"",
            )  # fmt: skip
            data += pdu
        data += write_requests(self.requesters, room_bytes - len(data))
        if connections.feedback_bytes:
            data += connections.feedback(room_bytes - len(data))
        return data

    def _messages(self, room_bytes: int, frame: int) -> bytes:
        data = b""
        for message, due_frame in self._unanswered.items():
            pdu = message_pdu(self.connections.primary_cid, message)
            if frame >= due_frame and len(data) + len(pdu) <= room_bytes:
                data += pdu
                self._unanswered[message] = frame + self._cell.round_trip_frames
        if self.scan_report and (scan := self.scan_report.within(room_bytes - len(data))).snr_db:
            data += message_pdu(self.connections.basic_cid, scan)
            self.scan_report = None
        return data

    def _report_form(self, room_bytes: int) -> int | None:
        spare_bytes = room_bytes - self._other_bytes
        for form in (FULL, SHORT, WIDEBAND):
            if self._report_bytes[form] <= spare_bytes:
                return form
        if self._report_bytes[WIDEBAND] > room_bytes:
            return None
        self._is_reports_turn = not self._is_reports_turn
        return None if self._is_reports_turn else WIDEBAND


@byte_kernel
def _report_channel(
    pdu: bytearray, cid: int, form: int, sinr_db: Floats, channel: Complexes, bursts: int,
    errors: int, harq_state: bytes,
) -> None:  # fmt: skip
    write_report(pdu, cid, form, sinr_db, ripple_loss_db(channel), bursts, errors, harq_state)
