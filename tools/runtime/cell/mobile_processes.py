"""Runs the loopback emulator's mobiles in forked processes, in step with the base station.

Within one frame no node depends on another, so the processes work side by side and the results
are the same as in one. Samples pass through the emulator's rings, which are shared. Pipes carry
events one way and reports the other.

Each process polls briefly before it sleeps, because waking an idle core can take a good part of a
frame, above all in a virtual machine.
"""

import contextlib
import gc
import math
import os
import select
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from ....configs.schema.events import TimedEvent
from ....configs.schema.radio import LoopbackRadio
from ....configs.schema.scenario import Scenario
from ....hw.loopback import LoopbackFrontend
from ....mac.telemetry import Report
from ....scheduler.deadline import Scheduler
from ....scheduler.harness.child import end_fork, live_as_fork
from ...watching.scope import ScopeCapture
from ...watching.watcher import Watcher, is_watched
from ..engine import Totals
from .nodes import Nodes
from .stepper import Stepper

_POLL_S = 0.003
_Reports = Iterator[Report | ScopeCapture]


def can_split(scenario: Scenario, watchers: Sequence[Watcher]) -> bool:
    """`in_process` asks for one process, for a debugger or a sweep. Samples stay where they are,
    and a relay's two radios share their queues."""
    radio = scenario.radio
    return (
        isinstance(radio, LoopbackRadio)
        and radio.second_core
        and not any(station.relay for station in scenario.stations)
        and not scenario.scheduler.in_process
        and not is_watched("samples", watchers)
        and sys.platform == "linux"
        and len(os.sched_getaffinity(0)) > 1
    )


def base_station_load(n_mobiles: int, n_cells: int) -> int:
    """What the base stations cost a frame, in mobiles."""
    return 3 * n_cells + n_mobiles // 4


def share_out(
    mobiles: Sequence[str], n_cores: int, cells_load: int, helps: bool = False
) -> list[Sequence[str]]:
    """The mobiles of each new process; the base station keeps the rest. The frame takes as long as
    the busiest process, so none is started that would not shorten it.

    helps: whether the base station can carry others' downlinks. It then keeps time for that.
    """
    load = max(math.ceil((len(mobiles) + cells_load) / n_cores), cells_load)
    n_kept = max(load - cells_load - (load // 5 if helps else 0), 0)
    moved = mobiles[: len(mobiles) - n_kept]
    count = min(math.ceil(len(moved) / load), n_cores - 1)
    return [moved[first::count] for first in range(count)]


class MobileProcesses:
    """Takes mobiles out of `frontend` and `nodes`, to use the host's other cores."""

    def __init__(self, frontend: LoopbackFrontend, nodes: Nodes, stepper: Stepper) -> None:
        self._frontend, self._cores = frontend, os.sched_getaffinity(0)
        self._stepper = stepper
        load = base_station_load(len(nodes.mobiles), len(nodes.base_stations))
        shares = share_out(list(nodes.mobiles), len(self._cores), load, frontend.has_fixed_links)
        stepper.tune(stepper.bands())
        self._children: list[_Child] = []
        frontend.share([name for share in shares for name in share])
        for share in shares:
            self._children.append(_Child(share, frontend, nodes, stepper, self._children))
        kept = [name for name in frontend.air.nodes if not any(name in each for each in shares)]
        frontend.keep(kept, paces=True)
        nodes.keep(kept)

    def pin(self, schedulers: Sequence[Scheduler]) -> None:
        """With no core to spare, the policy shares that of the base station, which waits for it.
        Left alone, it often wakes behind the mobiles and misses its deadline."""
        if len(self._cores) > len(self._children) + 1:
            return
        ours = min([scheduler.keep_to(min(self._cores)) for scheduler in schedulers])
        if ours in self._cores:
            with contextlib.suppress(OSError):
                for child in self._children:
                    os.sched_setaffinity(child.pid, self._cores - {ours})
                os.sched_setaffinity(0, {ours})

    def begin(self, frame: int, events: list[TimedEvent], scoped: list[str]) -> _Reports:
        """Start a frame, and only then `end` the one before, so that no process waits for this.

        Time that would be spent waiting goes to the mobiles' channels, last mobile first. That
        evens out the load by less than a mobile, and follows the cores' speeds.
        """
        progress = self._frontend.progress()
        for child in self._children:
            child.ask(frame, events, scoped, progress)
        for child in self._children:
            for mobile in reversed(child.mobiles):
                if child.n_asked < 2 or child.has_answered():
                    break
                self._frontend.propagate_ahead(mobile)
        return self.end(still_running=1)

    def end(self, still_running: int = 0) -> _Reports:
        """Wait for the frames that were begun, but for so many."""
        for child in self._children:
            while child.n_asked > still_running:
                reports, progress, bands = child.answer()
                self._stepper.tune(bands)
                self._frontend.follow(progress)
                yield from reports

    def totals(self, frame: int) -> list[Totals]:
        return [child.totals(frame) for child in self._children]

    def close(self) -> None:
        for child in self._children:
            end_fork(child.pid)
            child.close_pipes()
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, self._cores)


class _Child:
    def __init__(
        self, mobiles: Sequence[str], frontend: LoopbackFrontend, nodes: Nodes, stepper: Stepper,
        siblings: Sequence["_Child"],
    ) -> None:  # fmt: skip
        self.mobiles = mobiles
        self._last_totals: Totals = {}, {}
        self.n_asked = 0
        """Orders that it has yet to answer."""
        (from_parent, self._orders), (self._answers, to_parent) = Pipe(False), Pipe(False)
        self.pid = os.fork()
        if self.pid == 0:
            for child in (self, *siblings):
                child.close_pipes()
            frontend.keep(mobiles, paces=False)
            nodes.keep(mobiles)
            live_as_fork(lambda: _serve(from_parent, to_parent, frontend, nodes, stepper))
        from_parent.close()
        to_parent.close()

    def totals(self, frame: int) -> Totals:
        """The last that are known, if the process has gone."""
        with contextlib.suppress(OSError):
            while self.n_asked:
                self.answer()
            self.ask(frame, None, None, None)
            self._last_totals = self.answer()
        return self._last_totals

    def close_pipes(self) -> None:
        self._orders.close()
        self._answers.close()

    def ask(self, *order: object) -> None:
        with contextlib.suppress(BrokenPipeError):  # the missing answer will say so
            self._orders.send(order)
        self.n_asked += 1

    def has_answered(self) -> bool:
        return _is_readable(self._answers)

    def answer(self) -> Any:
        self.n_asked -= 1
        try:
            return _receive(self._answers)
        except EOFError:
            raise ChildProcessError("the process that runs the mobiles has ended") from None


def _is_readable(pipe: Connection) -> bool:
    return bool(select.select((pipe.fileno(),), (), (), 0)[0])


def _receive(pipe: Connection) -> Any:
    until_s = time.perf_counter() + _POLL_S
    while not _is_readable(pipe) and time.perf_counter() < until_s:
        os.sched_yield()
    return pipe.recv()


def _serve(
    orders: Connection,
    answers: Connection,
    frontend: LoopbackFrontend,
    nodes: Nodes,
    stepper: Stepper,
) -> NoReturn:
    """Until the pipe closes, as it does however the parent ends."""
    gc.freeze()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    while True:
        frame, events, scoped, progress = _receive(orders)
        if events is None:
            answers.send(nodes.totals(frame))
            continue
        frontend.follow(progress)
        for event in events:
            stepper.apply(event, frame)
        stepped = [stepper.step_mobile(capture, scoped) for capture in frontend.receive()]
        reports = [report for each, _ in stepped for report in each]
        stepper.tune(bands := stepper.bands())
        answers.send((reports, frontend.progress(), bands))
