"""Real time through the real driver, against free-running stand-in Plutos with USB's latency.

A short trial at the longest lead shows whether any can hold. Each profile is then run at ever
longer leads until one holds for the whole time. A run is given up as soon as it has missed more
frames than the whole of it may, so too short a lead costs little. The longest is never given up.
"""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .....hw.frontend import RadioError, RadioStatus
from .....mac.telemetry import DIRECTIONS, FrameReport
from ....watching.watcher import Watcher
from ..child import memory_growth, memory_mb
from ..figure import Figure

if TYPE_CHECKING:
    from .....configs.schema.scenario import Scenario

TITLE = "Real time on three stand-in Plutos: 5 minutes for each profile (--quick: 10 seconds)"
LONG = True

_LEADS = {"pluto": (4, 5, 6, 7, 8, 12), "pluto-fast": (5, 6, 7, 8, 10, 12, 16, 24)}
_LATE_SHARE = 0.001
_TRIAL_S = 10
_MISSED = "late or muted frames, all radios"
_MEMORY_EVERY_FRAMES = 50


class Attempt(NamedTuple):
    lead_frames: int
    frame_s: float
    summary: dict[str, Any]
    memory_mb: list[float]
    cell_cores: float
    standin_cores: float

    @property
    def missed_frames(self) -> int:
        radio = self.summary["radio"]
        return int(radio["late_frames"] + radio["details"]["muted_frames"])

    def holds(self, air_s: float) -> bool:
        """Whether it has missed fewer frames than a run of `air_s` may."""
        is_complete: bool = self.summary["outcome"] == "complete"
        return is_complete and self.missed_frames < _LATE_SHARE * air_s / self.frame_s


class _Referee(Watcher):
    def __init__(self, allowed_frames: float) -> None:
        self._allowed, self._frames = allowed_frames, 0
        self.memory_mb: list[float] = []
        self.gave_up = False

    def frame(self, report: FrameReport, radio: RadioStatus) -> None:
        muted = radio.details["muted_frames"]
        assert isinstance(muted, int)
        if radio.late_frames + muted >= self._allowed:
            self.gave_up = True
            raise KeyboardInterrupt
        self._frames += 1
        if self._frames % _MEMORY_EVERY_FRAMES == 0 and (now_mb := memory_mb(os.getpid())[0]):
            self.memory_mb.append(now_mb)


def run(quick: bool) -> list[Figure]:
    from .....hw.pluto.library import load_bindings

    try:
        load_bindings()
    except RadioError as error:
        return [Figure("real-time factor", [], note=str(error))]
    return [figure for profile in _LEADS for figure in _climb(profile, 10 if quick else 300)]


def _climb(profile: str, air_s: float) -> list[Figure]:
    failures: list[str] = []

    def tried(lead_frames: int, for_s: float) -> Attempt | None:
        try:
            made = attempt(profile, lead_frames, for_s, gives_up=lead_frames != longest)
        except RadioError as error:
            failures.append(f"{lead_frames}: {str(error).partition(';')[0]}")
            return None
        if not made.holds(air_s):
            missed, after_s = made.missed_frames, made.summary["air_s"]
            failures.append(f"{lead_frames} missed {missed} frames in {after_s:.1f} s")
        return made

    longest, least = _LEADS[profile][-1], []
    last = tried(longest, min(_TRIAL_S, air_s))
    for lead_frames in _LEADS[profile] if last and last.holds(air_s) else ():
        if made := tried(lead_frames, air_s):
            last = made
            if made.holds(air_s):
                least = [lead_frames]
                break
    lead = Figure("least lead that holds", least, "frames", note="; ".join(failures))
    refused = Figure(_MISSED, [100], "%", at_most=100 * _LATE_SHARE, note="it could not start")
    figures = [lead, *(_figures(last) if last else [refused])]
    return [each._replace(measure=f"{profile}: {each.measure}") for each in figures]


def attempt(profile: str, lead_frames: int, air_s: float, gives_up: bool = True) -> Attempt:
    from .....configs.loading import load_scenario
    from .....phy.numerology import PROFILES
    from ....runtime.run import run_scenario

    frame_s = PROFILES[profile].frame_s
    frames = round(air_s / frame_s)
    settings = {"profile": profile, "frames": frames, "radio.lead_frames": lead_frames}
    referee = _Referee(_LATE_SHARE * frames if gives_up else math.inf)
    before, began_s = sum(os.times()[:4]), time.monotonic()
    with _served(load_scenario("pluto-standin", settings)) as scenario:
        summary = run_scenario(scenario, None, [referee])
        after_cell = sum(os.times()[:4])  # A child's time counts once it has ended.
    if summary["outcome"] == "interrupted" and not referee.gave_up:
        raise KeyboardInterrupt
    wall_s = time.monotonic() - began_s
    cores = (after_cell - before) / wall_s, (sum(os.times()[:4]) - after_cell) / wall_s
    return Attempt(lead_frames, frame_s, summary, referee.memory_mb, *cores)


@contextlib.contextmanager
def _served(scenario: "Scenario") -> Iterator["Scenario"]:
    """Stand-ins in a process of their own, on free ports, and the scenario moved onto them."""
    from .....configs.loading import dump_scenario
    from .....hw.frontend import BASE_STATION
    from ....runtime.radios.standin import moved_to

    nodes = [BASE_STATION, *(station.name for station in scenario.stations)]
    # To tell the radios apart, port 0 is spelt with a different number of zeros for each.
    anywhere = {node: f"ip:127.0.0.1:{'0' * n}" for n, node in enumerate(nodes, 1)}
    with tempfile.TemporaryDirectory(prefix="plutocell-bench-") as scratch:
        path = Path(scratch, "pluto.yaml")
        path.write_text(dump_scenario(moved_to(scenario, anywhere)))
        command = [sys.executable, "-m", "plutocell.tools.cli", "emulate-pluto", str(path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            assert server.stdout
            try:
                served = [server.stdout.readline().split() for _ in nodes]
                if not all(served):
                    raise ChildProcessError("`plutocell emulate-pluto` did not start")
                yield moved_to(scenario, {node: uri for uri, node in served})
            finally:
                server.terminate()
                server.communicate()


def _figures(last: Attempt) -> list[Figure]:
    summary = last.summary
    radio, per_cent = summary["radio"], 100 / max(summary["frames"], 1)
    links = [station[way] for station in summary["stations"].values() for way in DIRECTIONS]
    missed = per_cent * last.missed_frames
    return [
        Figure("air time", [summary["air_s"]], "s", note=f"at a lead of {last.lead_frames}"),
        Figure("real-time factor", [summary["realtime_factor"]], at_least=0.995),
        Figure(_MISSED, [missed], "%", at_most=100 * _LATE_SHARE),
        Figure("late policy answers", [per_cent * summary["scheduler"]["late"]], "%"),
        Figure("overruns and underruns", [radio["overruns"] + radio["underruns"]]),
        Figure("corrupt SDUs", [sum(link["corrupt_sdus"] for link in links)], at_most=0),
        Figure("least goodput", [min(link["goodput_kbps"] or 0 for link in links)], "kbit/s", 32),
        Figure("memory, last fifth over second", memory_growth(last.memory_mb), "x", at_most=1.05),
        Figure("CPU, cell and driver", [last.cell_cores], "cores"),
        Figure("CPU, stand-in", [last.standin_cores], "cores"),
    ]
