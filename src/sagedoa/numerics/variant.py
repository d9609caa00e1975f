"""An entry for one set of argument types: its compiled code on disk, and what compiling it would cost."""

import contextlib
import dis
import functools
import hashlib
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sagedoa.numerics import marks
from sagedoa.numerics.cache import working_folder
from sagedoa.numerics.kinds import TupleKind, classes_in

# Numba is itself mostly Python that walks bytecode. On any machine it therefore takes about this many times as long
# as Python's disassembler does on the same code.
_TIMES_THE_DISASSEMBLER = 500
_START_IN_BYTES = 6000  # of bytecode that take as long to compile as a new process takes to load Numba


class Variant:
    def __init__(self, function: Callable[..., Any], kind: TupleKind, is_large: bool, parent: Path | None) -> None:
        self.function, self.kind, self.is_large = function, kind, is_large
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
            from sagedoa.numerics import backend

            try:
                self._compiled = backend.load(self.function, self.kind, self.is_large, self.folder)
            except backend.NotBuilt:  # but for another processor, or by another Numba
                (self.folder / "ready").unlink(missing_ok=True)
            except Exception:  # a crash or a full disk can leave any bytes in its files
                shutil.rmtree(self.folder, ignore_errors=True)
        return self._compiled

    def build(self) -> Callable[..., Any]:
        from sagedoa.numerics import backend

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
        size = sum(len(function.__code__.co_code) for function in reached)
        return _TIMES_THE_DISASSEMBLER * _disassembly_seconds_a_byte() * (size + _START_IN_BYTES)

    def record_plain_seconds(self) -> float:
        """Add this process's time to that of earlier ones, and return the sum; zero if it cannot be kept."""
        if self.folder is None or self.folder.parent != working_folder(lasting=True):
            return 0.0
        file, total = self.folder / "plain-seconds", self.plain_seconds
        with contextlib.suppress(OSError, ValueError):
            total += float(file.read_text())
        try:
            self.folder.mkdir(exist_ok=True)
            file.write_text(f"{total:.3f}")
        except OSError:
            return 0.0
        return total


@functools.cache
def _disassembly_seconds_a_byte() -> float:
    code, fastest = shutil.copyfile.__code__, float("inf")  # any long function would do
    for _ in range(5):
        began = time.perf_counter()
        list(dis.get_instructions(code))
        fastest = min(fastest, time.perf_counter() - began)
    return fastest / len(code.co_code)
