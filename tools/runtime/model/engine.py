"""The model's engine: it steps the network, and hands on what its cells did."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ....configs.schema.events import TimedEvent
from ....configs.schema.model import AbstractRadio
from ....configs.schema.scenario import Scenario
from ....configs.schema.stations import Flow
from ....hw.frontend import RadioStatus
from ....mac.direction import DOWNLINK, UPLINK
from ....mac.formats.mobility import LOWEST_DB, MOST_SCANNED, STEP_DB
from ....mac.telemetry import DIRECTIONS, FrameReport, LinkReport, Schedule
from ....scheduler.deadline import LateAnswers
from ....scheduler.interface import DirectionName, Floats, Ints
from ...results.recorder import Recorder
from ...watching.watcher import NetworkFrame, Watcher
from ..cell.warmup import run_with_stub
from ..engine import Steps, Totals
from ..geometry.coverage import Coverage, MappedCoverage
from ..geometry.ledger import CellLedger
from ..relaying.mesh import with_mesh_uplinks
from ..schedulers import is_all_built_in
from .log import Log
from .mac import CellFrame
from .network import Network
from .queue_kernels import Counts

if TYPE_CHECKING:
    from ..steering import Steering

_NOT_MEASURED = (math.nan, math.nan, math.nan, math.nan, 0)


def as_modelled(scenario: Scenario) -> Scenario:
    """The scenario with the model's own defaults filled in, as its run directory will show it.

    No air waits for the model, so unless told otherwise it waits for the policy. A built-in
    runs in this process. A user's has its own, where a hang or a crash cannot take the run with it.
    """
    settings, changes = scenario.scheduler, {}
    if "on_late" not in settings.model_fields_set or settings.on_late == "wait":
        is_set = "in_process" in settings.model_fields_set
        in_process = settings.in_process if is_set else is_all_built_in(scenario)
        update = {"on_late": "wait", "in_process": in_process}
        changes["scheduler"] = settings.model_copy(update=update)
    scenario = scenario.model_copy(update=changes)
    if isinstance(scenario.radio, AbstractRadio) and not scenario.radio.uplink:
        silent = {"uplink": (Flow(traffic="none"),)}
        stations = tuple(station.model_copy(update=silent) for station in scenario.stations)
        events = tuple(event for event in scenario.events if event.direction != "uplink")
        scenario = scenario.model_copy(update={"stations": stations, "events": events})
    return scenario


class ModelEngine:
    def __init__(
        self, network: Network, recorder: Recorder, watchers: Sequence[Watcher] = (),
        steering: "Steering | None" = None, keep_bands: bool = False,
    ) -> None:  # fmt: skip
        self.network, self._recorder, self._watchers = network, recorder, watchers
        self.after_frame: list[Callable[[list[CellFrame]], None]] = []
        """Called with what each cell did. They may change the network or its policies."""
        self._steering = steering
        if steering is not None:
            self.after_frame.append(self._steer)
            network.events += steering.events
            steering.events.clear()
        self._ledger = None
        if network.radio.geometry is not None:
            cell_names = network.channel.coverage.cell_names
            n_wired = len(network.radio.geometry.cell_names)
            self._ledger = CellLedger(cell_names, network.mac.names, self.delivered_bytes, n_wired)
        self._log = Log(network, recorder, keep_bands or recorder.directory is not None)
        radio = network.radio
        self.has_air = radio.replay is None and radio.geometry is None
        details = radio.model_dump(mode="json", include={"rates", "replay"})
        self._status = RadioStatus("abstract", "model", details=details)

    @property
    def frame(self) -> int:
        return self.network.frame

    def start(self) -> None: ...

    def apply(self, event: TimedEvent) -> None:
        self.network.apply(event)

    def step(self) -> Steps:
        relays = self.network.relays
        if relays is None or relays.router is None:
            return self._step()
        return with_mesh_uplinks(self._step(), relays.allocate)

    def _step(self) -> Steps:
        counts = self._log.next_counts()
        drafts = self.network.draft()
        if self._ledger is not None and self.network.events:  # every change of cell is one
            self._ledger.attach(self._serving())
        decisions = iter((yield questions) if (questions := [*filter(None, drafts)]) else ())
        cells = self.network.commit([next(decisions) if each else None for each in drafts], counts)
        self._log.note(cells)
        self._hand_on_events()
        if self._watchers:
            self._show(cells, counts)
        for hook in self.after_frame:
            hook(cells)

    def settle(self) -> None:
        """A frame is whole when `step` ends."""

    def totals(self) -> Totals:
        self._log.flush()
        return self.network.totals()

    def delivered_bytes(self, direction: DirectionName) -> Floats:
        mac, way = self.network.mac, DIRECTIONS.index(direction)
        if way >= len(mac.queues):
            return np.zeros(len(mac.names))
        return mac.queues[way].delivered_bytes()

    def status(self) -> RadioStatus:
        return self._status

    def host(self) -> dict[str, Any]:
        return {}

    def finish(self, late: Sequence[LateAnswers]) -> dict[str, Any]:
        extra: dict[str, Any] = {}
        if self._steering is not None:
            extra["son"] = self._steering.summary()
        if self._ledger is not None:
            extra["cells"] = self._ledger.summary()
        network = self.network
        if network.relays is not None:
            extra |= network.relays.summary()
        if isinstance(coverage := network.channel.coverage, MappedCoverage):
            places = coverage.placement.at(network.frame * network.mac.settings.frame_s).round(1)
            extra["places"] = {
                name: {"cell": coverage.cell_names[cell], "xy_m": xy_m}
                for name, cell, xy_m in zip(
                    network.mac.names, coverage.serving, places, strict=True
                )
            }
        self._log.finish(late)
        return extra

    def _steer(self, cells: Sequence[CellFrame]) -> None:
        from ..steering import Reports

        assert self._steering is not None
        network, downlinks = self.network, [cell.plan.schedules[DOWNLINK] for cell in cells]
        self._steering.step(
            network.frame, lambda: Reports(downlinks, _scan_reports(network.channel.coverage))
        )
        network.events += self._steering.events
        self._steering.events.clear()

    def _hand_on_events(self) -> None:
        for event in self.network.events:
            self._recorder.event(event)
            for watcher in self._watchers:
                watcher.event(event)
        self.network.events.clear()

    def _serving(self) -> Ints:
        mac = self.network.mac
        return np.where(mac.present & mac.attached, mac.channel.coverage.serving, -1)

    def _show(self, cells: Sequence[CellFrame], counts: Counts) -> None:
        frame = self.network.frame - 1
        reports = [_report_of(cell, frame, index) for index, cell in enumerate(cells)]
        names, stations = reports[0].downlink.stations, cells[0].stations
        links = [
            LinkReport._make((frame, name, direction, *row, *_NOT_MEASURED))
            for direction, tally in zip(DIRECTIONS, counts, strict=False)
            for name, row in zip(names, tally.T[stations].tolist(), strict=True)
        ]
        for watcher in self._watchers:
            watcher.frame(reports[0], self._status)
            for link in links:
                watcher.link(link)
            if self._ledger is not None:
                watcher.network(NetworkFrame(reports, self._serving(), counts))


def _report_of(cell: CellFrame, frame: int, index: int) -> FrameReport:
    plan = cell.plan
    down = plan.schedules[DOWNLINK]
    up = plan.schedules[UPLINK] if len(cell.slots_used) > 1 else _silent(down)
    times_us = plan.snapshot_us, plan.pack_us, math.nan
    return FrameReport(
        frame, down, up, plan.map_symbols, cell.map_bytes, plan.timing, *times_us, index
    )


def _scan_reports(coverage: Coverage) -> Floats:
    """The mean SNRs as mobiles report them: rounded, and of the strongest cells; shape (K, B)."""
    snr = coverage.leak[DOWNLINK].copy()
    np.put_along_axis(snr, np.argsort(-snr)[:, MOST_SCANNED - 1 :], 0.0, axis=1)
    snr[snr < 10 ** (LOWEST_DB / 10)] = 0.0
    snr[np.arange(len(snr)), coverage.serving] = coverage.snr[DOWNLINK]
    with np.errstate(divide="ignore"):
        return np.asarray(10 ** (np.round(10 * np.log10(snr) / STEP_DB) * STEP_DB / 10))


def _silent(like: Schedule) -> Schedule:
    idle = np.full_like(like.owner, -1), np.zeros_like(like.power), np.full_like(like.mcs, -1)
    return Schedule((), like.sinr_db[:0], *idle, 0, 0, 0)


@cache
def warm_up(rates: str) -> None:
    """Load every kernel before frame 0, so that start-up is no part of the run's wall time."""
    radio = {"kind": "abstract", "rates": rates, "geometry": {"hexagon": {"cells": 2}}}
    station = {"name": "warm-up", "channel": {"model": "ped-b"}, "place": {}}
    scenario = Scenario.model_validate({"radio": radio, "stations": [station]})
    for keep_bands in (False, True):
        recorder = Recorder(scenario, None)
        run_with_stub(ModelEngine(Network(scenario), recorder, keep_bands=keep_bands), frames=4)
