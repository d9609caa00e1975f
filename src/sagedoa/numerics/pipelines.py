"""Makes Numba optimise each entry once, as a whole program.

By itself it optimises and generates code again at every level of the call tree, which more than doubles the
first run's wait, and it keeps every function callable from outside, so each call copies every field of every
array in its named tuples. Changing that leans on Numba's internals. Releases that it has not been tried with
therefore get Numba's own pipeline, which gives the same answers more slowly.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_TRIED = (0, 68)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Leaves optimising and machine code to the entry that links it in."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to hold an environment

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Makes the linked kernels private, so that LLVM may drop the arguments that they do not use."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and not function.is_declaration:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


def _pipeline(library: Any) -> Any:
    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return Pipeline if numba.version_info.short <= _NEWEST_TRIED else Compiler


KERNEL_PIPELINE, ENTRY_PIPELINE = _pipeline(_KernelLibrary), _pipeline(_EntryLibrary)
