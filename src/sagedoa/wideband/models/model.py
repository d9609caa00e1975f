"""What the wideband search needs of a likelihood."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.geometry.response import band_responses
from sagedoa.geometry.sphere import Bounds
from sagedoa.likelihood.fit import Fit
from sagedoa.search.newton import Newton
from sagedoa.wideband.peaks.finder import Peaks, grid_peaks
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.transform import Spectra

_PROPOSED = 16  # of the beamformer's peaks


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
    blends_sources = False  # whether too few sources are fitted between the true ones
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

    def steering(self, bins: Integers, sources: Floats, k: int = -1) -> Complexes:
        """(F, M, N), whitened as the spectra are; or for k ≥ 0 the slopes."""
        return band_responses(self.response, sources, self.ratios[bins], bins, k) * self.weights

    def vectors(self, sources: Floats, k: int = -1) -> Complexes:
        """The same in all of the bins, as columns: (F, N, M)."""
        return self.steering(np.arange(len(self.ratios)), sources, k).swapaxes(1, 2)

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

    def coarse(self) -> "Model":
        """A cheaper likelihood with the same peaks, to search on."""
        return self

    @abstractmethod
    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        """Climb from `directions`. `like` has the weights of the leading ones."""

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
        sources = finder.peaks(finder.correlations(*self.leftover(candidate)), _PROPOSED).sources
        scores = self.scan(candidate, sources)
        best = np.argsort(-scores)[:most]
        return Peaks(sources[best], scores[best] - (scores.min() if len(scores) > _PROPOSED // 2 else 0.0))

    @abstractmethod
    def scan(self, candidate: Candidate, sources: Floats) -> Floats:
        """A score for one further source at each of these."""

    @abstractmethod
    def leftover(self, candidate: Candidate) -> tuple[Complexes, Floats]:
        """The cross-spectra (F, N, N) of what the candidate leaves, summed over time, and their frequencies' ratios."""

    @abstractmethod
    def chance(self, count: int) -> tuple[float, float]:
        """What source number `count` gains from noise alone: on average, and at most beyond that."""

    @abstractmethod
    def powers(self, candidate: Candidate) -> tuple[Floats, float]:
        """Each source's power at a sensor within the band, and that of the rest."""

    @abstractmethod
    def likelihood(self, candidate: Candidate) -> float:
        """Without climbing."""

    @abstractmethod
    def evidence(self, candidate: Candidate) -> Floats:
        """(M, F): how much each bin shows of each source."""

    @abstractmethod
    def echoes(self, candidate: Candidate) -> Integers:
        """For each source, the strongest that carries the same signal; or -1."""

    @abstractmethod
    def channel_spectra(self, candidate: Candidate, m: int) -> Complexes:
        """(F, N): each channel's cross-spectrum with what source `m` gives it, weighted as the likelihood does."""

    @abstractmethod
    def scores(self, candidate: Candidate) -> Scores: ...


class Found(NamedTuple):
    model: Model
    best: Candidate
    significant: int  # how many of its sources are


def strongest_alike(alike: Booleans, strength: Floats) -> Integers:
    louder = np.where(alike & (strength > strength[:, None]), strength, 0.0)
    return np.where(louder.any(axis=1), louder.argmax(axis=1), -1)
