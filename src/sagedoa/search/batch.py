"""The default method run over a batch of problems."""

import math
from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Integers
from sagedoa.likelihood.fit import Fit, Fits, evaluate, fit_at
from sagedoa.likelihood.subspace import load, whiten
from sagedoa.numerics.compile import direct_entry, kernel
from sagedoa.search.moves import Rule, Search, add_source, maximise, settle


class Batch(NamedTuple):
    """Problems and how far each has come. Kernels pass over those that are not `active`."""

    covariance: Complexes  # (B, N, N), scaled to a mean power of one
    active: Booleans
    per_sensor: bool  # whether each fit's noise differs between sensors
    fits: Fits
    sources: Integers
    iterations: Integers
    converged: Booleans

    @classmethod
    def allocate(cls, covariance: Complexes, active: Booleans, per_sensor: bool, sources: int) -> "Batch":
        problems, sensors, _ = covariance.shape
        fits = Fits.allocate(problems, sources, sensors)
        count, iterations = np.zeros(problems, np.int64), np.zeros(problems, np.int64)
        return cls(covariance, active, per_sensor, fits, count, iterations, np.zeros(problems, np.bool_))


@kernel
def begin(model: Any, search: Search, batch: Batch, b: int) -> Fit:
    """Load problem `b` and return its fit."""
    fit = fit_at(batch.fits, b)
    load(model.space, batch.covariance[b])
    search.scan.weights[0] = 0.0  # the beam that was scanned belongs to the last problem
    if batch.per_sensor:
        whiten(model.space, fit.noise)
    return fit


@direct_entry
def fit_sources(model: Any, search: Search, batch: Batch, wanted: int, rule: Rule, history: Fits) -> None:
    """Add sources to each fit until it has at least `wanted`, and maximise its likelihood."""
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        fit, known = begin(model, search, batch, b), batch.sources[b]
        count = max(known, wanted)
        while known > 0 and evaluate(model, fit, known) == math.inf:  # a start with two sources in one place
            known -= 1
        for m in range(known, count):
            add_source(model, search, fit, m)
            if m < count - 1:
                settle(model, search, fit, m + 1)
        outcome = maximise(model, search, fit, count, rule, history)
        batch.fits.cost[b], batch.iterations[b], batch.converged[b] = outcome
        batch.sources[b] = count
        if outcome[0] == math.inf:  # the region has no room for so many distinct sources; some have merged
            batch.fits.cost[b] = fit.noise.size
            for variance in fit.noise:
                batch.fits.cost[b] += math.log(variance)
