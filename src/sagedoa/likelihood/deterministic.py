"""The deterministic likelihood (3a), with signals and noise variance concentrated out.

What is left is N ln tr(P⊥R), where P⊥ projects off the steering vectors A. With A† the pseudo-inverse and D
the derivatives of the steering vectors, the arrays below are all that its exact Hessian needs.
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
    differentiate,
    evaluate,
    residual_structure,
    sphericity_score,
    student_factor,
    uncertainty,
)
from sagedoa.likelihood.subspace import Subspace, apply_covariance, total_energy
from sagedoa.numerics.covariances import column_of, power_at, squared_norm
from sagedoa.numerics.linalg import abs2, deflate, factor_positive, rescale, scaled, solve_factored
from sagedoa.numerics.simd import inner, scale_into, subtract
from sagedoa.numerics.whole import each

# A steering vector with less than this share outside the others' span has merged with them.
_INDEPENDENT = 1e-6
_ROUNDING = 1e-15


@by_reference
class Deterministic(NamedTuple):
    space: Subspace
    dual: Complexes  # (M, M), upper triangular: A† = dual · Uᴴ
    beams: Complexes  # (M, M), UᴴRU
    signals: Complexes  # (M, M), the fitted signals' covariance A†RA†ᴴ
    gain: Complexes  # (M, M), (AᴴA)⁻¹
    slopes: Complexes  # (P, N), P⊥D
    coupling: Complexes  # (P, M), A†D
    leak: Complexes  # (P, M), A†RP⊥D
    product: Complexes  # (N,), of R and a vector; this and the rest are scratch
    projected: Complexes  # (N,), the same after P⊥
    curvature: Floats  # (P, P), F of the error bars
    scatter: Floats  # (P, P), G
    column: Floats  # (P,), of F⁻¹

    @classmethod
    def allocate(cls, response: Response, sources: int, coordinates: int) -> "Deterministic":
        sensors = response.untuned.shape[1]
        size = sources * coordinates
        return cls(
            Subspace.allocate(response, sources),
            dual=np.zeros((sources, sources), complex),
            beams=np.zeros((sources, sources), complex),
            signals=np.zeros((sources, sources), complex),
            gain=np.zeros((sources, sources), complex),
            slopes=np.zeros((size, sensors), complex),
            coupling=np.zeros((size, sources), complex),
            leak=np.zeros((size, sources), complex),
            product=np.zeros(sensors, complex),
            projected=np.zeros(sensors, complex),
            curvature=np.zeros((size, size)),
            scatter=np.zeros((size, size)),
            column=np.zeros(size),
        )


@kernel
def _orthonormalise(steering: Complexes, count: int, basis: Complexes, dual: Complexes) -> bool:
    """Modified Gram-Schmidt, with the inverse of its triangle. False if the vectors are dependent."""
    independent = True
    for m in range(count):
        vector = basis[m]
        scale_into(vector, 1.0, steering[m])
        for k in range(count):
            dual[k, m] = 1.0 if k == m else 0.0
        for k in range(m):
            overlap = inner(basis[k], vector)
            subtract(vector, overlap, basis[k])
            for i in range(k + 1):
                dual[i, m] -= overlap * dual[i, k]
        squared = inner(vector, vector).real
        usable = squared > _INDEPENDENT * vector.size
        independent &= usable
        factor = 1.0 / np.sqrt(squared) if usable else 0.0
        rescale(vector, factor)
        for k in range(m + 1):
            dual[k, m] = scaled(dual[k, m], factor)
    return independent


@kernel
def residual(model: Deterministic, count: int) -> float:
    """tr(P⊥R), kept above rounding error so that data without noise has a finite likelihood."""
    total = total_energy(model.space)
    rest = total
    for m in range(count):
        rest -= model.beams[m, m].real
    return max(rest, _ROUNDING * total)


@kernel
def _fit_signals(model: Deterministic, count: int) -> None:
    """`signals` and `gain`, from `dual` and `beams`."""
    dual = model.dual
    beams = model.beams
    for m in range(count):
        for k in range(m + 1):
            model.signals[m, k] = model.gain[m, k] = 0.0
        for j in range(count):
            weighted = 0j  # element (m, j) of A†RU
            for i in range(m, count):
                weighted += dual[m, i] * beams[i, j]
            for k in range(min(j, m) + 1):
                model.signals[m, k] += weighted * dual[k, j].conjugate()
                model.gain[m, k] += dual[m, j] * dual[k, j].conjugate()
        for k in range(m):
            model.signals[k, m], model.gain[k, m] = model.signals[m, k].conjugate(), model.gain[m, k].conjugate()


@evaluate.register(Deterministic)
def _evaluate(model: Deterministic, fit: Fit, count: int) -> float:
    """Also writes the concentrated powers and noise into `fit`."""
    space = model.space
    dual = model.dual
    beams = model.beams
    for m in range(count):
        steer(space.response, space.weights, vector_at(fit.directions, m), space.steering[m])
    independent = _orthonormalise(space.steering, count, space.basis, dual)
    for m in range(count):
        apply_covariance(space, space.basis[m], space.image[m])
        for k in range(m + 1):
            beams[k, m] = inner(space.basis[k], space.image[m])
            beams[m, k] = beams[k, m].conjugate()
    _fit_signals(model, count)
    for m in range(count):
        fit.power[m] = max(model.signals[m, m].real, 0.0)
    sensors = fit.noise.size
    noise = residual(model, count) / sensors
    cost = sensors * (np.log(noise) + 1.0) + space.log_profile[0]
    for n in each(sensors):
        fit.noise[n] = noise * space.profile[n]
    return cost if independent else math.inf


@kernel
def _apply_dual(dual: Complexes, count: int, vector: Complexes) -> None:
    for m in range(count):
        total = 0j
        for k in range(m, count):
            total += dual[m, k] * vector[k]
        vector[m] = total


@kernel
def project_slopes(model: Deterministic, coordinates: int, fit: Fit, count: int) -> None:
    """Fill `slopes` with the steering vectors' derivatives, less their parts within the sources' span."""
    space = model.space
    for i in range(count * coordinates):
        m = i // coordinates
        slope = model.slopes[i]
        steering_slope(
            space.response, space.weights, vector_at(fit.directions, m), i % coordinates, space.steering[m], slope
        )
        for k in range(count):
            model.coupling[i, k] = inner(space.basis[k], slope)
            subtract(slope, model.coupling[i, k], space.basis[k])
        for k in range(count):
            model.leak[i, k] = inner(space.image[k], slope)
        _apply_dual(model.dual, count, model.coupling[i])
        _apply_dual(model.dual, count, model.leak[i])


@kernel
def steering_mismatch(model: Deterministic, count: int, m: int, out: Complexes) -> None:
    """Column `m` of -P⊥RA†ᴴ: the part of the residual that follows that source's signal."""
    space = model.space
    product = model.product
    scale_into(product, 0.0, space.image[m])
    for k in range(m, count):
        subtract(product, model.dual[m, k].conjugate(), space.image[k])
    deflate(space.basis, count, product, out)


@kernel
def own_energy(model: Deterministic, m: int) -> float:
    """What the residual would gain without source `m`."""
    return model.signals[m, m].real / model.gain[m, m].real


@differentiate.register(Deterministic)
def _differentiate(
    model: Deterministic, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats
) -> int:
    """Derivatives of tr(P⊥R) itself, which is nearer a quadratic than its logarithm and has its minima."""
    space = model.space
    slopes = model.slopes
    coupling = model.coupling
    leak = model.leak
    coordinates = bounds.coordinates
    product = model.product
    projected = model.projected
    project_slopes(model, coordinates, fit, count)
    for i in range(count * coordinates):
        m = i // coordinates
        gradient[i] = -leak[i, m].real
        apply_covariance(space, slopes[i], product)
        for j in range(i + 1):
            k = j // coordinates
            term = model.signals[m, k] * inner(slopes[j], slopes[i])
            term -= model.gain[m, k] * inner(slopes[j], product)
            term += coupling[j, m] * leak[i, k] + leak[j, m] * coupling[i, k]
            hessian[i, j] = hessian[j, i] = term.real
    for m in range(count):
        steering_mismatch(model, count, m, projected)
        block = hessian[m * coordinates :, m * coordinates :]
        add_curvature(space.response, space.weights, vector_at(fit.directions, m), space.steering[m], projected, block)
    return count * coordinates


@kernel
def residual_row(model: Deterministic, count: int, n: int, out: Complexes) -> None:
    """Column `n` of P⊥RP⊥."""
    space = model.space
    column = model.product
    column_of(space.covariance[: space.rows[0]], n, column)
    for m in range(count):
        subtract(column, space.basis[m, n].conjugate(), space.image[m])
    deflate(space.basis, count, column, out)


@kernel
def residual_at(model: Deterministic, count: int, n: int) -> tuple[float, float]:
    """Element (n, n) of P⊥RP⊥, and of P⊥."""
    space = model.space
    power = power_at(space.covariance[: space.rows[0]], n)
    free = 1.0
    for m in range(count):
        along = -2.0 * space.image[m, n]
        for k in range(count):
            along += space.basis[k, n] * model.beams[k, m]
        power += (along * space.basis[m, n].conjugate()).real
        free -= abs2(space.basis[m, n])
    return power, free


@kernel
def _residual_norm(model: Deterministic, count: int, rest: float) -> float:
    """|P⊥RP⊥|², by a short cut unless that would cancel to nothing."""
    space = model.space
    squared = 0.0
    if rest > 1e-4 * total_energy(space):
        squared = squared_norm(space.covariance[: space.rows[0]])
        for m in range(count):
            squared -= 2.0 * inner(space.image[m], space.image[m]).real
            for k in range(count):
                squared += abs2(model.beams[m, k])
    else:
        column = model.projected
        for n in range(column.size):
            residual_row(model, count, n, column)
            squared += inner(column, column).real
    return squared


@residual_structure.register(Deterministic)
def _residual_structure(model: Deterministic, fit: Fit, count: int, snapshots: float) -> tuple[float, float]:
    """John's test that the residual is white. The share is that of one source left in it."""
    rest = residual(model, count)
    total = total_energy(model.space)
    freedom = fit.noise.size - count
    if rest < 1e3 * _ROUNDING * total:
        return 0.0, 0.0
    if freedom < 2 or snapshots < 3:
        return math.nan, rest / total
    squared = _residual_norm(model, count, rest)
    excess = max(squared - rest * rest / freedom, 0.0)
    return sphericity_score(rest, squared, freedom, snapshots), np.sqrt(excess * freedom / (freedom - 1)) / total


@kernel
def sandwich(model: Deterministic, scatter: Floats, size: int, i: int) -> float:
    """Element (i, i) of F⁻¹GF⁻¹, from the lower triangle of G and the factors of F in `model.curvature`."""
    column = model.column
    total = 0.0
    for j in range(size):
        column[j] = 1.0 if j == i else 0.0
    solve_factored(model.curvature, size, column)
    for j in range(size):
        total += column[j] * scatter[j, j] * column[j]
        for k in range(j):
            total += 2.0 * column[j] * scatter[j, k] * column[k]
    return total


@uncertainty.register(Deterministic)
def _uncertainty(model: Deterministic, bounds: Bounds, fit: Fit, count: int, snapshots: float, out: Spread) -> None:
    """The large-sample covariance σ/2T · F⁻¹GF⁻¹ (Stoica and Nehorai).

    On a small array this estimator does not reach its Cramér-Rao bound, which would make bars too short.
    The evidence is the share that a source takes from the residual of the others.
    """
    coordinates = bounds.coordinates
    size = count * bounds.coordinates
    rest = residual(model, count)
    curvature = model.curvature
    scatter = model.scatter
    freedom = fit.noise.size - count - 0.5 * size / snapshots  # complex ones, in each snapshot
    noise = rest / freedom
    widening = student_factor(2.0 * freedom * snapshots) ** 2  # few values show the noise only roughly
    project_slopes(model, coordinates, fit, count)
    for i in range(size):
        for j in range(i + 1):
            overlap = inner(model.slopes[j], model.slopes[i])
            m = i // coordinates
            k = j // coordinates
            scatter[i, j] = (overlap * model.signals[m, k]).real
            curvature[i, j] = scatter[i, j] - noise * (overlap * model.gain[m, k]).real
    factor_positive(curvature, size)
    for i in range(size):
        variance = sandwich(model, scatter, size, i)
        m = i // coordinates
        energy = own_energy(model, m)
        bounded = energy > noise and variance > 0.0
        out.variances[m, i % coordinates] = widening * variance * noise / (2.0 * snapshots) if bounded else math.inf
        out.evidence[m] = energy / (energy + rest)
