"""Management messages. Each class writes and reads what follows its type byte."""

import math
import struct
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, get_args

from ..flows import BEST_EFFORT, UGS, ServiceFlow
from .arq_messages import ArqDiscard, ArqFeedback
from .channel_report import CqiReport
from .mobility import HandoverRequest, HandoverResponse, ScanReport, ScanRequest, ScanResponse
from .pdu import SEQUENCE_MODULUS, MalformedError, encode_pdu
from .tlv import Tlvs, number_tlv, tlv

_MAC_VERSION = tlv(148, b"\x05")  # 802.16e
_HANDOVER = tlv(6, b"\x01")  # the ranging purpose indication
_TARGET_SNR = 250  # our own type of TLV
MOST_POWER_STEP_DB = 31  # what an RNG-RSP's signed byte holds, in quarters of a dB
_UGS_CODE = 6  # the scheduling service codes count down from it to best effort


def _burst_profiles(code_types: tuple[int, ...], first_usage: int) -> bytes:
    profiles = enumerate(code_types, first_usage)
    return b"".join(tlv(1, bytes([usage]) + number_tlv(150, code, 1)) for usage, code in profiles)


def _code_types(tlvs: bytes) -> tuple[int, ...]:
    """From the burst profiles, which lead a descriptor's TLVs and share one type."""
    code_types = []
    while len(tlvs) > 2 and tlvs[0] == 1:
        code_types.append(Tlvs(tlvs[3 : 2 + tlvs[1]]).number(150))
        tlvs = tlvs[2 + tlvs[1] :]
    return tuple(code_types)


@dataclass(frozen=True)
class Dcd:
    """DCD, the downlink channel descriptor. A physical slot (PS) is four samples."""

    TYPE: ClassVar[int] = 1
    carrier_khz: int
    ttg_ps: int
    rtg_ps: int
    code_types: tuple[int, ...] = ()
    """By DIUC. They tell a mobile the FEC: our slot maps name each MCS directly."""
    answer_delay_frames: int = 1
    """From an uplink burst to the first downlink that can answer it: the base station's lead."""
    harq_retries: int = 0
    """0 without HARQ."""

    def encode(self) -> bytes:
        gaps = number_tlv(7, self.ttg_ps, 2) + number_tlv(8, self.rtg_ps, 1)
        channel = gaps + number_tlv(12, self.carrier_khz, 4)
        if self.answer_delay_frames != 1:
            channel += number_tlv(17, self.answer_delay_frames, 1)
        channel += number_tlv(20, self.harq_retries or None, 1) + _MAC_VERSION
        return bytes(2) + _burst_profiles(self.code_types, 0) + channel

    @classmethod
    def decode(cls, data: bytes) -> Self:
        values = Tlvs(data[2:])
        return cls(
            values.number(12), values.number(7), values.number(8), _code_types(data[2:]),
            values.number(17, 1), values.number(20, 0),
        )  # fmt: skip


@dataclass(frozen=True)
class Ucd:
    """UCD, the uplink channel descriptor."""

    TYPE: ClassVar[int] = 0
    ranging_backoff: tuple[int, int]
    """The first and the largest window, as powers of two."""
    request_backoff: tuple[int, int]
    code_counts: tuple[int, int, int]
    """CDMA codes for initial ranging, periodic ranging and bandwidth requests, in that order."""
    code_types: tuple[int, ...] = ()
    first_code: int = 0
    target_snr_db: int | None = None
    """Of power control, if the cell has any."""

    @property
    def codes(self) -> range:
        return range(self.first_code, self.first_code + sum(self.code_counts))

    @property
    def initial_codes(self) -> range:
        return self.codes[: self.code_counts[0]]

    @property
    def periodic_codes(self) -> range:
        return self.codes[self.code_counts[0] : sum(self.code_counts[:2])]

    @property
    def request_codes(self) -> range:
        return self.codes[sum(self.code_counts[:2]) :]

    def encode(self) -> bytes:
        counts = b"".join(number_tlv(150 + i, n, 1) for i, n in enumerate(self.code_counts))
        counts += number_tlv(155, self.first_code or None, 1)
        counts += number_tlv(_TARGET_SNR, self.target_snr_db, 1)
        fixed = bytes((0, *self.ranging_backoff, *self.request_backoff))
        return fixed + _burst_profiles(self.code_types, 1) + counts

    @classmethod
    def decode(cls, data: bytes) -> Self:
        values = Tlvs(data[5:])
        counts = values.number(150), values.number(151), values.number(152)
        first_code = values.number(155, 0)
        if 0 in counts or first_code + sum(counts) > 256 or max(data[1:5]) > 15:
            raise MalformedError("a UCD's codes or back-off windows are out of range")
        target_snr_db = values.number(_TARGET_SNR) if _TARGET_SNR in values else None
        backoffs = (data[1], data[2]), (data[3], data[4])
        return cls(*backoffs, counts, _code_types(data[5:]), first_code, target_snr_db)


@dataclass(frozen=True)
class RangingRequest:
    """RNG-REQ, sent in the CDMA allocation that answers an initial ranging code."""

    TYPE: ClassVar[int] = 4
    mac_address: bytes
    resumes: bool = False
    """The mobile comes from another cell with its connections. To keep the message's size, the
    ranging purpose then stands in place of the MAC version."""

    def encode(self) -> bytes:
        return bytes(1) + tlv(2, self.mac_address) + (_HANDOVER if self.resumes else _MAC_VERSION)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        values = Tlvs(data[1:])
        return cls(values[2], 6 in values)


class CodeAttributes(NamedTuple):
    """The ranging code attributes, by which a mobile knows that an RNG-RSP is its own."""

    code: int
    frame_byte: int
    """The low byte of the frame that it was sent in."""


@dataclass(frozen=True)
class RangingResponse:
    """RNG-RSP: corrections for whoever sent a code, or CIDs for whoever sent a MAC address."""

    TYPE: ClassVar[int] = 5
    success: bool
    """The ranging status. Otherwise it is "continue": correct, and range again."""
    heard: CodeAttributes | None = None
    advance_samples: int = 0
    frequency_hz: int = 0
    mac_address: bytes = b""
    basic_cid: int = 0
    primary_cid: int = 0
    resumed: bool = False
    """After a handover: the connections carry on, with no registration or DSA."""
    power_db: int = 0
    """To add to the transmit power. For this alone, it also comes unasked, on the basic CID."""

    def encode(self) -> bytes:
        body = bytes(1) + number_tlv(1, self.advance_samples or None, 4, signed=True)
        body += number_tlv(2, 4 * self.power_db or None, 1, signed=True)
        body += number_tlv(3, self.frequency_hz or None, 4, signed=True)
        body += number_tlv(4, 3 if self.success else 1, 1)
        if self.mac_address:
            body += tlv(8, self.mac_address)
            body += number_tlv(9, self.basic_cid, 2) + number_tlv(10, self.primary_cid, 2)
            body += number_tlv(21, 0xFFFF if self.resumed else None, 2)  # HO process optimisation
        return body if self.heard is None else body + tlv(150, bytes((0, 0, *self.heard)))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        values = Tlvs(data[1:])
        heard = CodeAttributes(*divmod(values.number(150) & 0xFFFF, 256)) if 150 in values else None
        return cls(
            values.number(4) == 3, heard, values.number(1, 0, signed=True),
            values.number(3, 0, signed=True), values.get(8, b""),
            values.number(9, 0), values.number(10, 0), 21 in values,
            round(values.number(2, 0, signed=True) / 4),
        )  # fmt: skip


@dataclass(frozen=True)
class RegistrationRequest:
    """REG-REQ."""

    TYPE: ClassVar[int] = 6

    def encode(self) -> bytes:
        return number_tlv(10, 1, 1) + number_tlv(21, 1, 1)  # ARQ and packing are supported

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls()


@dataclass(frozen=True)
class RegistrationResponse:
    """REG-RSP."""

    TYPE: ClassVar[int] = 7

    def encode(self) -> bytes:
        return bytes(1) + number_tlv(10, 1, 1)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls()


@dataclass(frozen=True)
class FlowRequest:
    """DSA-REQ. The base station starts every transaction, and numbers it by the flow's CID."""

    TYPE: ClassVar[int] = 11
    cid: int
    flow: ServiceFlow

    def encode(self) -> bytes:
        flow, arq = self.flow, self.flow.arq_block_bytes
        body = number_tlv(1, flow.sfid, 4) + number_tlv(2, self.cid, 2) + number_tlv(5, 6, 1)
        body += number_tlv(7, _limit(flow.max_rate_bps), 4)
        body += number_tlv(9, _limit(flow.min_rate_bps), 4)
        body += number_tlv(11, _UGS_CODE - flow.service_class, 1)
        body += number_tlv(14, _limit(flow.latency_limit_s * 1e3), 4)
        if arq:
            body += number_tlv(18, 1, 1) + number_tlv(19, SEQUENCE_MODULUS // 2, 2)
            body += number_tlv(26, arq, 2)
        return self.cid.to_bytes(2) + tlv(145 if flow.direction == "uplink" else 146, body)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        outer = Tlvs(data[2:])
        values = Tlvs(outer[145 if 145 in outer else 146])
        service_class = _UGS_CODE - values.number(11)
        if not UGS <= service_class <= BEST_EFFORT or values.number(2) > 0xFFFF:
            raise MalformedError("a DSA-REQ's scheduling service or CID is out of range")
        flow = ServiceFlow(
            values.number(1), "uplink" if 145 in outer else "downlink", service_class,
            values.number(9, 0), values.number(7, 0) or math.inf,
            values.number(14, 0) / 1e3 or math.inf, values.number(26, 0),
        )  # fmt: skip
        return cls(values.number(2), flow)


def _limit(value: float) -> int | None:
    return math.ceil(value - 1e-6) if 0 < value < math.inf else None


@dataclass(frozen=True)
class _Confirmation:
    cid: int

    def encode(self) -> bytes:
        return struct.pack(">HB", self.cid, 0)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < 3 or data[2]:
            raise MalformedError("a DSA message does not confirm its transaction")
        return cls(int.from_bytes(data[:2]))


class FlowResponse(_Confirmation):
    """DSA-RSP."""

    TYPE: ClassVar[int] = 12


class FlowAck(_Confirmation):
    """DSA-ACK."""

    TYPE: ClassVar[int] = 13


@dataclass(frozen=True)
class FlowDeletion:
    """DSD-REQ. It is not answered: if it is lost, the flow's next DSA-REQ ends the connection."""

    TYPE: ClassVar[int] = 17
    cid: int
    sfid: int

    def encode(self) -> bytes:
        return struct.pack(">HI", self.cid, self.sfid)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < 6:
            raise MalformedError("a DSD-REQ is too short")
        return cls(*struct.unpack_from(">HI", data))


Encodable = (
    Dcd | Ucd | RangingRequest | RangingResponse | RegistrationRequest | RegistrationResponse
    | FlowRequest | FlowResponse | FlowAck | ArqDiscard
    | ScanRequest | ScanResponse | ScanReport | HandoverRequest | HandoverResponse | FlowDeletion
)  # fmt: skip
Message = Encodable | CqiReport | ArqFeedback
"""The last two are sent in most frames, so they are written without being made as objects."""
_BY_TYPE: dict[int, type[Message]] = {kind.TYPE: kind for kind in get_args(Message)}


def message_pdu(cid: int, message: Encodable) -> bytes:
    return encode_pdu(cid, b"%c%b" % (message.TYPE, message.encode()))


def decode_message(payload: bytes) -> Message:
    if not payload or payload[0] not in _BY_TYPE:
        raise MalformedError("a management message is of an unknown type")
    return _BY_TYPE[payload[0]].decode(payload[1:])
