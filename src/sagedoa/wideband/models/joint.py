"""The paper's deterministic likelihood, summed over frequency bins."""

import math

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.sphere import Bounds
from sagedoa.numerics.simd import aligned_zeros
from sagedoa.order.thresholds import chance_in_one_direction
from sagedoa.search.grid import Grid, Scan
from sagedoa.search.moves import Rule
from sagedoa.wideband.models.joint_kernels import Joint, fit_joint, scan_joint
from sagedoa.wideband.models.model import Candidate, Model, Scores, strongest_alike
from sagedoa.wideband.peaks.correlations import emphasis
from sagedoa.wideband.peaks.space import FALSE_ALARM, Space
from sagedoa.wideband.spectra.transform import Spectra, bin_covariances

_NEWTON_STEPS = 100
# A bin is not one frequency, so a clean source leaves a faint residual. This share of its power hides that.
_FLOOR = 1e-3
_MOST_CANCELLED = 3.0  # the sources' powers over the data's


class JointModel(Model):
    blends_sources = True
    most_scanned = 256

    def __init__(self, space: Space, spectra: Spectra, capacity: int) -> None:
        super().__init__(space, spectra, capacity)
        self.has_covariances = self.frames >= 2 * self.sensors
        self.whole = bin_covariances(spectra.values) / self.frames
        self.floor = _FLOOR * np.einsum("fnn->f", self.whole).real / self.sensors + 1e-300
        self.whole += self.floor[:, None, None] * np.eye(self.sensors)
        self.kernel_model = Joint.allocate(
            self.response, self.ratios, self.whole, self.weights, capacity, space.bounds.coordinates
        )

    def _climb(self, directions: Floats, tolerance: float, steps: int, bounds: Bounds | None = None) -> Candidate:
        count = len(directions)
        rule = Rule(tolerance, steps, math.inf)
        self.fit.directions[:count] = directions
        cost, taken, converged = fit_joint(
            self.kernel_model, bounds or self.space.bounds, self.newton, self.fit, count, rule
        )
        likelihood = -self.frames * (cost + len(self.ratios) * self.sensors * math.log(math.pi))
        return Candidate(self.fit.directions[:count].copy(), None, likelihood, taken, converged)

    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        return self._climb(directions, tolerance, _NEWTON_STEPS)

    def scan(self, candidate: Candidate, sources: Floats) -> Floats:
        table = aligned_zeros((-(-len(sources) // TILE), self.sensors, 2, TILE))
        none = np.zeros((0, 0), np.int64)
        has_patterns = not self.space.has_plane_waves and bool(np.ptp(self.weights))  # else every length is the same
        metric = self.space.sampling.metric
        no_fringes = np.zeros((0, 0, 2, TILE))
        grid = Grid(np.ascontiguousarray(sources), none, metric, table, none, no_fringes, has_patterns)
        count = len(candidate.directions)
        scores = np.zeros(len(sources))
        self.fit.directions[:count] = candidate.directions
        scan_joint(self.kernel_model, grid, Scan.allocate(grid, self.capacity), self.fit, count, scores)
        return scores

    def leftover(self, candidate: Candidate) -> tuple[Complexes, Floats]:
        left = self.whole
        if len(candidate.directions):
            basis = np.linalg.qr(self.vectors(candidate.directions))[0]
            along = basis @ basis.conj().swapaxes(1, 2)
            left = left - along @ left
            left = left - left @ along
            # White noise would leave -along off the diagonal, which dips at the sources' own sidelobes.
            left = left + along * np.einsum("fnn->f", left).real[:, None, None] / (self.sensors - basis.shape[2])
        left = left / np.einsum("fnn->f", left).real[:, None, None]
        by_noise = np.full(len(left), self.spectra.overlap / (self.frames * self.sensors**2))
        return left * emphasis(left, by_noise)[:, None, None], self.ratios

    def powers(self, candidate: Candidate) -> tuple[Floats, float]:
        self._climb(candidate.directions, 0.0, 0)
        model = self.kernel_model
        count = len(candidate.directions)
        noise = model.noise.sum() - self.floor.sum() * (1 - count / self.sensors)
        return model.power[:, :count].sum(axis=0), max(float(noise), 0.0)

    def likelihood(self, candidate: Candidate) -> float:
        return self._climb(candidate.directions, 0.0, 0).log_likelihood

    def evidence(self, candidate: Candidate) -> Floats:
        self._climb(candidate.directions, 0.0, 0)
        model = self.kernel_model
        count = len(candidate.directions)
        over_noise = model.power[:, :count].T * (self.sensors - count) / model.noise
        return np.log(np.maximum(over_noise / (1 + 3 / math.sqrt(self.frames)), 1.0)) + 1e-9

    def is_parted(self, candidate: Candidate) -> Booleans:
        """The bins in which the array is large enough for the sources' signals not to cancel each other."""
        self._climb(candidate.directions, 0.0, 0)
        power = self.kernel_model.power[:, : len(candidate.directions)].sum(axis=1)
        return power * self.sensors < _MOST_CANCELLED * np.einsum("fnn->f", self.whole).real

    def echoes(self, candidate: Candidate) -> Integers:
        if len(candidate.directions) < 2 or not self.has_covariances:
            return np.full(len(candidate.directions), -1)
        filters = np.linalg.pinv(self.vectors(candidate.directions), 1e-3)
        signals = filters @ self.whole @ filters.conj().swapaxes(1, 2)
        power = np.einsum("fmm->fm", signals).real + 1e-300
        heard = (self.evidence(candidate) * self.is_parted(candidate)).T
        weights = np.maximum(heard[:, :, None], heard[:, None])
        alike = np.sum(weights * np.abs(signals) ** 2 / power[:, :, None] / power[:, None], axis=0)
        return strongest_alike(alike > TUNING.same_signal * weights.sum(axis=0), self.powers(candidate)[0])

    def channel_spectra(self, candidate: Candidate, m: int) -> Complexes:
        a = self.vectors(candidate.directions)
        filters = np.linalg.pinv(a, 1e-3)
        noiseless = self.whole - self.floor[:, None, None] * np.eye(self.sensors)
        with_signal = noiseless @ filters[:, m, :, None].conj()
        signals = filters @ with_signal
        own = (with_signal - a @ signals)[..., 0] + a[..., m] * signals[:, m]
        rest = np.einsum("fnn->f", self.whole - a @ filters @ self.whole).real
        return own * a[..., m].conj() / rest[:, None]

    def scores(self, candidate: Candidate) -> Scores:
        u = candidate.directions
        coordinates = self.space.bounds.coordinates
        cells = self.spectra.values
        a = self.vectors(u)
        size = len(u) * coordinates
        signals = np.linalg.pinv(a, 1e-3) @ cells
        left = cells - a @ signals
        rest = (np.abs(left) ** 2).sum(axis=(1, 2)) + self.frames * self.floor * (self.sensors - len(u))
        slopes = [(self.vectors(u, k).conj().swapaxes(1, 2) @ left * signals.conj()).real for k in range(coordinates)]
        values = (np.array(slopes) / rest[:, None, None]).transpose(2, 0, 1, 3).reshape(size, -1)
        self._climb(u, 1.0, 1, self.unbounded)
        bins, frames = np.indices((len(self.ratios), self.frames)).reshape(2, -1)
        return Scores(bins, frames, values, self.newton.hessian[:size, :size].copy())

    def chance(self, count: int) -> tuple[float, float]:
        """A source's signal is free in every cell, so it takes a Beta(T, T(N - M)) share of each bin's noise."""
        freedom = self.sensors - count
        frames = self.frames
        bins = len(self.ratios)
        shapes = np.array([freedom, freedom + 1]) * frames
        mean = np.diff(scipy.special.digamma(shapes))[0]
        variance = -np.diff(scipy.special.polygamma(1, shapes))[0]
        shape = bins * mean**2 / (variance * self.spectra.overlap)
        chance = chance_in_one_direction(FALSE_ALARM, self.space.sampling.cells, self.space.bounds.coordinates)
        expected = float(self.sensors * frames * bins * mean)
        return expected, expected * (float(scipy.special.gammainccinv(shape, chance)) / shape - 1)
