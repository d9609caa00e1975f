"""How many independent signals the data holds, whatever their directions and the channels' gains and noise.

Guttman's bound is quick, and every problem gets it. It has a floor that no number of snapshots lowers. So where a
fit leaves structure, factor analysis continues from that bound, with a likelihood ratio whose power grows with them.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.compiler.decorators import kernel
from sagedoa.likelihood.deterministic import Deterministic
from sagedoa.numerics.covariances import eigenvalues_above, factor_channels, weigh_channels
from sagedoa.numerics.linalg import abs2, assign, invert_lower, positive_eigenvalues
from sagedoa.numerics.whole import each, each_from, summed
from sagedoa.order.thresholds import MINOR_TEST, MOST_SNAPSHOTS, Thresholds
from sagedoa.order.workspace import OrderWorkspace
from sagedoa.search.batch import UNCOUNTED, Batch

_SCORING_STEPS = 12  # Fisher scoring usually settles in four


@kernel
def bound_signals(batch: Batch, b: int, thresholds: Thresholds, work: OrderWorkspace) -> None:
    """Fill in the signals that problem `b` surely holds, unless they have been counted.

    No channel's noise can exceed the variance that the other channels fail to predict. In units of those
    variances noise therefore has no eigenvalue above one, whatever the channels' gains are (Guttman).
    """
    if batch.signals[b] != UNCOUNTED:
        return
    covariance = batch.covariance[b]
    unique = batch.floor[b]
    square = work.square
    sensors = unique.size
    groups = -(-sensors // thresholds.group)
    for first in range(groups):
        size = -(-(sensors - first) // groups)
        factor_channels(covariance, first, groups, size, thresholds.rounding, square)
        invert_lower(square, size)
        for k in range(size):
            precision = 0.0
            for n in each_from(k, size, 1):
                precision += abs2(square[n, k])
            unique[first + k * groups] = 1.0 / summed(precision)
    for n in each(sensors):
        work.weights[n] = 1.0 / np.sqrt(unique[n])
    weigh_channels(work.in_noise_units, work.weights, covariance)
    signals = eigenvalues_above(work.in_noise_units[: len(covariance)], thresholds.edge, square)
    for n in range(sensors):
        unique[n] *= 1.0 - signals / sensors  # the other channels' own noise limits their prediction
    batch.is_field[b] = signals > thresholds.beams
    batch.signals[b] = 1 if batch.is_field[b] else signals


@kernel
def whitened_floor(model: Deterministic, floor: Floats) -> float:
    """The mean of a floor (N,) under the channels' present weights."""
    weights = model.space.weights
    total = 0.0
    for n in range(weights.size):
        total += weights[n] * weights[n] * floor[n]
    return total / weights.size


@kernel
def placed_signals(model: Deterministic, count: int, floor: float, thresholds: Thresholds, work: OrderWorkspace) -> int:
    """How many independent signals the fit's beams hold."""
    for m in range(count):
        assign(work.square[m, :count], model.beams[m])
        work.square[m, m] -= thresholds.edge * floor
    return positive_eigenvalues(work.square, count)


class Signals(NamedTuple):
    """Of each of B covariances."""

    number: Integers
    is_field: Booleans  # whether weaker ones also arrive from all around
    noise: Floats  # (B, N), beneath them; the same on all channels unless the data shows otherwise


def count_signals(
    covariances: Complexes, known: Signals, thresholds: Thresholds, false_alarm: float, needs_noise: Booleans
) -> Signals:
    """Continue from what is `known` of covariances (B, N, N) whose fits leave structure.

    Where no noise floor can be found, or more signals than the array has beams, they are a field from all around.
    The noise is only rough where the count stands and `needs_noise` is false.
    """
    sensors = covariances.shape[1]
    snapshots = min(thresholds.snapshots, MOST_SNAPSHOTS)
    count = known.number.copy()
    is_field = known.is_field.copy()
    noise = known.noise.copy()
    if snapshots < 2 * sensors:  # too few for the χ² approximation
        is_field |= count > 0
    else:
        rows = np.flatnonzero(~is_field)
        chance = false_alarm / MINOR_TEST
        count[rows], noise[rows] = fewest_factors(covariances[rows], count[rows], snapshots, chance, needs_noise[rows])
        is_field |= count > thresholds.beams
    if is_field.any():
        count[is_field] = above_the_field(covariances[is_field], min(thresholds.beams, snapshots / 2))
    return Signals(count, is_field, noise)


def fewest_factors(
    covariances: Complexes, least: Integers, snapshots: float, chance: float, needs_noise: Booleans | bool = True
) -> tuple[Integers, Floats]:
    """The fewest factors, from `least` up, that account for each covariance with a noise variance for each channel.

    With m other eigenvalues λ of the whitened covariance, 2T Σ(λ - ln λ - 1) is χ² with m² - N degrees of freedom.
    """
    sensors = covariances.shape[1]
    counts = least.copy()
    noise = np.zeros(covariances.shape[:2])
    is_open = np.ones(len(counts), np.bool_)
    while is_open.any():
        factors = int(counts[is_open].min())
        rows = np.flatnonzero(is_open & (counts == factors))
        others = sensors - factors
        weight = 2 * (snapshots - factors - (2 * others**2 + 1) / (6 * others))  # Bartlett's correction
        freedom = others**2 - sensors
        limit = scipy.special.chdtri(freedom, chance) / weight if freedom > 0 else math.inf
        is_only_a_test = ~(needs_noise | (counts > least))[rows]
        fit = fit_factors(covariances[rows], factors, 0.1 / weight, np.where(is_only_a_test, limit, 0.0))
        is_unequal = weight * (fit.uniform_cost - fit.cost) > scipy.special.chdtri(sensors - 1, chance)
        noise[rows] = np.where(is_unequal[:, None], fit.noise, fit.uniform_noise[:, None])
        is_open[rows] = fit.cost > limit
        counts[rows[is_open[rows]]] += 1
    return counts, noise


class FactorFit(NamedTuple):
    noise: Floats  # (B, N)
    cost: Floats  # (B,), Σ(λ - ln λ - 1)
    uniform_noise: Floats  # (B,), and the same with one variance for all channels
    uniform_cost: Floats


def fit_factors(covariances: Complexes, factors: int, tolerance: float, enough: Floats | float = 0.0) -> FactorFit:
    """Maximum-likelihood factor analysis, by Fisher scoring on the logarithms of the noise variances (Jöreskog).

    A fit stops early once its cost is no more than `enough`.
    """
    sensors = covariances.shape[1]
    others = sensors - factors
    powers = np.einsum("bnn->bn", covariances).real
    weaker = np.maximum(np.linalg.eigvalsh(covariances)[:, :others], 1e-12)
    uniform = weaker.mean(axis=1)
    uniform_cost = _discrepancy(weaker / uniform[:, None])
    best = np.repeat(uniform[:, None], sensors, axis=1)
    least = uniform_cost.copy()
    rows = np.flatnonzero(least > enough)
    if others**2 < sensors or not len(rows):  # with so few others, the variances cannot be told from the factors
        return FactorFit(best, least, uniform, uniform_cost)
    # The variances that the other channels fail to predict are a start that suits any gains.
    noise = others / sensors / np.einsum("bnn->bn", np.linalg.inv(covariances[rows] + 1e-12 * np.eye(sensors))).real
    floor = 1e-12 * powers + 1e-24
    for _ in range(_SCORING_STEPS):
        noise = np.maximum(noise, floor[rows])
        values, vectors = np.linalg.eigh(covariances[rows] / np.sqrt(noise[:, :, None] * noise[:, None]))
        values = np.maximum(values[:, :others], 1e-12)
        vectors = vectors[..., :others]
        cost = _discrepancy(values)
        is_better = cost < least[rows]
        best[rows[is_better]] = noise[is_better]
        least[rows[is_better]] = cost[is_better]
        slope = np.abs(vectors) ** 2 @ (values - 1)[..., None]
        information = np.abs(vectors @ vectors.conj().swapaxes(1, 2)) ** 2 + 1e-4 * np.eye(sensors)
        step = np.linalg.solve(information, slope)[..., 0]
        is_moving = (np.sum(step * slope[..., 0], axis=1) > tolerance + 0.01 * cost) & (least > enough)[rows]
        if not is_moving.any():
            break
        rows = rows[is_moving]
        noise = (noise * np.clip(1 + step, 0.25, 4.0))[is_moving]
    return FactorFit(best, least, uniform, uniform_cost)


def _discrepancy(values: Floats) -> Floats:
    return np.sum(values - np.log(values) - 1, axis=1)


def above_the_field(covariances: Complexes, most: float | Floats) -> Integers:
    """The signals before the last wide gap between eigenvalues, and at least one."""
    values = np.maximum(np.linalg.eigvalsh(covariances)[:, ::-1], 1e-12)
    ranks = np.arange(1, values.shape[1])
    is_gap = (values[:, 1:] < TUNING.gross_mismatch * values[:, :-1]) & (ranks <= most)
    return np.maximum(np.max(ranks * is_gap, axis=1), 1)
