"""The waves that the data shows without any model, and how well one source can account for them.

The checks of wiring and of curved wavefronts ask the same question in narrowband and wideband work: after some
change, does a steering vector lie in the signal subspace? Narrowband data is a band of one frequency.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.geometry.response import Response, band_responses
from sagedoa.geometry.sphere import Bounds, move_source

_MOST_GRID_VALUES = 1 << 18  # on a larger array, one channel does not move a source to another lobe
_REFINED = 6  # of the hypotheses that fit best on the grid
_STEPS = 3


@dataclass(frozen=True, eq=False)
class Wavefield:
    response: Response
    bounds: Bounds
    wavelength: float  # at which the response is given
    ratios: Floats  # (F,), each bin's frequency over that one
    surfaces: Integers  # (F,), and its surface in a table
    subspaces: Complexes  # (F, N, K), orthonormal, of the K independent signals
    source: Floats  # (3,), near which the strongest was fitted
    grid: Floats  # (G, 3), fine enough for these frequencies
    by_chance: float  # the mismatch that noise gives

    @property
    def sensors(self) -> int:
        return self.subspaces.shape[1]

    def spare_values(self, sensors: int, coordinates: int) -> int:
        """The real values that are left to check a wave on so many sensors."""
        return 2 * (sensors - self.subspaces.shape[2]) - coordinates

    def steering(self, sources: Floats, k: int = -1) -> Complexes:
        """(F, M, N), or for k ≥ 0 the slopes."""
        return band_responses(self.response, sources, self.ratios, self.surfaces, k)

    @functools.cached_property
    def _starts(self) -> tuple[Floats, Complexes]:
        grid = self.grid if self.grid.size * self.sensors <= 3 * _MOST_GRID_VALUES else np.zeros((0, 3))
        starts = np.vstack([self.source, grid])
        return starts, self.steering(starts)

    @functools.cached_property
    def best_wave(self) -> tuple[float, Floats]:
        """The least mismatch of the strongest signal, and its source. Among several, that keeps to its own lobe."""
        if self.subspaces.shape[2] == 1:
            mismatch, sources = self.best_waves(self.subspaces[None])
        else:
            mismatch, sources = self.refined(
                self.subspaces[None], self.source[None], np.ones((1, self.sensors)), _STEPS
            )
        return float(mismatch[0]), sources[0]

    @functools.cached_property
    def suspects(self) -> list[int]:
        """The channels, by their part in that mismatch, worst first."""
        a = self.steering(self.best_wave[1][None]).swapaxes(1, 2)
        outside = a - self.subspaces @ (self.subspaces.conj().swapaxes(1, 2) @ a)
        return np.argsort(-np.sum(np.abs(outside) ** 2, axis=(0, 2))).tolist()

    def best_waves(self, subspaces: Complexes, used: Floats | None = None) -> tuple[Floats, Floats]:
        """The same for H hypotheses, with subspaces (H, F, N, K) on the channels that are `used`, (H, N)."""
        used = np.ones((len(subspaces), self.sensors)) if used is None else used
        starts, table = self._starts
        inside = np.sum(np.abs(table.conj() @ subspaces) ** 2, axis=3)  # (H, F, G)
        energy = np.moveaxis(np.abs(table) ** 2 @ used.T, 2, 0)
        on_grid = 1 - np.mean(inside / (energy + 1e-300), axis=1)
        mismatch = on_grid.min(axis=1)
        sources = starts[on_grid.argmin(axis=1)]
        best = np.argsort(mismatch)[:_REFINED]
        mismatch[best], sources[best] = self.refined(subspaces[best], sources[best], used[best], _STEPS)
        return mismatch, sources

    def refined(self, subspaces: Complexes, sources: Floats, used: Floats, steps: int) -> tuple[Floats, Floats]:
        """Gauss-Newton steps on the share of each steering vector that lies outside its subspace."""
        bounds = self.bounds
        identity = np.eye(self.bounds.coordinates)
        least = np.full(len(sources), np.inf)
        best = sources.copy()
        for step in range(steps + 1):
            orders = range(-1, bounds.coordinates if step < steps else 0)
            columns = np.stack([self.steering(sources, k) for k in orders], axis=3).swapaxes(0, 1)
            columns = columns * used[:, None, :, None]  # (H, F, N, 1 + P)
            columns /= np.linalg.norm(columns[..., :1], axis=2, keepdims=True)
            outside = columns - subspaces @ (subspaces.conj().swapaxes(2, 3) @ columns)
            products = (outside.conj().swapaxes(2, 3) @ outside).real.mean(axis=1)
            is_better = products[:, 0, 0] < least
            least[is_better] = products[is_better, 0, 0]
            best[is_better] = sources[is_better]
            if step < steps:
                moves = -np.linalg.solve(products[:, 1:, 1:] + 1e-6 * identity, products[:, 1:, :1])[..., 0]
                moves = moves.clip(-bounds.trust_radius, bounds.trust_radius)[:, [0, bounds.angles - 1, -1]]
                pairs = zip(sources.tolist(), moves.tolist(), strict=True)
                sources = np.array([move_source(bounds, tuple(source), *move) for source, move in pairs])
        return least, best
