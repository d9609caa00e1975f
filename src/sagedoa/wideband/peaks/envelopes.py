"""The envelopes of the correlations between pairs of sensors.

Across many wavelengths, neither the speed nor the positions are known well enough to predict a phase. A
correlation's envelope is as wide as one over the bandwidth, and survives such errors.
"""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.wideband.peaks.beamformer import FEWEST_FRAMES
from sagedoa.wideband.peaks.correlations import Correlations
from sagedoa.wideband.peaks.finder import PeakFinder
from sagedoa.wideband.spectra.transform import Spectra

OVERSAMPLING = 4  # lags in one over the bandwidth
_FEWEST_LAGS = 64 * OVERSAMPLING  # whose median can stand for the noise
_RAYLEIGH_MEDIAN = math.sqrt(math.log(2))  # over the rms
_CLEAR = 1.0  # above the highest value that noise usually gives, which that seldom passes by half as much
_MOST_DELAYS = 2000  # to either side, at which an echo is sought


def independent_lags(lags: Floats) -> Floats:
    return 1 + (lags - 1) / OVERSAMPLING


def highest_by_chance(lags: Floats) -> Floats:
    """The mean of the highest of so many Rayleigh variables: Gumbel's limit, made exact for one."""
    return np.sqrt(np.log(independent_lags(lags) + 0.23) + np.euler_gamma)


class Envelopes:
    """Each pair's is in units of its own noise, so a pair that heard nothing counts for little."""

    def __init__(self, spectra: Spectra, top: float, finder: PeakFinder) -> None:
        """`spectra` must have every bin of its band, or the lags would wrap around."""
        from scipy import fft  # which every command would otherwise load

        self.ratios = spectra.frequencies / top
        self.finder = finder
        self.cross = _cross_spectra(spectra, finder.pairs)
        bins = np.rint((spectra.frequencies - spectra.frequencies.min()) * spectra.seconds).astype(np.int64)
        length = fft.next_fast_len(OVERSAMPLING * (int(bins.max()) + 1))
        padded = np.zeros((len(self.cross), length), np.complex64)
        padded[:, bins] = self.cross
        lags_a_cycle = length / (spectra.seconds * top)
        longest = max(math.ceil(finder.aperture * lags_a_cycle) + 2, min(_FEWEST_LAGS, length) // 2)
        values = np.abs(fft.fft(padded, overwrite_x=True)).take(np.arange(-longest, longest + 1), axis=1, mode="wrap")
        # Reverberation gathers at the lags that the array can give, so the noise may be higher there.
        overall = np.linalg.norm(self.cross, axis=1)
        self.noise = np.maximum(np.median(values, axis=1) / _RAYLEIGH_MEDIAN, overall) + np.float32(1e-30)
        self.correlations = Correlations(finder.pairs, values / self.noise[:, None], lags_a_cycle, highest_by_chance)

    def highest_in_phase(self) -> float:
        """The beamformer's peak in the same units, which reaches that of the envelopes only if phases hold."""
        cross = self.cross / self.noise[:, None]
        correlations = Correlations.of_pairs(cross, self.ratios, self.finder.pairs, self.finder.aperture)
        return float(self.finder.peaks(correlations, 1).heights[0])

    def share_a_signal(self, first: Floats, second: Floats, window: int) -> bool:
        """Whether the second source is an echo or a sidelobe of the first.

        If so, one source at each sensor correlates with the other at each other sensor, after one common delay, and
        more strongly than the weaker does with itself.
        """
        correlations = self.correlations
        (m, n) = self.finder.pairs
        one, other = self.finder.leads(np.array([first, second])) * correlations.lags_a_cycle
        longest = correlations.values.shape[1] // 2
        delays = np.arange(-longest, longest, max(window, longest // _MOST_DELAYS))

        def mean_height(lags: Floats, half_width: float) -> Floats:
            widths = np.full(lags.shape, half_width, np.float32)
            return correlations.highest_within(lags.astype(np.float32), widths).mean(axis=0)

        step = float(delays[1] - delays[0]) if len(delays) > 1 else window
        forward = mean_height((one[m] - other[n])[:, None] + delays, step)
        backward = mean_height((other[m] - one[n])[:, None] - delays, step)
        return bool((forward + backward).max() / 2 > mean_height((other[m] - other[n])[:, None], step)[0])

    def _clear_height(self) -> float:
        return float(highest_by_chance(np.array(self.correlations.values.shape[1]))) + _CLEAR

    def are_clear(self) -> Booleans:
        """Whether each pair has a peak that noise would not give."""
        return self.correlations.values.max(axis=1) > self._clear_height()

    def unexplained(self, heights: Floats) -> float:
        """The share of the pairs' highest peaks that is missed by sources whose own peaks have `heights` (M, P)."""
        highest = self.correlations.values.max(axis=1)
        excess = np.maximum(highest - self._clear_height(), 0.0)
        return float(excess @ (heights.max(axis=0) < TUNING.high_lobe * highest) / (excess.sum() + 1e-300))

    def coherence(self, heights: Floats) -> float:
        """The mean of the pairs', from a peak in each envelope."""
        return float(np.mean(heights * self.noise / (np.abs(self.cross).sum(axis=1) + 1e-30)))


def _cross_spectra(spectra: Spectra, pairs: Integers) -> Complexes:
    """(P, F), of the cells' phases. Each counts by the logarithm of its power over its own channel's background."""
    sizes = np.abs(spectra.values)
    sizes /= sizes.max(axis=(0, 2), keepdims=True) + np.finfo(sizes.dtype).tiny
    background = np.median(sizes, axis=2 if spectra.values.shape[2] >= FEWEST_FRAMES else (0, 2), keepdims=True)
    weights = np.sqrt(np.log1p((sizes / (background + 1e-4)) ** 2))
    cells = (spectra.values / (np.abs(spectra.values) + np.finfo(sizes.dtype).tiny ** 0.9) * weights).swapaxes(0, 1)
    return np.array([np.einsum("ft,ft->f", cells[m], cells[n].conj()) for m, n in pairs.T], np.complex64)
