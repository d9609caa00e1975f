"""Sensor positions from a table: finds its header, or else reads bare numbers as metres."""

import re
from collections.abc import Iterator

import numpy as np

from sagedoa._checks import InputError
from sagedoa.tables.headings import GEOGRAPHIC, LOCAL, coordinate_of, heading_of
from sagedoa.tables.named_positions import named_positions
from sagedoa.tables.remarks import OTHER_FORMS, TURNED, UNNAMED_FORMS, check_no_unit_is_mentioned, check_remarks
from sagedoa.tables.sites import Sites
from sagedoa.tables.table import Row, Table, could_be_one_column


def positions_of(table: Table) -> Sites:
    table = _with_a_row_a_sensor(table)
    if (header := _find_header(table)) is not None:
        return named_positions(table, header)
    columns = _unnamed_columns(table)
    check_no_unit_is_mentioned(table)
    values = table.values(columns)
    if values.dtype.kind == "c":
        raise InputError(f"{table.path} holds complex numbers, so not positions; check that it is the right file")
    return Sites(values)


def _with_a_row_a_sensor(table: Table) -> Table:
    """Turn a table whose rows are labelled x, y and z, or that has at most three rows of more numbers than that."""
    rows, width = table.rows, len(table.rows[0].cells)
    if len(rows) > 3 or any(len(row.cells) != width for row in rows):
        return table
    if any(
        sum(coordinate_of(cell) is not None for cell in row.cells[1:]) > 1 or coordinate_of(row.cells[0]) in GEOGRAPHIC
        for row in table.above + table.comments
        if not re.search(r"(?i)\brows?\b", " ".join(row.cells))
    ):
        return table
    labels = [coordinate_of(row.cells[0]) for row in rows]
    is_labelled = None not in labels and len(set(labels)) == len(rows)
    is_counted = table.column(0) in ([str(k + base) for k in range(len(rows))] for base in (0, 1))
    is_wide = len(table.numeric_columns()) == width > 3 + (is_counted and len(rows) > 1)
    if not is_labelled and not is_wide:
        check_remarks(table, TURNED if width <= 3 else {})
        return table
    table.values(range(is_labelled, width))  # so that a fault is named by its own line and column
    turned = [Row(rows[0].line, list(cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
    header = turned.pop(0) if is_labelled else Row(rows[0].line, list("xyz"[: len(rows)]))
    check_remarks(table, {} if is_labelled else UNNAMED_FORMS)
    return Table(table.path, table.delimiter, [header], table.above + table.comments, turned)


def _header_candidates(table: Table) -> Iterator[Row]:
    width = len(table.rows[0].cells)
    for row in [*reversed(table.above), *reversed(table.comments)]:
        cells = row.cells
        if len(cells) != width and table.delimiter == " ":  # "x (mm)" was split in two
            cells = [cell.strip(",;") for cell in re.split(r" (?![(\[/])", " ".join(cells))]
        if len(cells) == 1 and width > 1:  # a header with another separator than the numbers
            cells = re.split(r"\s*[,;\t]\s*|\s+(?![(\[/])", cells[0])
        yield Row(row.line, cells)


def _find_header(table: Table) -> Row | None:
    width, above = len(table.rows[0].cells), {row.line for row in table.above}
    for line, cells in _header_candidates(table):
        named = [name for name in map(coordinate_of, cells) if name in (*LOCAL, "z")]
        is_geographic = set(GEOGRAPHIC) <= {heading_of(cell).coordinate for cell in cells}
        if is_geographic and (len(cells) == width or (len(cells) > width and table.delimiter != " ")):
            return Row(line, cells)
        if named and (len(cells) == width or 2 * len(named) > len(cells) or (line in above and len(named) > 1)):
            return Row(line, cells)
    check_remarks(table, OTHER_FORMS | UNNAMED_FORMS)
    for row in table.above[-1:]:
        if len(row.cells) >= width > 1 and (len(row.cells) == width or table.delimiter != " "):
            if any(coordinate_of(cell) == "depth" for cell in row.cells) and len(table.numeric_columns()) == 1:
                return row  # a vertical line
            fix = "if they are lengths call them x, y and z, or x_mm and so on; if degrees, latitude and longitude"
            raise table.fault(row, f"the header {row.cells[:6]} names no coordinates; {fix}")
        if [coordinate_of(cell) for cell in row.cells] == ["depth"]:
            return row
    for row in table.comments[-1:]:
        if len(row.cells) == width and all(heading_of(cell).coordinate for cell in row.cells):
            raise table.fault(row, f"the header {row.cells[:6]} has an unknown unit; give positions in m, cm or mm")
    return None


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
