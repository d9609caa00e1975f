"""The plain beamformer (SRP-PHAT), which assumes nothing of the signals, the noise or the channels' levels.

Its cross-spectra keep only the cells' phases, and are summed over time. `peaks.py` steers them.
"""

import copy
import math

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers
from sagedoa.order.thresholds import MOST_SNAPSHOTS
from sagedoa.wideband.peaks.correlations import emphasis
from sagedoa.wideband.peaks.finder import PeakFinder
from sagedoa.wideband.spectra.transform import Spectra

FEWEST_FRAMES = 8  # in which a bin's median can stand for its background


class CrossSpectra:
    """Each cell is weighted by the logarithm of its power over the background, which no phase depends on."""

    def __init__(self, spectra: Spectra, top: float, most_frames: int | None = None) -> None:
        self.ratios = spectra.frequencies / top
        self.sensors = spectra.values.shape[1]
        loudest = np.sort(np.argsort(-spectra.power)[:most_frames])
        cells = spectra.values.take(loudest, axis=2)
        weights = cell_weights(spectra, loudest)
        sizes = np.maximum(np.abs(cells), np.finfo(cells.real.dtype).tiny ** 0.9)
        cells *= np.sqrt(weights)[:, None].astype(sizes.dtype) / sizes
        self.bin_weights = weights.sum(axis=1) / weights.sum()
        self.bin_variances = spectra.overlap * np.sum(weights**2, axis=1) / weights.sum() ** 2
        # (F, N, N), with a diagonal of zeros. Summed over the bins, each is a coherence of at most one.
        self.matrices: Complexes = (cells @ cells.conj().swapaxes(1, 2)).astype(complex) / weights.sum()
        self.matrices *= 1 - np.eye(self.sensors)

    @property
    def looks(self) -> float:
        """The independent cells behind each sum. Real noise is not independent enough to count on more."""
        return min(1 / float(self.bin_variances.sum()), MOST_SNAPSHOTS)

    def by_chance(self, chance: float, sensors: int | None = None) -> float:
        """The steered coherence that noise passes with this chance, on all of the sensors or on so many.

        The steered share of a cell's power then has a mean of 1/N and a variance of (N - 1)/N³. Their average is
        taken for the beta variable with the same moments.
        """
        n = sensors or self.sensors
        size = max(n * self.looks - 1, 1.0)
        share = float(scipy.special.betainccinv(size / n, size * (n - 1) / n, chance))
        return (n * share - 1) / (n - 1)

    def emphasised(self) -> "CrossSpectra":
        """With more weight on the coherent bins, which suits a closer look at a source but not the test for one."""
        factors = emphasis(self.matrices, self.bin_variances)
        result = copy.copy(self)
        factors /= factors @ self.bin_weights
        result.matrices = self.matrices * factors[:, None, None]
        result.bin_weights = self.bin_weights * factors
        result.bin_variances = self.bin_variances * factors**2
        return result

    def without(self, coherence: Complexes) -> "CrossSpectra":
        """Without as much of each bin as looks like sound from all around, whose coherence is (F, N, N)."""
        diffuse = coherence * (1 - np.eye(self.sensors))
        rest = copy.copy(self)
        overlap = np.sum(self.matrices * diffuse.conj(), axis=(1, 2)).real
        share = np.clip(overlap / (np.sum(np.abs(diffuse) ** 2, axis=(1, 2)) + 1e-12), 0.0, self.bin_weights)
        rest.matrices = self.matrices - share[:, None, None] * diffuse
        return rest

    def without_waves(self, steering: Complexes) -> "CrossSpectra":
        """Without all but the first of the waves (F, N, M), whose shares of each bin are fitted by least squares."""
        phases = steering / np.maximum(np.abs(steering), 1e-300)
        overlaps = np.abs(phases.conj().swapaxes(1, 2) @ phases) ** 2 - self.sensors
        overlaps += TUNING.ordinary_mismatch * self.sensors**2 * np.eye(steering.shape[2])
        steered = np.sum(phases.conj() * (self.matrices @ phases), axis=1).real
        shares = np.linalg.solve(overlaps, steered[..., None])[:, 1:, 0].clip(0.0)
        others = (phases[..., 1:] * shares[:, None]) @ phases[..., 1:].conj().swapaxes(1, 2)
        rest = copy.copy(self)
        rest.matrices = self.matrices - others * (1 - np.eye(self.sensors))
        return rest

    def is_coherent(self, finder: PeakFinder | None, chance: float) -> bool:
        """Whether any two channels are, in one bin or at one of the array's lags."""
        pairs = self.matrices[:, *np.triu_indices(self.sensors, 1)]
        variances = np.maximum(self.bin_variances, self.bin_weights**2 / MOST_SNAPSHOTS + 1e-300)
        highest = float(np.max(np.abs(pairs) ** 2 / variances[:, None]))
        looks = float(len(self.ratios))
        if finder is not None:
            at_one_lag = np.abs(finder.correlations(self.matrices, self.ratios).values).max()
            highest = max(highest, at_one_lag**2 * self.looks)
            looks = looks + 4 * finder.aperture
        return highest > math.log(pairs.shape[1] * looks / chance)


def cell_weights(spectra: Spectra, frames: Integers) -> Floats:
    """(F, frames)."""
    power = spectra.cell_power
    if power.shape[1] < FEWEST_FRAMES:
        background = np.median(power)
    else:
        some = np.sort(power[:, :: power.shape[1] // (4 * FEWEST_FRAMES) + 1])
        background = some[:, some.shape[1] // 2, None]
    return np.log1p(power[:, frames] / (background + 1e-6 * power.mean(dtype=float) + 1e-300)) + 1e-12
