"""The stochastic likelihood (5a): ln|C| + tr(C⁻¹R) with C = APAᴴ + σI and uncorrelated sources.

In units of the noise, W = C⁻¹ = I - UUᴴ is a low-rank correction and V = WRW, so nothing costs N³, and
there may be more sources than sensors.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import by_reference, kernel
from sagedoa.geometry.response import Response, add_curvature, steer, steering_slope
from sagedoa.geometry.sphere import Bounds, vector_at
from sagedoa.likelihood.fit import (
    Fit,
    Spread,
    chi_square_score,
    differentiate,
    evaluate,
    noise_level,
    residual_structure,
    uncertainty,
)
from sagedoa.likelihood.subspace import Subspace, whiten
from sagedoa.numerics.linalg import abs2, deflate, factor_positive, rescale, scaled, solve_factored, trace
from sagedoa.numerics.simd import inner, multiply, scale_into, subtract
from sagedoa.numerics.whole import each


@by_reference
class Stochastic(NamedTuple):
    """Each derivative of C is c(xyᴴ + yxᴴ) for two "atoms": columns of Z = [I, A, D]."""

    space: Subspace
    per_sensor: bool
    slopes: Complexes  # (P, N), D
    expected: Complexes  # ZᴴWZ
    observed: Complexes  # ZᴴVZ
    fisher: Floats
    by_expected: Complexes  # (N,), Wx for the vector x last weighed
    by_observed: Complexes  # (N,), Vx
    product: Complexes  # (N,), of R and a vector; this and the rest are scratch
    influence: Complexes  # (N,), a multiple of (V - W)a
    gradient: Floats  # for the error bars, which need only `fisher`
    hessian: Floats
    column: Floats  # of the inverse of `fisher`
    error: Complexes  # (N, N), WR - I

    @staticmethod
    def parameters(sensors: int, sources: int, coordinates: int, per_sensor: bool) -> int:
        return sources * (coordinates + 1) + (sensors if per_sensor else 1)

    @classmethod
    def allocate(cls, response: Response, sources: int, coordinates: int, per_sensor: bool) -> "Stochastic":
        sensors = response.untuned.shape[1]
        atoms = sensors + sources * (coordinates + 1)
        size = cls.parameters(sensors, sources, coordinates, per_sensor)
        return cls(
            Subspace.allocate(response, sources),
            per_sensor,
            slopes=np.zeros((sources * coordinates, sensors), complex),
            expected=np.zeros((atoms, atoms), complex),
            observed=np.zeros((atoms, atoms), complex),
            fisher=np.zeros((size, size)),
            by_expected=np.zeros(sensors, complex),
            by_observed=np.zeros(sensors, complex),
            product=np.zeros(sensors, complex),
            influence=np.zeros(sensors, complex),
            gradient=np.zeros(size),
            hessian=np.zeros((size, size)),
            column=np.zeros(size),
            error=np.zeros((sensors, sensors), complex),
        )


@evaluate.register(Stochastic)
def _evaluate(model: Stochastic, fit: Fit, count: int) -> float:
    space = model.space
    noise = noise_level(fit)
    if model.per_sensor:
        whiten(space, fit.noise)
    cost = 0.0
    rest = trace(space.covariance)
    for m in range(count):  # Sherman-Morrison, a source at a time
        steer(space.response, space.weights, vector_at(fit.directions, m), space.steering[m])
        deflate(space.basis, m, space.steering[m], space.basis[m])
        ratio = fit.power[m] / noise
        pivot = 1.0 + ratio * max(inner(space.steering[m], space.basis[m]).real, 0.0)
        rescale(space.basis[m], np.sqrt(ratio / pivot))
        multiply(space.covariance, space.basis[m], space.image[m])
        cost += np.log(pivot)
        rest -= inner(space.basis[m], space.image[m]).real
    return cost + fit.noise.size * np.log(noise) + space.log_profile[0] + rest / noise


@kernel
def invert(model: Stochastic, count: int, noise: float) -> None:
    """Fill the leading N x N blocks of `expected` and `observed` with W and V."""
    space = model.space
    expected = model.expected
    observed = model.observed
    half = model.product
    sensors = half.size
    for i in range(sensors):
        for j in range(sensors):
            expected[i, j] = 1.0 if i == j else 0.0
            observed[i, j] = scaled(space.covariance[i, j], 1.0 / noise)
    for m in range(count):
        u = space.basis[m]
        scale_into(half, 1.0, space.image[m])
        for k in range(count):
            subtract(half, scaled(inner(space.basis[k], space.image[m]), 0.5), space.basis[k])
        rescale(half, 1.0 / noise)
        for i in range(sensors):
            for j in each(sensors):
                expected[i, j] -= u[i] * u[j].conjugate()
                observed[i, j] -= u[i] * half[j].conjugate() + half[i] * u[j].conjugate()


@kernel
def weigh(model: Stochastic, count: int, noise: float, vector: Complexes) -> None:
    """Fill `by_expected` and `by_observed`.

    Going through U keeps the accuracy that products with the dense V would lose when the noise is faint.
    """
    space = model.space
    deflate(space.basis, count, vector, model.by_expected)
    multiply(space.covariance, model.by_expected, model.product)
    deflate(space.basis, count, model.product, model.by_observed)
    rescale(model.by_observed, 1.0 / noise)


@kernel
def _fill_atoms(model: Stochastic, coordinates: int, fit: Fit, count: int) -> None:
    space = model.space
    expected = model.expected
    observed = model.observed
    sensors = fit.noise.size
    noise = noise_level(fit)
    invert(model, count, noise)
    for i in range(count * coordinates):
        source = vector_at(fit.directions, i // coordinates)
        steering = space.steering[i // coordinates]
        steering_slope(space.response, space.weights, source, i % coordinates, steering, model.slopes[i])
    for a in range(count * (coordinates + 1)):
        weigh(model, count, noise, space.steering[a] if a < count else model.slopes[a - count])
        column = sensors + a
        for row in range(sensors + count * (coordinates + 1) - 1, -1, -1):
            b = row - sensors
            if b < 0:
                w = model.by_expected[row]
                v = model.by_observed[row]
            elif b >= a:
                atom = space.steering[b] if b < count else model.slopes[b - count]
                w = inner(atom, model.by_expected)
                v = inner(atom, model.by_observed)
            else:
                continue
            expected[row, column] = w
            expected[column, row] = w.conjugate()
            observed[row, column] = v
            observed[column, row] = v.conjugate()


@kernel
def _parameter(i: int, coordinates: int, fit: Fit, count: int, noise: float) -> tuple[int, int, float]:
    """The atoms x and y and the factor c of parameter `i`, counting a noise variance for each sensor."""
    sensors = fit.noise.size
    first = count * coordinates
    if i < first:
        return sensors + count + i, sensors + i // coordinates, fit.power[i // coordinates] / noise
    if i < first + count:
        return sensors + i - first, sensors + i - first, 0.5 * fit.power[i - first] / noise
    return i - first - count, i - first - count, 0.5


@kernel
def _pair_trace(left: Complexes, right: Complexes, x: int, y: int, p: int, q: int) -> float:
    """Re tr(left · (xyᴴ + yxᴴ) · right · (pqᴴ + qpᴴ))."""
    total: complex = right[y, p] * left[q, x] + right[y, q] * left[p, x]
    total += right[x, p] * left[q, y] + right[x, q] * left[p, y]
    return total.real


@differentiate.register(Stochastic)
def _differentiate(model: Stochastic, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    """With Cᵢ = ∂C/∂i, the Hessian is 2 Re tr(WCᵢVCⱼ) - tr(WCᵢWCⱼ) + tr((W - V)Cᵢⱼ).

    The middle term, the Fisher information of one snapshot, is left in `model.fisher`.
    """
    space = model.space
    expected = model.expected
    observed = model.observed
    fisher = model.fisher
    coordinates = bounds.coordinates
    sensors = fit.noise.size
    noise = noise_level(fit)
    first = count * coordinates
    size = first + count + (sensors if model.per_sensor else 1)
    _fill_atoms(model, coordinates, fit, count)
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            hessian[i, j] = fisher[i, j] = 0.0
    for i in range(first + count + sensors):
        x, y, c = _parameter(i, coordinates, fit, count, noise)
        row = min(i, size - 1)  # uniform noise sums over the sensors
        gradient[row] += 2.0 * c * (expected[y, x] - observed[y, x]).real
        for j in range(i + 1):
            p, q, d = _parameter(j, coordinates, fit, count, noise)
            information = c * d * _pair_trace(expected, expected, x, y, p, q)
            curvature = 2.0 * c * d * _pair_trace(expected, observed, x, y, p, q) - information
            if i < first and j < first and y == q:
                curvature += 2.0 * c * (expected[p, x] - observed[p, x]).real
            column = min(j, size - 1)
            times = 2.0 if column == row and j != i else 1.0  # two sensors' noise, in either order
            fisher[row, column] = fisher[column, row] = fisher[row, column] + times * information
            hessian[row, column] = hessian[column, row] = hessian[row, column] + times * curvature
    for i in range(size):  # the derivative of Cᵢ by its own log power or log noise is Cᵢ again
        own = first + i // coordinates if i < first else i
        hessian[i, own] += gradient[i]
        hessian[own, i] = hessian[i, own]
    left = model.influence
    for m in range(count):
        for n in range(sensors):
            left[n] = scaled(expected[n, sensors + m] - observed[n, sensors + m], 2.0 * fit.power[m] / noise)
        block = hessian[m * coordinates :, m * coordinates :]
        add_curvature(space.response, space.weights, vector_at(fit.directions, m), space.steering[m], left, block)
    return size


@residual_structure.register(Stochastic)
def _residual_structure(model: Stochastic, fit: Fit, count: int, snapshots: float) -> tuple[float, float]:
    """T · tr((WR - I)²) is χ² where C explains R. The share is |R - C| / tr R."""
    space = model.space
    error = model.error
    sensors = fit.noise.size
    noise = noise_level(fit)
    distance = statistic = 0.0
    for i in range(sensors):
        for j in range(sensors):
            difference = space.covariance[i, j] - (noise if i == j else 0.0)
            whitened = difference
            for m in range(count):
                difference -= scaled(space.steering[m, i] * space.steering[m, j].conjugate(), fit.power[m])
                whitened -= space.basis[m, i] * space.image[m, j].conjugate()
            distance += abs2(difference)
            error[i, j] = scaled(whitened, 1.0 / noise)
    for i in range(sensors):
        for j in range(sensors):
            statistic += (error[i, j] * error[j, i]).real
    share = np.sqrt(distance) / trace(space.covariance)
    if snapshots < 3:
        return math.nan, share
    return chi_square_score(snapshots * statistic, _freedom(model, count)), share


@kernel
def _freedom(model: Stochastic, count: int) -> float:
    sensors = model.influence.size
    return max(sensors * sensors - 2.0 * count - (sensors if model.per_sensor else 1), 1.0)


@kernel
def dispersion(model: Stochastic, count: int, score: float) -> float:
    """The χ² behind a misfit's score, over what noise alone would give."""
    variance = 2.0 / (9.0 * _freedom(model, count))
    return np.power(1.0 - variance + score * np.sqrt(variance), 3.0)


@uncertainty.register(Stochastic)
def _uncertainty(model: Stochastic, bounds: Bounds, fit: Fit, count: int, snapshots: float, out: Spread) -> None:
    """The inverse Fisher information, which this estimator attains.

    The evidence is the log-likelihood that is lost without a source.
    """
    coordinates = bounds.coordinates
    sensors = fit.noise.size
    noise = noise_level(fit)
    column = model.column
    size = differentiate(model, bounds, fit, count, model.gradient, model.hessian)
    factor_positive(model.fisher, size)
    for i in range(count * coordinates):
        for j in range(size):
            column[j] = 1.0 if j == i else 0.0
        solve_factored(model.fisher, size, column)
        out.variances[i // coordinates, i % coordinates] = column[i] / snapshots
    for m in range(count):
        ratio = fit.power[m] / noise
        a = sensors + m
        kept = max(1.0 - ratio * model.expected[a, a].real, 1e-12)
        out.evidence[m] = snapshots * (ratio * model.observed[a, a].real / kept + np.log(kept))
