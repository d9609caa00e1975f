"""One account of what a fit leaves in the data. The count, the error bars and the notes all read it.

The residual has three parts. One follows the fitted signals, because their steering vectors are wrong: channel
errors, coupling, echoes. One is further independent signals, which show in the data's eigenvalues. The rest is
noise. Only the last averages out with time.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.likelihood.deterministic import Deterministic, own_energy, residual, residual_row
from sagedoa.numerics.compile import kernel
from sagedoa.numerics.linalg import (
    abs2,
    assign,
    cholesky,
    deflate,
    positive_eigenvalues,
    rescale,
    scaled,
    solve_lower,
    trace,
)
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import inner, subtract
from sagedoa.order.thresholds import Thresholds


@by_reference
class Ledger(NamedTuple):
    """Scratch."""

    square: Complexes  # (N, N)
    vector: Complexes  # (N,)
    unique: Floats  # (N,), each channel's variance that the others cannot predict
    factors: Complexes  # (M, N), as `_regress` leaves them

    @classmethod
    def allocate(cls, sensors: int, sources: int) -> "Ledger":
        square, factors = np.zeros((sensors, sensors), complex), np.zeros((sources, sensors), complex)
        return cls(square, np.zeros(sensors, complex), np.zeros(sensors), factors)


@kernel
def count_signals(covariance: Complexes, standards: Thresholds, ledger: Ledger) -> int:
    """The independent signals that the data surely holds.

    No channel's noise can exceed the variance that the other channels fail to predict. In units of those
    variances noise therefore has no eigenvalue above one, whatever the channels' gains are (Guttman).
    """
    sensors, square, unique = len(covariance), ledger.square, ledger.unique
    groups = -(-sensors // standards.group)
    for first in range(groups):
        size = -(-(sensors - first) // groups)
        cholesky(covariance, first, groups, size, standards.rounding, square)
        for k in range(size):
            for n in range(size):
                ledger.vector[n] = 1.0 if n == k else 0.0
            unique[first + k * groups] = 1.0 / solve_lower(square, size, ledger.vector)
    for i in range(sensors):
        for j in range(sensors):
            square[i, j] = scaled(covariance[i, j], 1.0 / math.sqrt(unique[i] * unique[j]))
        square[i, i] -= standards.edge
    return positive_eigenvalues(square, sensors)


@kernel
def noise_floor(weights: Floats, signals: int, ledger: Ledger) -> float:
    """The whitened noise variance beneath the signals last counted, whether they are fitted or not."""
    total = 0.0
    for n in range(weights.size):
        total += weights[n] * weights[n] * ledger.unique[n]
    return total / weights.size * (1.0 - signals / weights.size)


@kernel
def placed_signals(model: Deterministic, count: int, floor: float, standards: Thresholds, ledger: Ledger) -> int:
    """How many independent signals the fit's beams hold."""
    for m in range(count):
        assign(ledger.square[m, :count], model.beams[m])
        ledger.square[m, m] -= standards.edge * floor
    return positive_eigenvalues(ledger.square, count)


@kernel
def _regress(model: Deterministic, count: int, noise: float, ridge: float, factors: Complexes) -> None:
    """Rows g with Σggᴴ = SU(UᴴSU + ridge)⁻¹UᴴS for S = R - noise: what the beams' signals predict of the data."""
    space = model.space
    for m in range(count):
        factor = factors[m]
        assign(factor, space.image[m])
        subtract(factor, complex(noise), space.basis[m])
        for k in range(m):
            subtract(factor, inner(factors[k], space.basis[m]), factors[k])
        rescale(factor, 1.0 / math.sqrt(max(inner(space.basis[m], factor).real + ridge, 0.5 * ridge)))


@kernel
def ratio_score(ratio: float, above: float, below: float) -> float:
    """A ratio of mean squares, of these many complex values, as a normal deviate (Paulson)."""
    first, second, root = 1.0 / (9.0 * above), 1.0 / (9.0 * below), math.pow(ratio, 1.0 / 3.0)
    return ((1.0 - second) * root - (1.0 - first)) / math.sqrt(first + second * root * root)


@kernel
def split_residual(model: Deterministic, count: int, snapshots: float, ledger: Ledger) -> tuple[float, float, float]:
    """The residual's energy that follows the fitted signals, the rest of it, and the first one's significance."""
    space, rest, following = model.space, residual(model, count), 0.0
    room = ledger.vector.size - count
    if count == 0 or room < 1 or not count + 1 <= snapshots < math.inf:
        return 0.0, rest, 0.0
    _regress(model, count, 0.0, 1e-12 * trace(space.covariance), ledger.factors)
    for m in range(count):
        deflate(space.basis, count, ledger.factors[m], ledger.vector)
        following += inner(ledger.vector, ledger.vector).real
    other, free = max(rest - following, 1e-9 * rest), snapshots - count
    score = ratio_score(following * free / (other * count), count * room, free * room)
    return following, other * snapshots / free, score


@kernel
def diagonal_structure(model: Deterministic, count: int, ledger: Ledger) -> float:
    """How much of the residual's departure from white lies on its diagonal: all for unequal noise, none for a wave."""
    sensors = ledger.vector.size
    noise, total = residual(model, count) / (sensors - count), 0.0
    for n in range(sensors):
        residual_row(model, count, n, ledger.vector)
        free = 1.0
        for m in range(count):
            free -= abs2(model.space.basis[m, n])
        excess = (ledger.vector[n].real - noise * free) / max(free, 0.1)
        total += excess * excess
    return math.sqrt(total)


@kernel
def level(model: Deterministic, count: int, ceiling: float, noise: float, ledger: Ledger) -> None:
    """Scale the fitted signals in the covariance from energy e to ce/(c + e), each with its errors.

    That is the weighting of subspace fitting under model errors (Viberg and Swindlehurst): a strong signal tells
    no more of its direction than a weaker one, and its errors would bury the weaker.
    """
    covariance = model.space.covariance
    _regress(model, count, noise, ceiling, ledger.factors)
    for m in range(count):
        for n in range(len(covariance)):
            ledger.vector[n] = ledger.factors[m, n].conjugate()
        for n in range(len(covariance)):
            subtract(covariance[n], ledger.factors[m, n], ledger.vector)


@kernel
def extremes(model: Deterministic, count: int) -> tuple[int, int]:
    """The weakest and the strongest source."""
    weakest = strongest = 0
    for m in range(count):
        weakest = m if own_energy(model, m) < own_energy(model, weakest) else weakest
        strongest = m if own_energy(model, m) > own_energy(model, strongest) else strongest
    return weakest, strongest
