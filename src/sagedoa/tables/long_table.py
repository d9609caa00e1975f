"""Text tables of any length. The first lines show the form, and NumPy reads the rest where it keeps to that form."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sagedoa._types import Samples
from sagedoa.tables.table import Table, further_rows, read_table, without_spaced_signs

_HEAD = 1 << 18  # characters
_CHUNK = 1 << 20  # characters


class LongTable:
    """`head` is a table of the first rows."""

    def __init__(self, path: Path, text: str) -> None:
        self.text = text
        self.end = self._line_end(_HEAD)
        self.head = read_table(path, self.text[: self.end])

    def values(self, columns: Sequence[int], width: int) -> Samples:
        """The numbers in those columns, of rows that have at most `width` cells."""
        self.head.check_rows(width)
        parts = [self.head.values(columns)]
        start = self.end + 1
        line = self.text.count("\n", 0, self.end) + 2
        has_commas = any("," in row.cell(column) for row in self.head.rows for column in columns)
        while start < len(self.text):
            chunk = self.text[start : self._line_end(start + _CHUNK)]
            plain = plain_numbers(chunk, self.head.delimiter, has_commas, columns, width)
            parts.append(self._cell_by_cell(chunk, line, columns, width) if plain is None else plain)
            start = start + len(chunk) + 1
            line = line + chunk.count("\n") + 1
        return np.concatenate(parts)

    def _cell_by_cell(self, chunk: str, line: int, columns: Sequence[int], width: int) -> Samples:
        """After some of the first rows, with whose decimal mark it must agree."""
        known = self.head.rows[:50]
        table: Table = dataclasses.replace(self.head, rows=known + further_rows(self.head, chunk, line))
        table.check_rows(width)
        return table.values(columns)[len(known) :]

    def _line_end(self, position: int) -> int:
        end = self.text.find("\n", position)
        return len(self.text) if end < 0 else end


def plain_numbers(text: str, delimiter: str, has_commas: bool, columns: Sequence[int], width: int) -> Samples | None:
    """The wanted columns (rows, columns), read quickly; None unless every line is regular and every cell finite."""
    if "#" in text or "%" in text or "//" in text or (has_commas and ("." in text or delimiter != ";")):
        return None
    is_complex = "j" in text or "i" in text
    text = without_spaced_signs(text).replace("i", "j") if is_complex else text
    lines = (text.replace(",", ".") if has_commas else text).splitlines()
    separator = None if delimiter == " " else delimiter
    if any(len(line.rstrip(" " + delimiter).split(separator)) > width for line in lines):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            values = np.loadtxt(
                lines, complex if is_complex else float, None, separator, usecols=list(columns), ndmin=2, quotechar='"'
            )
    except (ValueError, UserWarning):
        return None
    if not np.isfinite(values).all():
        return None
    return values if values.imag.any() else values.real


def wide_numbers(text: str) -> Samples | None:
    """A bare table whose rows are longer than any head, as when each is a whole channel; None for any other."""
    first = text.partition("\n")[0] if text.find("\n", 0, _HEAD) < 0 and len(text) > _HEAD else ""
    delimiter = next((mark for mark in ";\t," if mark in first), " ")
    width = len(without_spaced_signs(first).rstrip(" " + delimiter).split(None if delimiter == " " else delimiter))
    if not first or first.startswith(("0,1,2,", ",0,1,")):  # as pandas names its columns
        return None
    rows = [
        plain_numbers(line, delimiter, delimiter == ";" and "," in first, range(width), width)
        for line in text.split("\n")
        if line.strip()
    ]
    regular = [row for row in rows if row is not None]
    return np.concatenate(regular) if len(regular) == len(rows) else None
