"""Keeps a worker in service: waits for its answers, and replaces it when it dies or hangs."""

import json
import math
import os
from collections.abc import Sequence
from time import perf_counter
from typing import Literal

from ..interface import Snapshot
from ..registry import PolicyLoadError
from .calling import Spec, label_of
from .faults import Faults
from .generators import Seed
from .host import Tuning
from .process import ForkServer, PolicyWorker
from .wire import COMPUTE_WORD, DONE, FINISHED_WORD

HUNG_AFTER_S = 0.75
"""Doubles with each hang in a row, so that a policy whose first call is slow gets through."""
HUNG_AFTER_WAITING_S = 10.0
_MAX_TIMEOUT_S = 30.0
_HANGS_TO_GIVE_UP = 2
_FIRST_BACKOFF_S, _MAX_BACKOFF_S = 0.01, 2.0

Silence = Literal["late", "busy", "down", "died"]
"""Why there is no answer. With `busy` and `down`, the policy was not even asked."""


class Supervisor:
    """waits: block for late answers and for restarts, so that a run repeats exactly.

    beside: another, whose fork server this one shares.
    """

    def __init__(
        self, specs: Sequence[Spec], deadline_s: float, waits: bool, tuning: Tuning,
        faults: Faults, seed: Seed | None = None, beside: "Supervisor | None" = None,
    ) -> None:  # fmt: skip
        self._specs, self._deadline_s, self._waits = specs, deadline_s, waits
        self._tuning, self._faults = tuning, faults
        self._seed = seed
        self._fork_server: ForkServer = ForkServer(specs) if beside is None else beside._fork_server
        self.worker: PolicyWorker | None = None
        self.successor: PolicyWorker | None = self._start(specs)
        self._fork_server.users += beside is not None
        self._is_closed = False
        self.loss: str | None = None
        """How a policy first crashed, or hung while it was waited for."""
        self._overdue: tuple[int, float] | None = None  # the frame, and when it was asked
        self._hangs = self._deaths = 0
        self._restart_at_s = 0.0
        self.is_hopeless = False
        """Whether the last answer was so late that the fallback should be made before the wait."""
        self.restarts = 0
        self.resolved: list[tuple[int, float, float]] = []
        self.names: list[str] = []
        self.hashes: list[str | None] = []

    def wait_until_loaded(self) -> None:
        if self.successor is not None and self.successor.is_ready(wait=True):
            self._promote(self.successor)

    def switch(self, specs: Sequence[Spec]) -> None:
        """The present worker serves until its successor is ready."""
        if self.successor is not None:
            self.successor.stop()
            self.successor = None
        self._hangs = self._deaths = 0
        self.successor = self._start(specs)

    def prepare(self) -> None:
        """Start or take on a new worker, if one is wanted."""
        if self.successor is None and self.worker is None:
            if self._waits and self._hangs >= _HANGS_TO_GIVE_UP:
                return
            if self._waits or perf_counter() >= self._restart_at_s:
                self.restarts += 1
                self.successor = self._start(self._specs)
        if (successor := self.successor) is not None:
            try:
                if successor.is_ready(self._waits):
                    self._promote(successor)
            except PolicyLoadError as error:
                self._faults.add("load", str(error))
                successor.stop()
                self.successor = None
                if self.worker is None:
                    self._hangs += self._waits
                    self._back_off()

    def ask(
        self, downlink: Snapshot, uplink: Snapshot | None, start: float, due_s: float
    ) -> PolicyWorker | Silence:
        """Hand the snapshots to the worker, if it is free."""
        if self._overdue is not None and not self._collect(start + self._deadline_s / 2):
            return "busy"
        if (worker := self.worker) is None:
            return "down"
        try:  # noqa: SIM105 (this is the hot path)
            os.write(worker.requests, worker.memory.load(downlink, uplink, due_s))
        except BrokenPipeError:
            pass  # `wait` will say so
        return worker

    def wait(self, worker: PolicyWorker, snapshot: Snapshot, start: float) -> Silence | None:
        """None once the answers are in the worker's memory."""
        reply = worker.receive(start + self._deadline_s - perf_counter())
        if reply == DONE and not (self._deaths or self.is_hopeless):
            return None
        if reply is None:
            self._tuning.demote(worker.pid)
            self._overdue = snapshot.frame, start
            if not self._waits:
                return "late"
            self._overdue = None
            reply = worker.receive(self._hang_timeout_s)
            if reply is None:
                self._discard_worker(
                    "hung", f"no answer to frame {snapshot.frame} in {self._hang_timeout_s:g} s"
                )
                return "died"
            self._tuning.promote(worker.pid)
        if not reply:
            how = worker.how_it_ended() if self._waits else ""  # no frame waits to hear it
            self._discard_worker(
                "died", f"the policy's process ended at frame {snapshot.frame}{how}"
            )
            return "died"
        self.is_hopeless = False
        self._read(reply)
        return None

    def drain(self) -> None:
        """Wait for an overdue answer, or until it counts as a hang."""
        if self._overdue is not None:
            self._collect(self._overdue[1] + self._hang_timeout_s)

    def take_resolved(self) -> tuple[tuple[int, float, float], ...]:
        resolved, self.resolved = self.resolved, []
        return tuple(resolved)

    def close(self) -> None:
        for worker in (self.worker, self.successor):
            if worker is not None:
                worker.stop(grace_s=0.5 if worker.pid and self._overdue is None else 0.0)
        self.worker = self.successor = None
        if not self._is_closed:
            self._is_closed = True
            self._fork_server.close()

    @property
    def _hang_timeout_s(self) -> float:
        doubled = min(HUNG_AFTER_S * 2 ** min(self._hangs, 8), _MAX_TIMEOUT_S)
        return max(HUNG_AFTER_WAITING_S if self._waits else doubled, 20 * self._deadline_s)

    def _read(self, reply: bytes) -> None:
        self._hangs = self._deaths = 0
        if reply != DONE:
            for kind, text in json.loads(reply[len(DONE) :]).items():
                self._faults.add(kind, text)

    def _collect(self, until_s: float) -> bool:
        """Take the answer to an earlier frame, for its true time. False if it is still to come."""
        assert self.worker is not None and self._overdue is not None
        frame, asked_s = self._overdue
        reply = self.worker.receive(until_s - perf_counter())
        waited_s = perf_counter() - asked_s
        if reply is None and waited_s < self._hang_timeout_s:
            return False
        self._overdue = None
        if reply is None:
            self.resolved.append((frame, waited_s * 1e6, waited_s * 1e6))
            self._discard_worker(
                "hung", f"no answer to frame {frame} in {self._hang_timeout_s:g} s"
            )
        elif not reply:
            self._discard_worker("died", f"the policy's process ended at frame {frame}")
        else:
            self._read(reply)
            times = self.worker.memory.doubles
            compute_s, finished_s = times[COMPUTE_WORD], times[FINISHED_WORD]
            latency_s = max(finished_s - asked_s, self._deadline_s)
            self.resolved.append((frame, latency_s * 1e6, compute_s * 1e6))
            self._tuning.promote(self.worker.pid)
            self.is_hopeless = compute_s > self._deadline_s
        return True

    def _discard_worker(self, kind: str, text: str) -> None:
        assert self.worker is not None
        self._faults.add(kind, text)
        if self.loss is None and kind == "died":
            self.loss = f"{label_of(self._specs)} crashed: {text}"
        elif self.loss is None and self._waits:
            self.loss = (
                f"{label_of(self._specs)} hung: {text}. If it is only slow, compile or load in "
                "warm_up(), or raise scheduler.deadline_us: it is allowed 20 deadlines"
            )
        self.worker.stop()
        self.worker = None
        self.is_hopeless = kind == "hung" and not self._waits
        self._hangs += kind == "hung"
        self._back_off()

    def _back_off(self) -> None:
        delay_s = math.ldexp(_FIRST_BACKOFF_S, min(self._deaths, 16)) if self._deaths else 0.0
        self._restart_at_s = perf_counter() + min(delay_s, _MAX_BACKOFF_S)
        self._deaths += 1

    def _start(self, specs: Sequence[Spec]) -> PolicyWorker:
        return self._fork_server.start(specs, self._seed)

    def _promote(self, worker: PolicyWorker) -> None:
        if self.worker is not None:
            self.worker.stop()
        self.worker, self.successor, self._overdue, self._specs = worker, None, None, worker.specs
        self.names, self.hashes = worker.names, worker.hashes
        self._tuning.apply(worker.pid)
