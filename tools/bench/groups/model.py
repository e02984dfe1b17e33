"""The system-level model against the waveform, and at scale."""

import json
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


def _against_waveform(policy: str, frames: int, rounds: int) -> list[Figure]:
    def speed(kind: str) -> float:
        return _frames_per_s(
            _run("loopback", frames, f"radio.kind={kind}", f"scheduler.policy={policy}")
        )

    speeds = interleave({kind: partial(speed, kind) for kind in ("abstract", "loopback")}, rounds)
    return [
        Figure(f"default scenario, `{policy}`", speeds["abstract"], "frames/s"),
        Figure(
            f"the same over the waveform's speed, `{policy}`",
            ratios(speeds["abstract"], speeds["loopback"]),
            at_least=10 if policy == "jeep" else None,
            note="Both call the same policy, which bounds the ratio." * (policy == "jeep"),
        ),
    ]


def run(quick: bool) -> list[Figure]:
    frames, rounds = (200, 1) if quick else (1000, 3)
    figures = _against_waveform("jeep", frames, rounds)
    figures += _against_waveform("round-robin", frames, rounds)
    large, larger = [], []
    for _ in range(rounds):
        large.append(_run("balloons", frames // 2))
        larger.append(_run("balloons", frames // 10, "stations.voice.count=7000"))
    speeds = [_frames_per_s(child) for child in large]
    peaks_mb = [mb for child in large for mb in child.peak_mb]
    return [
        *figures,
        Figure("`balloons`: 7 cells, 700 stations, `jeep`", speeds, "frames/s", at_least=100),
        Figure("peak memory of `balloons`", peaks_mb, "MB", at_most=2000),
        Figure(
            "time with 7000 stations over that with 700",
            ratios(speeds, [_frames_per_s(child) for child in larger]),
            at_most=12,
        ),
    ]
