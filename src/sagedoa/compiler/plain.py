"""An entry's call as plain Python, which can be called off and leave its arguments as they were."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sagedoa.compiler import marks

_SECONDS_BETWEEN_LOOKS = 0.05


class CalledOff(Exception):
    """Compiled code is to make the call."""


class _Watch(threading.local):
    next_look = float("inf")
    look: Callable[[], None]


_watch = _Watch()


def checkpoint() -> None:
    """Let a watched call look whether compiled code has arrived."""
    if time.perf_counter() > _watch.next_look:
        _watch.look()
        _watch.next_look = time.perf_counter() + _SECONDS_BETWEEN_LOOKS


def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The function's result in plain Python, with infinities and NaN passing silently as in compiled code."""
    with np.errstate(all="ignore"):  # as in compiled code, NaN and infinity are values like any other
        return function(*arguments)


def run_watched(function: Callable[..., Any], arguments: tuple[Any, ...], look: Callable[[], None]) -> Any:
    """The function's result in plain Python; or `CalledOff`, with its arguments restored.

    `look` is called now and then, and may raise `CalledOff`. So does arithmetic that only Python refuses.
    """
    saved = [(array, array.copy()) for array in _changeable(arguments)]
    _watch.look = look
    _watch.next_look = time.perf_counter() + _SECONDS_BETWEEN_LOOKS
    try:
        return run(function, arguments)
    except (CalledOff, ArithmeticError, ValueError) as reason:
        for array, values in saved:
            array[...] = values
        raise CalledOff from reason
    finally:
        _watch.next_look = float("inf")


def _changeable(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray) and value.flags.writeable:
        yield value
    elif isinstance(value, tuple) and type(value) not in marks.tables:
        for field in value:
            yield from _changeable(field)
