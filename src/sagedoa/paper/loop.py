"""Algorithm 1: the one iteration loop that runs EM, MEM and SAGE for both signal models."""

from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import entry, kernel
from sagedoa.geometry.sphere import axis_distance, store_vector, vector_at
from sagedoa.likelihood.fit import Fit, Fits, fit_at, noise_level, record
from sagedoa.likelihood.subspace import load, whiten
from sagedoa.numerics.linalg import trace
from sagedoa.paper.beam import BeamSearch, climb
from sagedoa.paper.steps import MEM, SAGE, Steps, expect, prepare, refresh, update
from sagedoa.search.batch import Batch
from sagedoa.search.moves import Rule
from sagedoa.search.newton import LEAST_VARIANCE


@kernel
def _set_noise(fit: Fit, level: float) -> None:
    """Scale the sensors' variances together."""
    factor = max(level, LEAST_VARIANCE) / noise_level(fit)
    for n in range(fit.noise.size):
        fit.noise[n] *= factor


@kernel
def _iterate(model: Steps, search: BeamSearch, method: int, fit: Fit, shares: Floats, hidden: Complexes) -> float:
    """Update every source once, and return the squared angle by which they moved."""
    moved = noise = 0.0
    for m in range(fit.power.size):
        if method == SAGE and m > 0:
            refresh(model, fit)
        share = 1.0 if method == SAGE else shares[m]  # (33)
        expect(model, method, fit, m, share, hidden)
        old = vector_at(fit.directions, m)
        new, along = climb(search, model.space.weights, hidden, old)
        store_vector(fit.directions, m, new)
        term = update(model, method, fit, m, share, along, max(trace(hidden) - along, 0.0))
        noise += max(term, LEAST_VARIANCE)
        if method == SAGE:
            _set_noise(fit, term)
        elif method == MEM:
            shares[m] = max(term, LEAST_VARIANCE)
        chord = (new[0] - old[0]) ** 2 + (new[1] - old[1]) ** 2 + (new[2] - old[2]) ** 2
        moved += chord / axis_distance(old) ** 2 if search.bounds.angles == 1 else chord
    if method != SAGE:
        _set_noise(fit, noise)
    if method == MEM:
        for m in range(shares.size):
            shares[m] /= noise
    return moved


@entry
def run_paper(
    model: Steps,
    search: BeamSearch,
    method: int,
    batch: Batch,
    shares: Floats,
    hidden: Complexes,
    rule: Rule,
    history: Fits,
) -> None:
    """Iterate from each fit until its directions move by no more than the tolerance."""
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        fit = fit_at(batch.fits, b)
        iterations = 0
        converged = False
        load(model.space, batch.covariance[b])
        if batch.is_whitened:
            whiten(model.space, fit.noise)
        prepare(model, b)
        while True:
            batch.fits.cost[b] = refresh(model, fit)
            record(history, iterations, fit, fit.power.size, batch.fits.cost[b])
            if converged or iterations == rule.iterations:
                break
            converged = _iterate(model, search, method, fit, shares[b], hidden) <= rule.tolerance**2
            iterations += 1
        batch.iterations[b] = iterations
        batch.converged[b] = converged
