"""The system-level model against the waveform, and at scale."""

import json
from collections.abc import Callable
from functools import partial

from ..child import Child, run_plutocell
from ..figure import Figure, interleave, ratios

TITLE = "System-level model: against the waveform, and with hundreds of stations"


def _run(scenario: str, frames: int, *settings: str) -> Child:
    overrides = [word for setting in settings for word in ("--set", setting)]
    return run_plutocell("run", scenario, "--frames", str(frames), "--json", *overrides)


def _frames_per_s(child: Child) -> float:
    summary = json.loads(child.stdout)
    return float(summary["frames"] / summary["wall_s"])


def run(quick: bool) -> list[Figure]:
    frames, rounds = (200, 1) if quick else (600, 2)
    peaks_mb: list[float] = []

    def speed(scenario: str, frames: int, *settings: str) -> float:
        return _frames_per_s(_run(scenario, frames, *settings))

    def balloons() -> float:
        child = _run("balloons", frames // 2)
        peaks_mb.extend(child.peak_mb)
        return _frames_per_s(child)

    jobs: dict[str, Callable[[], float]] = {
        "model": partial(speed, "loopback", 3 * frames, "radio.kind=abstract"),
        "waveform": partial(speed, "loopback", frames // 2, "radio.second_core=false"),
        "balloons": balloons,
    }
    speeds = interleave(jobs, rounds)
    larger = [speed("balloons", frames // 20, "stations.voice.count=7000")]
    gain = ratios(speeds["model"], speeds["waveform"])
    return [
        Figure("default scenario", speeds["model"], "frames/s"),
        Figure("over the waveform on one core", gain, "x"),
        Figure("`balloons`, 7 cells and 700 stations: `jeep`", speeds["balloons"], "frames/s", 100),
        Figure("peak memory of `balloons`", peaks_mb, "MB", at_most=2000),
        Figure(
            "time with 7000 stations over that with 700", ratios(speeds["balloons"], larger), "x",
            at_most=12,
        ),
    ]  # fmt: skip
