"""Service flows, and the two ends where their SDUs enter and leave the MAC."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..scheduler.interface import SERVICE_CLASSES, DirectionName
from .telemetry import ReceiverTotals

UGS, ERTPS, RTPS, NRTPS, BEST_EFFORT = range(len(SERVICE_CLASSES))
"""802.16's scheduling services, as indices into `SERVICE_CLASSES`, most urgent first."""

MAX_SDU_BYTES = 2000

Sdu = tuple[float, int, bytes | None]
"""Arrival time, size, and payload. A source that gives None writes all its payloads in `stamp`."""


@dataclass(frozen=True)
class ServiceFlow:
    """A service flow's QoS parameter set, as a DSA-REQ carries it."""

    sfid: int
    direction: DirectionName
    service_class: int = BEST_EFFORT
    min_rate_bps: float = 0.0
    """The minimum reserved traffic rate."""
    max_rate_bps: float = math.inf
    """The maximum sustained traffic rate."""
    latency_limit_s: float = math.inf
    arq_block_bytes: int = 0
    """0 turns ARQ off."""


class Source(Protocol):
    """Times are cell time: the base station's frame number times the frame duration."""

    def open(self, now_s: float) -> None:
        """The flow has been set up, perhaps not for the first time."""

    def arrivals(self, now_s: float, room_bytes: int) -> Iterable[Sdu]:
        """What has come since the last call. The queue drops whatever exceeds `room_bytes`."""

    def stamp(
        self, data: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], sent_bytes: int
    ) -> None:
        """Finish the next SDUs to be sent, which `data` begins with, in place.

        The queue has sent `sent_bytes` before them. An SDU may be stamped more than once.
        """


class Sink(Protocol):
    @property
    def totals(self) -> ReceiverTotals: ...

    def open(self, now_s: float) -> None: ...

    def deliver(self, payloads: Sequence[bytes], now_s: float) -> None: ...
