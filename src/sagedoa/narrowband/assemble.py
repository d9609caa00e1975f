"""From solved chunks to a `Result` in the data's own units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.result import History, Result, quick_result
from sagedoa.geometry.array import bearings
from sagedoa.geometry.frame import to_distances
from sagedoa.narrowband.notes import collect_notes
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.solve import OFFSETS, Chunk, Solved
from sagedoa.paper.start import origin_phase, signal_filter
from sagedoa.samples.problems import Problems
from sagedoa.search.layout import Layout, angles_in, steering


def assemble(layout: Layout, options: Options, problems: Problems, chunks: list[Chunk], with_signals: bool) -> Result:
    solved = chunks[0].solved if len(chunks) == 1 else _join([chunk.solved for chunk in chunks])
    notes = collect_notes(layout, options, problems, solved, chunks)
    width = options.sources or int(solved.sources.max())
    history = _history(layout, options, problems, chunks, width) if options.history else None
    signals = _signals(layout, options, problems, solved, width) if with_signals else None
    verdict, fits = solved.verdict, solved.fits
    if problems.snapshots == math.inf:
        verdict.azimuth_std[:] = verdict.elevation_std[:] = math.nan
    distance = distance_std = None
    if layout.frame.size:
        ordered = np.take_along_axis(fits.directions, verdict.order[..., None], 1)
        ordered[np.isnan(verdict.azimuth)] = math.nan
        variances = verdict.length_variance if problems.snapshots < math.inf else verdict.length_variance * math.nan
        kept = np.s_[:, :width] if problems.is_batch else np.s_[0, :width]
        distance, distance_std = to_distances(layout.frame, ordered[kept], variances[kept])
    if layout.noise is not None and not options.per_sensor:  # report the level of the known profile
        fits.noise[:] /= layout.noise
    if problems.is_batch:
        scale = solved.scale
        return Result(
            azimuth=verdict.azimuth[:, :width],
            elevation=verdict.elevation[:, :width],
            azimuth_std=verdict.azimuth_std[:, :width],
            elevation_std=verdict.elevation_std[:, :width],
            power=verdict.power[:, :width] * scale[:, None],
            count=solved.sources,
            noise=fits.noise * scale[:, None] if options.per_sensor else fits.noise[:, 0] * scale,
            log_likelihood=_log_likelihood(problems, fits.cost, scale),
            iterations=solved.iterations,
            converged=solved.converged,
            notes=notes,
            history=history,
            signals=signals,
            echo_of=np.where(np.isnan(verdict.azimuth), -1, verdict.echo_of)[:, :width],
            distance=distance,
            distance_std=distance_std,
            bearing=bearings(layout.array, verdict.azimuth[:, :width]),
        )
    level = solved.scale.item()  # plain numbers from here, which take a fraction of the time
    row = 0, slice(width)
    azimuth = verdict.azimuth[row].copy()
    return quick_result(
        azimuth=azimuth,
        elevation=verdict.elevation[row].copy(),
        azimuth_std=verdict.azimuth_std[row].copy(),
        elevation_std=verdict.elevation_std[row].copy(),
        power=verdict.power[row] * solved.scale,
        count=width,
        noise=fits.noise[0] * level if options.per_sensor else fits.noise.item(0) * level,
        log_likelihood=-_counted(problems) * (fits.cost.item() + fits.noise.size * math.log(math.pi * level)),
        iterations=solved.iterations.item(),
        converged=solved.converged.item(),
        notes=notes,
        history=history,
        signals=None if signals is None else signals[0],
        echo_of=verdict.echo_of[row].copy(),
        distance=distance,
        distance_std=distance_std,
        bearing=bearings(layout.array, azimuth),
    )


def _join(chunks: Sequence[Any]) -> Any:
    """Arrays, or named tuples of them, with the rows of all the chunks."""
    if isinstance(chunks[0], np.ndarray):
        return np.concatenate(chunks)
    return chunks[0]._make(map(_join, zip(*chunks, strict=True)))


def _counted(problems: Problems) -> float:
    return problems.snapshots if problems.snapshots < math.inf else 1.0


def _log_likelihood(problems: Problems, cost: Floats, scale: Floats) -> Floats:
    return -_counted(problems) * (cost + len(problems.array) * np.log(np.pi * scale))


def _history(layout: Layout, options: Options, problems: Problems, chunks: list[Chunk], width: int) -> History:
    """Each chunk is one problem here."""
    length = max(max(sum(len(part.cost) for part in chunk.history), 1) for chunk in chunks)
    azimuth, elevation, power = np.full((3, len(chunks), length, width), math.nan)
    likelihood = np.full((len(chunks), length), math.nan)
    noise = np.full((len(chunks), length, len(layout.array)), math.nan)
    for b, chunk in enumerate(chunks):
        solved, parts = chunk.solved, chunk.history
        if not parts:  # no sources, or no usable data
            likelihood[b], noise[b] = (
                _log_likelihood(problems, solved.fits.cost, solved.scale),
                solved.fits.noise * solved.scale,
            )
            continue
        fits = _join(parts)
        rows = np.minimum(np.arange(length), len(fits.cost) - 1)
        order = solved.verdict.order[0, : solved.sources[0]]
        used = np.s_[b, :, : len(order)]
        azimuth[used], elevation[used] = angles_in(layout.frame, fits.directions[rows][:, order])
        power[used] = fits.power[rows][:, order] * solved.scale
        likelihood[b], noise[b] = (
            _log_likelihood(problems, fits.cost[rows], solved.scale),
            fits.noise[rows] * solved.scale,
        )
    kept = slice(None) if problems.is_batch else 0
    noise = noise if options.per_sensor else 1 / np.mean(1 / noise, axis=-1)
    return History(likelihood[kept], azimuth[kept], elevation[kept], power[kept], noise[kept])


def _signals(layout: Layout, options: Options, problems: Problems, solved: Solved, width: int) -> Complexes:
    """Least squares under the deterministic model; the conditional mean PAᴴC⁻¹y under the stochastic."""
    signals = np.full((len(solved.sources), width, problems.values.shape[-1]), math.nan, complex)
    for b in np.flatnonzero(solved.sources):
        count = solved.sources[b]
        directions = solved.fits.directions[b, solved.verdict.order[b, :count]]
        if options.stochastic:
            a = steering(layout, directions)
            weighted = a * solved.verdict.power[b, :count]
            filters = np.linalg.solve(weighted @ a.conj().T + np.diag(solved.fits.noise[b]), weighted).conj().T
        else:
            filters = signal_filter(layout, directions[None], solved.fits.noise[b, None])[0]
        filters = filters / origin_phase(layout, directions)[:, None]
        signals[b, :count] = filters @ problems.corrected(slice(b, b + 1))[0]
        if solved.artefacts[b] & OFFSETS:
            signals[b] -= signals[b].mean(axis=1, keepdims=True)
    return signals
