"""Output that is written a row at a time."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from sagedoa._checks import InputError
from sagedoa.cli import output
from sagedoa.diagnostics.result import Note, note_text
from sagedoa.io.files import replacing


def say_once(notes: Iterable[Note], where: str, said: set[str]) -> None:
    for note in notes:
        if note.code not in said:
            said.add(note.code)
            output.say(note_text(note, where))


@contextlib.contextmanager
def rows_to(path: Path | None, is_live: bool) -> Iterator[IO[str]]:
    """A live stream cannot be read again, so its rows are kept if it breaks off or is interrupted."""
    if path is None:
        yield sys.stdout
        return
    failure = None
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        try:
            yield stream
        except (InputError, KeyboardInterrupt) as error:
            if not (is_live and stream.seekable() and stream.tell()):
                raise
            failure = error
    if failure is not None:
        raise failure
