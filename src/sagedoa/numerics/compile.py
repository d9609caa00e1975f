"""The decorators that compile kernels, and where compiled code is kept."""

import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import lower_builtin, overload, type_callable

from sagedoa.numerics.pipelines import ENTRY_PIPELINE, KERNEL_PIPELINE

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
_KERNEL_OPTIONS = {**_OPTIONS, "pipeline_class": KERNEL_PIPELINE}
_ENTRY_OPTIONS = {**_OPTIONS, "pipeline_class": ENTRY_PIPELINE}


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


def lowered_by(emit: Callable[..., Any], returns: Any = numba.types.none) -> Callable[[Function], Function]:
    """Within kernels, replace calls of a function with the LLVM instructions that `emit` writes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, numba.types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *arguments) or context.get_dummy_value()

    def register(function: Function) -> Function:
        def typer(*kinds: Any) -> Any:
            contiguous = all(kind.layout == "C" for kind in kinds if isinstance(kind, numba.types.Array))
            return returns if contiguous else None

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _: typer)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(lower)
        return function

    return register


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder = _cache_folder()
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_ENTRY_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def direct_entry(function: Function) -> Function:
    """An entry that skips Numba's check of its arguments' types, which takes as long as a small problem does.

    The first argument's class must settle all their types: arrays must come from the `allocate` methods.
    """
    dispatcher: Any = entry(function)
    if numba.config.DISABLE_JIT:
        return function
    compiled: dict[type, Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kind = type(arguments[0])
        if kind not in compiled:
            compiled[kind] = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return compiled[kind](*arguments)

    return cast(Function, call)


@functools.cache
def _cache_folder() -> Path | None:
    """The first writable place for compiled code, named after the text of all the kernels.

    Numba notices a change to an entry's own file only, and would go on running old code for what it calls.
    """
    here = Path(__file__).parents[1]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(here.rglob("*.py")))).hexdigest()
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
