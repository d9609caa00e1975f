"""Sensor positions from a text table."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError
from sagedoa.geometry.array import Array, Traits, described
from sagedoa.io.geographic import Station, geographic_array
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
_PLACES = dict.fromkeys(("lat", "latitude", "stla"), 0) | dict.fromkeys(("lon", "long", "lng", "longitude", "stlo"), 1)
_PLACES |= dict.fromkeys(("height", "h", "z", "up", "elevation", "elev", "alt", "altitude", "stel"), 2)
_DEGREES = {
    "deg",
    "degree",
    "degrees",
    "dd",
    "decimal",
    "wgs",
    "station",
    "e",
    "w",
    "s",
    "north",
    "east",
    "west",
    "south",
}

# What titles and comments may say that rules out metres. The second kind counts only where no header names x and y.
_AS_UNIT = r"(?:\bin\s+(?:units\s+of\s+)?|\bunits?\W+(?:of\s+)?|normali[sz]ed\s+(?:to|by)\s+(?:the\s+)?|[(\[/]\s*)"
_WAVELENGTHS = r"(?:half\W?)?(?:wavelengths?|lambdas?|λ|wl)\b(?!\s*[=:≈]|\s+(?:is|of)\b)"
_NO_DIGITS = r"^(?=\D*$)"  # as in a list of columns, and not a description of a ring
_RADIUS, _ANGLE = r"\b(?:r|rho|radius|range|distance)\b", r"\b(?:angle|az|azimuth|theta|phi|bearing)\b"
_SENSOR_COLUMNS = r"\bcolumns?\W+(?:per|a|for each|are(?: the)?)\W+(?:sens|mic|ant|elem|chan|hydro)"
_OTHER_FORMS = {
    rf"(?:{_AS_UNIT}|\b[xyz] ){_WAVELENGTHS}": "these are in wavelengths; multiply by the wavelength, to give metres",
    rf"{_AS_UNIT}(?:decimal\s+)?(?:deg(?:rees?)?|rad(?:ians?)?)\b|\bwgs\W?84": (
        "these are angles, not metres; name the columns latitude and longitude if they are, or convert them to x and y"
    ),
}
_UNNAMED_FORMS = {
    rf"\bpolar\b|\b(?:spherical|cylindrical) coord|{_NO_DIGITS}(?=.*{_RADIUS}).*{_ANGLE}": (
        "these positions are in polar form; convert them to x and y in metres"
    ),
    rf"{_NO_DIGITS}(?=.*\blat(?:itudes?)?\b).*\blon(?:g|gitudes?)?\b": (
        "these seem to be degrees; put a header over the columns that names latitude and longitude"
    ),
}
_TURNED = {
    rf"\brows\W+(?:are\W+)?x\b|\b[23]\s?[x×]\s?[nm]\b|\beach column is an? (?!coord|axis)|{_SENSOR_COLUMNS}": (
        "the columns may be the sensors; start the rows with x, y and z if so, or else put a header x,y,z over them"
    )
}


def read_positions(path: Path, text: str | None = None) -> Array:
    table = _with_a_row_a_sensor(read_table(path, text))
    header = _find_header(table)
    places = _geographic_columns(table, header)
    if places is not None:
        header, columns, scales = places
    elif header is None:
        columns, scales = dict(enumerate(_unnamed_columns(table))), dict[int, float]()
    else:
        columns, scales = _named_columns(table, header)
        _check_remarks(table, {} if scales or _mentions_metres(table) else _OTHER_FORMS)
    if not scales:
        _check_no_unit_is_mentioned(table)
    values = table.values(list(columns.values()))
    if values.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers, so not positions; check that it is the right file")
    positions = np.zeros((len(values), 3))
    positions[:, list(columns)] = values * [scales.get(axis, 1.0) for axis in columns]
    names = _station_names(table, header, {"station", "sta", "code"} | ({"name", "id"} if places else set()))
    return geographic_array(positions, names) if places else described(positions, None, Traits(stations=names))


def _with_a_row_a_sensor(table: Table) -> Table:
    """Turn a table whose rows are labelled x, y and z, or that has at most three rows of more numbers than that."""
    rows, width = table.rows, len(table.rows[0].cells)
    if len(rows) > 3 or any(len(row.cells) != width for row in rows):
        return table
    if any(
        sum(_axis(cell) is not None for cell in row.cells[1:]) > 1
        for row in table.above + table.comments
        if not re.search(r"(?i)\brows?\b", " ".join(row.cells))
    ):
        return table
    labels = [_axis(row.cells[0]) if _axis(row.cells[0]) is not None else _place(row.cells[0]) for row in rows]
    is_labelled = None not in labels and len(set(labels)) == len(rows)
    is_counted = [row.cells[0] for row in rows] in ([str(k + base) for k in range(len(rows))] for base in (0, 1))
    is_wide = len(table.numeric_columns()) == width > 3 + (is_counted and len(rows) > 1)
    if not is_labelled and not is_wide:
        _check_remarks(table, _TURNED if width <= 3 else {})
        return table
    table.values(range(is_labelled, width))  # so that a fault is named by its own line and column
    turned = [Row(rows[0].line, list(cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
    header = turned.pop(0) if is_labelled else Row(rows[0].line, list("xyz"[: len(rows)]))
    _check_remarks(table, {} if is_labelled else _UNNAMED_FORMS)
    return Table(table.path, table.delimiter, [header], table.above + table.comments, turned)


def _place(cell: str) -> int | None:
    """Which of latitude, longitude and height a header names."""
    rest = [word for word in _words(cell) if word not in _METRES and word not in _FILLERS | _LABELS | _DEGREES]
    return _PLACES.get(rest[0]) if len(rest) == 1 else None


def _geographic_columns(table: Table, header: Row | None) -> tuple[Row, dict[int, int], dict[int, float]] | None:
    if header is not None and {0, 1} & set(map(_axis, header.cells)):
        return None
    for row in _header_candidates(table):
        places = list(map(_place, row.cells))
        if 0 in places and 1 in places and len(row.cells) == max(len(one.cells) for one in table.rows):
            if any(places.count(axis) > 1 for axis in range(3)):
                raise table.fault(row, "two columns give the same coordinate; remove or rename one")
            if any({"w", "west", "s", "south"} & set(_words(row.cells[places.index(axis)])) for axis in (0, 1)):
                raise table.fault(row, "give degrees north and east, with minus signs for south and west")
            table.check_rows(len(row.cells))
            units = (
                [_METRES[word] for word in _words(row.cells[places.index(2)]) if word in _METRES] if 2 in places else []
            )
            return (
                row,
                {axis: column for column, axis in enumerate(places) if axis is not None},
                {2: (units or [1.0])[0]},
            )
    return None


def _station_names(table: Table, header: Row | None, titles: set[str]) -> tuple[Station, ...] | None:
    for column, cell in enumerate(header.cells if header else []):
        if _words(cell) and set(_words(cell)) <= titles | {"name", "id"} and set(_words(cell)) & titles:
            return tuple(("".join(row.cells[column : column + 1]), None, None) for row in table.rows)
    return None


def _mentions_metres(table: Table) -> bool:
    remarks = " ".join(cell for row in table.above + table.comments for cell in row.cells)
    return any(_METRES.get(word.lower()) == 1.0 for word in _UNIT_REMARK.findall(remarks))


def _check_remarks(table: Table, forms: dict[str, str]) -> None:
    for row in table.above + table.comments:
        for pattern, problem in forms.items():
            if re.search(pattern, " ".join(row.cells).replace("_", " "), re.IGNORECASE):
                raise table.fault(row, problem)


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
        named = [axis for axis in map(_axis, cells) if axis is not None]
        if named and (len(cells) == width or 2 * len(named) > len(cells) or (line in above and len(named) > 1)):
            return Row(line, cells)
    if _geographic_columns(table, None):
        return None
    _check_remarks(table, _OTHER_FORMS | _UNNAMED_FORMS)
    for row in table.above[-1:]:
        if len(row.cells) == width > 1:
            fix = "if they are lengths call them x, y and z, or x_mm and so on; if degrees, latitude and longitude"
            raise table.fault(row, f"the header {row.cells[:6]} names no coordinates; {fix}")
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
