"""At a first start, another process compiles the PHY's kernels while this one does the MAC's.

Numba compiles on one core. The kernel cache hands over what the other process has finished. A cell
needs the PHY before its planner, so the planner is run first, alone. Otherwise this process would
catch up with the other, and both would compile the same kernels.
"""

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ....mac.planning.burst_packing import NO_RETRIES
from ....mac.planning.planner import Planner
from ....mac.settings import CellSettings
from ....phy.mcs import Fec
from ....phy.numerology import PROFILES, FrameLayout
from ....phy.rx.downlink import DownlinkReceiver
from ....phy.rx.uplink import UplinkReceiver
from ....phy.tx.downlink import DownlinkTransmitter
from ....phy.zone import Zone
from ....scheduler.deadline import Decision, Timing
from ....scheduler.harness.child import PythonChild, die_with
from ....scheduler.interface import FLOW_DTYPE, Allocation, Snapshot


@contextmanager
def compiling_phy(fec: Fec) -> Iterator[None]:
    """Should that process fail, this one compiles all that is missing, and reports why."""
    if (os.cpu_count() or 1) < 2:
        yield
        return
    program = f"from {__name__} import _serve; _serve({os.getpid()}, {fec!r})"
    other = PythonChild(["-c", program], stderr=subprocess.DEVNULL, own_session=False)
    try:
        run_planner(fec)
        yield
    finally:
        other.end()


def _serve(parent: int, fec: Fec) -> None:
    die_with(parent)
    run_phy(fec)


def all_to_first(snapshots: Sequence[Snapshot]) -> Decision:
    """Give the first station every slot, in both directions. That needs no kernel, so a policy's
    process can compile its own on another core."""
    shapes = [(each.sinr_db.shape[1], each.n_columns) for each in snapshots]
    down, up = (Allocation(np.zeros(each, np.int16), np.ones(each, np.float32)) for each in shapes)
    return Decision(down, up, Timing("ok", 0.0, 0.0, 0.0, 0.0, False))


def run_planner(fec: Fec) -> None:
    """Plan one frame for one station."""
    planner = Planner(CellSettings(FrameLayout(PROFILES["5mhz"]), fec=fec), 1)
    demand = np.zeros(1, FLOW_DTYPE), NO_RETRIES
    draft = planner.draft(0, np.zeros(1, np.int64), ("first",), [demand, demand], 0, 1)
    planner.commit(draft, all_to_first(draft.snapshots))


def run_phy(fec: Fec) -> bytes:
    """Send a burst and decode it, in the order in which a cell first needs the kernels."""
    layout = FrameLayout(PROFILES["5mhz"])
    slots = np.zeros((layout.profile.n_subchannels, 1), np.int16)
    zone = Zone(slots, np.ones(slots.shape, np.float32), np.zeros(1, np.int8))
    samples = DownlinkTransmitter(layout, fec).frame(b"map", 2, 1, zone, [b"burst"])
    *_, frame = DownlinkReceiver(layout, np.inf, fec).push(np.tile(samples, 2))
    (burst,) = frame.decode(2, zone, [0])
    UplinkReceiver(layout, fec).receive(samples, zone, [0], [0], range(1))
    return burst.payload
