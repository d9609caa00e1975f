"""What a heading says in a log of bearings or of a route: which quantity its column holds, and in which unit."""

import math
import re
from typing import NamedTuple

from sagedoa.tables.headings import DEGREES, METRES, words_of

_ANGLES = dict.fromkeys(DEGREES, 1.0) | dict.fromkeys(("rad", "radians"), 180 / math.pi)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SECONDS = dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0) | {"ms": 1e-3}
UNITS = {*_ANGLES, *_HERTZ, *_SECONDS, *METRES, "k", "utc", "true", "n", "e", "db", "dbm"}
_BARS = {"std", "sd", "stdev", "sigma", "error", "err", "uncertainty", "accuracy"}
_FILLERS = {"true", "t", "compass", "gps", "angle", "station", "centre", "center", "carrier"}
# Each quantity's names, and its units.
_QUANTITIES: dict[str, tuple[set[str], dict[str, float]]] = {
    "bearing": ({"bearing", "brg", "lob"}, _ANGLES),
    "azimuth": ({"azimuth", "az"}, _ANGLES),
    "elevation": ({"elevation", "el"}, _ANGLES),
    "heading": ({"heading", "hdg"}, _ANGLES),
    "course": ({"course", "cog"}, _ANGLES),
    "frequency": ({"frequency", "freq", *_HERTZ}, _HERTZ),
    "low": ({"low", "frequency", "freq"}, _HERTZ),
    "high": ({"high", "frequency", "freq"}, _HERTZ),
    "start": ({"start", "begin", "time"}, _SECONDS),
    "end": ({"end", "stop", "time"}, _SECONDS),
    "date": ({"date", "utc"}, {}),
    "time": ({"time", "t", "seconds"}, _SECONDS),
    "utc": ({"utc", "gmt", "timestamp", "stamp", "datetime", "epoch", "unix", "posix", "date", "time"}, _SECONDS),
    "station": ({"station", "name", "site", "receiver", "observer", "id"}, {}),
    "label": ({"label", "emitter", "source", "target", "transmitter", "name", "id"}, {}),
}
_AS_THEY_STAND = {*(row + column for row in "xyz" for column in "xyz"), "mirror_x", "mirror_y", "mirror_z", "echo_of"}
# A heading with one of these words could change a direction or its time, so it must be understood.
_TELLING = {"bearing", "azimuth", "az", "heading", "frequency", "freq", "time", "date", "utc", "timestamp"}
_TELLING |= {"magnetic", "mag", "declination", "variation", "zone", "timezone", "correction"}


class LogHeading(NamedTuple):
    quantity: str
    factor: float = 1.0  # to degrees, hertz or seconds


def log_heading_of(cell: str) -> LogHeading | None:
    """None for a heading of anything else, such as a place."""
    if cell.strip().lower() in _AS_THEY_STAND:
        return LogHeading(cell.strip().lower())
    words = set(words_of(re.sub("kHz", "khz", cell)))
    if words == {"utc"}:
        return LogHeading("utc")
    if words & {"elevation", "el"} and words & METRES.keys():
        return None
    if words & _BARS and not words - _BARS - _ANGLES.keys():
        words.add("azimuth")
    for quantity, (names, units) in _QUANTITIES.items():
        is_a_bar = bool(words & _BARS) and quantity in ("bearing", "azimuth", "elevation")
        rest = words - names - _FILLERS - units.keys() - (_BARS if is_a_bar else set())
        is_named = words & names and not (quantity in ("start", "end") and not words & names - {"time"})
        if is_named and not rest and len(stated := words & units.keys()) < 2:
            name = f"{quantity.replace('bearing', 'azimuth')}_std" if is_a_bar else quantity
            return LogHeading(name, units[stated.pop()] if stated else 1.0)
    return None


def is_telling(cell: str) -> bool:
    return bool(_TELLING.intersection(words_of(cell)))
