"""Hashes by which stored chunks are known to belong to a study. Stored chunks depend on them staying as they are."""

import dataclasses
import functools
import hashlib
import inspect
import json
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from sagedoa.geometry.array import RELEASED_TRAITS, Array, has_traits, traits_of
from sagedoa.geometry.table import Table
from sagedoa.paper.start import Start
from sagedoa.studies.design import Method

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_SIMPLE = float | int | str | np.ndarray
_DEEPEST = 30


def fingerprint(value: Any) -> str:
    """A hash of scenes, methods and seeds, which sees a function only by its text and simplest values."""
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()


def without_code(methods: list[Method]) -> list[Method]:
    """The methods, with each user's function replaced by a placeholder."""
    return [dataclasses.replace(one, method="function") if callable(one.method) else one for one in methods]


def code_fingerprint(methods: list[Method]) -> str | None:
    """A hash of the users' functions, with all that they hold or name; None if part of that cannot be seen."""
    try:
        return fingerprint([_described(one.method, ()) for one in methods if callable(one.method)])
    except Exception:  # an object may refuse to be described in any way at all
        return None


def is_seen_whole(function: Any) -> bool:
    """Whether `fingerprint` takes in all the values that a method holds."""
    if isinstance(function, functools.partial):
        values = [*function.args, *function.keywords.values()]
        return is_seen_whole(function.func) and all(isinstance(value, _SIMPLE | None) for value in values)
    if inspect.isfunction(function):
        return not function.__kwdefaults__ and all(isinstance(value, _SIMPLE) for value in _held(function))
    return isinstance(function, str)


def _held(function: Any) -> list[Any]:
    return [*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ())]


def _source(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except OSError:
        return function.__code__.co_code.hex()


def _described(value: Any, within: tuple[int, ...]) -> Any:
    """`within` holds what it is a part of, so that a cycle ends."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, float | int | complex | str | bytes | np.generic | None):
        return repr(value)
    if isinstance(value, Array):
        return value
    if id(value) in within:
        return within.index(id(value))
    if len(within) > _DEEPEST:
        raise RecursionError
    parts = [_described(part, (*within, id(value))) for part in _parts(value)]
    return sorted(map(fingerprint, parts)) if isinstance(value, set | frozenset) else parts


def _parts(value: Any) -> Iterator[Any]:
    if type(value) in (list, tuple, set, frozenset):
        yield from value
    elif type(value) is dict:
        yield from value.items()
    elif inspect.ismodule(value):
        yield value.__name__
    elif inspect.ismethod(value):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.CodeType):
        yield from (value.co_names, value.co_consts)
    elif inspect.isfunction(value):
        yield from (value.__qualname__, *_held(value), value.__kwdefaults__)
        if not _is_installed(value):
            named = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
            yield from (_source(value), value.__code__, named)
    elif inspect.isclass(value):
        yield value.__qualname__
        for base in value.__mro__:
            if not _is_installed(base):
                yield {
                    name: getattr(one, "__func__", getattr(one, "fget", one))
                    for name, one in vars(base).items()
                    if _is_own(name, one)
                }
    else:  # as it would be pickled: how it is built, and its state
        reduced = value.__reduce_ex__(4)
        yield from (
            [reduced]
            if isinstance(reduced, str)
            else (list(one) if isinstance(one, Iterator) else one for one in reduced)
        )


def _is_own(name: str, member: Any) -> bool:
    return not inspect.ismemberdescriptor(member) and (name == "__call__" or not name.startswith(("__", "_abc")))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_installed(value: Any) -> bool:
    """A library's code is known by its name."""
    module = inspect.getmodule(value)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_LIBRARIES) or module.__name__.partition(".")[0] == "sagedoa"


def _plain(value: Any) -> Any:
    if isinstance(value, Array):
        traits = traits_of(value)._replace(epochs=None) if has_traits(value) else ()
        later = [trait for trait in traits[RELEASED_TRAITS:] if trait is not None]  # so that older arrays keep theirs
        return [value.positions, value.gains, *traits[:RELEASED_TRAITS], *later]
    if isinstance(value, Table):
        return value.digest
    if isinstance(value, np.ndarray | np.generic):
        return [np.real(value).astype(float).tolist(), np.imag(value).astype(float).tolist()]
    if isinstance(value, Method | Start):  # without defaults, so that a later release may add fields
        fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {
            field.name: item
            for field, item in fields
            if not (np.isscalar(item) and item == field.default) and item is not None
        }
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.isfunction(value):
        return [value.__qualname__, _source(value), [item for item in _held(value) if isinstance(item, _SIMPLE)]]
    return str(value) if isinstance(value, complex) else getattr(value, "__qualname__", type(value).__qualname__)
