"""Puts a user's start into a batch's fits, completed from the data."""

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.default_method import DefaultMethod, first_variances
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.task import Posed, Task
from sagedoa.paper import start as starts
from sagedoa.samples.problems import Problems
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout
from sagedoa.search.newton import LEAST_VARIANCE


def load_start(posed: Posed, start: starts.CheckedStart, batch: Batch) -> Complexes | None:
    """Put the start in the fits, and return the joint covariance of data and signals if it was needed."""
    layout = posed.task.layout
    options = posed.task.options
    batch.covariance[~batch.active] = np.eye(len(layout.array))
    batch.sources[batch.active] = batch.fits.power.shape[1]
    scale = np.where(batch.active, posed.moments.power, 1.0)[:, None]
    if start.directions is not None:
        batch.fits.directions[:] = start.directions
    else:
        for b, azimuth in enumerate(start.azimuth):
            batch.fits.directions[b] = starts.fit_elevations(layout, batch.covariance[b], azimuth)
    _load_noise(posed.task, start, batch, scale)
    if options.method is None and not options.stochastic:
        return None
    joint = None
    if not options.stochastic or start.powers is None or start.noise is None:
        joint = _joint_covariance(layout, options, posed.task.problems, posed.rows, start, batch, scale)
        _complete_from(joint, posed.task, start, batch.fits)
    _load_powers(options, start, batch.fits.power, scale)
    return joint


def _load_noise(task: Task, start: starts.CheckedStart, batch: Batch, scale: Floats) -> None:
    layout = task.layout
    options = task.options
    noise = batch.fits.noise
    if start.noise is not None:
        profile = 1.0 if layout.noise is None or options.per_sensor else layout.noise
        noise[:] = np.maximum(start.noise / scale, LEAST_VARIANCE) * profile
    elif options.per_sensor and options.method is None:
        noise[:] = first_variances(batch)
    elif options.per_sensor:  # the paper's iterations keep the variances' ratios, so these must be final
        fitted = Batch.allocate(batch.covariance, batch.active, True, batch.fits.power.shape[1])
        DefaultMethod(layout, options.for_initialiser(), fitted, task.problems.rounding).run(started=False)
        noise[:] = fitted.fits.noise


def _complete_from(joint: Complexes, task: Task, start: starts.CheckedStart, fits: Fits) -> None:
    """The signals' powers, and the noise if the start has none."""
    sensors = len(task.layout.array)
    fits.power[:] = np.einsum("bmm->bm", joint[:, sensors:, sensors:]).real
    if start.noise is None and not task.options.per_sensor:
        leaves_no_noise = fits.power.shape[1] >= sensors
        fits.noise[:] *= (
            0.5 if leaves_no_noise else starts.residual_variance(task.layout, fits.directions, joint)[:, None]
        )


def _load_powers(options: Options, start: starts.CheckedStart, power: Floats, scale: Floats) -> None:
    if start.powers is not None:
        power[:] = start.powers / scale
    elif start.signals is None:
        np.minimum(power, 1.0, out=power)
    if options.method is None:  # which steps in the logarithms
        np.maximum(power, LEAST_VARIANCE, out=power)


def _joint_covariance(
    layout: Layout,
    options: Options,
    problems: Problems,
    rows: Integers,
    start: starts.CheckedStart,
    batch: Batch,
    scale: Floats,
) -> Complexes:
    directions = batch.fits.directions
    if start.signals is not None:
        signals = start.signals * starts.origin_phase(layout, directions)[..., None]
        data = np.zeros((len(rows), *problems.values.shape[1:]), complex)
        data[batch.active] = problems.corrected(rows[batch.active])
        stack = np.concatenate([data, signals], axis=1) / np.sqrt(scale * problems.snapshots)[..., None]
        return np.asarray(stack @ stack.conj().swapaxes(1, 2))
    filters = starts.signal_filter(layout, directions, batch.fits.noise)
    if start.powers is not None and not options.stochastic:  # fitted signals, brought to the given powers
        power = (filters @ batch.covariance * filters.conj()).real.sum(axis=2)
        filters *= np.sqrt(start.powers / scale / np.maximum(power, 1e-30))[..., None]
    return starts.joint_covariance(batch.covariance, filters)
