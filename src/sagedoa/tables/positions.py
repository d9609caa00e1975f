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
    """The sensors of a table, with or without a header, and with a row or a column for each."""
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
    rows = table.rows
    width = len(table.rows[0].cells)
    if len(rows) > 3 or any(len(row.cells) != width for row in rows) or _names_its_columns(table):
        return table
    labels = [coordinate_of(row.cells[0]) for row in rows]
    is_labelled = None not in labels and len(set(labels)) == len(rows)
    is_numbered = _counts(table.column(0)) and len(rows) > 1
    is_wide = len(table.numeric_columns()) == width > 3 + is_numbered
    if not is_labelled and not is_wide:
        check_remarks(table, TURNED if width <= 3 else {})
        return table
    table.values(range(is_labelled, width))  # so that a fault is named by its own line and column
    turned = [Row(rows[0].line, list(cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
    header = turned.pop(0) if is_labelled else Row(rows[0].line, list("xyz"[: len(rows)]))
    check_remarks(table, {} if is_labelled else UNNAMED_FORMS)
    return Table(table.path, table.delimiter, [header], table.above + table.comments, turned)


def _names_its_columns(table: Table) -> bool:
    return any(
        sum(coordinate_of(cell) is not None for cell in row.cells[1:]) > 1 or coordinate_of(row.cells[0]) in GEOGRAPHIC
        for row in table.above + table.comments
        if not re.search(r"(?i)\brows?\b", " ".join(row.cells))
    )


def _counts(cells: list[str]) -> bool:
    """Whether they count up from 0 or from 1."""
    return any(cells == [str(k + base) for k in range(len(cells))] for base in (0, 1))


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
    for row in _header_candidates(table):
        if _names_coordinates(table, row):
            return row
    check_remarks(table, OTHER_FORMS | UNNAMED_FORMS)
    if table.above and _names_only_depth(table, table.above[-1]):
        return table.above[-1]
    for row in table.comments[-1:]:
        if len(row.cells) == len(table.rows[0].cells) and all(heading_of(cell).coordinate for cell in row.cells):
            raise table.fault(row, f"the header {row.cells[:6]} has an unknown unit; give positions in m, cm or mm")
    return None


def _spans_the_table(table: Table, row: Row) -> bool:
    """Where spaces part the cells, more of them than the table has are a sentence."""
    width = len(table.rows[0].cells)
    return len(row.cells) == width or (len(row.cells) > width and table.delimiter != " ")


def _names_coordinates(table: Table, row: Row) -> bool:
    if set(GEOGRAPHIC) <= {heading_of(cell).coordinate for cell in row.cells} and _spans_the_table(table, row):
        return True
    named = sum(coordinate_of(cell) in (*LOCAL, "z") for cell in row.cells)
    is_no_comment = any(row.line == other.line for other in table.above)
    is_as_wide = len(row.cells) == len(table.rows[0].cells)
    return named > 0 and (is_as_wide or 2 * named > len(row.cells) or (is_no_comment and named > 1))


def _names_only_depth(table: Table, row: Row) -> bool:
    """As for a vertical line. Any other header is refused."""
    coordinates = list(map(coordinate_of, row.cells))
    if len(table.rows[0].cells) == 1 or not _spans_the_table(table, row):
        return coordinates == ["depth"]
    if "depth" in coordinates and len(table.numeric_columns()) == 1:
        return True
    fix = "if they are lengths call them x, y and z, or x_mm and so on; if degrees, latitude and longitude"
    raise table.fault(row, f"the header {row.cells[:6]} names no coordinates; {fix}")


def _unnamed_columns(table: Table) -> list[int]:
    """Those that hold the coordinates."""
    columns = table.numeric_columns()
    first = table.rows[0]
    if could_be_one_column(table):
        raise table.fault(first, "these could be x,y pairs or numbers with a decimal comma; add a header, x,y or x")
    _check_the_other_columns(table, columns)
    is_numbered = bool(columns) and _counts(table.column(columns[0]))
    if is_numbered and len(columns) == 4:
        return columns[1:]
    if is_numbered and len(columns) > 1 and np.ptp(table.values(columns[1:]).real, axis=0).any():
        raise table.fault(first, "the first column could be x or the sensors' numbers; add a header, such as id,x,y")
    if not 1 <= len(columns) <= 3:
        problem = f"there are {len(columns)} columns of numbers; give a row a sensor, under a header x,y,z"
        raise table.fault(first, problem)
    return columns


def _check_the_other_columns(table: Table, numeric: list[int]) -> None:
    """They may hold names, at either side, but no damaged numbers."""
    widths = [len(row.cells) for row in table.rows]
    table.check_rows(max(set(widths), key=lambda width: (widths.count(width), -width)))
    if numeric and numeric != list(range(numeric[0], numeric[-1] + 1)):
        problem = "there is text between the columns of numbers; add a header that names x, y and z"
        raise table.fault(table.rows[0], problem)
    for column in set(range(max(widths))) - set(numeric):
        for row in table.rows:
            if re.fullmatch(r"[+-]?[\d.,]*[.,]\d.*", row.cell(column)):
                raise table.fault(row, f"column {column + 1} holds {row.cells[column][:40]!r}, which is not a number")
