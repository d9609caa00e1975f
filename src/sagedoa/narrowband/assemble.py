"""From answers to a `Result` in the data's own units."""

import dataclasses
import math
from typing import Any

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.notes import for_a_batch, for_one_problem
from sagedoa.geometry.array import bearings
from sagedoa.geometry.frame import to_distances
from sagedoa.geometry.places import positions_at
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.notes import with_notes_on_the_data
from sagedoa.narrowband.task import Answer, Fitted, Posed, Task
from sagedoa.paper.start import origin_phase, signal_filter
from sagedoa.results.batches import merged
from sagedoa.results.result import History, Note, Result, mirror_of, problem_of, quick_result
from sagedoa.samples.problems import Problems
from sagedoa.search.layout import angles_in, steering


def assemble(task: Task, answers: list[Answer]) -> Result:
    """The result of the user's whole task, whose problems the answers hold between them."""
    if not task.problems.is_batch:
        (answer,) = answers
        return _for_one_problem(answer, for_one_problem(with_notes_on_the_data(answer.notes, task.problems)))
    answers = sorted(answers, key=lambda answer: answer.fitted.posed.numbers[0])
    notes = with_notes_on_the_data([note for answer in answers for note in _renumbered(answer)], task.problems)
    result = merged([(answer.fitted.posed.numbers, _for_a_batch(answer)) for answer in answers])
    return dataclasses.replace(result, notes=for_a_batch(notes, len(result.count)))


def _renumbered(answer: Answer) -> list[Note]:
    numbers = answer.fitted.posed.numbers
    return [dataclasses.replace(note, problems=tuple(numbers[list(note.problems)].tolist())) for note in answer.notes]


def _for_one_problem(answer: Answer, notes: tuple[Note, ...]) -> Result:
    posed = answer.fitted.posed
    batch = answer.fitted.batch
    estimates = answer.fitted.estimates
    task = posed.task
    has_more = task.options.history or task.with_signals or task.layout.distance or task.channels.faults
    if has_more or task.problems.snapshots == math.inf:
        return dataclasses.replace(problem_of(_for_a_batch(answer), 0), notes=notes)
    # Plain numbers from here, which take a fraction of the time.
    level = posed.moments.power.item()
    count = batch.sources.item()
    row = 0, slice(count)
    noise = _noise(task, batch.fits)
    azimuth = estimates.azimuth[row].copy()
    return quick_result(
        azimuth=azimuth,
        elevation=estimates.elevation[row].copy(),
        azimuth_std=estimates.azimuth_std[row].copy(),
        elevation_std=estimates.elevation_std[row].copy(),
        power=estimates.power[row] * level,
        count=count,
        noise=noise[0] * level if task.options.per_sensor else noise.item(0) * level,
        log_likelihood=-task.problems.snapshots * (batch.fits.cost.item() + noise.size * math.log(math.pi * level)),
        iterations=batch.iterations.item(),
        converged=batch.converged.item(),
        notes=notes,
        echo_of=estimates.echo_of[row].copy(),
        bearing=bearings(task.layout.array, azimuth),
        mirror=mirror_of(notes, task.layout.region.normal),
        coherence=max(_coherence(posed, sum(batch.fits.noise[0].tolist()), count), 0.0),
    )


def _for_a_batch(answer: Answer) -> Result:
    """Without its notes."""
    fitted = answer.fitted
    task = fitted.posed.task
    batch = fitted.batch
    found = fitted.estimates
    layout = task.layout
    scale = fitted.posed.moments.power
    width = task.options.sources or int(batch.sources.max())
    azimuth = found.azimuth[:, :width]
    elevation = found.elevation[:, :width]
    unknown = math.nan if task.problems.snapshots == math.inf else 1.0
    distance = distance_std = position = None
    if layout.distance is not None:
        ordered = np.take_along_axis(batch.fits.directions, found.order[..., None], 1)
        ordered[np.isnan(found.azimuth)] = math.nan
        variances = unknown * found.length_variance[:, :width]
        distance, distance_std = to_distances(layout.frame, ordered[:, :width], variances)
        position = positions_at(layout.array, azimuth, elevation, distance)
    noise = _noise(task, batch.fits) * scale[:, None]
    return Result(
        azimuth=azimuth,
        elevation=elevation,
        azimuth_std=unknown * found.azimuth_std[:, :width],
        elevation_std=unknown * found.elevation_std[:, :width],
        power=found.power[:, :width] * scale[:, None],
        count=batch.sources,
        noise=_on_all_channels(task, noise) if task.options.per_sensor else noise[:, 0],
        log_likelihood=_log_likelihood(task.problems, batch.fits.cost, scale),
        iterations=batch.iterations,
        converged=batch.converged,
        history=_history(fitted, width) if task.options.history else None,
        signals=_signals(fitted, width) if task.with_signals else None,
        echo_of=found.echo_of[:, :width],
        distance=distance,
        distance_std=distance_std,
        bearing=bearings(layout.array, azimuth),
        left_out=(task.channels.left_out,) * len(scale),
        position=position,
        mirror=mirror_of(answer.notes, layout.region.normal),
        coherence=np.maximum(_coherence(fitted.posed, batch.fits.noise.sum(axis=1), batch.sources), 0.0),
    )


def _coherence(posed: Posed, noise: Any, sources: Any) -> Any:
    """From the summed noise, at a mean power of one. Each deterministic signal takes in one channel's worth."""
    is_unbiased = posed.options.stochastic or posed.options.per_sensor
    return (sources > 0) * (1 - noise / (len(posed.task.layout.array) - (0 if is_unbiased else sources)))


def _noise(task: Task, fits: Fits) -> Floats:
    """Where the channels' profile is known, its level."""
    return fits.noise if task.layout.noise is None or task.options.per_sensor else fits.noise / task.layout.noise


def _on_all_channels(task: Task, noise: Floats) -> Floats:
    channels = task.channels
    whole = np.full((*noise.shape[:-1], len(channels.used) + len(channels.left_out)), math.nan)
    whole[..., channels.used] = noise
    return whole


def _log_likelihood(problems: Problems, cost: Floats, scale: Floats) -> Floats:
    snapshots = problems.snapshots if problems.snapshots < math.inf else 1.0
    return -snapshots * (cost + len(problems.array) * np.log(np.pi * scale))


def _history(fitted: Fitted, width: int) -> History:
    """Of a batch of one problem."""
    task = fitted.posed.task
    scale = fitted.posed.moments.power
    stretches = fitted.history or [fitted.batch.fits]  # without sources or usable data, nothing was iterated
    fits = Fits._make(map(np.concatenate, zip(*stretches, strict=True)))
    order = fitted.estimates.order[0, : fitted.batch.sources[0]]
    azimuth, elevation, power = np.full((3, 1, len(fits.cost), width), math.nan)
    used = np.s_[0, :, : len(order)]
    azimuth[used], elevation[used] = angles_in(task.layout.frame, fits.directions[:, order])
    power[used] = fits.power[:, order] * scale
    noise = fits.noise[None] * scale
    noise = _on_all_channels(task, noise) if task.options.per_sensor else 1 / np.mean(1 / noise, axis=-1)
    return History(_log_likelihood(task.problems, fits.cost, scale)[None], azimuth, elevation, power, noise)


def _signals(fitted: Fitted, width: int) -> Complexes:
    """Least squares under the deterministic model; the conditional mean PAᴴC⁻¹y under the stochastic."""
    posed = fitted.posed
    fits = fitted.batch.fits
    estimates = fitted.estimates
    layout = posed.task.layout
    problems = posed.task.problems
    signals = np.full((len(posed.rows), width, problems.values.shape[-1]), math.nan, complex)
    for b in np.flatnonzero(fitted.batch.sources):
        count = fitted.batch.sources[b]
        directions = fits.directions[b, estimates.order[b, :count]]
        if posed.options.stochastic:
            a = steering(layout, directions)
            weighted = a * estimates.power[b, :count]
            filters = np.linalg.solve(weighted @ a.conj().T + np.diag(fits.noise[b]), weighted).conj().T
        else:
            filters = signal_filter(layout, directions[None], fits.noise[b, None])[0]
        filters = filters / origin_phase(layout, directions)[:, None]
        signals[b, :count] = filters @ problems.corrected(posed.rows[b, None])[0]
    return signals - signals.mean(axis=2, keepdims=True) if posed.corrected.offsets else signals
