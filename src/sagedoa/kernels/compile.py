"""The three decorators that compile kernels, and where compiled code is kept."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])
Returned = TypeVar("Returned")

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    # Kernels never allocate, so they need none of the atomic reference counts on their arguments.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Leaves optimising and machine code to the entry that links this library in.

    Numba would do both again at every level of the call tree, which more than doubles the first run's wait.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to hold an environment

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# That leans on Numba's internals, so releases that it has not been tried with compile the slow, ordinary way.
_TRIED = numba.version_info.short <= (0, 68)
_KERNEL_OPTIONS = {**_OPTIONS, "pipeline_class": _KernelCompiler if _TRIED else Compiler}


def kernel(function: Function) -> Function:
    """Compile a function into the kernels that call it. Called from Python, it runs as plain Python."""
    overload(function, jit_options=_KERNEL_OPTIONS, strict=False)(lambda *_: function)
    return function


def generic(stub: Callable[..., Returned]) -> "functools._SingleDispatchCallable[Returned]":
    """`functools.singledispatch` for kernels: the first argument's class picks the body, at compile time."""
    dispatcher = functools.singledispatch(stub)
    overload(dispatcher, jit_options=_KERNEL_OPTIONS, strict=False)(
        lambda *types: dispatcher.dispatch(types[0].instance_class)
    )
    return dispatcher


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder = _cache_folder()
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


@functools.cache
def _cache_folder() -> Path | None:
    """The first writable place for compiled code, named after the text of all the kernels.

    Numba notices a change to an entry's own file only, and would go on running old code for what it calls.
    """
    here = Path(__file__).parent
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))).hexdigest()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (numba.config.CACHE_DIR, here / "__pycache__", Path(user_cache, "sagedoa")):
        if not parent or str(parent).startswith("~"):  # unset, or no home folder
            continue
        folder = Path(parent, f"kernels-{digest[:16]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
