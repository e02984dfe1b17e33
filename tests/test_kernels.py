"""Rules for every Numba kernel in the package."""

import importlib
import pkgutil

from numba import typeof
from numba.core.dispatcher import Dispatcher

import plutocell.scheduler  # noqa: F401 (which changes how callees are compiled)
from plutocell.phy.jit import power_of

FOLDERS = ("hw", "mac", "phy", "scheduler", "tools.runtime.model", "tools.runtime.traffic")


def kernels():
    for folder in FOLDERS:
        package = importlib.import_module(f"plutocell.{folder}")
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            names = vars(importlib.import_module(found.name))
            yield from (each for each in names.values() if isinstance(each, Dispatcher))


def callees(kernel):
    function = kernel.py_func
    inner = (each for each in function.__code__.co_consts if hasattr(each, "co_names"))
    names = {name for code in (function.__code__, *inner) for name in code.co_names}
    named = map(function.__globals__.get, names)
    return [getattr(each, "inlined", each) for each in named if isinstance(each, Dispatcher)]


def test_fast_math_is_inlined_so_that_results_do_not_depend_on_the_order_of_loading():
    """Each caller optimises a copy of its own, and all then use the copy that was loaded first."""
    calls = [(caller, callee) for caller in set(kernels()) for callee in callees(caller)]
    fast = [call for call in calls if any(each.targetoptions.get("fastmath") for each in call)]
    assert len(fast) > 20
    shared = {
        callee.py_func.__name__
        for _, callee in fast
        if not (
            callee.targetoptions.get("forceinline")
            or callee.targetoptions.get("inline") == "always"
        )
    }
    assert shared == set()


def test_what_a_kernel_links_to_is_the_inlined_twin():
    assert typeof(power_of).dispatcher.targetoptions["forceinline"]
