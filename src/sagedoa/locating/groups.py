"""Reports from several stations, sorted into those that are of one time and frequency."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sagedoa.geometry.stations import Station
from sagedoa.locating.sightings import Seen

_SAME_FREQUENCY = 2e-5  # as a share, within which two receivers' clocks agree


class Report(NamedTuple):
    """One direction at one station. Its times and band are NaN if they were not given."""

    name: str
    station: Station
    seen: Seen
    times: tuple[float, float]
    band: tuple[float, float]
    has_bar: bool
    has_date: bool

    @property
    def place(self) -> bytes:
        return self.station.position.tobytes()


def groups(reports: list[Report]) -> Iterator[list[Report]]:
    """Times part them only if most then still have a second station. Otherwise they are one moving receiver's."""
    for in_band in _overlapping(
        reports, lambda one: (one.band[0] * (1 - _SAME_FREQUENCY), one.band[1] * (1 + _SAME_FREQUENCY))
    ):
        at_times = _by_time(in_band)
        crossed = sum(len(group) for group in at_times if len({one.place for one in group}) > 1)
        yield from at_times if 2 * crossed >= len(in_band) else [in_band]


def _overlapping(reports: list[Report], span: Callable[[Report], tuple[float, float]]) -> list[list[Report]]:
    if any(math.isnan(span(report)[0]) for report in reports):
        return [reports]
    found = list[list[Report]]()
    reached = -math.inf
    for report in sorted(reports, key=span):
        if span(report)[0] > reached:
            found.append([])
        found[-1].append(report)
        reached = max(reached, span(report)[1])
    return found


def _by_time(reports: list[Report]) -> list[list[Report]]:
    """Blocks have only a start. Those go together that begin within one block of the first, each station's once."""
    if any(report.times[1] != report.times[0] for report in reports):
        return _overlapping(reports, lambda report: report.times)
    starts: dict[bytes, set[float]] = defaultdict(set)
    for report in reports:
        starts[report.place].add(report.times[0])
    step = min((float(np.diff(sorted(own)).min()) for own in starts.values() if len(own) > 1), default=math.inf)
    found: list[list[Report]] = []
    for report in sorted(reports, key=lambda report: report.times[0]):
        if not found or report.times[0] - found[-1][0].times[0] > 0.99 * step:
            found.append([])
        found[-1].append(report)
    return found


def by_station(reports: list[Report]) -> list[list[Report]]:
    """The sources that one station saw at once."""
    together: dict[object, list[Report]] = defaultdict(list)
    for report in reports:
        together[report.place, report.station.axes.tobytes(), str(report.times), str(report.band)].append(report)
    return list(together.values())
