"""Makes Numba optimise each entry once, as a whole program.

By itself it optimises and generates code again at every level of the call tree, which more than doubles the
first run's wait. Changing that leans on Numba's internals, so `backend.py` imports this file only for the
releases that it has been tried with.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.cpython import slicing


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Leaves linking, optimising and machine code to the entry that calls it."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to hold an environment

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    unrolls = True

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()

    def finalize(self) -> None:
        self.exported = {function.name for function in self.get_defined_functions()}
        called = list(dict.fromkeys(self._linking_libraries))
        self._linking_libraries: list[Any] = []
        for library in called:  # which grows to the whole call tree
            if isinstance(library, _KernelLibrary):
                self._final_module.link_in(library._final_module, preserve=True)
                called += [other for other in dict.fromkeys(library._linking_libraries) if other not in called]
            else:
                self._linking_libraries.append(library)
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name not in self.exported:
                function.linkage = llvm.Linkage.internal  # so that LLVM may drop unused arguments
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if self.unrolls else 2)
        tuning.loop_vectorization = True
        tuning.slp_vectorization = False
        tuning.loop_unrolling = tuning.loop_interleaving = self.unrolls
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _LargeEntryLibrary(_EntryLibrary):
    unrolls = False  # its loops are over a few sensors, and only grow by it


@contextlib.contextmanager
def _while_compiling() -> Iterator[None]:
    is_collecting = gc.isenabled()
    fix_index = slicing.fix_index
    gc.disable()  # the compiler makes millions of objects, and few of them are garbage
    slicing.fix_index = lambda _builder, index, _size: index  # kernels have no negative indices to wrap around
    try:
        yield
    finally:
        slicing.fix_index = fix_index
        if is_collecting:
            gc.enable()


def _pipeline(library: Any) -> Any:
    compiled: dict[Any, Any] = {}  # Numba would compile a kernel again for each kind of caller

    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            key = function, tuple(self.state.args)
            if key in compiled:
                return compiled[key]._replace(metadata=None)  # which Numba fills in only once
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            with _while_compiling():
                compiled[key] = super().compile_extra(function)
            return compiled[key]

    return Pipeline


KERNEL_PIPELINE = _pipeline(_KernelLibrary)
ENTRY_PIPELINE = _pipeline(_EntryLibrary)
LARGE_ENTRY_PIPELINE = _pipeline(_LargeEntryLibrary)
