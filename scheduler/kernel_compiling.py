"""Compiles no more of a kernel than its use needs, which shortens the first start.

Numba wraps every function twice, for Python and for C, and may copy its body into both wrappers.
Most of our kernels are called only by others. So a kernel that calls another is given a twin of it
that has no wrapper, and nothing of ours is wrapped for C. Importing this module installs it.
"""

import gc
from functools import cache
from types import FunctionType
from typing import Any

from numba import njit
from numba.core import event, types
from numba.core.registry import CPUDispatcher
from numba.extending import typeof_impl

from .kernel_linking import CalleeCompiler
from .kernel_typing import remember_call_types

# Numba keeps millions of objects, which the collector would otherwise walk again and again.
_ALLOCATIONS_PER_COLLECTION = 50_000
_numbas_type_of = typeof_impl.dispatch(CPUDispatcher)


class _Twin(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it afresh for a literal True, and again for a literal False."""
        plain = [types.boolean if isinstance(each, types.Boolean) else each for each in args]
        return CPUDispatcher.get_call_template(self, tuple(plain), kws)


def _type_of(kernel: Any, context: Any) -> Any:
    is_plain = type(kernel) is CPUDispatcher  # those of `phy.jit` bring a twin that is inlined
    return _numbas_type_of(_as_callee(kernel) if is_plain and _is_ours(kernel) else kernel, context)


def _is_ours(kernel: Any) -> bool:
    is_twin = kernel.targetoptions.get("no_cpython_wrapper")
    return not is_twin and (kernel.py_func.__module__ or "").startswith("plutocell.")


@cache
def _as_callee(kernel: Any) -> Any:
    """Python must never call the twin."""
    original = kernel.py_func
    twin = FunctionType(
        original.__code__, original.__globals__, None, original.__defaults__, original.__closure__
    )
    twin.__qualname__ = f"{original.__qualname__}.callee"  # which names its files in the cache
    options = kernel.targetoptions | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    del options["nopython"]
    is_cached = kernel.stats.cache_path is not None
    made = njit(cache=is_cached, locals=kernel.locals, **options)(twin)
    made.__class__ = _Twin
    return made


class _WhileCompiling(event.Listener):
    """Numba compiles under a lock, so events nest, and never overlap."""

    def __init__(self) -> None:
        self._thresholds: list[tuple[int, int, int]] = []

    def on_start(self, compiling: Any) -> None:
        kernel = compiling.data["dispatcher"]
        if self._thresholds and kernel.targetoptions.get("no_cpython_wrapper"):
            kernel._compiler.pipeline_class = CalleeCompiler
            kernel.targetoptions["no_cfunc_wrapper"] = True  # for Numba's own, like np.empty
        if _is_ours(kernel):
            kernel.targetoptions["no_cfunc_wrapper"] = True
            self._thresholds.append(gc.get_threshold())
            gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
            remember_call_types(True)

    def on_end(self, compiling: Any) -> None:
        if _is_ours(compiling.data["dispatcher"]):
            gc.set_threshold(*self._thresholds.pop())
            remember_call_types(bool(self._thresholds))


typeof_impl.register(CPUDispatcher, _type_of)
event.register("numba:compile", _WhileCompiling())
