"""Vectors of 16 int16 lanes, in which the decoders hold a trellis step.

Lanes add, subtract and multiply with the usual operators, and wrap on overflow. A word is two or
four lanes, kept in memory as one integer.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types

from ..intrinsics import (
    I32,
    Operation,
    VectorType,
    define_operator,
    load_at,
    operation,
    shuffle,
    store_at,
)

_KIND = VectorType("int16", 16)
_I16, _I64 = ir.IntType(16), ir.IntType(64)


def _repeat(builder: Any, value: Any, kind: Any) -> Any:
    """A vector of the LLVM type `kind`, filled with copies of the integer `value`."""
    copies = ir.VectorType(value.type, 16 * kind.count // value.type.width)
    first = builder.insert_element(copies(None), value, I32(0))
    return builder.bitcast(shuffle(builder, first, first, [0] * copies.count), kind)


def _load_halves(builder: Any, data: Any, low: Any, high: Any) -> Any:
    a, b = (_repeat(builder, builder.load(builder.gep(data, [i])), _KIND.llvm) for i in (low, high))
    return shuffle(builder, _frozen(builder, a), _frozen(builder, b), [*range(8), *range(24, 32)])


def _frozen(builder: Any, a: Any) -> Any:
    """Keeps a broadcast from memory, which is free, from being merged into slower shuffles."""
    copy = ir.Instruction(builder.block, a.type, "freeze", [a])
    builder._insert(copy)
    return copy


def _store_halves(builder: Any, data: Any, low: Any, high: Any, a: Any) -> None:
    store_at(builder, data, low, shuffle(builder, a, a, range(4)))
    store_at(builder, data, high, shuffle(builder, a, a, range(8, 12)))


def _choice(comparison: str) -> Operation:
    return operation(
        None, 2, lambda builder, a, b: builder.select(builder.icmp_signed(comparison, a, b), a, b)
    )


def _greater(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.icmp_signed(">", a, b), ir.IntType(a.type.count))
    return builder.zext(bits, _I64)


def _greater_in_turn(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Blends the two masks byte by byte, which is cheaper than shuffling their bits."""
    octets = ir.VectorType(ir.IntType(8), 32)
    first, second = (
        builder.bitcast(builder.sext(builder.icmp_signed(">", *pair), a.type), octets)
        for pair in ((a, b), (c, d))
    )
    both = shuffle(builder, first, second, [i + 32 * (i & 1) for i in range(32)])
    return builder.bitcast(builder.icmp_signed("<", both, octets([0] * 32)), I32)


load = operation(_KIND, 2, lambda builder, data, i: load_at(builder, data, i, _KIND.llvm))
"""load(array, i): 16 lanes from element i on, counted as if the array were flat."""

store = operation(types.void, 3, store_at)
"""store(words, i, a): the reverse of `load`."""

load_halves = operation(_KIND, 3, _load_halves)
"""load_halves(words, i, j): copies of word i in the low half, and of word j in the high."""

store_halves = operation(types.void, 4, _store_halves)
"""store_halves(words, i, j, a): the first word of each half of 16 lanes."""

filled = operation(
    None, 2, lambda builder, a, value: _repeat(builder, builder.trunc(value, _I16), a.type)
)
"""filled(a, integer): a vector like `a`, with the same value in every lane."""

maximum, minimum = _choice(">"), _choice("<")

quarter = operation(None, 1, lambda builder, a: builder.ashr(a, a.type([2] * a.type.count)))
"""quarter(a): each lane divided by four, rounded down."""

lowest_bit = operation(types.int64, 1, lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))
"""lowest_bit(integer): the place of its lowest one."""

greater = operation(types.int64, 2, _greater)
"""greater(a, b): an integer whose bit i says whether a[i] > b[i]."""

greater_in_turn = operation(types.uint32, 4, _greater_in_turn)
"""greater_in_turn(a, b, c, d): bit 2i says whether a[i] > b[i], the next whether c[i] > d[i]."""

define_operator(operator.add, _KIND, lambda builder, a, b: builder.add(a, b))
define_operator(operator.sub, _KIND, lambda builder, a, b: builder.sub(a, b))
define_operator(operator.mul, _KIND, lambda builder, a, b: builder.mul(a, b))
