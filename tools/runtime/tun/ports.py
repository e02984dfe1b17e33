"""The two ends of a flow with `traffic: tun`.

An SDU is an IP packet and a trailer: its place in the flow's byte stream, its arrival time and a
CRC-32. So IP traffic gets the same account of loss, delay and damage as test packets do, and
Wireshark, which goes by the packet's own length, still dissects it.
"""

import contextlib
import logging
import math
import os
import struct
import time
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np

from ....configs.schema.scenario import Scenario
from ....configs.schema.stations import Flow
from ....hw.frontend import BASE_STATION
from ....mac.flows import Sdu, Sink, Source
from ....mac.telemetry import DIRECTIONS, FlowKey
from ..traffic.packets import CORRUPT, OFFSET_MODULUS, PacketSink, StampingSource, Stamps, ticks_of
from .device import open_device
from .plan import plan_interfaces

_log = logging.getLogger(__name__)

_STAMP = struct.Struct(">II")
_ROW = struct.Struct("3q")  # of `Stamps`
TRAILER_BYTES = _STAMP.size + 4
_MOST_PER_FRAME = 512  # more than a frame can carry; a flood is left to the kernel to drop
_DESTINATION = slice(16, 20)


class TunSource(StampingSource):
    """`pump` reads the device, and `offer`s each packet to the source that it is for."""

    def __init__(self, key: FlowKey, frame_s: float, pump: Callable[[float], None]) -> None:
        super().__init__(key, frame_s)
        self._pump = pump
        self._fresh: deque[bytes] = deque(maxlen=_MOST_PER_FRAME)

    def offer(self, packet: bytes) -> None:
        self._fresh.append(packet)

    def open(self, now_s: float) -> None:
        """What was sent while there was no link is stale."""
        super().open(now_s)
        self._pump(now_s)
        self._fresh.clear()

    def arrivals(self, now_s: float, room_bytes: int) -> Iterable[Sdu]:
        self._pump(now_s)
        sdus = [packet + bytes(TRAILER_BYTES) for packet in self._fresh]
        self._fresh.clear()
        return [(now_s, len(sdu), sdu) for sdu in sdus]

    def _write(
        self, data: bytearray, arrivals_s: Sequence[float], sizes: Sequence[int], offset: int
    ) -> None:
        """The trailers are made only now, as what the queue dropped was not lost on the air."""
        start = 0
        for arrival_s, size in zip(arrivals_s, sizes, strict=True):
            end, ticks = start + size, ticks_of(arrival_s, self._epoch_ticks)
            _STAMP.pack_into(data, end - TRAILER_BYTES, (offset + start) % OFFSET_MODULUS, ticks)
            data[end - 4 : end] = zlib.crc32(data[start : end - 4], self._salt).to_bytes(4)
            start = end


class TunSink(PacketSink):
    def __init__(self, key: FlowKey, frame_s: float, has_arq: bool, descriptor: int) -> None:
        super().__init__(key, frame_s, has_arq)
        self._descriptor = descriptor

    def deliver(self, payloads: Sequence[bytes], now_s: float) -> None:
        super().deliver([_ROW.pack(*self._pass_on(payload)) for payload in payloads], now_s)

    def _read(self, unchecked: list[bytes]) -> Stamps:
        """These were checked as they came, and only their stamps were kept."""
        return np.frombuffer(bytearray().join(unchecked), np.int64).reshape(-1, 3)

    def _pass_on(self, payload: bytes) -> tuple[int, int, int]:
        checksum = zlib.crc32(payload[:-4], self._salt).to_bytes(4)
        if len(payload) <= TRAILER_BYTES or payload[-4:] != checksum:
            return CORRUPT, len(payload), 0
        # The user may have taken the device down, which is no reason to stop the cell.
        with contextlib.suppress(OSError):
            os.write(self._descriptor, payload[:-TRAILER_BYTES])
        offset, ticks = _STAMP.unpack_from(payload, -TRAILER_BYTES)
        return offset, len(payload), ticks

    def _offset_of(self, payload: bytes) -> int:
        return int(_STAMP.unpack_from(payload.rjust(TRAILER_BYTES), -TRAILER_BYTES)[0])


class RealTimeWatch:
    """Warns, once, when air time and wall time part: rates seen from outside then mislead."""

    _WINDOW_S, _TOLERANCE = 3.0, 0.05

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._since: tuple[float, float] | None = None
        self._has_warned = False

    def note(self, air_s: float) -> None:
        wall_s = self._clock()
        if self._since is None or air_s < self._since[0]:
            self._since = air_s, wall_s
        if self._has_warned or wall_s - self._since[1] < self._WINDOW_S:
            return
        factor = (air_s - self._since[0]) / (wall_s - self._since[1])
        self._since = air_s, wall_s
        if abs(factor - 1) > self._TOLERANCE:
            self._has_warned = True
            cure = (
                "set radio.paced: true" if factor > 1 else "try profile: pluto, or fewer stations"
            )
            _log.warning(
                "the air is running at %.2f times real time, so the rates and delays that ping or "
                "iperf3 measure are not the cell's; %s",
                *(factor, cure),
            )


class _Router:
    """Hands a device's packets to sources by IPv4 destination, or else to the default one."""

    def __init__(self, descriptor: int, watch: RealTimeWatch | None) -> None:
        self.descriptor, self._watch = descriptor, watch
        self.routes: dict[bytes | None, TunSource] = {}
        self._pumped_s = math.nan

    def pump(self, now_s: float) -> None:
        if now_s == self._pumped_s:
            return
        self._pumped_s = now_s
        if self._watch:
            self._watch.note(now_s)
        # Nothing more to read, or the user has deleted the device.
        with contextlib.suppress(OSError):
            for _ in range(_MOST_PER_FRAME):
                packet = os.read(self.descriptor, 65536)
                destination = packet[_DESTINATION] if packet[0] >> 4 == 4 else None
                if source := self.routes.get(destination, self.routes.get(None)):
                    source.offer(packet)


@contextlib.contextmanager
def open_ports(
    scenario: Scenario, nodes: Collection[str]
) -> Iterator[tuple[dict[FlowKey, Source], dict[FlowKey, Sink]]]:
    """Make the devices of these nodes, and remove them afterwards."""
    interfaces, frame_s = plan_interfaces(scenario), scenario.layout.profile.frame_s
    sources: dict[FlowKey, Source] = {}
    sinks: dict[FlowKey, Sink] = {}
    with contextlib.ExitStack() as stack:
        routers = {
            node: _Router(
                stack.enter_context(open_device(interface)),
                RealTimeWatch() if node == BASE_STATION else None,
            )
            for node, interface in interfaces.items()
            if node in nodes
        }
        for key, flow in _tun_flows(scenario):
            is_down = key.direction == "downlink"
            sender, receiver = (BASE_STATION, key.station)[:: 1 if is_down else -1]
            if router := routers.get(sender):
                destination = interfaces[key.station].address.ip.packed if is_down else None
                source = TunSource(key, frame_s, router.pump)
                sources[key] = router.routes[destination] = source
            if router := routers.get(receiver):
                has_arq = scenario.mac.arq if flow.arq is None else flow.arq
                sinks[key] = TunSink(key, frame_s, has_arq, router.descriptor)
        if BASE_STATION in routers:
            for node, interface in interfaces.items():
                _log.info("%s is %s", node, interface)
        if sum(interfaces[node].namespace is None for node in routers) > 1:
            _log.warning(
                "these addresses share a namespace, so packets between them will not cross the "
                "air; set tun.namespaces to all or mobiles"
            )
        yield sources, sinks


def _tun_flows(scenario: Scenario) -> Iterator[tuple[FlowKey, Flow]]:
    for station in scenario.stations:
        for direction in DIRECTIONS:
            for flow in station.flows(direction):
                if flow.traffic == "tun":
                    yield FlowKey(station.name, direction, flow.name), flow
