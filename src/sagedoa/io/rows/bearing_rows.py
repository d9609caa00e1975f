"""Tables of directions with their stations, as the commands write them or as people type them."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Floats
from sagedoa.geometry.stations import Station, level_axes
from sagedoa.io.files import existing_file, read_text
from sagedoa.io.rows.kraken_log import as_table, is_kraken_log
from sagedoa.locating.reports import Report, Seen
from sagedoa.results.result import Note
from sagedoa.results.tables import printable
from sagedoa.tables.headings import DEGREES, heading_of, words_of
from sagedoa.tables.log_headings import log_heading_of
from sagedoa.tables.logs import Log, read_log

USUAL_BAR = 3.0  # degrees, for a direction that was typed without one
_AXES = [row + column for row in "xyz" for column in "xyz"]
_NO_BARS = Note(
    "assumed_bar", f"Directions with no azimuth_std were taken to be good to {USUAL_BAR:g}°.", warning=False
)


class Bearings(NamedTuple):
    reports: list[Report]
    notes: list[Note]  # on what was left out or assumed


def read_bearings(path: Path) -> Bearings:
    return bearings_in(path, read_text(existing_file(path)))


def bearings_in(path: Path, text: str, skipped: int = 0) -> Bearings:
    """`skipped` lines of the file stand between the text's header and its rows."""
    notes: list[Note] = []
    if is_kraken_log(text):
        text, notes = as_table(path, text)
    log = read_log(path, text, ("azimuth", "bearing"), skipped)
    if log is None:
        raise InputError(
            f"{path} needs a header that names azimuth or bearing, and the station's x and y or its latitude and "
            "longitude; estimate, track and scan add those with --station"
        )
    if not len(log):
        return Bearings([], notes)
    reader = _Reader(log)
    return Bearings(reader.reports(), notes + reader.notes())


def _is_read(cell: str) -> bool:
    """In the commands' own rows, a place is the station's only if it says so, and `source` is no label."""
    return cell.startswith("station_") or (log_heading_of(cell) is not None and cell != "source")


class _Reader:
    def __init__(self, log: Log) -> None:
        self.log = log
        self.path = log.table.path
        names = log.header.cells
        self.is_ours = "station_heading" in names
        if "distance" in names and not any(
            name.startswith("station_") and heading_of(name).coordinate for name in names
        ):
            raise log.fault(0, "x, y and z here are the source's place; write the rows again with --station")
        # Of the rows of `paths`, only the first path's comes straight from the source.
        is_of_paths = self.is_ours and {"delay", "source"} <= set(names)
        self.is_direct = np.array(log.table.column(names.index("source"))) == "0" if is_of_paths else True
        log.name_columns(_is_read if self.is_ours else bool)
        self.places, self.is_geographic = log.places()
        self.names = list(map(printable, log.texts("station")))
        self.heading, self.azimuth = self._directions()
        self.bars = log.numbers("azimuth_std"), log.numbers("elevation_std")
        self.axes = np.column_stack(list(map(log.numbers, _AXES))) if "xx" in log and not self.is_geographic else None
        self._station = functools.cache(self._new_station)

    def _directions(self) -> tuple[Floats, Floats]:
        """The stations' headings, and the azimuths from them."""
        log = self.log
        azimuth = log.numbers("azimuth")
        bearing = log.numbers("bearing")
        heading = log.numbers("heading" if "heading" in log else "course")
        heading = np.where(np.isnan(heading), np.nan_to_num(azimuth + bearing, nan=90.0), heading)
        azimuth = np.where(np.isnan(azimuth), heading - bearing, azimuth)
        if np.isnan(azimuth).any():
            raise log.fault(
                int(np.isnan(azimuth).argmax()), f"{'bearing' if 'bearing' in log else 'azimuth'} is missing"
            )
        return heading, azimuth

    def reports(self) -> list[Report]:
        log = self.log
        starts, has_date = log.times()
        ends = starts + np.nan_to_num(log.numbers("end") - log.numbers("start")) if "end" in log else starts
        frequency = log.numbers("frequency")
        bands = np.c_[log.numbers("low"), log.numbers("high")]
        bands = np.where(np.isnan(bands).any(axis=1, keepdims=True), frequency[:, None], np.sort(bands))
        labels = [
            int(text) if text.isdecimal() and len(text) < 19 else printable(text) or None for text in log.texts("label")
        ]
        seen = self._seen()
        is_used = ~np.isnan(self.places[:, 0]) & self.is_direct
        reports = []
        for k in np.flatnonzero(is_used).tolist():
            try:
                axes = None if self.axes is None or np.isnan(self.axes[k]).all() else tuple(self.axes[k])
                station = self._station(tuple(self.places[k]), self.heading[k], axes, self.names[k] or None)
            except InputError as error:
                raise log.fault(k, str(error)) from None
            times = starts[k], max(starts[k], ends[k])
            reports.append(
                Report(station, seen[k], self._name(k), times, tuple(bands[k]), labels[k], self.path, has_date)
            )
        return reports

    def _new_station(
        self, place: tuple[float, ...], heading: float, axes: tuple[float, ...] | None, name: str | None
    ) -> Station:
        if self.is_geographic:
            return Station.geographic(place[0], place[1], place[2], heading, name)
        return Station(place, level_axes(heading) if axes is None else np.reshape(axes, (3, 3)), name)

    def _name(self, k: int) -> str:
        stem = printable(self.path.stem)
        return self.names[k] or (stem if self.is_ours else f"{stem}, line {self.log.table.rows[k].line}")

    def _seen(self) -> list[Seen]:
        """In the commands' own rows, an angle without a bar was not measured."""
        log = self.log
        elevation = log.numbers("elevation")
        azimuth_std, elevation_std = self.bars
        is_assumed = np.isnan(azimuth_std) & (np.isnan(elevation_std) | (not self.is_ours))
        azimuth_std = np.where(is_assumed, USUAL_BAR, azimuth_std)
        elevation_std = elevation_std if self.is_ours else np.nan_to_num(elevation_std, nan=USUAL_BAR)
        elevation_std = np.where(np.isnan(elevation), math.nan, elevation_std)
        if (is_wrong := (azimuth_std <= 0) | (elevation_std <= 0)).any():
            raise log.fault(int(is_wrong.argmax()), "error bars must be above zero")
        if (is_wrong := np.abs(elevation) > 90).any():
            raise log.fault(int(is_wrong.argmax()), "an elevation must lie within ±90 degrees; call a height `height`")
        normals = np.column_stack([log.numbers(f"mirror_{axis}", 0.0) for axis in "xyz"])
        mirrors = [normal / np.linalg.norm(normal) if normal.any() else None for normal in normals]
        fields = self.azimuth, np.nan_to_num(elevation), azimuth_std, elevation_std
        rows = zip(*(field.tolist() for field in fields), mirrors, log.numbers("echo_of") >= 0, strict=True)
        return [Seen._make((*row, self.is_ours)) for row in rows]

    def notes(self) -> list[Note]:
        log = self.log
        notes = [_NO_BARS] * bool(np.isnan(self.bars).all(axis=0).any())
        if lost := np.flatnonzero(np.isnan(self.places[:, 0])).tolist():
            text = f"{len(lost):,} of the rows of {self.path} have no place, or are at 0° 0° as with no satellite fix"
            notes.append(Note("no_place", f"{text}, and were left out. The first is {self._name(lost[0])!r}."))
        if "elevation" in log and "elevation_std" not in log:
            heading = log.header.cells[log.columns["elevation"]]
            text = f"The column {heading!r} was read as an angle in degrees; call it height if it is the station's."
            notes += [Note("assumed_angle", text, warning=False)] * (not DEGREES & set(words_of(heading)))
        if not self.is_ours and (unused := log.unused()):
            text = f"These columns of {self.path} were not used: {', '.join(repr(cell[:40]) for cell in unused)}."
            notes.append(Note("unused_columns", text, warning=False))
        return notes
