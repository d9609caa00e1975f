"""Puts a user's start into a batch's fits, completed from the data."""

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.narrowband.default_method import DefaultMethod, first_variances
from sagedoa.narrowband.options import Options
from sagedoa.paper import start as starts
from sagedoa.samples.problems import Problems
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout
from sagedoa.search.newton import LEAST_VARIANCE


def load_start(
    layout: Layout,
    options: Options,
    problems: Problems,
    rows: Integers,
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
        DefaultMethod(layout, options.for_initialiser(), fitted, problems.rounding).run(started=False)
        fits.noise[:] = fitted.fits.noise
    known = 1.0 if layout.noise is None or options.per_sensor else layout.noise
    if start.noise is not None:
        fits.noise[:] *= known
    if options.method is None and not options.stochastic:
        return None

    joint = None
    if not options.stochastic or start.powers is None or start.noise is None:
        joint = _joint_covariance(layout, options, problems, rows, start, batch, scale)
        fits.power[:] = np.einsum("bmm->bm", joint[:, sensors:, sensors:]).real
        if start.noise is None and not options.per_sensor:
            crowded = fits.power.shape[1] >= sensors  # nothing is left over to measure the noise by
            fits.noise[:] *= 0.5 if crowded else starts.residual_variance(layout, fits.directions, joint)[:, None]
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
