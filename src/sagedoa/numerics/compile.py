"""The decorators that compile kernels, and the notice that compiling has begun."""

import contextlib
import functools
import inspect
import logging
import pickle
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import lower_builtin, overload, type_callable

from sagedoa.numerics.cache import cache_folder, discard

Function = TypeVar("Function", bound=Callable[..., Any])
Returned = TypeVar("Returned")
Signatures = dict[str, set[tuple[Any, ...]]]  # the types that each entry is called with, by its full name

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
_ENTRY_OPTIONS, _DIRECT_OPTIONS = _KERNEL_OPTIONS.copy(), _KERNEL_OPTIONS.copy()
if numba.version_info.short <= _NEWEST_TRIED:
    from sagedoa.numerics.pipelines import ENTRY_PIPELINE, KERNEL_PIPELINE, LARGE_ENTRY_PIPELINE

    _KERNEL_OPTIONS["pipeline_class"], _ENTRY_OPTIONS["pipeline_class"] = KERNEL_PIPELINE, ENTRY_PIPELINE
    _DIRECT_OPTIONS["pipeline_class"] = LARGE_ENTRY_PIPELINE

_dispatchers: dict[str, Any] = {}
_rehearsals: list[Signatures] = []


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
    return _entry(function, _ENTRY_OPTIONS, None)


def direct_entry(function: Function) -> Function:
    """An entry that skips Numba's check of its arguments' types, which takes as long as a small problem does.

    The classes of the first argument and its response must settle all the types: arrays must come from `allocate`.
    """
    return _entry(function, _DIRECT_OPTIONS, lambda model: (type(model), type(model.space.response)))


def samples_entry(function: Function) -> Function:
    """The same for one whose types are settled by its first argument, an array of a user's samples.

    It is typed as read-only, so that one compiled function serves writable and read-only data alike.
    """

    def types_of(samples: Any, *rest: Any) -> tuple[Any, ...]:
        return numba.typeof(samples).copy(readonly=True), *_types_of(*rest)

    return _entry(function, _ENTRY_OPTIONS, lambda samples: (samples.dtype, samples.flags.num), types_of)


def _types_of(*arguments: Any) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def _entry(
    function: Function,
    options: dict[str, Any],
    kind_of: Callable[[Any], object] | None,
    types_of: Callable[..., tuple[Any, ...]] = _types_of,
) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    name, folder, usual = f"{function.__module__}.{function.__name__}", cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = _dispatchers[name] = numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual
    compiled: dict[object, Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _rehearsals:
            _rehearsals[-1].setdefault(name, set()).add(types_of(*arguments))
            return function(*arguments)
        if kind_of is None:
            return _despite_damage(dispatcher, dispatcher, *arguments)
        kind = kind_of(arguments[0])
        if kind not in compiled:
            compiled[kind] = _despite_damage(dispatcher, dispatcher.compile, types_of(*arguments))
        return compiled[kind](*arguments)

    return cast(Function, call)


def _despite_damage(dispatcher: Any, action: Callable[..., Any], *arguments: Any) -> Any:
    """A crash or a full disk can leave an entry's files empty or cut short. It is then compiled anew."""
    try:
        return action(*arguments)
    except (EOFError, pickle.UnpicklingError):
        discard(dispatcher.py_func)
        return action(*arguments)


@contextlib.contextmanager
def rehearsal() -> Iterator[Signatures]:
    """Run entries as plain Python, and note what would have been compiled."""
    _rehearsals.append({})
    try:
        yield _rehearsals[-1]
    finally:
        _rehearsals.pop()


def compile_entry(name: str, signatures: set[tuple[Any, ...]]) -> None:
    """Build what a rehearsal noted. An entry's signatures share an index on disk, so one process takes them all."""
    _Notice.given = True
    for signature in signatures:
        _despite_damage(_dispatchers[name], _dispatchers[name].compile, signature)


class _Notice(event.Listener):  # type: ignore[misc]
    given = False

    def on_start(self, started: Any) -> None:
        if not _Notice.given and started.data["dispatcher"] in _dispatchers.values():
            _Notice.given = True
            kept = (
                "Each feature needs that once"
                if cache_folder()
                else "Set NUMBA_CACHE_DIR to a writable folder to keep it"
            )
            logging.getLogger("sagedoa").warning(
                "Compiling this feature of sagedoa, which can take half a minute. %s.", kept
            )

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Notice())
