"""The default method run over a batch of problems."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.compiler.decorators import by_reference, direct_entry, kernel
from sagedoa.likelihood.fit import Fit, Fits, Likelihood, evaluate, fit_at
from sagedoa.likelihood.stochastic import Stochastic
from sagedoa.likelihood.subspace import load, whiten
from sagedoa.search.moves import Rule, Search, add_source, forget_scans, maximise, settle

UNCOUNTED = -1


@by_reference
class Batch(NamedTuple):
    """Problems and how far each has come. Kernels pass over those that are not `active`."""

    covariance: Complexes  # (B, N, N) or (B, T, N), scaled to a mean power of one
    active: Booleans
    per_sensor: bool  # whether a variance is fitted for each sensor
    is_whitened: bool  # whether the fits' variances differ, fitted or known
    fits: Fits
    sources: Integers
    iterations: Integers
    converged: Booleans
    signal_cap: Floats  # (B,), the energy to which strong signals were weighted down, or zero
    rival: Floats  # (B, 3), a source of another fit that is about as good; zero if there is none
    signals: Integers  # (B,), the independent signals in the data; UNCOUNTED until that is known
    is_field: Booleans  # (B,), whether weaker ones also arrive from all around
    floor: Floats  # (B, N), each channel's noise beneath those signals

    @classmethod
    def allocate(
        cls, covariance: Complexes, active: Booleans, per_sensor: bool, sources: int, profile: Floats | None = None
    ) -> "Batch":
        problems, _, sensors = covariance.shape
        fits = Fits.allocate(problems, sources, sensors)
        if profile is not None:
            fits.noise[:] = profile
        return cls(
            covariance,
            active,
            per_sensor,
            is_whitened=per_sensor or profile is not None,
            fits=fits,
            sources=np.zeros(problems, np.int64),
            iterations=np.zeros(problems, np.int64),
            converged=np.zeros(problems, np.bool_),
            signal_cap=np.zeros(problems),
            rival=np.zeros((problems, 3)),
            signals=np.full(problems, UNCOUNTED),
            is_field=np.zeros(problems, np.bool_),
            floor=np.zeros((problems, sensors)),
        )

    def copy_rows(self, other: "Batch", rows: Booleans) -> None:
        """Take over how far the same problems have come in another batch."""
        for into, values in zip(self.fits, other.fits, strict=True):
            into[rows] = values[rows]
        self.sources[rows] = other.sources[rows]
        self.iterations[rows] = other.iterations[rows]
        self.converged[rows] = other.converged[rows]
        self.signal_cap[rows] = other.signal_cap[rows]
        self.rival[rows] = other.rival[rows]


@kernel
def begin(model: Likelihood, search: Search, batch: Batch, b: int) -> Fit:
    """Load problem `b` and return its fit."""
    fit = fit_at(batch.fits, b)
    load(model.space, batch.covariance[b])
    forget_scans(search)
    if batch.is_whitened:
        whiten(model.space, fit.noise)
    return fit


@kernel
def fit_one(model: Likelihood, search: Search, batch: Batch, b: int, wanted: int, rule: Rule, history: Fits) -> Fit:
    """Add sources to problem `b` until it has at least `wanted`, and maximise its likelihood."""
    fit = begin(model, search, batch, b)
    known = batch.sources[b]
    count = max(known, wanted)
    while known > 0 and evaluate(model, fit, known) == math.inf:  # a start with two sources in one place
        known -= 1
    for m in range(known, count):
        add_source(model, search, fit, m)
        if m < count - 1:
            settle(model, search, fit, m + 1)
    batch.fits.cost[b], batch.iterations[b], batch.converged[b] = maximise(model, search, fit, count, rule, history)
    batch.sources[b] = count
    if batch.fits.cost[b] == math.inf:  # the region has no room for so many distinct sources; some have merged
        batch.fits.cost[b] = fit.noise.size
        for variance in fit.noise:
            batch.fits.cost[b] += np.log(variance)
    return fit


@direct_entry
def fit_stochastic(model: Stochastic, search: Search, batch: Batch, wanted: int, rule: Rule, history: Fits) -> None:
    """Fit the stochastic model to each active problem, in place."""
    for b in range(len(batch.active)):
        if batch.active[b]:
            fit_one(model, search, batch, b, wanted, rule, history)
