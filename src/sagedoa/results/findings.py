"""What `track` and `scan` return: rows as they are found, and the sources that they add up to."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

Row = TypeVar("Row")


@dataclass(frozen=True, slots=True)
class SourceSummary:
    """One source over a whole run.

    Attributes:
        label: as in the rows.
        azimuth, elevation: degrees: its mean in a track, and its best measured direction in a scan. For a receiver
            that moves, the azimuth is anticlockwise from east.
        start, end: when it was first and last heard, in seconds; in blocks if the sample rate is unknown.
        rows: how many it has.
        low, high: its band in hertz, in a scan.
        snr: in decibels at its strongest, in a scan.
        active: for how long it was heard in all, in a track.
    """

    label: int
    azimuth: float
    elevation: float
    start: float
    end: float
    rows: int
    low: float = math.nan
    high: float = math.nan
    snr: float = math.nan
    active: float = math.nan


class Findings(Generator[Row, None, None]):
    """A generator of rows, which also keeps account of their sources."""

    def __init__(self, rows: Generator[Row, None, None], summarise: Callable[[], list[SourceSummary]]) -> None:
        self._rows = rows
        self._summarise = summarise

    @property
    def sources(self) -> list[SourceSummary]:
        """Those of the rows so far, by label."""
        return self._summarise()

    def send(self, value: None) -> Row:
        return self._rows.send(value)

    def throw(self, *error: Any) -> Row:
        return self._rows.throw(*error)
