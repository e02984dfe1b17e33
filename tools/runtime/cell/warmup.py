"""Every kernel is compiled or loaded before frame 0, by running a small emulated cell."""

import logging
from contextlib import nullcontext, suppress
from functools import cache

from numba.core import event

from ....configs.schema.scenario import Scenario
from ....hw.frontend import BASE_STATION
from ....hw.heap import keep_heap
from ....mac.formats.distributed import hop_stride
from ....mac.telemetry import DIRECTIONS, Measurement, SentBurst
from ...results.recorder import Recorder
from ...watching.watcher import Watcher
from ..engine import Engine
from ..radios.select import open_frontend
from .compile_ahead import all_to_first, compiling_phy
from .engine import CellEngine

_log = logging.getLogger(__name__)
_FRAMES = 28


@cache
def announce_compiling() -> bool:
    """Say so if Numba's cache is empty, which the smallest kernel shows at once."""
    with event.install_recorder("numba:compile") as compiled:
        hop_stride(1)
    if compiled.buffer:
        _log.info("compiling the signal processing; it takes about a minute, the first time only")
    return bool(compiled.buffer)


def warm_up(scenario: Scenario) -> None:
    keep_heap()
    arq = scenario.mac.arq or any(
        flow.arq for each in scenario.stations for way in DIRECTIONS for flow in each.flows(way)
    )
    with compiling_phy(scenario.phy.fec) if announce_compiling() else nullcontext():
        _run_small_cell(scenario.profile, scenario.phy.fec, scenario.mac.harq, arq)


@cache
def _run_small_cell(profile: str, fec: str, harq: bool, arq: bool) -> None:
    channel = {"model": "ped-b", "snr_db": 22, "clock_ppm": 20}
    scenario = Scenario.model_validate(
        {
            "frames": _FRAMES,
            "profile": profile,
            "radio": {"second_core": False},
            "phy": {"fec": fec},
            "mac": {"harq": harq},
            "stations": [{"name": "warm-up", "channel": channel, "uplink": {"arq": arq}}],
            "interferers": [{"at": "warm-up", "bandwidth_hz": 5e4, "inr_db": 0}],
        }
    )
    names, recorder = (BASE_STATION, "warm-up"), Recorder(scenario, None)
    engine = CellEngine(scenario, open_frontend(scenario), names, recorder, [_WantsDetail()])
    run_with_stub(engine, _FRAMES)
    engine.totals()  # checks the packets, should they not have filled a batch


class _WantsDetail(Watcher):
    """Asks for the costlier reports, so that their kernels load too."""

    def burst(self, burst: SentBurst) -> None: ...

    def measurement(self, measurement: Measurement) -> None: ...


def run_with_stub(engine: Engine, frames: int) -> None:
    """With no policy."""
    engine.start()
    while engine.frame < frames:
        steps = engine.step()
        with suppress(StopIteration):
            questions = next(steps)
            while True:
                questions = steps.send([all_to_first(question) for question in questions])
