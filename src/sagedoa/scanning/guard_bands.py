"""The quiet bins between two radio channels, which part them even where they come from one direction."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats

CLEAR = 2.0  # times the noise. A fainter signal has gaps by chance.
_SIDEBAND = 0.05  # of a signal's energy. The first sidelobe of unfiltered keying holds half as much.
_NARROWEST = 2.2  # bins, rms times √12. A line has 2 under the window, and may be one of a signal's several tones.


def guard_bands(energy: Floats) -> list[int]:
    """The bins at which a spectrum dips deeply between two parts, neither of which is only a sideband or a line."""
    energy = np.maximum(energy, 0.0)
    peaks = np.minimum(np.maximum.accumulate(energy), np.maximum.accumulate(energy[::-1])[::-1])
    is_quiet = energy < TUNING.faint_power * peaks
    starts = np.flatnonzero(is_quiet[1:] & ~is_quiet[:-1]) + 1
    stops = np.flatnonzero(is_quiet[:-1] & ~is_quiet[1:]) + 1
    cuts = ((starts + stops) // 2)[stops - starts > 1]
    parts = np.split(energy, cuts)
    strongest = max(part.sum() for part in parts)
    channels = [k for k, part in enumerate(parts) if part.sum() > _SIDEBAND * strongest and _width(part) >= _NARROWEST]
    return [int(cuts[k]) for k in channels[:-1]]


def _width(energy: Floats) -> float:
    bins = np.arange(len(energy))
    centre = np.average(bins, weights=energy)
    return float(np.sqrt(12 * np.average((bins - centre) ** 2, weights=energy)))


def are_apart(one: Floats, other: Floats) -> bool:
    """Whether a guard band lies between these two spectra's peaks."""
    low, high = sorted((int(one.argmax()), int(other.argmax())))
    return any(low < cut <= high for cut in guard_bands(one + other))
