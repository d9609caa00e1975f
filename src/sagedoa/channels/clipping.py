"""Clipping, in any format and at any scale: samples pile up at a channel's largest or smallest value."""

import numpy as np

from sagedoa._types import Samples

_FEWEST_AT_THE_LIMIT = 8
_FEWEST_LEVELS = 8  # with fewer distinct values, the samples are symbols or a coarse converter's noise
_JUST_INSIDE = 0.01  # of the range


def clipped_channels(samples: Samples) -> set[int]:
    """The channels that pile up at a limit, of real or complex samples with shape (N, T)."""
    clipped = set()
    for part in (samples.real, samples.imag) if samples.dtype.kind == "c" else (samples,):
        for limits in (part.max(axis=1), part.min(axis=1)):
            at_limit = [np.count_nonzero(row) for row in part == limits[:, None]]
            suspects = [n for n, count in enumerate(at_limit) if count >= _FEWEST_AT_THE_LIMIT]
            clipped |= {n for n in suspects if n not in clipped and _piles_up(part[n], float(limits[n]))}
    return clipped


def _piles_up(values: Samples, limit: float) -> bool:
    """Whether the limit holds over twice as many samples as the values just inside it. A tone's peak does not."""
    depths, counts = np.unique(np.abs(values.astype(float) - limit), return_counts=True)
    if len(depths) < _FEWEST_LEVELS:
        return False
    just_inside = counts[1:][depths[1:] <= max(depths[1], _JUST_INSIDE * depths[-1])].sum()
    return bool(counts[0] > 2 * just_inside + _FEWEST_AT_THE_LIMIT / 2)
