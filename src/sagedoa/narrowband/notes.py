"""Hands a chunk's fits to the checks, and adds the notes that only narrowband data can have."""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Integers
from sagedoa.channels.bursts import has_shared_burst
from sagedoa.channels.clipping import clipped_channels
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.channels import clipped_note
from sagedoa.diagnostics.lobes import flag_aliases
from sagedoa.diagnostics.notes import run_checks
from sagedoa.diagnostics.record import FinishedFit, Wording, any_flags, note_for
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.narrowband.corrections.offsets import artefact_notes
from sagedoa.narrowband.task import Solved, Task
from sagedoa.order.thresholds import MINOR_TEST
from sagedoa.results.result import Note
from sagedoa.samples.covariance import USABLE, Moments
from sagedoa.samples.problems import FAULTS, Problems

_ODD_SPACING = 5.0  # wavelengths
_FEWEST_FOR_BURSTS = 256  # snapshots; in fewer, a burst raises the covariance itself

_UNKNOWN_SNAPSHOTS = Note(
    "unknown_snapshots",
    "There are no error bars, because the number of snapshots is unknown; give it as "
    "Covariance(matrix, snapshots), or --snapshots.",
    warning=False,
)
_LOOKS_LIKE_COVARIANCE = Note(
    "assumed_layout", "The data is Hermitian, but was taken as snapshots. If it is a covariance, pass Covariance(data)."
)


def collect_notes(task: Task, rows: slice, moments: Moments, solved: Solved) -> list[Note]:
    """They number the problems within the chunk."""
    layout, options, problems, estimates = task.layout, task.options, task.problems, solved.estimates
    raised, notes = any_flags(estimates.flags), []
    if problems.snapshots == len(layout.array) and rows.start == 0 and _looks_like_covariance(problems):
        notes.append(_LOOKS_LIKE_COVARIANCE)
    if problems.is_batch:
        notes += note_for("bad_data", moments.status != USABLE, functools.partial(_bad_data, moments))
    if np.count_nonzero(moments.may_clip):
        notes += _clipping(task, rows, moments)
    if raised & record.UNEQUAL_NOISE or any_flags(solved.artefacts):
        notes += artefact_notes(solved.artefacts, estimates, options)
    if raised & record.HIGH_LOBE:
        flag_aliases(layout, solved.batch.fits, problems.snapshots / moments.dependence, estimates)
    if raised & record.NO_SOURCES:
        _flag_bursts(task, rows, estimates.flags)
    wording = _wording(options.stochastic, options.per_sensor, options.rule.iterations)
    wavefield = functools.partial(wavefield_of, task, moments, solved)
    notes += run_checks(
        FinishedFit(layout, layout.wavelength, estimates, options.sources is None, task.channels, wavefield, wording)
    )
    if layout.spacing > _ODD_SPACING:
        notes = _with_odd_spacing(notes, layout.spacing, moments)
    if problems.snapshots == math.inf:
        notes.append(_UNKNOWN_SNAPSHOTS)
    return notes


def renumbered(notes: Iterable[Note], numbers: Integers) -> list[Note]:
    return [Note(note.code, note.message, tuple(numbers[list(note.problems)].tolist()), note.warning) for note in notes]


def wavefield_of(task: Task, moments: Moments, solved: Solved, b: int) -> Wavefield | None:
    """The subspace of the signals that are not faint beside the strongest."""
    layout, estimates, count = task.layout, solved.estimates, solved.batch.sources[b]
    if not count:
        return None
    strengths, vectors = np.linalg.eigh(solved.batch.covariance[b])
    echo_of, excess = estimates.echo_of[b, :count], strengths - strengths[0]
    counted = max(solved.batch.signals[b], np.count_nonzero(echo_of < 0))
    signals = min(counted, np.count_nonzero(excess > TUNING.faint_power * excess[-1]))
    if not 0 < signals < len(strengths):
        return None
    strongest = estimates.power[b, :count].argmax()
    paths = np.flatnonzero((echo_of == strongest) | (np.arange(count) == strongest))
    sources = solved.batch.fits.directions[b, estimates.order[b, paths]]
    source = estimates.power[b, paths] @ sources
    is_spread = layout.bounds.angles == 2 or not source[2]  # else the mean would leave the circle that is searched
    noise, snapshots = strengths[:-signals].sum(), task.problems.snapshots / moments.dependence[b]
    return Wavefield(
        response=layout.response,
        bounds=layout.bounds,
        wavelength=layout.wavelength,
        ratios=np.ones(1),
        surfaces=np.zeros(1, np.int64),
        subspaces=vectors[None, :, -signals:],
        source=source / np.linalg.norm(source) if is_spread and source.any() and not layout.distance else sources[0],
        grid=layout.grid.directions,
        by_chance=TUNING.significant_score * noise * strengths[-signals] / (excess[-signals] ** 2 * snapshots),
    )


@functools.lru_cache(maxsize=16)
def _wording(stochastic: bool, per_sensor: bool, iterations: int) -> Wording:
    noise = "" if per_sensor else ", or try noise='nonuniform'"
    model = " For coherent sources use model='deterministic'." if stochastic else ""
    return Wording(
        for_poor_fit=f"the wavelength, calibrate the array{noise}.{model}",
        for_no_source="If a weak source is there, record for longer or give sources=1.",
        for_no_convergence=f"Ask for fewer sources. Or raise tol, or go past max_iterations={iterations}.",
    )


def _looks_like_covariance(problems: Problems) -> bool:
    if not problems.has_all_snapshots:
        return False
    matrix = problems.values[0]
    return bool(np.isfinite(matrix).all() and matrix.any() and np.allclose(matrix, matrix.conj().T, atol=0))


def _bad_data(moments: Moments, b: int) -> str:
    return f"It has no result, because its data {FAULTS[int(moments.status[b])]}."


def _clipping(task: Task, rows: slice, moments: Moments) -> Iterator[Note]:
    problems = task.problems
    for b in np.flatnonzero(moments.may_clip & (moments.status == USABLE)).tolist():
        places = problems.clipped if problems.summed is not None else clipped_channels(problems.values[rows.start + b])
        if places:
            yield clipped_note((task.channels.used[n] for n in places), (b,))


def _flag_bursts(task: Task, rows: slice, flags: Integers) -> None:
    """A long quiet stretch can dilute a burst until the covariance no longer shows it."""
    problems = task.problems
    if problems.is_covariance or problems.values.shape[2] < _FEWEST_FOR_BURSTS:
        return
    for b in np.flatnonzero(flags & record.NO_SOURCES).tolist():
        samples = problems.values[rows.start + b]
        power = np.abs(samples - samples.mean(axis=1, keepdims=True)) ** 2
        if has_shared_burst(power, task.options.false_alarm / MINOR_TEST):
            flags[b] |= record.UNPLACED


def _with_odd_spacing(notes: list[Note], spacing: float, moments: Moments) -> list[Note]:
    """So sparse an array has grating lobes everywhere, and is most often a mistake in the units."""
    lobes = [note.message for note in notes if note.code == "grating_lobe"] or ["The array has many grating lobes."]
    question = (
        f"The closest sensors are {spacing:,.0f} wavelengths apart: are the positions and the wavelength both in "
        "metres?"
    )
    others = [note for note in notes if note.code not in ("grating_lobe", "ambiguous")]
    return [*others, *note_for("grating_lobe", moments.status == USABLE, lambda _: f"{lobes[0]} {question}")]
