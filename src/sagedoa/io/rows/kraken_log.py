"""The bearing logs of the KrakenSDR's own direction finder, which have no header."""

import math
from pathlib import Path

from sagedoa._checks import InputError
from sagedoa.io.rows.csv_text import csv_line
from sagedoa.results.result import Note

_FIELDS = 13  # that are read, before the spectrum
_HEADER = "utc,azimuth,frequency,station,latitude,longitude,heading,mirror_x"
_MAGNETIC = Note(
    "magnetic",
    "The log's headings are a compass's, and so magnetic. The declination is an offset of the heading, which only a "
    "drive or a third station can show.",
)


def _fields_of(line: str) -> list[str]:
    return [field.strip() for field in line.split(",", _FIELDS)]


def _is_row(fields: list[str]) -> bool:
    return len(fields) > _FIELDS and fields[5].lower() in ("uca", "ula", "custom")


def is_kraken_log(text: str) -> bool:
    return any(_is_row(_fields_of(line)) for line in text[:20_000].split("\n")[:3])


def as_table(path: Path, text: str) -> tuple[str, list[Note]]:
    """The same rows in our own terms, under a header. A log that is still being written may end in part of a row."""
    lines = [_HEADER + "\n"]
    notes: list[Note] = []
    given = text.rstrip().split("\n")
    for number, line in enumerate(given, 1):
        fields = _fields_of(line)
        if not line.strip() or line.lstrip().startswith("#") or (number == len(given) and not _is_row(fields)):
            continue
        try:
            lines.append(csv_line(_row(fields)))
        except ValueError:
            raise InputError(
                f"{path}, line {number}: this is no row of a KrakenSDR's log; correct or remove it"
            ) from None
        notes += [_MAGNETIC] * (fields[12] == "Compass" and not notes)
    return "".join(lines), notes


def _row(fields: list[str]) -> list[object]:
    """Its time is the frame's end in milliseconds, and its angle runs clockwise. A line lies along y."""
    if not _is_row(fields):
        raise ValueError
    end, angle, frequency, length, latitude, longitude = (float(fields[k] or 0) for k in (0, 1, 4, 6, 8, 9))
    heading = float(fields[11 if fields[12] == "Compass" else 10] or 0)
    if not math.isfinite(end + angle + frequency + length + heading) or abs(latitude) > 90 or not abs(longitude) <= 180:
        raise ValueError
    is_line = fields[5].lower() == "ula"
    return [(end - length / 2) / 1e3, -angle, frequency, fields[7], latitude, longitude, heading, float(is_line)]
