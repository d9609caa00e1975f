"""The stages from a chunk's covariances to its estimates: fit, assess, and fit again if more signals then show."""

from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.diagnostics import record
from sagedoa.diagnostics.record import Estimates, any_flags
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.corrections.offsets import EVENED, LOPSIDED, even_out_noise
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.load_start import load_start
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.task import Solved, Task
from sagedoa.order.signals import Signals, above_the_field, count_signals
from sagedoa.order.thresholds import Thresholds
from sagedoa.paper.run import Algorithm, run_named
from sagedoa.samples.covariance import USABLE, Moments
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import Recycled, kept

_STEPS_AN_OCTAVE = 4  # of the independent snapshots' number, so that problems share their thresholds
_UNSETTLED = record.MERGED | record.UNPLACED | record.AMBIGUOUS


class _Group(NamedTuple):
    """The problems of a chunk that have the same number of independent snapshots."""

    task: Task
    options: Options
    numbers: Integers  # in the task, of all the chunk's problems
    solved: Solved  # all of them
    is_member: Booleans

    def flagged(self, flags: int) -> Integers:
        return np.flatnonzero(self.is_member & (self.solved.estimates.flags & flags != 0))


def fit_moments(task: Task, rows: slice | Integers, moments: Moments, artefacts: Integers) -> tuple[Solved, list[Fits]]:
    """Solve these rows of the task, and return the history too if they are one problem."""
    layout, options = task.layout, task.options
    capacity = capacity_for(layout, options)
    if task.problems.is_batch:
        active = moments.status == USABLE
        whole = Batch.allocate(moments.covariance.copy(), active, options.per_sensor, capacity, layout.noise)
        estimates = Estimates.allocate(len(active), capacity)
    else:
        whole, estimates = _for_one_problem(layout, options.per_sensor, capacity).renewed()
        whole.covariance[:] = moments.covariance
    solved = Solved(moments.power, artefacts, whole, estimates)
    joint = _load_start(task, rows, solved)
    for batch, own in _by_independent_snapshots(whole, options, moments.dependence):
        thresholds, history = _fit_and_assess(task, own, rows, batch, joint, estimates)
        doubts = record.MORE_SIGNALS | (_UNSETTLED if own.sources is None else 0)
        if any_flags(estimates.flags) & doubts and not task.is_verbatim:
            group = _Group(task, own, np.arange(len(task.problems.values))[rows], solved, batch.active)
            history = _count_more_signals(group, thresholds) or history
            history = _take_crowds_for_fields(group) or history
    return solved, history


def put_rows(whole: Any, rows: Integers, part: Any) -> None:
    """Copy arrays, or named tuples of them, into some rows of others."""
    if isinstance(whole, np.ndarray):
        whole[rows] = part
    elif isinstance(whole, tuple):
        for into, values in zip(whole, part, strict=True):
            put_rows(into, rows, values)


def _load_start(task: Task, rows: slice | Integers, solved: Solved) -> Complexes | None:
    if task.start is None or not solved.batch.active.any():
        return None
    numbers = np.arange(len(task.problems.values))[rows]
    return load_start(
        task.layout, task.options, task.problems, numbers, task.start.take(rows), solved.batch, solved.scale
    )


def _fit_and_assess(
    task: Task, options: Options, rows: slice | Integers, batch: Batch, joint: Complexes | None, estimates: Estimates
) -> tuple[Thresholds, list[Fits]]:
    layout, start = task.layout, task.start
    if options.method is None:
        method = DefaultMethod(layout, options, batch, task.problems.rounding)
        method.run(started=start is not None)
        history = method.history
    else:
        method = DefaultMethod(layout, options.for_initialiser(), batch, task.problems.rounding)
        if start is None:
            method.run(started=False)
            batch.iterations[batch.active] = batch.signal_cap[batch.active] = 0
        algorithm = Algorithm(options.method, options.stochastic, options.search, options.rule, options.history)
        history = run_named(layout, algorithm, batch, joint, None if start is None else start.take(rows).shares)
    method.assess(batch, options.stochastic, start is None, estimates)
    return method.thresholds, history


def _count_more_signals(group: _Group, thresholds: Thresholds) -> list[Fits]:
    """Count by factor analysis where the residual is not white. Fit again where that shows something new."""
    layout, options, some = group.task.layout, group.options, group.flagged(record.MORE_SIGNALS)
    batch, flags = group.solved.batch, group.solved.estimates.flags
    if not len(some):
        return []
    known = Signals(batch.signals[some], batch.is_field[some], batch.floor[some])
    # Where noise is most of the power, its differences would pass for the sources' mismatch.
    is_troubled = flags[some] & (record.POOR_FIT | record.UNEQUAL_NOISE | record.AMBIGUOUS | record.UNPLACED) != 0
    may_even_out = _may_even_out(layout, options)
    needs_noise = is_troubled & (batch.fits.noise[some, 0] > 0.5) & may_even_out
    found = count_signals(batch.covariance[some], known, thresholds, options.false_alarm, needs_noise)
    is_new = (found.number != known.number) | (found.is_field != known.is_field)
    to_even = needs_noise | (is_new & may_even_out)
    to_even &= ~found.is_field & (np.ptp(found.noise, axis=1) > 0)
    is_changed = is_new | to_even
    return _fit_again(group, some[is_changed], Signals._make(one[is_changed] for one in found), to_even[is_changed])


def _take_crowds_for_fields(group: _Group) -> list[Fits]:
    """Signals that fill most of the array's dimensions can be placed almost anywhere, as a hopping source's echoes are.

    They stand as sources only if their fit raises no doubt. Else they are a field, with a few sources above it.
    """
    batch, some = group.solved.batch, group.flagged(_UNSETTLED)
    some = some[(batch.signals[some] > max(len(group.task.layout.array) / 2, 3)) & (batch.sources[some] > 1)]
    if group.options.sources is not None or not len(some):
        return []
    above = above_the_field(batch.covariance[some], batch.signals[some, None] / 2)
    fields = Signals(above, np.ones(len(some), np.bool_), batch.floor[some])
    return _fit_again(group, some, fields, np.zeros(len(some), np.bool_))


def _fit_again(group: _Group, some: Integers, found: Signals, to_even: Booleans) -> list[Fits]:
    """With these signals taken as known."""
    task, options, solved = group.task, group.options, group.solved
    if not len(some):
        return []
    batch, capacity = solved.batch, solved.batch.fits.power.shape[1]
    again = Batch.allocate(batch.covariance[some], batch.active[some], options.per_sensor, capacity, task.layout.noise)
    part = Solved(solved.scale[some], solved.artefacts[some], again, Estimates.allocate(len(some), capacity))
    again.signals[:], again.is_field[:], again.floor[:] = found
    for b in np.flatnonzero(to_even).tolist():
        noise = found.noise[b]
        if even_out_noise(again.covariance[b], noise):
            again.floor[b] = noise.mean()
            part.artefacts[b] |= EVENED | (LOPSIDED if noise.mean() * np.mean(1 / noise) > 2 else 0)
    numbers = group.numbers[some]
    _, history = _fit_and_assess(task, options, numbers, again, _load_start(task, numbers, part), part.estimates)
    put_rows(solved, some, part)
    return history


def _may_even_out(layout: Layout, options: Options) -> bool:
    """Two or more given sources are the model's own maximum, which this would move."""
    is_uniform = not options.per_sensor and layout.noise is None
    return options.method is None and is_uniform and options.sources in (None, 1)


@kept
def _for_one_problem(layout: Layout, per_sensor: bool, capacity: int, /) -> Recycled[tuple[Batch, Estimates]]:
    """Allocating these would take as long as solving. `assemble` copies out what it keeps."""
    covariance = np.zeros((1, len(layout.array), len(layout.array)), complex)
    batch = Batch.allocate(covariance, np.ones(1, np.bool_), per_sensor, capacity, layout.noise)
    return Recycled((batch, Estimates.allocate(1, capacity)))


def _by_independent_snapshots(batch: Batch, options: Options, dependence: Floats) -> list[tuple[Batch, Options]]:
    if (dependence.item() if len(dependence) == 1 else dependence.max()) == 1.0:
        return [(batch, options)]
    steps, groups = np.ceil(_STEPS_AN_OCTAVE * np.log2(dependence) - 0.25), []
    for step in np.unique(steps).tolist():
        rule = options.rule._replace(snapshots=max(options.rule.snapshots / 2 ** (step / _STEPS_AN_OCTAVE), 1.0))
        groups.append((batch._replace(active=batch.active & (steps == step)), options._replace(rule=rule)))
    return groups
