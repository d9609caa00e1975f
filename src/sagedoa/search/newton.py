"""A safeguarded Newton step on all of a fit's parameters at once. The cost never rises."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats
from sagedoa.compiler.decorators import by_reference, kernel
from sagedoa.geometry.sphere import (
    Bounds,
    axis_distance,
    direction,
    edges,
    move_source,
    range_edge,
    store_vector,
    vector_at,
)
from sagedoa.likelihood.fit import Fit, Objective, copy_fit, differentiate, evaluate
from sagedoa.numerics.linalg import assign, factor_positive, solve_factored

# The least power or noise variance where these are free parameters. Below it, 100 dB under the data, the
# model covariance cannot be inverted accurately.
LEAST_VARIANCE = 1e-10
_LOG_TRUST_RADIUS = 2.0
_BACKTRACK = 0.3
_ATTEMPTS = 40


@by_reference
class Newton(NamedTuple):
    gradient: Floats
    hessian: Floats
    factors: Floats
    step: Floats
    trial: Fit

    @classmethod
    def allocate(cls, parameters: int, sources: int, sensors: int) -> "Newton":
        vector = (parameters,)
        matrix = (parameters, parameters)
        trial = Fit.allocate(sources, sensors)
        return cls(np.zeros(vector), np.zeros(matrix), np.zeros(matrix), np.zeros(vector), trial)


@kernel
def _hold(gradient: Floats, hessian: Floats, size: int, i: int) -> None:
    for j in range(size):
        hessian[i, j] = hessian[j, i] = 0.0
    gradient[i] = 0.0
    hessian[i, i] = 1.0


@kernel
def hold_at_limits(
    bounds: Bounds, fit: Fit, count: int, size: int, margin: float, gradient: Floats, hessian: Floats
) -> None:
    """Take out of the step each parameter that is on a limit and pushes against it."""
    for m in range(count):
        source = vector_at(fit.directions, m)
        u = direction(bounds, source)
        sides = edges(bounds, u, margin)
        for k in range(bounds.coordinates):
            i = m * bounds.coordinates + k
            side = sides[k] if k < bounds.angles else range_edge(bounds, source, 1e-9)
            if side * gradient[i] < -1e-9 * abs(hessian[i, i]):
                if k == 1 and bounds.angles == 2:  # a parallel curves away from the great circle
                    hessian[i - 1, i - 1] += gradient[i] * u[2] / axis_distance(u)
                _hold(gradient, hessian, size, i)
    first = count * bounds.coordinates
    for i in range(first, size):
        variance = fit.power[i - first] if i < first + count else fit.noise[i - first - count]
        if variance <= LEAST_VARIANCE and gradient[i] > 0.0:
            _hold(gradient, hessian, size, i)


@kernel
def _solve_step(newton: Newton, size: int, angular: int, trust_radius: float) -> None:
    """The Newton step, damped until no parameter goes beyond its trust radius.

    Each parameter is damped in proportion to its own slope, so a source 40 dB below another moves as freely.
    """
    gradient = newton.gradient
    hessian = newton.hessian
    factors = newton.factors
    step = newton.step
    damping = 0.0
    for _attempt in range(_ATTEMPTS):
        for i in range(size):
            assign(factors[i, : i + 1], hessian[i])
            factors[i, i] += damping * abs(gradient[i]) / (trust_radius if i < angular else _LOG_TRUST_RADIUS)
            step[i] = -gradient[i]
        factor_positive(factors, size)
        solve_factored(factors, size, step)
        within = True
        for i in range(size):
            within &= abs(step[i]) <= (trust_radius if i < angular else _LOG_TRUST_RADIUS)
        if within:
            break
        damping = max(4.0 * damping, 0.3)
    for i in range(angular):
        if hessian[i, i] < 0.0 and abs(step[i]) < 0.05 * trust_radius:  # a saddle, as at a line's very end
            step[i] = math.copysign(0.05 * trust_radius, -gradient[i])


@kernel
def _advance(bounds: Bounds, fit: Fit, count: int, size: int, step: Floats, length: float, out: Fit) -> None:
    copy_fit(out, fit, count)
    for m in range(count):
        own = step[m * bounds.coordinates :]
        east = length * own[0]
        north = length * own[bounds.angles - 1]
        nearer = length * own[bounds.coordinates - 1]
        store_vector(out.directions, m, move_source(bounds, vector_at(fit.directions, m), east, north, nearer))
    first = count * bounds.coordinates
    if size > first:
        for m in range(count):
            out.power[m] = max(fit.power[m] * np.exp(length * step[first + m]), LEAST_VARIANCE)
        for n in range(fit.noise.size):
            change = step[min(first + count + n, size - 1)]  # uniform noise has one step for all sensors
            out.noise[n] = max(fit.noise[n] * np.exp(length * change), LEAST_VARIANCE)


@kernel
def newton_step(
    model: Objective, bounds: Bounds, newton: Newton, fit: Fit, count: int, cost: float, tolerance: float
) -> tuple[float, bool]:
    """Improve the fit last evaluated, and return its new cost and whether it is now stationary.

    It is stationary when the step, or the longest part of it that gains anything, is under `tolerance`
    radians and the powers and noise have settled as far. The model is left evaluated at `fit`.
    """
    size = differentiate(model, bounds, fit, count, newton.gradient, newton.hessian)
    angular = count * bounds.coordinates
    hold_at_limits(bounds, fit, count, size, tolerance, newton.gradient, newton.hessian)
    _solve_step(newton, size, angular, bounds.trust_radius)
    squared = 0.0
    for i in range(size):
        squared += newton.step[i] ** 2 if i < angular else abs(newton.step[i] * newton.gradient[i])
    length = 1.0
    settled = False
    for _ in range(_ATTEMPTS):
        settled = length * length * squared <= tolerance * tolerance
        _advance(bounds, fit, count, size, newton.step, length, newton.trial)
        trial_cost = evaluate(model, newton.trial, count)
        if trial_cost < cost:
            copy_fit(fit, newton.trial, count)
            return trial_cost, settled
        if settled:
            break
        length *= _BACKTRACK
    return evaluate(model, fit, count), settled


@kernel
def refine(
    model: Objective, bounds: Bounds, newton: Newton, fit: Fit, count: int, tolerance: float, steps: int
) -> float:
    """Take Newton steps until the fit is stationary, `steps` at most, and return its cost."""
    cost = evaluate(model, fit, count)
    if cost < math.inf:
        for _ in range(steps):
            cost, settled = newton_step(model, bounds, newton, fit, count, cost, tolerance)
            if settled:
                break
    return cost
