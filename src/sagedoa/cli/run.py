"""A long run through a recording, which keeps what it has found however it ends."""

import contextlib
import dataclasses
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import typer

from sagedoa._checks import InputError
from sagedoa.cli.output import say
from sagedoa.io.recordings.recording import Recording, with_progress
from sagedoa.io.recordings.stream import stop_reading
from sagedoa.results.result import note_text

Item = TypeVar("Item")
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_STOPPING = b"\nFinishing the samples already read. Ctrl-C again drops them.\n"


class Run:
    """Within it, a signal ends the recording and not the program. The exit code tells of that afterwards."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.said = set[str]()
        self._notes_said = 0
        self._handlers: dict[int, Any] = {}
        self._signal: int | None = None
        self._failure: InputError | None = None

    def __enter__(self) -> "Run":
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else []:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                self._handlers[number] = signal.signal(number, self._stop)
        self._say_notes()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        stop_reading.clear()
        if error is not None and not (self._signal and isinstance(error, InputError)):
            return
        self._say_notes()
        if self._failure is not None:
            raise self._failure
        if self._signal is not None:
            say("Stopped early; the output covers what was read." if error is None else f"Stopped: {error}")
            raise typer.Exit(128 + self._signal)

    @contextlib.contextmanager
    def reading(self, shows_progress: bool) -> Iterator[Recording]:
        """The recording, whose reader's notes are said as they arise."""
        with with_progress(self.recording, shows_progress) as recording:

            def advance(samples: int) -> None:
                if recording._progress is not None:
                    recording._progress(samples)
                self._say_notes()

            yield dataclasses.replace(recording, _progress=advance)

    def each(self, items: Iterable[Item]) -> Iterator[Item]:
        """A stream cannot be read again, so the rows so far are kept if it breaks off."""
        has_any = False
        try:
            for item in items:
                has_any = True
                yield item
        except InputError as error:
            if not (has_any and self.recording.length is None):
                raise
            self._failure = error
        except KeyboardInterrupt:
            self._signal = self._signal or signal.SIGINT

    def _say_notes(self) -> None:
        """Each kind once, but every damaged file by its name."""
        notes = self.recording._source.notes
        for note in notes[self._notes_said :]:
            if note.code in ("skipped", "cut_off") or note.code not in self.said:
                say(note_text(note))
            self.said.add(note.code)
            self._notes_said += 1

    def _stop(self, number: int, frame: object) -> None:
        if self._signal is not None and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = number
        stop_reading.set()
        for descriptor in (1, 2):
            try:
                os.write(descriptor, _STOPPING if descriptor == 2 and number == signal.SIGINT else b"")
            except OSError:  # the terminal has gone
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
