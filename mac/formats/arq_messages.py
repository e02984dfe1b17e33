"""ARQ's management messages."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from numba.extending import register_jitable

from ...phy.coding.crc import BITS_REVERSED
from .bits import BitReader
from .pdu import (
    HEADER_BYTES,
    PDU_OVERHEAD_BYTES,
    SEQUENCE_MODULUS,
    MalformedError,
    byte_kernel,
    copy_bytes,
    read_number,
    seal_pdu,
)

MAP_BITS = 16
MAX_MAPS = 4
MAX_ACK_BYTES = 4 + 2 * MAX_MAPS
SELECTIVE, CUMULATIVE, CUMULATIVE_WITH_MAPS, UNREADABLE = range(4)
"""ACK types. The standard's fourth is by block sequences, which we do not support."""
_ARQ_FEEDBACK, _IS_LAST = 33, 0x8000


class Ack(NamedTuple):
    """An ARQ feedback IE. The top bit of the first map stands for `number`; 1 is received."""

    cid: int
    number: int
    cumulative: bool
    """Whether every block up to and including `number` has arrived."""
    maps: tuple[int, ...] = ()


@dataclass(frozen=True)
class ArqFeedback:
    """ARQ-Feedback: cumulative and selective ACKs, by block sequence number (BSN)."""

    TYPE: ClassVar[int] = _ARQ_FEEDBACK
    acks: Sequence[Ack]

    @classmethod
    def decode(cls, data: bytes) -> Self:
        acks, end, is_last = [], 0, False
        while not is_last:
            cid, kind, number, is_last, start, end = read_ack(data, end)
            if kind == UNREADABLE:
                raise MalformedError("ARQ feedback is cut short, or is by block sequences")
            maps = tuple(read_number(data, at, 2) for at in range(start, end, 2))
            acks.append(Ack(cid, number, kind != SELECTIVE, maps))
        return cls(acks)


def encode_ack(cid: int, number: int, cumulative: bool, n_maps: int = 0, bitmap: int = 0) -> bytes:
    """An ARQ feedback IE. Bit k of `bitmap` is set if block `number + k` has arrived."""
    head = cid << 16 | number % SEQUENCE_MODULUS << 2
    if not n_maps:
        return (head | CUMULATIVE << 13).to_bytes(4)
    head |= (CUMULATIVE_WITH_MAPS if cumulative else SELECTIVE) << 13 | n_maps - 1
    maps = (bitmap % (1 << MAP_BITS * n_maps)).to_bytes(2 * n_maps, "little")
    return head.to_bytes(4) + maps.translate(BITS_REVERSED)


def feedback_pdu(cid: int, acks: Sequence[bytes]) -> bytes:
    """An ARQ-Feedback of one or more IEs."""
    ies = b"".join(acks)
    pdu = bytearray(PDU_OVERHEAD_BYTES + 1 + len(ies))
    _write_feedback(pdu, cid, ies, len(acks[-1]))
    return bytes(pdu)


@byte_kernel
def _write_feedback(pdu: bytearray, cid: int, ies: bytes, last_bytes: int) -> None:
    pdu[HEADER_BYTES] = _ARQ_FEEDBACK
    copy_bytes(ies, 0, pdu, HEADER_BYTES + 1, len(ies))
    pdu[HEADER_BYTES + 1 + len(ies) - last_bytes + 2] |= _IS_LAST >> 8
    seal_pdu(pdu, 0, len(pdu), cid, 0)


@register_jitable
def read_ack(data: bytes, at: int) -> tuple[int, int, int, bool, int, int]:
    """An IE's CID, ACK type and BSN; whether no other follows; and where its maps start and end."""
    head = read_number(data, at, 4) if at + 4 <= len(data) else 0
    kind = head >> 13 & 3
    end = at + 4 + (0 if kind == CUMULATIVE else 2 + 2 * (head & 3))
    if end > len(data):
        kind = UNREADABLE
    is_last = kind == UNREADABLE or head & _IS_LAST > 0
    return head >> 16, kind, head >> 2 & 0x7FF, is_last, at + 4, end


@dataclass(frozen=True)
class ArqDiscard:
    """ARQ-Discard: the sender has given up on every block up to and including `number`."""

    TYPE: ClassVar[int] = 34
    cid: int
    number: int

    def encode(self) -> bytes:
        return struct.pack(">HH", self.cid, self.number)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = BitReader(data)
        return cls(reader.get(16), reader.get(16) & 0x7FF)
