"""The paper's deterministic likelihood, summed over frequency bins."""

import math

import numpy as np

from sagedoa._types import Floats
from sagedoa.numerics.simd import TILE, aligned_zeros
from sagedoa.search.grid import Grid, Scan
from sagedoa.search.moves import Rule
from sagedoa.wideband.joint import Joint, fit_joint, scan_joint
from sagedoa.wideband.model import Candidate, Model, Space
from sagedoa.wideband.spectra import Spectra, bin_covariances

_NEWTON_STEPS = 100
# A bin is not one frequency, so a clean source leaves a faint residual. This share of its power hides that.
_FLOOR = 1e-3
_DEVIATIONS = 5.0
_OVERLAP = 2.1  # Hann windows that overlap by half give this many cells for each independent one


class JointModel(Model):
    def __init__(self, space: Space, spectra: Spectra, capacity: int) -> None:
        super().__init__(space, spectra, capacity)
        self.whole = bin_covariances(spectra.values) / self.frames
        self.floor = _FLOOR * np.einsum("fnn->f", self.whole).real / self.sensors + 1e-300
        self.whole += self.floor[:, None, None] * np.eye(self.sensors)
        self.kernel_model = Joint.allocate(
            self.response, self.ratios, self.whole.copy(), capacity, space.bounds.coordinates
        )
        directions, neighbours, metric = space.sampling.directions, space.sampling.neighbours, space.sampling.metric
        table = aligned_zeros((-(-len(directions) // TILE), self.sensors, 2, TILE))
        self.grid = Grid(
            directions, neighbours, metric, table, np.zeros((0, 0), np.int64), np.zeros((0, 0, 2, TILE)), False
        )
        self.scratch = Scan.allocate(self.grid, capacity)

    def _climb(self, directions: Floats, tolerance: float, steps: int) -> Candidate:
        count, rule = len(directions), Rule(tolerance, steps, math.inf)
        self.fit.directions[:count] = directions
        cost, taken, converged = fit_joint(self.kernel_model, self.space.bounds, self.newton, self.fit, count, rule)
        likelihood = -self.frames * (cost + len(self.ratios) * self.sensors * math.log(math.pi))
        return Candidate(self.fit.directions[:count].copy(), None, likelihood, taken, converged)

    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        return self._climb(directions, tolerance, _NEWTON_STEPS)

    def scan(self, candidate: Candidate) -> Floats:
        count, scores = len(candidate.directions), np.zeros(len(self.grid.directions))
        self.fit.directions[:count] = candidate.directions
        scan_joint(self.kernel_model, self.grid, self.scratch, self.fit, count, scores)
        return scores

    def powers(self, candidate: Candidate) -> tuple[Floats, float]:
        self._climb(candidate.directions, 0.0, 0)
        model, count = self.kernel_model, len(candidate.directions)
        noise = model.noise.sum() - self.floor.sum() * (1 - count / self.sensors)
        return model.power[:, :count].sum(axis=0), max(float(noise), 0.0)

    def jackknife(self, candidate: Candidate) -> Floats:
        moved = []
        for block in range(self.blocks):
            left_out = bin_covariances(self.spectra.values[..., self.block_of_frame == block]) / self.frames
            self.kernel_model.covariances[:] = self.whole - left_out
            moved.append(self._climb(candidate.directions, 1e-7, 1).directions)
        self.kernel_model.covariances[:] = self.whole
        return np.array(moved)

    def chance(self, count: int) -> tuple[float, float]:
        """A source's signal is free in every cell, so it always takes one dimension's worth of the noise."""
        room, cells = self.sensors - count, self.frames * len(self.ratios)
        spread = self.sensors * math.sqrt(_OVERLAP * cells / (room * (room + 1)))
        return cells * self.sensors * math.log((room + 1) / room), _DEVIATIONS * spread
