"""A mobile's uplink: fill what the UL-MAP grants, and contend for what it does not."""

import numpy as np
from numpy.typing import NDArray

from ...phy.mcs import BURST_MCS
from ...phy.rx.downlink import DownlinkFrame
from ...phy.tx.uplink import UplinkTransmitter
from ..formats.messages import RangingRequest, Ucd, message_pdu
from ..formats.pdu import INITIAL_RANGING_CID
from ..link.requests import write_requests
from ..settings import CellSettings
from ..telemetry import Detail, SentBurst
from .contention import Contention
from .map_burst import Grants, Listed, MapBurst
from .ranging import Ranging
from .session import MobileSession


class UplinkBuilder:
    def __init__(
        self, cell: CellSettings, mac_address: bytes, rng: np.random.Generator, detail: Detail
    ) -> None:
        self.ranging_request = RangingRequest(mac_address)
        self._cell, self._rng, self._detail = cell, rng, detail
        self._transmitter = UplinkTransmitter(cell.layout, cell.fec)
        self._request_contention: Contention | None = None

    def configure(self, cell: CellSettings, ucd: Ucd) -> None:
        self._cell, self._transmitter = cell, UplinkTransmitter(cell.layout, cell.fec)
        wait_frames = self._cell.answer_frames
        self._request_contention = Contention(
            ucd.request_codes, ucd.request_backoff, wait_frames, self._rng
        )

    def pop(self, start_sample: int, n: int) -> NDArray[np.complex64]:
        return self._transmitter.pop(start_sample, n)

    def clear(self) -> None:
        self._transmitter.clear()

    def schedule(
        self, downlink: DownlinkFrame, maps: MapBurst, ours: Grants, frame: int, ranging: Ranging,
        session: MobileSession | None,
    ) -> list[SentBurst]:  # fmt: skip
        """Schedule our part of the uplink that the maps grant."""
        uplink_frame = frame + maps.grant_delay_frames
        payloads: dict[int, bytes] = {}  # by place in the uplink
        sounding_slot = None
        if session is None:
            if (grant := ranging.request_grant(maps.cdma)) is not None:
                request = message_pdu(INITIAL_RANGING_CID, self.ranging_request)
                payloads[maps.first_cdma + grant] = request
                ranging.await_cids(frame)
        elif ranging.is_ranged:
            _, data, control, sounding = ours
            payloads = _fill_grants(session, data, control, uplink_frame, downlink)
            sounding_slot = sounding[0][0] if sounding else None
        code = ranging.code_to_send(frame, uplink_frame, session is not None)
        if session is not None and ranging.is_ranged and code is None:
            code = self._contend(maps, frame, session, payloads)
        if not payloads and code is None and sounding_slot is None:
            return []
        if maps.cdma:
            payloads = dict(sorted(payloads.items()))
        sent = self._transmitter.schedule(
            downlink,
            maps.grant_delay_frames,
            advance_samples=ranging.advance_samples,
            frequency_hz=ranging.frequency_hz,
            zone=maps.uplink_part(payloads) if payloads else None,
            payloads=[*payloads.values()],
            ranging_code=code,
            sounding_slot=sounding_slot,
            frame_number=maps.frame_number,
            power_db=ranging.power_db,
        )
        if not (sent and self._detail.bursts):
            return []
        return [SentBurst(uplink_frame, "uplink", payload) for payload in payloads.values()]

    def _contend(
        self, maps: MapBurst, frame: int, session: MobileSession, payloads: dict[int, bytes]
    ) -> int | None:
        """The request code to send, if any. A grant to an earlier one is added to `payloads`."""
        contention = self._request_contention
        assert contention is not None
        if maps.cdma and (grant := contention.our_grant(maps.cdma)) is not None:
            session.requesters.sort(key=lambda requester: not requester.wants_to_contend)
            room_bytes = BURST_MCS[maps.cdma[grant].mcs].burst_bytes(maps.cdma[grant].n_slots)
            payloads[maps.first_cdma + grant] = write_requests(session.requesters, room_bytes)
        if payloads or not any(requester.wants_to_contend for requester in session.requesters):
            contention.finish()
            return None
        return contention.code_to_send(frame, frame + maps.grant_delay_frames)


def _fill_grants(
    session: MobileSession, data: list[Listed], control: list[Listed], frame: int,
    downlink: DownlinkFrame,
) -> dict[int, bytes]:  # fmt: skip
    """Requests ride in the last data burst, unless a control grant has room for them."""
    for requester in session.requesters:
        if requester.is_periodic:
            requester.tick(frame)
    payloads, requests_place = {}, data[-1][0] if data else None
    for _, _, _, _, n_bytes in control:
        if n_bytes >= session.ample_control_bytes:
            requests_place = None
    for place, mcs, n_slots, tag, n_bytes in data:
        payload = session.harq_sent.retransmission(tag, mcs, n_slots, frame) if tag else None
        if payload is None:
            fill = (
                session.data_with_requests if place == requests_place else session.connections.fill
            )
            payload = fill(n_bytes)
            if tag:
                session.harq_sent.keep(tag, mcs, n_slots, frame, payload)
        payloads[place] = payload
    for place, _, _, _, n_bytes in control:
        payloads[place] = session.control_burst(n_bytes, frame, downlink)
    return payloads
