"""Which channel disagrees with a wave that all the others agree on."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats

# A channel that is left out by chance costs little, and few sensors could never reach a stricter level.
_FALSE_ALARM = 0.05


def odd_one_out(mismatch: float, without: Floats, freedom: float) -> int | None:
    """The one channel that explains a wave's mismatch, or None.

    `mismatch` is that on all N channels, and `without` (N,) that on the rest after each, as shares of power.
    `freedom` is how many real values the rest have to spare. If the mismatch is random, one channel takes all but a
    share ρ of it with a chance of about Nρ^(freedom/2).
    """
    sensors = len(without)
    (best, second) = np.argsort(without)[:2]
    if freedom < 1 or not without[best] < TUNING.gross_mismatch:
        return None
    share_left = max(without[best], 0.0) * (sensors - 1) / max(mismatch * sensors, 1e-300)
    is_gross = mismatch * sensors * (1 - share_left) > TUNING.gross_mismatch
    is_beyond_chance = sensors * share_left ** (freedom / 2) < _FALSE_ALARM
    is_unique = without[second] > max(without[best], TUNING.ordinary_mismatch / sensors**2) * (1 + 3 / freedom)
    return int(best) if is_gross and is_beyond_chance and is_unique else None
