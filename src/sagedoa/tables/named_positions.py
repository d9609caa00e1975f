"""Positions from a table with a header. A column that could change a position is applied, or refused by its name."""

import re

import numpy as np

from sagedoa._types import Floats
from sagedoa.tables.headings import DEGREES, GEOGRAPHIC, LABELS, LOCAL, METRES, VERTICAL, Heading, heading_of, words_of
from sagedoa.tables.remarks import OTHER_FORMS, check_no_unit_is_mentioned, check_remarks, mentions_metres
from sagedoa.tables.sites import EAST, ChannelEntry, Sites, StationCode, geographic_sites, sites_of_entries
from sagedoa.tables.table import Row, Table, is_number
from sagedoa.tables.utc import posix_time

_SIGNS = ({"n": 1, "north": 1, "s": -1, "south": -1}, {"e": 1, "east": 1, "w": -1, "west": -1})
_HEMISPHERE_WORDS = {"n", "s", "e", "w", "ns", "ew", "hem", "hemi", "hemisphere", "ref", "dir", "lat", "lon", "long"}
_HEMISPHERE_WORDS |= {"latitude", "longitude"}
_FDSN = {"network", "station", "latitude", "longitude", "elevation", "starttime", "endtime"}


def named_positions(table: Table, header: Row) -> Sites:
    """The sensors of a table whose header names its columns."""
    table.check_rows(len(header.cells))
    if {cell.lower() for cell in header.cells} >= _FDSN:
        return _fdsn_stations(table, header)
    return PlaceColumns(table, header).sites()


class PlaceColumns:
    def __init__(self, table: Table, header: Row) -> None:
        self.table = table
        self.header = header
        self.below = [row for row in table.above if row.line > header.line]  # a row of units, perhaps
        self.headings = list(map(heading_of, header.cells))
        named = {heading.coordinate for heading in self.headings if heading.is_understood}
        self.is_geographic = any(heading.coordinate in GEOGRAPHIC for heading in self.headings) and not named & set(
            LOCAL
        )
        self.used: set[int] = set()
        self.units: list[float | None] = []  # of the lengths that were read

    def coordinates(self) -> Floats:
        """(rows, 3): x, y and z in metres; or latitude, longitude and height."""
        if self.is_geographic:
            level = [self._degrees(axis) for axis in range(2)]
        else:
            level = [self._lengths(self._only(coordinate)) for coordinate in LOCAL]
        coordinates = np.column_stack([*level, self._heights()])
        self._check_units()
        self._check_the_rest()
        return coordinates

    def sites(self) -> Sites:
        positions = self.coordinates()
        is_surveyed = any(word.startswith("easting") for cell in self.header.cells for word in words_of(cell))
        names = self._names(self.is_geographic or is_surveyed)
        if self.is_geographic:
            return geographic_sites(positions, names)
        return Sites(positions, EAST if is_surveyed else None, names)

    def _refusal(self, column: int, problem: str) -> Exception:
        return self.table.fault(self.header, f"the column {self.header.cells[column][:40]!r} {problem}")

    def _only(self, coordinate: str, sixtieths: int = 0) -> int | None:
        columns = [
            column
            for column, heading in enumerate(self.headings)
            if heading._replace(metres=None) == Heading(coordinate, None, sixtieths)
            and (any(self.table.column(column)) or coordinate not in VERTICAL)
        ]
        if len(columns) > 1:
            raise self._refusal(columns[1], f"is one of two columns that give {coordinate}; remove or rename one")
        return columns[0] if columns else None

    def _unit_words(self, column: int, known: set[str]) -> list[str]:
        for row in self.below:
            if set(words_of(row.cell(column))) - known:
                raise self.table.fault(
                    row, "this row under the header holds neither numbers nor units; correct or remove it"
                )
        return [word for row in self.below for word in words_of(row.cell(column))]

    def _numbers(self, column: int) -> Floats:
        """Read beside the other coordinates, which may be what shows the decimal mark."""
        others = [
            other
            for other, heading in enumerate(self.headings)
            if heading.coordinate and other != column and all(map(is_number, self.table.column(other)))
        ]
        values = self.table.values([column, *others])[:, 0]
        if values.imag.any():
            raise self._refusal(column, "holds complex numbers, so not positions; check that it is the right file")
        self.used.add(column)
        return values.real

    def _lengths(self, column: int | None) -> Floats:
        if column is None:
            return np.zeros(len(self.table.rows))
        units = {METRES[word] for word in self._unit_words(column, set(METRES))} | {self.headings[column].metres}
        stated = [unit for unit in units if unit is not None]
        if len(stated) > 1:
            raise self._refusal(column, "has another unit in the row under it; keep one")
        self.units.append(stated[0] if stated else None)
        return self._numbers(column) * (self.units[-1] or 1.0)

    def _heights(self) -> Floats:
        z, elevation, depth = map(self._only, VERTICAL)
        if z is not None and elevation is not None and self.is_geographic:
            raise self._refusal(elevation, "is one of two columns that give the height; add them up, or remove one")
        upward = elevation if z is None else z
        if depth is not None and upward is None:
            return -self._lengths(depth)
        if depth is not None and self._numbers(depth).any():
            raise self._refusal(depth, "may or may not be counted in the height; give each sensor's own height alone")
        return self._lengths(upward)

    def _degrees(self, axis: int) -> Floats:
        whole, *parts = (self._only(GEOGRAPHIC[axis], sixtieths) for sixtieths in range(3))
        if whole is None:
            self._check_the_rest()
            raise self.table.fault(self.header, f"no column gives the {GEOGRAPHIC[axis]} in degrees")
        self._unit_words(whole, DEGREES | {"n", "e", "north", "east"})
        cells = self.table.column(whole)
        values = self._numbers(whole) if all(map(is_number, cells)) else self.table.degrees(whole, axis)
        self.used.add(whole)
        for power, part in enumerate(parts, 1):
            if part is not None:
                more = self._numbers(part)
                follows_a_fraction = power == 1 and (np.abs(values) % 1 > 1e-9).any()
                if follows_a_fraction or ((more < 0) | (more >= 60)).any():
                    raise self._refusal(part, "must hold 0 to 60, after whole degrees")
                values = values + np.copysign(more / 60**power, values)
        return values * self._hemisphere(axis, values)

    def _hemisphere(self, axis: int, values: Floats) -> Floats:
        signs = np.ones(len(values))
        for column, name in enumerate(self.header.cells):
            cells = [cell.lower() for cell in self.table.column(column)]
            if any(cells) and all(cell in _SIGNS[axis] or not cell for cell in cells):
                stated = np.array([_SIGNS[axis].get(cell, 1.0) for cell in cells], float)
                is_named = set(words_of(name)) <= _HEMISPHERE_WORDS
                if not is_named and (stated < 0).any():
                    raise self._refusal(column, "may give the hemisphere; call it N/S or E/W if so, or else remove it")
                if is_named and (np.signbit(values).any() or not all(cells)):
                    raise self._refusal(column, "gives the hemisphere, so each row needs one and no minus sign")
                signs *= stated
                self.used.add(column)
        return signs

    def _check_units(self) -> None:
        stated = [unit for unit in self.units if unit is not None]
        if len(stated) < len(self.units) and set(stated) - {1.0}:
            raise self.table.fault(self.header, "only some coordinates have a unit; give each its own, as in x_mm,y_mm")
        if not stated and not self.is_geographic and not mentions_metres(self.table):
            check_remarks(self.table, OTHER_FORMS)
        if self.units and not stated:
            check_no_unit_is_mentioned(self.table, self.header.line)

    def _check_the_rest(self) -> None:
        """Columns that are passed over must not contradict how the others are read."""
        numeric = self.table.numeric_columns()
        for column in range(len(self.header.cells)):
            self._check_remark(column)
            if column in numeric and column not in self.used:
                self._check_unused_numbers(column)

    def _check_remark(self, column: int) -> None:
        cells = self.table.column(column)
        words = set(words_of(self.header.cells[column]))
        is_plain = all(METRES.get(cell.lower()) == 1.0 or cell.lower() in DEGREES for cell in cells)
        if words in ({"unit"}, {"units"}) and not is_plain:
            raise self._refusal(column, "holds units, which are not read; put them in the header, as in x_mm")
        if words in ({"ch"}, {"channel"}) and all(map(str.isdecimal, cells)) and cells != sorted(cells, key=float):
            raise self._refusal(column, "is not in order, and the rows are the channels; sort them by it")

    def _check_unused_numbers(self, column: int) -> None:
        name = self.header.cells[column]
        coordinate = self.headings[column].coordinate
        words = set(words_of(name))
        given = {self.headings[used].coordinate for used in self.used}
        if self.is_geographic and coordinate in GEOGRAPHIC and coordinate not in given:
            fix = "give degrees north and east, with minus signs for south and west"
            raise self._refusal(column, f"is not understood; {fix}")
        if self.is_geographic and (words & {"min", "minutes", "sec", "seconds"} or re.search("['\"]", name)):
            raise self._refusal(column, "may hold minutes or seconds; name them as in lat_min and lat_sec")
        lacks_one = not self.is_geographic and len(self.units) < 3 and not words <= LABELS
        is_lost_height = coordinate in VERTICAL and not given & set(VERTICAL)
        if (lacks_one and coordinate not in GEOGRAPHIC) or is_lost_height:
            fix = "call it x, y, z or height with a unit such as mm, or remove it"
            raise self._refusal(column, f"may be a coordinate; {fix}")

    def _names(self, is_on_a_map: bool) -> tuple[StationCode, ...] | None:
        titles = ["station", "sta", "code", *(["site", "name", "id"] if is_on_a_map else [])]
        for title in titles:
            for column, cell in enumerate(self.header.cells):
                if title in words_of(cell) and set(words_of(cell)) <= {*titles, "name", "id"}:
                    return tuple((name, None, None) for name in self.table.column(column))
        return None


def _fdsn_stations(table: Table, header: Row) -> Sites:
    """The text of an FDSN station service, by station or by channel. A channel's elevation is its sensor's own."""
    names = [cell.lower() for cell in header.cells]
    places = table.values([names.index(name) for name in ("latitude", "longitude", "elevation")]).real.tolist()
    entries = []
    for row, place in zip(table.rows, places, strict=True):
        cells = {name: row.cell(column) for column, name in enumerate(names)}
        start, end = (posix_time(cells[name]) for name in ("starttime", "endtime"))
        if (cells["starttime"] and start is None) or (cells["endtime"] and end is None):
            raise table.fault(row, "a time is not like 2024-05-01T12:00:00")
        code = ".".join(cells[name].replace("--", "") for name in ("network", "station", "location") if name in cells)
        azimuth, dip = (
            float(cells[name]) if re.fullmatch(r"-?\d+\.?\d*", cells.get(name, "")) else None
            for name in ("azimuth", "dip")
        )
        entries.append(ChannelEntry(code, cells.get("channel", ""), tuple(place), start, end, azimuth, dip))
    return sites_of_entries(entries)
