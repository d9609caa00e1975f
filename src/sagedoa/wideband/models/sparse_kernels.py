"""The sparse wideband likelihood: one source, or the background, dominates each time-frequency cell.

A cell is a unit vector x. Against the uniform density, a source gives it the complex angular central Gaussian
density ε(1 + ε)ᴺ⁻¹ / (1 + ε - ρ)ᴺ, where ρ = |aᴴx|²/N and ε is the blur. A fit's powers are mixture weights.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.decorators import by_reference, entry, kernel, kernel_with
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.response import Response
from sagedoa.geometry.sphere import Bounds, vector_at
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.numerics.simd import aligned_zeros, project
from sagedoa.numerics.whole import each, each_from, lanes, scratch_row, summed
from sagedoa.search.moves import Rule
from sagedoa.search.newton import Newton, newton_step
from sagedoa.wideband.models.tiles import Tiles, add_tile_curvature, combine_cells, slope_tiles, steer_tiles, tune_tiles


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
    steering: Complexes  # (tiles, N); this and the rest are scratch
    slope: Complexes  # (tiles, N)
    moment: Complexes  # (tiles, N), the cells summed by their influence on a source
    real: Floats  # (tiles, TILE), of aᴴx
    imag: Floats
    slope_real: Floats  # (3, tiles, TILE), of its derivatives
    slope_imag: Floats
    base: Floats  # (tiles, TILE), what is raised to the Nth power
    share: Floats  # (tiles, TILE), of each cell that is one source's
    influence: Floats
    trial_closeness: Floats  # (tiles, TILE), for a direction being scanned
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
        tiles, sensors = cells.shape[:2]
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
            closeness=aligned_zeros((sources, tiles, TILE)),
            part=aligned_zeros((sources, tiles, TILE)),
            total=np.ones_like(counted),
            scores=aligned_zeros((3 * sources, tiles, TILE)),
            unit=weights / math.sqrt(sensors),
            steering=np.zeros((tiles, sensors), complex),
            slope=np.zeros((tiles, sensors), complex),
            moment=np.zeros((tiles, sensors), complex),
            real=aligned_zeros((tiles, TILE)),
            imag=aligned_zeros((tiles, TILE)),
            slope_real=aligned_zeros((3, tiles, TILE)),
            slope_imag=aligned_zeros((3, tiles, TILE)),
            base=aligned_zeros((tiles, TILE)),
            share=aligned_zeros((tiles, TILE)),
            influence=aligned_zeros((tiles, TILE)),
            trial_closeness=aligned_zeros((tiles, TILE)),
            trial_part=aligned_zeros((tiles, TILE)),
        )


@kernel
def _density(model: Mixture, t: Tiles, u: Vector, weight: float, blur: float, closeness: Floats, out: Floats) -> None:
    row = scratch_row(t)
    a = model.steering[row]
    real = model.real[row]
    imag = model.imag[row]
    steer_tiles(model, t, u, a)
    project(model.cells[t], a, real, imag)
    for c in lanes():
        closeness[c] = 1.0 / (1.0 + blur - real[c] * real[c] - imag[c] * imag[c])
    base = model.base[row]
    exponent = model.unit.size
    for c in lanes():
        base[c] = (1.0 + blur) * closeness[c]
        out[c] = weight * blur / (1.0 + blur) * (base[c] if exponent & 1 else 1.0)
    while exponent > 1:  # the Nth power, by squaring
        exponent >>= 1
        for c in lanes():
            base[c] *= base[c]
            out[c] *= base[c] if exponent & 1 else 1.0


@kernel_with(lambda values, counted: np.vdot(counted, np.log(values)))
def _sum_of_logarithms(values: Floats, counted: Floats) -> float:
    product = 1.0
    for c in range(TILE):
        product *= values[c] if counted[c] else 1.0
    if 1e-200 < product < 1e200:  # one logarithm serves the whole tile
        return np.log(product)
    total = 0.0
    for c in range(TILE):
        total += counted[c] * np.log(values[c])
    return total


@evaluate.register(Mixture)
def _evaluate(model: Mixture, fit: Fit, count: int) -> float:
    """The negative log-likelihood of all the cells, which is zero for the uniform density."""
    cost = 0.0
    uniform_weight = model.uniform_weight[0]
    diffuse_weight = model.diffuse_weight[0]
    for t in each(len(model.cells)):
        total = model.total[t]
        diffuse = model.diffuse[t]
        tune_tiles(model, t)
        for c in lanes():
            total[c] = uniform_weight + diffuse_weight * diffuse[c]
        for m in range(count):
            part = model.part[m, t]
            _density(model, t, vector_at(fit.directions, m), fit.power[m], model.blur[0], model.closeness[m, t], part)
            for c in lanes():
                total[c] += part[c]
        cost -= _sum_of_logarithms(total, model.counted[t])
    return cost


@kernel
def _add_source_terms(model: Mixture, coordinates: int, u: Vector, m: int, t: Tiles, hessian: Floats) -> None:
    """One source's scores for a tile, and its own block of the log-likelihood's Hessian."""
    row = scratch_row(t)
    a = model.steering[row]
    slope = model.slope[row]
    moment = model.moment[row]
    real = model.real[row]
    imag = model.imag[row]
    share = model.share[row]
    influence = model.influence[row]
    counted = model.counted[t]
    total = model.total[t]
    part = model.part[m, t]
    closeness = model.closeness[m, t]
    sensors = model.unit.size
    first = m * coordinates
    block = hessian[first:, first:]
    steer_tiles(model, t, u, a)
    project(model.cells[t], a, real, imag)
    for c in lanes():
        share[c] = counted[c] * part[c] / total[c]
        influence[c] = 2.0 * sensors * closeness[c]
    for i in range(coordinates):
        real_i = model.slope_real[i, row]
        imag_i = model.slope_imag[i, row]
        score_i = model.scores[first + i, t]
        slope_tiles(model, t, u, i, a, slope)
        project(model.cells[t], slope, real_i, imag_i)
        for c in lanes():
            score_i[c] = influence[c] * (real[c] * real_i[c] + imag[c] * imag_i[c])
        for j in range(i + 1):
            real_j = model.slope_real[j, row]
            imag_j = model.slope_imag[j, row]
            score_j = model.scores[first + j, t]
            term = 0.0
            for c in lanes():
                overlap = real_i[c] * real_j[c] + imag_i[c] * imag_j[c]
                term += share[c] * (influence[c] * overlap + (1.0 + 1.0 / sensors) * score_i[c] * score_j[c])
            block[i, j] += summed(term)
    for c in lanes():
        real[c] *= share[c] * influence[c]
        imag[c] *= share[c] * influence[c]
    combine_cells(model.cells[t], real, imag, moment)
    add_tile_curvature(model, t, u, a, moment, block)
    for i in range(coordinates):
        score = model.scores[first + i, t]
        for c in lanes():
            score[c] *= share[c]


@differentiate.register(Mixture)
def _differentiate(model: Mixture, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    size = count * bounds.coordinates
    scores = model.scores
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            hessian[i, j] = 0.0
    for t in each(len(model.cells)):
        tune_tiles(model, t)
        for m in range(count):
            _add_source_terms(model, bounds.coordinates, vector_at(fit.directions, m), m, t, hessian)
        for i in range(size):
            slope = 0.0
            for c in each(TILE):
                slope += scores[i, t, c]
            gradient[i] -= summed(slope)
            for j in range(i + 1):
                term = 0.0
                for c in each(TILE):
                    term += scores[i, t, c] * scores[j, t, c]
                hessian[i, j] -= summed(term)
    for i in range(size):
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = -hessian[i, j]
    return size


@kernel
def _update_weights(model: Mixture, fit: Fit, count: int, blur_limits: tuple[float, float]) -> None:
    """An EM step on the weights and the blur, from the fit last evaluated."""
    sensors = model.unit.size
    cells = uniform = diffuse = dominated = close = 0.0
    for t in each(len(model.cells)):
        for c in each(TILE):
            inverse = model.counted[t, c] / model.total[t, c]
            cells += model.counted[t, c]
            uniform += inverse
            diffuse += inverse * model.diffuse[t, c]
    cells = summed(cells)
    for m in range(count):
        own = 0.0
        for t in each(len(model.cells)):
            for c in each(TILE):
                share = model.counted[t, c] * model.part[m, t, c] / model.total[t, c]
                own += share
                close += share * model.closeness[m, t, c]
        fit.power[m] = max(summed(own) / cells, 1e-6)
        dominated += summed(own)
    model.uniform_weight[0] = max(model.uniform_weight[0] * summed(uniform) / cells, 1e-4)
    model.diffuse_weight[0] = max(model.diffuse_weight[0] * summed(diffuse) / cells, 1e-4)
    if dominated > 0.0:  # Tyler's step on the two eigenvalues, ε and 1 + ε
        along = (1.0 + model.blur[0]) * summed(close) - dominated
        across = (summed(close) - along) / (sensors - 1)
        blur = across / (along - across) if along > across else math.inf
        model.blur[0] = min(max(blur, blur_limits[0]), blur_limits[1])


@entry
def fit_mixture(
    model: Mixture, bounds: Bounds, newton: Newton, fit: Fit, count: int, blurs: tuple[float, float], rule: Rule
) -> tuple[float, int, bool]:
    """Alternate Newton steps on the directions with EM steps on the rest, until both settle.

    Returns the cost, the rounds and whether it converged. The last derivatives stay in `newton`.
    """
    cost = evaluate(model, fit, count)
    rounds = 0
    settled = False
    while rounds < rule.iterations and not settled:
        before = cost
        rounds = rounds + 1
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
    for t in each_from(step // 2, len(model.cells), step):
        row = scratch_row(t)
        closeness = model.trial_closeness[row]
        part = model.trial_part[row]
        counted = model.counted[t]
        total = model.total[t]
        tune_tiles(model, t)
        for g in range(len(directions)):
            _density(model, t, vector_at(directions, g), weight, blur, closeness, part)
            won = 0.0
            for c in lanes():
                won += counted[c] * closeness[c] * part[c] / (part[c] + total[c])
            out[g] += summed(won)
