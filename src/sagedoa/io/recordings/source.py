"""What each format's reader returns, before channels and times are picked."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.geometry.array import Array
from sagedoa.io.files import existing_file
from sagedoa.results.result import Note

Opened = TypeVar("Opened")
STEADY = 1.0  # degrees, by which a compass's readings may wander
FEWEST_PRESENT = 3  # channels, with which a time that the others lack is still of use


class Segment(NamedTuple):
    """Consecutive samples of the scene, at one carrier."""

    first: int  # on the file's own clock, which also counts what is skipped
    length: int
    frequency: float | None
    fetch: Callable[[int, int], Samples]  # (offset, count) -> (..., channels, count); a stream may give fewer
    facing: tuple[float, float, float] | None = None  # the +x axis's bearing and elevation, and the roll about it
    absent: tuple[int, ...] = ()  # the channels that have no data here, and hold zeros
    place: tuple[float, float, float] | None = None  # latitude, longitude and height


class Layout(NamedTuple):
    """The segments laid end to end, in samples."""

    ends: list[int]
    gaps: list[int]  # the ends at which the file's clock jumps, or the array turns


@dataclass
class Source:
    channels: int
    segments: list[Segment]
    is_complex: bool
    sample_rate: float | None = None
    array: Array | None = None
    problems: int | None = None  # for a batch
    is_sound: bool = False
    is_piped_sound: bool = False
    needs_speed: bool = False  # as ground motion and hydrophones do, for which that in air is no default
    start: float | None = None  # of the file's clock, in seconds since 1970
    losses: list[tuple[int, int]] = field(default_factory=list)  # in a live stream: from which sample, how many
    missed: int = 0  # samples that a live stream's own sender has passed over so far
    backlog: Callable[[], int] = int  # the samples that have come from a live stream, and wait to be read
    notes: list[Note] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # others that it is read from
    is_moving: bool = False  # whether each segment has a bearing, and those or their places differ
    with_outages: list[Segment] | None = None  # the segments, if those count too that some channels lack

    @functools.cached_property
    def layout(self) -> Layout:
        ends = list(itertools.accumulate(segment.length for segment in self.segments))
        pairs = zip(ends, itertools.pairwise(self.segments), strict=False)
        return Layout(ends, [end for end, (before, after) in pairs if _is_a_gap(before, after)])

    def cut_short(self, number: int, length: int) -> None:
        """For a segment that proves to hold less than was stated."""
        self.segments[number] = self.segments[number]._replace(length=length)
        vars(self).pop("layout", None)


def _is_a_gap(before: Segment, after: Segment) -> bool:
    turn = (after.facing[0] - before.facing[0] + 180) % 360 - 180 if before.facing and after.facing else 0.0
    return after.first != before.first + before.length or abs(turn) > STEADY


def cut_off(path: Path | str, unit: str, extra: int) -> Note:
    """The note on a file that ends `extra` bytes into a sample or frame."""
    return Note("cut_off", f"{path} ends in the middle of a {unit}; its last {extra:,} bytes were left out.")


def no_samples(path: Path) -> InputError:
    return InputError(f"{path} holds no whole samples; it may be cut off")


def each_readable(files: list[Path], open_one: Callable[[Path], Opened]) -> tuple[dict[Path, Opened], list[Note]]:
    """What each file gives, and a note for each one that is damaged. If all are, the first one's error is raised."""
    opened = {}
    errors = {}
    for file in files:
        try:
            opened[file] = open_one(existing_file(file))
        except InputError as error:
            errors[file] = str(error)
    if not opened:
        raise InputError(errors[files[0]])
    return opened, [Note("skipped", f"{file} was skipped: {error}.") for file, error in errors.items()]
