"""Sensor positions from files that are not text tables: arrays of numbers, spreadsheets and XML."""

import itertools
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, numbers
from sagedoa.geometry.array import Array, array_at
from sagedoa.io.arrays.stations import read_stations
from sagedoa.io.files import MAX_TEXT_BYTES, reading
from sagedoa.io.variables.stored import Stored
from sagedoa.tables.positions import positions_of
from sagedoa.tables.table import is_number, table_of_cells

_NAMES = re.compile(r"pos|xyz|coord|geom|loc|mic|sensor|ant|elem", re.IGNORECASE)
_MOST_LINES = 2 * MAX_SENSORS


def from_numbers(values: Any, either_way: bool = False) -> Array:
    """The array with a row a sensor, or a column a sensor if only that fits. MATLAB's users write them `either_way`."""
    points = numbers("positions", values)
    if points.ndim != 2:
        return Array(points)
    if points.shape[1] > 3 or len(points) == 1:
        return Array(points.T)
    is_level, would_be_level = (len(one.T) == 3 and not one[:, 2].any() for one in (points, points.T))
    if len(points) <= 3 and not is_level and (either_way or would_be_level) and not np.array_equal(points, points.T):
        if not (either_way and would_be_level):
            raise InputError(
                "either the rows or the columns could be the sensors; save them as text, under a header x,y,z"
            )
        return Array(points.T)
    return Array(points)


def from_variables(variables: dict[str, Stored], either_way: bool) -> Array:
    """The array in the variables x, y and z, or else in the one that holds a few coordinates for each sensor."""
    fitting = [name for name, stored in variables.items() if _could_be_positions(stored)]
    axes = [name for axis in "xyz" for name in fitting if name.lower() == axis]
    if len(axes) > 1 and list(map(str.lower, axes)) == list("xyz"[: len(axes)]):
        columns = [variables[name].whole().ravel() for name in axes]
        if len(set(map(len, columns))) > 1:
            raise InputError(f"the variables {', '.join(axes)} differ in length")
        return Array(np.column_stack(columns))
    fitting = list(filter(_NAMES.search, fitting)) or fitting
    if len(fitting) != 1:
        found = f"several do: {', '.join(name[:40] for name in fitting[:10])}" if fitting else "none does"
        raise InputError(f"one variable must hold up to three real coordinates for each sensor, and {found}")
    if re.search(r"lat|lon|deg|polar|lambda|wavelength|(?:_|\b)(?:mm|cm|km)\b", fitting[0], re.IGNORECASE):
        raise InputError(f"the name {fitting[0][:40]!r} suggests another unit than metres; convert and rename it")
    return from_numbers(variables[fitting[0]].whole(), either_way)


def _could_be_positions(stored: Stored) -> bool:
    shape = (*stored.shape, 1)[:2]
    return len(stored.shape) in (1, 2) and not stored.is_complex and min(shape) <= 3 and 1 < max(shape) <= MAX_SENSORS


def from_spreadsheet(path: Path) -> Array:
    """The array in a workbook's one sheet that holds numbers."""
    import openpyxl

    with reading(path, "a spreadsheet"), zipfile.ZipFile(path) as zipped, path.open("rb") as handle:
        if sum(item.file_size for item in zipped.infolist()) > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB unpacked; save the positions alone")
        if not any("sheet" in name for name in zipped.namelist()):
            raise InputError(f"{path} holds no worksheet; save it again, or as CSV")
        sheets = {}
        for sheet in openpyxl.load_workbook(handle, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers understate them
            rows = [row[:_MOST_LINES] for row in itertools.islice(sheet.iter_rows(values_only=True), _MOST_LINES)]
            if any(is_number(str(cell).strip("' ")) or "°" in str(cell) for row in rows for cell in row):
                sheets[sheet.title] = rows
    if len(sheets) != 1:
        raise InputError(f"one sheet must hold numbers, and {len(sheets)} do; save the positions alone")
    (rows,) = sheets.values()
    return array_at(positions_of(table_of_cells(path, rows)))


def from_xml(path: Path, text: str) -> Array:
    """The array in StationXML or in Acoular's XML."""
    if "FDSNStationXML" in text[:4000]:
        return read_stations(path)
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which are not read")
    with reading(path, "XML"):
        points = [
            [float(item.attrib[axis]) for axis in "xyz"] for item in ElementTree.fromstring(text.lstrip()).iter("pos")
        ]
    if not points:
        raise InputError(f"{path} is neither StationXML nor an Acoular array of <pos x= y= z=> elements")
    return Array(points)
