"""A model's parameters, and what every likelihood supplies to the searches that maximise it."""

from typing import NamedTuple, Protocol

import numpy as np

from sagedoa._types import Floats
from sagedoa.compiler.decorators import by_reference, generic, kernel
from sagedoa.geometry.sphere import Bounds, store_vector, vector_at
from sagedoa.likelihood.subspace import Subspace
from sagedoa.numerics.linalg import assign


class Fit(NamedTuple):
    """Parameters for data scaled to a mean power of one. Only the first `count` sources are in use."""

    directions: Floats  # (sources, 3)
    power: Floats  # (sources,)
    noise: Floats  # (sensors,), all equal for uniform noise

    @classmethod
    def allocate(cls, sources: int, sensors: int) -> "Fit":
        return cls(np.zeros((sources, 3)), np.zeros(sources), np.ones(sensors))


@by_reference
class Fits(NamedTuple):
    """One fit a row: the problems of a batch, or the iterations of one problem."""

    directions: Floats
    power: Floats
    noise: Floats
    cost: Floats

    @classmethod
    def allocate(cls, rows: int, sources: int, sensors: int) -> "Fits":
        return cls(np.zeros((rows, sources, 3)), np.zeros((rows, sources)), np.ones((rows, sensors)), np.zeros(rows))


class Spread(NamedTuple):
    """How well the data holds each source."""

    variances: Floats  # (sources, 3), of each coordinate
    evidence: Floats  # (sources,), in the likelihood's own terms


class Objective(Protocol):
    """What a Newton step can minimise: a named tuple of arrays that registers `evaluate` and `differentiate`."""


class Likelihood(Objective, Protocol):
    """What the global search can maximise. It also registers `residual_structure` and `uncertainty`."""

    @property
    def space(self) -> Subspace:
        """The problem, and the subspace of the sources last evaluated."""


@generic
def evaluate(model: Objective, fit: Fit, count: int) -> float:
    """The cost to minimise: for a likelihood, -L/T - N ln π. Infinite where it is undefined."""
    raise NotImplementedError


@generic
def differentiate(model: Objective, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    """Derivatives of the cost last evaluated; returns the number of parameters.

    They are ordered: each source's coordinates, then, if they are not concentrated out, log powers and log noise.
    """
    raise NotImplementedError


@generic
def residual_structure(model: Likelihood, fit: Fit, count: int, snapshots: float) -> tuple[float, float]:
    """What the fit last evaluated leaves unexplained, beyond noise.

    Returns its significance in standard deviations (NaN if the data cannot show it), and its share of the
    data's power.
    """
    raise NotImplementedError


@generic
def uncertainty(model: Likelihood, bounds: Bounds, fit: Fit, count: int, snapshots: float, out: Spread) -> None:
    """Fill `out` for the fit last evaluated."""
    raise NotImplementedError


@kernel
def fit_at(fits: Fits, row: int) -> Fit:
    """One problem's fit, which shares the batch's arrays."""
    return Fit(fits.directions[row], fits.power[row], fits.noise[row])


@kernel
def copy_fit(target: Fit, source: Fit, count: int) -> None:
    for m in range(count):
        store_vector(target.directions, m, vector_at(source.directions, m))
        target.power[m] = source.power[m]
    assign(target.noise, source.noise)


@kernel
def swap_sources(fit: Fit, i: int, j: int) -> None:
    fit.power[i], fit.power[j] = fit.power[j], fit.power[i]
    for k in range(3):
        fit.directions[i, k], fit.directions[j, k] = fit.directions[j, k], fit.directions[i, k]


@kernel
def record(history: Fits, row: int, fit: Fit, count: int, cost: float) -> None:
    """Keep an iterate, if the caller left room for it."""
    if row < len(history.cost):
        copy_fit(fit_at(history, row), fit, count)
        history.cost[row] = cost


@kernel
def noise_level(fit: Fit) -> float:
    """The noise variance of whitened data: the harmonic mean over the sensors."""
    precision = 0.0
    for n in range(fit.noise.size):
        precision += 1.0 / fit.noise[n]
    return fit.noise.size / precision


@kernel
def chi_square_score(statistic: float, freedom: float) -> float:
    """A χ² statistic as a normal deviate (Wilson and Hilferty)."""
    variance = 2.0 / (9.0 * freedom)
    return (np.power(max(statistic, 0.0) / freedom, 1.0 / 3.0) - 1.0 + variance) / np.sqrt(variance)


@kernel
def student_factor(freedom: float) -> float:
    """How much further than a normal distribution Student's reaches to hold 95% (Cornish and Fisher)."""
    x = 1.0 / max(freedom, 1.0)
    return 1.0 + x * (1.210 + x * (1.440 + x * (1.304 + x * 1.5)))


@kernel
def sphericity_score(energy: float, squared: float, dimensions: int, snapshots: float) -> float:
    """John's test that a covariance is white, as a normal deviate, from its trace and that of its square."""
    excess = max(dimensions * squared / (energy * energy) - 1.0, 0.0)
    return chi_square_score(snapshots * dimensions * excess, dimensions * dimensions - 1.0)
