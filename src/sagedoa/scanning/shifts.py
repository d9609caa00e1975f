"""A recording in shifts of several stretches, each of which can be scanned without the others.

A signal at a shift's start or end is handed on unsolved, to be joined with its other part. The shifts depend only on
the recording, so the rows do not depend on who scanned them.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sagedoa._types import Floats
from sagedoa.numerics.parallel import ahead
from sagedoa.numerics.sharing import Sharing
from sagedoa.results.result import Result
from sagedoa.scanning.bearings import Finder
from sagedoa.scanning.joining import PAUSE, OpenSignals
from sagedoa.scanning.patch import Patch
from sagedoa.scanning.stretches import Part, Stretch, transform
from sagedoa.scanning.waterfall import Waterfall

_SHIFT_VALUES = 1 << 22
_FEWEST_STRETCHES = 4  # in a shift
_SPLATTER = 16  # frames; clipping comes and goes with the signals' peaks, and makes bursts shorter than this


class Solved(NamedTuple):
    first: int  # frames
    last: int
    bins: tuple[int, int]
    snr: float  # decibels
    result: Result


class _Heard(NamedTuple):
    """A stretch's part of the waterfall."""

    first: int
    power: Floats


class _Heads(NamedTuple):
    """The signals that were there as the shift began."""

    boundary: int
    patches: list[Patch]
    end: float  # the frame up to which they were followed


class _Tails(NamedTuple):
    """The others that were there as it ended."""

    patches: list[Patch]


_Report = Solved | _Heard | _Heads | _Tails


def signals_in(
    parts: Iterable[Part], finder: Finder, waterfall: Waterfall, sharing: Sharing | None
) -> Iterator[Solved]:
    """A live stream has no `sharing`, and is one shift."""
    carried = OpenSignals(finder)
    for report in _reports(parts, finder, sharing):
        if isinstance(report, Solved):
            yield report
        elif isinstance(report, _Heard):
            waterfall.add(*report)
        elif isinstance(report, _Heads):
            carried.add_patches(report.patches, report.boundary)
            yield from _solved(carried.ended(report.end), finder)
        else:
            carried.patches += report.patches
    yield from _solved(carried.ended(math.inf), finder)


def _reports(parts: Iterable[Part], finder: Finder, sharing: Sharing | None) -> Iterator[_Report]:
    framing = finder.framing
    transformed = functools.partial(transform, framing)
    if sharing is None:
        return _scanned(finder, map(transformed, parts))
    stretches = max(_SHIFT_VALUES // (len(finder.array) * framing.frames * framing.hop), _FEWEST_STRETCHES)

    def shift_of(one: Part | Stretch) -> int:
        return one.first // (stretches * framing.frames)

    if sharing.is_alone:
        in_shifts = itertools.groupby(ahead(transformed, parts), shift_of)
        return (report for _, shift in in_shifts for report in _scanned(finder, shift))
    shifts = (list(shift) for _, shift in itertools.groupby(parts, shift_of))
    work = functools.partial(_scanned_whole, finder)
    done = sharing.map(work, shifts, lambda shift: sum(part.samples.nbytes for part in shift))
    return (report for _, reports in done for report in reports)


def _scanned_whole(finder: Finder, parts: list[Part]) -> list[_Report]:
    return list(_scanned(finder, ahead(functools.partial(transform, finder.framing), parts)))


def _scanned(finder: Finder, stretches: Iterator[Stretch]) -> Iterator[_Report]:
    if (opening := next(stretches, None)) is None:
        return
    boundary = opening.first
    latest_head = boundary + PAUSE if opening.goes_on else -1
    signals = OpenSignals(finder)
    heads: list[Patch] | None = []  # until they are handed on
    end = boundary
    for stretch in itertools.chain([opening], stretches):
        yield _Heard(stretch.first, stretch.true_power)
        done = [] if stretch.goes_on else signals.ended(math.inf)
        signals.add_stretch(stretch)
        end = stretch.first + len(stretch.power)
        done += signals.ended(end)
        if heads is not None:
            heads += [patch for patch in done if patch.first <= latest_head]
            done = [patch for patch in done if patch.first > latest_head]
        if heads is not None and all(patch.first > latest_head for patch in signals.patches):
            yield _Heads(boundary, heads, math.inf)
            heads = None
        yield from _solved(done, finder)
    if heads is not None:
        yield _Heads(boundary, heads + [patch for patch in signals.patches if patch.first <= latest_head], end)
    yield _Tails([patch for patch in signals.patches if patch.first > latest_head])


def _solved(patches: list[Patch], finder: Finder) -> Iterator[Solved]:
    for patch in patches:
        snr = 10 * math.log10(patch.snr)
        if finder.choices.threshold is not None and snr < finder.choices.threshold:
            continue
        result = finder.own_sources(patch)
        if result.count and (not patch.is_suspect or _is_plain_wave(patch, result)):
            yield Solved(patch.first, patch.last, patch.bins, snr, result)


def _is_plain_wave(patch: Patch, result: Result) -> bool:
    doubts = [note for note in result.notes if note.warning and note.code != "clipped"]
    return result.count == 1 and not doubts and patch.duration > _SPLATTER
