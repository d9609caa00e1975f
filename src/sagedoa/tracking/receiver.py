"""A receiver that moves or turns: where it was, and how it faced, at each second of its recording."""

import bisect
import dataclasses
import math
from datetime import UTC, datetime

import numpy as np

from sagedoa._checks import InputError
from sagedoa.geometry.angles import compass_bearing, signed
from sagedoa.geometry.route import Pose, Route
from sagedoa.geometry.stations import Station, seconds_of
from sagedoa.results.editing import only_sources
from sagedoa.results.local_terms import reworded
from sagedoa.results.result import Note, Result
from sagedoa.samples.sources import BlockSource

NORTH_FRAME = 90.0  # the heading of the frame in which labels are kept, whose x is east and y is north
_PASSING = 6.0  # degrees a second, by which a bearing changes at 20 m/s past a source at 200 m
_WIDEST_PASSING = 15.0  # degrees, as is the next
_WIDEST_SWEEP = 60.0
_SMEARED = Note(
    "moving", f"The array turned by over {_WIDEST_SWEEP:g}° meanwhile, which smears this. Use track, in short blocks."
)


class Receiver:
    """Its way is that of a route, or of its recording's own captures. Their headings are the array's, and go first."""

    def __init__(self, route: Route | None, data: object, sample_rate: float | None) -> None:
        if route is not None and not isinstance(route, Route):
            raise InputError(f"route must be what read_route returns, not {type(route).__name__}")
        self.route = route
        stated = data._poses() if isinstance(data, BlockSource) else []
        self.is_moving = route is not None or bool(stated)
        if self.is_moving and sample_rate is None:
            raise InputError(
                "a receiver that moves needs times, and so the sample rate; give sample_rate (--sample-rate)"
            )
        self.starts = [first / (sample_rate or 1.0) for first, _ in stated]
        self.poses = [pose for _, pose in stated]
        self.start = data._start if isinstance(data, BlockSource) else None
        self.notes: tuple[Note, ...] = ()
        if route is not None and route._has_dates and self.start is None:
            now = route._now() if isinstance(data, BlockSource) and data.length is None else None
            self.start = seconds_of(route.start) if now is None else now
            text = f"The recording does not state its start, so the route's time was taken for it: {self._moment(0)}."
            self.notes = (Note("assumed_start", text, warning=False),)
        self.last_heading = NORTH_FRAME

    def pose(self, seconds: float) -> Pose | None:
        own = self.poses[max(bisect.bisect_right(self.starts, seconds) - 1, 0)] if self.poses else None
        if self.route is None:
            return own
        pose = self.route._pose(seconds + (self.start or 0.0) * self.route._has_dates)
        return pose if own is None else (pose or own)._replace(heading=own.heading)

    def turn(self, seconds: float) -> float:
        """The degrees that bring an azimuth into the north frame. Off the route, the last heading is kept."""
        pose = self.pose(seconds)
        self.last_heading = self.last_heading if pose is None else pose.heading
        return NORTH_FRAME - self.last_heading

    def steadied(self, result: Result, start: float, end: float) -> Result:
        """A source sweeps across an array that moves, and is fitted as a row of sources. Those become one."""
        if not self.is_moving or not result.count:
            return result
        turns = [self.turn(time) for time in np.linspace(start, end, 11)[1::2].tolist()]
        sweep = np.ptp(np.unwrap(turns, period=360)) * 5 / 4
        passing = min(_PASSING * (end - start), _WIDEST_PASSING) * (self.route is not None)
        azimuth = result.azimuth.copy()
        power = result.power.copy()
        is_kept = np.ones(result.count, np.bool_)
        for m in range(result.count):
            apart = signed(result.azimuth - result.azimuth[m])
            is_part = is_kept & (np.abs(apart) <= sweep + passing) & (np.arange(result.count) >= m)
            if is_kept[m] and is_part.sum() > 1:
                azimuth[m] += np.average(apart[is_part], weights=result.power[is_part])
                azimuth[m] = azimuth[m] if result.azimuth[m] < 0 else azimuth[m] % 360
                power[m] = result.power[is_part].sum()
                is_kept[m + 1 :] &= ~is_part[m + 1 :]
        merged = only_sources(dataclasses.replace(result, azimuth=azimuth, power=power), is_kept)
        held = (note for note in result.notes if is_kept.all() or note.code != "merged")
        notes = (*held, *[_SMEARED] * bool(sweep > _WIDEST_SWEEP))
        return dataclasses.replace(merged, coherence=result.coherence, notes=notes)

    def placed(self, result: Result, seconds: float) -> tuple[Result, Station | None]:
        """The result with its true bearings, and the station that it was measured at."""
        if not self.is_moving:
            return result, None
        pose = self.pose(seconds)
        notes = (*result.notes, *self.notes)
        if pose is None:
            unknown = np.full(result.count, math.nan)
            return dataclasses.replace(result, bearing=unknown, notes=(*notes, self._lost(seconds))), None
        result = dataclasses.replace(result, bearing=compass_bearing(result.azimuth, pose.heading), notes=notes)
        name = "receiver" if self.route is None else self.route._name
        return reworded(result, pose.heading), pose.station(name, self._moment(seconds))

    def _moment(self, seconds: float) -> float | datetime:
        return seconds if self.start is None else datetime.fromtimestamp(self.start + seconds, UTC)

    def _lost(self, seconds: float) -> Note:
        assert self.route is not None
        time = self._moment(seconds) if self.route._has_dates else f"{seconds:g}"
        return Note(
            "no_place",
            f"The route has no satellite fix at {time}, so this has no place and no true bearing. It runs from "
            f"{self.route.start} to {self.route.end}; if that is hours off, check the recorder's time zone.",
        )
