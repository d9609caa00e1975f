"""Tells Numba what has been marked, and compiles or loads an entry. It takes longer to import than a small fit."""

import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.extending import lower_builtin, overload, type_callable

from sagedoa.compiler import marks, simd_llvm
from sagedoa.compiler.kinds import ArrayKind, TupleKind
from sagedoa.compiler.pointers import Reference

# A later Numba gets its own pipeline, which gives the same answers more slowly.
_NEWEST_TRIED = (0, 68)

_KERNEL_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    # Kernels never allocate, so they need none of the atomic reference counts on their arguments.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_ENTRY_OPTIONS = _KERNEL_OPTIONS.copy()
_LARGE_OPTIONS = _KERNEL_OPTIONS.copy()
if numba.version_info.short <= _NEWEST_TRIED:
    from sagedoa.compiler.pipelines import ENTRY_PIPELINE, KERNEL_PIPELINE, LARGE_ENTRY_PIPELINE

    _KERNEL_OPTIONS["pipeline_class"] = KERNEL_PIPELINE
    _ENTRY_OPTIONS["pipeline_class"] = ENTRY_PIPELINE
    _LARGE_OPTIONS["pipeline_class"] = LARGE_ENTRY_PIPELINE

_lock = threading.RLock()
_declared: set[Callable[..., Any]] = set()
_dispatchers: list[Any] = []  # which own the machine code


class NotBuilt(Exception):
    """The files hold no code for this processor and this Numba."""


class _Refusal(event.Listener):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            raise NotBuilt

    def on_end(self, _: Any) -> None:
        pass


def load(function: Callable[..., Any], kind: TupleKind, is_large: bool, folder: Path) -> Any:
    """The compiled entry from the cache in `folder`. It raises if that would take compiling."""
    with _lock:
        dispatcher = _dispatcher(function, is_large, folder)
        with event.install_listener("numba:compile", _Refusal(dispatcher)):
            return dispatcher.compile(tuple(map(_numba_type, kind.fields)))


def build(function: Callable[..., Any], kind: TupleKind, is_large: bool, folder: Path | None) -> Any:
    """The compiled entry, which is compiled now if the cache in `folder` lacks it."""
    with _lock:
        _declare_kernels()
        return _dispatcher(function, is_large, folder).compile(tuple(map(_numba_type, kind.fields)))


def _dispatcher(function: Callable[..., Any], is_large: bool, folder: Path | None) -> Any:
    numba.config.reload_config()  # now, or it would undo the next line
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        options = _LARGE_OPTIONS if is_large else _ENTRY_OPTIONS
        _dispatchers.append(numba.njit(cache=folder is not None, **options)(function))
    finally:
        numba.config.CACHE_DIR = usual
    return _dispatchers[-1]


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        element = numba.from_dtype(np.dtype(kind.dtype))
        return types.Array(element, kind.dimensions, kind.layout, readonly=not kind.is_writable)
    if isinstance(kind, TupleKind):
        fields = types.BaseTuple.from_types(list(map(_numba_type, kind.fields)), kind.owner)
        return Reference(fields) if kind.owner in marks.references else fields
    return types.int64 if kind is int else numba.typeof(kind())


def _declare_kernels() -> None:
    """Those of the modules that have been imported since the last time."""
    for declare, functions in (
        (_declare_kernel, list(marks.bodies)),
        (_declare_generic, marks.generics),
        (_declare_vector_loop, marks.vector_loops),
    ):
        for function in functions:
            if function not in _declared:
                declare(function)
                _declared.add(function)


def _declare_kernel(function: Callable[..., Any]) -> None:
    overload(function, jit_options=_KERNEL_OPTIONS, strict=False)(lambda *_: marks.bodies[function])


def _declare_generic(dispatcher: Any) -> None:
    overload(dispatcher, jit_options=_KERNEL_OPTIONS, strict=False)(
        lambda *kinds: dispatcher.dispatch(kinds[0].instance_class)
    )


def _declare_vector_loop(function: Callable[..., Any]) -> None:
    emit, returns = simd_llvm.EMITTERS[function.__name__]

    def typer(*kinds: Any) -> Any:
        contiguous = all(kind.layout == "C" for kind in kinds if isinstance(kind, types.Array))
        return returns if contiguous or function.__name__ == "prefetch" else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *arguments) or context.get_dummy_value()

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)
