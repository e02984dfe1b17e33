"""Settings shared by the whole suite."""

import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

# Idle BLAS threads spin, which slows everything when the tests already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        missing = [name for name in mark.args if shutil.which(name) is None]
        if missing:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"not installed: {', '.join(missing)}")
