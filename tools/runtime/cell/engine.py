"""The waveform's engine: it steps the nodes on a frontend, and hands on what they report."""

import math
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from ....configs.schema.events import TimedEvent
from ....configs.schema.scenario import Scenario
from ....hw.frontend import Capture, Frontend, RadioStatus
from ....hw.loopback import LoopbackFrontend
from ....mac.telemetry import DIRECTIONS, Event, FrameReport, LinkReport, Measurement, Report
from ....scheduler.deadline import LateAnswers, Scheduler
from ....scheduler.interface import DirectionName, Floats
from ...watching.scope import ScopeCapture
from ...watching.timeline import absent_at_start
from ...watching.watcher import Watcher, detail_for
from ..engine import Records, Steps, Totals
from ..geometry.ledger import CellLedger
from ..relaying.mesh import with_mesh_uplinks
from .mobile_processes import MobileProcesses, can_split
from .network import NetworkMonitor
from .nodes import NO_PORTS, Nodes
from .stepper import Stepper

if TYPE_CHECKING:
    from ..steering import Steering


class CellEngine:
    """Runs the named nodes. It must be closed, which leaves the frontend open.

    With `bs` among them it runs every cell. Watchers see the first cell's frames.

    schedulers: the base stations'. Only with them may mobiles move to other cores.
    """

    _nodes: Nodes
    _stepper: Stepper

    def __init__(
        self, scenario: Scenario, frontend: Frontend, names: Collection[str], records: Records,
        watchers: Sequence[Watcher] = (), schedulers: Sequence[Scheduler] = (),
        steering: "Steering | None" = None,
    ) -> None:  # fmt: skip
        self._scenario, self._frontend, self._names = scenario, frontend, names
        self._records, self._watchers, self._schedulers = records, watchers, schedulers
        self._steering = steering
        self._monitor: NetworkMonitor | None = None
        self._stack = ExitStack()
        self._second: MobileProcesses | None = None
        self._changes: list[TimedEvent] = []

    @property
    def frame(self) -> int:
        return self._nodes.frame

    @property
    def has_air(self) -> bool:
        return self._stepper.air is not None and self._scenario.geometry is None

    def start(self) -> None:
        scenario, ports = self._scenario, NO_PORTS
        flows = (flow for s in scenario.stations for way in DIRECTIONS for flow in s.flows(way))
        if any(flow.traffic == "tun" for flow in flows):
            from ..tun.ports import open_ports

            ports = self._stack.enter_context(open_ports(scenario, self._names))
        self._nodes = Nodes(scenario, self._names, detail_for(self._watchers), ports)
        self._stepper = Stepper(self._frontend, self._nodes, self._watchers)
        if (coverage := self._nodes.coverage) is not None:
            names = [station.name for station in scenario.stations]
            n_wired = sum(cell.relay is None for cell in self._nodes.cells)
            ledger = CellLedger(coverage.cell_names, names, self.delivered_bytes, n_wired)
            self._monitor = NetworkMonitor(self._nodes, coverage, names, ledger, self._steering)
        for name in absent_at_start(scenario):
            self._nodes.switch(name, on=False, frame=0)
        if (
            self._schedulers
            and isinstance(self._frontend, LoopbackFrontend)
            and can_split(scenario, self._watchers)
        ):
            self._second = MobileProcesses(self._frontend, self._nodes, self._stepper)
            self._stack.callback(self._second.close)
            self._second.pin(self._schedulers)

    def apply(self, event: TimedEvent) -> None:
        self.settle()
        self._stepper.apply(event, self.frame)
        self._changes.append(event)

    def step(self) -> Steps:
        sites = self._nodes.sites
        for event in self._nodes.route():
            self._hand_on(event)
        if sites is None or sites.router is None:
            return self._step()
        return with_mesh_uplinks(self._step(), sites.allocate)

    def _step(self) -> Steps:
        scoped = [node for each in self._watchers if (node := each.next_scope_node()) is not None]
        changes, self._changes = self._changes, []
        if self._second is not None:
            for report in self._second.begin(self.frame, changes, scoped):
                self._hand_on(report)
        self._stepper.tune(self._stepper.bands())
        cells = self._nodes.base_stations
        waiting: list[Capture] = []
        for capture in self._frontend.receive():
            if capture.node not in cells:
                stepped = [self._stepper.step_mobile(capture, scoped)]
            elif len(waiting := [*waiting, capture]) < len(cells):
                continue
            else:
                stepped, waiting = (yield from self._stepper.step_cells(waiting, scoped)), []
            for reports, slack_s in stepped:
                for report in reports:
                    self._hand_on(report, slack_s)
            # A radio that is catching up can bring several frames at once.
            is_last = self._nodes.base_station is not None and self.frame >= self._scenario.frames
            if is_last and not isinstance(self._frontend, LoopbackFrontend):
                break
        if self._monitor is not None:
            self.settle()  # mobiles may have asked for other bands
            for event in self._monitor.end_frame(self._watchers):
                self._hand_on(event)

    def settle(self) -> None:
        for report in self._second.end() if self._second is not None else ():
            self._hand_on(report)

    def totals(self) -> Totals:
        senders, receivers = self._nodes.totals(self.frame)
        for theirs in self._second.totals(self.frame) if self._second is not None else ():
            senders, receivers = senders | theirs[0], receivers | theirs[1]
        return senders, receivers

    def delivered_bytes(self, direction: DirectionName) -> Floats:
        by_name = {station.name: 0 for station in self._scenario.stations}
        for key, flow in self.totals()[1].items():
            if key.direction == direction:
                by_name[key.station] += flow.delivered_bytes
        return np.array(list(by_name.values()), float)

    def status(self) -> RadioStatus:
        return self._frontend.status()

    def host(self) -> dict[str, Any]:
        return {"second_core": self._second is not None}

    def finish(self, late: Sequence[LateAnswers]) -> dict[str, Any]:
        for answers in late[:1]:
            self._records.resolve(answers)
        extra = {} if self._monitor is None else self._monitor.summary()
        return extra | ({} if self._nodes.sites is None else self._nodes.sites.summary())

    def close(self) -> None:
        self._stack.close()

    def _hand_on(self, report: Report | ScopeCapture, slack_s: float = math.nan) -> None:
        if isinstance(report, LinkReport):
            self._records.link(report)
            for watcher in self._watchers:
                watcher.link(report)
        elif isinstance(report, FrameReport):
            status = self._frontend.status()
            if self._monitor is not None:
                self._monitor.take(report)
            self._records.frame(report, slack_s * 1e6, status)
            for watcher in self._watchers if not report.cell else ():
                watcher.frame(report, status)
        elif isinstance(report, Event):
            self._records.event(report)
            for watcher in self._watchers:
                watcher.event(report)
        elif isinstance(report, Measurement):
            for watcher in self._watchers:
                watcher.measurement(report)
        elif isinstance(report, ScopeCapture):
            for watcher in self._watchers:
                watcher.scope(report)
        else:
            for watcher in self._watchers:
                watcher.burst(report)
