"""Files that follow each other, as one source. Only the one that is being read is open."""

import dataclasses
import functools
import itertools
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.recordings.file_times import Stamp, stamp_in_name, stamp_of
from sagedoa.io.recordings.folder import natural_key
from sagedoa.io.recordings.formats.sound import broadcast_start
from sagedoa.io.recordings.source import Source, each_readable
from sagedoa.results.result import Note

Stamps = dict[Path, Stamp]


class _Timing(NamedTuple):
    stamps: Stamps
    origin: str | None  # where they stand, if no time zone is stated there


def one_after_another(files: list[Path], open_one: Callable[[Path], Source], sample_rate: float | None) -> Source:
    """In the order of their stated starts, or else of the times in their names, or else in natural order."""
    reader = _Reader(open_one)
    files = sorted(files, key=natural_key)
    sources, skipped = each_readable(files, reader.described)
    first = _alike(sources)
    rate = sample_rate or first.sample_rate
    timing = _timing(sources, rate)
    notes = reader.notes
    notes += [*skipped, *_one_of_each_kind(sources)]
    if timing is None or rate is None:
        order = files if timing is None else sorted(sources, key=timing.stamps.__getitem__)
        starts = _end_to_end(order, sources, notes)
    else:
        starts = _by_the_clock(timing, sources, rate, notes)
    segments = [
        segment._replace(first=start + segment.first)
        for file, start in starts.items()
        for segment in sources[file].segments
    ]
    read = [one for source in sources.values() for one in source.files]
    start_time = None if timing is None else min(timing.stamps.values()).seconds
    return dataclasses.replace(first, segments=segments, start=start_time, notes=notes, files=read)


class _Reader:
    def __init__(self, open_one: Callable[[Path], Source]) -> None:
        self.opened = functools.lru_cache(1)(open_one)
        self.notes: list[Note] = []

    def described(self, file: Path) -> Source:
        """Its source, without anything that holds the file open."""
        source = self.opened(file)
        segments = [
            segment._replace(fetch=functools.partial(self._fetch, file, k, source.channels))
            for k, segment in enumerate(source.segments)
        ]
        return dataclasses.replace(source, segments=segments)

    def _fetch(self, file: Path, number: int, channels: int, offset: int, count: int) -> Samples:
        try:
            return self.opened(file).segments[number].fetch(offset, count)
        except InputError as error:
            self.notes.append(Note("skipped", f"{file} was skipped from its sample {offset:,} on: {error}."))
            return np.zeros((channels, 0))


def _alike(sources: dict[Path, Source]) -> Source:
    """The first, if they could all be one recording."""

    def kind(source: Source) -> str:
        rate = "" if source.sample_rate is None else f" at {source.sample_rate:.12g} Hz"
        return f"{source.channels} {'complex' if source.is_complex else 'real'} channels{rate}"

    first_file, first = next(iter(sources.items()))
    for file, source in sources.items():
        if source.problems is not None:
            raise InputError(f"{file} holds a batch of problems, which cannot be a part of a recording")
        if kind(source) != kind(first):
            raise InputError(
                f"{file} has {kind(source)}, but {first_file} has {kind(first)}, so they are not one recording"
            )
    return first


def _one_of_each_kind(sources: dict[Path, Source]) -> list[Note]:
    """Of the files' notes. Damage is named for each file that has it."""
    notes: dict[str, Note] = {}
    for note in (note for source in sources.values() for note in source.notes):
        notes.setdefault(note.message if note.code in ("cut_off", "wrong_header") else note.code, note)
    return list(notes.values())


def _length(source: Source) -> int:
    return source.segments[-1].first + source.segments[-1].length


def _timing(sources: dict[Path, Source], rate: float | None) -> _Timing | None:
    """The first kind of time that all of the files have. A header may tell only when a file was copied."""

    def stated(file: Path) -> Stamp | None:
        start = sources[file].start
        return None if start is None else stamp_of(start)

    def in_header(file: Path) -> Stamp | None:
        start = broadcast_start(file, rate) if rate and sources[file].is_sound else None
        return None if start is None else stamp_of(start)

    for stamp, origin in ((stated, None), (in_header, "headers"), (stamp_in_name, "names")):
        found = itertools.takewhile(bool, map(stamp, sources))
        stamps = {file: one for file, one in zip(sources, found, strict=False) if one is not None}
        if len(stamps) == len(sources) and not (origin == "headers" and rate and _overlapping(stamps, sources, rate)):
            return _Timing(stamps, origin)
    return None


def _overlapping(stamps: Stamps, sources: dict[Path, Source], rate: float) -> list[Path]:
    """The files that begin before the last one ends, by more than their times could be off."""
    resolution = max(stamp.resolution for stamp in stamps.values())
    pairs = itertools.pairwise(sorted(stamps, key=lambda file: stamps[file].seconds))
    ends = {file: stamps[file].seconds + _length(source) / rate for file, source in sources.items()}
    return [after for before, after in pairs if ends[before] - stamps[after].seconds > resolution]


def _by_the_clock(timing: _Timing, sources: dict[Path, Source], rate: float, notes: list[Note]) -> dict[Path, int]:
    """Each file's first sample. A file goes on from the last, unless its time is later by as much as times can show."""
    stamps = timing.stamps
    order = sorted(stamps, key=lambda file: stamps[file].seconds)
    resolution = max(min(stamp.resolution for stamp in stamps.values()) * rate, 2.0)
    starts = {}
    resumed = []
    reached = 0
    for file in order:
        stated = round((stamps[file].seconds - stamps[order[0]].seconds) * rate)
        if stated - reached >= resolution:
            resumed.append(file)
            reached = stated
        starts[file] = reached
        reached += _length(sources[file])
    if timing.origin is not None:
        notes.append(Note("file_times", f"The times in the files' {timing.origin} were taken as UTC.", warning=False))
    if resumed:
        notes.append(Note("gaps", f"The recording pauses before {_listed(resumed)}.", warning=False))
    # The parts of one take may all bear its start.
    early = [file for file in _overlapping(stamps, sources, rate) if stamps[file] != stamps[order[0]]]
    if early:
        text = f"By its time, {_listed(early)} begins before the last file ends. It was put after that, and so is late."
        notes.append(Note("assumed_layout", text))
    return starts


def _end_to_end(files: list[Path], sources: dict[Path, Source], notes: list[Note]) -> dict[Path, int]:
    """Each file's first sample. A damaged one between others is taken to have had the usual length."""
    usual = statistics.median_low(map(_length, sources.values()))
    readable = [k for k, file in enumerate(files) if file in sources]
    files = files[readable[0] : readable[-1] + 1]
    if len(files) > len(readable):
        text = f"The files state no times, so each one that was skipped left a gap of {usual:,} samples, like the rest."
        notes.append(Note("gaps", text))
    starts = itertools.accumulate((_length(sources[file]) if file in sources else usual for file in files), initial=0)
    return {file: start for file, start in zip(files, starts, strict=False) if file in sources}


def _listed(files: list[Path]) -> str:
    return files[0].name + (f" (and {len(files) - 1:,} more)" if len(files) > 1 else "")
