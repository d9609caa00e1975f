"""`--station` and `--route`: the columns that say where a row was measured, for `sagedoa locate`."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from sagedoa._checks import InputError
from sagedoa.cli import output, values
from sagedoa.cli.inputs import OUTPUT, Region, text_option
from sagedoa.geometry.array import Array
from sagedoa.geometry.route import Pose, Route
from sagedoa.geometry.stations import Station, surface_under
from sagedoa.io.recordings.recording import Recording
from sagedoa.io.recordings.selection import TURNING
from sagedoa.results.result import Result
from sagedoa.tables.degrees import degrees
from sagedoa.tracking.receiver import NORTH_FRAME

RouteFile = Annotated[
    Path | None, text_option("FILE", "GPX, NMEA or a table, if the array moves; --heading is then from ahead.", OUTPUT)
]
_MIRROR = ("mirror_x", "mirror_y", "mirror_z")
_LOCAL = ("station_x", "station_y", "station_z")
_GEOGRAPHIC = ("station_latitude", "station_longitude", "station_height")


class StationColumns:
    """None at all, if no station is given."""

    def __init__(self, text: str | None, heading: float | None) -> None:
        self.heading = heading  # of the frame in which sources are summed up
        self.place = {} if text is None else _place(text) | {"station_heading": 90.0 if heading is None else heading}
        self.names = [*self.place, *_MIRROR] if self.place else []
        self.fixed_heading = heading
        self.route: Route | None = None

    def station_of(self, cells: Mapping[str, Any], name: str) -> Station | None:
        """That of a row with these cells, if it has a place."""
        values = tuple(cells[column] for column in self.place)
        is_known = len(values) == 4 and all(map(math.isfinite, values))
        return _station(values, _GEOGRAPHIC[0] in self.place, name) if is_known else None

    def with_bearings(self, result: Result) -> Result:
        return output.with_heading(result, self.heading)

    def cells(self, result: Result, station: Station | None = None) -> dict[str, Any]:
        mirror = [None] * 3 if result.mirror is None else (result.mirror.round(12) + 0.0).tolist()
        return self.place | dict(zip(_MIRROR, mirror, strict=True)) if self.names else {}


class MovingColumns(StationColumns):
    """Each row has its own heading, and its own place unless the array only turns."""

    def __init__(self, text: str | None, route: Route | None, has_places: bool) -> None:
        super().__init__(text, NORTH_FRAME)
        self.fixed_heading = None
        self.route = route
        if text is None and has_places:
            is_local = route is not None and not route._is_geographic
            self.place = dict.fromkeys((*(_LOCAL if is_local else _GEOGRAPHIC), "station_heading"), math.nan)
        self.place |= {"station_heading": math.nan}
        self.names = [*self.place, *_MIRROR]
        self.is_fixed = text is not None

    def with_bearings(self, result: Result) -> Result:
        return result

    def cells(self, result: Result, station: Station | None = None) -> dict[str, Any]:
        cells = super().cells(result)
        if station is not None and not self.is_fixed:
            coordinates = surface_under(station).coordinates(station.position).round(9) + 0.0
            cells |= dict(zip(self.names[:2], coordinates.tolist(), strict=False))
            cells[self.names[2]] = round(float(coordinates[2]), 3) + 0.0
        if result.bearing is not None and result.count:
            cells["station_heading"] = round(float(result.bearing[0] + result.azimuth[0]), 6) % 360
        return cells


def columns_for(options: Region, route: Path | None, opened: Recording, array: Array) -> StationColumns:
    """A heading that is given replaces those of a recording's own captures, unless there is a route."""
    poses = opened._poses()
    if poses and TURNING in opened.notes:
        opened._source.notes.remove(TURNING)
    if route is not None:
        from sagedoa.io.rows.route_files import read_route

        if options.station is not None:
            raise InputError("--station and --route both say where the array is; leave one out")
        return MovingColumns(None, read_route(route, options.heading or 0.0), has_places=True)
    if poses and options.heading is None:
        return MovingColumns(options.station, None, any(pose.coordinates for _, pose in poses))
    return StationColumns(options.station, options.heading_of(array))


@functools.lru_cache(maxsize=1)
def _station(values: tuple[float, float, float, float], is_geographic: bool, name: str) -> Station | None:
    return Pose(values[3], values[:3], is_geographic).station(name, None)


def _place(text: str) -> dict[str, float]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) not in (2, 3):
        raise InputError(f"--station cannot be {text[:60]!r}; give LATITUDE,LONGITUDE[,HEIGHT], or metres as 10m,20m")
    height = values.quantity("--station", parts[2], "metres") if len(parts) == 3 else 0.0
    if parts[0].endswith("m") or parts[1].endswith("m"):
        x, y = (values.quantity("--station", part, "metres") for part in parts[:2])
        Station([x, y, height])  # which checks them
        return dict(zip(_LOCAL, (x, y, height), strict=True))
    try:
        latitude, longitude = (degrees(part, axis) for axis, part in enumerate(parts[:2]))
    except ValueError as error:
        raise InputError(f"--station {text[:60]!r} {error}") from None
    Station.geographic(latitude, longitude, height)
    return dict(zip(_GEOGRAPHIC, (latitude, longitude, height), strict=True))
