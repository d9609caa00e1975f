"""How much a source must add to the likelihood, for a given chance that noise alone would add as much."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import by_reference
from sagedoa.geometry.array import traits_of
from sagedoa.geometry.sampling import STEPS_PER_TURN
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import kept

# More snapshots would tell sources from noise at a few per cent of its power, and real noise is not that white.
MOST_SNAPSHOTS = 10_000
# Each test besides that of one further source gets this much less of the false alarms, so that it adds little.
MINOR_TEST = 10
_SEARCHED_IN_VAIN = 0.02  # the chance that noise alone sets off a search, which can take fifty times a quick fit
_SNAPSHOTS_A_CHANNEL = 4  # with fewer, a regression's own scatter would pass for signals
_MOST_OF_A_FEW = 1 / 3  # of the power, that a source may need to pass: it is then half as strong as the noise


def chance_in_one_direction(false_alarm: float, cells: float, angles: int) -> float:
    """The false-alarm rate at a fixed direction that gives `false_alarm` for the best of a whole region.

    By Rice's formula a search counts as 1 + size · (z/√π)^angles independent looks, where z is the threshold
    in standard deviations and the size is measured in radians of rms phase.
    """
    size = cells * (2 * math.pi / STEPS_PER_TURN) ** angles
    chance = false_alarm
    for _ in range(4):
        deviations = max(-float(scipy.special.ndtri(chance)), 1.0)
        chance = false_alarm / (1 + size * (deviations / math.sqrt(math.pi)) ** angles)
    return chance


def _residual_shares(
    false_alarm: float,
    cells: float,
    angles: int,
    dimensions: float,
    looks: float,
    sources: int,
    rounds: int = 1,
    for_several: float = 1 / MINOR_TEST,
) -> Floats:
    """The share of the residual of j sources that k + 1 must take, at [j, k], to beat random vectors.

    Of T such vectors in N dimensions that share is Beta(T(k + 1 - j), T(N - k - 1)) at fixed directions, less half
    a dimension for each angle already fitted. Further `rounds` allow for peaks that narrow as the share nears one,
    which gives a search more independent looks (Hotelling's tube).
    """
    known = np.arange(sources)[:, None]
    count = np.arange(1, sources + 1)
    added = np.maximum(count - known, 1)
    rest = looks * (dimensions - count) - 0.5 * angles * known
    chance = false_alarm * (chance_in_one_direction(false_alarm, cells, angles) / false_alarm) ** added
    chance = np.where(added > 1, chance * for_several, chance)
    taken = looks * added
    left = np.maximum(rest, 0.5)
    shares = taken / (taken + left)
    for _ in range(rounds):
        narrowing = np.minimum((1 - shares) * (taken + left) / left, 1.0) ** (angles / 2)
        shares = scipy.special.betainccinv(taken, left, chance * np.where(added > 1, 1.0, narrowing))
    return np.where(rest > 0.5 * angles * added, shares, 1.0)


def _noise_edge(chance: float, sensors: int, snapshots: float, group: int) -> float:
    """The largest eigenvalue of white noise (Tracy and Widom), over a variance that was left by a regression."""
    roots = math.sqrt(sensors) + math.sqrt(snapshots)
    deviations = max(-0.75 * math.log(16 * math.pi * chance), 0.0) ** (2 / 3)
    return (roots**2 + deviations * roots * (sensors**-0.5 + snapshots**-0.5) ** (1 / 3)) / (snapshots - group + 1)


@by_reference
class Thresholds(NamedTuple):
    """What evidence must reach, for one array, region and length of data."""

    over_noise: Floats  # (M, M), as `_residual_shares` gives them
    worth_a_search: Floats  # the same that a quick fit must take, for the best fit to be searched for
    over_errors: Floats  # the same for one snapshot: a receiver's errors are one random vector, however long it records
    snapshots: float
    group: int  # how many channels may be regressed on each other
    edge: float  # an eigenvalue above this is a signal
    rounding: float  # the share of the data's power that is rounding error
    diffuse: Complexes  # (N, N), Γ: the coherence of echoes from all around
    beams: float  # the dimensions that those fill: tr²Γ / trΓ²
    calibration_error: float  # as a share of each sensor's response
    can_test: bool  # whether the data has enough values for a source with any real mismatch to pass


@kept
def thresholds_for(
    layout: Layout, sources: int, false_alarm: float, snapshots: float, rounding: float, /
) -> Thresholds:
    """The thresholds at which noise alone gives a source with the chance `false_alarm`."""
    sensors = len(layout.array)
    angles = layout.bounds.coordinates
    diffuse = layout.diffuse
    beams = float(sensors**2 / np.vdot(diffuse, diffuse).real)
    looks = min(snapshots, MOST_SNAPSHOTS)
    group = int(max(min(sensors, looks // _SNAPSHOTS_A_CHANNEL), 1))
    over_noise = _residual_shares(false_alarm, layout.cells, angles, sensors, looks, sources, rounds=3) * (
        snapshots < math.inf
    )
    chance = max(false_alarm, _SEARCHED_IN_VAIN)
    worth_a_search = _residual_shares(chance, layout.cells, angles, sensors, looks, sources, rounds=3, for_several=1.0)
    over_errors = _residual_shares(false_alarm, layout.cells, angles, beams, 1.0, sources)
    edge = _noise_edge(false_alarm / MINOR_TEST, sensors, looks, group)
    # One snapshot is a radar's cell, whose noise is its receiver's. A few may hold any noise, and cannot show that.
    most = _MOST_OF_A_FEW if 1 < snapshots < 2 * _SNAPSHOTS_A_CHANNEL else 1 - TUNING.gross_mismatch
    can_test = bool(over_noise[0, 0] < most)
    error = traits_of(layout.array).error
    return Thresholds(
        over_noise, worth_a_search, over_errors, snapshots, group, edge, rounding, diffuse, beams, error, can_test
    )


@functools.lru_cache(maxsize=64)
def likelihood_gain(false_alarm: float, cells: float, angles: int, snapshots: float) -> float:
    """Stochastic model: the log-likelihood that a source must add. In noise, twice that is a squared deviate."""
    if snapshots == math.inf:
        return -math.inf
    deviations = float(scipy.special.ndtri(chance_in_one_direction(false_alarm, cells, angles)))
    return 0.5 * deviations**2 * max(1.0, snapshots / MOST_SNAPSHOTS)
