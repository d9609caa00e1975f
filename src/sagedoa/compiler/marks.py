"""What the decorators of `decorators.py` have marked."""

from collections.abc import Callable, Iterator
from typing import Any

bodies: dict[Callable[..., Any], Callable[..., Any]] = {}  # what Python calls, and what is compiled for it
generics: list[Any] = []
vector_loops: list[Callable[..., Any]] = []
references: set[type] = set()
tables: set[type] = set()


def reached_from(function: Callable[..., Any], classes: set[type]) -> list[Callable[..., Any]]:
    """The function and the bodies of all the kernels under it, for arguments of these classes."""
    found = [function]
    for caller in found:
        found += [body for body in dict.fromkeys(_called_by(caller, classes)) if body not in found]
    return found


def _called_by(function: Any, classes: set[type]) -> Iterator[Callable[..., Any]]:
    for name in function.__code__.co_names:
        called = function.__globals__.get(name)
        if any(called is one for one in generics):
            yield from (body for owner, body in called.registry.items() if owner in classes)
        elif callable(called) and called in bodies:
            yield bodies[called]
