"""The loop that solves a chunk of problems: fit, assess, correct."""

from collections.abc import Iterator

import numpy as np

from sagedoa._types import Booleans
from sagedoa.diagnostics.record import any_flags
from sagedoa.narrowband.corrections import channels, constant, images, signals
from sagedoa.narrowband.fit import fit_and_assess
from sagedoa.narrowband.notes import collect_notes
from sagedoa.narrowband.pose import pose
from sagedoa.narrowband.task import Answer, Fitted, Posed, Task
from sagedoa.results.result import notes_of

# Each is asked about the problems that those before it left alone.
_CORRECTIONS = (
    signals.with_further_signals,
    signals.as_a_field,
    images.without_images,
    constant.with_the_constant,
    channels.without_faults,
)
# On one set of channels a problem takes at most six rounds, so this allows for four sets.
_MOST_ROUNDS = 24
_SIGNS_OF_A_POOR_FIT = ("poor_fit", "no_sources", "merged", "ambiguous")


def solve(task: Task, rows: slice) -> list[Answer]:
    """Answers that between them hold each of these problems once."""
    waiting = pose(task, rows)
    fits = []
    while waiting:
        fitted, changed = _corrected(fit_and_assess(waiting.pop()))
        fits += [fitted] if fitted is not None else []
        waiting += changed
    if len(fits) == 1:
        return [Answer(fits[0], collect_notes(fits[0]))]
    return list(_latest_answers(fits))


def _corrected(fitted: Fitted) -> tuple[Fitted | None, list[Posed]]:
    """The fits that stand, if any do, and the other problems as they are to be fitted next."""
    posed = fitted.posed
    changed = list[Posed]()
    is_clean = not (any_flags(fitted.estimates.flags) or posed.corrected.is_lopsided)
    if is_clean or posed.rounds == _MOST_ROUNDS:
        return fitted, changed
    for correct in _CORRECTIONS:
        for again in list(correct(fitted)):
            changed.append(again._replace(rounds=posed.rounds + 1))
            if again.is_on_trial != posed.is_on_trial:
                continue  # this fit is kept, in case the trial fails
            if len(again.numbers) == len(fitted.posed.numbers):
                return None, changed
            fitted = fitted.take(~np.isin(fitted.posed.numbers, again.numbers))
    return fitted, changed


def _latest_answers(fits: list[Fitted]) -> Iterator[Answer]:
    """Each problem's last fit, unless that was on trial and is poor."""
    answered = np.zeros(0, np.int64)
    for fitted in reversed(fits):
        fitted = fitted.take(~np.isin(fitted.posed.numbers, answered))
        if not len(fitted.posed.numbers):
            continue
        answer = Answer(fitted, collect_notes(fitted))
        if fitted.posed.is_on_trial:
            kept = np.flatnonzero(_fits_well(answer))
            answer = Answer(fitted.take(kept), list(notes_of(answer.notes, kept.tolist())))
        if len(numbers := answer.fitted.posed.numbers):
            answered = np.append(answered, numbers)
            yield answer


def _fits_well(answer: Answer) -> Booleans:
    poor = [b for note in answer.notes if note.code in _SIGNS_OF_A_POOR_FIT for b in note.problems]
    return ~np.isin(np.arange(len(answer.fitted.posed.numbers)), poor)
