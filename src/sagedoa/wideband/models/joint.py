"""The paper's deterministic likelihood, summed over frequency bins."""

import functools
import math

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.sphere import Bounds
from sagedoa.numerics.simd import aligned_zeros
from sagedoa.search.grid import Grid, Scan
from sagedoa.search.moves import Rule
from sagedoa.wideband.matrices import adjoint, trace
from sagedoa.wideband.models.copies import Beam
from sagedoa.wideband.models.joint_kernels import Joint, fit_joint, scan_joint
from sagedoa.wideband.models.model import COARSE_BINS, MOST_STEPS, Candidate, Cells, Model, Scores
from sagedoa.wideband.peaks.correlations import emphasis


class JointModel(Model):
    most_scanned = 256

    @functools.cached_property
    def floor(self) -> Floats:
        """(F,), of noise."""
        return TUNING.negligible_power * trace(self.spectra.covariances) / self.sensors + 1e-300

    @functools.cached_property
    def whole(self) -> Complexes:
        """The covariances over the floor, which hides the faint residual that a clean source leaves in a bin."""
        return self.spectra.covariances + self.floor[:, None, None] * np.eye(self.sensors)

    @functools.cached_property
    def kernel_model(self) -> Joint:
        coordinates = self.space.bounds.coordinates
        return Joint.allocate(self.response, self.ratios, self.whole, self.weights, self.capacity, coordinates)

    def on_some_bins(self) -> "JointModel":
        """Enough to find a source that is clear in its bins."""
        return JointModel(self.space, self.spectra.on_some_bins(COARSE_BINS), self.capacity)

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
        return self._climb(directions, tolerance, MOST_STEPS)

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

    def likelihood(self, candidate: Candidate) -> float:
        return self._climb(candidate.directions, 0.0, 0).log_likelihood

    def evidence(self, candidate: Candidate) -> Floats:
        self._climb(candidate.directions, 0.0, 0)
        model = self.kernel_model
        count = len(candidate.directions)
        over_noise = model.power[:, :count].T * (self.sensors - count) / model.noise
        return np.log(np.maximum(over_noise / (1 + 3 / math.sqrt(self.frames)), 1.0)) ** 2 + 1e-9

    def channel_spectra(self, candidate: Candidate, m: int) -> Complexes:
        a = self.vectors(candidate.directions)
        filters = np.linalg.pinv(a, 1e-3)
        with_signal = self.spectra.covariances @ filters[:, m, :, None].conj()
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

    def gain(self, fewer: Candidate, more: Candidate) -> float:
        return super().gain(fewer, more) - self._noise_gain(len(more.directions))[0]

    def is_source(self, fewer: Candidate, more: Candidate, needed: float) -> bool:
        """Here an echo is a source whose signal is mostly not its own."""
        return self.gain(fewer, more) > needed and Beam(self, more.directions).is_mostly_own()

    def by_chance(self, count: int, false_alarm: float) -> float:
        mean, shape = self._noise_gain(count)
        return mean * (float(scipy.special.gammainccinv(shape, self.chance_in_one_direction(false_alarm))) / shape - 1)

    def _noise_gain(self, count: int) -> tuple[float, float]:
        """The mean and the shape of the gamma variable that source number `count` gains from noise.

        A source's signal is free in every cell, so it takes a Beta(T, T(N - M)) share of each bin's noise.
        """
        bins = len(self.ratios)
        shapes = (self.sensors - count + np.arange(2)) * self.frames
        mean = np.diff(scipy.special.digamma(shapes))[0]
        variance = -np.diff(scipy.special.polygamma(1, shapes))[0]
        shape = bins * mean**2 / (variance * self.spectra.overlap)
        return float(self.sensors * self.frames * bins * mean), float(shape)

    def log_densities(self, directions: Floats, cells: Cells) -> Floats:
        """Of some cells' unit vectors, against the uniform density, if the signals are Gaussian at their bins' powers.

        That is the angular Gaussian density of I + APAᴴ, for the signal-to-noise ratios P.
        """
        bins, frames = cells
        count = len(directions)
        a = self.vectors(directions)
        filters = np.linalg.solve(adjoint(a) @ a + TUNING.negligible_power * np.eye(count), adjoint(a))
        signals = filters @ self.whole @ adjoint(filters)
        noise = (trace(self.whole) - trace(signals @ adjoint(a) @ a)) / (self.sensors - count)
        ratios = np.einsum("fmm->fm", signals).real / noise[:, None] - np.sum(np.abs(filters) ** 2, axis=2)
        a = a * np.sqrt(np.maximum(ratios, 0.0))[:, None]
        lower = np.linalg.cholesky(np.eye(count) + adjoint(a) @ a)
        filters = np.linalg.solve(lower, adjoint(a)).astype(self.spectra.values.dtype)
        along = np.abs(np.einsum("cmn,cn->cm", filters[bins], self.spectra.values[bins, :, frames])) ** 2
        left = np.maximum(1 - along.sum(axis=1) / self.spectra.cell_power[cells], 1e-9)
        return -2 * np.log(np.einsum("fmm->fm", lower).real).sum(axis=1)[bins] - self.sensors * np.log(left)
