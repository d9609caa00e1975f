"""Tables of directions with their stations, as the commands write them or as people type them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa.geometry.stations import Station, level_axes
from sagedoa.io.files import existing_file, read_text
from sagedoa.locating.groups import Report
from sagedoa.locating.sightings import Seen
from sagedoa.tables.degrees import degrees
from sagedoa.tables.utc import posix_time

USUAL_BAR = 3.0  # degrees, for a direction that was typed without one
_OTHER_NAMES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude", "name": "station"}
_OTHER_NAMES |= {"az": "azimuth", "el": "elevation", "alt": "height", "altitude": "height", "freq": "frequency"}
_OTHER_NAMES |= dict.fromkeys(("bearing_std", "std", "sigma"), "azimuth_std")
_READ = {"x", "y", "z", "latitude", "longitude", "height", "heading", "azimuth", "elevation", "bearing", "time"}
_READ |= {"frequency", *_OTHER_NAMES}
_AXES = [row + column for row in "xyz" for column in "xyz"]


class _Row(NamedTuple):
    path: Path
    line: int
    cells: dict[str, str]  # without the empty ones

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def number(self, name: str, default: float = math.nan) -> float:
        text = self.cells.get(name)
        try:
            value = default if text is None else float(text.removesuffix("°").replace(",", "."))
        except ValueError:
            value = math.nan
        if text is not None and not math.isfinite(value):
            raise self.fault(f"{name} is {text[:40]!r}, which is not a finite number")
        return value

    def needed(self, name: str) -> float:
        if name not in self.cells:
            raise self.fault(f"{name} is missing")
        try:
            is_angle = name.endswith(("latitude", "longitude"))
            return degrees(self.cells[name], name.endswith("longitude")) if is_angle else self.number(name)
        except InputError:
            raise
        except ValueError as error:
            raise self.fault(f"{self.cells[name][:40]!r} {error}") from None


def read_reports(path: Path) -> list[Report]:
    reports = []
    for row in _rows(existing_file(path)):
        try:
            reports.append(_report(row))
        except InputError as error:
            raise (error if str(path) in str(error) else row.fault(str(error))) from None
    return reports


def _rows(path: Path) -> Iterator[_Row]:
    text = unicodedata.normalize("NFC", read_text(path)).replace("\u2212", "-")
    lines = ["" if re.match(r"\s*#|\"?sep=", line) else line for line in text.split("\n")]
    first = next((k for k, line in enumerate(lines) if _is_header(line)), None)
    if first is None:
        raise InputError(
            f"{path} needs a header that names azimuth or bearing, and the station's x and y or its latitude and "
            "longitude; estimate, track and scan add those with --station"
        )
    delimiter = max(",;\t", key=lines[first].count) if re.search("[,;\t]", lines[first]) else " "
    reader = csv.reader((line.strip(" ") + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    try:
        header = _header(path, first + 1, next(reader))
        for cells in reader:
            row = _Row(
                path,
                first + reader.line_num,
                {name: cell.strip() for name, cell in zip(header, cells, strict=False) if cell.strip()},
            )
            if any(cell.strip() for cell in cells[len(header) :]):
                raise row.fault(f"there are {len(cells)} values under {len(header)} names; quote text that has a comma")
            if row.cells and _header_names(cells) != header:  # files that were joined repeat it
                yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {first + reader.line_num}: {error}") from None


def _is_header(line: str) -> bool:
    words = set(re.findall("[a-z]+", line.lower()))
    return bool(
        words & {"azimuth", "az", "bearing"}
        and words & {"x", "lat", "latitude"}
        and words & {"y", "lon", "lng", "long", "longitude"}
    )


def _header_names(cells: list[str]) -> list[str]:
    plain = (re.sub(r"[\W_]+(?:m|deg|degrees|s|hz)\W*$|\W+$", "", cell.strip().lower()) for cell in cells)
    return [_OTHER_NAMES.get(name, name) for name in (re.sub(r"\W+", "_", name) for name in plain)]


def _header(path: Path, line: int, cells: list[str]) -> list[str]:
    names = _header_names(cells)
    for cell, name in zip(cells, names, strict=True):
        stem, _, unit = name.rpartition("_")
        if stem in _READ and unit in ("km", "ft", "cm", "mm", "rad", "mhz", "khz", "ghz", "ms", "mag", "magnetic"):
            raise InputError(f"{path}, line {line}: give {cell[:40]!r} in metres, true degrees, hertz or seconds")
        if name and names.count(name) > 1:
            raise InputError(f"{path}, line {line}: two columns give {name[:40]}; remove one")
    return names


def _report(row: _Row) -> Report:
    cells = row.cells
    is_ours = any(name.startswith("station_") for name in cells)
    own = "station_" * is_ours
    if "distance" in cells and not is_ours:
        raise row.fault("x, y and z here are the source's place; write the rows again with --station")
    heading = row.number(own + "heading", 90.0)
    azimuth = row.number("azimuth")
    if "azimuth" not in cells:
        azimuth = heading - row.needed("bearing")
    elif "bearing" in cells and own + "heading" not in cells:
        heading = azimuth + row.number("bearing")
    if {own + "latitude", own + "longitude"} & cells.keys():
        place = row.needed(own + "latitude"), row.needed(own + "longitude"), row.number(own + "height", 0.0)
        station = Station.geographic(*place, heading)
    else:
        axes = np.reshape(list(map(row.needed, _AXES)), (3, 3)) if "xx" in cells else level_axes(heading)
        height = row.number(own + "z", row.number("height", 0.0))
        station = Station([row.needed(own + "x"), row.needed(own + "y"), height], axes)
    has_bar = "azimuth_std" in cells or "elevation_std" in cells
    bars = (
        row.number("azimuth_std", math.nan if is_ours and has_bar else USUAL_BAR),
        row.number("elevation_std", USUAL_BAR if "elevation" in cells and not is_ours else math.nan),
    )
    if any(bar <= 0 for bar in bars) or abs(row.number("elevation", 0.0)) > 90:
        raise row.fault("error bars must be above zero, and an elevation must lie within ±90 degrees")
    mirror = np.array([row.needed(f"mirror_{axis}") for axis in "xyz"]) if "mirror_x" in cells else None
    seen = Seen(azimuth, row.number("elevation", 0.0), *bars, mirror, row.number("echo_of", -1) >= 0)
    name = cells.get("station") or (row.path.stem if is_ours else f"{row.path.stem}, line {row.line}")
    frequency = row.number("frequency")
    band = row.number("low", frequency), row.number("high", frequency)
    return Report(name, station, seen, _times(row), band, has_bar, "utc" in cells or ":" in cells.get("time", ""))


def _times(row: _Row) -> tuple[float, float]:
    """Its start and end, in seconds; since 1970 if it has a date."""
    start = row.number("start") if "start" in row.cells or ":" in row.cells.get("time", "") else row.number("time")
    length = np.nan_to_num(row.number("end") - start)
    text = row.cells.get("utc") or row.cells.get("time", "")
    if ":" in text:
        moment = posix_time(text if "-" in text[:8] else f"1970-01-01T{text:0>5}")
        if moment is None:
            raise row.fault(f"the time {text[:40]!r} is neither seconds nor like 2024-05-01T12:00:00Z")
        start = moment
    return start, start + float(length)
