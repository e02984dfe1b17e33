"""Holds the policies of both directions to a deadline in every frame."""

import math
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from .harness.calling import label_of
from .harness.faults import Faults
from .harness.first_call import FirstCall
from .harness.generators import Seed
from .harness.host import Tuning
from .harness.local import Local
from .harness.supervisor import Silence, Supervisor
from .harness.wire import COMPUTE_WORD
from .interface import DIRECTIONS, Allocation, Snapshot
from .registry import PolicyLoadError, is_built_in

if TYPE_CHECKING:  # it needs Numba, which is slow to import
    from .harness.checking import Answers

Outcome = Literal["ok", "late", "failed"]
LateAnswers = tuple[tuple[int, float, float], ...]
"""The frame, true latency and compute time, in microseconds, of answers that came late."""

# A policy's time budget is this share of the deadline, less the tail of the harness's overhead.
_BUDGET_SHARE = 0.95
_FIRST_OVERHEAD_S = 200e-6
_MOST_OVERHEAD_SHARE = 0.4  # of the deadline. No margin would cover a longer stall.
# Robbins-Monro steps that settle where 1 frame in 50 goes over. One stall moves it only a step.
_TAIL_UP, _TAIL_DOWN = math.exp(0.098), math.exp(-0.002)
_as_tuple = tuple.__new__  # a NamedTuple's own constructor is one more call in Python


class PolicySpec(NamedTuple):
    policy: str
    options: Mapping[str, Any] = {}

    def for_cell(self, stations: int, subchannels: int) -> "PolicySpec":
        """A trained network fits one size of cell, so it is told this one's as it loads."""
        if self.policy.lower() != "onnx":
            return self
        size = {"stations": stations, "subchannels": subchannels}
        return self._replace(options={**self.options, **size})


class Timing(NamedTuple):
    """Where one frame's decision spent its wall time. NaN is not known."""

    outcome: Outcome
    latency_us: float
    """From the snapshots to checked answers. For an answer that is still to come, the time until
    the frame went on without it; NaN if the policy could not be asked."""
    compute_us: float
    wait_us: float
    """Copying, and waking the two processes."""
    check_us: float
    """Checking the answers, and making up for any that could not be used."""
    fallback: bool
    resolved: LateAnswers = ()
    """Those that have arrived since the last frame."""

    @property
    def decided_us(self) -> float:
        """From the snapshots to usable allocations in hand, the fallback's time included."""
        waited_us = self.wait_us + self.check_us
        return waited_us if math.isnan(self.compute_us) else waited_us + self.compute_us


class Decision(NamedTuple):
    """Owners are int16, powers float32 and schemes int8 or None, all of shape (N, T)."""

    downlink: Allocation
    uplink: Allocation | None
    timing: Timing
    left_out: tuple[tuple[int, ...], ...] = ()
    """For each direction asked, the ids of the stations whose minimum was reported as not met."""


class Scheduler:
    """Always answers in time: with the policies' allocations if it can, else with the fallback's.

    on_late: `wait` counts a late answer but uses it, and gives the policies no time budget.
    in_process: call the policies here, where a debugger reaches them and nothing can stop them.
    realtime_priority, cpu: for the policies' process.
    meanwhile: the caller's own start-up, to run while that process loads.
    seed: for the global random generators, as the policies see them.
    beside: another cell's scheduler, with which to share the cost of starting processes.
    Raises PolicyLoadError if a policy cannot be loaded.
    """

    def __init__(
        self,
        downlink: PolicySpec,
        uplink: PolicySpec,
        *,
        deadline_us: float = 1000,
        on_late: str = "fallback",
        in_process: bool = False,
        realtime_priority: bool = False,
        cpu: int | None = None,
        meanwhile: Callable[[], object] = lambda: None,
        seed: Seed | None = None,
        beside: "Scheduler | None" = None,
    ) -> None:
        if on_late not in ("fallback", "wait"):
            raise ValueError(f"on_late is {on_late!r}; it must be fallback or wait")
        if not 0 < deadline_us < 1e12:
            raise ValueError(f"deadline_us is {deadline_us}; it must be finite and above 0")
        self._deadline_s, self._waits = deadline_us * 1e-6, on_late == "wait"
        self._budget_s = math.inf if self._waits else _BUDGET_SHARE * self._deadline_s
        self._overhead_s = _FIRST_OVERHEAD_S
        self._faults, self._substituted = Faults(), 0
        self._tuning = Tuning(realtime_priority, cpu)
        specs = downlink, uplink
        self._seed = seed
        self._first_call = FirstCall(label_of(specs), self._deadline_s)
        self._first_call.is_judged = beside is not None or all(is_built_in(s.policy) for s in specs)
        other = beside._source if beside and isinstance(beside._source, Supervisor) else None
        self._source: Local | Supervisor = (
            Local(specs, seed)
            if in_process
            else Supervisor(
                specs, self._deadline_s, self._waits, self._tuning, self._faults, seed, other
            )
        )
        try:  # while the worker loads
            from .harness.checking import Answers

            meanwhile()
            self._new_answers = Answers
            Answers.load_kernels()
            if isinstance(self._source, Supervisor):
                self._source.wait_until_loaded()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def loss(self) -> str | None:
        """How a policy first crashed, or hung while it was waited for: its name, and the frame."""
        return None if isinstance(self._source, Local) else self._source.loss

    def decide(self, downlink: Snapshot, uplink: Snapshot | None = None) -> Decision:
        source = self._source
        snapshots = (downlink,) if uplink is None else (downlink, uplink)
        if isinstance(source, Local):
            start = perf_counter()
            faults = source.answer(downlink, uplink, start + self._budget_s - self._overhead_s)
            for kind in faults:
                self._faults.add(kind, faults[kind])
            answers, memory, resolved = self._new_answers(snapshots), source.memory, False
        else:
            if source.worker is None or source.successor is not None:
                source.prepare()
            start = perf_counter()
            worker = source.ask(downlink, uplink, start, start + self._budget_s - self._overhead_s)
            answers = self._new_answers(snapshots)
            if isinstance(worker, str):
                return self._conclude(answers, self._silence(worker, start), start)
            spare = self._spare(snapshots) if source.is_hopeless else answers
            if silence := source.wait(worker, downlink, start):
                return self._conclude(spare, self._silence(silence, start), start)
            memory, resolved = worker.memory, bool(source.resolved)
        answered_s = perf_counter() - start
        complaints, compute_s = answers.take(memory), memory.doubles[COMPUTE_WORD]
        latency_s = perf_counter() - start
        if latency_s - compute_s <= self._overhead_s:
            self._overhead_s *= _TAIL_DOWN
        elif self._overhead_s < _MOST_OVERHEAD_SHARE * self._deadline_s:
            self._overhead_s *= _TAIL_UP
        late = latency_s > self._deadline_s
        timing = _as_tuple(Timing, (
            "failed" if answers.open else "late" if late else "ok", latency_s * 1e6,
            compute_s * 1e6, (answered_s - compute_s) * 1e6, (latency_s - answered_s) * 1e6, False,
            (),
        ))  # fmt: skip
        if late and not self._waits:
            answers = self._new_answers(snapshots)
        elif self._first_call.is_judged and not (answers.open or answers.substituted or resolved):
            return _as_tuple(Decision, (*answers.allocations, timing, answers.left_out))
        for text in complaints:
            self._faults.add("invalid", text)
        return self._conclude(answers, timing, start)

    def switch(self, downlink: PolicySpec, uplink: PolicySpec) -> None:
        """Change policies once the new ones have loaded. If they cannot, `info` says why."""
        try:
            if isinstance(self._source, Local):
                self._source = Local((downlink, uplink), self._seed)
            else:
                self._source.switch((downlink, uplink))
        except PolicyLoadError as error:
            self._faults.add("load", str(error))

    def keep_to(self, cpu: int) -> int:
        """Pin the policies' process, unless it has a core already. Returns its core."""
        if self._tuning.cpu is None:
            self._tuning.cpu = cpu
            if isinstance(self._source, Supervisor) and self._source.worker is not None:
                self._tuning.apply(self._source.worker.pid)
        return self._tuning.cpu

    def drain(self) -> LateAnswers:
        """After the last frame: wait for an answer that is still out, as in `Timing.resolved`."""
        resolved: LateAnswers = ()
        if isinstance(self._source, Supervisor):
            self._source.drain()
            resolved = self._source.take_resolved()
        self._time_first_call(resolved)
        self._first_call.judge()
        return resolved

    def info(self) -> dict[str, Any]:
        """The policies in service, their counts, the first fault of each kind, and host tuning."""
        source = self._source
        loaded = source.caller if isinstance(source, Local) else source
        return {
            "policy": loaded.names[0],
            "uplink_policy": loaded.names[1],
            "source_sha256": dict(zip(DIRECTIONS, loaded.hashes, strict=True)),
            "restarts": 0 if isinstance(source, Local) else source.restarts,
            "substituted": self._substituted,
            "first_errors": dict(self._faults.first),
            "error_counts": dict(self._faults.counts),
            "host": {} if isinstance(source, Local) else dict(self._tuning.record),
        }

    def close(self) -> None:
        if isinstance(self._source, Supervisor):
            self._source.close()

    def _time_first_call(self, resolved: LateAnswers, latest_us: float = math.nan) -> None:
        for compute_us in (*(late[2] for late in resolved), latest_us):
            if not (self._first_call.is_judged or math.isnan(compute_us)):
                self._first_call.took(compute_us * 1e-6)
        if self._faults.counts["hung"]:  # killed, so its next call is a first call again
            self._first_call.judge()

    def _spare(self, snapshots: Sequence[Snapshot]) -> "Answers":
        """The fallback's allocations, made while the policy is still at work."""
        spare = self._new_answers(snapshots)
        spare.fall_back()
        return spare

    def _silence(self, why: Silence, start: float) -> Timing:
        waited_us = (perf_counter() - start) * 1e6
        latency_us = math.nan if why in ("busy", "down") else waited_us
        outcome: Outcome = "late" if why in ("late", "busy") else "failed"
        return Timing(outcome, latency_us, math.nan, waited_us, 0.0, False)

    def _conclude(self, answers: "Answers", timing: Timing, start: float) -> Decision:
        """Let the fallback fill in for any answer that is missing."""
        self._substituted += answers.substituted
        if answers.open or math.isnan(timing.compute_us):
            answers.fall_back()
            more_us = (perf_counter() - start) * 1e6 - timing.decided_us
            timing = timing._replace(check_us=timing.check_us + more_us, fallback=True)
        if isinstance(self._source, Supervisor) and self._source.resolved:
            timing = timing._replace(resolved=self._source.take_resolved())
        if not self._first_call.is_judged:
            self._time_first_call(timing.resolved, timing.compute_us)
        return Decision(*answers.allocations, timing, answers.left_out)
