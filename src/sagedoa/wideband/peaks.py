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
from sagedoa.wideband.correlations import Correlations, some_pairs


class _BoxTuning(NamedTuple):
    pairs: int = 120  # those of 16 sensors; more add little to a coarse search
    first_boxes: tuple[int, int, int] = (256, 2048, 8192)  # for one, two and three coordinates
    kept_boxes: int = 96  # a peak on a corner spreads over eight, so this follows a dozen peaks
    resolution: float = 0.6  # rms half-width in lags, at which a box is one point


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

    sources: Floats  # (K, 3), at their middles
    heights: Floats
    half_widths: Samples  # (P,), of the best one's lags


class PeakFinder:
    """For sensors at `positions` (3, N), in wavelengths. `size` is their rms size if distance is fitted, else zero."""

    def __init__(self, positions: Floats, size: float, region: Region, bounds: Bounds, sampling: Sampling) -> None:
        self.positions, self.size, self.region, self.bounds, self.sampling = positions, size, region, bounds, sampling
        self.aperture = 2 * float(np.linalg.norm(positions, axis=0).max())
        self.pairs = some_pairs(positions, _BOXES.pairs)
        self.has_grid = len(sampling.directions) > 0
        self._grid_places: Samples | None = None

    def leads(self, sources: Floats) -> Floats:
        return wave_leads(self.positions, self.size, sources)

    def correlations(self, matrices: Complexes, ratios: Floats) -> Correlations:
        return Correlations.of(matrices, ratios, self.pairs, self.aperture)

    def on_grid(self, correlations: Correlations) -> Samples:
        """(P, G), for correlations that this finder made."""
        if self._grid_places is None:
            self._grid_places = correlations.places(self.leads(self.sampling.directions))
        return correlations.values.take(self._grid_places)

    def peaks(self, correlations: Correlations, most: int) -> Peaks:
        if self.has_grid:
            return grid_peaks(self.sampling, self.on_grid(correlations).mean(axis=0).astype(float), most)
        *_, finest = self.levels(correlations)
        leads, distinct = self.leads(finest.sources), [0]
        for k in range(1, len(leads)):
            steps = STEPS_PER_TURN * np.std(leads[distinct] - leads[k], axis=1)
            if len(distinct) < most and steps.min() > TUNING.same_peak_steps:
                distinct.append(k)
        return Peaks(finest.sources[distinct], finest.heights[distinct])

    def levels(self, correlations: Correlations) -> Iterator[Level]:
        """From coarse to fine."""
        boxes = self._first_boxes
        while True:
            half_widths = sum(np.abs(correlations.lags(change)) for change in boxes.changes if change.any())
            assert isinstance(half_widths, np.ndarray)
            heights = correlations.highest_within(correlations.lags(boxes.leads), half_widths).mean(axis=0)
            best = np.argsort(-heights, kind="stable")[: _BOXES.kept_boxes]
            boxes = boxes.take(best)
            yield Level(self._folded(_sources(boxes.middles)), heights[best].astype(float), half_widths[:, best[0]])
            if np.sqrt(np.mean(half_widths[:, best[:8]] ** 2)) < _BOXES.resolution:
                return
            boxes = self._halved(self._halved(boxes))

    @functools.cached_property
    def _first_boxes(self) -> Boxes:
        """Of about equal widths in lag, so that none is favoured."""
        region, bounds = self.region, self.bounds
        low, high = np.array([(-region.half_width, region.half_width), region.latitudes, (bounds.far, bounds.near)]).T
        parts = np.where(high > low, (8, 4, 4), 1)
        half = (high - low) / (2 * parts)
        middles = low + half * (2 * np.indices(tuple(parts)).reshape(3, -1).T + 1)
        boxes, wanted = (
            self._boxes(middles, np.tile(half, (len(middles), 1))),
            _BOXES.first_boxes[bounds.coordinates - 1],
        )
        while len(boxes.middles) < wanted:
            order = np.argsort(-boxes.changes.std(axis=2).sum(axis=0), kind="stable")
            wide = min(len(order) // 2, wanted - len(order))
            halves, rest = self._halved(boxes.take(order[:wide])), boxes.take(order[wide:])
            boxes = Boxes._make(np.concatenate(pair, axis=-2) for pair in zip(halves, rest, strict=True))
        return boxes

    def _boxes(self, middles: Floats, half_widths: Floats) -> Boxes:
        leads, changes = self.leads(_sources(middles)), np.zeros((3, len(middles), self.positions.shape[1]))
        for k in np.flatnonzero(half_widths[0]):
            to_face = half_widths * np.eye(3)[k]
            changes[k] = (self.leads(_sources(middles + to_face)) - self.leads(_sources(middles - to_face))) / 2
        return Boxes(middles, half_widths, leads, changes)

    def _halved(self, boxes: Boxes) -> Boxes:
        """Each across the coordinate that changes its leads most."""
        widest = (boxes.changes.std(axis=2) + 1e-9 * boxes.half_widths.T).argmax(axis=0)
        cut = boxes.half_widths * np.eye(3)[widest] / 2
        return self._boxes(
            np.vstack([boxes.middles - cut, boxes.middles + cut]), np.tile(boxes.half_widths - cut, (2, 1))
        )

    def _folded(self, sources: Floats) -> Floats:
        lengths = np.linalg.norm(sources, axis=1, keepdims=True)
        return self.region.folded(sources / lengths) * lengths


def grid_peaks(sampling: Sampling, heights: Floats, most: int) -> Peaks:
    points = np.flatnonzero(heights >= heights[sampling.neighbours].max(axis=1))
    points = points[np.argsort(-heights[points], kind="stable")[:most]]
    return Peaks(sampling.directions[points], heights[points])


def _sources(coordinates: Floats) -> Floats:
    longitude, latitude, length = coordinates.T
    level = length * np.cos(latitude)
    return np.column_stack([level * np.cos(longitude), level * np.sin(longitude), length * np.sin(latitude)])
