"""What the wideband search needs of a likelihood."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.geometry.array import Array, response_of
from sagedoa.geometry.frame import Frame
from sagedoa.geometry.region import Region
from sagedoa.geometry.response import Response, responses
from sagedoa.geometry.sampling import Sampling
from sagedoa.geometry.sphere import Bounds
from sagedoa.likelihood.fit import Fit
from sagedoa.search.newton import Newton
from sagedoa.wideband.spectra import Spectra


class Space(NamedTuple):
    """The search region at the highest frequency."""

    array: Array
    top: float  # that frequency
    wavelength: float  # at it
    region: Region
    positions: Floats  # (3, N), in those wavelengths and in the region's frame
    sampling: Sampling
    bounds: Bounds
    frame: Frame

    def response_at(self, frequencies: Floats) -> Response:
        """With a surface for each frequency, if the array is a table of impulse responses."""
        region, is_near = self.region, self.frame.size > 0
        return response_of(
            self.array, self.wavelength, region.axes, region.angles, is_near, tuple(frequencies.tolist())
        )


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

    def __init__(self, space: Space, spectra: Spectra, capacity: int) -> None:
        self.space, self.spectra, self.ratios = space, spectra, spectra.frequencies / space.top
        self.response = space.response_at(spectra.frequencies)
        _, self.sensors, self.frames = spectra.values.shape
        self.capacity, self.fit = capacity, Fit.allocate(capacity, self.sensors)
        self.newton = Newton.allocate(3 * capacity, capacity, self.sensors)

    def steering(self, f: int, sources: Floats) -> Complexes:
        """(M, N), in bin `f`."""
        return responses(self.response, sources, -1, self.ratios[f], f)

    @property
    def unbounded(self) -> Bounds:
        """Under which a Newton step holds no parameter, and so leaves the whole Hessian."""
        return self.space.bounds._replace(half_width=math.pi, z_low=-1.0, z_high=1.0, far=0.0, near=2.0)

    def sketch(self) -> "Model":
        """A cheaper likelihood with the same peaks, to search on."""
        return self

    @abstractmethod
    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        """Climb from `directions`. `like` has the weights of the leading ones."""

    @abstractmethod
    def scan(self, candidate: Candidate) -> Floats:
        """A score on the grid for one further source."""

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
    def scores(self, candidate: Candidate) -> Scores: ...


def strongest_alike(alike: Booleans, strength: Floats) -> Integers:
    louder = np.where(alike & (strength > strength[:, None]), strength, 0.0)
    return np.where(louder.any(axis=1), louder.argmax(axis=1), -1)
