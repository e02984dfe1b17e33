"""Every kernel is compiled or loaded before frame 0, by running a small emulated cell."""

import logging
import threading
from functools import cache

from numba.core import event

from ...configs.scenario import Scenario
from ...hw.bench import BASE_STATION
from ...mac.formats.slot_map import grid_bits
from ...mac.reports import Detail
from ...scheduler.deadline import PolicySpec, Scheduler
from ..radios.select import open_bench
from ..results.recorder import Recorder
from .loop import Loop
from .nodes import Nodes

_log = logging.getLogger(__name__)
_FRAMES = 28


def announce_compiling() -> None:
    """Say so if Numba's cache is empty, which the smallest kernel shows at once."""
    with event.install_recorder("numba:compile") as compiled:
        grid_bits(1, 1, 1)
    if compiled.buffer:
        _log.info("compiling the signal processing; this takes a minute, the first time only")


def warm_up(scenario: Scenario) -> None:
    _rehearse(scenario.profile, scenario.phy.fec, scenario.mac.harq)


@cache
def _rehearse(profile: str, fec: str, harq: bool) -> None:
    channel = {"model": "ped-b", "snr_db": 22, "clock_ppm": 20}
    scenario = Scenario.model_validate(
        {
            "frames": _FRAMES,
            "profile": profile,
            "phy": {"fec": fec},
            "mac": {"harq": harq},
            "stations": [{"name": "rehearsal", "channel": channel}],
            "interferers": [{"at": "rehearsal", "bandwidth_hz": 5e4, "inr_db": 0}],
        }
    )
    policy = PolicySpec("round-robin")
    with Scheduler(policy, policy, on_late="wait", in_process=True) as scheduler:
        nodes = Nodes(scenario, (BASE_STATION, "rehearsal"), scheduler, Detail(True, True))
        recorder = Recorder(scenario, None)
        Loop(scenario, open_bench(scenario), nodes, scheduler, recorder, ()).run(threading.Event())
