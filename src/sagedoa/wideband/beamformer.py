"""The plain beamformer (SRP-PHAT), which assumes nothing of the signals, the noise or the channels' levels.

The cells' phase-only cross-spectra are summed over time. Each pair's sum is then transformed to a correlation over
lags, so the steered power of a direction costs one look-up a pair, however many cells there are.
"""

import copy
import functools
import math

import numpy as np
from scipy import special

from sagedoa._types import Complexes, Floats, Samples
from sagedoa.order.thresholds import MOST_SNAPSHOTS
from sagedoa.wideband.spectra import Spectra

LAGS_A_CYCLE = 16  # of the highest frequency; the nearest lag then loses under 2% of a peak
_FEWEST_FRAMES = 8  # in which a bin's median can stand for its background


class CrossSpectra:
    """Each cell is weighted by the logarithm of its power over the background, which no phase depends on."""

    def __init__(self, spectra: Spectra, top: float, most_frames: int | None = None) -> None:
        self.ratios, self.sensors = spectra.frequencies / top, spectra.values.shape[1]
        loudest = np.sort(np.argsort(-spectra.power)[:most_frames])
        cells = spectra.values[..., loudest]
        sizes = np.abs(cells)
        weights = _cell_weights(spectra, sizes)
        cells = cells * (np.sqrt(weights)[:, None] / np.maximum(sizes, np.finfo(sizes.dtype).tiny)).astype(sizes.dtype)
        self.bin_weights = weights.sum(axis=1) / weights.sum()
        self.bin_variances = spectra.overlap * np.sum(weights**2, axis=1) / weights.sum() ** 2
        # (F, N, N), with a diagonal of zeros. Summed over the bins, each is a coherence of at most one.
        self.matrices: Complexes = (cells @ cells.conj().swapaxes(1, 2)).astype(complex) / weights.sum()
        self.matrices *= 1 - np.eye(self.sensors)

    @functools.cached_property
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
        share = float(special.betainccinv(size / n, size * (n - 1) / n, chance))
        return (n * share - 1) / (n - 1)

    def without_diffuse(self, coherence: Complexes) -> "CrossSpectra":
        """Without as much of each bin as looks like sound from all around, whose coherence is (F, N, N)."""
        diffuse, rest = coherence * (1 - np.eye(self.sensors)), copy.copy(self)
        overlap = np.sum(self.matrices * diffuse.conj(), axis=(1, 2)).real
        share = np.clip(overlap / (np.sum(np.abs(diffuse) ** 2, axis=(1, 2)) + 1e-12), 0.0, self.bin_weights)
        rest.matrices = self.matrices - share[:, None, None] * diffuse
        return rest

    def steered(self, leads: Floats) -> Floats:
        """(N, G): each channel's mean coherence with the others, for waves with these leads (G, N) in cycles."""
        steps = np.rint(LAGS_A_CYCLE * leads.T).astype(np.int32)
        longest = int(np.ptp(steps, axis=0).max())
        first, second = np.triu_indices(self.sensors, 1)
        correlations = over_lags(self.matrices[:, first, second].T, self.ratios, longest).real
        rows = np.zeros(steps.shape)
        for i, j, correlation in zip(first.tolist(), second.tolist(), correlations, strict=True):
            values = correlation[steps[i] - steps[j] + longest]
            rows[i] += values
            rows[j] += values
        return rows / (self.sensors - 1)

    def is_coherent(self, longest: float, chance: float) -> bool:
        """Whether any two channels are, in one bin or at one lag of up to `longest` cycles."""
        first, second = np.triu_indices(self.sensors, 1)
        pairs, steps = self.matrices[:, first, second].T, math.ceil(LAGS_A_CYCLE * longest)
        in_one_bin = np.abs(pairs) ** 2 / np.maximum(self.bin_variances, self.bin_weights**2 / MOST_SNAPSHOTS + 1e-300)
        at_one_lag = np.abs(over_lags(pairs, self.ratios, steps)) ** 2 * self.looks
        limit = math.log(len(pairs) * (len(self.ratios) + 4 * longest + 1) / chance)
        return bool(max(in_one_bin.max(), at_one_lag.max()) > limit)


def over_lags(spectra: Complexes, ratios: Floats, longest: int) -> Complexes:
    """Analytic correlations (..., 2 · longest + 1) from spectra (..., F), at lags of 1/LAGS_A_CYCLE cycles."""
    turns = np.outer(ratios, np.arange(longest + 1) / LAGS_A_CYCLE)
    later = np.exp(-2j * np.pi * turns)
    return np.concatenate([spectra @ later[:, :0:-1].conj(), spectra @ later], axis=-1)


def _cell_weights(spectra: Spectra, sizes: Samples) -> Floats:
    power = np.sum(sizes.astype(float) ** 2, axis=1)
    frames = spectra.values.shape[2]
    if frames < _FEWEST_FRAMES:
        background = np.median(power)
    else:
        some = np.abs(spectra.values[..., :: frames // (4 * _FEWEST_FRAMES) + 1]).astype(float) ** 2
        background = np.median(some.sum(axis=1), axis=1, keepdims=True)
    return np.log1p(power / (background + 1e-6 * power.mean() + 1e-300)) + 1e-12
