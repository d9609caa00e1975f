"""A second process that compiles. It ends as soon as its standard input closes, so it never outlives this one.

Programs that share a cache take turns, by a lock that the compiling process holds.
"""

import atexit
import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sagedoa.compiler.cache import folder_name
from sagedoa.compiler.variant import Variant

_IDLE_SECONDS = 3.0  # after which it gives back its memory and its turn


class Builder:
    def __init__(self, takes_turns: bool = True) -> None:
        self.takes_turns = takes_turns
        self._forget()
        atexit.register(self.stop)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._leave_to_parent)

    def _forget(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._requested: set[str] = set()
        self._lock = threading.Lock()
        self._has_failed = bool(getattr(sys, "frozen", False))  # a bundled program has no interpreter to start

    def request(self, variant: Variant) -> bool:
        """See that it is being built. False if that cannot be done in another process."""
        with self._lock:
            if self._process is not None and self._process.poll() is not None:
                self._has_failed = self._process.returncode != 0
                self.stop()
            if self._has_failed or variant.folder is None:
                return False
            cache = variant.folder.parent if self.takes_turns else None
            must_wait = self._process is None and cache is not None and not _is_free(cache)
            if variant.name not in self._requested and not must_wait:
                self._send(variant, cache)
            return not self._has_failed

    def has_the_turn(self, variant: Variant) -> bool:
        """Whether it is this program's process that compiles for that cache, and so this program that says so."""
        with contextlib.suppress(OSError):
            return variant.folder is not None and (variant.folder.parent / "turn").read_text() == str(os.getpid())
        return False

    def _send(self, variant: Variant, cache: Path | None) -> None:
        try:
            self._process = self._process or _start(cache)
        except OSError:
            self._has_failed = True
            return
        function = variant.function
        stream = self._process.stdin
        assert stream is not None
        request = function.__module__, function.__name__, variant.kind, variant.is_large, variant.folder
        with contextlib.suppress(OSError):  # it has just ended, which the next request will see
            stream.write(pickle.dumps(pickle.dumps(request)))
        self._requested.add(variant.name)

    def stop(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
        self._process = None
        self._requested = set()

    def _leave_to_parent(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            self._process.returncode = 0  # it is no child of this process, to wait for
        self._forget()


def build_all(variants: list[Variant], processes: int) -> Iterator[Variant]:
    """Yields each when it is built. The largest go first, so that the processes finish together."""
    waiting = sorted(variants, key=lambda variant: variant.compile_seconds)
    busy = {Builder(takes_turns=False): waiting.pop() for _ in range(min(processes, len(waiting)))}
    while busy:
        time.sleep(0.05)
        for builder, variant in list(busy.items()):
            if not variant.is_on_disk():
                if builder.request(variant):
                    continue
                variant.build()
            yield variant
            if waiting:
                busy[builder] = waiting.pop()
            else:
                del busy[builder]
                builder.stop()


def _lock_of(cache: Path) -> Any:
    from filelock import FileLock

    return FileLock(cache / "lock", timeout=0)


def _is_free(cache: Path) -> bool:
    try:
        with _lock_of(cache):
            return True
    except TimeoutError:
        return False
    except (OSError, NotImplementedError):  # a file system without locks, on which all may compile
        return True


def _start(cache: Path | None) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [
            sys.executable,
            "-P",
            "-c",
            "from sagedoa.compiler.builder import serve; serve()",
            str(cache or ""),
            str(os.getpid()),
        ],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])},
        start_new_session=True,  # so that Ctrl-C at a prompt does not undo its work
    )


def serve() -> None:
    """Compile each entry that arrives on the standard input, until the program that asks ends or falls idle."""
    cache, program = sys.argv[1:]
    lock = cache and _lock_of(Path(cache))
    try:
        if lock:
            with contextlib.suppress(NotImplementedError):
                lock.acquire()
            Path(cache, "turn").write_text(program)
    except TimeoutError:  # another began at the same time
        return
    # On Windows, loading SciPy's BLAS hangs once a thread waits on the standard input (NumPy's issue 24290).
    importlib.import_module("scipy.linalg")
    requests: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    try:
        while True:
            _build(*pickle.loads(requests.get(timeout=_IDLE_SECONDS)))
    except queue.Empty:
        os._exit(0)
    finally:
        os._exit(1)


def _read_requests(requests: "queue.Queue[bytes]") -> None:
    """They stay pickled here, since unpickling imports modules, and the end of the input must be seen at once."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _build(module: str, name: str, kind: Any, is_large: bool, folder: Path) -> None:
    if folder.parent.name != folder_name():
        raise RuntimeError("the kernels' files have changed since the program began")
    variant = Variant(getattr(importlib.import_module(module), name).__wrapped__, kind, is_large, folder.parent)
    variant.build()
    if not variant.is_on_disk():
        raise OSError(f"cannot write to {folder}")
