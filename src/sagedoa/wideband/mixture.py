"""The sparse wideband likelihood: one source, or the background, dominates each time-frequency cell.

A cell is a unit vector x. Against the uniform density, a source gives it the complex angular central Gaussian
density ε(1 + ε)ᴺ⁻¹ / (1 + ε - ρ)ᴺ, where ρ = |aᴴx|²/N and ε is the blur. A fit's powers are mixture weights.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.geometry.response import Response, add_curvature, steer, steering_slope, tune
from sagedoa.geometry.sphere import Bounds, vector_at
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.numerics.compile import entry, kernel
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import TILE, aligned_zeros, project
from sagedoa.search.moves import Rule
from sagedoa.search.newton import Newton, newton_step


@by_reference
class Mixture(NamedTuple):
    """Cells are stored as grids are, a tile at a time, and each tile is of one frequency."""

    response: Response
    bins: Integers  # (tiles,)
    ratios: Floats  # (tiles,), each tile's frequency over the highest
    cells: Floats  # (tiles, N, 2, TILE)
    counted: Floats  # (tiles, TILE), one for a cell and zero for padding
    diffuse: Floats  # (tiles, TILE), the density of sound from all around
    uniform_weight: Floats  # (1,), so that kernels can change it
    diffuse_weight: Floats  # (1,)
    blur: Floats  # (1,), ε
    closeness: Floats  # (M, tiles, TILE), 1 / (1 + ε - ρ)
    part: Floats  # (M, tiles, TILE), each source's weighted density
    total: Floats  # (tiles, TILE)
    scores: Floats  # (P, tiles, TILE), each cell's part of the log-likelihood's gradient
    unit: Floats  # (N,), the weights that whiten steering vectors and give them a length of one
    steering: Complexes  # (N,); this and the rest are scratch
    slope: Complexes  # (N,)
    moment: Complexes  # (N,), the cells summed by their influence on a source
    real: Floats  # (TILE,), of aᴴx
    imag: Floats
    slope_real: Floats  # (3, TILE), of its derivatives
    slope_imag: Floats
    base: Floats  # (TILE,), what is raised to the Nth power
    share: Floats  # (TILE,), of each cell that is one source's
    influence: Floats  # (TILE,)
    trial_closeness: Floats  # (TILE,), for a direction being scanned
    trial_part: Floats

    @classmethod
    def allocate(
        cls,
        response: Response,
        bins: Integers,
        ratios: Floats,
        cells: Floats,
        counted: Floats,
        diffuse: Floats,
        weights: Floats,
        sources: int,
    ) -> "Mixture":
        sensors = response.untuned.shape[1]
        return cls(
            response.fresh(),
            bins,
            ratios,
            cells,
            counted,
            diffuse,
            uniform_weight=np.zeros(1),
            diffuse_weight=np.zeros(1),
            blur=np.zeros(1),
            closeness=aligned_zeros((sources, len(cells), TILE)),
            part=aligned_zeros((sources, len(cells), TILE)),
            total=np.ones_like(counted),
            scores=aligned_zeros((3 * sources, len(cells), TILE)),
            unit=weights / math.sqrt(sensors),
            steering=np.zeros(sensors, complex),
            slope=np.zeros(sensors, complex),
            moment=np.zeros(sensors, complex),
            real=aligned_zeros((TILE,)),
            imag=aligned_zeros((TILE,)),
            slope_real=aligned_zeros((3, TILE)),
            slope_imag=aligned_zeros((3, TILE)),
            base=aligned_zeros((TILE,)),
            share=aligned_zeros((TILE,)),
            influence=aligned_zeros((TILE,)),
            trial_closeness=aligned_zeros((TILE,)),
            trial_part=aligned_zeros((TILE,)),
        )


@kernel
def _tune(model: Mixture, tile: int) -> None:
    tune(model.response, model.ratios[tile], model.bins[tile])


@kernel
def _density(model: Mixture, tile: int, u: Vector, weight: float, blur: float, closeness: Floats, out: Floats) -> None:
    real, imag, base = model.real, model.imag, model.base
    steer(model.response, model.unit, u, model.steering)
    project(model.cells[tile], model.steering, real, imag)
    for c in range(TILE):
        closeness[c] = 1.0 / (1.0 + blur - real[c] * real[c] - imag[c] * imag[c])
    exponent = model.unit.size
    for c in range(TILE):
        base[c] = (1.0 + blur) * closeness[c]
        out[c] = weight * blur / (1.0 + blur) * (base[c] if exponent & 1 else 1.0)
    while exponent > 1:  # the Nth power, by squaring
        exponent >>= 1
        for c in range(TILE):
            base[c] *= base[c]
            out[c] *= base[c] if exponent & 1 else 1.0


@evaluate.register(Mixture)
def _evaluate(model: Mixture, fit: Fit, count: int) -> float:
    """The negative log-likelihood of all the cells, which is zero for the uniform density."""
    cost, uniform, diffuse = 0.0, model.uniform_weight[0], model.diffuse_weight[0]
    for t in range(len(model.cells)):
        total = model.total[t]
        _tune(model, t)
        for c in range(TILE):
            total[c] = uniform + diffuse * model.diffuse[t, c]
        for m in range(count):
            part = model.part[m, t]
            _density(model, t, vector_at(fit.directions, m), fit.power[m], model.blur[0], model.closeness[m, t], part)
            for c in range(TILE):
                total[c] += part[c]
        product = 1.0
        for c in range(TILE):
            product *= total[c] if model.counted[t, c] else 1.0
        if 1e-200 < product < 1e200:  # one logarithm serves the whole tile
            cost -= math.log(product)
        else:
            for c in range(TILE):
                cost -= model.counted[t, c] * math.log(total[c])
    return cost


@kernel
def _add_source_terms(model: Mixture, coordinates: int, u: Vector, m: int, t: int, hessian: Floats) -> None:
    """One source's scores for a tile, and its own block of the log-likelihood's Hessian."""
    a, tile, sensors = model.steering, model.cells[t], model.unit.size
    slope_real, slope_imag = model.slope_real, model.slope_imag
    closeness, real, imag, share, influence = (
        model.closeness[m, t],
        model.real,
        model.imag,
        model.share,
        model.influence,
    )
    steer(model.response, model.unit, u, a)
    project(tile, a, real, imag)
    for c in range(TILE):
        share[c] = model.counted[t, c] * model.part[m, t, c] / model.total[t, c]
        influence[c] = 2.0 * sensors * closeness[c]
    for k in range(coordinates):
        steering_slope(model.response, model.unit, u, k, a, model.slope)
        project(tile, model.slope, slope_real[k], slope_imag[k])
        score = model.scores[m * coordinates + k, t]
        for c in range(TILE):
            score[c] = influence[c] * (real[c] * slope_real[k, c] + imag[c] * slope_imag[k, c])
    block = hessian[m * coordinates :, m * coordinates :]
    for i in range(coordinates):
        for j in range(coordinates):
            first, second, term = model.scores[m * coordinates + i, t], model.scores[m * coordinates + j, t], 0.0
            for c in range(TILE):
                overlap = slope_real[i, c] * slope_real[j, c] + slope_imag[i, c] * slope_imag[j, c]
                term += share[c] * (influence[c] * overlap + (1.0 + 1.0 / sensors) * first[c] * second[c])
            block[i, j] += term
    for n in range(sensors):
        x = y = 0.0
        for c in range(TILE):
            x += share[c] * influence[c] * (real[c] * tile[n, 0, c] + imag[c] * tile[n, 1, c])
            y += share[c] * influence[c] * (real[c] * tile[n, 1, c] - imag[c] * tile[n, 0, c])
        model.moment[n] = complex(x, y)
    add_curvature(model.response, model.unit, u, a, model.moment, block)
    for k in range(coordinates):
        score = model.scores[m * coordinates + k, t]
        for c in range(TILE):
            score[c] *= share[c]


@differentiate.register(Mixture)
def _differentiate(model: Mixture, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    size, scores = count * bounds.coordinates, model.scores
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            hessian[i, j] = 0.0
    for t in range(len(model.cells)):
        _tune(model, t)
        for m in range(count):
            _add_source_terms(model, bounds.coordinates, vector_at(fit.directions, m), m, t, hessian)
        for i in range(size):
            slope = 0.0
            for c in range(TILE):
                slope += scores[i, t, c]
            gradient[i] -= slope
            for j in range(i + 1):
                term = 0.0
                for c in range(TILE):
                    term += scores[i, t, c] * scores[j, t, c]
                hessian[i, j] -= term
    for i in range(size):
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = -hessian[i, j]
    return size


@kernel
def _update_weights(model: Mixture, fit: Fit, count: int, blur_limits: tuple[float, float]) -> None:
    """An EM step on the weights and the blur, from the fit last evaluated."""
    sensors = model.unit.size
    cells = uniform = diffuse = dominated = close = 0.0
    for t in range(len(model.cells)):
        for c in range(TILE):
            inverse = model.counted[t, c] / model.total[t, c]
            cells += model.counted[t, c]
            uniform += inverse
            diffuse += inverse * model.diffuse[t, c]
    for m in range(count):
        own = 0.0
        for t in range(len(model.cells)):
            for c in range(TILE):
                share = model.counted[t, c] * model.part[m, t, c] / model.total[t, c]
                own += share
                close += share * model.closeness[m, t, c]
        fit.power[m] = max(own / cells, 1e-6)
        dominated += own
    model.uniform_weight[0] = max(model.uniform_weight[0] * uniform / cells, 1e-4)
    model.diffuse_weight[0] = max(model.diffuse_weight[0] * diffuse / cells, 1e-4)
    if dominated > 0.0:  # Tyler's step on the two eigenvalues, ε and 1 + ε
        along = (1.0 + model.blur[0]) * close - dominated
        across = (close - along) / (sensors - 1)
        blur = across / (along - across) if along > across else math.inf
        model.blur[0] = min(max(blur, blur_limits[0]), blur_limits[1])


@entry
def fit_mixture(
    model: Mixture, bounds: Bounds, newton: Newton, fit: Fit, count: int, blurs: tuple[float, float], rule: Rule
) -> tuple[float, int, bool]:
    """Alternate Newton steps on the directions with EM steps on the rest, until both settle.

    Returns the cost, the rounds and whether it converged. The last derivatives stay in `newton`.
    """
    cost, rounds, settled = evaluate(model, fit, count), 0, False
    while rounds < rule.iterations and not settled:
        before, rounds = cost, rounds + 1
        for _ in range(2):
            _update_weights(model, fit, count, blurs)
            cost = evaluate(model, fit, count)
        cost, settled = newton_step(model, bounds, newton, fit, count, cost, rule.tolerance)
        settled &= before - cost < 0.5 + 1e-3 * abs(cost)
    return cost, rounds, settled


@entry
def differentiate_mixture(model: Mixture, bounds: Bounds, newton: Newton, fit: Fit, count: int) -> None:
    """Leave the cells' scores in the model and the Hessian in `newton`, for the fit last evaluated."""
    differentiate(model, bounds, fit, count, newton.gradient, newton.hessian)


@entry
def scan_mixture(model: Mixture, directions: Floats, weight: float, blur: float, step: int, out: Floats) -> None:
    """The cells of every `step`th tile that a source in each direction would win from the last fit, by closeness."""
    closeness, part = model.trial_closeness, model.trial_part
    for t in range(step // 2, len(model.cells), step):
        counted, total = model.counted[t], model.total[t]
        _tune(model, t)
        for g in range(len(directions)):
            _density(model, t, vector_at(directions, g), weight, blur, closeness, part)
            won = 0.0
            for c in range(TILE):
                won += counted[c] * closeness[c] * part[c] / (part[c] + total[c])
            out[g] += won
