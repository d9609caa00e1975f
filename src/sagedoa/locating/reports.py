"""What `locate` is told: each direction with its station, time, band and label."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, finite, positive
from sagedoa._types import Floats, Integers
from sagedoa.geometry.stations import Station, seconds_of
from sagedoa.results.result import Result
from sagedoa.scanning.scan import FoundSignal
from sagedoa.tracking.track import TrackedBlock

UNKNOWN = (math.nan, math.nan)


@dataclass(frozen=True)
class Direction:
    """A direction from other equipment, in degrees, in the station's own axes. Azimuth runs anticlockwise from +x.

    Attributes:
        azimuth, azimuth_std: the angle and its standard deviation.
        elevation, elevation_std: the same up from the station's xy plane; give both or neither.
    """

    azimuth: float
    azimuth_std: float
    elevation: float | None = None
    elevation_std: float | None = None

    def __post_init__(self) -> None:
        finite("azimuth", self.azimuth)
        positive("azimuth_std", self.azimuth_std)
        if (self.elevation is None) != (self.elevation_std is None):
            raise InputError("give both elevation and elevation_std, or neither")
        if self.elevation is not None and abs(finite("elevation", self.elevation)) > 90:
            raise InputError(f"elevation must lie within -90 to 90 degrees, not {self.elevation}")
        if self.elevation_std is not None:
            positive("elevation_std", self.elevation_std)


class Seen(NamedTuple):
    """One source at one station. A bar is NaN for an angle that was not measured."""

    azimuth: float
    elevation: float
    azimuth_std: float
    elevation_std: float
    mirror: Floats | None = None  # as a result gives it
    is_echo: bool = False
    is_estimated: bool = False  # whether its bars are an estimator's, which know nothing of the station's site


class Report(NamedTuple):
    """One direction at one station."""

    station: Station
    seen: Seen
    name: str  # by which notes call the station
    times: tuple[float, float] = UNKNOWN  # its start and end in seconds, which are equal unless it is a burst
    band: tuple[float, float] = UNKNOWN
    label: int | str | None = None  # a number is its receiver's own, and a text is the source's name everywhere
    origin: Hashable = None  # its file, within which numbered labels hold
    has_date: bool = False


def reports_of(station: Station, seen: Any, k: int) -> Iterator[Report]:
    """From the kth station's entry in `seen`."""
    if isinstance(seen, list | tuple):
        yield from (report for item in seen for report in reports_of(station, item, k))
        return
    time = math.nan if station.time is None else seconds_of(station.time)
    times = (time, time)
    band = UNKNOWN
    labels: Sequence[int] = ()
    if isinstance(seen, TrackedBlock):
        times = times if station.time is not None else (sum(seen.span) / 2,) * 2
        labels = seen.labels
    elif isinstance(seen, FoundSignal):
        shift = 0.0 if station.time is None else time - (seen.start + seen.end) / 2
        times = (seen.start + shift, seen.end + shift)
        band = (seen.low, seen.high)
        labels = seen.emitters
    name = f"{k} (counting from 0)" if station.name is None else station.name
    for m, one in enumerate(_sources(getattr(seen, "result", seen), k)):
        label = labels[m] if labels else None
        yield Report(station, one, name, times, band, label, has_date=isinstance(station.time, datetime))


def _sources(seen: Any, k: int) -> Iterator[Seen]:
    if isinstance(seen, Direction):
        elevation_std = math.nan if seen.elevation_std is None else seen.elevation_std
        yield Seen(seen.azimuth, seen.elevation or 0.0, seen.azimuth_std, elevation_std)
    elif isinstance(seen, Result):
        if seen.azimuth.ndim != 1:
            raise InputError(f"seen[{k}] is a batch; give one problem of it, as result[b]")
        if np.isnan([seen.azimuth_std, seen.elevation_std]).all(axis=0).any():
            raise InputError(f"seen[{k}] has no error bars; give its covariance the number of snapshots")
        for m in range(seen.count if seen.delay is None else min(seen.count, 1)):  # only the first path is direct
            values = seen.azimuth[m], seen.elevation[m], seen.azimuth_std[m], seen.elevation_std[m]
            yield Seen(*values, seen.mirror, seen.echo_of[m] >= 0, is_estimated=True)
    elif seen is not None:
        raise InputError(f"seen[{k}] must be a Result, a Direction, a list of them or None, not {type(seen).__name__}")


def receivers_of(reports: Sequence[Report]) -> Integers:
    """A number for each report's receiver. One name, or else one file, is one receiver unless it is in two places."""
    keys = [report.station.name or (report.origin,) for report in reports]
    alike = defaultdict(list)
    for key, report in zip(keys, reports, strict=True):
        alike[key].append(report)
    is_one = {key: _is_one_receiver(own) for key, own in alike.items()}
    places = (report.station.position.tobytes() for report in reports)
    return numbered([(key, is_one[key] or place) for key, place in zip(keys, places, strict=True)])


def _is_one_receiver(reports: list[Report]) -> bool:
    """Whether most were made at places that it visited one after another."""
    visits = defaultdict(list)
    for report in reports:
        if not math.isnan(report.times[0]):
            visits[report.station.position.tobytes()].append(report.times[0])
    if not visits:
        return reports[0].station.name is not None
    first, last, count = np.transpose(sorted((min(times), max(times), len(times)) for times in visits.values()))
    is_doubled = np.append(False, first[1:] <= np.maximum.accumulate(last)[:-1])
    is_doubled |= np.append(last[:-1] >= first[1:], False)
    return bool(count[is_doubled].sum() <= count.sum() / 2)


def numbered(keys: Sequence[Hashable]) -> Integers:
    """Equal keys get equal numbers, from zero in the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
