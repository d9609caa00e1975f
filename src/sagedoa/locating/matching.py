"""Which crossings are sources: the set that explains most of the pieces, each of them once."""

from typing import NamedTuple

import numpy as np

from sagedoa._checks import MAX_SOURCES
from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.locating.crossings import Crossing, are_one, crossings_of
from sagedoa.locating.pieces import Pieces
from sagedoa.locating.sightings import Ground, Sightings, grouped

MOST = 2 / 3  # of the sightings, which the sources must explain for the bars to be believed
_BEAM = 12  # sets that are kept while they grow
_WIDENING = 3.0  # at each step
_WIDEST_BAR = 15.0  # degrees


class Match(NamedTuple):
    crossing: Crossing
    is_own: Booleans  # (pieces,)
    rival: Floats | None  # another place that explains them about as well
    widening: float  # of the bars, at which it was found


class _Matching(NamedTuple):
    score: float
    members: tuple[int, ...]  # the crossings
    owners: Integers  # the crossing of each piece, or -1
    fewest_sites: int = 3  # from which any of them was seen, up to three


def matches_in(pieces: Pieces, sightings: Sightings, ground: Ground) -> list[Match]:
    """Headings and positions have errors of their own. Where too few directions agree, all the bars are widened."""
    first = best = _matches(pieces, sightings, ground, 1.0)
    if not first or _explain_most(first, pieces):
        return first
    widest = _WIDEST_BAR / float(np.median(pieces.sightings.bars.min(axis=1)))
    widening = _WIDENING
    while widening < widest:
        wider = _matches(pieces, sightings, ground, widening)
        if not wider or (_explain_most(best, pieces) and _explained(wider, pieces) <= _explained(best, pieces)):
            break
        best = wider
        widening *= _WIDENING
    return best if _explain_most(best, pieces) else first


def _explained(matches: list[Match], pieces: Pieces) -> int:
    return int(sum(pieces.sizes @ match.is_own for match in matches))


def _explain_most(matches: list[Match], pieces: Pieces) -> bool:
    """Two directions always cross, so it takes three to show that one of the others is wrong."""
    sites = pieces.sites(np.array([match.is_own for match in matches]))
    is_checked = sites.max() >= min(len(set(pieces.sightings.site)), 3)
    return bool(is_checked and _explained(matches, pieces) >= MOST * (pieces.sizes @ ~pieces.sightings.is_echo))


def _matches(pieces: Pieces, sightings: Sightings, ground: Ground, widening: float) -> list[Match]:
    pieces = pieces.widened(widening)
    direct = np.flatnonzero(~pieces.sightings.is_echo)
    most_seen = max((len(set(pieces.thread[direct[own]])) for own in grouped(pieces.sightings.site[direct])), default=1)
    crossings = crossings_of(pieces, sightings, ground, min(most_seen, MAX_SOURCES))
    ranked = _matchings(pieces, crossings, most_seen) if crossings else []
    if not ranked:
        return []
    best = ranked[0]
    close = [
        other
        for other in ranked[1 : 1 + _BEAM]
        if other.score > best.score - TUNING.rival_likelihood and len(other.members) >= len(best.members)
    ]
    return [
        Match(crossings[k], best.owners == k, _rival(k, best, close, crossings, pieces, ground), widening)
        for k in dict.fromkeys(best.members)  # one that was taken twice has its rivals' pieces too
    ]


def _matchings(pieces: Pieces, crossings: list[Crossing], most_seen: int) -> list[_Matching]:
    """The best first. As many sources as one station saw may rest on two stations; any more need three."""
    gains = np.array([crossing.gains for crossing in crossings])
    costs = np.array([crossing.cost for crossing in crossings])
    contests = _Contests.of(pieces, gains)
    beam = [_Matching(0.0, (), np.full(gains.shape[1], -1))]
    finished = list[_Matching]()
    for size in range(MAX_SOURCES):
        grown: dict[frozenset[int], _Matching] = {}
        for matching in beam:
            own = contests.left_by(matching.owners, gains, pieces)
            added = own.sum(axis=1) - costs
            sites = np.minimum(pieces.sites(own > 0), matching.fewest_sites)
            added *= sites >= (min(size + 1, 2) if size < most_seen else 3)
            for k in np.argsort(-added)[: min(_BEAM, np.count_nonzero(added > 0))].tolist():
                owners = np.where(own[k], k, matching.owners)
                more = _Matching(matching.score + added[k], (*matching.members, k), owners, sites[k])
                key = frozenset(more.members)
                grown[key] = more if key not in grown or more.score > grown[key].score else grown[key]
        beam = sorted(grown.values(), key=lambda one: -one.score)[:_BEAM]
        finished += beam
    return sorted(finished, key=lambda one: -one.score)


class _Contests(NamedTuple):
    """Each pair of rival threads that one crossing explains."""

    crossing: Integers
    winner: Integers
    loser: Integers

    @classmethod
    def of(cls, pieces: Pieces, gains: Floats) -> "_Contests":
        found = []
        for k, totals in enumerate(pieces.by_thread(gains)):
            ranked = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
            winners, losers = np.nonzero(np.triu(pieces.rivals[np.ix_(ranked, ranked)]))
            found.append([np.full(len(winners), k), ranked[winners], ranked[losers]])
        return cls(*np.hstack(found))

    def left_by(self, owners: Integers, gains: Floats, pieces: Pieces) -> Floats:
        """Each crossing's gains from the pieces that have no owner. A thread that is taken beats no rival."""
        free = gains * (owners < 0)
        totals = pieces.by_thread(free)
        holds = totals[self.crossing, self.winner] >= totals[self.crossing, self.loser]
        is_beaten = np.zeros(totals.shape, np.bool_)
        is_beaten[self.crossing, np.where(holds, self.loser, self.winner)] = True
        return free * ~is_beaten[:, pieces.thread]


def _rival(
    k: int, best: _Matching, close: list[_Matching], crossings: list[Crossing], pieces: Pieces, ground: Ground
) -> Floats | None:
    """Where a set that is about as good, and lacks the kth crossing, puts most of its pieces."""
    for other in close:
        owners = other.owners[(best.owners == k) & (other.owners >= 0)]
        if len(owners) and not any(are_one(crossings[k], crossings[m], pieces, ground.surface) for m in other.members):
            owner = np.bincount(owners).argmax()
            places = np.broadcast_to(crossings[owner].places, (len(best.owners), 3))[other.owners == owner]
            return places[len(places) // 2]
    return None
