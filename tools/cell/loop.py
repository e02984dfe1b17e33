"""The loop that carries samples between a bench and its nodes, and hands on what they report."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from typing import Any, Protocol

from ...configs.events import TimedEvent
from ...configs.scenario import Scenario
from ...hw.bench import BASE_STATION, Bench, RadioStatus
from ...hw.emulator.air import Air
from ...mac.reports import (
    Detail,
    Event,
    FlowKey,
    FrameReport,
    LinkReport,
    Measurement,
    ReceiverTotals,
    Report,
    SenderTotals,
)
from ...scheduler.deadline import PolicySpec, Scheduler
from ...scheduler.host import tuned
from .nodes import Nodes
from .timeline import Timeline, apply_to_air, as_record, concerns_air
from .traffic import PacketSource
from .watcher import RunControl, Watcher

_log = logging.getLogger(__name__)


class Records(Protocol):
    """What the loop needs of a recorder."""

    @property
    def checkpoint_due(self) -> bool: ...

    def start(self) -> None: ...

    def frame(self, report: FrameReport, slack_us: float, radio: RadioStatus) -> None: ...

    def link(self, report: LinkReport) -> None: ...

    def event(self, event: Event) -> None: ...

    def checkpoint(
        self,
        senders: dict[FlowKey, SenderTotals],
        receivers: dict[FlowKey, ReceiverTotals],
        radio: RadioStatus,
        scheduler_info: dict[str, Any],
        extra: dict[str, Any] | None = None,
    ) -> None: ...


def detail_for(watchers: Sequence[Watcher]) -> Detail:
    def wanted(hook: str) -> bool:
        return any(getattr(type(each), hook) is not getattr(Watcher, hook) for each in watchers)

    return Detail(bursts=wanted("burst"), measurements=wanted("measurement"))


class Loop:
    def __init__(
        self, scenario: Scenario, bench: Bench, nodes: Nodes, scheduler: Scheduler | None,
        records: Records, watchers: Sequence[Watcher],
    ) -> None:  # fmt: skip
        self._scenario, self._bench, self._nodes = scenario, bench, nodes
        self._scheduler, self._records, self._watchers = scheduler, records, watchers
        self._air: Air | None = getattr(bench, "air", None)
        self._timeline = Timeline(scenario)
        self._host: dict[str, str] = {}
        self.wall_s = 0.0
        for name in self._timeline.absent_at_start:
            nodes.switch(name, on=False)

    @property
    def is_complete(self) -> bool:
        """Without the base station, a process has no last frame and runs until it is stopped."""
        base_station = self._nodes.base_station
        return base_station is not None and base_station.frame >= self._scenario.frames

    def run(self, stop: threading.Event) -> None:
        for watcher in self._watchers:
            watcher.start(RunControl(self._scenario, self._timeline, self._air is not None))
        with tuned(self._scenario.scheduler.realtime_priority) as self._host:
            self._records.start()
            began_s = time.monotonic()
            self._turn(stop)
            self.wall_s = time.monotonic() - began_s

    def checkpoint(self, extra: dict[str, Any] | None = None) -> None:
        info = {} if self._scheduler is None else self._scheduler.info()
        if info:
            info["host"] |= {f"loop_{key}": value for key, value in self._host.items()}
        self._records.checkpoint(*self._nodes.totals(), self._bench.status(), info, extra)

    def _turn(self, stop: threading.Event) -> None:
        bench, nodes, watchers = self._bench, self._nodes, self._watchers
        while not (self.is_complete or stop.is_set()):
            frame = nodes.base_station.frame if nodes.base_station else nodes.frame_on_air
            for event in self._timeline.due(frame):
                self._apply(event, frame)
            for capture in bench.receive():
                if capture.node == BASE_STATION and self.is_complete:
                    break
                for watcher in watchers:
                    watcher.samples(capture)
                output = nodes.by_name[capture.node].step(*capture[1:])
                slack_s = bench.transmit(capture.node, output.samples, output.retune_hz)
                for report in output.reports:
                    self._hand_on(report, slack_s)
            if self._records.checkpoint_due:
                self.checkpoint()

    def _hand_on(self, report: Report, slack_s: float = math.nan) -> None:
        if isinstance(report, LinkReport):
            self._records.link(report)
            for watcher in self._watchers:
                watcher.link(report)
        elif isinstance(report, FrameReport):
            status = self._bench.status()
            self._records.frame(report, slack_s * 1e6, status)
            for watcher in self._watchers:
                watcher.frame(report, status)
        elif isinstance(report, Event):
            self._records.event(report)
            for watcher in self._watchers:
                watcher.event(report)
        elif isinstance(report, Measurement):
            for watcher in self._watchers:
                watcher.measurement(report)
        else:
            for watcher in self._watchers:
                watcher.burst(report)

    def _apply(self, event: TimedEvent, frame: int) -> None:
        if concerns_air(event):
            if self._air is not None:
                apply_to_air(event, self._air)
            elif self._scenario.radio.kind == "pluto":
                _log.warning("an event at frame %d changes emulated air, which radios lack", frame)
                return
        elif event.policy is not None:
            if self._scheduler is not None:
                self._scheduler.switch(PolicySpec(event.policy), PolicySpec(event.policy))
        elif event.rate_kbps is not None:
            self._set_rate(event, event.rate_kbps)
        elif event.station is not None:
            self._nodes.switch(event.station, on=event.action == "join")
        if self._nodes.base_station is not None:
            self._hand_on(as_record(event, frame))

    def _set_rate(self, event: TimedEvent, rate_kbps: float) -> None:
        for key, queue in self._nodes.queues.items():
            if key[:2] == (event.station, event.direction) and event.flow in (None, key.flow):
                assert isinstance(queue.source, PacketSource)
                queue.source.set_rate(rate_kbps)
                return
