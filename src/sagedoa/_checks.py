"""The error that bad input raises, the limits on size, and checks of single values."""

import math
import operator
from collections.abc import Collection
from typing import Any

import numpy as np

from sagedoa._types import Floats

MAX_SENSORS = 1024
MAX_SOURCES = 64
MAX_GRID_POINTS = 4_000_000
MAX_TABLE_ENTRIES = 1 << 26  # grid points x sensors: 1 GiB of steering vectors
MAX_ITERATIONS = 1_000_000

MODELS = ("deterministic", "stochastic")


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


def shown(value: object) -> str:
    """A user's value as they would have typed it, without NumPy's wrappers."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        items = ", ".join([*map(shown, value[:8]), *["..."] * (len(value) > 8)])
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    return repr(value)[:200]


def kind_of(dtype: np.dtype[Any]) -> str:
    """What an array of this type holds, in a user's words."""
    return {"b": "truth values", "c": "complex numbers", "S": "text", "U": "text"}.get(dtype.kind, "other objects")


def choice(name: str, value: object, options: Collection[str]) -> str:
    """`value`, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} cannot be {shown(value)}; choose from {', '.join(map(repr, options))}")
    return value


def finite(name: str, value: Any) -> float:
    """`value` as a float, if it is one finite number."""
    try:
        number = math.nan if isinstance(value, (str, bool, complex)) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be one finite number, not {shown(value)}")
    return number


def positive(name: str, value: Any) -> float:
    """`value` as a float, if it is one finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, not {number:g}")
    return number


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = int(value) if isinstance(value, float) and value.is_integer() else low - 1
    if isinstance(value, bool) or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {shown(value)}")
    return number


def numbers(name: str, values: Any, kind: type = float) -> Any:
    """A finite array of real (or, for `kind=complex`, complex) numbers, copied from `values`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give a regular array") from None
    if array.dtype.kind not in ("iufc" if kind is complex else "iuf"):
        raise InputError(f"{name} must hold {'' if kind is complex else 'real '}numbers, not {kind_of(array.dtype)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values; give finite numbers")
    return array.astype(kind, order="C")


def fitted(name: str, values: Any, shape: tuple[int, ...], meaning: str) -> Floats:
    """Real numbers broadcast to `shape`; `meaning` says in words what shape is wanted."""
    array = numbers(name, values)
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}; give {meaning}, shape {shape}") from None


def source_count(sources: object) -> int | None:
    """The number of sources asked for, or None for "auto"."""
    if isinstance(sources, str):
        if sources != "auto":
            raise InputError(f"sources cannot be {shown(sources)}; give a whole number or 'auto'")
        return None
    return whole("sources", sources, 1, MAX_SOURCES)


def false_alarm_rate(value: Any) -> float:
    """`value` as a float, if it is a chance that the tests can be set to."""
    if not 1e-12 <= finite("false_alarm", value) <= 0.5:
        raise InputError(f"false_alarm must be a probability from 1e-12 to 0.5, not {value}")
    return float(value)
