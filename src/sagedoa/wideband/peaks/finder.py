"""Where in the region the pairs' correlations sum to the most.

A small array has a grid. For one of many wavelengths, or for sources among its sensors, the region is cut into
boxes, each scored by the highest correlations that it could hold. Only the best are cut further, so the work follows
the peaks and grows with the logarithm of the array's size.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.geometry.region import Region
from sagedoa.geometry.response import wave_leads
from sagedoa.geometry.sampling import STEPS_PER_TURN, Sampling
from sagedoa.geometry.sphere import Bounds
from sagedoa.wideband.peaks.correlations import LAGS_A_CYCLE, Correlations, some_pairs

PROPOSED = 16  # of the beamformer's peaks


class _BoxTuning(NamedTuple):
    pairs: int = 120  # those of 16 sensors; more add little to a coarse search
    first_boxes: tuple[int, int, int] = (256, 2048, 8192)  # for one, two and three coordinates
    kept_boxes: int = 96  # a peak on a corner spreads over eight, so this follows a dozen peaks
    hasty_boxes: int = 384
    contender: float = 0.85  # of the best box's height
    most_values: int = 1 << 20  # kept boxes times pairs
    within_a_lobe: float = LAGS_A_CYCLE / 4  # rms half-width in lags, under which a box's middle speaks for it
    resolution: float = 1.25  # rms half-width in lags, at which a box is one point


_BOXES = _BoxTuning()


class Peaks(NamedTuple):
    sources: Floats  # (K, 3), highest first
    heights: Floats  # the mean correlation over the pairs


class Boxes(NamedTuple):
    """Of longitude, latitude and a source's length."""

    middles: Floats  # (B, 3)
    half_widths: Floats  # (B, 3)
    leads: Floats  # (B, N), at the middles
    changes: Floats  # (3, B, N), of those from the middle to a face

    def take(self, rows: Integers) -> "Boxes":
        return Boxes(self.middles[rows], self.half_widths[rows], self.leads[rows], self.changes[:, rows])


class Level(NamedTuple):
    """The boxes of one size that were kept, best first."""

    middles: Floats  # (K, 3), of longitude, latitude and length
    heights: Floats
    half_widths: Samples  # (P,), of the best one's lags


class PeakFinder:
    """For sensors at `positions` (3, N), in wavelengths. `size` is their rms size if distance is fitted, else zero.

    A hasty one follows only a few dozen of a narrow band's lobes, and so may miss the highest.
    """

    def __init__(
        self, positions: Floats, size: float, region: Region, bounds: Bounds, sampling: Sampling, is_hasty: bool = False
    ) -> None:
        self.is_hasty = is_hasty
        self.positions = positions
        self.size = size
        self.region = region
        self.bounds = bounds
        self.sampling = sampling
        self.aperture = 2 * float(np.linalg.norm(positions, axis=0).max())
        self.pairs = some_pairs(positions, _BOXES.pairs)
        self.has_grid = len(sampling.directions) > 0
        self._grid_places: Samples | None = None

    @property
    def limits(self) -> Floats:
        """(2, 3): the lowest and highest longitude, latitude and length."""
        region = self.region
        bounds = self.bounds
        return np.array([(-region.half_width, region.half_width), region.latitudes, (bounds.far, bounds.near)]).T

    def leads(self, sources: Floats) -> Floats:
        return wave_leads(self.positions, self.size, sources)

    def correlations(self, matrices: Complexes, ratios: Floats) -> Correlations:
        return Correlations.of(matrices, ratios, self.pairs, self.aperture)

    def on_grid(self, correlations: Correlations) -> Samples:
        """(P, G), for correlations that this finder made."""
        if self._grid_places is None:
            self._grid_places = correlations.places(self.leads(self.sampling.directions))
        return correlations.values.take(self._grid_places)

    def peaks(self, correlations: Correlations, most: int = PROPOSED) -> Peaks:
        if self.has_grid:
            return grid_peaks(self.sampling, self.on_grid(correlations).mean(axis=0).astype(float), most)
        *_, finest = self.levels(correlations)
        sources = self.folded(sources_at(finest.middles))
        leads = self.leads(sources)
        distinct = list[int]()
        leads -= leads.mean(axis=1, keepdims=True)
        is_left = np.ones(len(leads), np.bool_)
        reach = leads.shape[1] * (TUNING.same_peak_steps / STEPS_PER_TURN) ** 2
        squares = np.sum(leads**2, axis=1)
        while len(distinct) < most and is_left.any():
            distinct.append(k := int(is_left.argmax()))
            is_left &= squares - 2 * leads @ leads[k] > reach - squares[k]
        return Peaks(sources[distinct], finest.heights[distinct])

    def levels(self, correlations: Correlations) -> Iterator[Level]:
        """From coarse to fine. A narrow band has many lobes that only fine boxes tell apart, so more are kept."""
        boxes = self._first_boxes
        most = _BOXES.hasty_boxes if self.is_hasty else _BOXES.most_values // self.pairs.shape[1]
        lobes = int(min((4 * correlations.cycles) ** self.bounds.coordinates, most))
        while True:
            half_widths = sum(np.abs(correlations.lags(change)) for change in boxes.changes if change.any())
            assert isinstance(half_widths, np.ndarray)
            is_within_a_lobe = correlations.by_chance is None and _rms(half_widths) < _BOXES.within_a_lobe
            if is_within_a_lobe:
                heights = correlations.at(boxes.leads).mean(axis=0)
            else:
                heights = correlations.highest_within(correlations.lags(boxes.leads), half_widths).mean(axis=0)
            least = _BOXES.contender / (1 + is_within_a_lobe) * heights.max()
            best = _highest(heights, max(min(int(np.count_nonzero(heights > least)), lobes), _BOXES.kept_boxes))
            boxes = boxes.take(best)
            yield Level(boxes.middles, heights[best].astype(float), half_widths[:, best[0]])
            if _rms(half_widths[:, best[:8]]) < _BOXES.resolution:
                return
            boxes = self._quartered(boxes)
            lobes = lobes // 16 if is_within_a_lobe else lobes

    @functools.cached_property
    def _first_boxes(self) -> Boxes:
        """Of about equal widths in lag, so that none is favoured."""
        low, high = self.limits
        parts = np.where(high > low, (8, 4, 4), 1)
        half = (high - low) / (2 * parts)
        middles = low + half * (2 * np.indices(tuple(parts)).reshape(3, -1).T + 1)
        boxes = self._boxes(middles, np.tile(half, (len(middles), 1)))
        wanted = _BOXES.first_boxes[self.bounds.coordinates - 1]
        wanted = min(wanted, 4 * _BOXES.hasty_boxes) if self.is_hasty else wanted
        while len(boxes.middles) < wanted:
            order = np.argsort(-boxes.changes.std(axis=2).sum(axis=0), kind="stable")
            wide = min(len(order) // 2, wanted - len(order))
            halves = self._boxes(*_halved(boxes.take(order[:wide]))[:2])
            rest = boxes.take(order[wide:])
            boxes = Boxes._make(np.concatenate(pair, axis=-2) for pair in zip(halves, rest, strict=True))
        return boxes

    def _boxes(self, middles: Floats, half_widths: Floats) -> Boxes:
        leads = self.leads(sources_at(middles))
        changes = np.zeros((3, len(middles), self.positions.shape[1]))
        for k in np.flatnonzero(half_widths[0]):
            to_face = half_widths * np.eye(3)[k]
            changes[k] = (self.leads(sources_at(middles + to_face)) - self.leads(sources_at(middles - to_face))) / 2
        return Boxes(middles, half_widths, leads, changes)

    def _quartered(self, boxes: Boxes) -> Boxes:
        """A plane wave's leads change evenly across a box, so its parts can take their changes from it."""
        parts = _halved(_halved(boxes))
        if self.size and not self.is_hasty:
            return self._boxes(parts.middles, parts.half_widths)
        return parts._replace(leads=self.leads(sources_at(parts.middles)))

    def folded(self, sources: Floats) -> Floats:
        lengths = np.linalg.norm(sources, axis=1, keepdims=True)
        return self.region.folded(sources / lengths) * lengths


def _halved(boxes: Boxes) -> Boxes:
    """Each across the coordinate that changes its leads most. The leads are left for the caller."""
    spreads = np.einsum("kbn,kbn->bk", boxes.changes, boxes.changes) + 1e-18 * boxes.half_widths
    shares = np.eye(3)[spreads.argmax(axis=1)] / 2
    cut = boxes.half_widths * shares
    changes = boxes.changes * (1 - shares.T[..., None])
    return Boxes(
        middles=np.concatenate([boxes.middles - cut, boxes.middles + cut]),
        half_widths=np.concatenate([boxes.half_widths - cut] * 2),
        leads=boxes.leads[:0],
        changes=np.concatenate([changes, changes], axis=1),
    )


def _highest(values: Samples, count: int) -> Integers:
    """Their indices, highest first."""
    some = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    return some[np.argsort(-values[some], kind="stable")]


def _rms(values: Samples) -> float:
    return float(np.sqrt(np.vdot(values, values) / values.size))


def grid_peaks(sampling: Sampling, heights: Floats, most: int) -> Peaks:
    points = np.flatnonzero(heights >= heights[sampling.neighbours].max(axis=1))
    points = points[np.argsort(-heights[points], kind="stable")[:most]]
    return Peaks(sampling.directions[points], heights[points])


def sources_at(coordinates: Floats) -> Floats:
    longitude, latitude, length = coordinates.T
    level = length * np.cos(latitude)
    return np.column_stack([level * np.cos(longitude), level * np.sin(longitude), length * np.sin(latitude)])
