"""Stations' traces on one clock. Each is loaded only while it is read."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sagedoa._types import Samples
from sagedoa.io.recordings.source import FEWEST_PRESENT, Segment

_TAPS = 16  # to each side, of the filter that delays by a fraction of a sample
_SAME_INSTANT = 1e-3  # samples
_SAME_GRID = 1e-2  # samples, within which one trace goes on from another
_RAGGED = 256  # samples, by which traces begin and end apart because files hold whole records


@dataclass(frozen=True, eq=False)
class Trace:
    id: str
    stats: Any  # ObsPy's
    load: Callable[[], Samples]
    origin: str = ""  # its file


@dataclass(eq=False)
class _Run:
    """Traces of one sensor that follow each other without a gap."""

    start: float  # on the common clock, in samples
    load: Callable[[Trace], Samples]
    traces: list[Trace]
    ends: list[int]  # of each, from the start

    @property
    def span(self) -> tuple[int, int]:
        return math.ceil(self.start - _SAME_INSTANT), math.floor(self.start + _SAME_INSTANT) + self.ends[-1]

    def at(self, first: int, count: int) -> Samples:
        """At whole samples of the common clock."""
        nearest = round(first - self.start)
        fraction = first - self.start - nearest
        if abs(fraction) <= _SAME_INSTANT:
            return self._between(nearest, nearest + count)
        places = np.arange(-_TAPS, _TAPS + 1) - fraction
        taps = np.sinc(places) * np.cos(np.pi * places / (2 * _TAPS + 2)) ** 2
        return np.correlate(self._between(nearest - _TAPS, nearest + count + _TAPS), taps / taps.sum())

    def _between(self, low: int, high: int) -> Samples:
        """The end samples stand for those beyond them."""
        parts = []
        reached = max(low, 0)
        while reached < min(high, self.ends[-1]):
            k = bisect.bisect_right(self.ends, reached)
            parts.append(self.load(self.traces[k])[reached - self.ends[k] :][: high - reached])
            reached += len(parts[-1])
        return np.pad(np.concatenate(parts, dtype=float), (max(-low, 0), high - reached), "edge")


def segments_of(sensors: list[list[Trace]], signs: list[int], rate: float) -> list[Segment]:
    """The times that enough sensors hold, on a clock that starts with the earliest trace."""
    origin = min(trace.stats.starttime for traces in sensors for trace in traces)
    runs = [_runs(traces, origin, rate) for traces in sensors]
    segments = []
    for low, high in itertools.pairwise(sorted({end for own in runs for run in own for end in run.span})):
        current = [_run_at(own, low) for own in runs]
        absent = tuple(n for n, run in enumerate(current) if run is None)
        if len(sensors) - len(absent) >= min(FEWEST_PRESENT, len(sensors)):
            segments.append(
                Segment(low, high - low, None, functools.partial(_fetch, current, signs, low), None, absent)
            )
    whole = [segment for segment in segments if not segment.absent]
    if whole and whole[0].first - segments[0].first < _RAGGED:
        segments = segments[segments.index(whole[0]) :]
    if whole and segments[-1].first + segments[-1].length - whole[-1].first - whole[-1].length < _RAGGED:
        segments = segments[: segments.index(whole[-1]) + 1]
    return segments


def _runs(traces: list[Trace], origin: Any, rate: float) -> list[_Run]:
    """In order. Where two traces overlap, the earlier one's samples count."""
    load = functools.lru_cache(2)(lambda trace: trace.load())
    runs: list[_Run] = []
    for trace in sorted(traces, key=lambda trace: trace.stats.starttime):
        start = (trace.stats.starttime - origin) * rate
        offset = start - runs[-1].start if runs else math.nan
        if runs and offset + trace.stats.npts < runs[-1].ends[-1] + 1 - _SAME_GRID:
            continue
        if runs and abs(offset - round(offset)) < _SAME_GRID and round(offset) <= runs[-1].ends[-1]:
            runs[-1].traces.append(trace)
            runs[-1].ends.append(round(offset) + trace.stats.npts)
        else:
            runs.append(_Run(start, load, [trace], [trace.stats.npts]))
    return runs


def _run_at(runs: list[_Run], sample: int) -> _Run | None:
    k = bisect.bisect_right(runs, sample, key=lambda run: run.span[1])
    return runs[k] if k < len(runs) and runs[k].span[0] <= sample else None


def _fetch(runs: list[_Run | None], signs: list[int], first: int, offset: int, count: int) -> Samples:
    rows = np.zeros((len(runs), count))
    for row, run, sign in zip(rows, runs, signs, strict=True):
        if run is not None:
            row[:] = sign * run.at(first + offset, count)
    return rows
