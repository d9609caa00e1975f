"""What the wideband search needs of a likelihood."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Floats
from sagedoa.estimation.wideband.spectra import Spectra
from sagedoa.geometry.region import Region
from sagedoa.geometry.sampling import Sampling
from sagedoa.kernels.fit import Fit
from sagedoa.kernels.newton import Newton, refine_fit
from sagedoa.kernels.report import Frame
from sagedoa.kernels.sphere import Bounds

_BLOCKS = 16  # of frames, for the jackknife


class Space(NamedTuple):
    """The search region at the highest frequency."""

    region: Region
    positions: Floats  # (3, N), in wavelengths and in the region's frame
    top: float  # that frequency
    sampling: Sampling
    bounds: Bounds
    frame: Frame


class Candidate(NamedTuple):
    directions: Floats  # (M, 3)
    log_likelihood: float
    weights: Floats  # sparse model: the sources', then the uniform and the diffuse class's, then the blur


class Model(ABC):
    kernel_model: Any

    def __init__(self, space: Space, spectra: Spectra, capacity: int) -> None:
        self.space, self.spectra, self.ratios = space, spectra, spectra.frequencies / space.top
        _, self.sensors, self.frames = spectra.values.shape
        self.fit = Fit.allocate(capacity, self.sensors)
        self.newton = Newton.allocate(2 * capacity, capacity, self.sensors)
        self.steps = 0  # calls to climb, which a result reports as its iterations
        self.blocks = min(_BLOCKS, self.frames // 2)
        self.block_of_frame = np.arange(self.frames) * self.blocks // self.frames

    @abstractmethod
    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> tuple[Candidate, bool]:
        """Climb from `directions`, and say whether that converged. `like` has the leading sources' weights."""

    @abstractmethod
    def scan(self, candidate: Candidate) -> Floats:
        """A score on the grid for one further source."""

    @abstractmethod
    def leave_out(self, block: int | None) -> None:
        """Go on without one block of frames, or with all of them again."""

    @abstractmethod
    def powers(self, candidate: Candidate) -> tuple[Floats, float]:
        """Each source's power at a sensor within the band, and that of the rest."""

    @abstractmethod
    def chance(self, count: int) -> tuple[float, float]:
        """What source number `count` gains from noise alone: on average, and at most beyond that."""

    def load(self, candidate: Candidate) -> int:
        self.fit.directions[: len(candidate.directions)] = candidate.directions
        return len(candidate.directions)

    def without(self, candidate: Candidate, source: int) -> Candidate:
        weights = np.delete(candidate.weights, source) if len(candidate.weights) else candidate.weights
        return Candidate(np.delete(candidate.directions, source, axis=0), math.nan, weights)

    def climb(self, count: int, tolerance: float, steps: int) -> float:
        self.steps += 1
        return refine_fit(self.kernel_model, self.space.bounds, self.newton, self.fit, count, tolerance, steps)

    def jackknife(self, candidate: Candidate) -> Floats:
        """The directions (blocks, M, 3) that one Newton step gives without each block of frames in turn."""
        moved = []
        for block in range(self.blocks):
            self.leave_out(block)
            count = self.load(candidate)
            self.climb(count, 1e-7, 1)
            moved.append(self.fit.directions[:count].copy())
        self.leave_out(None)
        return np.array(moved)
