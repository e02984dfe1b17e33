"""A mobile's report on its downlink: a REP-RSP with TLVs of our own."""

import base64
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...scheduler.interface import Floats
from .pdu import PDU_OVERHEAD_BYTES, MalformedError
from .tlv import Tlvs, tlv

LOWEST_DB, HIGHEST_DB = -10, 40
_SINR, _HARQ = 240, 241
_HARQ_BYTES = 8

# Base 64 is exactly the packing of 6-bit codes into bytes, once its alphabet is translated away.
_ALPHABET = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_TO_TEXT = bytes.maketrans(bytes(range(64)), _ALPHABET)
_FROM_TEXT = bytes.maketrans(_ALPHABET, bytes(range(64)))


def report_bytes(n_subchannels: int, harq: bool) -> int:
    """The size of a report's PDU."""
    return PDU_OVERHEAD_BYTES + 5 + n_subchannels * 6 // 8 + harq * (2 + _HARQ_BYTES)


@dataclass(frozen=True, eq=False)
class ChannelReport:
    TYPE: ClassVar[int] = 37
    sinr_db: Floats
    """Shape (N,). It travels in steps of 1 dB, within the range above."""
    bursts: int
    """First transmissions seen so far. Counts run on modulo 256, so a lost report loses none."""
    errors: int
    harq_state: int | None = None

    def encode(self) -> bytes:
        codes = np.fmin(np.fmax(self.sinr_db, LOWEST_DB), HIGHEST_DB) + (0.5 - LOWEST_DB)
        packed = base64.b64decode(codes.astype(np.uint8).tobytes().translate(_TO_TEXT))
        body = tlv(_SINR, bytes((self.bursts % 256, self.errors % 256)) + packed)
        if self.harq_state is not None:
            body += tlv(_HARQ, self.harq_state.to_bytes(_HARQ_BYTES))
        return body

    @classmethod
    def decode(cls, data: bytes) -> Self:
        values = Tlvs(data)
        body = values[_SINR]
        if len(body) % 3 != 2:
            raise MalformedError("a channel report is cut short")
        codes = np.frombuffer(base64.b64encode(body[2:]).translate(_FROM_TEXT), np.uint8)
        harq_state = int.from_bytes(values[_HARQ]) if _HARQ in values else None
        return cls(codes.astype(np.float64) + LOWEST_DB, body[0], body[1], harq_state)
