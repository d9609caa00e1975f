"""Cross-correlations between pairs of sensors, over the lags that the array can give.

Cross-spectra are summed over time before they come here, so a direction's steered power then costs one look-up a
pair, however many cells there were.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Samples

LAGS_A_CYCLE = 16  # of the highest frequency; the nearest lag then loses under 1% of a peak
_ABOVE_NOISE = 3.0  # times its mean, which noise reaches in under 1% of bins on three sensors or more
_WEIGHT_OF_NOISE = 0.1  # not zero, since a faint wide source shows in no single bin
_PARTS = 64  # of the spectrum, in which its width is judged
_TABLE_VALUES = 1 << 18  # of cosines at a time


@dataclass(frozen=True, eq=False)
class Correlations:
    pairs: Integers  # (2, P), sensors
    values: Samples  # (P, 2L + 1), at lags from -L to L
    lags_a_cycle: float = LAGS_A_CYCLE
    # What noise alone gives for the highest of so many lags, where that is to be taken off.
    by_chance: Callable[[Floats], Floats] | None = None
    cycles: float = 1.0  # of nearly one height, in a peak: the frequency over the bandwidth

    @classmethod
    def of(cls, matrices: Complexes, ratios: Floats, pairs: Integers, aperture: float) -> "Correlations":
        """From cross-spectra (F, N, N), for an array that is `aperture` cycles across."""
        return cls.of_pairs(matrices[:, pairs[0], pairs[1]].T, ratios, pairs, aperture)

    @classmethod
    def of_pairs(cls, spectra: Complexes, ratios: Floats, pairs: Integers, aperture: float) -> "Correlations":
        """The same from the pairs' own (P, F)."""
        sizes = np.bincount((ratios * _PARTS).astype(np.int64), np.abs(spectra).sum(axis=0)) ** 2
        shares = sizes / (sizes.max() + 1e-300)
        cycles = float(np.arange(len(shares)) @ shares / (shares.sum() ** 2 + 1e-300))
        return cls(pairs, over_lags(spectra, ratios, longest_lag(aperture)), cycles=cycles)

    def lags(self, leads: Samples) -> Samples:
        """(P, G), in samples, for waves with these leads (G, N)."""
        scaled = np.ascontiguousarray(leads.T * self.lags_a_cycle, np.float32)
        return scaled[self.pairs[0]] - scaled[self.pairs[1]]

    def places(self, leads: Floats) -> Samples:
        """Those lags as indices into the flattened values."""
        length = self.values.shape[1]
        middles = np.arange(len(self.values), dtype=np.int32) * length + length // 2
        return np.rint(self.lags(leads)).astype(np.int32) + middles[:, None]

    def at(self, leads: Floats) -> Samples:
        """(P, G)."""
        return self.values.take(self.places(leads))

    def highest_within(self, lags: Samples, half_widths: Samples) -> Samples:
        """(P, G): at least the highest value within each range of lags, and at most that of one twice as wide."""
        pyramid, offsets = self._pyramid
        length = self.values.shape[1]
        level = np.frexp(half_widths)[1].clip(0, len(offsets) - 1)  # whose blocks are as wide as half the range
        first = offsets[level] + (np.arange(len(self.values), dtype=np.int32) * pyramid.shape[1])[:, None]
        middle = lags + np.float32(length // 2 + 0.5)
        highest = pyramid.take(first + (middle.clip(0, length - 1).astype(np.int32) >> level))
        for end in (middle - half_widths, middle + half_widths):
            np.maximum(highest, pyramid.take(first + (end.clip(0, length - 1).astype(np.int32) >> level)), out=highest)
        return highest

    @functools.cached_property
    def _pyramid(self) -> tuple[Samples, Samples]:
        """The highest values of blocks of 1, 2, 4, ... lags side by side, and where each size begins."""
        levels = [self.values]
        while levels[-1].shape[1] > 1:
            finer = levels[-1]
            coarser = finer[:, ::2].copy()
            np.maximum(coarser[:, : finer.shape[1] // 2], finer[:, 1::2], out=coarser[:, : finer.shape[1] // 2])
            levels.append(coarser)
        if self.by_chance is not None:
            expected = self.by_chance(np.append(1.0, 2.5 * 2.0 ** np.arange(1, len(levels))))
            levels = [level - np.float32(noise) for level, noise in zip(levels, expected, strict=True)]
        offsets = np.cumsum([0, *(level.shape[1] for level in levels[:-1])], dtype=np.int32)
        return np.concatenate(levels, axis=1), offsets


def longest_lag(aperture: float) -> int:
    return int(LAGS_A_CYCLE * aperture) + 2


def some_pairs(positions: Floats, most: int) -> Integers:
    """(2, P): all of them, or else an even share of each length."""
    pairs = np.array(np.triu_indices(positions.shape[1], 1))
    if pairs.shape[1] <= most:
        return pairs
    lengths = np.linalg.norm(positions[:, pairs[0]] - positions[:, pairs[1]], axis=0)
    return pairs[:, np.argsort(lengths.round(9), kind="stable")[np.linspace(0, len(lengths) - 1, most).astype(int)]]


def over_lags(spectra: Complexes, ratios: Floats, longest: int) -> Samples:
    """Re Σ spectra · exp(-2πj · ratios · lag), with shape (P, 2 · longest + 1), from spectra (P, F)."""
    scale = np.abs(spectra).max() + 1e-300  # single precision is twice as quick
    real, imaginary = (np.ascontiguousarray(part / scale, np.float32) for part in (spectra.real, spectra.imag))
    values = np.empty((len(spectra), 2 * longest + 1), np.float32)
    step = max(_TABLE_VALUES // len(ratios), 1)
    wavenumbers = (2 * np.pi / LAGS_A_CYCLE * ratios).astype(np.float32)
    for first in range(0, longest + 1, step):
        last = min(first + step, longest + 1)
        phases = np.outer(wavenumbers, np.arange(first, last, dtype=np.float32))
        even = real @ np.cos(phases)
        odd = imaginary @ np.sin(phases)
        values[:, longest + first : longest + last] = even + odd
        values[:, longest - last + 1 : longest - first + 1] = (even - odd)[:, ::-1]
    return values * np.float32(scale) if 1e-30 < scale < 1e30 else values


def emphasis(matrices: Complexes, variances: Floats) -> Floats:
    """(F,): a weight for each bin, so that a few coherent ones are not lost among many of noise.

    `variances` are those that noise would give an entry of the cross-spectra (F, N, N).
    """
    pairs = matrices[:, *np.triu_indices(matrices.shape[1], 1)]
    is_coherent = np.mean(np.abs(pairs) ** 2, axis=1) > _ABOVE_NOISE * variances
    return np.where(is_coherent, 1.0, _WEIGHT_OF_NOISE)
