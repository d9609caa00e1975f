"""Output that is written a row at a time."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from sagedoa.cli import output
from sagedoa.diagnostics.result import Note, note_text
from sagedoa.io.files import replacing


def say_once(notes: Iterable[Note], where: str, said: set[str]) -> None:
    for note in notes:
        if note.code not in said:
            said.add(note.code)
            output.say(note_text(note, where))


@contextlib.contextmanager
def rows_to(path: Path | None) -> Iterator[IO[str]]:
    if path is None:
        yield sys.stdout
        return
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        yield stream
