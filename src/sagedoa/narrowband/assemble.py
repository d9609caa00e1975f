"""From solved chunks to a `Result` in the data's own units."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.diagnostics.notes import for_one_problem
from sagedoa.diagnostics.record import Estimates
from sagedoa.geometry.array import bearings
from sagedoa.geometry.frame import to_distances
from sagedoa.geometry.places import positions_at
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.corrections.offsets import OFFSETS
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.task import Chunk, Task
from sagedoa.paper.start import origin_phase, signal_filter
from sagedoa.results.batches import with_problems
from sagedoa.results.result import History, Result, mirror_of, problem_of, quick_result
from sagedoa.samples.problems import Problems
from sagedoa.search.layout import Layout, angles_in, steering


class _Reported(NamedTuple):
    """The parts of solved chunks that a result needs."""

    scale: Floats
    artefacts: Integers
    sources: Integers
    iterations: Integers
    converged: Booleans
    fits: Fits
    estimates: Estimates


def assemble(task: Task, chunks: list[Chunk]) -> Result:
    """A batch's notes are still those of its parts."""
    if task.problems.is_batch:
        result = _for_a_batch(task, chunks)
        return with_problems(result, [repair for chunk in chunks for repair in chunk.repairs])
    (chunk,) = chunks
    notes = for_one_problem(chunk.notes)
    for rows, repaired in chunk.repairs:
        if len(rows):
            return dataclasses.replace(problem_of(repaired, 0), notes=notes)
    if task.options.history or task.with_signals or task.layout.distance or task.problems.snapshots == math.inf:
        return dataclasses.replace(problem_of(_for_a_batch(task, chunks), 0), notes=notes)
    batch, estimates, level = chunk.solved.batch, chunk.solved.estimates, chunk.solved.scale.item()
    count = batch.sources.item()  # plain numbers from here, which take a fraction of the time
    row, noise = (0, slice(count)), _noise(task, batch.fits)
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
    )


def _for_a_batch(task: Task, chunks: list[Chunk]) -> Result:
    layout, options, problems = task.layout, task.options, task.problems
    solved = _join([_reported(chunk) for chunk in chunks])
    found, scale, width = solved.estimates, solved.scale[:, None], options.sources or int(solved.sources.max())
    unknown = math.nan if problems.snapshots == math.inf else 1.0
    distance = distance_std = position = None
    if layout.distance is not None:
        ordered = np.take_along_axis(solved.fits.directions, found.order[..., None], 1)
        ordered[np.isnan(found.azimuth)] = math.nan
        distance, distance_std = to_distances(
            layout.frame, ordered[:, :width], unknown * found.length_variance[:, :width]
        )
        position = positions_at(layout.array, found.azimuth[:, :width], found.elevation[:, :width], distance)
    noise = _noise(task, solved.fits) * scale
    return Result(
        azimuth=found.azimuth[:, :width],
        elevation=found.elevation[:, :width],
        azimuth_std=unknown * found.azimuth_std[:, :width],
        elevation_std=unknown * found.elevation_std[:, :width],
        power=found.power[:, :width] * scale,
        count=solved.sources,
        noise=_on_all_channels(task, noise) if options.per_sensor else noise[:, 0],
        log_likelihood=_log_likelihood(problems, solved.fits.cost, solved.scale),
        iterations=solved.iterations,
        converged=solved.converged,
        notes=tuple(note for chunk in chunks for note in chunk.notes),
        history=_history(task, chunks, width) if options.history else None,
        signals=_signals(layout, options, problems, solved, width) if task.with_signals else None,
        echo_of=found.echo_of[:, :width],
        distance=distance,
        distance_std=distance_std,
        bearing=bearings(layout.array, found.azimuth[:, :width]),
        left_out=(task.channels.left_out,) * len(scale),
        position=position,
        mirror=mirror_of((note for chunk in chunks for note in chunk.notes), layout.region.normal),
    )


def _reported(chunk: Chunk) -> _Reported:
    scale, artefacts, batch, estimates = chunk.solved
    return _Reported(scale, artefacts, batch.sources, batch.iterations, batch.converged, batch.fits, estimates)


def _join(chunks: Sequence[Any]) -> Any:
    """Arrays, or named tuples of them, with the rows of all the chunks."""
    if isinstance(chunks[0], np.ndarray):
        return np.concatenate(chunks)
    return chunks[0]._make(map(_join, zip(*chunks, strict=True)))


def _noise(task: Task, fits: Fits) -> Floats:
    """Where the channels' profile is known, its level."""
    return fits.noise if task.layout.noise is None or task.options.per_sensor else fits.noise / task.layout.noise


def _on_all_channels(task: Task, noise: Floats) -> Floats:
    channels = task.channels
    whole = np.full((*noise.shape[:-1], len(channels.used) + len(channels.left_out)), math.nan)
    whole[..., channels.used] = noise
    return whole


def _counted(problems: Problems) -> float:
    return problems.snapshots if problems.snapshots < math.inf else 1.0


def _log_likelihood(problems: Problems, cost: Floats, scale: Floats) -> Floats:
    return -_counted(problems) * (cost + len(problems.array) * np.log(np.pi * scale))


def _history(task: Task, chunks: list[Chunk], width: int) -> History:
    """Each chunk is one problem here."""
    layout, problems = task.layout, task.problems
    length = max(max(sum(len(part.cost) for part in chunk.history), 1) for chunk in chunks)
    azimuth, elevation, power = np.full((3, len(chunks), length, width), math.nan)
    likelihood = np.full((len(chunks), length), math.nan)
    noise = np.full((len(chunks), length, len(layout.array)), math.nan)
    for b, chunk in enumerate(chunks):
        scale, _, batch, estimates = chunk.solved
        fits = _join(chunk.history or [batch.fits])  # without sources or usable data, nothing was iterated
        rows = np.minimum(np.arange(length), len(fits.cost) - 1)
        order = estimates.order[0, : batch.sources[0]]
        used = np.s_[b, :, : len(order)]
        azimuth[used], elevation[used] = angles_in(layout.frame, fits.directions[rows][:, order])
        power[used] = fits.power[rows][:, order] * scale
        likelihood[b] = _log_likelihood(problems, fits.cost[rows], scale)
        noise[b] = fits.noise[rows] * scale
    noise = _on_all_channels(task, noise) if task.options.per_sensor else 1 / np.mean(1 / noise, axis=-1)
    return History(likelihood, azimuth, elevation, power, noise)


def _signals(layout: Layout, options: Options, problems: Problems, solved: _Reported, width: int) -> Complexes:
    """Least squares under the deterministic model; the conditional mean PAᴴC⁻¹y under the stochastic."""
    signals = np.full((len(solved.sources), width, problems.values.shape[-1]), math.nan, complex)
    for b in np.flatnonzero(solved.sources):
        count = solved.sources[b]
        directions = solved.fits.directions[b, solved.estimates.order[b, :count]]
        if options.stochastic:
            a = steering(layout, directions)
            weighted = a * solved.estimates.power[b, :count]
            filters = np.linalg.solve(weighted @ a.conj().T + np.diag(solved.fits.noise[b]), weighted).conj().T
        else:
            filters = signal_filter(layout, directions[None], solved.fits.noise[b, None])[0]
        filters = filters / origin_phase(layout, directions)[:, None]
        signals[b, :count] = filters @ problems.corrected(slice(b, b + 1))[0]
        if solved.artefacts[b] & OFFSETS:
            signals[b] -= signals[b].mean(axis=1, keepdims=True)
    return signals
