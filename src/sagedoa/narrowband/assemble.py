"""From solved chunks to a `Result` in the data's own units."""

import math

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.notes import collect_notes
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.solve import Solved
from sagedoa.paper.start import origin_phase, signal_filter, steering
from sagedoa.samples.problems import Problems
from sagedoa.search.layout import Layout, angles_in
from sagedoa.verdict.assess import AZIMUTH_STD, POWER
from sagedoa.verdict.result import History, Result


def assemble(
    layout: Layout, options: Options, problems: Problems, chunks: list[tuple[Solved, list[Fits]]], with_signals: bool
) -> Result:
    solved = chunks[0][0] if len(chunks) == 1 else _join([chunk for chunk, _ in chunks])
    notes = collect_notes(layout, options, problems, solved)
    width = options.sources or int(solved.sources.max())
    history = _history(layout, options, problems, chunks, width) if options.history else None
    signals = _signals(layout, options, problems, solved, width) if with_signals else None
    if problems.snapshots == math.inf:
        solved.table[AZIMUTH_STD:POWER] = math.nan
    if problems.is_batch:
        azimuth, elevation, azimuth_std, elevation_std, power = solved.table[: POWER + 1, :, :width]
        scale = solved.scale
        noise = solved.noise * scale[:, None] if options.per_sensor else solved.noise[:, 0] * scale
        likelihood = _log_likelihood(problems, solved.cost, scale)
        state = solved.sources, noise, likelihood, solved.iterations, solved.converged
        return Result(
            azimuth, elevation, azimuth_std, elevation_std, power * scale[:, None], *state, notes, history, signals
        )
    table, level = solved.table[:, 0, :width], solved.scale.item()
    return Result(
        table[0],
        table[1],
        table[2],
        table[3],
        table[POWER] * level,
        width,
        solved.noise[0] * level if options.per_sensor else solved.noise.item(0) * level,
        -_counted(problems) * (solved.cost.item() + len(layout.array) * math.log(math.pi * level)),
        solved.iterations.item(),
        solved.converged.item(),
        notes,
        history,
        None if signals is None else signals[0],
    )


def _join(chunks: list[Solved]) -> Solved:
    columns = zip(Solved._fields, zip(*chunks, strict=True), strict=True)
    return Solved._make(np.concatenate(parts, axis=int(name == "table")) for name, parts in columns)


def _counted(problems: Problems) -> float:
    return problems.snapshots if problems.snapshots < math.inf else 1.0


def _log_likelihood(problems: Problems, cost: Floats, scale: Floats) -> Floats:
    return -_counted(problems) * (cost + len(problems.array) * np.log(np.pi * scale))


def _history(
    layout: Layout, options: Options, problems: Problems, chunks: list[tuple[Solved, list[Fits]]], width: int
) -> History:
    """Each chunk is one problem here."""
    length = max(max(sum(len(part.cost) for part in parts), 1) for _, parts in chunks)
    sources = np.full((3, len(chunks), length, width), math.nan)
    likelihood = np.full((len(chunks), length), math.nan)
    noise = np.full((len(chunks), length, len(layout.array)), math.nan)
    for b, (solved, parts) in enumerate(chunks):
        if not parts:  # no sources, or no usable data
            likelihood[b], noise[b] = (
                _log_likelihood(problems, solved.cost, solved.scale),
                solved.noise * solved.scale,
            )
            continue
        fits = Fits._make(np.concatenate(values) for values in zip(*parts, strict=True))
        rows = np.minimum(np.arange(length), len(fits.cost) - 1)
        order = solved.order[0, : solved.sources[0]]
        sources[:2, b, :, : len(order)] = angles_in(layout.frame, fits.directions[rows][:, order])
        sources[2, b, :, : len(order)] = fits.power[rows][:, order] * solved.scale
        likelihood[b], noise[b] = (
            _log_likelihood(problems, fits.cost[rows], solved.scale),
            fits.noise[rows] * solved.scale,
        )
    fields = likelihood, *sources, noise if options.per_sensor else noise[..., 0]
    return History(*(fields if problems.is_batch else (values[0] for values in fields)))


def _signals(layout: Layout, options: Options, problems: Problems, solved: Solved, width: int) -> Complexes:
    """Least squares under the deterministic model; the conditional mean PAᴴC⁻¹y under the stochastic."""
    signals = np.full((len(solved.sources), width, problems.values.shape[-1]), math.nan, complex)
    for b in np.flatnonzero(solved.sources):
        count = solved.sources[b]
        directions = solved.directions[b, solved.order[b, :count]]
        if options.stochastic:
            a = steering(layout, directions)
            weighted = a * solved.table[POWER, b, :count]
            filters = np.linalg.solve(weighted @ a.conj().T + np.diag(solved.noise[b]), weighted).conj().T
        else:
            filters = signal_filter(layout, directions[None], solved.noise[b, None])[0]
        filters = filters / origin_phase(layout, directions)[:, None]
        signals[b, :count] = filters @ problems.corrected(slice(b, b + 1))[0]
    return signals
