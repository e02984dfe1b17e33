"""The nodes of a scenario that live in this process, with the two ends of their flows."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ....configs.schema.scenario import Scenario
from ....configs.schema.stations import Flow, Station
from ....hw.frontend import BASE_STATION
from ....mac.bs.base_station import BaseStation
from ....mac.bs.core import Core
from ....mac.bs.session import Subscriber
from ....mac.flows import UGS, ServiceFlow, Sink, Source
from ....mac.link.queue import SduQueue
from ....mac.ms.mobile import Mobile
from ....mac.ms.roaming import RoamingMobile
from ....mac.ms.scanning import KnownCell
from ....mac.ms.session import Ports
from ....mac.settings import CellSettings
from ....mac.telemetry import DIRECTIONS, Detail, Event, FlowKey, ReceiverTotals
from ....phy.mcs import MCS_INDEX
from ....scheduler.interface import SERVICE_CLASSES
from ...results.incidents import ROUTE
from ..engine import Totals
from ..geometry.coverage import MappedCoverage
from ..radios.air import base_station_nodes, coverage_of
from ..relaying.routes import CORE, is_routed
from ..relaying.sites import Sites
from ..traffic.arrivals import Arrivals, mean_rate_kbps
from ..traffic.packets import PacketSink, PacketSource

ExternalPorts = tuple[Mapping[FlowKey, Source], Mapping[FlowKey, Sink]]
NO_PORTS: ExternalPorts = {}, {}


def settings_of(scenario: Scenario) -> CellSettings:
    mac, lead_frames = scenario.mac, scenario.radio.lead_frames
    return CellSettings(
        scenario.layout,
        carrier_hz=scenario.radio.carrier_hz,
        fec=scenario.phy.fec,
        map_repetition=scenario.phy.map_repetition,
        lead_frames=lead_frames,
        grant_delay_frames=mac.grant_delay_frames or lead_frames,
        fixed_mcs=None if mac.mcs is None else MCS_INDEX[mac.mcs],
        bler_target=mac.bler_target,
        diversity=None if mac.diversity == "auto" else mac.diversity,
        has_neighbours=scenario.geometry is not None,
        harq=mac.harq,
        harq_retries=mac.harq_retries,
        arq_retries=mac.arq_retries,
        admission_share=mac.admission_share,
        uplink_target_db=scenario.uplink_target_db,
    )


def _cells_of(scenario: Scenario, coverage: MappedCoverage | None) -> list[KnownCell]:
    shared = settings_of(scenario)
    if coverage is None:
        return [KnownCell(0, shared)]
    relays = {station.name: k for k, station in enumerate(scenario.stations) if station.relay}
    return [
        KnownCell(cell.band, replace(shared, layout=layout), relays.get(cell.name))
        for cell, layout in zip(coverage.cells, scenario.cell_layouts, strict=True)
    ]


def flows_of(
    scenario: Scenario, station: Station, cell: CellSettings
) -> Iterator[tuple[FlowKey, Flow, ServiceFlow]]:
    listed = [(direction, flow) for direction in DIRECTIONS for flow in station.flows(direction)]
    for sfid, (direction, flow) in enumerate(listed, 1):
        service_class, min_rate_kbps = SERVICE_CLASSES.index(flow.service_class), flow.min_rate_kbps
        if service_class == UGS and not min_rate_kbps:
            min_rate_kbps = flow.max_rate_kbps or mean_rate_kbps(flow) or 0.0
        has_arq = scenario.mac.arq if flow.arq is None else flow.arq
        service = ServiceFlow(
            sfid, direction, service_class, min_rate_kbps * 1e3,
            (flow.max_rate_kbps or math.inf) * 1e3, (flow.latency_ms or math.inf) / 1e3,
            cell.arq_block_bytes * has_arq,
        )  # fmt: skip
        yield FlowKey(station.name, direction, flow.name), flow, service


def arrivals_of(scenario: Scenario, key: FlowKey, flow: Flow) -> Arrivals | None:
    """None for a full buffer."""
    if flow.traffic == "full-buffer":
        return None
    run_s = scenario.frames * scenario.layout.profile.frame_s
    return Arrivals(flow, _rng(scenario.seed, "traffic", *key), run_s)


def _digest(*names: str) -> bytes:
    return hashlib.sha256("\0".join(names).encode()).digest()


def _rng(seed: int, *names: str) -> np.random.Generator:
    return np.random.default_rng([seed, int.from_bytes(_digest(*names)[:8])])


def _mac_address(name: str) -> bytes:
    return b"\x02" + _digest(name)[:5]  # locally administered


class _TimedSink:
    """Counts the air time from a flow's first opening, less the time its station was away."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self.deliver = sink, sink.deliver
        self._since_s: float | None = None
        self._earlier_s = self._latest_s = 0.0

    @property
    def totals(self) -> ReceiverTotals:
        return self._sink.totals

    def open(self, now_s: float) -> None:
        self._sink.open(now_s)
        if self._since_s is None:
            self._since_s = now_s

    def excuse(self, payload: bytes) -> None:
        if isinstance(self._sink, PacketSink):
            self._sink.excuse(payload)

    def reroute(self, now_s: float) -> None:
        """What is missing next was lost with the old route, and not to noise."""
        self._sink.open(now_s)

    def advance(self, now_s: float, leaving: bool = False) -> None:
        """Not a running sum, whose rounding would depend on how often this is called."""
        if self._since_s is not None:
            if now_s < self._latest_s:  # the cell has restarted, and its clock too
                self._earlier_s, self._since_s = self.totals.active_s, now_s
            self.totals.active_s = self._earlier_s + max(now_s - self._since_s, 0.0)
        self._latest_s = now_s
        if leaving:
            self._earlier_s, self._since_s = self.totals.active_s, None


class Nodes:
    """`ports` replaces the test packets."""

    def __init__(
        self,
        scenario: Scenario,
        names: Collection[str],
        detail: Detail,
        ports: ExternalPorts = NO_PORTS,
    ) -> None:
        self.cell = cell = settings_of(scenario)
        self.detail = detail
        self._queues: dict[FlowKey, SduQueue] = {}
        self.mobiles: dict[str, Mobile | RoamingMobile] = {}
        self.coverage = coverage_of(scenario)
        self.cells = _cells_of(scenario, self.coverage)
        self._channel_plan = [c._replace(settings=c.settings.provisioned()) for c in self.cells]
        self._sinks: dict[FlowKey, _TimedSink] = {}
        self._scenario, self._ports = scenario, ports
        flows = [list(flows_of(scenario, station, cell)) for station in scenario.stations]
        wired = [
            self._subscriber(station.name, own)
            for station, own in zip(scenario.stations, flows, strict=True)
            if BASE_STATION in names
        ]
        self.sites: Sites | None = None
        """The relays' switches and queues, in a network that has any."""
        if is_routed(scenario):
            self.sites = Sites(scenario, cell, flows, wired, self._excuse)
        for k, station in enumerate(scenario.stations):
            if station.name in names:
                ends = self._ends(flows[k], sends="uplink")
                ends = self.sites.upstream_ports(k, ends) if self.sites else ends
                self.mobiles[station.name] = self._mobile(k, station.name, ends)
        self.base_stations = self._base_stations(wired) if BASE_STATION in names else {}
        """By the name of their radios, in the order of the cells."""
        self.base_station = self.base_stations.get(BASE_STATION)
        """The first cell's."""

    def _subscriber(self, name: str, flows: list[tuple[FlowKey, Flow, ServiceFlow]]) -> Subscriber:
        services = [service for _, _, service in flows]
        return Subscriber(name, _mac_address(name), services, *self._ends(flows, sends="downlink"))

    def _base_stations(self, wired: list[Subscriber]) -> dict[str, BaseStation]:
        """The wired cells share a core, and each relay has one of its own."""
        names, sites, made = self.coverage.cell_names if self.coverage else [""], self.sites, {}
        site_of = [CORE if cell.relay is None else cell.relay for cell in self.cells]
        cores = {site: Core(sites.subscribers(site) if sites else wired) for site in set(site_of)}
        for b, (node, cell) in enumerate(zip(base_station_nodes(names), self.cells, strict=True)):
            made[node] = BaseStation(cell.settings, cores[site_of[b]], self.detail, b, names[b])
            if sites is not None:
                sites.switches[site_of[b]].cells.append(made[node])
        return made

    def _excuse(self, key: FlowKey, payload: bytes) -> None:
        self._sinks[key].excuse(payload)

    def _mobile(self, k: int, name: str, ends: Ports) -> Mobile | RoamingMobile:
        geometry, rng = self._scenario.geometry, _rng(self._scenario.seed, "mobile", name)

        def make(cell: CellSettings) -> Mobile:
            return Mobile(name, _mac_address(name), cell, ends, rng, self.detail)

        if self.coverage is None or geometry is None:
            return make(self.cell.provisioned())
        choices = [self._channel_plan[index] for index in self.coverage.choices[k]]
        return RoamingMobile(self._channel_plan, choices, geometry.handover_margin_db, make)

    @property
    def frame(self) -> int:
        """The next frame that the base station builds, as far as these nodes know."""
        if self.base_station is not None:
            return self.base_station.frame
        return max(mobile.frame or 0 for mobile in self.mobiles.values()) + self.cell.lead_frames

    def keep(self, names: Collection[str]) -> None:
        """Forget the other nodes, which a forked process now runs."""
        self.mobiles = {name: node for name, node in self.mobiles.items() if name in names}
        if BASE_STATION not in names:
            self.base_stations, self.base_station = {}, None

        def is_kept(key: FlowKey, at_mobile: str) -> bool:
            return (key.station if key.direction == at_mobile else BASE_STATION) in names

        self._queues = {k: queue for k, queue in self._queues.items() if is_kept(k, "uplink")}
        self._sinks = {k: sink for k, sink in self._sinks.items() if is_kept(k, "downlink")}

    def set_rate(self, station: str, direction: str, flow: str | None, rate_kbps: float) -> None:
        """With no flow named, it is the first."""
        for key, queue in self._queues.items():
            if key[:2] == (station, direction) and flow in (None, key.flow):
                assert isinstance(queue.source, PacketSource)
                queue.source.set_rate(rate_kbps)
                return

    def switch(self, station: str, on: bool, frame: int) -> None:
        if station in self.mobiles:
            self.mobiles[station].switch(on)
        if self.sites is not None:
            self.sites.switch(station, on, frame)
        for key, sink in self._sinks.items():
            if key.station == station and not on:
                sink.advance(self._air_s(frame), leaving=True)

    def route(self) -> list[Event]:
        """Call before each frame."""
        if self.sites is None:
            return []
        events = self.sites.tick(self.frame, lambda name: self.mobiles[name].session is not None)
        if moved := {event.station for event in events if event.kind == ROUTE}:
            for key, sink in self._sinks.items():
                if key.station in moved:
                    sink.reroute(self._air_s(self.frame))
        return events

    def totals(self, frame: int) -> Totals:
        for sink in self._sinks.values():
            sink.advance(self._air_s(frame))
        senders = {key: queue.totals for key, queue in self._queues.items()}
        if self.sites is not None:
            senders = self.sites.end_to_end(senders)
        return senders, {key: sink.totals for key, sink in self._sinks.items()}

    def _air_s(self, frame: int) -> float:
        """The cell's time when `frame` is the next to be built."""
        return (frame - self.cell.lead_frames) * self.cell.frame_s

    def _ends(self, flows: list[tuple[FlowKey, Flow, ServiceFlow]], sends: str) -> Ports:
        queues, sinks, frame_s = {}, {}, self.cell.frame_s
        for key, flow, service in flows:
            if key.direction == sends:
                source = self._ports[0].get(key)
                if source is None:
                    source = PacketSource(
                        key, flow, arrivals_of(self._scenario, key, flow), frame_s
                    )
                queues[service.sfid] = self._queues[key] = SduQueue(source, flow.queue_bytes)
            else:
                sink = self._ports[1].get(key)
                if sink is None:
                    sink = PacketSink(key, frame_s, has_arq=service.arq_block_bytes > 0)
                sinks[service.sfid] = self._sinks[key] = _TimedSink(sink)
        return Ports(queues, sinks)
