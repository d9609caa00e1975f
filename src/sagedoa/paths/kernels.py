"""The likelihood of paths in white noise, with their amplitudes concentrated out.

A path is a source whose vector's length stands for its delay, so the one Newton step moves it and keeps it within
its limits. Values run over the sensors, and within each over the frequencies.
"""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.decorators import by_reference, direct_entry, generic, kernel
from sagedoa.geometry.response import Manifold, PlaneWave, Response, steer, steering_slope, tune
from sagedoa.geometry.sphere import Bounds, split, vector_at
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.numerics.linalg import abs2, assign, cholesky, solve_lower, solve_upper
from sagedoa.numerics.phasor import TURN, phasors
from sagedoa.numerics.simd import inner, subtract
from sagedoa.numerics.whole import each
from sagedoa.search.newton import Newton, newton_step


@by_reference
class Band(NamedTuple):
    ratios: Floats  # (F,), each frequency over the one that the response is for
    surfaces: Integers  # (F,), of a table of impulse responses
    turns: Floats  # (3, F): in the first row, each frequency's phase in turns for a length of one
    ones: Floats  # (F,)
    sensor_weights: Floats  # (N,), which whiten the noise
    weights: Floats  # (NF,), the same for each value
    shift: Complexes  # (F,); this and the rest are scratch
    wave: Complexes  # (N,)
    slope: Complexes  # (N,)


@by_reference
class Paths(NamedTuple):
    response: Response  # a plane wave's has a position for each sensor at each frequency
    band: Band
    ridges: Floats  # (M,): the noise's variance over each amplitude's prior one
    data: Complexes  # (NF,)
    residual: Complexes  # (NF,), as last evaluated, like the rest
    steering: Complexes  # (M, NF)
    slopes: Complexes  # (MC, NF), of the fitted response along each path's coordinates
    gram: Complexes  # (M, M)
    lower: Complexes  # its Cholesky factor
    conjugates: Complexes  # (M,), of the amplitudes
    absorbed: Complexes  # (MC, M), the part of each slope that the amplitudes can make

    @classmethod
    def allocate(cls, response: Response, band: Band, paths: int, coordinates: int) -> "Paths":
        values = band.weights.size
        data = np.zeros(values, complex)
        gram = np.zeros((paths, paths), complex)
        return cls(
            response=response,
            band=band,
            ridges=np.zeros(paths),
            data=data,
            residual=data.copy(),
            steering=np.empty((paths, values), complex),
            slopes=np.empty((paths * coordinates, values), complex),
            gram=gram,
            lower=gram.copy(),
            conjugates=np.zeros(paths, complex),
            absorbed=np.zeros((paths * coordinates, paths), complex),
        )


@generic
def steer_band(response: Response, band: Band, u: Vector, out: Complexes) -> None:
    """The array's response at each frequency, with no delay."""
    raise NotImplementedError


@generic
def band_slope(response: Response, band: Band, source: Vector, k: int, steering: Complexes, out: Complexes) -> None:
    """The derivative of a path's `steering` along its kth angle."""
    raise NotImplementedError


@steer_band.register(PlaneWave)
def _steer_plane(response: PlaneWave, band: Band, u: Vector, out: Complexes) -> None:
    steer(response, band.weights, u, out)


@band_slope.register(PlaneWave)
def _plane_slope(response: PlaneWave, band: Band, source: Vector, k: int, steering: Complexes, out: Complexes) -> None:
    steering_slope(response, band.weights, split(source)[0], k, steering, out)


@steer_band.register(Manifold)
def _steer_manifold(response: Manifold, band: Band, u: Vector, out: Complexes) -> None:
    count = band.ratios.size
    for f in range(count):
        tune(response, band.ratios[f], band.surfaces[f])
        steer(response, band.sensor_weights, u, band.wave)
        for n in range(band.wave.size):
            out[n * count + f] = band.wave[n]


@band_slope.register(Manifold)
def _manifold_slope(
    response: Manifold, band: Band, source: Vector, k: int, steering: Complexes, out: Complexes
) -> None:
    u, length = split(source)
    count = band.ratios.size
    for f in range(count):
        tune(response, band.ratios[f], band.surfaces[f])
        steer(response, band.sensor_weights, u, band.wave)
        steering_slope(response, band.sensor_weights, u, k, band.wave, band.slope)
        for n in range(band.wave.size):
            out[n * count + f] = band.slope[n]
    _delay(band, length, out)


@kernel
def _delay(band: Band, length: float, values: Complexes) -> None:
    phasors(band.turns, (length, 0.0, 0.0), band.ones, band.shift)
    count = band.ratios.size
    for n in range(band.wave.size):
        row = values[n * count : (n + 1) * count]
        for f in each(count):
            row[f] *= band.shift[f]


@kernel
def _delay_slope(band: Band, steering: Complexes, out: Complexes) -> None:
    count = band.ratios.size
    for n in range(band.wave.size):
        row = out[n * count : (n + 1) * count]
        values = steering[n * count : (n + 1) * count]
        for f in each(count):
            row[f] = TURN * 1j * band.turns[0, f] * values[f]


@evaluate.register(Paths)
def _evaluate(model: Paths, fit: Fit, count: int) -> float:
    """|y - Aα|² + Σ ridge·|α|², at the amplitudes α that make it least."""
    for m in range(count):
        u, length = split(vector_at(fit.directions, m))
        steer_band(model.response, model.band, u, model.steering[m])
        _delay(model.band, length, model.steering[m])
        for k in range(m + 1):
            model.gram[m, k] = inner(model.steering[m], model.steering[k])
        model.gram[m, m] += model.ridges[m]
        model.conjugates[m] = inner(model.data, model.steering[m])
    cholesky(model.gram, 0, 1, count, 1e-14 * model.data.size, model.lower)
    solve_lower(model.lower, count, model.conjugates)
    solve_upper(model.lower, count, model.conjugates)
    assign(model.residual, model.data)
    penalty = 0.0
    for m in range(count):
        subtract(model.residual, model.conjugates[m].conjugate(), model.steering[m])
        penalty += model.ridges[m] * abs2(model.conjugates[m])
    return inner(model.residual, model.residual).real + penalty


@differentiate.register(Paths)
def _differentiate(model: Paths, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    """Kaufman's Hessian, which over the noise's variance is also the Fisher information."""
    for i in range(count * bounds.coordinates):
        m = i // bounds.coordinates
        k = i % bounds.coordinates
        slope = model.slopes[i]
        if k < bounds.angles:
            band_slope(model.response, model.band, vector_at(fit.directions, m), k, model.steering[m], slope)
        else:
            _delay_slope(model.band, model.steering[m], slope)
        for other in range(count):
            model.absorbed[i, other] = inner(slope, model.steering[other])
        solve_lower(model.lower, count, model.absorbed[i])
        conjugate = model.conjugates[m]
        gradient[i] = -2.0 * (conjugate * inner(slope, model.residual)).real
        for j in range(i + 1):
            left = inner(slope, model.slopes[j]) - inner(model.absorbed[j, :count], model.absorbed[i])
            term = 2.0 * (conjugate * left * model.conjugates[j // bounds.coordinates].conjugate()).real
            hessian[i, j] = term
            hessian[j, i] = term
    return count * bounds.coordinates


@direct_entry
def fit_paths(model: Paths, bounds: Bounds, newton: Newton, fit: Fit, count: int, steps: int, gain: float) -> bool:
    """Newton steps, until one lowers the cost by less than `gain`. Returns whether one did."""
    cost = evaluate(model, fit, count)
    for _ in range(steps):
        before = cost
        cost, settled = newton_step(model, bounds, newton, fit, count, cost, 1e-9)
        if settled or before - cost < gain:
            return True
    differentiate(model, bounds, fit, count, newton.gradient, newton.hessian)
    return False
