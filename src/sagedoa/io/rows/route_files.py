"""`read_route`: a receiver's way, from GPX, NMEA or a table."""

import math
import re
from os import PathLike
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError, finite
from sagedoa.geometry.route import Point, Route
from sagedoa.io.files import existing_file, read_text, reading
from sagedoa.io.rows.growing_route import GrowingRoute
from sagedoa.io.rows.nmea import NmeaPoints
from sagedoa.results.tables import printable
from sagedoa.tables.logs import read_log
from sagedoa.tables.utc import posix_time

_SENTENCE = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|GLL),")
_DATED = 1e8  # seconds, past which a route's times count from 1970


def read_route(path: str | PathLike[str], heading: float = 0) -> Route:
    """Read where a moving receiver was, for `track` and `scan`. Its `at` gives the `Station` at any time.

    The array's +x axis points along the heading that the file states, or else along the course. A course is held at a
    standstill. NMEA may still be coming, in a file or from a device, and is then followed.

    Args:
        path: a GPX track, NMEA 0183 sentences, or a table. A table has a time, a latitude and longitude or an x and y,
            and perhaps a height and a heading or course.
        heading: the angle of the array's +x axis, in degrees clockwise from straight ahead.
    """
    file = existing_file(path, may_be_empty=True)
    name = printable(file.stem)
    heading = finite("heading", heading)
    if _is_nmea(file):
        return GrowingRoute(file, name, heading)
    text = read_text(existing_file(file))
    if re.search(r"<(?:\w+:)?gpx\b", text[:5000]):
        return Route(_gpx_points(file, text), True, True, name, heading)
    if _SENTENCE.search(text):  # in a wide encoding
        sentences = NmeaPoints()
        for line in text.split("\n"):
            sentences.add(line)
        return Route(sentences.points, True, True, name, heading)
    return Route(*_table_points(file, text), name, heading)


def _is_nmea(file: Path) -> bool:
    """A device is taken for a satellite receiver, and so is a log that it has only just begun."""
    if not file.is_file():
        return True
    with reading(file, "a route"), file.open("rb") as handle:
        head = handle.read(1 << 16).decode("ascii", "ignore")
    return bool(_SENTENCE.search(head)) or head.startswith("$") or (not head and file.suffix.lower() == ".nmea")


def _gpx_points(path: Path, text: str) -> list[Point]:
    import gpxpy

    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which no GPX file needs; remove them")
    try:
        tracks = gpxpy.parse(re.sub(r"^\s*<\?xml[^>]*>", "", text)).tracks
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path} cannot be read as GPX, and may be cut off: {error}") from None
    points = []
    segment = 0
    for part in (part for track in tracks for part in track.segments):
        segment += 1
        for point in part.points:
            time = posix_time(point.time)
            if not (abs(point.latitude) <= 90 and abs(point.longitude) <= 360):
                raise InputError(f"{path} has a point at {point.latitude:g}, {point.longitude:g}, which is no place")
            if point.type_of_gpx_fix == "none" or not (point.latitude or point.longitude):
                segment += 1
            elif time is not None:
                height = math.nan if point.elevation is None else point.elevation
                course = math.nan if point.course is None else point.course
                points.append(Point(time, (point.latitude, point.longitude, height), course=course, segment=segment))
    return points


def _table_points(path: Path, text: str) -> tuple[list[Point], bool, bool]:
    """Also whether they are geographic, and whether they have dates."""
    log = read_log(path, text, ("time", "utc", "date"))
    if log is None or not len(log):
        raise InputError(
            f"{path} is not GPX or NMEA, nor a table with rows under a header that names a time and a place, such as "
            "utc,latitude,longitude,heading"
        )
    log.name_columns(has_angles=False)
    places, is_geographic = log.places()
    times, has_dates = log.times()
    has_fix = ~np.isnan(places[:, 0])
    limits = [90, 360, 1e7] if is_geographic else [1e12] * 3
    if (is_wrong := (np.abs(places) > limits).any(axis=1)).any():
        raise log.fault(int(is_wrong.argmax()), "this is no place; are latitude and longitude swapped?")
    course = log.numbers("course" if "course" in log else "bearing")  # as a phone's logger calls it
    fields = times, places, log.numbers("heading"), course, np.cumsum(~has_fix)
    rows = zip(*(field[has_fix & ~np.isnan(times)].tolist() for field in fields), strict=True)
    points = [Point(time, tuple(place), *rest) for time, place, *rest in rows]
    if not has_dates and (np.abs(times) > 1e3 * _DATED).any():
        raise log.fault(0, "these times are too large for seconds; call the column time_ms if they are milliseconds")
    return points, is_geographic, has_dates or bool((times > _DATED).any())
