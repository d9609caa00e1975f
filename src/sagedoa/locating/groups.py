"""The sightings, sorted into their sources.

Threads that were heard at once are matched first, since time then rules out most false crossings. What those leave
is matched within each band. Matches at one place, or along one thread, are then one source.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sagedoa._checks import MAX_SOURCES
from sagedoa._types import Floats, Integers
from sagedoa.locating.bands import UNRELATED, band_loss
from sagedoa.locating.crossings import deviations
from sagedoa.locating.matching import Match, matches_in
from sagedoa.locating.pieces import Pieces, fits, typical
from sagedoa.locating.relations import Relations
from sagedoa.locating.sightings import WORTH, Ground, Sightings, grouped

_AT_ONCE = 400  # threads that are matched together
_SAME_PLACE = 4.0  # deviations
_SURE_THREAD = 3  # sightings, from which a thread is surely one source's
_MINOR = 0.25  # of the sightings of its band's main source


@dataclass(eq=False)
class Group:
    """One source's sightings."""

    rows: list[Integers]  # in pieces
    guesses: list[Floats]  # a place for each piece
    threads: set[int]
    beside: set[int]  # the threads that it was matched among
    band: Floats
    name: int  # the label that names it, or zero
    place: Floats  # its sharpest crossing's
    covariance: Floats | None  # of that, unless it is a path
    rival: Floats | None
    widening: float
    is_crowded: bool  # whether it is among more sources than are searched for

    @property
    def size(self) -> int:
        return sum(map(len, self.rows))

    def add(self, rows: Integers, guess: Floats, thread: int) -> None:
        self.rows.append(rows)
        self.guesses.append(guess)
        self.threads.add(thread)

    def join(self, other: "Group") -> None:
        self.rows += other.rows
        self.guesses += other.guesses
        self.threads |= other.threads
        self.beside |= other.beside
        self.widening = max(self.widening, other.widening)
        self.is_crowded |= other.is_crowded
        self.rival = None if other.rival is None else self.rival  # one clear crossing settles it
        if self.covariance is not None and (
            other.covariance is None or other.covariance.trace() < self.covariance.trace()
        ):
            self.place = other.place
            self.covariance = other.covariance


class Grouping:
    def __init__(self, sightings: Sightings, relations: Relations, ground: Ground) -> None:
        self.sightings = sightings
        self.relations = relations
        self.ground = ground
        self.groups: list[Group] = []
        is_unmatched = np.ones(len(relations.rows), np.bool_)
        for episode in relations.episodes():
            is_unmatched[episode] = len(episode) == 1 or not self._match(episode)
        alone = self._attach(self.left_over())
        alone = alone[is_unmatched[alone]]
        for channel in grouped(relations.channel[alone]):
            self._match(alone[channel])
        self.groups = [group for group in self.groups if not self._is_of_strays(group)]

    def left_over(self) -> Integers:
        """The threads that belong to no source."""
        taken = [thread for group in self.groups for thread in group.threads]
        return np.setdiff1d(np.arange(len(self.relations.rows)), taken)

    def _match(self, threads: Integers) -> bool:
        """Whether any source was found. Of many threads the longest go first, and then the earliest."""
        relations = self.relations
        waiting = threads[np.lexsort((relations.spans[threads, 0], -relations.sizes[threads]))]
        has_found = False
        while len(waiting):
            pieces = Pieces.of(self.sightings, relations, np.sort(waiting[:_AT_ONCE]))
            matches = matches_in(pieces, self.sightings, self.ground)
            groups = self._groups_of(matches, pieces, set(threads.tolist()))
            for group in sorted(groups, key=lambda group: -group.size):
                self._merge(group)
                has_found = True
            waiting = self._attach(waiting[_AT_ONCE:])
        return has_found

    def _groups_of(self, matches: list[Match], pieces: Pieces, beside: set[int]) -> Iterator[Group]:
        """A piece that fits no source goes with most of its thread, since it shows how large the errors are."""
        if not matches:
            return
        is_own = np.array([match.is_own for match in matches])
        held = pieces.by_thread(is_own * 1.0)[:, pieces.thread]
        is_own |= ~is_own.any(axis=0) & (held > 0) & (np.arange(len(held))[:, None] == held.argmax(axis=0))
        stated = self.sightings.bars[[rows[0] for rows in pieces.rows]].min(axis=1)
        allowances = np.maximum(pieces.sightings.bars.min(axis=1) / stated, 1.0)
        for match, own in zip(matches, is_own, strict=True):
            crossing = match.crossing
            places = np.broadcast_to(crossing.places, (len(own), 3))
            middle = places[match.is_own][match.is_own.sum() // 2]
            threads = set(pieces.threads[pieces.thread[own]].tolist())
            yield Group(
                rows=[pieces.rows[k] for k in np.flatnonzero(own)],
                guesses=list(np.where(match.is_own[:, None], places, middle)[own]),
                threads=threads,
                beside=set(beside),
                band=self.relations.band[pieces.threads[crossing.anchor]],
                name=self.relations.name_of(threads),
                place=middle,
                covariance=crossing.covariance,
                rival=match.rival,
                widening=match.widening * float(np.median(allowances[own])),
                is_crowded=len(matches) == MAX_SOURCES,
            )

    def _merge(self, group: Group) -> None:
        """Make it a part of a known source, or else a new one."""
        threads = np.array(list(group.threads))
        for known, is_surely in self._alike(group):
            is_other = group.name and known.name and group.name != known.name
            if not is_other and (is_surely or not self.relations.clashes(threads, np.array(list(known.threads))).any()):
                known.join(group)
                return
        self.groups.append(group)

    def _alike(self, group: Group) -> Iterator[tuple[Group, bool]]:
        """Each with whether this is a minor one at its very place: a fragment, though it was heard at the same time."""
        yield from (
            (known, False) for known in self.groups if group.name == known.name > 0 or self._goes_on(known, group)
        )
        still = [known for known in self.groups if known.covariance is not None]
        if still and group.covariance is not None:
            apart = np.array([known.place for known in still]) - group.place
            lengths = deviations(apart, np.array([known.covariance for known in still]) + group.covariance)
            lengths[band_loss(np.array([known.band for known in still]), group.band) > UNRELATED] = np.inf
            yield from (
                (still[k], lengths[k] < _SAME_PLACE / 2 and group.size < _MINOR * still[k].size)
                for k in np.argsort(lengths)
                if lengths[k] < _SAME_PLACE
            )

    def _goes_on(self, known: Group, group: Group) -> bool:
        """Whether threads lead from one to the other. Two places need a drive for that, since threads slip."""
        relations = self.relations
        shared = [thread for thread in known.threads & group.threads if relations.sizes[thread] >= _SURE_THREAD]
        if not shared or known.covariance is None or group.covariance is None:
            return bool(shared)
        return bool(relations.is_moving[list(group.threads)].all())

    def _attach(self, threads: Integers) -> Integers:
        """Give each of these threads to the still source that it points at. Returns the rest."""
        still = [group for group in self.groups if group.covariance is not None]
        if not still or not len(threads):
            return threads
        relations = self.relations
        sightings = self.sightings.take(np.array([typical(self.sightings, relations.rows[k]) for k in threads]))
        gains = np.array(
            [
                fits(sightings.widened(group.widening), group.place)
                - band_loss(relations.band[threads], group.band) * WORTH / UNRELATED
                for group in still
            ]
        )
        for number, group in enumerate(still):
            gains[number] *= ~relations.is_named[threads] | (relations.label[threads] == group.name)
        for number, group in enumerate(still):
            own = threads[(gains.argmax(axis=0) == number) & (gains[number] > WORTH / 3)]
            for thread in own[~relations.clashes(own, np.array(list(group.threads))).any(axis=1)].tolist():
                group.add(relations.rows[thread], group.place, thread)
        return threads[np.isin(threads, self.left_over())]

    def _is_of_strays(self, group: Group) -> bool:
        """Stray bearings cross too. A minor source needs a third receiver, or an estimator that vouches for it."""
        relations = self.relations
        threads = list(group.threads)
        is_vouched = relations.label[threads].any() or self.sightings.is_burst[group.rows[0][0]]
        if is_vouched or len(set(relations.receiver[threads])) > 2:
            return False
        in_band = (other for other in self.groups if band_loss(other.band, group.band) < UNRELATED)
        return group.size < _MINOR * max(other.size for other in in_band)
