"""The tables that speech and bioacoustics tools read: RTTM, and Raven's selection tables."""

import re
from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple

from sagedoa.io.rows.csv_text import csv_line

_RAVEN_COLUMNS = ("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)", "High Freq (Hz)")


class Event(NamedTuple):
    """One source, for as long as it was heard."""

    start: float
    end: float
    low: float
    high: float
    label: int
    cells: Mapping[str, Any]  # its further columns


class Rttm:
    def __init__(self, stream: IO[str], recording_name: str) -> None:
        self.stream = stream
        self.name = re.sub(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff]", "_", recording_name)  # spaces part the fields

    def write(self, event: Event) -> None:
        onset = round(event.start, 3)
        duration = max(round(event.end, 3) - onset, 0.001)
        self.stream.write(f"SPEAKER {self.name} 1 {onset:.3f} {duration:.3f} <NA> <NA> source{event.label} <NA> <NA>\n")


class SelectionTable:
    def __init__(self, stream: IO[str], columns: Sequence[str]) -> None:
        self.stream = stream
        self.columns = columns
        self.written = 0
        stream.write(csv_line([*_RAVEN_COLUMNS, *columns, "Annotation"], "\t"))

    def write(self, event: Event) -> None:
        self.written += 1
        box = self.written, "Spectrogram 1", 1, event.start, event.end, event.low, event.high
        self.stream.write(csv_line([*box, *map(event.cells.get, self.columns), f"source{event.label}"], "\t"))
