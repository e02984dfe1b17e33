"""Holds the policies of both directions to a deadline in every frame."""

import math
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any, Literal, NamedTuple, Self

from .harness.faults import Faults
from .harness.local import FALLBACK, Local
from .harness.supervisor import Supervisor
from .host import Tuning
from .interface import DIRECTIONS, Allocation, Floats, Snapshot
from .registry import PolicyLoadError

_RETURN_S = 60e-6  # kept out of a policy's time budget, for the answer's way back


class PolicySpec(NamedTuple):
    policy: str
    options: Mapping[str, Any] = {}


class Timing(NamedTuple):
    """Where one frame's decision spent its wall time. NaN is not known."""

    outcome: Literal["ok", "late", "failed"]
    latency_us: float
    """From the snapshots to checked answers. For an answer that is still to come, the time until
    the frame went on without it; NaN if the policy could not be asked."""
    compute_us: float
    wait_us: float
    """Copying, and waking the two processes."""
    check_us: float
    """Checking the answers, and making up for any that could not be used."""
    fallback: bool
    resolved: tuple[tuple[int, float, float], ...] = ()
    """The frame, true latency and compute time of each late answer that has arrived since."""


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
    ) -> None:
        if on_late not in ("fallback", "wait"):
            raise ValueError(f"on_late is {on_late!r}; it must be fallback or wait")
        if not 0 < deadline_us < 1e12:
            raise ValueError(f"deadline_us is {deadline_us}; it must be finite and above 0")
        self._deadline_s, self._waits = deadline_us * 1e-6, on_late == "wait"
        self._budget_s = math.inf if self._waits else self._deadline_s - _RETURN_S
        self._faults = Faults()
        self._tuning = Tuning(realtime_priority, cpu)
        specs = downlink, uplink
        self._source = (
            Local(specs)
            if in_process
            else Supervisor(specs, self._deadline_s, self._waits, self._tuning, self._faults)
        )
        try:  # while the worker loads
            from .harness.checking import read_answer

            self._read = read_answer
            self._fallback = Local((FALLBACK, FALLBACK))
            self._fall_back([Snapshot([[0.0]], 1)._block], [""], [()])
            if isinstance(self._source, Supervisor):
                self._source.wait_until_loaded()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def decide(self, downlink: Snapshot, uplink: Snapshot | None = None) -> Decision:
        source = self._source
        if isinstance(source, Supervisor) and source.unsettled:
            source.prepare()
        start = perf_counter()
        blocks = (downlink._block,) if uplink is None else (downlink._block, uplink._block)
        if isinstance(source, Local):
            computing, faults = source.answer(blocks, start + self._budget_s)
            for kind, text in faults.items():
                self._faults.add(kind, text)
            return self._conclude(blocks, source.words, 0, start, computing, ())
        reply = source.ask(downlink, blocks, start, start + self._budget_s)
        resolved = tuple(source.resolved)
        source.resolved.clear()
        if isinstance(reply, str):
            return self._go_without(blocks, reply, start, resolved)
        assert source.worker is not None
        return self._conclude(blocks, source.worker.words, source.worker.at, start, reply, resolved)

    def switch(self, downlink: PolicySpec, uplink: PolicySpec) -> None:
        """Change policies once the new ones have loaded. If they cannot, `info` says why."""
        try:
            if isinstance(self._source, Local):
                self._source = Local((downlink, uplink))
            else:
                self._source.switch((downlink, uplink))
        except PolicyLoadError as error:
            self._faults.add("load", str(error))

    def drain(self) -> tuple[tuple[int, float, float], ...]:
        """After the last frame: wait for an answer that is still out, as in `Timing.resolved`."""
        if isinstance(self._source, Local):
            return ()
        self._source.drain()
        resolved, self._source.resolved = self._source.resolved, []
        return tuple(resolved)

    def info(self) -> dict[str, Any]:
        """The policies in service, restarts, the first fault of each kind, and host tuning."""
        source = self._source
        loaded = source.caller if isinstance(source, Local) else source
        return {
            "policy": loaded.names[0],
            "uplink_policy": loaded.names[1],
            "source_sha256": dict(zip(DIRECTIONS, loaded.hashes, strict=True)),
            "restarts": 0 if isinstance(source, Local) else source.restarts,
            "first_errors": dict(self._faults.first),
            "error_counts": dict(self._faults.counts),
            "host": {} if isinstance(source, Local) else dict(self._tuning.record),
        }

    def close(self) -> None:
        if isinstance(self._source, Supervisor):
            self._source.close()

    def _conclude(
        self, blocks: Sequence[Floats], words: Floats, at: int, start: float, computing: float,
        resolved: tuple[tuple[int, float, float], ...],
    ) -> Decision:  # fmt: skip
        answered = perf_counter()
        answers, left_out = [], []
        outcome: Literal["ok", "late", "failed"] = "ok"
        for block in blocks:
            answer, refused, at = self._read(block, words, at)
            if isinstance(answer, str):
                outcome = "failed"
                if answer:
                    self._faults.add("invalid", answer)
            answers.append(answer)
            left_out.append(refused)
        done = checked = perf_counter()
        fallback = outcome == "failed"
        if checked - start > self._deadline_s:
            outcome = "failed" if fallback else "late"
            if not self._waits:
                answers, fallback = [""] * len(blocks), True
        if fallback:
            self._fall_back(blocks, answers, left_out)
            done = perf_counter()
        timing = Timing(
            outcome, (checked - start) * 1e6, computing * 1e6,
            (answered - start - computing) * 1e6, (done - answered) * 1e6, fallback, resolved,
        )  # fmt: skip
        return _decision(answers, timing, left_out)

    def _go_without(
        self, blocks: Sequence[Floats], why: str, start: float,
        resolved: tuple[tuple[int, float, float], ...],
    ) -> Decision:  # fmt: skip
        gave_up = perf_counter()
        answers: list[Allocation | str] = [""] * len(blocks)
        left_out: list[tuple[int, ...]] = [()] * len(blocks)
        self._fall_back(blocks, answers, left_out)
        waited_us = (gave_up - start) * 1e6
        timing = Timing(
            "late" if why in ("late", "busy") else "failed",
            math.nan if why in ("busy", "down") else waited_us,
            math.nan, waited_us, (perf_counter() - gave_up) * 1e6, True, resolved,
        )  # fmt: skip
        return _decision(answers, timing, left_out)

    def _fall_back(
        self, blocks: Sequence[Floats], answers: list[Allocation | str],
        left_out: list[tuple[int, ...]],
    ) -> None:  # fmt: skip
        """Put the fallback's allocation in place of each answer that is only a complaint."""
        _, faults = self._fallback.answer(blocks, math.inf)
        at = 0
        for i, block in enumerate(blocks):
            answer, refused, at = self._read(block, self._fallback.words, at)
            if isinstance(answer, str):
                raise RuntimeError(f"the fallback failed: {answer or faults}")
            if isinstance(answers[i], str):
                answers[i], left_out[i] = answer, refused


def _decision(answers: list[Any], timing: Timing, left_out: list[tuple[int, ...]]) -> Decision:
    return Decision(answers[0], answers[1] if len(answers) > 1 else None, timing, tuple(left_out))
