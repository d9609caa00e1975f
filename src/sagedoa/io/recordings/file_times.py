"""When a file began, by its header or by its name."""

import contextlib
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

_DATE = r"((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
_SHORT_DATE = r"(\d\d)(\d\d)(\d\d)"
_MINUTE = r"[-_.T $]?(\d\d)[-_.:h]?(\d\d)"
_SECOND = r"[-_.:m]?(\d\d(?:\.\d+)?)"
_IN_NAMES = (_DATE + _MINUTE + _SECOND, _SHORT_DATE + _MINUTE + _SECOND, _DATE + _MINUTE)


class Stamp(NamedTuple):
    seconds: float  # since 1970
    resolution: float  # in seconds


def stamp_of(seconds: float) -> Stamp:
    """A time that a file states, which may have been cut to whole seconds. Finer ones still jitter."""
    return Stamp(seconds, 1e-3 if seconds % 1 else 1.0)


def stamp_in_name(file: Path) -> Stamp | None:
    """As in 20260301_213000.wav or 5042.260301213000.wav, taken as UTC."""
    for pattern in _IN_NAMES:
        for found in re.finditer(rf"(?<!\d)(?={pattern}(?!\d))", file.stem):
            year, month, day, hour, minute = map(int, found.groups()[:5])
            second = "".join(found.groups()[5:])
            with contextlib.suppress(ValueError):  # the digits were something else
                moment = datetime(year + 2000 * (year < 100), month, day, hour, minute, tzinfo=UTC).timestamp()
                resolution = 10.0 ** -len(second.partition(".")[2]) if second else 60.0
                return Stamp(moment + float(second or 0), resolution)
    return None
