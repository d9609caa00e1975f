"""A route from NMEA sentences that may still be coming, in a file or from a device."""

import contextlib
import os
import re
import time
import weakref
from pathlib import Path

from sagedoa._checks import InputError
from sagedoa.geometry.route import Point, Pose, Route
from sagedoa.io.files import reading
from sagedoa.io.rows.nmea import NmeaPoints

_PATIENCE = 2.0  # seconds, for the sentences of a moment; a receiver sends them at least once a second
_GLANCE = 0.02  # seconds
_RECENT = 300  # points, which are all that a live run asks about
_LONGEST_LINE = 1000


class GrowingRoute(Route):
    """A time past its end is waited for, as long as sentences keep coming."""

    def __init__(self, path: Path, name: str, heading: float) -> None:
        self._name = name
        self._mount = heading
        self._has_dates = True
        self._is_geographic = True
        self._sentences = NmeaPoints()
        self._unfinished = b""
        self._routes: dict[int, Route | None] = {}  # by their first point
        with reading(path, "a route"):
            self._descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_NOCTTY", 0))
        weakref.finalize(self, os.close, self._descriptor)
        self._read()
        self._heard = time.monotonic() - (max(time.time() - path.stat().st_mtime, 0.0) if path.is_file() else 0.0)
        if re.fullmatch(rb".*\*[0-9A-Fa-f]{2}", self._unfinished):  # a last line with no end
            self._sentences.add(self._unfinished.decode("ascii", "ignore"))
        if path.is_file() and self._route(0) is None and not self._grows():
            Route(self._sentences.points, True, True, name, heading)  # which says why it is none

    @property
    def _span(self) -> tuple[float, float]:
        points = self._sentences.points
        return (points[0].time, points[-1].time) if points else (0.0, 0.0)

    def _read(self) -> bool:
        """Whether anything came."""
        has_come = False
        with contextlib.suppress(OSError):  # as when a device has nothing yet, or was unplugged
            while part := os.read(self._descriptor, 1 << 16):
                *lines, unfinished = (self._unfinished + part).replace(b"\r", b"\n").split(b"\n")
                self._unfinished = unfinished[-_LONGEST_LINE:]
                for line in lines:
                    self._sentences.add(line.decode("ascii", "ignore"))
                has_come = True
        if has_come:
            self._heard = time.monotonic()
            self._routes.clear()
        return has_come

    def _grows(self) -> bool:
        """It waits for more, unless the last came long ago."""
        while not (has_come := self._read()) and time.monotonic() < self._heard + _PATIENCE:
            time.sleep(_GLANCE)
        return has_come

    def _now(self) -> float | None:
        asked = time.monotonic()
        self._read()
        count = len(self._sentences.points)
        while len(self._sentences.points) == count and time.monotonic() < asked + _PATIENCE and self._grows():
            pass
        if len(self._sentences.points) == count:
            return None if count else time.time() - (time.monotonic() - asked)
        return max(self._span[1] - (time.monotonic() - asked), self._span[0])

    def _route(self, first: int) -> Route | None:
        if first not in self._routes:
            self._routes[first] = None
            with contextlib.suppress(InputError):
                self._routes[first] = Route(self._sentences.points[first:], True, True, self._name, self._mount)
        return self._routes[first]

    def _pose(self, seconds: float) -> Pose | None:
        deadline = time.monotonic() + _PATIENCE
        while self._is_awaited(seconds) and time.monotonic() < deadline and self._grows():
            pass
        points: list[Point] = self._sentences.points
        first = max(len(points) - _RECENT, 0)
        is_recent = first and seconds > points[first + 1].time and 0 not in self._routes
        route = (self._route(first) if is_recent else None) or self._route(0)
        return None if route is None else route._pose(seconds)

    def _is_awaited(self, seconds: float) -> bool:
        """A fix that is lost is not waited for."""
        self._read()
        sentences = self._sentences
        return (len(sentences.points) < 2 or seconds > self._span[1]) and (sentences.has_fix or not sentences.points)
