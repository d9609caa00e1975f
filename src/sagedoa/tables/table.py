"""Tables of numbers as people, spreadsheets and MATLAB save them."""

import cmath
import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.tables.degrees import degrees, is_degrees

_DELIMITERS = (",", ";", "\t", "|")  # or else spaces
_DEGREE_MARK = re.compile(r"[°']|\d \d|\d[.,]\d.*[NSEW]|[NSEW].*\d[.,]\d")  # which a name such as N1 lacks
_MAGNITUDE = r"(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"\(?[+-]?{_MAGNITUDE}(?:[ij]|[+-]{{1,2}}{_MAGNITUDE}[ij])?\)?", re.IGNORECASE | re.ASCII)
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) +([+-]) +(?={_MAGNITUDE}[ij])", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*(?!\1)([.,]\d+)?")
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?]|#{4,}\s*[,;\t])"
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})(?:#|%|//)")
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_TRAILING_COMMENT = re.compile(rf"\s(?!{_SPREADSHEET_ERROR})(?:#|%|//)(?:\s|[^\W\d]).*")
_NOT_FINITE = re.compile(rf"[+-]?(?:nan|inf|infinity|n/?a|null|none)\b.*|{_SPREADSHEET_ERROR}", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    above: list[Row]  # titles and headers
    comments: list[Row]  # those above the data, where np.savetxt puts its header
    rows: list[Row]

    def fault(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {problem}")

    def numeric_columns(self) -> list[int]:
        """The columns that mostly hold numbers."""
        sample = self.rows[:200]
        width = max(len(row.cells) for row in self.rows)
        found = [[_is_value(cell) for cell in row.cells] + [False] * (width - len(row.cells)) for row in sample]
        return [column for column, share in enumerate(np.mean(found, axis=0)) if share >= 0.5]

    def check_rows(self, width: int) -> None:
        for row in self.rows:
            if _SUMMARY.fullmatch(row.cells[0]):
                raise self.fault(row, f"the row {row.cells[0]!r} sums up the others; remove it")
            if len(row.cells) > width:
                raise self.fault(
                    row,
                    f"there are {len(row.cells)} values where {width} were expected"
                    + ("; with decimal commas, separate values by semicolons" if self.delimiter == "," else ""),
                )

    def values(self, columns: Sequence[int]) -> Samples:
        """The numbers in those columns; complex only if one of them is written so."""
        cells = [(row, column, row.cell(column)) for row in self.rows for column in columns]
        for row, column, cell in cells:
            if not is_number(cell):
                found = f"holds {cell[:40]!r}, which is not a finite number" if cell else "is empty"
                raise self.fault(row, f"column {column + 1} {found}; correct it, or start the line with # to skip it")
        comma = self._has_decimal_commas([(row, cell) for row, _, cell in cells])
        parsed = [self._parse(row, cell, comma) for row, _, cell in cells]
        return np.array(parsed).reshape(len(self.rows), len(columns))

    def degrees(self, column: int, axis: int) -> Samples:
        """Latitudes (axis 0) or longitudes, that are not all plain numbers."""
        if not all(self.column(column)):
            return self.values([column])[:, 0]  # which names the empty cell
        found = []
        for row, cell in zip(self.rows, self.column(column), strict=True):
            try:
                found.append(degrees(cell, axis))
            except ValueError as error:
                raise self.fault(row, f"{cell[:40]!r} in column {column + 1} {error}") from None
        return np.array(found)

    def column(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def _has_decimal_commas(self, cells: list[tuple[Row, str]]) -> bool:
        """1,234 may be a decimal or a thousand. The file's other numbers must settle which."""
        if not any("," in cell for _, cell in cells):
            return False
        sure: dict[str, tuple[Row, str]] = {}
        for row, cell in cells:
            grouped = _GROUPED.fullmatch(cell)
            if grouped and (grouped[2] or cell.count(grouped[1]) > 1):
                sure.setdefault("," if grouped[1] == "." else ".", (row, cell))
            elif not grouped:
                for mark in {".", ","} & set(cell):
                    sure.setdefault(mark, (row, cell))
        if len(sure) == 2:
            row, cell = max(sure.values())
            raise self.fault(row, f"{cell!r} has another decimal mark than {min(sure.values())[1]!r}; use one kind")
        comma = "," in sure or (not sure and self.delimiter == ";")
        for row, cell in cells:
            grouped = _GROUPED.fullmatch(cell)
            if grouped and not grouped[2] and cell.count(grouped[1]) == 1 and (grouped[1] == ",") != comma:
                raise self.fault(
                    row, f"{cell!r} could be a decimal or have a thousands separator; write plain decimal points"
                )
        return comma

    def _parse(self, row: Row, cell: str, comma: bool) -> float | complex:
        text = cell.replace(".", "").replace(",", ".") if comma else cell.replace(",", "")
        text = text.lower().replace("d", "e").replace("i", "j").replace("+-", "-")
        try:
            value = complex(text) if "j" in text else float(text)
        except ValueError:
            raise self.fault(row, f"{cell[:40]!r} is not a number") from None
        if not cmath.isfinite(value):
            raise self.fault(row, f"{cell[:40]!r} is too large")
        return value


def is_number(cell: str) -> bool:
    return len(cell) < 200 and _NUMBER.fullmatch(cell) is not None


def _is_value(cell: str) -> bool:
    return is_number(cell) or (is_degrees(cell) and _DEGREE_MARK.search(cell) is not None)


def read_table(path: Path, text: str) -> Table:
    """The text's rows of data and the rows above them, whatever its delimiter."""
    lines, comments = _lines(text, 1)
    delimiter = _delimiter(path, lines)
    rows = [row for row in (_split(path, *line, delimiter) for line in lines) if row.cells]
    first = _first_data_row(path, rows)
    if delimiter == "," and first > 0 and len(rows[first - 1].cells) == 1 and _are_decimals(rows[first:]):
        delimiter = ";"
        rows = [Row(row.line, [",".join(row.cells)]) for row in rows]  # one column, with commas
    above = [_split(path, *line, delimiter) for line in comments if line[0] < rows[first].line]
    return Table(path, delimiter, rows[:first], [row for row in above if row.cells], rows[first:])


def further_rows(table: Table, text: str, first_line: int) -> list[Row]:
    """The rows of text that follows the table's own."""
    rows = (_split(table.path, *line, table.delimiter) for line in _lines(text, first_line)[0])
    return [row for row in rows if row.cells]


def table_of_cells(path: Path, cells: Iterable[Iterable[object]]) -> Table:
    """The table of a workbook, JSON or a data frame, whose cells are already apart."""
    texts = ([" ".join(_normalised("" if cell is None else str(cell)).split()) for cell in line] for line in cells)
    rows = [row for number, line in enumerate(texts, 1) if (row := _row(number, line)).cells]
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    rows = [Row(row.line, row.cells[margin:]) for row in rows]
    comments = [row for row in rows if _COMMENT.match(row.cells[0]) and len(row.cells[0]) > 1]
    rows = [row for row in rows if row not in comments]
    first = _first_data_row(path, rows)
    above = [Row(line, [cells[0].lstrip("#%/ "), *cells[1:]]) for line, cells in comments if line < rows[first].line]
    return Table(path, "\t", rows[:first], above, rows[first:])


def _normalised(text: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).replace("′", "'")
    return re.sub("[\u2212\u2012\u2013\u2014]", "-", re.sub("[\u200b-\u200f\u2060]", "", text))


def _lines(text: str, first: int) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The numbered lines that hold anything, and apart from them the comments."""
    every = enumerate(re.split("[\n\x85\u2028\u2029]", _normalised(text)), first)
    lines = [(number, line) for number, line in every if line.strip()]
    comments = [(number, line.lstrip("#%/ \t")) for number, line in lines if _COMMENT.match(line)]
    return [
        (number, without_spaced_signs(_TRAILING_COMMENT.sub("", line)))
        for number, line in lines
        if not _COMMENT.match(line) and not line.lower().strip('"').startswith("sep=")
    ], comments


def without_spaced_signs(text: str) -> str:
    """MATLAB writes 1 + 2i."""
    return _SPACED_COMPLEX.sub(r"\1", text)


def _delimiter(path: Path, lines: list[tuple[int, str]]) -> str:
    """Spaces part the cells only if nothing else does, since names and remarks hold spaces too."""
    last = lines[-50:]
    best = max(_DELIMITERS, key=lambda candidate: _digits_read(path, last, candidate))
    rows = [_split(path, number, line[:5000], best).cells for number, line in last]
    head = [_split(path, number, line[:5000], best).cells for number, line in lines[:20]]
    has_header = any(len(cells) >= max(len(rows[-1]), 2) and not any(map(_is_value, cells)) for cells in head)
    has_runs = any(" " in cell and all(map(is_number, cell.split())) for cells in rows for cell in cells)
    is_parted = 2 * sum(len(cells) > 1 and any(map(_is_value, cells)) for cells in rows) > len(rows)
    if is_parted and (has_header or not has_runs):
        return best
    return max((best, " "), key=lambda candidate: _digits_read(path, last, candidate))


def _are_decimals(rows: list[Row]) -> bool:
    """Whether rows that were split at commas could each be one number with a decimal comma."""
    return all(re.fullmatch(r"[+-]?\d+(,\d+)?", ",".join(row.cells)) for row in rows)


def could_be_one_column(table: Table) -> bool:
    """Whether two columns parted by commas could be one column with decimal commas."""
    return table.delimiter == "," and max(len(row.cells) for row in table.rows) == 2 and _are_decimals(table.rows)


def _split(path: Path, number: int, line: str, delimiter: str) -> Row:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    return _row(number, cells)


def _row(number: int, cells: list[str]) -> Row:
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells)


def _digits_read(path: Path, lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many digits end up in numbers. The right delimiter leaves the fewest stranded in text."""
    cells = (cell for number, line in lines for cell in _split(path, number, line[:5000], delimiter).cells)
    return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_value(cell) and " " not in cell)


def _first_data_row(path: Path, rows: list[Row]) -> int:
    """The first row that is like those at the end, even if damaged, so that it is never skipped as a title."""
    counts = [sum(map(_is_value, row.cells)) for row in rows[-50:]]
    if not any(counts):
        raise InputError(f"{path} holds no rows of numbers; check that it is the right file")
    typical = rows[-50:][counts.index(sorted(count for count in counts if count)[sum(map(bool, counts)) // 2])]
    columns = [k for k, cell in enumerate(typical.cells) if _is_value(cell)]

    def is_data(row: Row) -> bool:
        numeric = [_is_value(cell) or _NOT_FINITE.fullmatch(cell) is not None for cell in row.cells]
        shared = sum(numeric[k] for k in columns if k < len(numeric))
        return all(numeric) or shared > len(columns) / 2 or (shared > 0 and len(numeric) == len(typical.cells))

    return next(index for index, row in enumerate(rows) if is_data(row))
