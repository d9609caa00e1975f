"""Times in UTC, as text and as seconds since 1970."""

from datetime import UTC, datetime, timedelta
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def utc_text(seconds: float) -> str:
    """POSIX seconds as ISO 8601 text in UTC."""
    moment = _EPOCH + timedelta(seconds=seconds)
    return moment.isoformat(timespec="microseconds" if moment.microsecond else "seconds").replace("+00:00", "Z")


def posix_time(value: Any) -> float | None:
    """POSIX seconds from ISO 8601 text, a `datetime` or a `UTCDateTime`, in UTC unless it names a zone; else None."""
    value = getattr(value, "datetime", value)
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            return None
    return (value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH).total_seconds() if isinstance(value, datetime) else None
