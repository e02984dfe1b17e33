"""Settings shared by the whole suite."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

import plutocell.scheduler  # noqa: F401  (it sets up the kernel cache, for phy and hw too)

# Idle BLAS threads spin, which slows everything when the tests already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A suite that runs in the background ignores Ctrl-C, and so would the commands that it interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Seeded, and with no time limit: a first call may compile a kernel on a slow machine.
settings.register_profile(
    "plutocell",
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("plutocell")


WAVEFORM = """
from plutocell.configs import load_scenario
from plutocell.tools.runtime.cell.warmup import warm_up
for fec in ("cc", "ctc"):
    warm_up(load_scenario("loopback", {"phy.fec": fec, "mac.arq": True}))
"""
POLICIES = """
from plutocell.scheduler.deadline import PolicySpec, Scheduler
from plutocell.scheduler.registry import BUILT_IN
for name in BUILT_IN:
    Scheduler(PolicySpec(name), PolicySpec(name), in_process=True)
"""


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Share out the compiling, or each parallel worker would do all of it."""
    if getattr(session.config.option, "numprocesses", None):
        jobs = [subprocess.Popen([sys.executable, "-c", code]) for code in (WAVEFORM, POLICIES)]
        assert [job.wait() for job in jobs] == [0, 0]


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        missing = [name for name in mark.args if shutil.which(name) is None]
        if missing:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"not installed: {', '.join(missing)}")
