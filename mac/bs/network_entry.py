"""Network entry at the base station: ranging, CIDs, registration, flow set-up and time-outs.

    mobile                    base station
    initial ranging code  ->  RNG-RSP with corrections, and a CDMA allocation
    RNG-REQ               ->  RNG-RSP with the basic and primary CIDs
    REG-REQ               ->  REG-RSP
                          <-  DSA-REQ for each admitted flow, once there is CSI both ways
    DSA-RSP               ->  DSA-ACK

It follows 802.16, 6.3.9, without capability negotiation or authorisation.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from ...phy.mcs import BURST_MCS, FEC_CODE_TYPES, MCS_INDEX
from ...phy.numerology import N_RANGING_CODES
from ...phy.zone import RangingHit
from ..flows import ServiceFlow
from ..formats.maps import CdmaGrant
from ..formats.messages import (
    CodeAttributes,
    Dcd,
    FlowAck,
    FlowDeletion,
    FlowRequest,
    FlowResponse,
    Message,
    RangingResponse,
    RegistrationRequest,
    RegistrationResponse,
    Ucd,
    message_pdu,
)
from ..formats.mobility import (
    HandoverRequest,
    HandoverResponse,
    ScanReport,
    ScanRequest,
    ScanResponse,
)
from ..formats.pdu import (
    BROADCAST_CID,
    INITIAL_RANGING_CID,
    decode_burst,
)
from ..planning.planner import Planner
from ..settings import CellSettings
from ..telemetry import Event
from .admission import refusal, reserved_share
from .control_grants import ControlScheduler
from .core import Core
from .power_control import PowerControl, power_step_db
from .session import PendingFlow, Session, Subscriber

DESCRIPTOR_INTERVAL_FRAMES = 16
_EMPTY_CELL_INTERVAL_FRAMES = 4  # with no data to displace, mobiles need not wait so long
_RANGING_REQUEST_SLOTS = 4
_BANDWIDTH_REQUEST_SLOTS = 2
_REPEAT_BELOW_DB = 2.0
_MAX_QUEUED_MESSAGES = 256
# Tolerances, as shares of the cyclic prefix and of the subcarrier spacing.
# A mobile corrects itself before it uses a grant, so ranging succeeds as soon as an offset is
# small enough to be measured well. That saves a round trip, which is long on a radio.
_TIMING_CORRECTED, _TIMING_ACCEPTED = 1 / 16, 3.0
_CFO_CORRECTED, _CFO_ACCEPTED = 0.02, 0.15


def descriptors_of(cell: CellSettings) -> tuple[Dcd, Ucd]:
    profile, code_types = cell.layout.profile, FEC_CODE_TYPES[cell.fec]
    counts, first_code = (16, 8, 8), 0
    if cell.layout.segmented:
        # Neighbours hear each other's codes. And a segment has no room to list every profile.
        first_code, code_types = cell.layout.id_cell * sum(counts) % N_RANGING_CODES, code_types[:1]
    gaps_ps = cell.layout.ttg_samples // 4, profile.rtg_samples // 4
    retries = cell.harq_retries * cell.harq
    dcd = Dcd(round(cell.carrier_hz / 1e3), *gaps_ps, code_types, cell.lead_frames, retries)
    return dcd, Ucd((1, 5), (1, 5), counts, code_types, first_code, cell.uplink_target_db)


def _cdma_grant(hit: RangingHit, sent_frame: int, n_slots: int, for_request: bool) -> CdmaGrant:
    mcs = MCS_INDEX["qpsk-1/2-x2"] if hit.snr_db < _REPEAT_BELOW_DB else 0
    n_slots *= BURST_MCS[mcs].repetition
    return CdmaGrant(hit.code, sent_frame % 16, n_slots, for_request, mcs)


class NetworkEntry:
    """Owns the sessions, and the management messages that wait for the map burst."""

    def __init__(
        self, subscribers: Iterable[Subscriber] | Core, planner: Planner,
        control: ControlScheduler, name: str = "",
    ) -> None:  # fmt: skip
        self.name, self.preamble_index = name, planner.settings.layout.preamble_index
        self.sessions: dict[int, Session] = {}
        """By basic CID, in rising order. A change replaces the whole dictionary."""
        self.events: list[Event] = []
        self._core = subscribers if isinstance(subscribers, Core) else Core(subscribers)
        self._core.cells.append(self)
        self._expects_until = 0
        self._quiet_until = 0  # the frame before which `tick` has nothing to do
        self._planner, self._control = planner, control
        self._cell = cell = planner.settings
        self._outbox: deque[bytes] = deque(maxlen=_MAX_QUEUED_MESSAGES)
        self._feedback: dict[int, bytes] = {}
        self._fed_back: dict[int, int] = {}  # the frame of each station's last
        self._due_descriptors: list[bytes] = []
        target_db = cell.uplink_target_db
        self._power = None if target_db is None else PowerControl(cell, target_db)
        dcd, self._ucd = descriptors_of(cell)
        self.codes = self._ucd.codes
        self._descriptors = [message_pdu(BROADCAST_CID, m) for m in (dcd, self._ucd)]

    def send(self, pdu: bytes) -> None:
        self._outbox.append(pdu)

    def send_arq_feedback(self, basic_cid: int, pdu: bytes) -> None:
        """Send ARQ feedback in the next frame if there is room. Held back, it would mislead."""
        self._feedback[basic_cid] = pdu

    def take_messages(self, frame: int, room_bytes: int) -> bytes:
        """The management PDUs that go out behind this frame's maps."""
        is_settled = self.sessions and frame >= self._expects_until
        interval = DESCRIPTOR_INTERVAL_FRAMES if is_settled else _EMPTY_CELL_INTERVAL_FRAMES
        if frame % interval == 0 and not self._due_descriptors:
            self._due_descriptors = self._descriptors.copy()
        data = b""
        for waiting in (self._outbox, self._due_descriptors):
            while waiting and len(data) + len(waiting[0]) <= room_bytes:
                data += waiting[0]
                del waiting[0]
                if waiting is self._due_descriptors and self._cell.layout.segmented:
                    break  # the zone cannot grow, and both at once would leave no room for data
        if not self._feedback:
            return data
        # Feedback that did not fit goes first next time.
        for cid in sorted(self._feedback, key=lambda cid: self._fed_back.get(cid, -1)):
            if len(data) + len(self._feedback[cid]) <= room_bytes:
                data += self._feedback[cid]
                self._fed_back[cid] = frame
        self._feedback.clear()
        return data

    def take_code(self, hit: RangingHit, sent_frame: int, frame: int) -> None:
        """Answer a ranging code with an RNG-RSP, and a bandwidth request code with a grant."""
        if hit.code in self._ucd.request_codes:
            grant = _cdma_grant(hit, sent_frame, _BANDWIDTH_REQUEST_SLOTS, True)
            self._control.grant_code(grant, frame)
            return
        profile = self._cell.layout.profile
        timing_error = abs(hit.timing_offset_samples) / profile.prefix_samples
        cfo = abs(hit.frequency_offset_hz) / profile.subcarrier_spacing_hz
        success = timing_error <= _TIMING_ACCEPTED and cfo <= _CFO_ACCEPTED
        target_db = self._cell.uplink_target_db if hit.code in self._ucd.initial_codes else None
        response = RangingResponse(
            success,
            CodeAttributes(hit.code, sent_frame % 256),
            round(hit.timing_offset_samples) if timing_error > _TIMING_CORRECTED else 0,
            round(-hit.frequency_offset_hz) if cfo > _CFO_CORRECTED else 0,
            power_db=0 if target_db is None else power_step_db(hit.snr_db, target_db),
        )
        self.send(message_pdu(INITIAL_RANGING_CID, response))
        if success and hit.code in self._ucd.initial_codes:
            grant = _cdma_grant(hit, sent_frame, _RANGING_REQUEST_SLOTS, False)
            self._control.grant_code(grant, frame)

    def take_sounding(self, basic_cid: int, snr: float, frame: int) -> None:
        """Correct the mobile's power, if that is due. snr: over the thermal floor, linear."""
        if self._power and (step_db := self._power.take_sounding(basic_cid, snr, frame)):
            self.send(message_pdu(basic_cid, RangingResponse(True, power_db=step_db)))

    def expect_mobile(self, frame: int) -> None:
        """One is being handed over, and cannot range until it has the descriptors."""
        self._expects_until = frame + 2 * self._cell.answer_frames

    def take_ranging_request(self, mac_address: bytes, frame: int, resumes: bool = False) -> None:
        """Unless it `resumes`, the mobile has started afresh, whatever any cell knew of it."""
        if mac_address not in self._core.subscribers:
            self.events.append(Event(frame, "", "unknown-mobile", mac_address.hex(":")))
            return
        station, subscriber = self._core.subscribers[mac_address]
        session = self._claim(station + 1, frame, resumes)
        resumed = session is not None
        session = session or Session(subscriber, station, self._cell, frame)
        self.sessions = dict(sorted((self.sessions | {session.basic_cid: session}).items()))
        self._quiet_until = 0
        cids = session.basic_cid, session.connections.primary_cid
        response = RangingResponse(True, None, 0, 0, mac_address, *cids, resumed)
        self.send(message_pdu(INITIAL_RANGING_CID, response))

    def _claim(self, basic_cid: int, frame: int, resumes: bool) -> Session | None:
        """Take a mobile's session from whichever cell has it, to carry on with it or to end it."""
        if (holder := self._core.cell_of(basic_cid)) is None:
            return None
        session = holder.sessions[basic_cid]
        holder.release(session)
        if not resumes:
            self._close(session, frame, "re-entered")
            return None
        if holder is not self:
            detail = f"{holder.name} to {self.name}"
            self.events.append(Event(frame, session.name, "handover", detail))
        session.heard_frame, session.missed_grants = frame, 0
        session.awaits_csi, session.pauses_until = True, 0
        return session

    def take_message(self, session: Session, message: Message, frame: int, now_s: float) -> None:
        primary_cid = session.connections.primary_cid
        if isinstance(message, RegistrationRequest):
            session.registered = True
            self.send(message_pdu(primary_cid, RegistrationResponse()))
        elif isinstance(message, ScanReport):
            session.scan_snr_db = dict(message.snr_db)
        elif isinstance(message, ScanRequest):
            # The map of `frame` is the first that can leave out the uplink of the scan.
            delay = self._cell.grant_delay_frames
            if frame > max(session.scan_frames, default=-1):
                session.scan_frames = frame, frame + delay
                self.send(message_pdu(session.basic_cid, ScanResponse((frame + delay) % 256)))
        elif isinstance(message, HandoverRequest):
            self._core.announce_handover(message.target, frame)
            self.send(message_pdu(session.basic_cid, HandoverResponse(message.target)))
            session.pauses_until = frame + self._cell.answer_frames
        elif isinstance(message, FlowResponse):
            self.send(message_pdu(primary_cid, FlowAck(message.cid)))
            for pending in session.pending.copy():
                if pending.cid == message.cid:
                    session.pending.remove(pending)
                    session.start_flow(pending.cid, pending.flow, now_s)
                    self._join(session, frame)

    def tick(self, frame: int) -> None:
        """Time out silent mobiles, and send or repeat the DSA-REQs that are due."""
        if frame < self._quiet_until:
            return
        for session in self.sessions.values():
            if session.awaits_csi:
                session.awaits_csi = not self._has_csi(session)
            if frame - session.heard_frame > self._cell.time_out_frames:
                self._end(session, frame, "timed-out")
            elif session.is_entering and session.registered and self._has_csi(session):
                for pending in session.pending:
                    if frame >= pending.due_frame:
                        self._request_flow(session, pending, frame)
                if not session.admitted:
                    self._join(session, frame)
        sessions = self.sessions.values()
        if not any(session.is_entering or session.awaits_csi for session in sessions):
            heard_frame = min((session.heard_frame for session in sessions), default=frame)
            self._quiet_until = heard_frame + self._cell.time_out_frames

    def relay(self, session: Session, flows: Sequence[ServiceFlow]) -> None:
        """Have a relay's link carry these flows besides its own."""
        for ended in session.relay(flows):
            deletion = FlowDeletion(ended.cid, ended.flow.sfid)
            self.send(message_pdu(session.connections.primary_cid, deletion))
        self._quiet_until = 0

    def _has_csi(self, session: Session) -> bool:
        return all(each.is_measured(session.station) for each in self._planner.directions)

    def _join(self, session: Session, frame: int) -> None:
        if not session.joined:
            session.joined = True
            self.events.append(Event(frame, session.name, "joined", self.name))

    def _request_flow(self, session: Session, pending: PendingFlow, frame: int) -> None:
        flow = pending.flow
        if not pending.cid:
            held = [(s.station, each) for s in self.sessions.values() for each in s.admitted]
            share = reserved_share(self._planner, held, session.station, flow)
            if share > self._cell.admission_share:
                if not pending.refused:
                    detail = refusal(share, flow)
                    self.events.append(Event(frame, session.name, "flow-refused", detail))
                # The channel or the load may change.
                pending.refused = True
                pending.due_frame = frame + self._cell.ranging_interval_frames
                return
            session.admitted.append(flow)
            pending.cid = next(self._core.transport_cids)
        pending.due_frame = frame + self._cell.answer_frames + len(self.sessions) // 2
        self.send(message_pdu(session.connections.primary_cid, FlowRequest(pending.cid, flow)))

    def end_all(self, frame: int, reason: str) -> None:
        for session in self.sessions.values():
            self._end(session, frame, reason)

    def _end(self, session: Session, frame: int, reason: str) -> None:
        self.release(session)
        self._close(session, frame, reason)

    def _close(self, session: Session, frame: int, reason: str) -> None:
        session.connections.close()
        self.events.append(Event(frame, session.name, reason))

    def release(self, session: Session) -> None:
        """Forget a session, and leave its connections as they are."""
        self.sessions = {cid: s for cid, s in self.sessions.items() if s is not session}
        self._control.forget(session.station)
        if self._power:
            self._power.forget(session.basic_cid)
        # Its next session has the same CIDs, and would take these for answers to its own requests.
        stale = session.connections.primary_cid
        for pdu in [each for each in self._outbox if decode_burst(each).pdus[0].cid == stale]:
            self._outbox.remove(pdu)
        for adaptation in self._planner.directions:
            adaptation.forget(session.station)
