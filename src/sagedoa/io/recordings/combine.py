"""Sources made of other sources: files side by side, and pairs of real channels as I and Q."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.recordings.source import Segment, Source
from sagedoa.io.variables.stored import from_parts
from sagedoa.results.result import Note

Fetch = Callable[[int, int], Samples]


def side_by_side(files: list[Path], sources: list[Source]) -> Source:
    """The channels of each file in turn, for as long as all of them last."""
    first = sources[0]
    for file, source in zip(files, sources, strict=True):
        if _settings(source) != _settings(first) or source.problems is not None:
            raise InputError(
                f"{file} and {files[0]} differ in sample rate, carrier, captures or kind of sample, so they are "
                "not channels of one recording"
            )
    notes = list(dict.fromkeys(note for source in sources for note in source.notes))
    segments = []
    for parts in zip(*(source.segments for source in sources), strict=True):
        lengths = [part.length for part in parts]
        if min(lengths) < max(lengths):
            notes.append(
                Note(
                    "unequal_lengths",
                    f"The files hold from {min(lengths):,} to {max(lengths):,} samples, and were cut to the shortest. "
                    "They must have begun at the same instant.",
                )
            )
        fetch = functools.partial(_stacked, [part.fetch for part in parts])
        segments.append(parts[0]._replace(length=min(lengths), fetch=fetch))
    channels = sum(source.channels for source in sources)
    others = [file for source in sources for file in source.files]
    return dataclasses.replace(
        first, channels=channels, segments=segments, array=None, notes=notes, files=files + others
    )


def _settings(source: Source) -> object:
    return source.sample_rate, source.is_complex, [(part.first, part.frequency) for part in source.segments]


def _stacked(fetches: list[Fetch], offset: int, count: int) -> Samples:
    first = fetches[0](offset, count)
    blocks = [first, *(_filled(fetch, offset, first.shape[-1]) for fetch in fetches[1:] if first.size)]
    length = min(block.shape[-1] for block in blocks)  # pipes end when they will
    return np.concatenate([block[:, :length] for block in blocks])


def _filled(fetch: Fetch, offset: int, count: int) -> Samples:
    """A pipe gives what it has, which may be less than was asked for."""
    parts = [fetch(offset, count)]
    while parts[-1].size and (held := sum(part.shape[-1] for part in parts)) < count:
        parts.append(fetch(offset + held, count - held))
    return np.concatenate(parts, axis=-1)


def as_iq_pairs(source: Source) -> Source:
    """Channels I0, Q0, I1, Q1, ... as complex ones."""
    if source.is_complex or source.channels % 2:
        found = "is complex already" if source.is_complex else f"has {source.channels} channels, an odd number"
        raise InputError(f"iq (--iq) pairs real channels as I and Q, but the recording {found}")

    def paired(segment: Segment) -> Segment:
        def fetch(offset: int, count: int) -> Samples:
            values = segment.fetch(offset, count)
            return from_parts(values[..., ::2, :], values[..., 1::2, :])

        return segment._replace(fetch=fetch)

    segments = list(map(paired, source.segments))
    return dataclasses.replace(
        source, channels=source.channels // 2, segments=segments, is_complex=True, is_sound=False
    )
