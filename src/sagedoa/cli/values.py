"""Options' values as people type them: 68.36MHz, 12cm, 0:90, 0-3,5."""

import math
import re
from datetime import UTC, datetime
from typing import Any

from sagedoa._checks import MAX_SENSORS, InputError
from sagedoa.tables.utc import posix_time

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_DATE = r"\d{4}-\d\d-\d\d"
_LONGEST = 1e9  # seconds of a duration, which is longer than any recording and keeps its end a valid date
_HERTZ = {
    prefix + unit: factor for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9)) for unit in ("", "hz")
}
_UNITS = {
    "hertz": (_HERTZ, "2.44GHz or 2.44e9"),
    "metres": ({"": 1.0, "m": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3}, "0.125 or 12.5cm"),
    "seconds": ({"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}, "1.5 or 20ms"),
    "m/s": ({"": 1.0, "m/s": 1.0, "km/s": 1e3}, "343 or 1.5km/s"),
    "degrees": ({"": 1.0, "deg": 1.0, "°": 1.0}, "30"),
}


def quantity(option: str, text: str, unit: str) -> float:
    """The value in `unit` of text such as `2.4GHz`."""
    factors, example = _UNITS[unit]
    match = re.fullmatch(rf"\s*({_NUMBER})\s*(\S*)\s*", text)
    if match is None or match[2].lower() not in factors:
        raise InputError(f"{option} cannot be {text!r}; give {unit}, as in {example}")
    return float(match[1]) * factors[match[2].lower()]


def optional(option: str, text: str | None, unit: str) -> float | None:
    """A quantity, or None if the option was not given."""
    return None if text is None else quantity(option, text, unit)


def span(option: str, text: str, unit: str) -> tuple[float, float]:
    """LOW:HIGH. A unit on the second number alone serves both, as in 1:5kHz."""
    low, high = _ends(option, text)
    if re.fullmatch(_NUMBER, low) and re.fullmatch(rf"{_NUMBER}\s*\S*", high):
        shared = quantity(option, low + re.sub(_NUMBER, "", high, count=1), unit)
        if shared < quantity(option, high, unit):
            return shared, quantity(option, high, unit)
    return quantity(option, low, unit), quantity(option, high, unit)


def time_range(option: str, text: str) -> tuple[Any, Any]:
    """START:END, of which either may be left out. Times in UTC may be parted by a slash, and END may be a duration."""
    if re.search(_DATE, text):
        return _utc_range(option, text.strip())
    start, end = _ends(option, text)
    if start and end:
        return span(option, text, "seconds")
    return optional(option, start or None, "seconds"), optional(option, end or None, "seconds")


def _utc_range(option: str, text: str) -> tuple[datetime | None, datetime | None]:
    parts = re.split(rf"/|,|\.\.|:(?={_DATE})|:$", text)
    start, end = map(posix_time, [*parts, ""][:2])
    if len(parts) != 2 or (parts[0] and start is None) or (parts[1] and end is None and start is None):
        raise InputError(f"{option} cannot be {text!r}; give START/END, as in 2024-05-01T12:00:00/2024-05-01T12:00:10")
    if parts[1] and end is None and start is not None:
        end = start + min(abs(quantity(option, parts[1], "seconds")), _LONGEST)
    return _moment(start), _moment(end)


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def _ends(option: str, text: str) -> tuple[str, str]:
    if text.count(":") != 1:
        raise InputError(f"{option} cannot be {text!r}; give LOW:HIGH")
    low, high = text.split(":")
    return low.strip(), high.strip()


def open_span(option: str, text: str, unit: str) -> tuple[float, float]:
    """The ends of a range `LOW:HIGH`, whose far end may be inf or left out."""
    low, high = _ends(option, text)
    return (quantity(option, low, unit), math.inf) if high.lower() in ("", "inf") else span(option, text, unit)


def speed(text: str | None) -> float | tuple[float, float] | None:
    """One speed in m/s, or a range of them."""
    return open_span("--speed", text, "m/s") if text and ":" in text else optional("--speed", text, "m/s")


def sector(option: str, text: str | None) -> float | tuple[float, float] | None:
    """One angle in degrees, or the ends of a sector."""
    return span(option, text, "degrees") if text and ":" in text else optional(option, text, "degrees")


def angle_list(option: str, text: str) -> list[float]:
    return [quantity(option, part, "degrees") for part in text.split(",")]


def channel_list(text: str) -> list[int]:
    """The channel numbers in text such as `0,2,4-7`."""
    channels: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part)
        if match is None or len(channels) > MAX_SENSORS:
            raise InputError(f"--channels cannot be {text[:60]!r}; give numbers from 0 and ranges, as in 0,2,4-7")
        first = int(match[1])
        last = int(match[2] or match[1])
        channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return channels


def source_count(text: str) -> int | str:
    """The number, if the text is one; else the text, for the library to check."""
    return int(text) if re.fullmatch(r"[+-]?\d{1,9}", text) else text
