"""The one frame loop: events, observers, checkpoints and shutdown, around any engine."""

import threading
import time
from collections.abc import Sequence
from typing import Any

from ...configs.schema.scenario import Scenario
from ...hw.frontend import RadioError
from ...scheduler.deadline import Decision
from ...scheduler.harness.faults import PolicyLostError
from ...scheduler.harness.host import tuned
from ..watching.timeline import Timeline, as_record
from ..watching.watcher import RunControl, Watcher
from .engine import Engine, Outcome, Question, Records, Steps, Summary
from .interrupts import stop_on_signals
from .schedulers import Schedulers


class Loop:
    """Either `run` it, or call `start`, `advance` as often as wanted, and `close`.

    schedulers: None in a process with no base station, which runs until it is stopped.
    """

    def __init__(
        self, scenario: Scenario, engine: Engine, schedulers: Schedulers | None, records: Records,
        watchers: Sequence[Watcher] = (), stop: threading.Event | None = None,
    ) -> None:  # fmt: skip
        self.scenario, self.engine, self.schedulers = scenario, engine, schedulers
        self._records, self._watchers = records, watchers
        self._stop = stop or threading.Event()
        self._timeline = Timeline(scenario)
        self._frames = self._all_frames()
        self._has_started = False
        self._host: dict[str, str] = {}
        self._began_s = time.monotonic()
        self._wall_s: float | None = None
        self._summary: Summary | None = None

    @property
    def is_complete(self) -> bool:
        return self.schedulers is not None and self.engine.frame >= self.scenario.frames

    def run(self) -> Summary:
        """Let the scenario's policies decide. An interrupted or failed run has a summary too."""
        with stop_on_signals(self._stop, self.schedulers.is_stuck if self.schedulers else None):
            try:
                self.start()
                with tuned(self.scenario.scheduler.realtime_priority) as self._host:
                    questions = self.advance()
                    while questions and self.schedulers is not None:
                        questions = self.advance(self.schedulers.decide(questions))
            except (KeyboardInterrupt, OSError, RadioError, PolicyLostError) as error:
                return self.close(error)
            except Exception as error:
                self.close(error)
                raise
            return self.close()

    def start(self) -> None:
        self.engine.start()
        self._has_started = True
        for watcher in self._watchers:
            watcher.start(RunControl(self.scenario, self._timeline, self.engine.has_air))

    def advance(self, decisions: Sequence[Decision] | None = None) -> Sequence[Question]:
        """Commit the answers to the last questions, and run to the next; none at the end."""
        try:
            return next(self._frames) if decisions is None else self._frames.send(decisions)
        except StopIteration:
            return ()

    def close(self, error: BaseException | None = None) -> Summary:
        """Close the watchers and the records. `error` is what ended the run early."""
        if self._summary is None:
            try:
                if self._has_started:
                    self._finish()
            except (KeyboardInterrupt, OSError, RadioError) as later:
                error = error or later
            except Exception as later:
                error = later
                raise
            finally:
                outcome, text = self._outcome(error)
                self._summary = self._records.close(outcome, self._wall_s, text)
        return self._summary

    def _all_frames(self) -> Steps:
        self._records.start()
        self._began_s = time.monotonic()
        while not (self.is_complete or self._stop.is_set()):
            self._apply_events()
            yield from self.engine.step()
            if self._records.checkpoint_due:
                self.engine.settle()
                self._checkpoint()
        self.engine.settle()
        self._wall_s = time.monotonic() - self._began_s

    def _apply_events(self) -> None:
        frame = self.engine.frame
        for event in self._timeline.due(frame):
            self.engine.apply(event)
            if self.schedulers is None:
                continue  # the base station's process records it
            if event.policy is not None:
                self.schedulers.switch(event.policy)
            record = as_record(event, frame)
            self._records.event(record)
            for watcher in self._watchers:
                watcher.event(record)

    def _finish(self) -> None:
        self._frames.close()
        extra: dict[str, Any] = {}
        for watcher in self._watchers:
            extra |= watcher.close()
        extra |= self.engine.finish([] if self.schedulers is None else self.schedulers.drain())
        self._checkpoint(extra)
        if self.schedulers is not None:  # gives their memory back before the tables are made
            self.schedulers.close()

    def _checkpoint(self, extra: dict[str, Any] | None = None) -> None:
        info: dict[str, Any] = {}
        if self.schedulers is not None:
            info = self.schedulers.info()
            tuning = {f"loop_{key}": value for key, value in self._host.items()}
            info["host"] = info["host"] | tuning | self.engine.host()
        self._records.checkpoint(*self.engine.totals(), self.engine.status(), info, extra)

    def _outcome(self, error: BaseException | None) -> tuple[Outcome, str | None]:
        if error is None:
            return "complete" if self.is_complete else "interrupted", None
        if isinstance(error, OSError | RadioError | PolicyLostError):
            return "failed", str(error)
        if isinstance(error, Exception):
            return "failed", f"{type(error).__name__}: {error}"
        return "interrupted", None
