"""An entry for one set of argument types: its compiled code on disk, and what compiling it would cost."""

import functools
import hashlib
import shutil
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sagedoa.compiler import marks
from sagedoa.compiler.kinds import TupleKind, classes_in

# Numba is itself mostly Python that builds trees of small objects, so its time follows that of `_tree` on any machine.
# Lines and a yardstick of our own keep their meaning between Python's versions; bytecode and its library do not.
_TREES_A_LINE = 40
_TREE_DEPTH = 9
_START_IN_LINES = 150  # that take as long to compile as a new process takes to load Numba


class Variant:
    def __init__(self, function: Callable[..., Any], kind: TupleKind, is_large: bool, parent: Path | None) -> None:
        self.function = function
        self.kind = kind
        self.is_large = is_large
        digest = hashlib.sha256(repr((function.__module__, kind)).encode()).hexdigest()
        self.name = f"{function.__name__.strip('_')}-{digest[:10]}"
        self.folder: Path | None = parent and parent / self.name  # its own, since Numba's index is not safe to share
        self.plain_seconds = 0.0  # in this process
        self._compiled: Callable[..., Any] | None = None

    def is_on_disk(self) -> bool:
        return self.folder is not None and (self.folder / "ready").exists()

    def load(self) -> Callable[..., Any] | None:
        """Its compiled code, if that has been built."""
        if self._compiled is None and self.folder is not None and self.is_on_disk():
            from sagedoa.compiler import backend

            try:
                self._compiled = backend.load(self.function, self.kind, self.is_large, self.folder)
            except backend.NotBuilt:  # but for another processor, or by another Numba
                (self.folder / "ready").unlink(missing_ok=True)
            except Exception:  # a crash or a full disk can leave any bytes in its files
                shutil.rmtree(self.folder, ignore_errors=True)
        return self._compiled

    def build(self) -> Callable[..., Any]:
        from sagedoa.compiler import backend

        try:
            self._compiled = backend.build(self.function, self.kind, self.is_large, self.folder)
            if self.folder is not None:
                (self.folder / "ready").touch()
        except Exception:  # the files are damaged or cannot be written; an error of the code itself comes again
            if self.folder is not None:
                shutil.rmtree(self.folder, ignore_errors=True)
            self._compiled = backend.build(self.function, self.kind, self.is_large, None)
        return self._compiled

    @functools.cached_property
    def compile_seconds(self) -> float:
        """An estimate, from the size of its code and the speed of this machine."""
        reached = marks.reached_from(self.function, set(classes_in(self.kind)))
        lines = sum(len({line for *_, line in function.__code__.co_lines()}) for function in reached)
        return _TREES_A_LINE * _tree_seconds() * (lines + _START_IN_LINES)


@functools.cache
def _tree_seconds() -> float:
    return min(timeit.repeat(lambda: _tree(_TREE_DEPTH), number=1, repeat=5))


def _tree(depth: int) -> dict[str, Any]:
    return {"name": f"node {depth}", "branches": (_tree(depth - 1), _tree(depth - 1)) if depth else ()}
