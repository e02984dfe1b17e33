"""A mobile's channel quality (CQI) report: a REP-RSP with TLVs of our own.

It has three forms, and the mobile sends the longest that its grant holds. Each begins with two
counts. A level is a byte: six bits of SINR in dB, and two of ripple loss.

    full:      a level for each subchannel
    short:     the level of the best, and four bits for each that say how far it lies below
    wideband:  one level, whose ripple is that of the whole band
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...scheduler.interface import Floats
from .pdu import CRC_BYTES, HEADER_BYTES, PDU_OVERHEAD_BYTES, MalformedError, seal_pdu, write_number

LOWEST_DB, HIGHEST_DB = -10, 40
FULL, SHORT, WIDEBAND = range(3)
HARQ_BYTES = 8
_REP_RSP = 37
_TYPES, _HARQ = (240, 242, 243), 241

_RIPPLE_DB = np.array([0.0, 1.0, 2.5, 5.0])
_RIPPLE_EDGES_DB = (_RIPPLE_DB[1:] + _RIPPLE_DB[:-1]) / 2
# Fine near the top, where a scheduler chooses.
_BELOW_DB = np.array([0.0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 32])
_BELOW_EDGES_DB = (_BELOW_DB[1:] + _BELOW_DB[:-1]) / 2

Codes = NDArray[np.uint8]


def report_bytes(n_subchannels: int, harq: bool, form: int = FULL) -> int:
    """The size of a report's PDU."""
    levels = (n_subchannels, 1 + n_subchannels // 2, 1)[form]
    return PDU_OVERHEAD_BYTES + 5 + levels + harq * (2 + HARQ_BYTES)


@njit(cache=True, nogil=True)
def _level(sinr_db: float, ripple_db: float) -> int:
    code = 4 * int(
        (min(sinr_db, HIGHEST_DB) if sinr_db > LOWEST_DB else LOWEST_DB) + 0.5 - LOWEST_DB
    )
    for edge_db in _RIPPLE_EDGES_DB:
        code += not ripple_db <= edge_db
    return code


@njit(cache=True, nogil=True, boundscheck=True)
def quantise_csi(sinr_db: Floats, ripple_db: Floats, form: int) -> Codes:
    n_subchannels = len(sinr_db)
    codes = np.zeros((n_subchannels, 1 + n_subchannels // 2, 1)[form], np.uint8)
    if form == FULL:
        for n in range(n_subchannels):
            codes[n] = _level(sinr_db[n], ripple_db[n])
        return codes
    best_db, power, weighted_ripple_db, inverse = float(LOWEST_DB), 0.0, 0.0, 0.0
    for n in range(n_subchannels):
        level = 10 ** (max(LOWEST_DB, sinr_db[n]) / 10)
        best_db, power = max(best_db, sinr_db[n]), power + level
        weighted_ripple_db += level * ripple_db[n]
        inverse += 10 ** (ripple_db[n] / 10) / level
    if form == WIDEBAND:
        mean = power / n_subchannels
        codes[0] = _level(10 * math.log10(mean), 10 * math.log10(mean * inverse / n_subchannels))
        return codes
    codes[0] = _level(best_db, weighted_ripple_db / power)
    for n in range(n_subchannels):
        step = 0
        for edge_db in _BELOW_EDGES_DB:
            step += not (codes[0] >> 2) + LOWEST_DB - sinr_db[n] <= edge_db
        codes[1 + n // 2] |= step << 4 * (n % 2)
    return codes


@njit(cache=True, nogil=True, boundscheck=True)
def expand_csi(codes: Codes | bytes, form: int, sinr_db: Floats, ripple_db: Floats) -> None:
    """Fill SINR and ripple loss, each of shape (N,), from codes that cover the band."""
    for n in range(len(sinr_db)):
        level = codes[n if form == FULL else 0]
        sinr_db[n], ripple_db[n] = (level >> 2) + LOWEST_DB, _RIPPLE_DB[level & 3]
        if form == SHORT:
            below_db = _BELOW_DB[codes[1 + n // 2] >> 4 * (n % 2) & 15]
            sinr_db[n] = max(sinr_db[n] - below_db, LOWEST_DB)


@njit(cache=True, nogil=True)
def write_report(
    pdu: bytearray, cid: int, form: int, sinr_db: Floats, ripple_db: Floats, bursts: int,
    errors: int, harq_state: bytes,
) -> None:  # fmt: skip
    """Fill a PDU of `report_bytes`. The arguments are those that `CqiReport` describes.

    sinr_db: shape (N,). It travels in steps of 1 dB or more.
    ripple_db: how far the harmonic mean lies below that, shape (N,). It travels in four steps.
    harq_state: `HARQ_BYTES`, or none without HARQ.
    """
    levels = quantise_csi(sinr_db, ripple_db, form)
    at = HEADER_BYTES + 5 + len(levels)
    if len(pdu) != at + (2 + len(harq_state) if len(harq_state) else 0) + CRC_BYTES:
        raise ValueError("a channel report's PDU is of the wrong size")
    write_number(pdu, HEADER_BYTES, 3, _REP_RSP << 16 | _TYPES[form] << 8 | 2 + len(levels))
    write_number(pdu, HEADER_BYTES + 3, 2, bursts % 256 << 8 | errors % 256)
    for n in range(len(levels)):
        pdu[HEADER_BYTES + 5 + n] = levels[n]
    for i in range(len(harq_state)):
        pdu[at], pdu[at + 1], pdu[at + 2 + i] = _HARQ, HARQ_BYTES, harq_state[i]
    seal_pdu(pdu, 0, len(pdu), cid, 0)


@dataclass(slots=True)
class CqiReport:
    """Downlink CSI, the counts that drive OLLA, and HARQ's ACKs, as they arrive."""

    TYPE: ClassVar[int] = _REP_RSP
    form: int
    levels: bytes
    """For `expand_csi`."""
    bursts: int
    """First transmissions seen so far. Counts run on modulo 256, so a lost report loses none."""
    errors: int
    harq_state: int | None = None
    """The ACK bitmap, as `HarqBuffers.state` defines it."""

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < 5 or data[0] not in _TYPES or not 2 < data[1] <= len(data) - 2:
            raise MalformedError("a channel report is cut short, or of an unknown form")
        end, harq_state = 2 + data[1], None
        if len(data) >= end + 2 + HARQ_BYTES and data[end] == _HARQ:
            harq_state = int.from_bytes(data[end + 2 : end + 2 + HARQ_BYTES])
        return cls(_TYPES.index(data[0]), data[4:end], data[2], data[3], harq_state)

    def covers(self, n_subchannels: int) -> bool:
        return len(self.levels) == (n_subchannels, 1 + n_subchannels // 2, 1)[self.form]
