"""Where a moving receiver was at each moment, and the way that it faced."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError, finite
from sagedoa._types import Floats
from sagedoa.geometry.stations import Ellipsoid, Plane, Station, level_axes, moment_of, seconds_of

# Metres a second. Below the first a course is noise; but a slow traveller's holds down to half of its usual speed.
_STANDSTILL = 2.0
_SLOWEST = 0.5
_CHORD = 1.0  # seconds, over which a course is taken
_LONGEST_GAP = 10.0  # times the usual interval, and
_LONGEST_SECONDS = 30.0  # after which the way is unknown
_PARKED = 20.0  # metres, within which a receiver has stayed where it was
_DAY = 86_400.0


class Point(NamedTuple):
    time: float  # seconds
    coordinates: tuple[float, float, float]
    heading: float = math.nan
    course: float = math.nan
    segment: int = 0  # nothing is known between two


class Pose(NamedTuple):
    heading: float  # of the array's +x axis
    coordinates: tuple[float, float, float] | None = None
    is_geographic: bool = True

    def station(self, name: str, time: float | datetime | None) -> Station | None:
        if self.coordinates is None:
            return None
        if self.is_geographic:
            return Station.geographic(*self.coordinates, self.heading, name, time)
        return Station(self.coordinates, level_axes(self.heading), name, time)


class Route:
    """A receiver's way, as `read_route` returns it.

    Attributes:
        start, end: its first and last times: a `datetime` in UTC, or seconds if it has no dates.
    """

    def __init__(
        self, points: Sequence[Point], is_geographic: bool, has_dates: bool, name: str, heading: float
    ) -> None:
        if len({point.time for point in points}) < 2:
            raise InputError(f"the route {name!r} has no two points with a time and a satellite fix")
        self._name = name
        self._mount = finite("heading", heading)
        self._has_dates = has_dates
        self._is_geographic = is_geographic
        self._surface = Ellipsoid() if is_geographic else Plane()
        self._times, first = np.unique([point.time for point in points], return_index=True)
        points = [points[k] for k in first]
        coordinates = np.array([point.coordinates for point in points])
        self._heights = _filled(self._times, coordinates[:, 2])
        self._places = self._surface.places(np.c_[coordinates[:, :2], np.zeros(len(points))])

        steps = np.diff(self._times)
        lengths = np.linalg.norm(np.diff(self._places, axis=0), axis=1)
        is_lost = (steps > max(_LONGEST_GAP * np.median(steps), _LONGEST_SECONDS)) & (lengths > _PARKED)
        self._is_known = ~is_lost & (np.diff([point.segment for point in points]) == 0)  # for each step
        self._turns = self._headings(points)

    @property
    def start(self) -> float | datetime:
        return self._moment(self._span[0])

    @property
    def end(self) -> float | datetime:
        return self._moment(self._span[1])

    @property
    def _span(self) -> tuple[float, float]:
        return float(self._times[0]), float(self._times[-1])

    def _now(self) -> float | None:
        """The time on its clock, if it is still being written."""
        return None

    def at(self, time: float | datetime | str) -> Station | None:
        """The array's place and heading, or None if the route does not cover that time.

        Args:
            time: a `datetime` or ISO 8601 text, in UTC unless they say otherwise; or seconds, which count from 1970
                if the route has dates.
        """
        moment = moment_of(time)
        if isinstance(moment, datetime) and not self._has_dates:
            raise InputError(f"the route {self._name!r} has no dates; give the time in its own seconds")
        pose = self._pose(seconds_of(moment))
        return None if pose is None else pose.station(self._name, self._moment(seconds_of(moment)))

    def _pose(self, seconds: float) -> Pose | None:
        times = self._times
        if self._has_dates and times[0] < _DAY:  # it has only times of day
            seconds = times[0] + (seconds - times[0]) % _DAY
        steps = np.searchsorted(times, seconds, "left") - 1, np.searchsorted(times, seconds, "right") - 1
        if not any(0 <= step < len(times) - 1 and self._is_known[step] for step in steps):
            return None
        first, second, _ = self._surface.coordinates(self._places_at(np.array([seconds])))[0].tolist()
        height = float(np.interp(seconds, times, self._heights))
        heading = (float(np.interp(seconds, *self._turns)) + self._mount) % 360
        return Pose(heading, (first, second, height), self._is_geographic)

    def _places_at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self._times, values) for values in self._places.T])

    def _headings(self, points: Sequence[Point]) -> tuple[Floats, Floats]:
        """Times, and headings to interpolate between: those that were stated, or else the course while it moves."""
        stated = np.array([point.heading for point in points])
        if np.isfinite(stated).any():
            return self._times[np.isfinite(stated)], np.unwrap(stated[np.isfinite(stated)], period=360)
        times, courses, speeds = self._courses()
        stated = np.array([point.course for point in points])
        if np.isfinite(stated).mean() > 0.5:
            times, courses, speeds = self._times, stated, np.interp(self._times, times, speeds)
        standstill = np.clip(np.quantile(speeds, 0.9) / 2, _SLOWEST, _STANDSTILL)
        is_moving = (speeds >= standstill) & np.isfinite(courses)
        if not is_moving.any():
            raise InputError(f"the route {self._name!r} never moves and has no headings; give --station and --heading")
        last = np.maximum.accumulate(np.where(is_moving, np.arange(len(times)), is_moving.argmax()))
        return times, np.unwrap(courses[last], period=360)

    def _courses(self) -> tuple[Floats, Floats, Floats]:
        """Times, courses and speeds, from chords just after and just before each point. Corners then stay corners."""
        half = np.minimum(np.diff(self._times), _CHORD) / 2
        steps = np.flatnonzero(self._is_known)
        times = np.unique(np.append((self._times[:-1] + half)[steps], (self._times[1:] - half)[steps]))
        if not len(times):
            raise InputError(f"the route {self._name!r} has no two points in a row with a satellite fix")
        chords = self._places_at(times + _CHORD / 2) - self._places_at(times - _CHORD / 2)
        east, north, _ = np.einsum("tij,tj->it", self._surface.axes(self._places_at(times)), chords)
        return times, np.degrees(np.arctan2(east, north)), np.hypot(east, north) / _CHORD

    def _moment(self, seconds: float) -> float | datetime:
        return datetime.fromtimestamp(seconds, UTC) if self._has_dates else float(seconds)

    def __repr__(self) -> str:
        return f"<Route from {self.start} to {self.end}>"


def _filled(times: Floats, values: Floats) -> Floats:
    is_known = np.isfinite(values)
    return np.interp(times, times[is_known], values[is_known]) if is_known.any() else np.zeros(len(times))
