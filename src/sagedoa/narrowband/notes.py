"""Hands a chunk's fits to the checks, and adds the notes that only narrowband data can have."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.channels.bursts import has_shared_burst
from sagedoa.channels.clipping import clipped_channels
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.channels import clipped_note
from sagedoa.diagnostics.lobes import flag_aliases
from sagedoa.diagnostics.notes import run_checks
from sagedoa.diagnostics.record import FinishedFit, Wording, any_flags, note_for
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.narrowband.corrections.images import looks_like_image
from sagedoa.narrowband.corrections.offsets import is_common_offset
from sagedoa.narrowband.task import Fitted, Posed
from sagedoa.numerics.covariances import as_matrices
from sagedoa.order.thresholds import MINOR_TEST
from sagedoa.results.result import Note
from sagedoa.samples.covariance import USABLE, Moments
from sagedoa.samples.problems import FAULTS, Problems

_ODD_SPACING = 5.0  # wavelengths
_FEWEST_FOR_BURSTS = 256  # snapshots; in fewer, a burst raises the covariance itself

_OFFSETS = "The channels have constant offsets that are no plane wave, and these were taken out."
_OR_A_SIGNAL = (
    " Nothing else stands above the noise. If they are a constant signal, calibrate the array, or tune off it. If "
    "the samples never change, check the converters."
)
_COMMON_OFFSET = (
    "All channels share one constant, which was kept. If it is the converters' offset and no steady signal, it "
    "makes a false source at broadside; subtract each channel's mean."
)
_CONSTANT = (
    "The data holds only a constant, which was taken for a steady source. It could as well be the receiver's offsets. "
    "To tell, turn the array or tune off the signal."
)
_IMPULSES = "A few snapshots are far stronger than the rest and fit no direction, as sparks do. They were left out."
_IMAGE = "A faint conjugate of a strong signal, as unequal I and Q paths make, was taken out."
_LIKE_IMAGE = (
    "A faint source lies just opposite a strong one, where unequal I and Q paths put an image. Pass the snapshots "
    "in place of their covariance, which can settle it."
)
_UNEQUAL_NOISE = "The channels' noise differs. Weak sources would be placed better with noise='nonuniform'."
_LOPSIDED_NOISE = "Some channels are so noisy that sources may be missed or merged. Use noise='nonuniform'."
_UNKNOWN_SNAPSHOTS = Note(
    "unknown_snapshots",
    "There are no error bars, because the number of snapshots is unknown; give it as "
    "Covariance(matrix, snapshots), or --snapshots.",
    warning=False,
)
_LOOKS_LIKE_COVARIANCE = Note(
    "assumed_layout", "The data is Hermitian, but was taken as snapshots. If it is a covariance, pass Covariance(data)."
)


def collect_notes(fitted: Fitted) -> list[Note]:
    """Their problems are the rows of `fitted`."""
    posed = fitted.posed
    estimates = fitted.estimates
    task = posed.task
    layout = posed.task.layout
    options = posed.options
    moments = posed.moments
    raised = any_flags(estimates.flags)
    notes: list[Note] = []
    if task.problems.is_batch:
        notes += note_for("bad_data", moments.status != USABLE, functools.partial(_bad_data, moments))
    if np.count_nonzero(moments.may_clip):
        notes += _clipping(posed)
    if raised & (record.UNEQUAL_NOISE | record.FAINT) or any(posed.corrected) or np.count_nonzero(moments.mean):
        notes += [*_offset_notes(fitted), *_image_notes(fitted), *_noise_notes(fitted)]
    if posed.corrected.impulses:
        notes.append(Note("impulses", _IMPULSES, tuple(range(len(posed.rows))), warning=False))
    if raised & record.HIGH_LOBE:
        flag_aliases(layout, fitted.batch.fits, posed.snapshots, estimates)
    if raised & record.NO_SOURCES:
        _flag_bursts(fitted)
    wording = _wording(options.stochastic, options.per_sensor, options.rule.iterations)
    wavefield = functools.partial(wavefield_of, fitted)
    notes += run_checks(
        FinishedFit(layout, layout.wavelength, estimates, options.sources is None, task.channels, wavefield, wording)
    )
    return _with_odd_spacing(notes, layout.spacing, moments) if layout.spacing > _ODD_SPACING else notes


def with_notes_on_the_data(notes: list[Note], problems: Problems) -> list[Note]:
    """These notes, and those that concern the whole call."""
    if problems.snapshots == math.inf:
        return [*notes, _UNKNOWN_SNAPSHOTS]
    if problems.snapshots == len(problems.array) and _looks_like_covariance(problems):
        return [_LOOKS_LIKE_COVARIANCE, *notes]
    return notes


def _offset_notes(fitted: Fitted) -> Iterator[Note]:
    posed = fitted.posed
    estimates = fitted.estimates
    if posed.corrected.constant:
        yield Note("dc_offset", _CONSTANT, tuple(range(len(posed.rows))))
    elif posed.corrected.offsets:
        nothing_else = (estimates.flags & record.NO_SOURCES != 0) | (estimates.source_flags[:, 0] & record.WEAK != 0)
        yield from note_for("dc_offset", ~nothing_else, lambda _: _OFFSETS, warning=False)
        yield from note_for("dc_offset", nothing_else, lambda _: _OFFSETS + _OR_A_SIGNAL)
    elif not posed.task.is_verbatim:
        is_common = is_common_offset(posed.moments.mean, posed.snapshots)
        yield from note_for("dc_offset", is_common, lambda _: _COMMON_OFFSET)


def _image_notes(fitted: Fitted) -> Iterator[Note]:
    posed = fitted.posed
    if posed.corrected.images:
        yield Note("iq_image", _IMAGE, tuple(range(len(posed.rows))), warning=False)
    elif posed.task.problems.is_covariance:
        rows = tuple(b for b in fitted.flagged(record.FAINT).tolist() if looks_like_image(fitted, b))
        yield from [Note("iq_image", _LIKE_IMAGE, rows)] if rows else []


def _noise_notes(fitted: Fitted) -> Iterator[Note]:
    corrected = fitted.posed.corrected
    if not fitted.posed.options.per_sensor:
        is_unequal = (fitted.estimates.flags & record.UNEQUAL_NOISE != 0) | corrected.noise
        text = _LOPSIDED_NOISE if corrected.is_lopsided else _UNEQUAL_NOISE
        yield from note_for("unequal_noise", is_unequal, lambda _: text, warning=corrected.is_lopsided)


def wavefield_of(fitted: Fitted, b: int) -> Wavefield | None:
    """The subspace of problem `b`'s signals that are not faint beside the strongest; None if it has no source."""
    layout = fitted.posed.task.layout
    batch = fitted.batch
    count = batch.sources[b]
    if not count:
        return None
    strengths, vectors = np.linalg.eigh(as_matrices(batch.covariance[b]))
    excess = strengths - strengths[0]
    counted = max(batch.signals[b], np.count_nonzero(fitted.estimates.echo_of[b, :count] < 0))
    signals = min(counted, np.count_nonzero(excess > TUNING.faint_power * excess[-1]))
    if not 0 < signals < len(strengths):
        return None
    by_noise = strengths[:-signals].sum() * strengths[-signals] / (excess[-signals] ** 2 * fitted.posed.snapshots[b])
    return Wavefield(
        response=layout.response,
        bounds=layout.bounds,
        wavelength=layout.wavelength,
        ratios=np.ones(1),
        surfaces=np.zeros(1, np.int64),
        subspaces=vectors[None, :, -signals:],
        source=_middle_of_the_strongest(fitted, b),
        grid=layout.grid.directions,
        by_chance=TUNING.significant_score * by_noise,
    )


def _middle_of_the_strongest(fitted: Fitted, b: int) -> Floats:
    """(3,): the mean direction of the strongest signal's paths."""
    layout = fitted.posed.task.layout
    estimates = fitted.estimates
    count = fitted.batch.sources[b]
    strongest = estimates.power[b, :count].argmax()
    paths = np.flatnonzero((estimates.echo_of[b, :count] == strongest) | (np.arange(count) == strongest))
    sources = fitted.batch.fits.directions[b, estimates.order[b, paths]]
    mean = estimates.power[b, paths] @ sources
    is_spread = layout.bounds.angles == 2 or not mean[2]  # else the mean would leave the circle that is searched
    return mean / np.linalg.norm(mean) if is_spread and mean.any() and not layout.distance else sources[0]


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


def _clipping(posed: Posed) -> Iterator[Note]:
    problems = posed.task.problems
    moments = posed.moments
    for b in np.flatnonzero(moments.may_clip & (moments.status == USABLE)).tolist():
        places = problems.clipped if problems.summed is not None else clipped_channels(problems.values[posed.rows[b]])
        if places:
            yield clipped_note((posed.task.channels.used[n] for n in places), (b,))


def _flag_bursts(fitted: Fitted) -> None:
    """A long quiet stretch can dilute a burst until the covariance no longer shows it."""
    posed = fitted.posed
    problems = fitted.posed.task.problems
    if problems.is_covariance or problems.values.shape[2] < _FEWEST_FOR_BURSTS:
        return
    for b in fitted.flagged(record.NO_SOURCES).tolist():
        samples = problems.values[posed.rows[b]]
        power = np.abs(samples - samples.mean(axis=1, keepdims=True)) ** 2
        if has_shared_burst(power, posed.options.false_alarm / MINOR_TEST):
            fitted.estimates.flags[b] |= record.UNPLACED


def _with_odd_spacing(notes: list[Note], spacing: float, moments: Moments) -> list[Note]:
    """So sparse an array has grating lobes everywhere, and is most often a mistake in the units."""
    lobes = {b: note.message for note in notes if note.code == "grating_lobe" for b in note.problems}
    question = (
        f"The closest sensors are {spacing:,.0f} wavelengths apart: are the positions and the wavelength both in "
        "metres?"
    )

    def describe(b: int) -> str:
        return f"{lobes.get(b, 'The array has many grating lobes.')} {question}"

    others = [note for note in notes if note.code not in ("grating_lobe", "ambiguous")]
    return [*others, *note_for("grating_lobe", moments.status == USABLE, describe)]
