"""Faults that need no fit to show: channels that are silent, copied, far too loud, or hear nothing of the others."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.compiler.decorators import kernel
from sagedoa.numerics.linalg import abs2

_CROSSTALK = 0.1  # of the other channels' coherence


@kernel
def is_silent(covariance: Complexes, channel: int) -> bool:
    """Whether a channel's power is negligible beside that of half of the channels."""
    power = covariance[channel, channel].real
    louder = 0
    for other in range(len(covariance)):
        if power < TUNING.negligible_power * covariance[other, other].real:
            louder += 1
    return 2 * louder >= len(covariance) or power <= 1e-14


@kernel
def are_copies(covariance: Complexes, i: int, j: int) -> bool:
    """Whether two channels are equal but for a factor. Without noise, all are."""
    return abs2(covariance[i, j]) > (1.0 - 1e-9) * covariance[i, i].real * covariance[j, j].real


@kernel
def copied_pair(covariance: Complexes) -> tuple[int, int]:
    """Two such channels that are not silent, or (0, 0)."""
    for i in range(len(covariance)):
        for j in range(i):
            if are_copies(covariance, i, j) and covariance[i, i].real * covariance[j, j].real > 1e-20:
                return j, i
    return 0, 0


def evening_factors(power: Floats) -> Floats | None:
    """What brings each channel to the median level, if the levels alone would make a plane wave's mismatch gross."""
    amplitude = np.sqrt(np.maximum(power, 1e-30 * power.max()))
    mismatch = 1 - amplitude.mean() ** 2 / np.mean(amplitude**2)
    return np.sort(amplitude)[(len(power) - 1) // 2] / amplitude if mismatch > TUNING.gross_mismatch else None


def furthest_from_the_rest(factors: Floats) -> list[int]:
    """The channels to name: those whose level changes by at least half as many decibels as the worst one's."""
    change = np.abs(np.log(factors))
    return np.flatnonzero(change >= change.max() / 2).tolist()


def hear_only_noise(coherence: Floats, deviation: float) -> Booleans:
    """The channels that share nothing with the others, where those clearly share a signal.

    `coherence` is each channel's with the others, from 0 to 1, and noise alone gives it this `deviation`. Crosstalk
    leaves a disconnected channel a little more.
    """
    usual = np.sort(coherence)[len(coherence) // 2]
    by_chance = TUNING.significant_score * deviation
    shares_nothing = coherence < max(by_chance, _CROSSTALK * usual)
    return shares_nothing & (usual - coherence > by_chance) & (len(coherence) > 2)
