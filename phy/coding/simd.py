"""A vector of 32 int16 lanes for Numba kernels.

A trellis step shuffles its states, which LLVM's loop vectoriser will not do, so the decoders
spell their vectors out. These are generic LLVM operations: they compile to AVX-512, AVX2 or NEON,
whichever the host has. Lanes add and subtract with the usual operators, and wrap on
overflow. Nothing here can be called from plain Python.

Numba's cache does not notice edits to this file: delete `__pycache__` after changing it.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32

_I16, _I32 = ir.IntType(16), ir.IntType(32)
_VECTOR = ir.VectorType(_I16, LANES)

Operation = Callable[..., Any]
Vector = Any  # exists only inside kernels


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="int16x32")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _operation(result: Any, n_arguments: int, emit: Operation) -> Operation:
    """Make a Numba intrinsic of `emit(builder, *values)`.

    Integers arrive as int64 and arrays, which must be contiguous, as pointers to their data.
    """

    def lower(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Integer):
            return context.cast(builder, value, kind, types.int64)
        return value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(lower(context, builder, *pair) for pair in pairs))

    # Numba reads an intrinsic's arity from its Python signature.
    typers: dict[int, Operation] = {
        1: lambda context, a: (result(a), generate),
        2: lambda context, a, b: (result(a, b), generate),
        3: lambda context, a, b, c: (result(a, b, c), generate),
    }
    operation: Operation = intrinsic(typers[n_arguments])
    return operation


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, LANES), lanes))


def _address(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _load(builder: Any, data: Any, row: Any) -> Any:
    return builder.load(_address(builder, data, row), align=2)


def _store(builder: Any, data: Any, row: Any, a: Any) -> None:
    builder.store(a, _address(builder, data, row), align=2)


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), builder.trunc(value, _I16), _I32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed(">", a, b), a, b)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.bitcast(builder.icmp_signed(">", a, b), _I32)


def _lowest_bit(builder: Any, word: Any) -> Any:
    return builder.cttz(word, ir.IntType(1)(0))


def _largest(builder: Any, a: Any) -> Any:
    name = f"llvm.vector.reduce.smax.v{LANES}i16"
    reduce = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_I16, [_VECTOR]), name)
    return builder.call(reduce, [a])


load = _operation(_vector, 2, _load)
"""load(array, row): one row of a contiguous int16 array of shape (rows, 32)."""

store = _operation(types.void, 3, _store)
"""store(array, row, a): the reverse of `load`."""

splat = _operation(_vector, 1, _splat)
"""splat(integer): the same value in every lane."""

maximum = _operation(_vector, 2, _maximum)
"""maximum(a, b): lane by lane."""

minimum = _operation(_vector, 2, _minimum)
"""minimum(a, b): lane by lane."""

quarter = _operation(_vector, 1, lambda builder, a: builder.ashr(a, _VECTOR([2] * LANES)))
"""quarter(a): each lane divided by four, rounded down."""

greater = _operation(types.uint32, 2, _greater)
"""greater(a, b): a uint32 whose bit i says whether a[i] > b[i]."""

lowest_bit = _operation(types.int64, 1, _lowest_bit)
"""lowest_bit(integer): the place of its lowest one; after `greater`, the first such lane."""

largest = _operation(types.int16, 1, _largest)
"""largest(a): the value of the largest lane."""


def scaling(values: Iterable[int]) -> Operation:
    """Make f(a), which multiplies each lane of `a` by its own fixed value."""
    factors = _VECTOR([int(value) for value in values])
    return _operation(_vector, 1, lambda builder, a: builder.mul(a, factors))


def permutation(lanes: Iterable[int]) -> Operation:
    """Make f(a), whose lane i is a[lanes[i]]."""
    order = [int(lane) for lane in lanes]
    return _operation(_vector, 1, lambda builder, a: _shuffle(builder, a, a, order))


def selection(lanes: Iterable[int]) -> Operation:
    """Make f(a, b), whose lane i is lane lanes[i] of the 64 in `a` followed by `b`."""
    order = [int(lane) for lane in lanes]
    return _operation(_vector, 2, lambda builder, a, b: _shuffle(builder, a, b, order))


def _overload(function: Operation, instruction: str) -> None:
    operation = _operation(_vector, 2, lambda builder, a, b: getattr(builder, instruction)(a, b))

    def implement(a: Any, b: Any) -> Operation | None:
        return (lambda a, b: operation(a, b)) if a == b == _vector else None

    overload(function, strict=False)(implement)


_overload(operator.add, "add")
_overload(operator.sub, "sub")
