"""What the wideband search needs of a likelihood."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.geometry.response import band_responses
from sagedoa.geometry.sphere import Bounds
from sagedoa.likelihood.fit import Fit
from sagedoa.order.thresholds import chance_in_one_direction
from sagedoa.search.newton import Newton
from sagedoa.wideband.models.diffuse import DiffuseField, diffuse_field
from sagedoa.wideband.peaks.finder import PROPOSED, Peaks, grid_peaks
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.transform import Spectra

COARSE_BINS = 64  # that a search looks at
FEW_BINS = 12  # that stand for the band in a check
MOST_STEPS = 100  # of a fit
LOBES_TRIED = 4  # of a tone, whose sidelobes no other frequency evens out
_ROUGH = 0.05  # of the trust radius

Cells = tuple[Integers, Integers]  # bins and frames


class Weights(NamedTuple):
    """The sparse model's mixture, besides its directions."""

    sources: Floats
    uniform: float
    diffuse: float
    blur: float


class Candidate(NamedTuple):
    directions: Floats  # (M, 3)
    weights: Weights | None  # None under the joint model
    log_likelihood: float = math.nan
    iterations: int = 0
    converged: bool = False

    def reordered(self, order: Integers) -> "Candidate":
        weights = self.weights and self.weights._replace(sources=self.weights.sources[order])
        return self._replace(directions=self.directions[order], weights=weights)

    def without(self, source: int) -> "Candidate":
        weights = self.weights and self.weights._replace(sources=np.delete(self.weights.sources, source))
        return Candidate(np.delete(self.directions, source, axis=0), weights)


class Scores(NamedTuple):
    """Each cell's part of the log-likelihood's gradient, and the curvature that goes with their sum."""

    bins: Integers  # (cells,)
    frames: Integers
    values: Floats  # (P, cells)
    curvature: Floats  # (P, P)


class Model(ABC):
    most_scanned = 0  # grid points

    def __init__(self, space: Space, spectra: Spectra, capacity: int) -> None:
        self.space = space
        self.spectra = spectra
        self.ratios = spectra.frequencies / space.top
        self.weights = space.weights
        self.response = space.response_at(spectra.frequencies)
        _, self.sensors, self.frames = spectra.values.shape
        self.capacity = capacity
        self.fit = Fit.allocate(capacity, self.sensors)
        self.newton = Newton.allocate(3 * capacity, capacity, self.sensors)

    @property
    def rough_tolerance(self) -> float:
        """Which is enough to compare fits."""
        return _ROUGH * self.space.bounds.trust_radius

    @property
    def empty(self) -> Candidate:
        return Candidate(np.zeros((0, 3)), None)

    @functools.cached_property
    def diffuse(self) -> DiffuseField:
        return diffuse_field(self.space, self.spectra.frequencies)

    def steering(self, bins: Integers, sources: Floats, k: int = -1, hertz: float = 0.0) -> Complexes:
        """(F, M, N), whitened as the spectra are; or for k ≥ 0 the slopes. They are `hertz` above the bins."""
        ratios = self.ratios[bins] + hertz / self.space.top
        return band_responses(self.response, sources, ratios, bins, k) * self.weights

    def vectors(self, sources: Floats, k: int = -1, hertz: float = 0.0) -> Complexes:
        """The same in all of the bins, as columns: (F, N, M)."""
        return self.steering(np.arange(len(self.ratios)), sources, k, hertz).swapaxes(1, 2)

    def lead_slopes(self, source: Floats, bins: Integers) -> Floats:
        """(F, N, P): how each sensor's lead, in cycles of the highest frequency, changes along each coordinate."""
        a = self.steering(bins, source[None])[:, 0]
        slopes = [self.steering(bins, source[None], k)[:, 0] for k in range(self.space.bounds.coordinates)]
        phases = (np.stack(slopes, axis=2) * (a.conj() / (np.abs(a) ** 2 + 1e-300))[..., None]).imag
        return phases / (2 * np.pi * self.ratios[bins, None, None])

    @property
    def unbounded(self) -> Bounds:
        """Under which a Newton step holds no parameter, and so leaves the whole Hessian."""
        return self.space.bounds._replace(half_width=math.pi, z_low=-1.0, z_high=1.0, far=0.0, near=2.0)

    def least_bar(self, candidate: Candidate) -> float:
        """Radians that its error bars are expected to exceed, if that can be said before they are worked out."""
        return 0.0

    @property
    def coarse(self) -> "Model":
        """A cheaper likelihood with the same peaks, to search on."""
        return self

    @abstractmethod
    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        """Climb from `directions`. `like` has the weights of the leading ones."""

    def proposals(self, candidate: Candidate, most: int) -> Iterator[Peaks]:
        """Sets of places for one further source, the likeliest set first."""
        yield self.coarse.peaks(candidate, most)

    def peaks(self, candidate: Candidate, most: int) -> Peaks:
        """The best places for one further source, scored from zero up.

        A small grid is scanned with the likelihood itself. Else a beamformer on what the candidate leaves proposes
        a few places, and only those are.
        """
        finder = self.space.finder
        sampling = self.space.sampling
        if finder is None or 0 < len(sampling.directions) <= self.most_scanned:
            scores = self.scan(candidate, sampling.directions)
            return grid_peaks(sampling, scores - scores.min(), most)
        sources = finder.peaks(finder.correlations(*self.leftover(candidate))).sources
        scores = self.scan(candidate, sources)
        best = np.argsort(-scores)[:most]
        return Peaks(sources[best], scores[best] - (scores.min() if len(scores) > PROPOSED // 2 else 0.0))

    @abstractmethod
    def scan(self, candidate: Candidate, sources: Floats) -> Floats:
        """A score for one further source at each of these."""

    @abstractmethod
    def leftover(self, candidate: Candidate) -> tuple[Complexes, Floats]:
        """The cross-spectra (F, N, N) of what the candidate leaves, summed over time, and their frequencies' ratios."""

    def gain(self, fewer: Candidate, more: Candidate) -> float:
        """The log-likelihood that one more source adds, beyond what noise adds on average."""
        return more.log_likelihood - fewer.log_likelihood

    @abstractmethod
    def is_source(self, fewer: Candidate, more: Candidate, needed: float) -> bool:
        """Whether one more source adds the `needed` gain, and is no echo of the others."""

    @abstractmethod
    def by_chance(self, count: int, false_alarm: float) -> float:
        """The gain that noise passes with this chance, at the best place for source number `count`."""

    def chance_in_one_direction(self, false_alarm: float) -> float:
        """That gives `false_alarm` for the whole region, whose size is that at the band's rms frequency."""
        coordinates = self.space.bounds.coordinates
        cells = self.space.sampling.cells * float(np.mean(self.ratios**2)) ** (coordinates / 2)
        return chance_in_one_direction(false_alarm, cells, coordinates)

    @abstractmethod
    def likelihood(self, candidate: Candidate) -> float:
        """Without climbing."""

    @abstractmethod
    def evidence(self, candidate: Candidate) -> Floats:
        """(M, F): how much each bin shows of each source."""

    @abstractmethod
    def channel_spectra(self, candidate: Candidate, m: int) -> Complexes:
        """(F, N): each channel's cross-spectrum with what source `m` gives it, weighted as the likelihood does."""

    @abstractmethod
    def scores(self, candidate: Candidate) -> Scores: ...


class Found(NamedTuple):
    model: Model
    best: Candidate
    significant: int  # how many of its sources are
    by_joint: Floats  # (M, 3), the joint model's sources if that is the better model, whichever was asked for
