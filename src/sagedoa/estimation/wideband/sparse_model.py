"""The mixture in which one source, sensor noise or reverberation dominates each time-frequency cell."""

import math

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.estimation.wideband.model import Candidate, Model, Space
from sagedoa.estimation.wideband.spectra import Spectra
from sagedoa.kernels import mixture
from sagedoa.kernels.simd import TILE

# The cells used are those whose power has just risen most: an onset is heard before its echoes are.
_ONSET_SHARE = 0.25
_FEWEST_CELLS, _MOST_CELLS = 2048, 1 << 16
_SHARPEST, _BLURRIEST = 0.002, 1.0
_SCAN_BLUR = 0.07  # wide enough not to fall between grid points
_SENSOR_NOISE = 0.02  # within the diffuse class
_NEW_WEIGHT = 0.1
_ROUNDS = 100
# Noise gains a few units: half a χ² of its three parameters, doubled by the frames' overlap.
_CHANCE_GAIN = 25.0


class SparseModel(Model):
    def __init__(self, space: Space, spectra: Spectra, capacity: int) -> None:
        super().__init__(space, spectra, capacity)
        rise = spectra.rise
        wanted = int(np.clip(_ONSET_SHARE * rise.size, min(rise.size, _FEWEST_CELLS), _MOST_CELLS))
        threshold = np.partition(rise.ravel(), rise.size - wanted)[rise.size - wanted]
        bins, frames = np.nonzero((rise >= threshold) & (rise > 0))
        tile_bins, tiles, slots = _tiling(bins, len(rise))
        x = np.zeros((len(tile_bins), self.sensors, TILE), complex)
        x[tiles, :, slots] = spectra.values[bins, :, frames]
        self.energy = (x.real**2 + x.imag**2).sum(axis=1)
        x /= np.sqrt(np.where(self.energy > 0, self.energy, 1.0))[:, None]
        self.block_of_cell = np.full(self.energy.shape, -1)
        self.block_of_cell[tiles, slots] = self.block_of_frame[frames]
        self.counted = (self.energy > 0).astype(float)
        cells, diffuse = np.stack([x.real, x.imag], axis=2), self._diffuse_density(x, tile_bins)
        self.kernel_model = mixture.Mixture.allocate(
            space.positions, self.ratios[tile_bins], cells, self.counted.copy(), diffuse, capacity
        )
        least = max(_SHARPEST, 1 / math.expm1(min(500 / self.sensors, 50)))  # keeps the density finite
        self.blur_limits = least, max(_BLURRIEST, least)

    def _diffuse_density(self, x: Complexes, tile_bins: Integers) -> Floats:
        """The angular Gaussian density whose matrix is the coherence of sound from all around, sin(kd)/kd."""
        gaps = np.linalg.norm(self.space.positions[:, :, None] - self.space.positions[:, None], axis=0)
        coherence = np.sinc(2 * self.ratios[:, None, None] * gaps) + _SENSOR_NOISE * np.eye(self.sensors)
        lower = np.linalg.cholesky(coherence)
        white = np.linalg.inv(lower)[tile_bins] @ x
        quadratic = np.where(self.energy > 0, (white.real**2 + white.imag**2).sum(axis=1), 1.0)
        log_determinant = 2 * np.log(np.einsum("fnn->fn", lower)).sum(axis=1)[tile_bins, None]
        return np.asarray(np.exp(np.minimum(-log_determinant - self.sensors * np.log(quadratic), 500.0)))

    def load(self, candidate: Candidate) -> int:
        count, weights = super().load(candidate), candidate.weights
        self.fit.power[:count] = weights[:count] / weights[:-1].sum()
        self.kernel_model.shared[:] = *weights[count:-1] / weights[:-1].sum(), weights[-1]
        return count

    def _update(self, count: int, steps: int) -> float:
        return mixture.update_weights(self.kernel_model, self.fit, count, self.blur_limits, steps)

    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> tuple[Candidate, bool]:
        known = np.array([0.5, 0.5, _SCAN_BLUR]) if like is None or not len(like.directions) else like.weights
        added = np.full(len(directions) + 3 - len(known), _NEW_WEIGHT)
        weights = np.r_[known[:-3], added, np.maximum(known[-3:-1], 0.01), np.clip(known[-1], *self.blur_limits)]
        count = self.load(Candidate(directions, math.nan, weights))
        cost, converged = math.inf, False
        for _ in range(_ROUNDS):
            before, last = self.fit.directions[:count].copy(), cost
            self.climb(count, tolerance, 1)
            cost = self._update(count, 3)
            converged = np.allclose(
                before, self.fit.directions[:count], atol=tolerance, rtol=0
            ) and last - cost < 0.5 + 1e-3 * abs(cost)
            if converged:
                break
        weights = np.r_[self.fit.power[:count], self.kernel_model.shared]
        return Candidate(self.fit.directions[:count].copy(), -cost, weights), converged

    def scan(self, candidate: Candidate) -> Floats:
        self._update(self.load(candidate), 0)
        scores = np.zeros(len(self.space.sampling.directions))
        blur = max(candidate.weights[-1] if len(candidate.directions) else 0.0, _SCAN_BLUR, self.blur_limits[0])
        mixture.scan_mixture(self.kernel_model, self.space.sampling.directions, _NEW_WEIGHT, blur, scores)
        return scores

    def leave_out(self, block: int | None) -> None:
        self.kernel_model.counted[:] = self.counted * (self.block_of_cell != block)

    def chance(self, count: int) -> tuple[float, float]:
        return 0.0, _CHANCE_GAIN

    def powers(self, candidate: Candidate) -> tuple[Floats, float]:
        """The band's power, shared out as the energy of the cells in use is."""
        count, values = self.load(candidate), self.spectra.values
        self._update(count, 0)
        shares = (self.kernel_model.part[:count] / self.kernel_model.total * self.energy).sum(
            axis=(1, 2)
        ) / self.energy.sum()
        total = np.vdot(values, values).real / (self.sensors * self.frames)
        return shares * total, float(max(1 - shares.sum(), 0.0) * total)


def _tiling(bins: Integers, count: int) -> tuple[Integers, Integers, Integers]:
    """For cells sorted by bin: each tile's bin, and each cell's tile and its slot there."""
    cells = np.bincount(bins, minlength=count)
    tiles = -(-cells // TILE)
    rank = np.arange(len(bins)) - (np.cumsum(cells) - cells)[bins]
    return np.repeat(np.arange(count), tiles), (np.cumsum(tiles) - tiles)[bins] + rank // TILE, rank % TILE
