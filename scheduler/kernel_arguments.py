"""Lends a kernel its arrays for the length of a call, where it cannot keep them.

Numba otherwise gives each array that comes from Python a reference count on the heap, and changes
it atomically at every slice. Importing this module installs it, for this package's kernels alone.
"""

from typing import Any

from numba.core import types
from numba.core.cpu import CPUContext
from numba.core.types.common import Buffer

_numbas_wrapper: Any = CPUContext.create_cpython_wrapper
_VALUES = types.Number, types.Boolean, types.NoneType, types.Omitted


def _holds_only(kind: Any, allowed: tuple[Any, ...]) -> bool:
    is_tuple = isinstance(kind, types.BaseTuple)
    return all(_holds_only(e, allowed) for e in kind) if is_tuple else isinstance(kind, allowed)


def _can_borrow(function: Any) -> bool:
    """It must have nowhere to leave an array: neither in its result, nor in a list or the like."""
    return (
        function.modname.startswith("plutocell.")
        and _holds_only(function.restype, _VALUES)
        and all(_holds_only(each, (*_VALUES, Buffer)) for each in function.argtypes)
    )


def _wrapper(context: Any, library: Any, function: Any, *arguments: Any, **options: Any) -> Any:
    """Private to Numba. Should it no longer be called, kernels are only slower."""
    if _can_borrow(function):
        context = context.subtarget(enable_nrt=False)
    return _numbas_wrapper(context, library, function, *arguments, **options)


CPUContext.create_cpython_wrapper = _wrapper  # type: ignore[method-assign, assignment]
