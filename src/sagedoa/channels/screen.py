"""Faults that need no fit to show: channels that are silent, copied, far too loud, or hear nothing of the others."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.compiler.decorators import kernel
from sagedoa.numerics.covariances import column_of
from sagedoa.numerics.linalg import abs2
from sagedoa.numerics.whole import each, summed

_CROSSTALK = 0.1  # of the other channels' coherence


@kernel
def is_silent(powers: Floats, channel: int) -> bool:
    """Whether a channel's power is negligible beside that of half of the channels."""
    louder = 0
    for other in each(powers.size):
        louder += powers[channel] < TUNING.negligible_power * powers[other]
    return 2 * summed(louder) >= powers.size or powers[channel] <= 1e-14


@kernel
def are_copies(product: complex, first_power: float, second_power: float) -> bool:
    """Whether two channels are equal but for a factor. Without noise, all are."""
    return abs2(product) > (1.0 - 1e-9) * first_power * second_power


@kernel
def find_copies(covariance: Complexes, powers: Floats, column: Complexes) -> tuple[int, int]:
    """Two such channels that are not silent, or (0, 0). `column` is scratch."""
    for i in range(powers.size):
        column_of(covariance, i, column[:i])
        for j in range(i):
            if are_copies(column[j], powers[i], powers[j]) and powers[i] * powers[j] > 1e-20:
                return j, i
    return 0, 0


def copied_pair(matrix: Complexes) -> tuple[int, int]:
    """The same, from a covariance matrix alone."""
    return find_copies(matrix, matrix.diagonal().real, np.empty(len(matrix), complex))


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
