"""Fits problems as they are posed, and measures the fits."""

import numpy as np

from sagedoa._types import Complexes
from sagedoa.diagnostics.record import Estimates
from sagedoa.narrowband.corrections.signals import evened_out
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.load_start import load_start
from sagedoa.narrowband.task import Fitted, Posed
from sagedoa.paper.run import Algorithm, run_named
from sagedoa.samples.covariance import USABLE
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import Recycled, kept


def fit_and_assess(posed: Posed) -> Fitted:
    """Each problem's fit, with its error bars and flags."""
    task = posed.task
    options = posed.options
    batch, estimates = _loaded(posed)
    start = task.start and task.start.take(posed.rows)
    joint: Complexes | None = None
    if start is not None and batch.active.any():
        joint = load_start(posed, start, batch)

    if options.method is None:
        method = DefaultMethod(task.layout, options, batch, task.problems.rounding)
        method.run(started=start is not None)
        history = method.history
    else:
        method = DefaultMethod(task.layout, options.for_initialiser(), batch, task.problems.rounding)
        if start is None:
            method.run(started=False)
            batch.iterations[batch.active] = batch.signal_cap[batch.active] = 0
        algorithm = Algorithm(options.method, options.stochastic, options.search, options.rule, options.history)
        history = run_named(task.layout, algorithm, batch, joint, None if start is None else start.shares)

    method.assess(batch, options.stochastic, start is None, estimates)
    return Fitted(posed, batch, estimates, method.thresholds, history)


def _loaded(posed: Posed) -> tuple[Batch, Estimates]:
    """A batch that holds the covariances and what is known of their signals, and room for the estimates."""
    layout = posed.task.layout
    options = posed.task.options
    moments = posed.moments
    capacity = capacity_for(layout, options)
    if posed.task.problems.is_batch or posed.rounds:
        active = moments.status == USABLE
        batch = Batch.allocate(moments.covariance.copy(), active, options.per_sensor, capacity, layout.noise)
        estimates = Estimates.allocate(len(active), capacity)
    else:
        batch, estimates = _for_one_problem(layout, moments.covariance.shape, options.per_sensor, capacity).renewed()
        batch.covariance[:] = moments.covariance
    if posed.known is not None:
        batch.signals[:], batch.is_field[:], batch.floor[:] = posed.known
    if posed.corrected.noise:
        batch.covariance[:] = evened_out(batch.covariance, batch.floor)
        batch.floor[:] = batch.floor.mean(axis=1, keepdims=True)
    return batch, estimates


@kept
def _for_one_problem(
    layout: Layout, shape: tuple[int, ...], per_sensor: bool, capacity: int, /
) -> Recycled[tuple[Batch, Estimates]]:
    """Allocating these would take as long as solving. `assemble` copies out what it keeps."""
    covariance = np.zeros(shape, complex)
    batch = Batch.allocate(covariance, np.ones(1, np.bool_), per_sensor, capacity, layout.noise)
    return Recycled((batch, Estimates.allocate(1, capacity)))
