"""The decorators that mark code for the compiler. They only take note; `backend.py` tells Numba when it is needed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sagedoa.compiler import marks
from sagedoa.compiler.entries import Entry
from sagedoa.compiler.kinds import kind_of
from sagedoa.compiler.plain import checkpoint

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
Returned = TypeVar("Returned")


def kernel(function: Function) -> Function:
    """Compile a function into the kernels that call it. Called from Python, it runs as plain Python."""
    marks.bodies[function] = function
    return function


def kernel_with(in_numpy: Callable[..., Any]) -> Callable[[Function], Function]:
    """A kernel whose loop would be slow in plain Python, which calls `in_numpy` in its place."""

    def mark(body: Function) -> Function:
        marks.bodies[in_numpy] = body
        return cast(Function, in_numpy)

    return mark


def generic(stub: Callable[..., Returned]) -> "functools._SingleDispatchCallable[Returned]":
    """`functools.singledispatch` for kernels: the first argument's class picks the body, at compile time."""
    dispatcher = functools.singledispatch(stub)
    marks.generics.append(dispatcher)
    return dispatcher


def vector_loop(function: Function) -> Function:
    """A function whose calls within kernels become the instructions that `simd_llvm.py` writes for its name.

    All long work passes through these, so they are where plain Python looks whether compiled code has arrived.
    """

    @functools.wraps(function)
    def checked(*arguments: Any) -> Any:
        checkpoint()
        return function(*arguments)

    marks.vector_loops.append(checked)
    return cast(Function, checked)


def by_reference(named_tuple: Class) -> Class:
    """Kernels pass it as one pointer. They may read its fields by name, but not build, unpack or return it."""
    marks.references.add(named_tuple)
    return named_tuple


def lookup_table(named_tuple: Class) -> Class:
    """Mark a named tuple whose arrays hold no result, and so need no saving when a call may be made again."""
    marks.tables.add(named_tuple)
    return named_tuple


def entry(function: Function) -> Function:
    """A kernel that Python calls. Once compiled, it releases the GIL and is kept on disk."""
    return _as_function(Entry(function, key_of=kind_of))


def direct_entry(function: Function) -> Function:
    """An entry that skips the look at its arguments' types, which takes as long as a small problem does.

    The classes of the first argument and its response must settle all the types: arrays must come from `allocate`.
    """

    def key_of(arguments: tuple[Any, ...]) -> object:
        return type(arguments[0]), type(getattr(arguments[0], "space", arguments[0]).response)

    return _as_function(Entry(function, key_of, is_large=True))


def samples_entry(function: Function) -> Function:
    """An entry whose types are settled by its first argument, a user's samples, which it only reads."""

    def key_of(arguments: tuple[Any, ...]) -> object:
        return arguments[0].dtype, arguments[0].flags.num

    return _as_function(Entry(function, key_of, reads_first=True))


def _as_function(entry: Entry) -> Any:
    ready = entry.ready
    key_of = entry.key_of

    @functools.wraps(entry.function)
    def call(*arguments: Any) -> Any:
        compiled = ready.get(key_of(arguments))
        return entry.run(arguments) if compiled is None else compiled(*arguments)

    return call
