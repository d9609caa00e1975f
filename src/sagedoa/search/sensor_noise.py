"""A noise variance for each sensor under the deterministic model.

That likelihood is unbounded: the signals can follow one sensor exactly while its variance goes to zero. The
variances therefore maximise the restricted likelihood, that of the N - M dimensions which hold no signal.
It is bounded, and its estimates are unbiased. The directions maximise the full likelihood, given them.
"""

import math

from sagedoa._types import Floats
from sagedoa.likelihood.deterministic import Deterministic, residual, residual_row
from sagedoa.likelihood.fit import Fit, evaluate, noise_level
from sagedoa.likelihood.subspace import whiten
from sagedoa.numerics.compile import entry, kernel
from sagedoa.numerics.linalg import abs2, trace
from sagedoa.search.batch import Batch, begin
from sagedoa.search.moves import Rule, Search
from sagedoa.search.newton import newton_step

_ROUNDS = 500
_SETTLED = 1e-4
# No sensor is taken to be more than 20 dB quieter than the median, lest it alone decide the fit.
_QUIETEST = 0.01


@kernel
def _median(values: Floats) -> float:
    best = math.inf
    for candidate in values:
        below = 0
        for value in values:
            below += value <= candidate
        if 2 * below >= values.size:
            best = min(best, candidate)
    return best


@kernel
def _update_variances(model: Deterministic, fit: Fit, count: int, noise: Floats) -> float:
    """Match each sensor's residual power to what its variance predicts; return the largest change."""
    column, sensors, level = model.projected, noise.size, noise_level(fit)
    expected = level * sensors / (sensors - count)
    for n in range(sensors):
        residual_row(model, count, n, column)
        free = 1.0
        for m in range(count):
            free -= abs2(model.space.basis[m, n])
        noise[n] = fit.noise[n] * max(column[n].real / (expected * max(free, 1e-9)), 1e-3)
    floor, change = _QUIETEST * _median(noise), 0.0
    for n in range(sensors):
        noise[n] = max(noise[n], floor)
    whiten(model.space, noise)
    for n in range(sensors):
        change = max(change, abs(math.log(model.space.weights[n] ** 2 * fit.noise[n] / level)))
    return change


@kernel
def settle_variances(model: Deterministic, search: Search, fit: Fit, count: int, rule: Rule) -> tuple[float, bool]:
    """Alternate between the variances and Newton steps on the directions; return the cost and convergence."""
    cost = evaluate(model, fit, count)
    for _ in range(_ROUNDS):
        if cost == math.inf or residual(model, count) < 1e-12 * trace(model.space.covariance):
            return cost, True  # there is no noise to weigh
        change = _update_variances(model, fit, count, search.variances)
        cost = evaluate(model, fit, count)
        cost, settled = newton_step(model, search.bounds, search.newton, fit, count, cost, rule.tolerance)
        if settled and change < _SETTLED:
            return cost, True
    return cost, False


@entry
def fit_variances(model: Deterministic, search: Search, batch: Batch, rule: Rule) -> None:
    for b in range(len(batch.active)):
        if batch.active[b]:
            fit = begin(model, search, batch, b)
            batch.fits.cost[b], batch.converged[b] = settle_variances(model, search, fit, batch.sources[b], rule)
