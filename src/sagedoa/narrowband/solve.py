"""One chunk of problems, from the data to estimates and notes."""

import dataclasses

import numpy as np

from sagedoa._types import Booleans, Integers
from sagedoa.diagnostics import record
from sagedoa.diagnostics.record import any_flags
from sagedoa.geometry.array import traits_of
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.assemble import assemble
from sagedoa.narrowband.corrections import offsets as artefacts
from sagedoa.narrowband.corrections.channels import SUSPICIOUS, plan_repairs
from sagedoa.narrowband.fit import fit_moments, put_rows
from sagedoa.narrowband.notes import collect_notes, renumbered
from sagedoa.narrowband.task import Chunk, Solved, Task
from sagedoa.results.batches import take_problems
from sagedoa.results.result import Note, Result
from sagedoa.samples.covariance import Moments, MomentsWorkspace
from sagedoa.samples.problems import normalise
from sagedoa.samples.timing import LONGEST_LOOK
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import kept


def solve(task: Task, rows: slice) -> Chunk:
    problems = task.problems
    moments = problems.scaled(rows, None if problems.is_batch else _workspace(task.layout, problems.values.shape))
    found = np.zeros(len(moments.power), np.int64)
    if np.count_nonzero(moments.mean) and not task.is_verbatim:
        found = artefacts.remove_offsets(task.layout, task.options, moments, problems.snapshots)
    solved, history = fit_moments(task, rows, moments, found)
    raised = any_flags(solved.estimates.flags)
    if raised & record.FAINT and not task.is_verbatim:
        solved, history = _without_images(task, rows, moments, solved, history)
        raised = any_flags(solved.estimates.flags)
    notes: list[Note] = []
    repairs: list[tuple[Integers, Result]] = []
    is_suspect = raised & SUSPICIOUS or any_flags(solved.artefacts) & artefacts.LOPSIDED
    if is_suspect and not traits_of(task.layout.array).is_ambisonic:
        notes, repairs = _repair(task, rows, moments, solved)
    notes += collect_notes(task, rows, moments, solved)
    return Chunk(solved, history, renumbered(notes, np.arange(rows.start, rows.stop)) if rows.start else notes, repairs)


def _without_images(
    task: Task, rows: slice, moments: Moments, solved: Solved, history: list[Fits]
) -> tuple[Solved, list[Fits]]:
    """Fit again where a faint signal is the I/Q image of a strong one."""
    found, batch = solved.artefacts, solved.batch
    for b in np.flatnonzero(solved.estimates.flags & record.FAINT).tolist():
        if task.problems.is_covariance:
            if artefacts.looks_like_image(task.layout, batch.fits, b, batch.sources[b]):
                found[b] |= artefacts.LIKE_IMAGE
            continue
        samples = task.problems.corrected(np.array([rows.start + b]), LONGEST_LOOK)[0]
        if artefacts.remove_images(moments.covariance[b], samples, bool(found[b] & artefacts.OFFSETS)):
            found[b] = artefacts.IMAGE | (found[b] & ~(artefacts.EVENED | artefacts.LOPSIDED))
    some = np.flatnonzero(found & artefacts.IMAGE)
    if not len(some):
        return solved, history
    normalise(moments)
    part, history = fit_moments(task, rows.start + some, Moments._make(one[some] for one in moments), found[some])
    put_rows(solved, some, part)
    return solved, history


def _repair(
    task: Task, rows: slice, moments: Moments, solved: Solved
) -> tuple[list[Note], list[tuple[Integers, Result]]]:
    """Solve problems again without their faulty channels, and withdraw the first answers."""
    notes, repairs = [], []
    for plan in plan_repairs(task, rows, moments, solved):
        result = assemble(plan.task, [solve(plan.task, slice(0, len(plan.rows)))])
        is_taken = np.ones(len(plan.rows), np.bool_)
        if plan.is_on_trial:
            is_taken = _fits_well(result) | (solved.batch.sources[plan.rows] == 0)
            result = take_problems(result, is_taken)
        taken = plan.rows[is_taken]
        notes += renumbered(result.notes, taken) if len(taken) else []
        repairs.append((rows.start + taken, dataclasses.replace(result, notes=())))
        solved.estimates.flags[taken] = record.WITHDRAWN
        solved.estimates.source_flags[taken] = solved.artefacts[taken] = 0
        solved.estimates.azimuth[taken] = solved.estimates.mirror_azimuth[taken] = np.nan
        solved.batch.sources[taken], moments.may_clip[taken] = 0, False
    return notes, repairs


def _fits_well(result: Result) -> Booleans:
    poor = [
        b
        for note in result.notes
        if note.code in ("poor_fit", "no_sources", "merged", "ambiguous")
        for b in note.problems
    ]
    return ~np.isin(np.arange(len(result.count)), poor)


@kept
def _workspace(_: Layout, shape: tuple[int, int, int], /) -> MomentsWorkspace:
    return MomentsWorkspace.allocate(*shape)
