"""`locate`: each source's position, by maximum likelihood on the angles that several stations measured."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from sagedoa._checks import InputError
from sagedoa.geometry.stations import Station, check_one_kind, surface_under
from sagedoa.locating.fixes import Fix
from sagedoa.locating.reports import Direction, reports_of
from sagedoa.locating.sources import sources_in
from sagedoa.results.result import Result
from sagedoa.scanning.scan import FoundSignal
from sagedoa.tracking.track import TrackedBlock

Found = Result | Direction | TrackedBlock | FoundSignal


def locate(
    stations: Sequence[Station | None], seen: Sequence[Found | Sequence[Found] | None], height: float | None = None
) -> list[Fix]:
    """Find the positions of the sources that several stations see. One moving receiver is many stations.

    Args:
        stations: all local, or all geographic. None stands for a place that is unknown, and is passed over.
        seen: for each station, its `Result`, a `Direction`, a row of `track` or `scan`, a list of those, or None if
            it saw nothing.
        height: the sources' height, if it is known. Otherwise it is fitted where there are elevations, and else taken
            to be that of the stations.

    Returns:
        A `Fix` for each still source, and several in the order of time for each that moves. The surest source is first.

    Example:
        >>> import sagedoa as sd
        >>> (fix,) = sd.locate([sd.Station([0, 0]), sd.Station([200, 0])], [sd.Direction(45, 1), sd.Direction(135, 1)])
        >>> fix.position[:2].round()
        array([100., 100.])
    """
    known = _checked(stations, seen)
    numbered = [(k, report) for k, station in known.items() for report in reports_of(station, seen[k], k)]
    if not numbered:
        return []
    first = next(iter(known.values()))
    axes = surface_under(first).axes(first.position)
    fixes = []
    for source in sources_in([report for _, report in numbered], height):
        numbers = tuple(sorted({numbered[row][0] for row in source.fixes[0].stations}))
        for fix in source.fixes:
            position = axes @ (fix.position - first.position) if first.is_geographic else fix.position
            fixes.append(dataclasses.replace(fix, position=position, stations=numbers))
    return fixes


def _checked(stations: Any, seen: Any) -> dict[int, Station]:
    is_list = isinstance(stations, list | tuple) and len(stations) > 0
    if not is_list or not all(isinstance(one, Station | None) for one in stations):
        raise InputError("stations must be a list of at least one Station")
    is_batch = isinstance(seen, Result) and seen.azimuth.ndim == 2
    if not (is_batch or isinstance(seen, list | tuple)) or len(seen.azimuth if is_batch else seen) != len(stations):
        raise InputError(f"seen must be a list with one entry for each of the {len(stations)} stations")
    known = {k: station for k, station in enumerate(stations) if station is not None}
    check_one_kind(known.values())
    return known
