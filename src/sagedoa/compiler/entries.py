"""Whether a call runs as plain Python or compiled.

Compiled code is used if it is on disk. Otherwise plain Python begins at once. When it has run for a share of the time
that compiling would take, another process compiles, and whichever finishes first answers. No program waits for the
compiler at its exit.
"""

import atexit
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from sagedoa._checks import choice
from sagedoa.compiler import plain
from sagedoa.compiler.builder import Builder
from sagedoa.compiler.cache import working_folder
from sagedoa.compiler.kinds import TupleKind, kind_of
from sagedoa.compiler.variant import Variant
from sagedoa.compiler.waiting import Wait, suggest_compiling

_SHARE_BEFORE_COMPILING = 0.1  # which is all that a late start can add to the wait for a large problem
_NOTICED_SECONDS = 1.0  # in one call; a person notices a longer wait


class _Modes(threading.local):
    is_forced = False


_modes = _Modes()
_entries: list["Entry"] = []
_rehearsals: list[dict[str, Variant]] = []
_builder = Builder()


class Entry:
    def __init__(
        self,
        function: Callable[..., Any],
        key_of: Callable[[tuple[Any, ...]], object],
        *,
        is_large: bool = False,
        reads_first: bool = False,
    ) -> None:
        self.function = function
        self.key_of = key_of
        self.is_large = is_large
        self.reads_first = reads_first
        self.ready: dict[object, Callable[..., Any]] = {}  # compiled code, by the key of the arguments
        self.variants: dict[TupleKind, Variant] = {}
        _entries.append(self)

    def run(self, arguments: tuple[Any, ...]) -> Any:
        """A call for which no compiled code has been loaded yet."""
        key = self.key_of(arguments)
        if self.reads_first:  # so that one variant serves writable and read-only data alike
            arguments = arguments[0].view(), *arguments[1:]
            arguments[0].flags.writeable = False
        kind = kind_of(arguments)
        mode = _mode()
        if kind not in self.variants:
            self.variants.setdefault(kind, Variant(self.function, kind, self.is_large, working_folder()))
        variant = self.variants[kind]
        if _rehearsals:
            _rehearsals[-1][variant.name] = variant
        if _rehearsals or mode == "never":
            return plain.run(self.function, arguments)
        compiled = variant.load()
        if compiled is None and mode == "auto":
            with contextlib.suppress(plain.CalledOff):
                return _race(variant, arguments)
        compiled = self.ready[key] = compiled or _wait_for(variant)
        return compiled(*arguments)


def _mode() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "never"
    mode = choice("SAGEDOA_COMPILE", os.environ.get("SAGEDOA_COMPILE") or "auto", ("auto", "always", "never"))
    return "always" if mode == "auto" and _modes.is_forced else mode


def _race(variant: Variant, arguments: tuple[Any, ...]) -> Any:
    began = time.perf_counter()

    def look() -> None:
        elapsed = time.perf_counter() - began
        if _is_worth_compiling(variant, elapsed):
            if variant.is_on_disk() or not _builder.request(variant):
                raise plain.CalledOff
            if elapsed > _NOTICED_SECONDS and _builder.has_the_turn(variant):
                wait.show()

    with Wait(variant, "Plain Python is working on the answer meanwhile.") as wait:
        try:
            return plain.run_watched(variant.function, arguments, look)
        finally:
            variant.plain_seconds += time.perf_counter() - began
            if _is_worth_compiling(variant, 0.0) and not variant.is_on_disk():
                _builder.request(variant)


def _is_worth_compiling(variant: Variant, elapsed: float) -> bool:
    return variant.plain_seconds + elapsed > _SHARE_BEFORE_COMPILING * variant.compile_seconds


def _wait_for(variant: Variant) -> Callable[..., Any]:
    with Wait(variant, "") as wait:
        while not variant.is_on_disk() and _builder.request(variant):
            if _builder.has_the_turn(variant):
                wait.show()
            time.sleep(0.05)
        compiled = variant.load()
        if compiled is None:  # no other process could be used
            wait.show()
        return compiled or variant.build()


@contextlib.contextmanager
def always_compiled() -> Iterator[None]:
    """A context in which this thread runs only compiled code, for work that is timed or must repeat exactly."""
    before = _modes.is_forced
    _modes.is_forced = True
    try:
        yield
    finally:
        _modes.is_forced = before


@contextlib.contextmanager
def rehearsal() -> Iterator[dict[str, Variant]]:
    """Run entries as plain Python, and note what would have been compiled."""
    for entry in _entries:
        entry.ready.clear()
    _rehearsals.append({})
    try:
        yield _rehearsals[-1]
    finally:
        _rehearsals.pop()


def is_compiling() -> bool:
    """Whether this process has been running plain Python for want of compiled code."""
    return _uncompiled_seconds() > 0


def _uncompiled_seconds() -> float:
    variants = [variant for entry in _entries for variant in entry.variants.values()]
    return sum(variant.plain_seconds for variant in variants if variant.plain_seconds and not variant.is_on_disk())


@atexit.register
def _advise() -> None:
    has_failed = getattr(sys, "last_value", None) is not None
    if _uncompiled_seconds() > _NOTICED_SECONDS and not has_failed:
        suggest_compiling()
