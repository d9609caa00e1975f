"""Sensor positions from a text table."""

import re
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Floats
from sagedoa.io.table import Row, Table, could_be_one_column, read_table

_AXES = {"x": 0, "east": 0, "easting": 0, "y": 1, "north": 1, "northing": 1, "z": 2, "up": 2, "height": 2}
_METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "ft": 0.3048}
_METRES |= {"feet": 0.3048, "in": 0.0254, "inch": 0.0254, "inches": 0.0254}
_METRES |= {
    prefix + word + plural: factor
    for prefix, factor in (("", 1.0), ("centi", 0.01), ("milli", 1e-3))
    for word in ("metre", "meter")
    for plural in ("", "s")
}
_FILLERS = {"pos", "position", "coord", "coordinate", "axis", "offset", "local", "loc", "p"}
_LABELS = {"id", "index", "idx", "n", "no", "nr", "num", "number", "name", "label", "unnamed", "ch", "channel"}
_LABELS |= {"sensor", "antenna", "ant", "mic", "microphone", "element", "hydrophone"}
_UNIT_REMARK = re.compile(r"(?:\bin\s+|\bunits?\W+|[(\[])([a-zμ]+)\b", re.IGNORECASE)


def read_positions(path: Path) -> Floats:
    """Shape (N, 3), in metres, in the order of the rows."""
    table = read_table(path)
    header = _find_header(table)
    if header is None:
        columns, scales = dict(enumerate(_unnamed_columns(table))), dict[int, float]()
    else:
        columns, scales = _named_columns(table, header)
    if not scales:
        _check_no_unit_is_mentioned(table)
    values = table.values(list(columns.values()))
    if values.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers, so not positions; check that it is the right file")
    positions = np.zeros((len(values), 3))
    positions[:, list(columns)] = values * [scales.get(axis, 1.0) for axis in columns]
    return positions


def _words(cell: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())
    split = [re.fullmatch(r"([xyz])(mm|cm|m|pos)|(pos)([xyz])", word) for word in words]
    words = [
        part for word, match in zip(words, split, strict=True) for part in (match.groups() if match else [word]) if part
    ]
    return [word for k, word in enumerate(words) if word != "in" or k == len(words) - 1]  # "x in mm"


def _axis(cell: str) -> int | None:
    """Which coordinate a header names, if it says nothing else but a unit."""
    rest = [word for word in _words(cell) if word not in _METRES and word not in _FILLERS | _LABELS]
    return _AXES.get(rest[0]) if len(rest) == 1 else None


def _find_header(table: Table) -> Row | None:
    width = len(table.rows[0].cells)
    for row in [*reversed(table.above), *reversed(table.comments)]:
        cells = row.cells
        if len(cells) != width and table.delimiter == " ":  # "x (mm)" was split in two
            cells = re.split(r" (?![(\[/])", " ".join(cells))
        elif len(cells) == 1 and width > 1:  # a header with another separator than the numbers
            cells = re.split(r"\s*[,;\t]\s*|\s+(?![(\[/])", cells[0])
        named = [axis for axis in map(_axis, cells) if axis is not None]
        if named and (len(cells) == width or 2 * len(named) > len(cells) or (row in table.above and len(named) > 1)):
            return Row(row.line, cells)
    for row in table.above[-1:]:
        if len(row.cells) == width > 1:
            raise table.fault(
                row, f"the header {row.cells[:6]} names no coordinates; call them x, y and z, or x_mm and so on"
            )
    for row in table.comments[-1:]:
        if len(row.cells) == width and all(set(_words(cell)) & set(_AXES) for cell in row.cells):
            raise table.fault(row, f"the header {row.cells[:6]} has an unknown unit; give positions in m, cm or mm")
    return None


def _named_columns(table: Table, header: Row) -> tuple[dict[int, int], dict[int, float]]:
    """Each axis's column and, if the header gives units, its length in metres."""
    table.check_rows(len(header.cells))
    below = [row.cells for row in table.above if row.line > header.line]  # a row of units, perhaps
    columns: dict[int, int] = {}
    scales = {}
    for column, cell in enumerate(header.cells):
        axis = _axis(cell)
        if axis is None:
            continue
        if axis in columns:
            raise table.fault(header, f"two columns give {'xyz'[axis]}; remove or rename one")
        columns[axis] = column
        for word in _words(" ".join([cell, *(cells[column] for cells in below if column < len(cells))])):
            if word in _METRES:
                scales[axis] = _METRES[word]
    for row in table.above:
        if row.line > header.line and any(
            word not in _METRES for k in columns.values() for word in _words("".join(row.cells[k : k + 1]))
        ):
            raise table.fault(row, "this row under the header holds neither numbers nor units; correct or remove it")
    if len(scales) < len(columns) and set(scales.values()) - {1.0}:
        raise table.fault(header, "only some coordinates have a unit; give each its own, as in x_mm,y_mm")
    for column in table.numeric_columns() if len(columns) < 3 else []:
        name = header.cells[column]
        if column not in columns.values() and not set(_words(name)) <= _LABELS:
            raise table.fault(header, f"column {name[:40]!r} may be a coordinate; call it x, y or z, or remove it")
    _check_other_columns(table, header)
    return columns, scales


def _check_other_columns(table: Table, header: Row) -> None:
    """Columns that are passed over must not contradict how the rest are read."""
    for column, name in enumerate(header.cells):
        cells, words = ["".join(row.cells[column : column + 1]) for row in table.rows], set(_words(name))
        if words in ({"unit"}, {"units"}) and any(_METRES.get(cell.lower()) != 1.0 for cell in cells):
            raise table.fault(header, f"units in the column {name!r} are not read; put them in the header, as in x_mm")
        if words in ({"ch"}, {"channel"}) and all(map(str.isdecimal, cells)) and cells != sorted(cells, key=float):
            raise table.fault(header, f"the rows are not in the order of the column {name!r}; sort them by it")


def _unnamed_columns(table: Table) -> list[int]:
    columns, first = table.numeric_columns(), table.rows[0]
    if could_be_one_column(table):
        raise table.fault(first, "these could be x,y pairs or numbers with a decimal comma; add a header, x,y or x")
    widths = [len(row.cells) for row in table.rows]
    table.check_rows(max(set(widths), key=lambda width: (widths.count(width), -width)))
    if columns and columns != list(range(columns[0], columns[-1] + 1)):
        raise table.fault(first, "there is text between the columns of numbers; add a header that names x, y and z")
    for column in set(range(max(widths))) - set(columns):  # names, unless they are damaged numbers
        for row in table.rows:
            if re.fullmatch(r"[+-]?[\d.,]*[.,]\d.*", "".join(row.cells[column : column + 1])):
                raise table.fault(row, f"column {column + 1} holds {row.cells[column][:40]!r}, which is not a number")
    counter = [row.cells[columns[0]] if columns and columns[0] < len(row.cells) else "" for row in table.rows]
    counts = any(counter == [str(k + base) for k in range(len(counter))] for base in (0, 1))
    if counts and len(columns) == 4:
        return columns[1:]
    if counts and len(columns) > 1 and np.ptp(table.values(columns[1:]).real, axis=0).any():
        raise table.fault(first, "the first column could be x or the sensors' numbers; add a header, such as id,x,y")
    if not 1 <= len(columns) <= 3:
        raise table.fault(
            first, f"there are {len(columns)} columns of numbers; give a row a sensor, under a header x,y,z"
        )
    return columns


def _check_no_unit_is_mentioned(table: Table) -> None:
    for row in table.above + table.comments:
        for word in _UNIT_REMARK.findall(" ".join(row.cells)):
            if _METRES.get(word.lower(), 1.0) != 1.0 and word.lower() != "in":
                raise table.fault(
                    row, f"this mentions {word}, but the columns have no unit; name them as in x_mm or x_m"
                )
