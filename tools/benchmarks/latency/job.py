"""Measures a policy's latency at one cell size or several."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....configs.errors import InputError
from ....scheduler.deadline import PolicySpec, Scheduler
from ....scheduler.harness.generators import Seed
from ....scheduler.harness.host import tuned
from ....scheduler.interface import Floats
from ...results.directory import new_directory, write_atomically
from ...results.distribution import Distribution
from ...results.strict_json import dumps
from ...runtime.choosing import Choice, name_and_options
from . import empty
from .drive import Trace, drive
from .quality import drive_and_grade
from .workload import Size, Workload

Result = dict[str, Any]

_FLOOR_FRAMES = _QUALITY_FRAMES = 300
_BUDGET_SHARES = (0.4, 0.6, 0.8, 1.0, 1.5, 2.0, 3.0, 4.0)
_MOST_MISSES_TO_FIT = 0.01
_LIMITS = {"stations": 10_000, "subchannels": 1024, "frames": 10_000_000}


def latency(
    policy: Choice = "jeep",
    stations: int | Sequence[int] = 4,
    subchannels: int | Sequence[int] = 24,
    frames: int = 1000,
    *,
    options: Mapping[str, Any] | None = None,
    deadline_us: float = 1000,
    frame_ms: float = 5,
    ideal: bool = False,
    quality: bool = False,
    realtime_priority: bool = False,
    cpu: int | None = None,
    seed: int = 1,
    out: Path | str | None = None,
) -> Result | list[Result]:
    """A summary's `scheduler` object, with more in it, for one size; a list of them for several.

    policy: a name, a class, an instance or a function, as for `run`.
    ideal: Shannon-gap rates and no limit on stations in a frame, in place of a live cell's.
    quality: also grade the allocations sent under shorter and longer deadlines.
    out: a new or empty directory, for the results, every frame's times, and plots.
    """
    sizes = itertools.product(_counts("stations", stations), _counts("subchannels", subchannels))
    _counts("frames", frames)
    for name, value in (("deadline_us", deadline_us), ("frame_ms", frame_ms)):
        if not 0 < value < 1e9:
            raise InputError(f"{name} is {value}; it must be above 0 and below 1e9")
    spec = PolicySpec(*name_and_options(policy, options))
    start = partial(
        Scheduler, deadline_us=deadline_us, realtime_priority=realtime_priority, cpu=cpu,
        seed=Seed(seed),
    )  # fmt: skip
    directory = None if out is None else new_directory(Path(out), "latency")
    results: list[Result] = []
    traces: list[Trace] = []
    with ExitStack() as stack:
        for size in itertools.starmap(Size, sizes):
            workload, spec = Workload(size, ideal, frame_ms / 1000, seed), spec.for_cell(*size)
            nothing = PolicySpec(empty.NAME, {"subchannels": size.subchannels})
            with start(spec, spec) as scheduler:
                with tuned(realtime_priority) as loop:
                    trace = drive(scheduler, workload, frames)
                result = scheduler.info() | {"loop_host": loop}
                if not results:  # an idle one keeps the fork server, and its imports, for the rest
                    keeper = stack.enter_context(start(nothing, nothing, beside=scheduler))
                    start = partial(start, beside=keeper)
            with start(nothing, nothing) as scheduler, tuned(realtime_priority):
                floor = drive(scheduler, workload, min(frames, _FLOOR_FRAMES))
            result |= size._asdict() | {
                "source": "no PHY; wall time",
                "rates": "ideal" if ideal else "live",
                "max_bursts": workload.max_bursts,
                "deadline_us": deadline_us,
                "frame_ms": frame_ms,
                **_figures(trace),
                "floor_us": percentiles(floor.latency_us),
            }
            if quality:
                start_policy = partial(start, spec, spec)
                result["quality"] = _sweep_deadline(start_policy, workload, deadline_us)
            results.append(result)
            traces.append(trace)
    _mark_largest(results)
    answer = results[0] if len(results) == 1 else results
    if directory is not None:
        from .output import write_details

        write_atomically(directory / "latency.json", f"{dumps(answer)}\n".encode())
        write_details(directory, results, traces)
    return answer


def percentiles(values_us: Floats) -> dict[str, float | None]:
    distribution = Distribution()
    distribution.add(values_us)
    return distribution.percentiles()


def _figures(trace: Trace) -> Result:
    return {
        "frames": len(trace.outcome),
        "late": int((trace.outcome == "late").sum()),
        "failed": int((trace.outcome == "failed").sum()),
        "miss_rate": trace.miss_rate,
        "fits": trace.miss_rate <= _MOST_MISSES_TO_FIT,
        "latency_us": percentiles(trace.latency_us),
        "decided_us": percentiles(trace.decided_us),
        "compute_us": percentiles(trace.compute_us),
        "since_due_us": percentiles(trace.since_due_us),
        "worst_frame": int(np.nan_to_num(trace.latency_us).argmax()),
    }


def _sweep_deadline(start: "partial[Scheduler]", workload: Workload, us: float) -> list[Result]:
    with start(on_late="wait") as scheduler:
        unlimited = drive_and_grade(scheduler, workload, _QUALITY_FRAMES)
    points = []
    for share in _BUDGET_SHARES:
        with start(deadline_us=share * us) as scheduler, tuned(start.keywords["realtime_priority"]):
            graded = drive_and_grade(scheduler, workload, _QUALITY_FRAMES)
        points.append(
            {
                "deadline_us": share * us,
                "quality": graded.quality(unlimited),
                "miss_rate": graded.trace.miss_rate,
            }
        )
    return points


def _mark_largest(results: list[Result]) -> None:
    fitting = [Size(each["stations"], each["subchannels"]) for each in results if each["fits"]]
    largest = max(fitting, key=lambda size: (size.stations * size.subchannels, size), default=None)
    for result in results:
        result["largest_fitting"] = None if largest is None else largest._asdict()


def _counts(name: str, values: int | Sequence[int]) -> list[int]:
    listed = np.atleast_1d(np.asarray(values))
    if listed.dtype.kind not in "iu" or not ((listed >= 1) & (listed <= _LIMITS[name])).all():
        raise InputError(f"{name} is {values}; it takes whole numbers from 1 to {_LIMITS[name]}")
    return list(dict.fromkeys(listed.tolist()))
