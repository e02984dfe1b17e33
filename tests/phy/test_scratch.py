"""Kernels' working arrays, against NumPy's."""

import ast
from pathlib import Path

import numpy as np
import pytest
from numba import njit

from plutocell.phy.scratch import MOST_BYTES, scratch, zeroed_scratch

ROOT = Path(__file__).parents[2]


@njit
def through_scratch(rows, columns, out):
    """Returns the address of one array, and the sum of another that is never written."""
    table, zeros = scratch((rows, columns, 3), np.complex64), zeroed_scratch(rows, np.float64)
    for index in np.ndindex(table.shape):
        table[index] = 100 * index[0] + 10 * index[1] + index[2]
    for i in range(table.size):
        out[i] = table.reshape(-1)[i]
    return table.ctypes.data, zeros.sum()


def test_it_is_laid_out_as_numpy_would_on_a_cache_line():
    out, (i, j, k) = np.empty(60, np.complex64), np.indices((5, 4, 3))
    address, total = through_scratch(5, 4, out)
    assert np.array_equal(out, (100 * i + 10 * j + k).ravel())
    assert (address % 64, total) == (0, 0)


@pytest.mark.parametrize("rows", [-1, MOST_BYTES // 24 + 1])
def test_a_size_that_could_overrun_the_stack_is_refused(rows):
    with pytest.raises(MemoryError, match="too much for the stack"):
        through_scratch(rows, 1, np.empty(0, np.complex64))


def takes_scratch(node):
    calls = (each.func for each in ast.walk(node) if isinstance(each, ast.Call))
    return any(getattr(each, "id", "") in ("scratch", "zeroed_scratch") for each in calls)


def misuses(function):
    """The lines that take scratch in a loop, or return it, whole or sliced."""
    nodes, names = list(ast.walk(function)), set()
    for node in nodes:
        if isinstance(node, ast.Assign):
            names |= {name for name, value in assigned(node) if takes_scratch(value)}
    for node in nodes:
        if isinstance(node, ast.For | ast.While) and takes_scratch(node):
            yield node.lineno
        elif isinstance(node, ast.Return) and node.value:
            for part in getattr(node.value, "elts", [node.value]):
                is_slice = isinstance(part, ast.Subscript) and isinstance(part.slice, ast.Slice)
                if getattr(part.value if is_slice else part, "id", None) in names:
                    yield node.lineno


def assigned(node):
    targets = getattr(node.targets[0], "elts", node.targets)
    values = getattr(node.value, "elts", [node.value] * len(targets))
    return [(getattr(t, "id", ""), value) for t, value in zip(targets, values, strict=False)]


def test_no_kernel_returns_it_or_takes_it_in_a_loop():
    bad = "def f():\n a, b = scratch(1), 2\n while b: scratch(1)\n return b, a[:1]"
    assert list(misuses(ast.parse(bad))) == [3, 4]
    sources = {
        path: path.read_text() for top in ("phy", "mac") for path in (ROOT / top).rglob("*.py")
    }
    found = [
        (path.name, line)
        for path, text in sources.items()
        if "scratch import" in text
        for function in ast.parse(text).body
        for line in misuses(function)
    ]
    assert not found
