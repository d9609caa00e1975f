"""Results as tables and as JSON."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa.geometry.angles import compass_bearing
from sagedoa.verdict.result import Note, Result

SOURCE_FIELDS = ("azimuth", "elevation", "azimuth_std", "elevation_std", "power")
_FITTED_FIELDS = ("distance", "distance_std", "speed", "speed_std")


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    """A message for the user that is not part of the output."""
    print(printable(text), file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        table.add_column(Text(name), justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def note_text(note: Note, where: str = "") -> str:
    return f"{'Warning' if note.warning else 'Note'} ({note.code}{where}): {note.message}"


def print_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        print(printable(note_text(note)))


def print_json(content: Any) -> None:
    print(to_json(content, indent=2))


def to_json(content: Any, indent: int | None = None) -> str:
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


def describe(result: Result, heading: float | None, problem: int | None = None) -> dict[str, Any]:
    """One problem's figures, under the names that the result gives them."""

    def field(name: str) -> Any:
        return getattr(result, name) if problem is None else getattr(result, name)[problem]

    sources = [{name: float(field(name)[m]) for name in SOURCE_FIELDS} for m in range(field("count"))]
    for source, strongest in zip(sources, field("echo_of"), strict=False):
        source["echo_of"] = int(strongest)
    for name in _FITTED_FIELDS:
        for source, value in zip(sources, () if getattr(result, name) is None else field(name), strict=False):
            source[name] = float(value)
    if heading is not None:
        for source in sources:
            source["bearing"] = float(compass_bearing(source["azimuth"], heading))
    return {"sources": sources} | {
        name: field(name) for name in ("count", "noise", "log_likelihood", "iterations", "converged")
    }


def fitted_fields(arguments: dict[str, Any]) -> list[str]:
    """The further fields that ranges among an estimator's arguments give each source."""
    return [name for name in _FITTED_FIELDS if isinstance(arguments.get(name.removesuffix("_std")), tuple)]


def measure_text(value: float, std: float) -> str:
    digits = 1 - math.floor(math.log10(std if 0 < std < math.inf else value / 100)) if math.isfinite(value) else 0
    text = f"{value:.{min(max(digits, 0), 6)}f}"
    return text if math.isnan(std) else f"{text} ± {std:.{min(max(digits, 0), 6)}f}"


def angle_text(angle: float, std: float) -> str:
    digits = 3 if std < 0.05 else 2
    text = f"{round(angle, digits) + 0.0:.{digits}f}"
    return text if math.isnan(std) else f"{text} ± {std:.{digits}f}"


def decibels(power: float) -> str:
    return f"{round(10 * math.log10(power), 1) + 0.0:.1f}" if power > 0 else "-inf"


def source_cells(source: dict[str, float]) -> dict[str, str]:
    cells = {"Bearing (°)": angle_text(source["bearing"], source["azimuth_std"])} if "bearing" in source else {}
    cells["Azimuth (°)"] = angle_text(source["azimuth"], source["azimuth_std"])
    if "speed" in source:
        cells["Speed (m/s)"] = measure_text(source["speed"], source["speed_std"])
    else:
        cells["Elevation (°)"] = angle_text(source["elevation"], source["elevation_std"])
    if "distance" in source:
        cells["Distance (m)"] = measure_text(source["distance"], source["distance_std"])
    return cells | {"Power": f"{source['power']:.3g}", "(dB)": decibels(source["power"])}


def check_picture(path: Path) -> None:
    from sagedoa.plot._style import image_format

    image_format(path)


def check_distinct(*paths: Path | None) -> None:
    files = [path.resolve() for path in paths if path is not None]
    if len(set(files)) < len(files):
        raise InputError("two outputs name the same file; give each its own")
