"""The `sagedoa` command: what its subcommands share. Start at `application.py`."""

import gc
import os
import signal
import sys
from typing import Any


def __getattr__(name: str) -> Any:
    if name == "app":  # with every command, for a program that runs them in its own process
        from sagedoa.cli.application import application

        return application()
    raise AttributeError(f"module 'sagedoa.cli' has no attribute {name!r}")


class _Terminated(BaseException):
    """It unwinds the stack, so that no file is left half written."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated(number)


def main() -> None:
    """Run the command that the program's arguments name."""
    # An import that Ctrl-C cuts short fails in many ways. Nothing needs saving yet, so it ends the process.
    on_interrupt = signal.getsignal(signal.SIGINT)
    if on_interrupt is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Numba and SciPy make so many lasting objects that collecting garbage among them, while they load and
    # again at exit, would take a third of a short run.
    gc.freeze()
    gc.set_threshold(50_000)
    from sagedoa.cli.application import application

    app = application(sys.argv[1:])
    signal.signal(signal.SIGINT, on_interrupt)
    for number in (getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)
    try:
        try:
            app(prog_name="sagedoa")
        finally:
            gc.freeze()
            sys.stdout.flush()
    except _Terminated as ending:
        signal.signal(ending.args[0], signal.SIG_DFL)
        signal.raise_signal(ending.args[0])
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        if not isinstance(error, BrokenPipeError):
            print(f"Error: cannot write the output: {error.strerror or error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, BrokenPipeError) else 2)
