"""A noise variance for each sensor under the deterministic model.

That likelihood is unbounded: the signals can follow one sensor exactly while its variance goes to zero. The
variances therefore maximise the restricted likelihood, that of the N - M dimensions which hold no signal.
It is bounded, and its estimates are unbiased. The directions maximise the full likelihood, given them.
"""

import math

import numpy as np

from sagedoa._types import Floats
from sagedoa.compiler.decorators import entry, kernel
from sagedoa.likelihood.deterministic import Deterministic, residual, residual_at
from sagedoa.likelihood.fit import Fit, evaluate, noise_level
from sagedoa.likelihood.subspace import total_energy, whiten
from sagedoa.search.batch import Batch, begin
from sagedoa.search.moves import Rule, Search
from sagedoa.search.newton import newton_step

_ROUNDS = 500
_SETTLED = 1e-4
_LONGEST_STRIDE = 10.0
_LONGEST_CHANGE = 0.5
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
def _propose(model: Deterministic, fit: Fit, count: int, noise: Floats) -> None:
    """The variances that match each sensor's residual power to what its own predicts."""
    sensors = noise.size
    expected = noise_level(fit) * sensors / (sensors - count)
    for n in range(sensors):
        power, free = residual_at(model, count, n)
        noise[n] = fit.noise[n] * max(power / (expected * max(free, 1e-9)), 1e-3)
    _raise_the_quietest(noise)


@kernel
def _raise_the_quietest(noise: Floats) -> None:
    floor = _QUIETEST * _median(noise)
    for n in range(noise.size):
        noise[n] = max(noise[n], floor)


@kernel
def _update_variances(model: Deterministic, search: Search, fit: Fit, count: int, stride: float) -> tuple[float, float]:
    """Return the largest change that was asked for, in logarithms, and the multiple of it that was made.

    The steps shrink slowly where mismatch flattens the likelihood. So each is lengthened by the secant rule (Barzilai
    and Borwein), from the last step and its `stride`; that is zero at first.
    """
    noise = search.variances
    last = search.variance_steps
    _propose(model, fit, count, noise)
    mean = 0.0
    for n in range(noise.size):
        noise[n] = np.log(noise[n] / fit.noise[n])
        mean += noise[n] / noise.size
    change = along = squared = 0.0
    for n in range(noise.size):
        step = noise[n] - mean
        along += last[n] * (last[n] - step)
        squared += (last[n] - step) * (last[n] - step)
        change = max(change, abs(step))
        last[n] = step
    longest = min(_LONGEST_STRIDE, _LONGEST_CHANGE / (change + 1e-300))
    stride = max(min(stride * along / (squared + 1e-300), longest), 1.0) if stride > 0.0 else 1.0
    for n in range(noise.size):
        noise[n] = fit.noise[n] * np.exp(stride * last[n])
    _raise_the_quietest(noise)
    whiten(model.space, noise)
    return change, stride


@kernel
def settle_variances(
    model: Deterministic, search: Search, fit: Fit, count: int, radians: float, tolerance: float, rounds: int
) -> tuple[float, bool]:
    """Alternate between the variances and Newton steps on the directions; return the cost and convergence."""
    cost = evaluate(model, fit, count)
    stride = 0.0
    for _ in range(rounds):
        if cost == math.inf or residual(model, count) < 1e-12 * total_energy(model.space):
            return cost, True  # there is no noise to weigh
        change, stride = _update_variances(model, search, fit, count, stride)
        cost = evaluate(model, fit, count)
        cost, settled = newton_step(model, search.bounds, search.newton, fit, count, cost, radians)
        if settled and change < tolerance:
            return cost, True
    return cost, False


@entry
def fit_variances(model: Deterministic, search: Search, batch: Batch, rule: Rule) -> None:
    """Fit each sensor's noise variance with the sources, for each active problem, in place."""
    for b in range(len(batch.active)):
        if batch.active[b]:
            fit = begin(model, search, batch, b)
            batch.fits.cost[b], batch.converged[b] = settle_variances(
                model, search, fit, batch.sources[b], rule.tolerance, _SETTLED, _ROUNDS
            )
