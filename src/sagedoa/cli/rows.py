"""Output that is written a row at a time: CSV, JSON Lines, annotations, or a table on a terminal."""

import contextlib
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from sagedoa.cli import output, terminal
from sagedoa.cli.table_formats import ANNOTATIONS
from sagedoa.io.files import replacing
from sagedoa.io.recordings.stream import stop_reading
from sagedoa.io.rows.annotations import Rttm, SelectionTable
from sagedoa.io.rows.csv_text import csv_line
from sagedoa.results.result import Note, Result, note_text


def say_once(notes: Iterable[Note], where: str, said: set[str]) -> None:
    """Say each note whose code is not yet in `said`, and add it."""
    for note in notes:
        if note.code not in said:
            said.add(note.code)
            output.say(note_text(note, where))


def show_result(result: Result, shared: dict[str, Any], out: Path | None, is_json: bool) -> None:
    """One result, whose rows all have the `shared` cells."""
    if out is None and is_json:
        print(output.as_json(result, shared))
    elif out is None:
        output.print_result(result)
    else:
        text = output.as_json(result, shared) + "\n" if is_json else output.as_csv(result, shared)
        with replacing(out) as partial:
            partial.write_text(text, encoding="utf-8")
        say_once(result.notes, "", set())


class RowPlan(NamedTuple):
    path: Path | None
    kind: str  # as `format_of` gives it
    columns: Sequence[str]
    of_events: Sequence[str]  # the further columns of a selection table
    name: str  # the recording's
    is_live: bool
    has_picture: bool


class Rows:
    """On a terminal, the notes' messages wait for the table's end, unless they warn of a stream that has none."""

    def __init__(self, stream: IO[str], plan: RowPlan, said: set[str]) -> None:
        self.stream = stream
        self.plan = plan
        self.columns = plan.columns
        self.is_json = plan.kind == "json"
        self.said = said
        self.table = terminal.GrowingTable() if terminal.is_terminal(stream) and plan.kind == "csv" else None
        self.annotations: Rttm | SelectionTable | None = None
        if plan.kind in ANNOTATIONS:
            self.annotations = (
                Rttm(stream, plan.name) if plan.kind == "rttm" else SelectionTable(stream, plan.of_events)
            )
        self.waiting: dict[str, str] = {}

    def header(self) -> None:
        if self.plan.kind == "csv" and self.table is None:
            self.stream.write(csv_line(self.columns))

    def write(self, row: Mapping[str, Any]) -> None:
        if self.is_json:
            self.stream.write(output.to_json(row) + "\n")
        else:
            self.stream.write(
                csv_line(" ".join(row[name]) if name == "notes" else row.get(name) for name in self.columns)
            )

    @contextlib.contextmanager
    def while_read(self) -> Iterator[None]:
        """If the reader of the rows has gone, the work goes on for its picture. A stream's ends there."""
        try:
            yield
        except BrokenPipeError:
            if not self.plan.has_picture:
                raise
            output.discard(self.stream)
            if self.plan.is_live:
                stop_reading.set()

    def end_group(self, notes: Iterable[Note], where: str) -> None:
        """After the rows of one block or signal."""
        self.stream.flush()
        for note in notes:
            if self.table is None:
                say_once([note], where, self.said)
            elif note.code not in self.said:
                self.said.add(note.code)
                self.waiting[note.code] = note_text(note, where)
                if self.plan.is_live and note.warning:
                    _say_apart([self.waiting.pop(note.code)])


@contextlib.contextmanager
def rows_to(plan: RowPlan, said: set[str]) -> Iterator[Rows]:
    """A writer of rows, to a file that appears once it is complete, or to the standard output."""
    with contextlib.ExitStack() as stack:
        stream: IO[str] = sys.stdout
        if plan.path is not None:
            partial = stack.enter_context(replacing(plan.path))
            stream = stack.enter_context(partial.open("w", encoding="utf-8", newline=""))
        rows = Rows(stream, plan, said)
        yield rows
    _say_apart(list(rows.waiting.values()))


def codes_of(notes: Iterable[Note]) -> list[str]:
    """The codes that a row lists. A mirror image belongs to the array, and would stand on every row."""
    return [note.code for note in notes if note.code != "mirror"]  # which most rows would have


def warnings_of(notes: Iterable[Note]) -> list[str]:
    return [note.code for note in notes if note.warning]


def _say_apart(messages: list[str]) -> None:
    for text in ["", *messages] if messages else []:
        output.say(text)
