"""This module gives Numba a quicker way to compile functions that are only ever inlined into others.

Numba optimises every function and emits its machine code, and then does both again wherever the function is inlined.
For a kernel that calls eighty others, five deep, the repeated work is half of the wait. This module leaves both steps
to the outermost kernel. It overrides private methods of Numba. If those methods are not as expected, Numba's own
compiler is used.
"""

from __future__ import annotations

import inspect
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler

_NEEDED_METHODS = {
    "_optimize_functions": 2,
    "_optimize_final_module": 1,
    "_finalize_specific": 1,
    "_get_module_for_linking": 1,
}
"""Numba's code library must have these methods, each with the given number of parameters."""
_NEEDED_OF_LLVM = ("create_new_module_pass_manager", "create_pass_builder", "create_pipeline_tuning_options")


class _InlineOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only put variables into registers, which makes the code a tenth as long to copy."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, llvm.create_pipeline_tuning_options()))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        """Keep a copy for callers to link, and mark the original's functions as needing no machine code."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_specific()


class _InlineCompiler(compiler.Compiler):  # type: ignore[misc]
    """This compiler is Numba's own pipeline, but it compiles into an `_InlineOnlyLibrary`."""

    def compile_extra(self, function: Any) -> Any:
        """Compile a function into a new `_InlineOnlyLibrary`. Numba calls this method to start a compilation."""
        self.state.library = _InlineOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


@cache
def inline_pipeline() -> type:
    """Return the class that compiles inlined functions, or Numba's own if its private methods have changed."""
    methods = {name: getattr(codegen.JITCodeLibrary, name, None) for name in _NEEDED_METHODS}
    counts = {name: len(inspect.signature(method).parameters) for name, method in methods.items() if callable(method)}
    is_known = counts == _NEEDED_METHODS and all(hasattr(llvm, name) for name in _NEEDED_OF_LLVM)
    return _InlineCompiler if is_known else compiler.Compiler
