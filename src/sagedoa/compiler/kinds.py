"""The types of an entry's arguments, as plain data that can name a folder and be sent to another process."""

import functools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

_NUMBERS: dict[type, type] = {np.float64: float, np.int64: int, np.bool_: bool}


class ArrayKind(NamedTuple):
    dtype: str
    dimensions: int
    layout: str  # C, F, or A for any
    is_writable: bool


class TupleKind(NamedTuple):
    owner: type
    fields: tuple[Hashable, ...]


def kind_of(value: Any) -> Any:
    """A value's type, as far as compiled code depends on it, without the import of Numba."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return _array_kind(value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable)
    if isinstance(value, tuple):
        return TupleKind(type(value), tuple(map(kind_of, value)))
    return _NUMBERS.get(type(value), type(value))


@functools.cache  # every call of an entry asks this of each of its arrays
def _array_kind(dtype: np.dtype[Any], dimensions: int, is_c: bool, is_fortran: bool, is_writable: bool) -> ArrayKind:
    return ArrayKind(dtype.str, dimensions, "C" if is_c else "F" if is_fortran else "A", is_writable)


def classes_in(kind: Any) -> Iterator[type]:
    """The named tuples within a kind, at any depth."""
    if isinstance(kind, TupleKind):
        yield kind.owner
        for field in kind.fields:
            yield from classes_in(field)
