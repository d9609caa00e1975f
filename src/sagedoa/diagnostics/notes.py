"""Runs the checks on a finished fit, and words their notes for one problem or for a batch."""

from collections.abc import Callable, Iterable, Iterator

from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks import aliases, near_field, region, residual, sources, wiring
from sagedoa.diagnostics.checks.channels import channel_notes
from sagedoa.diagnostics.record import FinishedFit, any_flags
from sagedoa.geometry.array import has_traits
from sagedoa.results.result import JoinedMessage, Note

Check = Callable[[FinishedFit], Iterator[Note]]

# Each check and the flags that call for it. Causes come before their symptoms.
_CHECKS: tuple[tuple[int, Check], ...] = (
    (record.POOR_FIT | record.SUSPECT_WAVE, wiring.miswired),
    (record.POOR_FIT | record.CLOSE_PATHS, near_field.curved_wavefront),
    (record.WEAK, sources.not_significant),
    (record.MERGED, sources.merged),
    (record.EDGE, region.on_the_edge),
    (record.POOR_FIT | record.CORRELATED, residual.poor_fit),
    (record.UNPLACED, residual.unplaced_signal),
    (record.NOT_CONVERGED, sources.not_converged),
    (record.NO_SOURCES, residual.no_sources),
    (record.ALIASED, aliases.grating_lobe),
    (record.AMBIGUOUS, aliases.ambiguous),
)


def run_checks(fit: FinishedFit) -> list[Note]:
    """The notes of a finished fit. Only the checks that its flags call for are run."""
    notes: list[Note] = []
    if fit.channels.faults or fit.channels.evened or fit.channels.copies:
        notes += channel_notes(fit)
    if has_traits(fit.geometry.array):
        notes += [*region.other_frequency(fit), *region.unmeasured(fit)]
    if raised := any_flags(fit.estimates.flags):
        notes += [note for flags, check in _CHECKS if raised & flags for note in check(fit)]
    if fit.geometry.region.shape != "solid":
        notes += region.mirror(fit)
    return notes


def for_one_problem(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The notes without their problems' numbers, for a call that had no batch."""
    return tuple([Note(note.code, note.message, (), note.warning) for note in notes])


def for_a_batch(notes: Iterable[Note], problems: int) -> tuple[Note, ...]:
    """Join the notes of one kind from the batch's parts. Each then describes its first problem."""
    kinds: dict[tuple[str, bool, bool], list[Note]] = {}
    for note in notes:
        kinds.setdefault((note.code, note.warning, bool(note.problems)), []).append(note)
    joined = []
    for alike in kinds.values():
        first = min(alike, key=lambda note: note.problems[:1])
        rows = sorted({row for note in alike for row in note.problems})
        lead = f"In {len(rows):,} of {problems:,} problems; the first is problem {rows[0]}. " if rows else ""
        joined.append(
            Note(
                first.code,
                JoinedMessage(lead + first.message, alike) if rows else first.message,
                tuple(rows),
                first.warning,
            )
        )
    return tuple(joined)
