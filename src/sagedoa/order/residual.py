"""One account of what a fit leaves in the data. The count, the error bars and the notes all read it.

The residual has three parts. One follows the fitted signals, because their steering vectors are wrong: channel
errors, coupling, echoes. That is the mismatch. One is further independent signals. The rest is noise. Only the last
averages out with time.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes
from sagedoa.compiler.decorators import kernel
from sagedoa.likelihood.deterministic import Deterministic, residual, residual_at, residual_row
from sagedoa.likelihood.fit import sphericity_score
from sagedoa.likelihood.subspace import total_energy
from sagedoa.numerics.linalg import deflate, rescale
from sagedoa.numerics.simd import inner, scale_into, subtract
from sagedoa.order.thresholds import MOST_SNAPSHOTS
from sagedoa.order.workspace import OrderWorkspace


class ResidualParts(NamedTuple):
    mismatch: float  # the energy that follows the fitted signals
    mismatch_score: float  # its significance, in standard deviations
    independent: float  # the energy that does not: noise, and signals that were not fitted


@kernel
def _regress(model: Deterministic, count: int, ridge: float, factors: Complexes) -> None:
    """Rows g with Σggᴴ = RU(UᴴRU + ridge)⁻¹UᴴR: what the beams' signals predict of the data."""
    space = model.space
    for m in range(count):
        factor = factors[m]
        scale_into(factor, 1.0, space.image[m])
        for k in range(m):
            subtract(factor, inner(factors[k], space.basis[m]), factors[k])
        rescale(factor, 1.0 / np.sqrt(max(inner(space.basis[m], factor).real + ridge, 0.5 * ridge)))


@kernel
def ratio_score(ratio: float, above: float, below: float) -> float:
    """A ratio of mean squares, of these many complex values, as a normal deviate (Paulson)."""
    first = 1.0 / (9.0 * above)
    second = 1.0 / (9.0 * below)
    root = np.power(ratio, 1.0 / 3.0)
    return ((1.0 - second) * root - (1.0 - first)) / np.sqrt(first + second * root * root)


@kernel
def split_residual(model: Deterministic, count: int, snapshots: float, work: OrderWorkspace) -> ResidualParts:
    """Leaves the mismatch's factors in `work.factors`."""
    space = model.space
    rest = residual(model, count)
    dimensions = work.vector.size - count
    if count == 0 or dimensions < 1 or not count + 1 <= snapshots < math.inf:
        return ResidualParts(0.0, 0.0, rest)
    _regress(model, count, 1e-12 * total_energy(space), work.factors)
    mismatch = 0.0
    for m in range(count):
        deflate(space.basis, count, work.factors[m], work.vector)
        scale_into(work.factors[m], 1.0, work.vector)
        mismatch += inner(work.vector, work.vector).real
    independent = max(rest - mismatch, 1e-9 * rest)
    spare = snapshots - count
    score = ratio_score(mismatch * spare / (independent * count), count * dimensions, spare * dimensions)
    return ResidualParts(mismatch, score, independent * snapshots / spare)


@kernel
def independent_structure(model: Deterministic, count: int, snapshots: float, work: OrderWorkspace) -> float:
    """How far from white the residual is without its mismatch, in standard deviations. Follows `split_residual`.

    NaN if the data cannot show it.
    """
    dimensions = work.vector.size - count
    column = work.vector
    if dimensions < 2 or snapshots < count + 2:
        return math.nan
    energy = squared = 0.0
    for n in range(column.size):
        residual_row(model, count, n, column)
        for m in range(count):
            subtract(column, work.factors[m, n].conjugate(), work.factors[m])
        energy += column[n].real
        squared += inner(column, column).real
    if not energy > 1e-9 * residual(model, count):
        return 0.0
    return sphericity_score(energy, squared, dimensions, min(snapshots, MOST_SNAPSHOTS) - count)


@kernel
def diagonal_structure(model: Deterministic, count: int, work: OrderWorkspace) -> float:
    """How much of the residual's departure from white lies on its diagonal: all for unequal noise, none for a wave."""
    sensors = work.vector.size
    noise = residual(model, count) / (sensors - count)
    total = 0.0
    for n in range(sensors):
        power, outside_the_beams = residual_at(model, count, n)
        excess = (power - noise * outside_the_beams) / max(outside_the_beams, 0.1)
        total += excess * excess
    return np.sqrt(total)
