"""What the page shows of a run. The run writes it and never waits; each browser reads what is new to it."""

import base64
import collections
import itertools
import math
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Samples
from sagedoa.io.recordings.stream import stop_reading
from sagedoa.io.rows.csv_text import csv_line
from sagedoa.locating.reports import Report
from sagedoa.results.result import Note
from sagedoa.watching.chart import Chart

_MOST_MARKS = 6000
_MOST_SOURCES = 100
_MOST_LINES = 300  # of the waterfall
_MOST_NOTES = 8
_COLUMNS = 256
_DECIBELS = 50.0  # that the waterfall spans


class Mark(NamedTuple):
    """One source at one time. What is unknown is NaN."""

    key: str
    time: float  # seconds on the run's clock, at its end
    angle: float
    std: float
    level: float = math.nan  # decibels
    box: tuple[float, float, float] | None = None  # its start, low and high
    lasted: float = 0.0  # seconds, which is about how long the next may take


@dataclass
class Setup:
    title: str
    columns: Sequence[str]  # of the rows that can be downloaded
    is_north_up: bool
    level_name: str = "Power (dB)"
    time_unit: str = "s"
    pace: float | None = None  # seconds of the run in each real one, if it is to be played
    longest_wait: float = math.inf  # seconds, for the next row of one that is
    chart: Chart | None = None
    backlog: Callable[[], float] = float  # seconds of a live stream that wait


class _Ring:
    """The last few of many items, which are counted from the first."""

    def __init__(self, most: int) -> None:
        self.items: collections.deque[Any] = collections.deque(maxlen=most)
        self.count = 0

    def add(self, item: Any) -> None:
        self.items.append(item)
        self.count += 1

    def since(self, count: int) -> list[Any]:
        return list(itertools.islice(reversed(self.items), self.count - count))[::-1]


@dataclass
class Reader:
    """How much one browser has been sent."""

    is_new: bool = True
    marks: int = 0
    lines: int = 0
    chart: int = 0


class Board:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.changed = threading.Condition()
        self.marks = _Ring(_MOST_MARKS)
        self.lines = _Ring(_MOST_LINES)
        self.band: tuple[float, float] | None = None
        self.sources: dict[str, dict[str, Any]] = {}  # the last heard comes last
        self.notes: dict[str, tuple[float, str]] = {}
        self.now = 0.0
        self.moved = time.monotonic()  # when that last changed
        self.zero: float | None = None  # the real time of the run's time zero, for one that is played
        self.ending: str | None = None
        self.rows = tempfile.TemporaryFile()  # noqa: SIM115
        self.rows.write(csv_line(setup.columns).encode())

    def reach(self, seconds: float) -> None:
        """The run has got this far. One that is played waits for that time."""
        pace = self.setup.pace
        if not seconds > self.now:
            return
        if pace is not None:
            earliest = time.monotonic() - seconds / pace
            self.zero = earliest if self.zero is None else min(self.zero, earliest + self.setup.longest_wait)
            stop_reading.wait(self.zero - earliest)
        with self.changed:
            self.now = seconds
            self.moved = time.monotonic()
            self.changed.notify_all()

    def add(self, mark: Mark, cells: Iterable[object], notes: Iterable[Note], report: Report | None) -> None:
        chart = self.setup.chart
        place = None if chart is None or report is None else chart.add(report)
        with self.changed:
            self.rows.write(csv_line(cells).encode())
            self.marks.add(mark)
            warnings = self.sources.pop(mark.key, {}).get("warnings", {})
            warnings |= {note.code: (mark.time, note.message) for note in notes if note.warning}
            self.sources[mark.key] = mark._asdict() | {"place": place, "warnings": warnings}
            if len(self.sources) > _MOST_SOURCES:
                del self.sources[next(iter(self.sources))]
            self.changed.notify_all()

    def say(self, notes: Iterable[Note]) -> None:
        """Warnings that belong to no source. The last of each kind is kept."""
        with self.changed:
            for note in (note for note in notes if note.warning):
                self.notes.pop(note.code, None)
                self.notes[note.code] = self.now, note.message

    def add_spectrum(self, start: float, end: float, band: tuple[float, float], power: Samples) -> None:
        """One line of the waterfall, from the power in each bin."""
        starts = np.unique(np.arange(_COLUMNS) * len(power) // _COLUMNS)
        floor = np.partition(power, len(power) // 4)[len(power) // 4] + 1e-30
        levels = 10 * np.log10(np.maximum.reduceat(power, starts) / floor + 1e-30)
        shades = (255 * levels / _DECIBELS).clip(0, 255).astype(np.uint8)
        self.reach(end)
        with self.changed:
            self.band = band
            self.lines.add((start, end, base64.b64encode(shades.tobytes()).decode()))

    def end(self, why: str) -> None:
        with self.changed:
            self.ending = why
            self.changed.notify_all()

    def news(self, reader: Reader, timeout: float) -> dict[str, Any]:
        """What the reader lacks, as soon as there is any, and the run's state in any case."""
        setup = self.setup
        chart = setup.chart
        with self.changed:
            if not reader.is_new and (reader.marks, reader.lines) == (self.marks.count, self.lines.count):
                self.changed.wait(timeout)
            news = self._state() | {"marks": self.marks.since(reader.marks), "lines": self.lines.since(reader.lines)}
            reader.marks = self.marks.count
            reader.lines = self.lines.count
        if reader.is_new:
            names = ("title", "is_north_up", "level_name", "time_unit", "pace")
            news["setup"] = {name: getattr(setup, name) for name in names} | {"has_map": chart is not None}
            reader.is_new = False
        if chart is not None:
            chart.refresh(is_urgent=self.ending is not None)
            if chart.version > reader.chart:
                reader.chart = chart.version
                news["chart"] = chart.content
        return news

    def _state(self) -> dict[str, Any]:
        clock = time.monotonic()
        pace = self.setup.pace
        behind = self.setup.backlog() if pace is None or self.zero is None else self.moved - self.zero - self.now / pace
        return {
            "now": self.now,
            "silent": clock - self.moved,
            "behind": behind,
            "ending": self.ending,
            "band": self.band,
            "sources": [source | {"warnings": list(source["warnings"].values())} for source in self.sources.values()],
            "notes": list(self.notes.values())[-_MOST_NOTES:],
        }

    def download(self) -> Iterator[bytes]:
        """The rows so far as CSV, a part at a time."""
        with self.changed:
            size = self.rows.tell()
        for offset in range(0, size, 1 << 16):
            with self.changed:
                self.rows.seek(offset)
                part = self.rows.read(min(size - offset, 1 << 16))
                self.rows.seek(0, 2)
            yield part
