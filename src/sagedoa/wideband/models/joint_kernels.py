"""The joint wideband likelihood: the deterministic model in every frequency bin, with shared directions.

Each bin has its own signals and noise variance, so the cost is the sum of the bins' N ln tr(P⊥R).
"""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import by_reference, entry, kernel
from sagedoa.geometry.response import Response, tune
from sagedoa.geometry.sphere import Bounds
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.likelihood.subspace import load
from sagedoa.numerics.linalg import assign
from sagedoa.search.grid import Grid, Scan, fill_table, forget_beam, scan_further
from sagedoa.search.moves import Rule
from sagedoa.search.newton import Newton, newton_step


@by_reference
class Joint(NamedTuple):
    ratios: Floats  # (F,), each bin's frequency over the highest
    covariances: Complexes  # (F, N, N), whitened
    weights: Floats  # (N,), by which they were
    ones: Floats  # (N,)
    power: Floats  # (F, M), each bin's, as last evaluated
    noise: Floats  # (F,)
    one_bin: Deterministic
    gradient: Floats
    hessian: Floats

    @classmethod
    def allocate(
        cls, response: Response, ratios: Floats, covariances: Complexes, weights: Floats, sources: int, coordinates: int
    ) -> "Joint":
        one_bin = Deterministic.allocate(response, sources, coordinates)
        size = sources * coordinates
        power = np.zeros((len(ratios), sources))
        noise = np.zeros(len(ratios))
        return cls(
            ratios,
            covariances,
            weights,
            np.ones(len(weights)),
            power,
            noise,
            one_bin,
            np.zeros(size),
            np.zeros((size, size)),
        )


@kernel
def _evaluate_bin(model: Joint, f: int, fit: Fit, count: int) -> float:
    space = model.one_bin.space
    tune(space.response, model.ratios[f], f)
    load(space, model.covariances[f])
    assign(space.weights, model.weights)
    evaluate(model.one_bin, fit, count)  # sources that alias onto each other here count as one
    return residual(model.one_bin, count)


@evaluate.register(Joint)
def _evaluate(model: Joint, fit: Fit, count: int) -> float:
    cost = 0.0
    sensors = fit.noise.size
    for f in range(len(model.ratios)):
        model.noise[f] = _evaluate_bin(model, f, fit, count) / sensors
        cost += sensors * (np.log(model.noise[f]) + 1.0)
        for m in range(count):
            model.power[f, m] = fit.power[m]
    return cost


@differentiate.register(Joint)
def _differentiate(model: Joint, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    size = count * bounds.coordinates
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            hessian[i, j] = 0.0
    for f in range(len(model.ratios)):
        weight = 1.0 / _evaluate_bin(model, f, fit, count)  # the logarithm's slope; its curvature only helps
        differentiate(model.one_bin, bounds, fit, count, model.gradient, model.hessian)
        for i in range(size):
            gradient[i] += weight * model.gradient[i]
            for j in range(size):
                hessian[i, j] += weight * model.hessian[i, j]
    return size


@entry
def fit_joint(
    model: Joint, bounds: Bounds, newton: Newton, fit: Fit, count: int, rule: Rule
) -> tuple[float, int, bool]:
    """Newton steps; returns the cost, their number and whether they converged."""
    cost = evaluate(model, fit, count)
    steps = 0
    settled = False
    while steps < rule.iterations and not settled:
        cost, settled = newton_step(model, bounds, newton, fit, count, cost, rule.tolerance)
        steps += 1
    return cost, steps, settled


@entry
def scan_joint(model: Joint, grid: Grid, scan: Scan, fit: Fit, count: int, out: Floats) -> None:
    """By how much a further source in each direction would lower the cost. `grid.steering` is scratch."""
    space = model.one_bin.space
    for f in range(len(model.ratios)):
        rest = _evaluate_bin(model, f, fit, count)
        fill_table(space.response, model.ones, grid.directions, scan.row, grid.steering)
        forget_beam(scan)
        scan_further(grid, space, count, scan)
        for g in range(out.size):
            out[g] -= fit.noise.size * np.log(max(1.0 - scan.energy[g] / rest, 1e-6))
