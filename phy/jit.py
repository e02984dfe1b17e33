"""How the waveform's Numba kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numba import njit
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

Complexes = NDArray[np.complex64]
Octets = NDArray[np.uint8]
Singles = NDArray[np.float32]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Fields = tuple[Any, ...]
"""A named tuple as a plain one, `named[:]`, which enters a kernel from Python in half the time."""

TINY = 1e-20
"""Added to powers that silence would make zero."""

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Sums may be reordered, so that loops vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_TWIN_OPTIONS: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


class _Kernel(CPUDispatcher):
    """Python calls this one, and other kernels its twin `inlined`.

    An inlined function is copied into each of Numba's wrappers too, which triples the time to
    compile it. So the twin has no wrappers, and this one is not inlined.
    """

    inlined: Any

    @property
    def _numba_type_(self) -> Any:
        return self.inlined._numba_type_


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, and cache on disk. Kernels check no bounds: their callers must.

    A kernel is always inlined in those that call it. Otherwise each caller brings its own copy,
    with its sums in its own order, all use whichever was loaded first, and runs do not repeat.
    """
    entry = njit(**_OPTIONS)(function)
    if not isinstance(entry, CPUDispatcher):  # NUMBA_DISABLE_JIT
        return function
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    twin.__qualname__ += "_inlined"  # which names its files in the cache
    made = cast(_Kernel, entry)
    made.inlined = njit(**_TWIN_OPTIONS)(twin)
    made.__class__ = _Kernel
    return cast(Callable[_P, _R], made)


@kernel
def power_of(value: complex | np.complex64) -> Any:
    """The squared magnitude, in the precision of `value`."""
    return value.real * value.real + value.imag * value.imag


@kernel
def scaled(value: complex | np.complex64, factor: float | np.float32) -> np.complex64:
    """Complex times real, which Numba would otherwise do as a full product in double precision."""
    single = np.float32(factor)
    return np.complex64(complex(value.real * single, value.imag * single))


@kernel
def phasor(angle: float) -> np.complex64:
    return np.complex64(complex(np.cos(angle), np.sin(angle)))


@kernel
def fill_phasors(first: float, step: float, out: Complexes) -> None:
    """out[i] = exp(j (first + step i)): the first 32 by recurrence, the rest by turning those."""
    value, turn = 1 + 0j, complex(np.cos(step), np.sin(step))
    start = complex(np.cos(first), np.sin(first))
    for i in range(min(len(out), 32)):
        out[i] = start * value
        value *= turn
    turn = value
    for low in range(32, len(out), 32):
        factor = np.complex64(value)
        for i in range(min(len(out) - low, 32)):
            out[np.uint64(low + i)] = out[i] * factor
        value *= turn


@kernel
def copy(source: NDArray[Any], out: NDArray[Any]) -> None:
    """Into the start of `out`, as if both were flat. A slice's assignment takes long to compile."""
    for i in range(source.size):
        out.flat[i] = source.flat[i]


@kernel
def gather(source: NDArray[Any], places: NDArray[np.uint16], out: NDArray[Any]) -> None:
    """out[i] = source[places[i]], for a multiple of eight values.

    Unrolled, since on most processors plain loads are faster than a vector's gather.
    """
    for first in range(0, len(out), 8):
        for k in range(8):
            i = np.uint64(first + k)
            out[i] = source[places[i]]
