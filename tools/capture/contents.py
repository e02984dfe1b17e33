"""What one received downlink says, as JSON values, and the bursts that passed their checks."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...mac.formats.compressed_maps import Ie, checked_length, decode_compressed
from ...mac.formats.maps import Maps, decode_maps, layout_in
from ...mac.formats.pdu import (
    BROADCAST_CID,
    FIRST_TRANSPORT_CID,
    MalformedError,
    Pdu,
    decode_burst,
)
from ...mac.formats.slot_map import SlotMap
from ...phy.coding.bursts import decode_bursts
from ...phy.mcs import BURST_MCS, Fec
from ...phy.numerology import FrameLayout
from ...phy.rx.downlink import DownlinkFrame

Entry = dict[str, Any]

_DL_MAP = 2
_DL_MAP_BYTES = 13


class ContentReader:
    """Reads any cell's maps, and the data bursts too where the cell is one of ours."""

    def __init__(self, layout: FrameLayout) -> None:
        self._layout = layout
        self._fec: Fec | None = None

    def read(self, frame: DownlinkFrame) -> tuple[Entry, list[bytes]]:
        entry: Entry = {"frame_number": None, "map_crc_ok": False, "maps": None, "messages": []}
        burst = frame.map_burst or b""
        length = checked_length(burst)
        pdus = decode_burst(burst[length or 0 :]).pdus
        data = []
        if length:
            entry |= {"frame_number": int.from_bytes(burst[3:6]), "map_crc_ok": True}
            with suppress(MalformedError):
                data = self._read_compressed(frame, burst[:length], entry)
        elif pdus and _is_plain_map(pdus[0]):
            entry |= {"frame_number": int.from_bytes(pdus[0].payload[2:5]), "map_crc_ok": True}
        if not entry["map_crc_ok"]:
            return entry, []
        entry["messages"] = [_message_name(pdu) for pdu in pdus if _is_management(pdu)]
        return entry, [burst, *data]

    def _read_compressed(self, frame: DownlinkFrame, data: bytes, entry: Entry) -> list[bytes]:
        """Raises `MalformedError` at the first thing that it cannot read, keeping the rest."""
        standard = decode_compressed(data)
        entry["maps"] = standard._asdict() | {
            "downlink_ies": [_ie(ie, "diuc") for ie in standard.downlink_ies],
            "uplink_ies": [_ie(ie, "uiuc") | {"cid": ie.cid} for ie in standard.uplink_ies],
        }
        cell = replace(self._layout, preamble_index=frame.preamble_index, segmented=frame.segmented)
        maps = decode_maps(data, layout_in(standard, cell))
        frame.open_zone(maps.map_symbols, maps.downlink.zone(), maps.frame_number)
        payloads = self._decode_data(frame, maps)
        entry["maps"] |= {
            "map_symbols": maps.map_symbols,
            "downlink_bursts": [
                burst | {"crc_ok": payload is not None}
                for burst, payload in zip(_bursts(maps.downlink), payloads, strict=True)
            ],
            "uplink_bursts": _bursts(maps.whole_uplink()),
        }
        return [payload for payload in payloads if payload is not None]

    def _decode_data(self, frame: DownlinkFrame, maps: Maps) -> list[bytes | None]:
        """Each burst, or None if it fails. The first to pass shows which code the cell uses."""
        zone = maps.downlink.zone()._replace(interleaved=maps.air_format > 1)
        payloads: list[bytes | None] = []
        decoded = frame.decode(maps.map_symbols, zone, range(len(zone.mcs)))
        for (as_cc, soft), mcs, n_slots in zip(decoded, zone.mcs, zone.slot_counts(), strict=True):
            payloads.append(None)
            codes: tuple[Fec, ...] = (self._fec,) if self._fec else ("cc", "ctc")
            for fec in codes:
                payload = as_cc if fec == "cc" else decode_bursts([soft], [mcs], [n_slots], fec)[0]
                burst = decode_burst(payload)
                if burst.intact:
                    payloads[-1], self._fec = payload, fec if burst.pdus else self._fec
                    break
        return payloads


def _is_plain_map(pdu: Pdu) -> bool:
    is_long_enough = len(pdu.payload) >= _DL_MAP_BYTES
    return pdu.cid == BROADCAST_CID and is_long_enough and pdu.payload[0] == _DL_MAP


def _is_management(pdu: Pdu) -> bool:
    return bool(pdu.payload) and (pdu.cid < FIRST_TRANSPORT_CID or pdu.cid == BROADCAST_CID)


def _message_name(pdu: Pdu) -> str:
    names = {
        0: "UCD", 1: "DCD", 2: "DL-MAP", 3: "UL-MAP", 5: "RNG-RSP", 7: "REG-RSP",
        11: "DSA-REQ", 12: "DSA-RSP", 13: "DSA-ACK", 33: "ARQ-Feedback", 34: "ARQ-Discard",
    }  # fmt: skip
    return names.get(pdu.payload[0], f"type {pdu.payload[0]}")


def _ie(ie: Ie, usage: str) -> Entry:
    return {usage: ie.usage, "fields": list(ie.fields), "body": ie.body.hex()}


def _bursts(slots: SlotMap) -> list[Entry]:
    bursts = []
    for index, (cid, mcs) in enumerate(slots.bursts[["cid", "mcs"]].tolist()):
        own = slots.burst == index
        subchannels = own.any(axis=1).nonzero()[0].tolist()
        name = BURST_MCS[mcs].name
        bursts.append(
            {"cid": cid, "mcs": name, "slots": int(own.sum()), "subchannels": subchannels}
        )
    return bursts
