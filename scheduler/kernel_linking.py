"""Leaves a callee as LLVM IR, to be optimised and compiled once, inside the kernel that calls it.

Numba optimises every function and makes machine code of it, and then does so again in each caller,
and in theirs. Only the copy in the outermost kernel ever runs.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites

from .kernel_borrowing import SkipReferenceCounts


class CalleeCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        make: Any = _CalleeLibrary
        self.state.library = make(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return Compiler.compile_extra(self, function)

    def define_pipelines(self) -> Any:
        (passes,) = Compiler.define_pipelines(self)
        if (self.state.func_id.modname or "").startswith("plutocell."):
            passes.add_pass_after(SkipReferenceCounts, NopythonRewrites)
            passes.finalize()
        return [passes]


class _CalleeLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Private to Numba. Should it no longer be called, compiling is only slower."""
        self._shared_module = self._final_module.clone()
        for function in _defined_in(self._shared_module):
            if function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in _defined_in(self._final_module):
            function.linkage = Linkage.available_externally  # so that no code is made


def _defined_in(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]
