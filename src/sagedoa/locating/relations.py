"""How likely two threads are to share a source before their directions count: from their bands, times and labels."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.locating.bands import UNRELATED, band_loss, channels_of
from sagedoa.locating.reports import Report, numbered
from sagedoa.locating.sightings import Sightings, grouped

_OTHER_LABEL = 0.1  # only a tie-break, since each receiver numbers its own
_INSTANT = 1e-3  # seconds, that a receiver's only look stands for


class Relations:
    def __init__(self, sightings: Sightings, reports: Sequence[Report], threads: Integers) -> None:
        self.rows = [own[np.argsort(sightings.time[own], kind="stable")] for own in grouped(threads)]
        firsts = np.array([rows[0] for rows in self.rows])
        self.sizes = np.array(list(map(len, self.rows)))
        self.receiver = sightings.receiver[firsts]
        self.site = sightings.site[firsts]
        sites = np.unique(np.c_[sightings.receiver, sightings.site], axis=0)
        self.is_moving = np.bincount(sites[:, 0])[self.receiver] > 1  # its receiver
        self.band = np.array([_usual_band(sightings.band[rows]) for rows in self.rows])
        self.label = numbered([None, *(reports[row].label for row in firsts)])[1:]  # zero for none
        self.is_named = np.array([isinstance(reports[row].label, str) for row in firsts])
        # Threads on different channels share no source. Each name is one, if all have names.
        self.channel = self.label if self.is_named.all() else channels_of(self.band)
        covered = _covered(sightings)
        self.spans = _spans(covered, threads)
        self.on_air = _spans(covered, sightings.receiver)[self.receiver]
        self.overlaps = _overlaps(covered, threads)  # (T, T), in seconds
        self.durations = self.overlaps.diagonal()

    def loss(self, threads: Integers) -> Floats:
        """(threads, threads), from their bands and labels. It is infinite for two that are unrelated."""
        is_other = self.label[threads, None] != self.label[threads]
        loss = band_loss(self.band[threads, None], self.band[threads])
        loss = np.where(self.is_named[threads, None] & self.is_named[threads], UNRELATED * is_other, loss)
        return np.where(loss < UNRELATED, loss, math.inf) + _OTHER_LABEL * is_other

    def name_of(self, threads: set[int]) -> int:
        """The label by which these threads name their source, or zero."""
        return max((int(self.label[thread]) for thread in threads if self.is_named[thread]), default=0)

    def support(self, threads: Integers) -> Floats:
        """(threads, threads): the share of the shorter's time that the other matches.

        Time tells nothing while a receiver is off the air, or of a source with a name. A receiver supports itself only
        by moving, or by being the only one.
        """
        heard = self._while_on_air(threads, threads)
        expected = np.where(heard > 0, heard, math.inf)
        expected = np.minimum(expected, expected.T)
        is_telling = np.isfinite(expected) & ~(self.is_named[threads, None] & self.is_named[threads])
        shares = np.where(is_telling, self.overlaps[threads][:, threads].toarray() / expected, 1.0)
        receivers = self.receiver[threads]
        stands_alone = self.is_moving[threads] | (receivers == receivers[0]).all()
        return np.where(receivers[:, None] == receivers, stands_alone, shares)

    def _while_on_air(self, some: Integers, others: Integers) -> Floats:
        """For about how long each of these lasts while each other's receiver is on the air. NaN without times."""
        start, end = self.spans[some].T[..., None]
        within = np.minimum(end, self.on_air[others, 1]) - np.maximum(start, self.on_air[others, 0])
        return within / (end - start) * self.durations[some, None]

    def clashes(self, some: Integers, others: Integers) -> Booleans:
        """(some, others): whether one receiver heard both at once in one band, so that they are two sources."""
        shorter = np.minimum(self.durations[some, None], self.durations[others])
        at_once = self.overlaps[some][:, others].toarray() > shorter / 2
        at_once &= ~(band_loss(self.band[some, None], self.band[others]) > UNRELATED)
        return at_once & (self.receiver[some, None] == self.receiver[others]) & (some[:, None] != others)

    def rivals(self, threads: Integers) -> Booleans:
        """(threads, threads): the same, with those that were heard at one place and have no times."""
        is_untimed = self.durations[threads] == 0
        at_one_place = (self.site[threads, None] == self.site[threads]) & is_untimed & is_untimed[:, None]
        return self.clashes(threads, threads) | (at_one_place & (threads[:, None] != threads))

    def episodes(self) -> list[Integers]:
        """The sets of threads that are linked by being heard at once, in one band, by different receivers."""
        if self.is_named.all():
            return grouped(self.label)
        one, other = self.overlaps.nonzero()
        is_linked = (self.receiver[one] != self.receiver[other]) & (
            band_loss(self.band[one], self.band[other]) < UNRELATED
        )
        links = scipy.sparse.coo_array(
            (np.ones(is_linked.sum()), (one[is_linked], other[is_linked])), self.overlaps.shape
        )
        return grouped(scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(np.int64))


def _usual_band(bands: Floats) -> Floats:
    known = bands[~np.isnan(bands[:, 0])]
    return np.median(known, axis=0) if len(known) > 1 else known[0] if len(known) else bands[0]


def _covered(sightings: Sightings) -> Floats:
    """(S, 2): the time that each stands for. That of a moment reaches half way to its receiver's other looks."""
    covered = sightings.times.copy()
    moments = np.flatnonzero(covered[:, 0] == covered[:, 1])
    for own in grouped(sightings.receiver[moments]):
        looks, which = np.unique(covered[moments[own], 0], return_inverse=True)
        gaps = np.pad(np.diff(looks), 1, mode="edge") if len(looks) > 1 else np.full(2, _INSTANT)
        edges = np.append(looks - gaps[:-1] / 2, looks[-1] + gaps[-1] / 2)
        covered[moments[own]] = np.c_[edges[which], edges[which + 1]]
    return covered


def _spans(covered: Floats, numbers: Integers) -> Floats:
    """From the first to the last time of each number, or NaN."""
    spans = np.full((numbers.max() + 1, 2), math.nan)
    np.fmin.at(spans[:, 0], numbers, covered[:, 0])
    np.fmax.at(spans[:, 1], numbers, covered[:, 1])
    return spans


def _overlaps(covered: Floats, threads: Integers) -> "scipy.sparse.csr_array[np.float64]":
    """Time is cut wherever a sighting starts or ends, and the pieces that two threads share are summed."""
    is_timed = ~np.isnan(covered[:, 0])
    cuts = np.unique(covered[is_timed])
    first, last = np.searchsorted(cuts, covered[is_timed]).T
    counts = last - first
    pieces = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - last, counts)
    owners = np.repeat(threads[is_timed], counts)
    shape = threads.max() + 1, max(len(cuts) - 1, 0)
    held = scipy.sparse.csr_array((np.ones(len(pieces)), (owners, pieces)), shape)
    held.data = np.sqrt(np.diff(cuts))[held.indices]
    return (held @ held.T).tocsr()
