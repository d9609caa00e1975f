"""The paper's EM, MEM and SAGE, run from the fits that a batch holds."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.likelihood.fit import Fits
from sagedoa.likelihood.stochastic import Stochastic
from sagedoa.paper.beam import BeamSearch
from sagedoa.paper.loop import run_paper
from sagedoa.paper.start import joint_covariance, signal_filter
from sagedoa.paper.steps import SignalSteps, Steps
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Rule
from sagedoa.search.workspace import NO_HISTORY


class Algorithm(NamedTuple):
    """One of the six, and how it is run."""

    method: int  # EM, MEM or SAGE
    stochastic: bool
    search: int  # NEWTON, GRADIENT or GRID
    rule: Rule
    history: bool


def run_named(
    layout: Layout, algorithm: Algorithm, batch: Batch, joint: Complexes | None, shares: Floats | None
) -> list[Fits]:
    """The history of a batch of one, if that is asked for, after iterating the batch in place.

    `joint` is the covariance of the data and the starting signals, which by default are fitted to the data.
    """
    sensors = len(layout.array)
    histories = []
    search = BeamSearch.allocate(algorithm.search, layout)
    hidden = np.zeros((sensors, sensors), complex)
    for count in map(int, np.unique(batch.sources[batch.active & (batch.sources > 0)])):
        rows = np.flatnonzero(batch.active & (batch.sources == count))
        group = Batch.allocate(batch.covariance[rows], batch.active[rows], batch.per_sensor, count, layout.noise)
        fits = group.fits
        fits.directions[:] = batch.fits.directions[rows, :count]
        fits.power[:] = batch.fits.power[rows, :count]
        fits.noise[:] = batch.fits.noise[rows]
        if algorithm.stochastic:
            model: Steps = Stochastic.allocate(layout.response, count, layout.bounds.angles, batch.per_sensor)
        elif joint is None:
            filters = signal_filter(layout, fits.directions, fits.noise)
            model = SignalSteps.allocate(layout.response, joint_covariance(group.covariance, filters))
        else:
            model = SignalSteps.allocate(layout.response, joint[rows])
        history = Fits.allocate(algorithm.rule.iterations + 1, count, sensors) if algorithm.history else NO_HISTORY
        alpha = np.full((len(rows), count), 1.0 / count) if shares is None else shares[rows]
        run_paper(model, search, algorithm.method, group, alpha, hidden, algorithm.rule, history)
        batch.fits.directions[rows, :count] = fits.directions
        batch.fits.power[rows, :count] = fits.power
        batch.fits.noise[rows] = fits.noise
        batch.fits.cost[rows] = fits.cost
        batch.iterations[rows] = group.iterations
        batch.converged[rows] = group.converged
        if algorithm.history:
            histories.append(Fits._make(values[: group.iterations[0] + 1].copy() for values in history))
    return histories
