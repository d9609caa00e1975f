"""Results as tables and as JSON."""

import dataclasses
import json
import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa.cli import terminal
from sagedoa.geometry.angles import compass_bearing
from sagedoa.io.rows.csv_text import csv_line
from sagedoa.results.local_terms import reworded
from sagedoa.results.result import SOURCE_FIELDS, Note, Result, note_text, remarks_of, slowness_of
from sagedoa.results.tables import table_of

_FITTED_FIELDS = ("distance", "distance_std", "speed", "speed_std")


def say(text: str) -> None:
    """Write a message for the user to the standard error, apart from the output."""
    _write_apart(terminal.paragraph(terminal.in_own_terms(text), sys.stderr))


def say_table(table: Sequence[Sequence[str]]) -> None:
    _write_apart("\n".join(["", *terminal.table_lines(table, sys.stderr)]))


def _write_apart(text: str) -> None:
    try:
        print(text, file=sys.stderr, flush=True)
    except BrokenPipeError:  # which must not end the work
        discard(sys.stderr)


def discard(stream: IO[str]) -> None:
    """Send all that is still written to a closed pipe nowhere."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_text(text: str) -> None:
    print(terminal.paragraph(text, sys.stdout))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(*terminal.table_lines([header, *rows], sys.stdout), sep="\n")


def print_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        print_text(terminal.in_own_terms(note_text(note)))


def print_result(result: Result) -> None:
    """Print one problem's table of sources, then its noise and notes."""
    if table := table_of(result.rows(), is_whole=True):
        print_table(table[0], table[1:])
        print()
    for remark in remarks_of(result, names_bars=terminal.is_terminal(sys.stdout)):
        print_text(terminal.in_own_terms(remark))


def print_json(content: Any) -> None:
    print(to_json(content, indent=2))


def to_json(content: Any, indent: int | None = None) -> str:
    """Strict JSON, with null for a number that is not finite."""
    return json.dumps(_plain(content), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    """With null for what is unknown."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Note):
        content = {"code": value.code, "message": value.message, "warning": value.warning}
        return content | ({"problems": value.problems} if value.problems else {})
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_heading(result: Result, heading: float | None) -> Result:
    """The result with compass bearings, if the heading of the array's +x axis is known."""
    if heading is None:
        return result
    return reworded(dataclasses.replace(result, bearing=compass_bearing(result.azimuth, heading)), heading)


def describe(result: Result, problem: int | None = None) -> dict[str, Any]:
    """One problem's figures, under the names that the result gives them."""

    def field(name: str) -> Any:
        return getattr(result, name) if problem is None else getattr(result, name)[problem]

    known = {name: field(name).tolist() for name in SOURCE_FIELDS if getattr(result, name) is not None}
    if result.position is not None:
        known |= dict(zip("xyz", field("position").T.tolist(), strict=True))
    if result.speed is not None:
        known["slowness"] = slowness_of(field("speed")).tolist()
    sources = [{name: values[m] for name, values in known.items()} for m in range(field("count"))]
    figures = ("count", "noise", "log_likelihood", "iterations", "converged", "left_out", "coherence")
    return {"sources": sources} | {name: field(name) for name in figures}


def as_json(result: Result, shared: dict[str, Any]) -> str:
    if result.azimuth.ndim == 2:
        content = {"problems": [describe(result, b) for b in range(len(result.count))]}
    else:
        content = describe(result)
    return to_json(content | {"notes": result.notes} | shared, indent=2)


def as_csv(result: Result, shared: dict[str, Any]) -> str:
    fields = [name for name in SOURCE_FIELDS if getattr(result, name) is not None]
    places = [] if result.position is None else ["x", "y", "z"]
    columns = [*["problem"] * (result.azimuth.ndim == 2), "source", *fields, "warnings", *places, *shared]
    columns += closing_fields(result.speed is not None)
    return csv_line(columns) + "".join(csv_line(map((row | shared).get, columns)) for row in result.rows())


def csv_fields(has_bearing: bool) -> list[str]:
    """The columns that every source has."""
    return ["azimuth", "elevation", "azimuth_std", "elevation_std", "power", *["bearing"] * has_bearing]


def fitted_fields(arguments: dict[str, Any]) -> list[str]:
    """The further fields that ranges among an estimator's arguments give each source."""
    return [name for name in _FITTED_FIELDS if isinstance(arguments.get(name.removesuffix("_std")), tuple)]


def position_fields(arguments: dict[str, Any]) -> list[str]:
    """The further columns of a source whose distance is searched."""
    return ["x", "y", "z"] if arguments.get("distance") else []


def closing_fields(has_speed: bool) -> list[str]:
    """The columns that end a row."""
    return ["coherence", *["slowness"] * has_speed]


def check_picture(path: Path) -> None:
    """Refuse a name that gives no image format, before any work is done."""
    from sagedoa.plot._style import image_format

    image_format(path)


def check_distinct(*paths: Path | None) -> None:
    """Refuse two outputs that would replace each other."""
    files = [path.resolve() for path in paths if path is not None]
    if len(set(files)) < len(files):
        raise InputError("two outputs name the same file; give each its own")
