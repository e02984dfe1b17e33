"""The ends of a relay's connections: its bounded queues, and its two flows of notices."""

from collections.abc import Callable, Iterable, Sequence

from ....mac.flows import MAX_SDU_BYTES, RTPS, Sdu, ServiceFlow
from ....mac.link.queue import SduQueue
from ....mac.telemetry import ReceiverTotals

_NOTICE_BPS = 4e3
UP_NOTICES = ServiceFlow(0xFE, "uplink", RTPS, _NOTICE_BPS)
DOWN_NOTICES = ServiceFlow(0xFF, "downlink", RTPS, _NOTICE_BPS)
_NOTICE_EVERY_S, _FIRST_REPEAT_S = 0.1, 0.0125


class Inlet:
    """A sink that calls `deliver` with each SDU and its time."""

    def __init__(self, deliver: Callable[[bytes, float], None]) -> None:
        self.totals, self._deliver = ReceiverTotals(), deliver

    def open(self, now_s: float) -> None: ...

    def deliver(self, payloads: Sequence[bytes], now_s: float) -> None:
        for payload in payloads:
            self._deliver(payload, now_s)


class _NoSource:
    def open(self, now_s: float) -> None: ...

    def arrivals(self, now_s: float, room_bytes: int) -> Iterable[Sdu]:
        return ()

    def stamp(
        self, data: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], sent_bytes: int
    ) -> None: ...


class RelayQueue(SduQueue):
    """One flow's queue in a relay: one radio's `inlet` fills it, and the other radio drains it.

    on_drop: told of each SDU that goes no further, so that it is not counted as lost on the air.
    """

    def __init__(self, limit_bytes: int, on_drop: Callable[[bytes], None]) -> None:
        super().__init__(_NoSource(), limit_bytes)
        self.inlet, self._on_drop = Inlet(self._push), on_drop

    def _push(self, payload: bytes, now_s: float) -> None:
        n_sdus = len(self.sdus)
        self.add([(now_s, len(payload), payload)])
        if len(self.sdus) == n_sdus:
            self._on_drop(payload)

    def _drop(self, cause: str) -> None:
        self._on_drop(self.sdus[0][2] or b"")
        super()._drop(cause)


class Notices(_NoSource):
    """A source that sends the latest `write()` at once when `is_due`, and then ever less often,
    down to ten times a second. So one lost notice hardly delays a change, as in Trickle (RFC 6206).
    """

    def __init__(self, write: Callable[[], bytes]) -> None:
        self.queue, self.is_due = SduQueue(self, MAX_SDU_BYTES), True
        self._write, self._sent_s, self._wait_s = write, 0.0, _NOTICE_EVERY_S

    def open(self, now_s: float) -> None:
        self.is_due = True

    def arrivals(self, now_s: float, room_bytes: int) -> Iterable[Sdu]:
        if len(self.queue) or not (self.is_due or now_s - self._sent_s >= self._wait_s):
            return ()
        self._wait_s = _FIRST_REPEAT_S if self.is_due else min(2 * self._wait_s, _NOTICE_EVERY_S)
        self.is_due, self._sent_s, payload = False, now_s, self._write()
        return [(now_s, len(payload), payload)]
