"""Which crossings are sources: the set that explains most of the sightings, each of them once."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.locating.crossings import Crossing, Ground, best_of_each_station, gains, is_within, refined, seeds
from sagedoa.locating.sightings import Sightings

_REFINED_A_SOURCE = 6
_BEAM = 12  # sets that are kept while they grow
_MOST_SOURCES = 16


class Matching(NamedTuple):
    score: float
    crossings: tuple[Crossing, ...]

    @property
    def rows(self) -> set[int]:
        return {row for crossing in self.crossings for row in crossing.rows.tolist()}


def matchings(sightings: Sightings, ground: Ground) -> list[Matching]:
    """The best first. As many sources as one station saw may rest on two stations; any more need three."""
    most_seen = max(int(np.bincount(sightings.station[~sightings.is_echo]).max(initial=0)), 1)
    found = _crossings(sightings, ground, _REFINED_A_SOURCE * (most_seen + 1))
    beam = [Matching(0.0, ())]
    finished = list[Matching]()
    for size in range(_MOST_SOURCES):
        grown: dict[frozenset[int], Matching] = {}
        for matching in beam:
            used = list(matching.rows)
            for crossing in found:
                is_own = ~np.isin(crossing.rows, used)
                support = [
                    places_in(sightings, rows)
                    for rows in (crossing.rows[is_own], *(one.rows for one in matching.crossings))
                ]
                if min(support) >= (min(size + 1, 2) if size < most_seen else 3):
                    more = Matching(
                        matching.score + crossing.gains[is_own].sum() - crossing.cost, (*matching.crossings, crossing)
                    )
                    key = frozenset(map(id, more.crossings))
                    grown[key] = more if key not in grown or more.score > grown[key].score else grown[key]
        beam = sorted(grown.values(), key=lambda one: -one.score)[:_BEAM]
        finished += beam
    return sorted(finished, key=lambda one: -one.score)


def places_in(sightings: Sightings, rows: Integers) -> int:
    """The distinct places from which they were seen."""
    return len({tuple(position) for position in sightings.position[rows].tolist()})


def _crossings(sightings: Sightings, ground: Ground, most: int) -> list[Crossing]:
    places = seeds(sightings, ground)
    found = list[Crossing]()
    tried = 0
    worth = gains(sightings, places)
    chosen = [best_of_each_station(sightings, row) for row in worth]
    for k in np.argsort([-row[rows].sum() for row, rows in zip(worth, chosen, strict=True)]).tolist():
        if not any(_is_known(places[k], chosen[k], crossing, ground) for crossing in found):
            crossing = refined(sightings, ground, places[k])
            tried = tried + 1
            if crossing is not None and not any(_is_known(crossing.place, crossing.rows, one, ground) for one in found):
                found.append(crossing)
        if tried == most:
            break
    return found


def _is_known(place: Floats, rows: Integers, crossing: Crossing, ground: Ground) -> bool:
    return bool(np.isin(rows, crossing.rows).all()) and is_within(crossing, place, ground.surface, 5.0)
