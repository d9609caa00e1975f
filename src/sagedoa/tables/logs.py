"""Logs: tables with a row for each place and moment. A column is applied, refused, or listed as unused."""

import csv
import dataclasses
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Booleans, Floats
from sagedoa.tables.headings import GEOGRAPHIC, LOCAL, heading_of, words_of
from sagedoa.tables.log_headings import UNITS, is_telling, log_heading_of
from sagedoa.tables.named_positions import PlaceColumns
from sagedoa.tables.table import Row, Table, is_number
from sagedoa.tables.utc import posix_time

_COMMENT = re.compile(r'\s*(?:#|"?sep=)')
_NOTHING = {"", "nan", "na", "n/a", "null", "none"}
_DATED = 1e8  # seconds, past which a time stamp counts from 1970; and a thousand times that for milliseconds
_LAST = 2.5e11  # seconds since 1970, in the year 9892


def read_log(path: Path, text: str, needs: Collection[str], skipped: int = 0) -> "Log | None":
    """None, unless a header names a place and one of the quantities that it `needs`.

    `skipped` lines of the file stand between the text's header and its rows.
    """
    lines = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).replace("\u2212", "-").split("\n")
    headers = [k for k, line in enumerate(lines[:1000]) if _is_header(_cells_of(line.lstrip("# ")), needs)]
    first = next((k for k in headers if not _COMMENT.match(lines[k])), headers[-1] if headers else None)
    if first is None:
        return None
    lines[first] = re.sub(r"^\s*#\s*(?=\w)", "", lines[first])
    delimiter = _delimiter(lines[first])
    header = Row(first + 1, _cells_of(lines[first]))
    heading = log_heading_of(header.cells[0])
    may_be_numbered = heading is None or heading.quantity in ("station", "label")  # as #1 is
    may_be_numbered &= heading_of(header.cells[0]).coordinate is None

    def is_comment(line: str) -> bool:
        return bool(_COMMENT.match(line)) and not (may_be_numbered and re.match(r"\s*#\d", line))

    below = ("\n" if is_comment(line) else line.strip(" ") + "\n" for line in lines[first + 1 :])
    reader = csv.reader(below, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(header.line + skipped + reader.line_num, _trimmed(cells)) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {header.line + reader.line_num}: {error}") from None
    rows = [row for row in rows if row.cells and row.cells != header.cells]  # files that were joined repeat it
    if rows and set(words_of(" ".join(rows[0].cells))) <= UNITS and not re.search(r"\d", "".join(rows[0].cells)):
        units = rows.pop(0)
        header = Row(header.line, [f"{cell} {units.cell(k)}".strip() for k, cell in enumerate(header.cells)])
    remarks = [Row(k + 1, [line]) for k, line in enumerate(lines[:first]) if not re.search("deg|rad", line.lower())]
    return Log(Table(path, delimiter, [], remarks, rows), header)


def _delimiter(line: str) -> str:
    return max(",;\t|", key=line.count) if re.search("[,;\t|]", line) else " "


def _cells_of(line: str) -> list[str]:
    try:
        return _trimmed(
            next(csv.reader([line.strip(" ")[:5000]], delimiter=_delimiter(line), skipinitialspace=True), [])
        )
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_header(cells: list[str], needs: Collection[str]) -> bool:
    """A heading that is not understood still makes one, so that it is refused by its name."""
    coordinates = {heading_of(cell).coordinate for cell in cells}
    named = {heading.quantity for heading in map(log_heading_of, cells) if heading}
    named |= {word for cell in cells for word in words_of(cell)}
    return (coordinates >= set(LOCAL) or coordinates >= set(GEOGRAPHIC)) and bool(named.intersection(needs))


class Log:
    def __init__(self, table: Table, header: Row) -> None:
        self.table = table
        self.header = header
        self.columns: dict[str, int] = {}
        self.factors: dict[str, float] = {}
        self.used: set[int] = set()
        for row in table.rows:
            if len(row.cells) > len(header.cells):
                counts = f"there are {len(row.cells)} values under {len(header.cells)} names"
                raise table.fault(row, f"{counts}; quote text that has a comma")

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.columns

    def __len__(self) -> int:
        return len(self.table.rows)

    def fault(self, row: int, problem: str) -> InputError:
        return self.table.fault(self.table.rows[row], problem)

    def name_columns(self, is_wanted: Callable[[str], bool] = bool, has_angles: bool = True) -> None:
        """Find the quantities. Columns whose headings are not wanted are taken out.

        Unless the log `has_angles` of sources, an elevation is a height.
        """
        self.header = Row(self.header.line, [cell if is_wanted(cell) else "" for cell in self.header.cells])
        for column, cell in enumerate(self.header.cells):
            if not has_angles and words_of(cell) in (["elevation"], ["ele"]):
                cell = self.header.cells[column] = "height"
            heading = log_heading_of(cell)
            if heading is None and is_telling(cell):
                fix = "give true degrees, hertz and UTC under plain names such as bearing, or remove it"
                raise self.table.fault(self.header, f"the column {cell[:40]!r} is not understood; {fix}")
            if (
                heading is not None
                and heading.quantity in self.columns
                and heading.quantity not in ("station", "label")
            ):
                raise self.table.fault(self.header, f"two columns give {heading.quantity}; remove one")
            if heading is not None and heading.quantity not in self.columns:
                self.columns[heading.quantity] = column
                self.factors[heading.quantity] = heading.factor

    def unused(self) -> list[str]:
        """The headings of the columns that nothing has read."""
        return [cell for column, cell in enumerate(self.header.cells) if cell and column not in self.used]

    def texts(self, quantity: str) -> list[str]:
        if quantity not in self.columns:
            return [""] * len(self)
        self.used.add(self.columns[quantity])
        return self.table.column(self.columns[quantity])

    def numbers(self, quantity: str, default: float = math.nan) -> Floats:
        """In degrees, hertz or seconds, with the default where a cell is empty."""
        return self._numbers(quantity, [text.removesuffix("°").strip() for text in self.texts(quantity)], default)

    def _numbers(self, quantity: str, texts: list[str], default: float) -> Floats:
        for k, text in enumerate(texts):
            if text and (not is_number(text) or text[-1] in "ij)"):
                raise self.fault(k, f"{quantity} is {text[:40]!r}, which is not a finite number")
        given = [k for k, text in enumerate(texts) if text]
        numbers = np.full(len(texts), default)
        if given:
            alone = dataclasses.replace(self.table, rows=[Row(self.table.rows[k].line, [texts[k]]) for k in given])
            with np.errstate(over="ignore"):
                numbers[given] = alone.values([0])[:, 0] * self.factors[quantity]
        if (np.abs(numbers) > 1e15).any():
            raise self.fault(int(np.nanargmax(np.abs(numbers))), f"{quantity} is too large")
        return numbers

    def places(self) -> tuple[Floats, bool]:
        """(rows, 3), and whether they are geographic. A row with none, or at 0° 0°, has no satellite fix and is NaN."""
        numeric = self.table.numeric_columns()
        kept = {
            column
            for column, cell in enumerate(self.header.cells)
            if cell and log_heading_of(cell) is None
            if column not in numeric or heading_of(cell).coordinate or re.search("min|sec|['\"]", cell.lower())
        }
        level = [column for column in kept if heading_of(self.header.cells[column]).coordinate in LOCAL + GEOGRAPHIC]
        has_place: Booleans = np.array(
            [any(row.cell(k).lower() not in _NOTHING for k in level) for row in self.table.rows]
        )
        header, *rows = (
            Row(row.line, [row.cell(k) * (k in kept) for k in range(max(kept) + 1)])
            for row in (self.header, *(row for row, has in zip(self.table.rows, has_place, strict=True) if has))
        )
        places = np.full((len(self), 3), math.nan)
        if not rows:
            return places, False
        for column in (k for k in kept - set(level) if heading_of(header.cells[k]).coordinate):
            _fill(rows, column)
        columns = PlaceColumns(dataclasses.replace(self.table, rows=rows), header)
        places[has_place] = columns.coordinates()
        self.used |= columns.used
        if columns.is_geographic:
            places[~places[:, :2].any(axis=1)] = math.nan
        return places, columns.is_geographic

    def times(self) -> tuple[Floats, bool]:
        """In seconds, and whether those count from 1970. A time of day with no date is one of 1 January 1970."""
        quantity = next((name for name in ("utc", "time", "start") if any(self.texts(name))), "time")
        texts = self.texts(quantity)
        dates = self.texts("date")
        if not any(dates) and all(":" not in text for text in texts):
            seconds = self._numbers(quantity, texts, math.nan)
            is_dated = quantity == "utc" and bool((seconds > _DATED).any())
            seconds /= 1e3 if is_dated and (seconds > 1e3 * _DATED).any() else 1.0
            if is_dated and (np.abs(seconds - _LAST / 2) > _LAST / 2).any():
                raise self.fault(int(np.nanargmax(np.abs(seconds))), "this time is not seconds since 1970")
            return seconds, is_dated
        return np.array([self._moment(k, *both) for k, both in enumerate(zip(dates, texts, strict=True))]), True

    def _moment(self, row: int, date: str, time: str) -> float:
        text = f"{date} {time}".strip()
        if not time and ":" not in date:
            return math.nan
        plain = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", re.sub(r"\s*(?:UTC|GMT)$", "Z", text))
        plain = re.sub(r"(?<![\d:+-])(?=\d:)", "0", plain)
        moment = posix_time(f"1970-01-01T{plain}" if re.match(r"\d\d:", plain) else plain)
        if moment is None or ":" not in text:
            raise self.fault(row, f"the time {text[:40]!r} is neither seconds nor like 2024-05-01T12:00:00Z")
        return moment


def _fill(rows: list[Row], column: int) -> None:
    """A height that was left empty is the last one that was given."""
    last = next((row.cells[column] for row in rows if row.cells[column]), "")
    for row in rows:
        row.cells[column] = last = row.cells[column] or last
