"""How unlikely two bands are to be one source's."""

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.locating.sightings import loss

UNRELATED = 3.0  # a loss of log-likelihood, past which two reports are not taken for one source
_CLOCK = 5e-6  # rms, by which two receivers' frequencies differ
_EDGE = 0.25  # of a band's width, rms, by which its edges depend on its strength
_UNEQUAL = 1.0  # the most that unequal widths cost, since a faint signal shows only its peak


def band_loss(one: Floats, other: Floats) -> Floats:
    """For bands (..., 2), from how far the narrower sticks out of the other. It is zero if either is unknown."""
    widths = [band[..., 1] - band[..., 0] for band in (one, other)]
    narrow = np.minimum(*widths)
    wide = np.maximum(*widths)
    centres = [band.mean(axis=-1) for band in (one, other)]
    frequency = np.maximum(*np.abs(np.broadcast_arrays(*centres))) + 1e-300
    outside = np.maximum(np.abs(centres[0] - centres[1]) - (wide - narrow) / 2, 0.0)
    # A sound's band is broad, and distance and echoes colour it.
    spread = np.sqrt((_EDGE * narrow) ** 2 + (wide**2 / frequency) ** 2 + (_CLOCK * frequency) ** 2) + 1e-100
    return np.nan_to_num(loss(outside / spread) + _UNEQUAL * ((wide - narrow) / (wide + spread)) ** 2)


def channels_of(bands: Floats) -> Integers:
    """A number for each band (B, 2), such that no two with different numbers can be one source's."""
    if np.isnan(bands).any():
        return np.zeros(len(bands), np.int64)
    order = np.argsort(bands[:, 0])
    rising = bands[order]
    is_clear = rising[1:, 0] > np.maximum.accumulate(rising[:-1, 1])
    is_cut = is_clear & (band_loss(rising[1:], rising[:-1]) > UNRELATED)
    return np.cumsum(np.append(0, is_cut))[np.argsort(order)]
