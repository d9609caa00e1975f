"""What each format's reader returns, before channels and times are picked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.geometry.array import Array
from sagedoa.results.result import Note


class Segment(NamedTuple):
    """Consecutive samples of the scene, at one carrier."""

    first: int  # on the file's own clock, which also counts what is skipped
    length: int
    frequency: float | None
    fetch: Callable[[int, int], Samples]  # (offset, count) -> (..., channels, count); a stream may give fewer
    facing: tuple[float, float, float] | None = None  # the +x axis's bearing and elevation, and the roll about it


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
    notes: list[Note] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # others that it is read from


def cut_off(path: Path | str, unit: str, extra: int) -> Note:
    """The note on a file that ends `extra` bytes into a sample or frame."""
    return Note("cut_off", f"{path} ends in the middle of a {unit}; its last {extra:,} bytes were left out.")


def no_samples(path: Path) -> InputError:
    return InputError(f"{path} holds no whole samples; it may be cut off")
