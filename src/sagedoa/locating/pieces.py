"""A set of threads cut into a few pieces each, and what a place gains by explaining them.

One sighting stands for each piece, so that the work of matching does not grow with a thread's length.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.geometry.angles import separation
from sagedoa.locating.bands import UNRELATED
from sagedoa.locating.relations import Relations
from sagedoa.locating.sightings import WORTH, Sightings, loss

_PIECES = 8  # of a thread, at most
_HEAVIEST = 4  # sightings that a thread is worth at most, since its errors may last
_LEAST_SUPPORT = math.exp(-UNRELATED)
_BENDING = 2.0  # degrees, rms, that the changing surroundings of a moving receiver are allowed in the matching
_FOR_AN_IMAGE = 0.1  # for all the pieces together, so that the side which was reported only wins a tie


class Pieces(NamedTuple):
    threads: Integers  # (T,), their numbers
    unrelated: Floats  # (T, T), the loss for sharing a source, by band and label
    support: Floats  # (T, T), the share of time that they have in common
    rivals: Booleans  # (T, T), of which one source has only one
    # These have a row for each piece, in the order of the threads.
    sightings: Sightings
    rows: list[Integers]
    thread: Integers  # from 0 to T
    weight: Floats

    @classmethod
    def of(cls, sightings: Sightings, relations: Relations, threads: Integers) -> "Pieces":
        sizes = relations.sizes[threads]
        counts = np.minimum(sizes, _PIECES)
        rows = [
            piece
            for k, count in zip(threads, counts, strict=True)
            for piece in np.array_split(relations.rows[k], count)
        ]
        shown = sightings.take(np.array([typical(sightings, piece) for piece in rows]))
        bends = _BENDING * np.repeat(relations.is_moving[threads], counts)[:, None]
        return cls(
            threads=threads,
            unrelated=relations.loss(threads),
            support=relations.support(threads),
            rivals=relations.rivals(threads),
            sightings=shown._replace(bars=np.hypot(shown.bars, bends)),
            rows=rows,
            thread=np.repeat(np.arange(len(threads)), counts),
            weight=np.repeat(np.minimum(sizes, _HEAVIEST) / counts, counts),
        )

    @property
    def sizes(self) -> Integers:
        return np.array(list(map(len, self.rows)))

    def widened(self, factor: float) -> "Pieces":
        return self._replace(sightings=self.sightings.widened(factor))

    def gains(self, places: Floats, anchors: Integers) -> Floats:
        """(P, pieces): the log-likelihood of each, if the source of each of the threads `anchors` is at each place."""
        sightings = self.sightings
        tie_break = _FOR_AN_IMAGE / self.weight.sum() * sightings.are_mirrored(places)
        gains = np.maximum(fits(sightings, places) - self.unrelated[anchors][:, self.thread] - tie_break, 0.0)
        support = ((self.by_thread(gains) > 0) @ self.support)[:, self.thread]  # of the threads that fit the same place
        return self.weight * np.maximum(gains + np.log(support.clip(1e-9, 1.0)), 0.0) * (support > _LEAST_SUPPORT)

    def may_pair(self) -> Booleans:
        """(T, T)"""
        return np.isfinite(self.unrelated) & (self.support > _LEAST_SUPPORT)

    def by_thread(self, values: Floats) -> Floats:
        """(P, T): sums of values (P, pieces)."""
        return np.add.reduceat(values, np.searchsorted(self.thread, np.arange(len(self.threads))), axis=1)

    def without_rivals(self, gains: Floats) -> Floats:
        """The gains of those threads that no rival beats."""
        totals = self.by_thread(gains)
        is_beaten = np.zeros(totals.shape, np.bool_)
        for k in np.flatnonzero(self.rivals.any(axis=1)):
            some = np.flatnonzero(totals[:, k])
            rivals = np.flatnonzero(self.rivals[k])
            margins = totals[np.ix_(some, rivals)] - totals[some, k, None]
            is_beaten[some, k] = ((margins > 0) | ((margins == 0) & (rivals < k))).any(axis=1)
        return gains * ~is_beaten[:, self.thread]

    def sites(self, is_held: Booleans) -> Integers:
        """From how many distinct places each row of pieces (P, pieces) was seen."""
        sites = np.sort(np.where(is_held, self.sightings.site, -1), axis=-1)
        return np.sum(np.diff(sites, prepend=-1) > 0, axis=-1)


def fits(sightings: Sightings, places: Floats) -> Floats:
    """(..., S): the log-likelihood, or zero where a place does not explain the azimuth, if there is one."""
    each = np.fmax(WORTH - loss(sightings.residuals(places)), 0.0) * np.isfinite(sightings.bars)
    return each.sum(axis=-1) * ((each[..., 0] > 0) | np.isinf(sightings.bars[:, 0]))


def typical(sightings: Sightings, rows: Integers) -> int:
    """Of a few that are spread over these, the one whose direction is nearest to the others'."""
    if len(rows) < 3:
        return int(rows[0])
    few = rows[:: math.ceil(len(rows) / 15)]
    rays = sightings.take(few).rays()
    return int(few[separation(rays[:, None], rays).sum(axis=1).argmin()])
