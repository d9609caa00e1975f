"""A route's points from NMEA 0183 sentences."""

import math
from datetime import UTC, datetime
from typing import Any

from sagedoa.geometry.route import Point

_DAY = 86_400.0


class NmeaPoints:
    """It takes a line at a time. The sentences of one moment make one point, and damaged ones are passed over."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self.midnight = 0.0  # before the last point, in seconds since 1970 once a date has come
        self.segment = 0
        self.has_fix = False

    def add(self, line: str) -> None:
        import pynmea2

        try:
            sentence = pynmea2.parse(line[line.index("$") :].strip())
            kind = getattr(sentence, "sentence_type", "")
            if kind in ("RMC", "GGA", "GLL"):
                self._add_place(sentence, kind)
            elif kind in ("HDT", "VTG") and self.has_fix:  # which have no time of their own
                angle = {"heading": sentence.heading} if kind == "HDT" else {"course": sentence.true_track}
                self._amend(**angle)
        except (ValueError, TypeError, AttributeError):
            pass

    def _add_place(self, sentence: Any, kind: str) -> None:
        coordinates = sentence.latitude, sentence.longitude, math.nan
        is_valid = (
            sentence.is_valid and any(coordinates[:2]) and abs(coordinates[0]) <= 90 and abs(coordinates[1]) <= 180
        )
        self.segment += self.has_fix and not is_valid
        self.has_fix = False
        if not is_valid:
            return
        time = self._time(sentence.timestamp, sentence.datestamp if kind == "RMC" else None)
        if not self.points or abs(time - self.points[-1].time) > 1e-4:
            self.points.append(Point(time, coordinates, segment=self.segment))
        self.has_fix = True
        if kind == "RMC":
            self._amend(course=sentence.true_course)
        if kind == "GGA" and sentence.altitude is not None:
            height = float(sentence.altitude) + float(sentence.geo_sep or 0)
            self.points[-1] = self.points[-1]._replace(coordinates=(*coordinates[:2], height))

    def _amend(self, **angles: Any) -> None:
        known: dict[str, Any] = {name: float(angle) for name, angle in angles.items() if angle not in (None, "")}
        self.points[-1] = self.points[-1]._replace(**known)

    def _time(self, clock: Any, date: Any) -> float:
        seconds = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
        if self.points and self.midnight + seconds < self.points[-1].time - _DAY / 2:
            self.midnight += _DAY
        if date is not None:
            midnight = datetime(date.year, date.month, date.day, tzinfo=UTC).timestamp()
            if self.points and self.points[-1].time < 365 * _DAY:  # those so far had no date
                self.points = [point._replace(time=point.time + midnight - self.midnight) for point in self.points]
            self.midnight = midnight
        return float(self.midnight + seconds)
