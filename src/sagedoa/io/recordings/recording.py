"""A recording that has been opened but not loaded."""

import bisect
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError, whole
from sagedoa._types import Samples
from sagedoa.channels.survey import ChannelSurvey, survey
from sagedoa.geometry.array import Array
from sagedoa.geometry.route import Pose
from sagedoa.io.files import MAX_LOADED_BYTES, check_loadable
from sagedoa.io.progress import progress_bar
from sagedoa.io.recordings.formats.raw import ENDLESS
from sagedoa.io.recordings.source import Source
from sagedoa.io.recordings.stream import stop_reading
from sagedoa.results.result import Note
from sagedoa.samples.sources import BlockSource
from sagedoa.tables.utc import utc_text

_PATIENCE = 2.0  # seconds
_BLOCK_VALUES = 1 << 21
_SURVEYED_BLOCKS = 10  # of a stream, which come in about two seconds
_IN_PARTS = "take a time range, or read it in blocks"


@dataclass(frozen=True, eq=False, repr=False)
class Recording(BlockSource):
    """Samples and what their file says of them, as `read` returns it. The estimators take it as their data.

    Attributes:
        channels: how many there are, after picking.
        sample_rate: in hertz, if it is known.
        frequency: the carrier in hertz, if the file states it.
        array: the one given to `read`, or else the one that the file describes, if any.
    """

    channels: int
    sample_rate: float | None
    frequency: float | None
    array: Array | None
    _source: Source
    _convert: Callable[[Samples], Samples]
    _progress: Callable[[int], None] | None = None

    @property
    def length(self) -> int | None:
        """Samples in each channel, or None for a stream."""
        total = self._source.layout.ends[-1]
        return total if total < ENDLESS // 2 else None

    @property
    def start_time(self) -> datetime | None:
        """The moment from which times in seconds count, in UTC, if the file states it."""
        return None if self._source.start is None else datetime.fromtimestamp(self._source.start, UTC)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was left out or assumed in reading."""
        return tuple(self._source.notes)

    @property
    def samples(self) -> Samples:
        """Everything, loaded: shape (channels, length), after a leading axis if the file holds a batch."""
        blocks = []
        size = 0
        check_loadable("the recording", 8 * self.channels * (self.length or 0), _IN_PARTS)
        for block in self.blocks():
            blocks.append(block)
            check_loadable("the recording", size := size + block.nbytes, _IN_PARTS)
        return np.concatenate(blocks, axis=-1) if blocks else np.zeros((self.channels, 0), complex)

    def blocks(self, size: int | None = None) -> Iterator[Samples]:
        """Read `size` samples of every channel at a time; the last block may be shorter."""
        return self._blocks(size, False)

    def survey(self) -> list[ChannelSurvey]:
        """Each channel's `rms`, `peak` and `offset`, and its plain `faults` in words. Of a stream, only the start's."""
        return survey(itertools.islice(self._arrivals(), None if self.length else _SURVEYED_BLOCKS), self.channels)

    def _arrivals(self) -> Iterator[Samples]:
        return self._blocks(None, self.length is None)

    def _blocks(self, size: int | None, is_eager: bool) -> Iterator[Samples]:
        if size is None:
            size = ENDLESS if self._source.problems else max(_BLOCK_VALUES // self._source.channels, 1)
        else:
            size = whole("the block size", size, 1, MAX_LOADED_BYTES // (16 * self._source.channels))
        parts: list[Samples] = []
        held = 0
        for number, segment in enumerate(self._source.segments):
            offset = 0
            while offset < segment.length and (self.length is None or not stop_reading.is_set()):
                try:
                    part = segment.fetch(offset, min(size - held, segment.length - offset))
                except InputError:  # what came before a stream broke off is still of use
                    yield from [self._join(parts)] if parts else []
                    raise
                if part.shape[-1] == 0:  # a stream has ended, or one of many files is damaged
                    if len(self._source.segments) > 1:
                        self._source.cut_short(number, offset)
                    break
                parts.append(part)
                offset = offset + part.shape[-1]
                held = held + part.shape[-1]
                if held == size or is_eager:
                    yield self._join(parts)
                    parts = []
                    held = 0
        if parts:
            yield self._join(parts)

    def _position(self, sample: int) -> int:
        ends = self._source.layout.ends
        number = min(bisect.bisect_right(ends, sample), len(ends) - 1)
        segment = self._source.segments[number]
        sample += segment.first + segment.length - ends[number]
        return sample + next((lost for after, lost in reversed(self._source.losses) if after <= sample), 0)

    def _next_gap(self, sample: int) -> float:
        gaps = self._source.layout.gaps
        later = bisect.bisect_right(gaps, sample)
        return min([math.inf, *gaps[later : later + 1], *(after for after, _ in self._source.losses if after > sample)])

    @property
    def _start(self) -> float | None:
        return self._source.start

    def _poses(self) -> list[tuple[int, Pose]]:
        segments = self._source.segments if self._source.is_moving else []
        return [(segment.first, Pose(segment.facing[0], segment.place)) for segment in segments if segment.facing]

    def _with_outages(self) -> "Recording":
        source = self._source
        if source.with_outages is None:
            return self
        return dataclasses.replace(self, _source=dataclasses.replace(source, segments=source.with_outages))

    def _absent(self, first: int, count: int) -> tuple[int, ...]:
        low, high = (bisect.bisect_right(self._source.layout.ends, end) for end in (first, first + count - 1))
        return tuple(sorted({n for segment in self._source.segments[low : high + 1] for n in segment.absent}))

    @property
    def _needs_speed(self) -> bool:
        return self._source.needs_speed

    @property
    def _is_sound(self) -> bool:
        return self._source.is_sound

    def _join(self, parts: list[Samples]) -> Samples:
        block = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        if self._progress is not None:
            self._progress(block.shape[-1])
        return self._convert(block)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Samples:
        return np.asarray(self.samples, dtype)

    def __repr__(self) -> str:
        rate = "" if self.sample_rate is None else f" at {self.sample_rate:g} Hz"
        return f"<Recording of {self.channels} channels, {self.length or 'streamed'} samples{rate}>"


def utc_of(recording: Recording, seconds: float | None) -> dict[str, str]:
    """The `utc` column of a row at that time on the recording's clock, if the file states its start."""
    start = recording._source.start
    return {} if start is None or seconds is None else {"utc": utc_text(start + seconds)}


def files_of(recording: Recording) -> list[Path]:
    """The files that a recording reads, which no output may replace."""
    return recording._source.files


@contextlib.contextmanager
def with_progress(recording: Recording, wanted: bool = True) -> Iterator[Recording]:
    """The same recording, with a bar that follows its reading if it is long, or else shows that work goes on."""
    is_long = recording.length is None or recording.length * recording.channels > 2 * _BLOCK_VALUES
    label, total, delay = ("Reading", recording.length, 0.0) if is_long else ("Searching", None, _PATIENCE)
    with progress_bar(label, total, wanted, delay) as advance:
        yield dataclasses.replace(recording, _progress=advance)
