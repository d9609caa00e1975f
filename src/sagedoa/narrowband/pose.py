"""From some of a task's problems to covariances that are ready to fit."""

import numpy as np

from sagedoa.narrowband.corrections.impulses import without_impulses
from sagedoa.narrowband.corrections.offsets import without_offsets
from sagedoa.narrowband.task import Posed, Task
from sagedoa.samples.covariance import MomentsWorkspace
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import kept

_STEPS_AN_OCTAVE = 4  # of the independent snapshots' number, so that problems share their thresholds


def pose(task: Task, rows: slice) -> list[Posed]:
    """These problems, in groups that can each be fitted together. Impulses and offsets are out."""
    problems = task.problems
    moments = problems.scaled(rows, _room(task, rows) if problems.has_all_snapshots else None)
    numbers = np.arange(rows.start, rows.stop)
    groups = [Posed(task, task.options, numbers, numbers, moments)]
    if np.count_nonzero(moments.may_spike) and not task.is_verbatim:
        groups = list(without_impulses(groups[0]))
    groups = [part for group in groups for part in _by_independent_snapshots(group)]
    if np.count_nonzero(moments.mean) and not task.is_verbatim:
        groups = [part for group in groups for part in without_offsets(group)]
    return groups


def _by_independent_snapshots(posed: Posed) -> list[Posed]:
    dependence = posed.moments.dependence
    rule = posed.options.rule
    if (dependence.item() if len(dependence) == 1 else dependence.max()) == 1.0:
        return [posed]
    steps = np.ceil(_STEPS_AN_OCTAVE * np.log2(dependence) - 0.25)
    groups = []
    for step in np.unique(steps).tolist():
        snapshots = max(rule.snapshots / 2 ** (step / _STEPS_AN_OCTAVE), 1.0)
        options = posed.options._replace(rule=rule._replace(snapshots=snapshots))
        groups.append(posed.take(steps == step)._replace(options=options))
    return groups


def _room(task: Task, rows: slice) -> MomentsWorkspace:
    """Only the default method's deterministic fit in uniform noise can work on the snapshots themselves."""
    options = task.options
    may_be_rows = options.method is None and task.start is None and not (options.stochastic or options.per_sensor)
    shape = task.problems.values[rows].shape
    if task.problems.is_batch:
        return MomentsWorkspace.allocate(shape[0], shape[1], shape[2], may_be_rows)
    return _workspace(task.layout, shape, may_be_rows)


@kept
def _workspace(_: Layout, shape: tuple[int, int, int], may_be_rows: bool, /) -> MomentsWorkspace:
    return MomentsWorkspace.allocate(*shape, may_be_rows)
