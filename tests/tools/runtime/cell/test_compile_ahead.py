"""The process that compiles the PHY beside a first start."""

import gc
import os

import pytest
from numba.core.registry import CPUDispatcher

from plutocell.configs import load_scenario
from plutocell.tools.runtime.cell import compile_ahead
from plutocell.tools.runtime.cell.warmup import warm_up


@pytest.mark.parametrize("fec", ["cc", "ctc"])
def test_its_burst_goes_through_the_whole_chain(fec):
    assert compile_ahead.run_phy(fec).rstrip(b"\xff") == b"burst"


def test_nothing_is_compiled_ahead_that_a_cell_does_not_call_with_the_same_types():
    def signatures():
        return {k: len(k.overloads) for k in gc.get_objects() if type(k) in kinds and k.overloads}

    kinds = {CPUDispatcher, *CPUDispatcher.__subclasses__()}
    warm_up(load_scenario("loopback"))
    before = signatures()
    compile_ahead.run_planner("cc")
    compile_ahead.run_phy("cc")
    assert signatures() == before != {}


@pytest.mark.parametrize("waits", [True, False])
def test_it_runs_to_its_end_or_is_ended_with_the_warm_up(waits, monkeypatch):
    started, child = [], compile_ahead.PythonChild

    def start(*arguments, **options):
        started.append(child(*arguments, **options))
        return started[0]

    monkeypatch.setattr(compile_ahead, "PythonChild", start)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    with pytest.raises(KeyboardInterrupt), compile_ahead.compiling_phy("cc"):
        if waits:
            started[0].wait()
        raise KeyboardInterrupt
    assert started[0].returncode == (0 if waits else -9)
