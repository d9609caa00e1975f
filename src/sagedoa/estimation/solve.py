"""One chunk of problems, from the data to a verdict on each fit."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.estimation import start as starts
from sagedoa.estimation.default_method import DefaultMethod, capacity_for, first_variances
from sagedoa.estimation.layout import Layout
from sagedoa.estimation.named_methods import run_named
from sagedoa.estimation.options import Options
from sagedoa.estimation.problems import Problems
from sagedoa.kernels.batch import Batch
from sagedoa.kernels.covariance import USABLE
from sagedoa.kernels.fit import Fits
from sagedoa.kernels.newton import LEAST_VARIANCE


class Solved(NamedTuple):
    """Each array has a row a problem. Powers and noise are relative to `scale`."""

    scale: Floats
    status: Integers
    sources: Integers
    iterations: Integers
    converged: Booleans
    directions: Floats  # in each fit's own order
    noise: Floats
    cost: Floats
    table: Floats  # this and the rest as in `Verdict`
    order: Integers
    source_flags: Integers
    flags: Integers
    channels: Integers
    misfit: Floats


def solve(
    layout: Layout, options: Options, problems: Problems, start: starts.CheckedStart | None, rows: slice
) -> tuple[Solved, list[Fits]]:
    """Also returns the stretches of the history, which is kept only for chunks of one problem."""
    covariance, scale, status = problems.scaled(rows)
    batch = Batch.allocate(covariance, status == USABLE, options.per_sensor, capacity_for(layout, options))
    joint = shares = None
    if start is not None and batch.active.any():
        start = start.take(rows)
        joint, shares = _load_start(layout, options, problems, rows, start, batch, scale), start.shares
    if options.method is None:
        method = DefaultMethod(layout, options, batch, problems.rounding)
        method.run(started=start is not None)
        history = method.history
    else:
        method = DefaultMethod(layout, _for_initialiser(options), batch, problems.rounding)
        if start is None:
            method.run(started=False)
            batch.iterations[:] = 0
        history = run_named(layout, options, batch, joint, shares)
    verdict = method.judge(batch, options.stochastic, by_power=start is None)
    fits = batch.fits
    state = batch.sources, batch.iterations, batch.converged, fits.directions, fits.noise, fits.cost
    return Solved(scale, status, *state, *verdict[:6]), history


def _for_initialiser(options: Options) -> Options:
    """A named method's limits on iterating are its own, not those of the search for its start."""
    return options._replace(rule=options.rule._replace(tolerance=1e-5, iterations=5000), history=False)


def _load_start(
    layout: Layout,
    options: Options,
    problems: Problems,
    rows: slice,
    start: starts.CheckedStart,
    batch: Batch,
    scale: Floats,
) -> Complexes | None:
    """Put the start in the fits, and return the joint covariance of data and signals if it was needed."""
    fits, active, sensors = batch.fits, batch.active, len(layout.array)
    batch.covariance[~active] = np.eye(sensors)
    scale = np.where(active, scale, 1.0)[:, None]
    batch.sources[active] = fits.power.shape[1]
    if start.directions is not None:
        fits.directions[:] = start.directions
    else:
        for b, azimuth in enumerate(start.azimuth):
            fits.directions[b] = starts.fit_elevations(layout, batch.covariance[b], azimuth)
    if start.noise is not None:
        fits.noise[:] = np.maximum(start.noise / scale, LEAST_VARIANCE)
    elif options.per_sensor and options.method is None:
        fits.noise[:] = first_variances(batch)
    elif options.per_sensor:  # the paper's iterations keep the variances' ratios, so these must be final
        fitted = Batch.allocate(batch.covariance, active, True, fits.power.shape[1])
        DefaultMethod(layout, _for_initialiser(options), fitted, problems.rounding).run(started=False)
        fits.noise[:] = fitted.fits.noise
    if options.method is None and not options.stochastic:
        return None

    joint = None
    if not options.stochastic or start.powers is None or start.noise is None:
        joint = _joint_covariance(layout, options, problems, rows, start, batch, scale)
        fits.power[:] = np.einsum("bmm->bm", joint[:, sensors:, sensors:]).real
        if start.noise is None and not options.per_sensor:
            crowded = fits.power.shape[1] >= sensors  # nothing is left over to measure the noise by
            fits.noise[:] = 0.5 if crowded else starts.residual_variance(layout, fits.directions, joint)[:, None]
    if start.powers is not None:
        fits.power[:] = start.powers / scale
    elif start.signals is None:
        np.minimum(fits.power, 1.0, out=fits.power)
    if options.method is None:  # which steps in the logarithms
        np.maximum(fits.power, LEAST_VARIANCE, out=fits.power)
    return joint


def _joint_covariance(
    layout: Layout,
    options: Options,
    problems: Problems,
    rows: slice,
    start: starts.CheckedStart,
    batch: Batch,
    scale: Floats,
) -> Complexes:
    directions = batch.fits.directions
    if start.signals is not None:
        signals = start.signals * starts.origin_phase(layout, directions)[..., None]
        data = problems.corrected(rows) if batch.active.all() else np.zeros(problems.values[rows].shape, complex)
        if not batch.active.all():
            data[batch.active] = problems.corrected(np.flatnonzero(batch.active) + rows.start)
        stack = np.concatenate([data, signals], axis=1) / np.sqrt(scale * problems.snapshots)[..., None]
        return np.asarray(stack @ stack.conj().swapaxes(1, 2))
    filters = starts.signal_filter(layout, directions, batch.fits.noise)
    if start.powers is not None and not options.stochastic:  # fitted signals, brought to the given powers
        power = (filters @ batch.covariance * filters.conj()).real.sum(axis=2)
        filters *= np.sqrt(start.powers / scale / np.maximum(power, 1e-30))[..., None]
    return starts.joint_covariance(batch.covariance, filters)
