"""CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from os import PathLike

from sagedoa.io.files import replacing


def csv_line(cells: Iterable[object], delimiter: str = ",") -> str:
    """NaN is left empty, and text that a spreadsheet would run as a formula is marked as text."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\r\n")  # so that both are quoted in a cell
    writer.writerow(map(_cell, cells))
    return buffer.getvalue()[:-2] + "\n"


def write_csv(path: str | PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table that a spreadsheet reads as it stands, and that appears only once it is complete."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as handle:
        handle.write(csv_line(header))
        handle.writelines(map(csv_line, rows))


def _cell(value: object) -> object:
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    return value
