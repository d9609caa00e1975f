"""What the user is told while a call waits for the compiler."""

import logging
import sys
import time
from typing import Self

from sagedoa.compiler.cache import working_folder
from sagedoa.compiler.variant import Variant

_logger = logging.getLogger("sagedoa")


class Wait:
    """One message, and on a terminal a running count of the seconds. It is silent until it is shown."""

    def __init__(self, variant: Variant, remark: str) -> None:
        self.variant = variant
        self.remark = remark
        self.began: float | None = None
        self.line = ""

    def show(self) -> None:
        expected = max(round(self.variant.compile_seconds), 1)
        if self.began is None:
            self.began = time.perf_counter()
            part = self.variant.name.partition("-")[0]
            advice = "" if working_folder(lasting=True) else "Set NUMBA_CACHE_DIR to a writable folder to keep it."
            sentences = f"Compiling {part}, which takes about {expected} s.", self.remark, advice
            _logger.warning("%s", " ".join(filter(None, sentences)))
        if sys.stderr is not None and sys.stderr.isatty() and _logger.isEnabledFor(logging.WARNING):
            self.line = f"{time.perf_counter() - self.began:.0f} of about {expected} s"
            print(self.line, end="\r", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.line:
            print(" " * len(self.line), end="\r", file=sys.stderr, flush=True)


def suggest_compiling() -> None:
    """One line, and none from a pool's workers."""
    import multiprocessing

    if multiprocessing.parent_process() is None:
        _logger.warning("This ran as plain Python. Run `sagedoa compile` once to make it much faster.")
