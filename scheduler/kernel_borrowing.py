"""Compiles a callee without reference counts, if it only borrows its caller's arrays.

Numba counts references, atomically, at every argument, view and assignment, and LLVM removes only
some of that. The caller holds its arrays for the length of a call. So a callee that makes no array
and returns none needs no counts, and is quicker both to compile and to run.
"""

from typing import Any, cast

from numba.core import ir, types
from numba.core.compiler_machinery import AnalysisPass, register_pass

_PASSES_ON = {"build_tuple", "cast", "exhaust_iter", "getiter", "iternext", "pair_first"}
_INDEXES = {"getitem", "static_getitem"}


@register_pass(mutates_CFG=False, analysis_only=True)
class SkipReferenceCounts(AnalysisPass):
    _name = "skip_reference_counts"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        # With fast maths, other code could mean sums in another order, and it runs no faster.
        if not state.flags.fastmath and _Borrowing(state).is_all():
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


class _Borrowing:
    """Reads a function's typed IR. Whatever it does not know counts as ownership."""

    def __init__(self, state: Any) -> None:
        self._state, self._types = state, state.typemap

    def is_all(self) -> bool:
        state = self._state
        statements = (each for block in state.func_ir.blocks.values() for each in block.body)
        return (
            not self._is_counted(state.return_type)
            and all(map(self._is_of_arrays, state.args))
            and all(map(self._borrows, statements))
        )

    def _is_of_arrays(self, kind: Any) -> bool:
        """A list, say, would own what is put in it."""
        if isinstance(kind, types.BaseTuple):
            return all(map(self._is_of_arrays, cast(Any, kind)))
        return isinstance(kind, types.Array) or not self._is_counted(kind)

    def _is_counted(self, kind: Any) -> bool:
        return bool(self._state.targetctx.data_model_manager[kind].contains_nrt_meminfo())

    def _count_among(self, variables: Any) -> int:
        return sum(self._is_counted(self._types[each.name]) for each in variables)

    def _borrows(self, statement: Any) -> bool:
        if isinstance(statement, ir.Assign):
            return not self._count_among([statement.target]) or self._is_view(statement.value)
        is_store = isinstance(statement, ir.SetItem | ir.StaticSetItem)
        return self._count_among(statement.list_vars()) <= is_store  # an array is stored by a copy

    def _is_view(self, value: Any) -> bool:
        if not isinstance(value, ir.Expr):
            return True  # an argument, a constant, or another name for a variable
        if value.op in _PASSES_ON:
            return True
        if value.op in _INDEXES:  # an array of indices would make a copy
            return self._count_among(value.list_vars()) == 1
        if value.op == "getattr":
            return value.attr == "flat" or isinstance(
                self._types[value.value.name], types.BaseTuple
            )
        return False
