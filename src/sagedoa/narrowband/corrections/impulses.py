"""Impulsive noise, such as an engine's sparks: a few snapshots that hold most of the power and are no wave."""

from collections.abc import Iterator

import numpy as np

from sagedoa.diagnostics import record
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.options import most_sources
from sagedoa.narrowband.task import Posed
from sagedoa.samples.covariance import USABLE
from sagedoa.samples.impulses import LEAST_RATIO
from sagedoa.samples.problems import Problems
from sagedoa.search.batch import Batch

_DOUBTS = record.POOR_FIT | record.UNPLACED | record.AMBIGUOUS | record.CLOSE_PATHS | record.NO_SOURCES


def without_impulses(posed: Posed) -> Iterator[Posed]:
    """The problems that have no impulsive noise; and the others, from their calm snapshots alone."""
    problems = posed.task.problems
    is_cleaned = np.zeros(len(posed.rows), np.bool_)
    for b in np.flatnonzero(posed.moments.may_spike & (posed.moments.status == USABLE)).tolist():
        parts = problems.split(posed.rows[b])
        if parts is not None and _is_noise(posed, *parts):
            posed = posed.with_matrices()
            calm = parts[0].scaled(slice(None))
            calm.dependence[:] *= problems.snapshots / parts[0].snapshots
            calm.may_clip[:] = False  # impulses often clip, and are gone
            for whole, own in zip(posed.moments, calm, strict=True):
                whole[b] = own[0]
            is_cleaned[b] = True
    if not is_cleaned.all():
        yield posed.take(~is_cleaned)
    if is_cleaned.any():
        yield posed.take(is_cleaned).after(impulses=True)


def _is_noise(posed: Posed, calm: Problems, impulses: Problems) -> bool:
    """A pulsed source is a signal: its pulses fit as waves, or they are all that there is and come from somewhere."""
    if not most_sources(posed.task.layout, False, False, impulses.snapshots):
        return False
    flags = _flags_of(posed, impulses)
    if not flags & _DOUBTS or flags & record.ABOVE_FIELD:
        return False
    return bool(flags & record.NO_SOURCES or not _flags_of(posed, calm) & record.NO_SOURCES)


def _flags_of(posed: Posed, part: Problems) -> int:
    """Those that the default method raises on some of a problem's snapshots."""
    layout = posed.task.layout
    moments = part.scaled(slice(None))
    snapshots = max(np.rint(part.snapshots / moments.dependence[0]), 1.0)
    rule = posed.options.for_initialiser().rule._replace(snapshots=float(snapshots))
    options = posed.options._replace(sources=None, stochastic=False, per_sensor=False, history=False, rule=rule)
    capacity = capacity_for(layout, options)
    batch = Batch.allocate(moments.covariance, moments.status == USABLE, False, capacity, layout.noise)
    method = DefaultMethod(layout, options, batch, part.rounding)
    method.count()
    flags = int(method.assess(batch, False, True).flags[0])
    is_loose = LEAST_RATIO * batch.fits.noise.mean() > 1  # more is left of them than the calm snapshots could hold
    return flags | record.POOR_FIT if is_loose else flags
