"""The base station's uplink: decode it by its UL-MAP, and act on what it holds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...phy.mcs import BURST_MCS
from ...phy.rx.uplink import UplinkFrame, UplinkReceiver
from ...phy.zone import Decoded, Quality, Zone
from ..direction import Direction
from ..formats.channel_report import CqiReport
from ..formats.maps import CONTROL_COLUMNS, Control
from ..formats.messages import RangingRequest, decode_message
from ..formats.pdu import (
    INITIAL_RANGING_CID,
    MAX_STATIONS,
    Burst,
    MalformedError,
    decode_burst,
)
from ..link.harq import Llrs
from ..planning.planner import Planner
from ..telemetry import Detail, LinkReport, Measurement, Report
from .csi_intake import take_report, take_sounding
from .network_entry import NetworkEntry
from .session import MISSES_TO_IGNORE_SOUNDING, Session

_FEEDBACK_BYTES = 64
_NOT_HEARD = Quality()
_SILENCE = np.zeros(0), np.zeros(0, np.complex64)
_CID = itemgetter(0)

Granted = tuple[int, int, bool]
"""A data burst: its station's basic CID, its HARQ tag or 0, and whether it is a first try."""


class _Expected(NamedTuple):
    frame_number: int
    """Of the map that granted it."""
    zone: Zone
    senders: list[int]
    data: Sequence[Granted]
    control: Control
    sessions: dict[int, Session]
    """As they were when the map was written."""


@dataclass(slots=True)
class _BurstCounts:
    """One station's data bursts in one frame."""

    is_granted: bool = False
    bursts: int = 0
    errors: int = 0
    first_tries: int = 0
    first_errors: int = 0


_NO_BURSTS = _BurstCounts()


class UplinkProcessor:
    def __init__(self, planner: Planner, entry: NetworkEntry, detail: Detail) -> None:
        self._planner, self._entry, self._detail = planner, entry, detail
        self._cell = cell = planner.settings
        self._receiver = UplinkReceiver(cell.layout, cell.fec, cell.uplink_target_db is not None)
        self._data_columns = cell.layout.uplink_columns - CONTROL_COLUMNS
        self._expected: dict[int, _Expected] = {}
        self._frame = self._heard_frame = 0
        self._now_s = 0.0

    def expect(
        self, frame: int, frame_number: int, zone: Zone, data: Sequence[Granted], control: Control
    ) -> None:
        """Keep the uplink of `frame` as it was planned. `zone` must last until that is heard."""
        strangers = range(MAX_STATIONS + 1, MAX_STATIONS + 1 + len(control.cdma))
        senders = [*map(_CID, data), *strangers, *map(_CID, control.grants)]
        sessions = self._entry.sessions
        self._expected[frame] = _Expected(frame_number, zone, senders, data, control, sessions)

    def discard(self) -> None:
        """The uplinks that have been granted will not be heard."""
        self._expected.clear()

    def demodulate(self, samples: NDArray[np.complex64], heard_frame: int) -> UplinkFrame | None:
        """None if no map granted the uplink of `heard_frame`. Otherwise `take` must follow."""
        if (expected := self._expected.get(heard_frame)) is None:
            return None
        frame_number, zone, senders, _, control, _ = expected
        stored = self._stored_llrs(expected) if self._cell.harq else None
        return self._receiver.receive(
            samples, zone, senders, control.sounders, self._entry.codes, stored,
            self._data_columns, frame_number,
        )  # fmt: skip

    def take(
        self, received: UplinkFrame, heard_frame: int, frame: int, now_s: float
    ) -> list[Report]:
        """What the uplink of `heard_frame` causes goes out in `frame` or later."""
        self._frame, self._heard_frame, self._now_s = frame, heard_frame, now_s
        _, _, _, data, (cdma, grants, _), sessions = self._expected.pop(heard_frame)
        if sessions is not self._entry.sessions:
            sessions = self._still_here(sessions)
        tallies: defaultdict[int, _BurstCounts] = defaultdict(_BurstCounts)
        bursts, is_silent = received.bursts, received.is_silent
        for b, (cid, tag, is_new) in enumerate(data):
            if cid in sessions:
                self._take_data(sessions[cid], bursts[b], tag, is_new, is_silent[b], tallies[cid])
        for b in range(len(data), len(data) + len(cdma)):
            self._take_cdma_burst(decode_burst(bursts[b].payload))
        for b, (cid, _, _) in enumerate(grants, len(data) + len(cdma)):
            if cid in sessions:
                self._take_control(sessions[cid], decode_burst(bursts[b].payload))
        for hit in received.ranging:
            self._entry.take_code(hit, heard_frame, frame)
        for cid, snr in received.snr.items():
            if cid in sessions:
                self._entry.take_sounding(cid, snr, heard_frame)
        reports: list[Report] = []
        for cid, session in sessions.items():
            tally = tallies.get(cid, _NO_BURSTS)
            if tally.is_granted or cid in received.sinr_db:
                self._adapt(session, received, tally)
            if session.joined:
                self._report(session, received, tally, reports)
        return reports

    def _still_here(self, sessions: dict[int, Session]) -> dict[int, Session]:
        return {
            cid: each for cid, each in sessions.items() if self._entry.sessions.get(cid) is each
        }

    def _stored_llrs(self, expected: _Expected) -> list[Llrs | None]:
        """For each burst, what HARQ holds of its earlier tries."""
        sessions, zone = self._still_here(expected.sessions), expected.zone
        stored: list[Llrs | None] = [None] * len(zone.mcs)
        mcs, n_slots = zone.mcs.tolist(), zone.slot_counts()
        for b, (cid, tag, _) in enumerate(expected.data):
            if tag and cid in sessions:
                n_bits = n_slots[b] * BURST_MCS[mcs[b]].coded_bits_per_slot
                stored[b] = sessions[cid].harq_buffers.stored_llrs(tag, n_bits)
        return stored

    def _take_data(
        self, session: Session, decoded: Decoded, tag: int, is_new: bool, is_silent: bool,
        tally: _BurstCounts,
    ) -> None:  # fmt: skip
        burst = decode_burst(decoded.payload)
        if is_silent and not burst.pdus:
            # DTX: the mobile missed its map and sent nothing. That says nothing of the MCS.
            if tag:
                session.harq[Direction.UPLINK].settle(tag, False)
            session.connections.note_loss()
            return
        if tag:
            session.harq_buffers.record(tag, decoded.soft, burst.intact)
            session.harq[Direction.UPLINK].settle(tag, burst.intact)
        tally.is_granted = True
        if not burst.is_padding:
            tally.bursts, tally.first_tries = tally.bursts + 1, tally.first_tries + is_new
        if not burst.intact:
            tally.errors, tally.first_errors = tally.errors + 1, tally.first_errors + is_new
        # The requests in a retransmission are out of date.
        self._take(session, burst if is_new else burst._replace(requests=[]))

    def _take_control(self, session: Session, burst: Burst) -> None:
        heard = burst.pdus or (burst.intact and burst.requests)
        session.missed_grants = 0 if heard else session.missed_grants + 1
        # It held no data to lose.
        self._take(session, burst if burst.intact else burst._replace(intact=True))

    def _take(self, session: Session, burst: Burst) -> None:
        seen_frame = self._heard_frame - self._cell.grant_delay_frames
        if burst.pdus:
            session.heard_frame = self._frame
        for cid, n_bytes in burst.requests:
            if cid in session.backlogs:
                session.backlogs[cid].take_request(n_bytes, self._heard_frame)
        for message in session.connections.receive(burst, seen_frame):
            if isinstance(message, CqiReport):
                self._take_report(session, message, seen_frame)
            else:
                self._entry.take_message(session, message, self._frame, self._now_s)

    def _take_report(self, session: Session, report: CqiReport, seen_frame: int) -> None:
        adaptation = self._planner.downlink
        if not report.covers(adaptation.n_subchannels):
            return
        bursts = (report.bursts - session.reported_bursts) % 256
        errors = min((report.errors - session.reported_errors) % 256, bursts)
        session.reported_bursts, session.reported_errors = report.bursts, report.errors
        if report.harq_state is not None:
            session.harq[Direction.DOWNLINK].settle_by_report(report.harq_state, seen_frame)
        links, station = adaptation.links, session.station
        take_report(links, station, report.form, report.levels, seen_frame, bursts, errors)

    def _take_cdma_burst(self, burst: Burst) -> None:
        """What a mobile sent in a CDMA allocation: an RNG-REQ, or bandwidth requests."""
        for cid, n_bytes in burst.requests if burst.intact else ():
            for session in self._entry.sessions.values():
                if cid in session.backlogs:
                    session.backlogs[cid].take_request(n_bytes, self._heard_frame)
        for pdu in burst.pdus:
            try:
                message = decode_message(pdu.payload)
            except MalformedError:
                continue
            if pdu.cid == INITIAL_RANGING_CID and isinstance(message, RangingRequest):
                self._entry.take_ranging_request(message.mac_address, self._frame, message.resumes)

    def _adapt(self, session: Session, received: UplinkFrame, tally: _BurstCounts) -> None:
        """Feed uplink sounding and burst errors to link adaptation, and queue ARQ feedback."""
        links, cid, station = self._planner.uplink.links, session.basic_cid, session.station
        bursts, errors, has_sounded = tally.first_tries, tally.first_errors, cid in received.sinr_db
        # A station that has gone quiet did not sound, and its bursts say nothing of its channel.
        if session.missed_grants < MISSES_TO_IGNORE_SOUNDING and (has_sounded or bursts):
            sounding = (received.sinr_db[cid], received.channel[cid]) if has_sounded else _SILENCE
            take_sounding(links, station, *sounding, self._heard_frame, bursts, errors)
        if tally.is_granted and (feedback := session.connections.feedback(_FEEDBACK_BYTES)):
            self._entry.send_arq_feedback(cid, feedback)

    def _report(
        self, session: Session, received: UplinkFrame, tally: _BurstCounts, reports: list[Report]
    ) -> None:
        cid, frame, name = session.basic_cid, self._heard_frame, session.name
        delivered = session.connections.take_delivered_bytes()
        quality = received.quality.get(cid, _NOT_HEARD)
        reports.append(
            LinkReport(frame, name, "uplink", delivered, tally.bursts, tally.errors, *quality)
        )
        if self._detail.measurements:
            seen = received.channel.get(cid), received.constellation.get(cid)
            reports.append(Measurement(frame, name, "uplink", *seen))
