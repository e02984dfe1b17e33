"""A mobile station: downlink synchronisation, network entry, and then what the maps say."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...phy.mcs import BURST_MCS
from ...phy.rx.downlink import DownlinkFrame, DownlinkReceiver
from ..formats.compressed_maps import FRAME_MODULUS, checked_length, decode_compressed
from ..formats.maps import layout_in
from ..formats.messages import Dcd, Message, RangingRequest, RangingResponse, Ucd, decode_message
from ..formats.pdu import (
    BROADCAST_CID,
    INITIAL_RANGING_CID,
    Burst,
    MalformedError,
    Pdu,
    decode_burst,
)
from ..link.harq import Llrs
from ..settings import CellSettings
from ..telemetry import Detail, Event, LinkReport, Measurement, NodeOutput, Report
from .descriptors import described_by
from .map_burst import NO_GRANTS, Listed, MapBurst, MapReader
from .ranging import Ranging
from .session import MobileSession, Ports
from .uplink import UplinkBuilder

_RETUNE_SUBCARRIERS = 2.0


class Mobile:
    """Network entry runs: lock to the downlink, DCD and UCD, initial ranging, registration, DSA.

    cell: as `CellSettings.provisioned` gives it.
    """

    def __init__(
        self, name: str, mac_address: bytes, cell: CellSettings, ports: Ports,
        rng: np.random.Generator, detail: Detail,
    ) -> None:  # fmt: skip
        self.name = name
        self._mac_address, self._cell, self._ports = mac_address, cell, ports
        self._rng, self._detail = rng, detail
        self._receiver = DownlinkReceiver(cell.layout, cell.carrier_hz, cell.fec)
        self._map_reader = MapReader(cell.layout)
        self._frame_samples = cell.layout.profile.frame_samples
        self._uplink = UplinkBuilder(cell, mac_address, rng, detail)
        self._lead_samples = cell.lead_frames * self._frame_samples  # our radio's
        self._retune_hz = _RETUNE_SUBCARRIERS * cell.layout.profile.subcarrier_spacing_hz
        self._samples = 0  # received so far
        self._tuning_hz = 0.0
        self._is_on = True
        self._was_locked = False
        self._dcd: Dcd | None = None
        self._ucd: Ucd | None = None
        # The last frame whose maps were decoded, and where it began.
        self._anchor_frame: int | None = None
        self._anchor_sample = 0.0
        self._ranging: Ranging | None = None
        self._session: MobileSession | None = None
        self._carried: MobileSession | None = None
        self.downlink: DownlinkFrame | None = None
        """The last whose maps were decoded."""
        self._granted_sample = 0
        self._reports: list[Report] = []

    @property
    def frame(self) -> int | None:
        """The cell's frame now on the air, by our own clock since the last map; None before any."""
        if self._anchor_frame is None:
            return None
        return self._anchor_frame + int(self._frames_since_anchor(self._samples))

    @property
    def cell(self) -> CellSettings:
        """As far as it has learnt them."""
        return self._cell

    @property
    def session(self) -> MobileSession | None:
        return self._session

    def carry_from(self, last: "Mobile", can_resume: bool = True) -> None:
        """Take over the connections that this station had in another cell, to resume them here."""
        self._carry(last._session or last._carried)
        if not can_resume:
            self._drop_carried()

    def _carry(self, session: MobileSession | None) -> None:
        self._carried = session
        self._uplink.ranging_request = RangingRequest(self._mac_address, session is not None)

    def _drop_carried(self) -> None:
        if self._carried is not None:
            self._carried.connections.close()
            self._carry(None)

    def skip_frame(self) -> None:
        """The next frame's samples are of another band."""
        self._receiver.skip_frame()

    def switch(self, on: bool) -> None:
        """Switched off, it only follows the frame number, and the base station times it out."""
        if on != self._is_on:
            self._leave("switched-off")
            self._resynchronise()
            self._forget_descriptors()
            self._is_on = on

    def step(
        self, samples: NDArray[np.complex64], tuning_hz: float = 0.0, discontinuity: bool = False
    ) -> NodeOutput:
        """Take any number of samples, shape (n,), and return as many to transmit."""
        if discontinuity or tuning_hz != self._tuning_hz:
            self._tuning_hz = tuning_hz
            self._resynchronise()
        first_sample = self._samples + self._lead_samples
        self._samples += len(samples)
        for downlink in self._receiver.push(samples, tuning_hz):
            self._take_frame(downlink)
        is_locked = self._receiver.locked
        if self._was_locked and not is_locked:
            self._log_event("lost-lock")
            self._range_again()
        self._was_locked = is_locked
        ungranted_samples = self._samples - self._granted_sample
        if self._session and ungranted_samples > self._cell.time_out_frames * self._frame_samples:
            self._leave("lost-cell")
        retune_hz = None
        if is_locked:
            cfo_hz = self._receiver.carrier_offset_hz
            if abs(cfo_hz - tuning_hz) > self._retune_hz:
                retune_hz = cfo_hz
        reports, self._reports = self._reports, []
        return NodeOutput(self._uplink.pop(first_sample, len(samples)), retune_hz, reports)

    def _log_event(self, kind: str) -> None:
        self._reports.append(Event(self.frame or 0, self.name, kind))

    def _frames_since_anchor(self, sample: float) -> float:
        return (sample - self._anchor_sample) / self._frame_samples

    def _resynchronise(self) -> None:
        self._receiver.reset()
        self._was_locked = False
        self._range_again()

    def _range_again(self) -> None:
        self._uplink.clear()
        if self._ranging is not None:
            self._ranging.restart()

    def _leave(self, reason: str) -> None:
        self._drop_carried()
        if self._session is not None:
            self._session.connections.close()
            self._session = None
            self._log_event(reason)
            self._range_again()

    def _take_frame(self, downlink: DownlinkFrame) -> None:
        layout, burst = self._cell.layout, downlink.map_burst or b""
        maps = self._map_reader.read(burst) if downlink.segmented == layout.segmented else None
        if maps is None and (maps := self._read_new_layout(burst, downlink.segmented)) is None:
            if self._anchor_frame is not None:
                passed = round(self._frames_since_anchor(downlink.start_sample))
                self._report(downlink, self._anchor_frame + passed, 0, 0)
            return
        self.downlink = downlink
        frame = self._count_frame(maps.frame_number, downlink.start_sample)
        now_s = (frame + self._frames_since_anchor(self._samples)) * self._cell.frame_s
        if self._session is not None:
            self._session.connections.tick(frame, frame + maps.grant_delay_frames, now_s)
        if self._is_on and maps.management:
            self._take_management(maps.management, frame, now_s)
        if self._ranging is None:
            self._take_descriptors(downlink, maps.grant_delay_frames)
        if downlink.segmented:
            downlink.open_zone(maps.map_symbols, maps.downlink, maps.frame_number)
        ours, bursts, errors = NO_GRANTS, 0, 0
        if (session := self._session) is not None:
            ours = data, _, control, _ = maps.grants.get(session.connections.basic_cid, NO_GRANTS)
            if data:
                bursts, errors = self._take_data(downlink, maps, data, session, frame, now_s)
            if control:
                self._granted_sample = self._samples
        # A frame that was read with the wrong layout may have come too late to be answered.
        if (ranging := self._ranging) is not None and self._cell.layout is layout:
            self._reports += self._uplink.schedule(downlink, maps, ours, frame, ranging, session)
        self._report(downlink, frame, bursts, errors)
        if self._detail.measurements:
            seen = downlink.channel, downlink.constellation if bursts else None
            self._reports.append(
                Measurement(frame, self.name, "downlink", *seen, downlink.start_sample)
            )

    def _read_new_layout(self, burst: bytes, segmented: bool) -> MapBurst | None:
        """Maps say how the frame is divided. If that has changed, so may all else."""
        if (length := checked_length(burst)) is None:
            return None
        try:
            layout = replace(self._cell.layout, segmented=segmented)
            layout = layout_in(decode_compressed(burst[:length]), layout)
        except MalformedError:
            return None
        reader = MapReader(layout)
        if (maps := reader.read(burst)) is None:
            return None
        if self._session is not None:
            self._leave("cell-restarted")
        self._forget_descriptors()
        self._cell, self._map_reader = replace(self._cell, layout=layout), reader
        self._receiver.configure(layout.downlink_symbols, self._cell.fec)
        return maps

    def _take_descriptors(self, downlink: DownlinkFrame, grant_delay_frames: int) -> None:
        if self._dcd is None or self._ucd is None:
            return
        if cell := described_by(self._dcd, self._ucd, grant_delay_frames, self._cell):
            self._cell = cell
            self._receiver.configure(cell.layout.downlink_symbols, cell.fec)
            self._uplink.configure(cell, self._ucd)
            self._ranging = Ranging(self._ucd, cell, self._rng)
            self._ranging.start_power(downlink.sinr_db)

    def _forget_descriptors(self) -> None:
        self._ranging = self._dcd = self._ucd = None

    def _count_frame(self, frame_number: int, start_sample: float) -> int:
        """Extend the 24-bit frame number, and notice frames missed or a restarted cell."""
        frame = frame_number
        if self._anchor_frame is not None:
            passed = (frame_number - self._anchor_frame) % FRAME_MODULUS
            if 0 < passed < FRAME_MODULUS // 2:
                frame = self._anchor_frame + passed
                if self._session is not None and passed > 1:
                    self._session.connections.note_loss(passed - 1)
            else:
                self._leave("cell-restarted")
                self._forget_descriptors()
        self._anchor_frame, self._anchor_sample = frame, start_sample
        return frame

    def _take_management(self, pdus: list[Pdu], frame: int, now_s: float) -> None:
        for cid, payload, _ in pdus:
            # The descriptors are all that is broadcast, and are of use only before ranging.
            if cid == INITIAL_RANGING_CID or (cid == BROADCAST_CID and self._ranging is None):
                with suppress(MalformedError):
                    self._take_broadcast(decode_message(payload), frame)
        if self._session is not None:
            self._deliver(self._session, Burst(pdus, [], True), frame, now_s)

    def _take_broadcast(self, message: Message, frame: int) -> None:
        if isinstance(message, Dcd):
            self._dcd = message
        elif isinstance(message, Ucd):
            self._ucd = message
        elif isinstance(message, RangingResponse) and self._ranging is not None:
            if message.mac_address == self._mac_address and self._session is None:
                cids = message.basic_cid, message.primary_cid
                if message.resumed:
                    self._session = self._carried
                    self._carry(None)
                self._drop_carried()
                self._session = self._session or MobileSession(self._cell, self._ports, *cids)
                self._granted_sample = self._samples
                self._ranging.finish_entry()
            else:
                self._ranging.take_response(message, frame, self._session is not None)

    def _take_data(
        self, downlink: DownlinkFrame, maps: MapBurst, ours: list[Listed], session: MobileSession,
        frame: int, now_s: float,
    ) -> tuple[int, int]:  # fmt: skip
        """Decode our bursts, and return how many there were and how many failed."""
        places, buffers = [], session.harq_buffers
        stored: list[Llrs | None] = []
        for place, mcs, n_slots, tag, _ in ours:
            places.append(place)
            n_bits = tag and n_slots * BURST_MCS[mcs].coded_bits_per_slot
            stored.append(buffers.stored_llrs(tag, n_bits) if tag else None)
        decoded = downlink.decode(maps.map_symbols, maps.downlink, places, stored)
        bursts = errors = 0
        for index, (payload, llrs) in enumerate(decoded):
            burst = decode_burst(payload)
            if tag := ours[index][3]:
                buffers.record(tag, llrs, burst.intact)
            if burst.is_padding:
                continue
            bursts += 1
            errors += not burst.intact
            if stored[index] is None:
                session.first_tries += 1
                session.first_errors += not burst.intact
            for pdu in burst.pdus if session.offered_flows else ():
                session.start_flow(pdu.cid, now_s)
            self._deliver(session, burst, frame, now_s)
        return bursts, errors

    def _deliver(self, session: MobileSession, burst: Burst, frame: int, now_s: float) -> None:
        for message in session.connections.receive(burst, frame - self._cell.lead_frames):
            if isinstance(message, RangingResponse) and self._ranging is not None:
                self._ranging.adjust_power(message.power_db)
            else:
                session.take_message(message, now_s)

    def _report(self, downlink: DownlinkFrame, frame: int, bursts: int, errors: int) -> None:
        if self._session is not None and self._session.has_flows:
            delivered = self._session.connections.take_delivered_bytes()
            counts = frame, self.name, "downlink", delivered, bursts, errors
            self._reports.append(LinkReport._make(counts + downlink.quality))
