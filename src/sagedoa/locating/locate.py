"""`locate`: each source's position, by maximum likelihood on the angles that several stations measured."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from sagedoa._checks import InputError, finite
from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.geometry.stations import Ellipsoid, Plane, Station, check_one_kind
from sagedoa.locating.crossings import Crossing, Ground, is_within
from sagedoa.locating.matching import Matching, matchings, places_in
from sagedoa.locating.sightings import Direction, Sightings
from sagedoa.results.result import Note, Result

_MOST = 2 / 3  # of the sightings, which the sources must explain for the bars to be believed
_WIDENING = 3.0
_WIDEST_BAR = 15.0  # a step, and degrees
_CHANCE = 0.003  # that right bars are taken for too short
_POORLY_RANGED = 0.25
_UNRANGED = 1.0  # the position's error bar over its distance


@dataclass(frozen=True, eq=False)
class Fix:
    """One source's position. It is NaN where the directions give none, and a note then says why.

    Attributes:
        position: shape (3,), in metres. For geographic stations it is east, north and up from the first station.
        covariance: shape (3, 3), in square metres; for geographic stations, along east, north and up at the fix. The
            height's variance is zero where that was not fitted.
        latitude, longitude: degrees, or None unless the stations are geographic.
        height: above the ellipsoid for geographic stations, and otherwise z.
        stations: the indices of those whose directions it rests on.
        notes: what else the user should know.
    """

    position: Floats
    covariance: Floats
    latitude: float | None
    longitude: float | None
    height: float
    stations: tuple[int, ...]
    notes: tuple[Note, ...]


def locate(
    stations: Sequence[Station],
    seen: Sequence[Result | Direction | Sequence[Direction] | None],
    height: float | None = None,
) -> list[Fix]:
    """Find the positions of the sources that several stations see. One moving receiver is many stations.

    Args:
        stations: all local, or all geographic.
        seen: for each station, its `Result`, a `Direction`, a list of those, or None if it saw nothing.
        height: the sources' height, if it is known. Otherwise it is fitted where there are elevations, and else taken
            to be that of the stations.

    Returns:
        A `Fix` for each source, the surest first.

    Example:
        >>> import sagedoa as sd
        >>> (fix,) = sd.locate([sd.Station([0, 0]), sd.Station([200, 0])], [sd.Direction(45, 1), sd.Direction(135, 1)])
        >>> fix.position[:2].round()
        array([100., 100.])
    """
    return locate_named(stations, seen, height, None)


def locate_named(stations: Any, seen: Any, height: float | None, names: Sequence[str] | None) -> list[Fix]:
    """The same, with notes that call the stations by these names."""
    stations, seen = _checked(stations, seen)
    surface = Ellipsoid() if stations[0].is_geographic else Plane()
    ground = Ground(surface, None if height is None else finite("height", height))
    sightings = Sightings.of(stations, seen)
    if not len(sightings.station):
        return []
    ranked, widening = _matched(sightings, ground)
    judge = _Judge(
        sightings, ground, ranked, widening, names or [f"{k} (counting from 0)" for k in range(len(stations))]
    )
    crossings = sorted(ranked[0].crossings, key=lambda one: -one.gains.sum()) if ranked else [None]
    fixes = [judge.fix(crossing, stations[0]) for crossing in crossings]
    return sorted(fixes, key=lambda fix: any(note.warning for note in fix.notes))


def ellipse(covariance: Floats) -> tuple[float, float, float]:
    """The semi-axes that hold 95% as seen from above, and the longer one's bearing from y toward x."""
    if not np.isfinite(covariance).all():
        return math.nan, math.nan, math.nan
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    minor, major = np.sqrt(-2 * math.log(0.05) * np.abs(variances)).tolist()
    return major, minor, math.degrees(math.atan2(*axes[:, 1])) % 180


def _checked(stations: Any, seen: Any) -> tuple[list[Station], list[Any]]:
    if not isinstance(stations, list | tuple) or not stations or not all(isinstance(one, Station) for one in stations):
        raise InputError("stations must be a list of at least one Station")
    if isinstance(seen, Result) and seen.azimuth.ndim == 2:
        seen = [seen[b] for b in range(len(seen.azimuth))]
    if not isinstance(seen, list | tuple) or len(seen) != len(stations):
        raise InputError(f"seen must be a list with one entry for each of the {len(stations)} stations")
    check_one_kind(stations)
    return list(stations), list(seen)


def _matched(sightings: Sightings, ground: Ground) -> tuple[list[Matching], float]:
    """Headings and positions have errors of their own. Where too few directions agree, all the bars are widened."""
    widest = _WIDEST_BAR / float(np.median(sightings.bars.min(axis=1)))
    first = ranked = matchings(sightings, ground)
    if not first or _explains_most(first[0], sightings):
        return first, 1.0
    widening = 1.0
    while widening * _WIDENING < widest:
        wider = matchings(sightings._replace(bars=widening * _WIDENING * sightings.bars), ground)
        if not wider or (_explains_most(ranked[0], sightings) and len(wider[0].rows) <= len(ranked[0].rows)):
            break
        ranked = wider
        widening = widening * _WIDENING
    return (ranked, widening) if _explains_most(ranked[0], sightings) else (first, 1.0)


def _explains_most(matching: Matching, sightings: Sightings) -> bool:
    """Two directions always cross, so it takes three to show that one of the others is wrong."""
    places = places_in(sightings, np.arange(len(sightings.station)))
    is_checked = max(places_in(sightings, one.rows) for one in matching.crossings) >= min(places, 3)
    return is_checked and len(matching.rows) / max(int(np.sum(~sightings.is_echo)), 1) >= _MOST


@dataclass(frozen=True)
class _Judge:
    sightings: Sightings
    ground: Ground
    ranked: list[Matching]
    widening: float
    names: Sequence[str]

    def fix(self, crossing: Crossing | None, origin: Station) -> Fix:
        surface = self.ground.surface
        is_geographic = origin.is_geographic
        if crossing is None or self._range_error(crossing) > _UNRANGED:
            rows = np.arange(len(self.sightings.station)) if crossing is None else crossing.rows
            unknown = math.nan if is_geographic else None
            stations = tuple(np.unique(self.sightings.station[rows]).tolist())
            notes = (_ONE_STATION if places_in(self.sightings, rows) == 1 else _NO_CROSSING,)
            return Fix(np.full(3, math.nan), np.full((3, 3), math.nan), unknown, unknown, math.nan, stations, notes)
        place = crossing.place
        excess = self._excess(crossing)
        latitude, longitude = surface.coordinates(place)[:2] if isinstance(surface, Ellipsoid) else (None, None)
        return Fix(
            position=surface.axes(origin.position) @ (place - origin.position) if is_geographic else place,
            covariance=crossing.covariance * excess,
            latitude=latitude,
            longitude=longitude,
            height=surface.height(place),
            stations=tuple(self.sightings.station[crossing.rows].tolist()),
            notes=tuple(self._notes(crossing, self.widening * math.sqrt(excess))),
        )

    def _range_error(self, crossing: Crossing) -> float:
        distance = np.linalg.norm(crossing.place - self.sightings.position[crossing.rows], axis=1).mean()
        if crossing.freedom < 0 or (places_in(self.sightings, crossing.rows) == 1 and self.ground.height is None):
            return math.inf
        return math.sqrt(abs(np.linalg.eigvalsh(crossing.covariance[:2, :2])[-1])) / (distance + 1e-300)

    def _excess(self, crossing: Crossing) -> float:
        """Of the residuals' variance over the bars', where that is beyond chance."""
        is_beyond = crossing.freedom > 0 and crossing.chi_square > scipy.special.chdtri(crossing.freedom, _CHANCE)
        return crossing.chi_square / crossing.freedom if is_beyond else 1.0

    def _notes(self, crossing: Crossing, widening: float) -> Iterator[Note]:
        sightings = self.sightings
        best = self.ranked[0]
        if places_in(sightings, crossing.rows) == 1:
            yield Note("one_station", "Only one station sees it, so its range rests on that elevation and the height.")
        elif self._range_error(crossing) > _POORLY_RANGED:
            yield Note("parallel", f"The directions are nearly parallel, so the range is poorly known. {_TO_THE_SIDE}")
        unexplained = {int(k) for row, k in enumerate(sightings.station) if row not in best.rows}
        names = ", ".join(
            self.names[k] for k in sorted(unexplained - set(sightings.station[crossing.rows].tolist()))[:10]
        )
        if names:
            text = f"Station {names} points elsewhere, and was left out. It may see an echo, or have a wrong heading."
            yield Note("outlier", text, warning=not _explains_most(best, sightings) or crossing.freedom < 1)
        if widening > 1:
            text = f"The directions disagree by about {widening:.2g} times their bars, which the ellipse allows for."
            yield Note("poor_fit", f"{text} Check the stations' headings and places.", warning=widening > 2)
        for other in self.ranked[1:]:
            is_rival = other.score > best.score - TUNING.rival_likelihood and len(other.crossings) >= len(
                best.crossings
            )
            if is_rival and not any(
                is_within(crossing, one.place, self.ground.surface, 4.0) for one in other.crossings
            ):
                yield _GHOST
                return


_TO_THE_SIDE = "Add a station off to the side."
_ONE_STATION = Note("one_station", "One station gives a direction, and no place. Add another, off to the side.")
_NO_CROSSING = Note(
    "parallel", f"The directions are parallel or diverge, so they give no place. Check the headings. {_TO_THE_SIDE}"
)
_GHOST = Note(
    "ambiguous",
    "The directions or their mirror images cross as well elsewhere, so this may be a ghost. A further station would "
    "settle it.",
)
