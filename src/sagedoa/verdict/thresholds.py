"""How much a source must add to the likelihood, for a given chance that noise alone would add as much."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sagedoa._types import Floats
from sagedoa.geometry.sampling import STEPS_PER_TURN

# More snapshots would tell sources from noise at a few per cent of its power, and real noise is not that white.
_MOST_SNAPSHOTS = 10_000


def chance_in_one_direction(false_alarm: float, cells: float, angles: int) -> float:
    """The false-alarm rate at a fixed direction that gives `false_alarm` for the best of a whole region.

    By Rice's formula a search counts as 1 + size · (z/√π)^angles independent looks, where z is the threshold
    in standard deviations and the size is measured in radians of rms phase.
    """
    size, chance = cells * (2 * math.pi / STEPS_PER_TURN) ** angles, false_alarm
    for _ in range(4):
        deviations = max(-float(special.ndtri(chance)), 1.0)
        chance = false_alarm / (1 + size * (deviations / math.sqrt(math.pi)) ** angles)
    return chance


class Shares(NamedTuple):
    over_noise: Floats
    over_errors: Floats


@functools.lru_cache(maxsize=64)
def residual_shares(
    false_alarm: float, cells: float, angles: int, sensors: int, snapshots: float, sources: int
) -> Shares:
    """Deterministic model: the share of the residual of j sources that k + 1 must take, at [j, k].

    In noise that share is Beta(T(k + 1 - j), T(N - k - 1)) at fixed directions, less half a dimension for each
    angle already fitted. `over_errors` is for one snapshot, since a receiver's errors are one random vector however
    long it records.
    """
    if snapshots == math.inf:
        return Shares._make(np.zeros((2, sources, sources)))
    known, count = np.arange(sources)[:, None], np.arange(1, sources + 1)
    added, looks = np.maximum(count - known, 1), np.reshape([min(snapshots, _MOST_SNAPSHOTS), 1.0], (2, 1, 1))
    rest = looks * (sensors - count) - 0.5 * angles * known
    chance = false_alarm * (chance_in_one_direction(false_alarm, cells, angles) / false_alarm) ** added
    chance = np.where(added > 1, chance / 10, chance)  # looking ahead must add little to the false alarms
    shares = special.betainccinv(looks * added, np.maximum(rest, 0.5), chance)
    return Shares._make(np.where(rest > 0.5 * angles * added, shares, 1.0))


@functools.lru_cache(maxsize=64)
def likelihood_gain(false_alarm: float, cells: float, angles: int, snapshots: float) -> float:
    """Stochastic model: the log-likelihood that a source must add. In noise, twice that is a squared deviate."""
    if snapshots == math.inf:
        return -math.inf
    deviations = float(special.ndtri(chance_in_one_direction(false_alarm, cells, angles)))
    return 0.5 * deviations**2 * max(1.0, snapshots / _MOST_SNAPSHOTS)
