"""A grid of delays, and the transform from frequencies to it."""

import math

import numpy as np
import scipy

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats, Samples

_OVERSAMPLING = 3  # points in one over the bandwidth, so that a peak between two loses 9%
_OFF_THE_LATTICE = 0.02  # of its step, by which a frequency may lie
_SPARSEST = 64  # steps of a lattice, for each frequency
_MOST_VALUES = 1 << 25  # of a matrix that transforms frequencies which lie on no lattice
_QUICK_VALUES = 1 << 13  # of one that is quicker than an FFT


class DelayGrid:
    """Frequencies on a lattice answer delays alike that are a `period` apart, and the grid then covers one period."""

    def __init__(self, frequencies: Floats, limits: tuple[float, float] | None) -> None:
        self.offsets = frequencies - frequencies.mean()
        self.cell = 1 / math.sqrt(12 * np.mean(self.offsets**2))  # seconds; one over the width of an even band
        spacing = _lattice_spacing(frequencies)
        self.period = math.inf if spacing is None else 1 / spacing
        self.matrix: Complexes | None = None
        if spacing is None:
            low, high = limits or (0.0, len(frequencies) * self.cell)
            size = math.ceil(_OVERSAMPLING * max((high - low) / self.cell, len(frequencies) / 2)) + 1
            if size * len(frequencies) > _MOST_VALUES:
                raise InputError("these delays are too many for uneven frequencies; give a narrower range as delay")
            self.step = self.cell / _OVERSAMPLING
        else:
            self.places = np.rint((frequencies - frequencies[0]) / spacing).astype(np.int64)
            size = scipy.fft.next_fast_len(_OVERSAMPLING * (int(self.places[-1]) + 1))
            low, high = limits or (0.0, self.period)
            self.step = self.period / size
        self.limits = low, min(high, low + self.period)
        self.delays = low + self.step * np.arange(size)
        self.first_turns = np.exp(2j * np.pi * self.offsets * low)
        if spacing is None or size * len(frequencies) <= _QUICK_VALUES:
            self.matrix = np.exp(2j * np.pi * np.outer(self.offsets, self.delays)).astype(np.complex64)

    def transform(self, values: Samples) -> Samples:
        """(..., delays): Σ values·exp(2πjfτ) over the frequencies, but for a phase that depends on τ alone."""
        if self.matrix is not None:
            return values.astype(np.complex64) @ self.matrix
        padded = np.zeros((*values.shape[:-1], len(self.delays)), np.complex64)
        padded[..., self.places] = values * self.first_turns
        return scipy.fft.ifft(padded, norm="forward", overwrite_x=True)

    def apart(self, one: Floats, other: Floats) -> Floats:
        """In cells, the shorter way round."""
        gaps = np.abs(one - other)
        return (
            gaps if math.isinf(self.period) else np.abs(gaps - self.period * np.rint(gaps / self.period))
        ) / self.cell


def _lattice_spacing(frequencies: Floats) -> float | None:
    """The largest step of which all their differences are multiples."""
    rising = frequencies - frequencies[0]
    least = float(np.diff(frequencies).min())
    for divisor in range(1, 9):
        places = np.append(0.0, np.cumsum(np.rint(np.diff(frequencies) * divisor / least)))
        spacing = float(rising[-1] / places[-1])
        if places[-1] <= _SPARSEST * len(frequencies) and np.abs(rising / spacing - places).max() < _OFF_THE_LATTICE:
            return spacing
    return None
