"""Steady tones in a spectrum. Their phases belong to the tone's frequency, in whichever bin they show."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sagedoa._types import Booleans, Floats, Samples

_REACH = 32  # bins to either side
_PROMINENCE = 8.0  # over the median of those
_LEAST = 1e-9  # of the loudest bin; what leaks beyond the reach is under this


def _leakage() -> Floats:
    """With a margin, the most power that a Hann window spreads from a tone's own bin to each bin near it."""
    distance = np.maximum(np.abs(np.arange(-_REACH, _REACH + 1)) - 0.5, 0.5)
    return np.minimum(10 / (np.pi * distance * (distance**2 - 1)) ** 2, np.where(distance > 1, 0.16, 0.3))


class Tones:
    def __init__(self, bins: int) -> None:
        self.power = np.zeros(bins)
        self.advance = np.zeros(bins, complex)

    def add(self, spectra: Samples) -> None:
        """Take in (sensors, frames, bins). Two sensors are enough, if they are of middling level and so not faulty."""
        levels = np.sum(np.abs(spectra[:, :: len(spectra[0]) // 8 + 1, 2:]).astype(float) ** 2, axis=(1, 2))
        by_level = np.argsort(levels)
        by_level = by_level[levels[by_level] > 1e-9 * levels.max()] if levels.any() else by_level
        for n in by_level[max(len(by_level) // 2 - 1, 0) :][:2]:
            frames = spectra[n]
            conjugates = frames.conj()
            self.power += np.einsum("tf,tf->f", conjugates, frames).real
            self.advance += np.einsum("tf,tf->f", conjugates[:-1], frames[1:])

    def _around(self) -> Floats:
        return sliding_window_view(np.pad(self.power, _REACH, mode="reflect"), 2 * _REACH + 1)

    def leaked(self) -> Booleans:
        """The bins that hold little but a louder bin's leakage."""
        return self.power <= np.maximum((self._around() * _leakage()).max(axis=1), _LEAST * self.power.max())

    def found(self) -> Booleans:
        is_tone = np.abs(self.advance) > 0.7 * self.power
        is_tone[is_tone] = self.power[is_tone] > _PROMINENCE * np.median(self._around()[is_tone], axis=1)
        return is_tone

    def offsets(self) -> Floats:
        """How many bins above its centre each bin's tone is: half a frame turns it by π a bin."""
        return np.angle(self.advance * (-1.0) ** np.arange(len(self.advance))) / np.pi
