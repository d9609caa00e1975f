"""Error bars and notes for a wideband fit."""

import math
from collections.abc import Iterator

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.angles import signed, to_angles
from sagedoa.geometry.frame import WIDEST, to_distances
from sagedoa.geometry.response import PlaneWave
from sagedoa.search.layout import angles_in
from sagedoa.verdict import messages
from sagedoa.verdict.assess import COPIED_CHANNEL, DEAD_CHANNEL, check_channels, on_edge
from sagedoa.verdict.fronts import curved_front, curved_message, frequency_notes
from sagedoa.verdict.result import Note, Result
from sagedoa.wideband.model import Candidate, Model
from sagedoa.wideband.sparse_model import SparseModel
from sagedoa.wideband.spectra import Spectra, bin_covariances

# Two directions whose responses agree this well, on average over the band, are one source, or aliases.
_MERGED, _ALIASED = 0.95, 0.85
_ONE_WAVE = 0.8  # of a bin's power
_MATCHED = 0.9
_STEADY = 0.25  # the frames' spread of power; that of speech is about one
_FEWEST_BLOCKS = 4
_PATTERN_BINS = 16


def report(model: Model, best: Candidate, significant: int) -> Result:
    power, noise = model.powers(best)
    order = np.argsort(-power)
    directions = best.directions[order]
    azimuth, elevation = angles_in(model.space.frame, directions)
    azimuth_std, elevation_std, length_std = _error_bars(model, best)[:, order]
    distance, distance_std = (
        to_distances(model.space.frame, directions, length_std**2) if model.space.frame.size else (None, None)
    )
    notes = [
        *_channel_notes(model),
        *frequency_notes(model.space.array, model.space.wavelength / model.ratios.mean()),
        *_fit_notes(model, directions),
        *_source_notes(model, directions, azimuth, elevation, significant),
    ]
    if not best.converged:
        notes.append(Note("not_converged", "The fit did not settle. Ask for fewer sources, or record for longer."))
    if model.blocks < _FEWEST_BLOCKS and len(order):
        notes.append(Note("too_short", f"There are no error bars: they need {2 * _FEWEST_BLOCKS} frames or more."))
    if model.frames < model.spectra.frames:
        text = f"Only each stretch's loudest frame was used, {model.frames:,} of {model.spectra.frames:,}; try track."
        notes.append(Note("thinned", text, warning=False))
    return Result(
        azimuth=azimuth,
        elevation=elevation,
        azimuth_std=azimuth_std,
        elevation_std=elevation_std,
        power=power[order],
        count=len(order),
        noise=noise,
        log_likelihood=best.log_likelihood,
        iterations=best.iterations,
        converged=best.converged,
        notes=tuple(notes),
        distance=distance,
        distance_std=distance_std,
    )


def nothing_in_band(spectra: Spectra) -> str:
    low, high = spectra.band
    return f"Nothing stands above the noise from {low:.6g} to {high:.6g} Hz. Try another band, or record for longer."


def _error_bars(model: Model, best: Candidate) -> Floats:
    """The delete-a-block jackknife, widened as Student's t is for having only so many blocks."""
    bars, space = np.full((3, len(best.directions)), math.nan), model.space
    if model.blocks < _FEWEST_BLOCKS or not bars.size:
        return bars
    moved = model.jackknife(best)
    shifts = signed(angles_in(space.frame, moved) - angles_in(space.frame, best.directions)[:, None])
    shifts = np.concatenate([shifts, np.linalg.norm(moved, axis=2)[None]])
    bars = np.sqrt((model.blocks - 1) ** 2 / (model.blocks - 3) * shifts.var(axis=1))
    for m, u in enumerate(best.directions):
        if on_edge(space.bounds, tuple(u)):  # which pins the estimate in every block alike
            bars[:2, m] = np.where(bars[:2, m] < 1e-3, math.degrees(space.bounds.reach), bars[:2, m])
    bars[:2][~np.isnan([space.frame.held_azimuth, space.frame.held_elevation])] = math.nan
    return np.asarray(np.minimum(bars, WIDEST))


def _channel_notes(model: Model) -> Iterator[Note]:
    some, copies = slice(None, None, -(-len(model.ratios) // _PATTERN_BINS)), np.zeros(2, np.int64)
    covariance = bin_covariances(model.spectra.values[some]).sum(axis=0)
    covariance /= covariance.trace().real
    noisy = np.linalg.matrix_rank(covariance, 1e-7, hermitian=True) > max(model.sensors / 2, 1)
    flags, dead = check_channels(covariance, bool(noisy), copies)
    if flags & DEAD_CHANNEL:
        yield Note("dead_channel", messages.dead_message(dead))
    if flags & COPIED_CHANNEL:
        yield Note("duplicate_channel", messages.copied_message(copies))


def _fit_notes(model: Model, directions: Floats) -> Iterator[Note]:
    """Where one wave fills a bin, some source should be that wave."""
    some = slice(len(model.ratios) // 2, None, -(-len(model.ratios) // (2 * _PATTERN_BINS)))  # low bins fit anything
    strengths, waves = np.linalg.eigh(bin_covariances(model.spectra.values[some]))
    alone = strengths[:, -1] > _ONE_WAVE * strengths.sum(axis=1)
    a = np.array([model.steering(f, directions) for f in range(len(model.ratios))[some]])
    match = (np.abs(a.conj() @ waves[..., -1:]) ** 2)[alone, :, 0] / model.sensors
    if model.spectra.is_tone.any():  # then each may have a source of its own; else one should match throughout
        match = match.max(axis=1, keepdims=True, initial=0.0)
    if len(directions) and 2 * len(match) > len(alone) and match.mean(axis=0).max() < _MATCHED:
        yield Note(
            "poor_fit",
            "The strongest sound matches none of these directions well, so they may be false. Echoes do that; else "
            "check the order of the channels, the positions and the speed, and look outside the sector.",
        )
    if len(directions) and 2 * len(match) > len(alone) and isinstance(model.response, PlaneWave) and model.sensors > 3:
        positions = model.ratios[some, None, None][alone] * model.space.positions
        grid = model.space.sampling.directions
        beam = sum(
            np.abs(np.exp(2j * np.pi * grid @ p).conj() @ wave) ** 2
            for p, wave in zip(positions, waves[alone, :, -1], strict=True)
        )
        if sizes := curved_front(positions, waves[alone, :, -1:], grid[np.argmax(beam)]):
            size = np.linalg.norm(model.space.positions.std(axis=1)) * model.space.wavelength
            yield Note("near_source", curved_message(sizes * float(size)))
    loudness = model.spectra.power
    if isinstance(model, SparseModel) and len(directions) > 1 and loudness.std() < _STEADY * loudness.mean():
        yield Note(
            "steady",
            "The sources sound steadily and so may overlap, which the sparse model can mistake for one between "
            "them. Use model='joint'.",
        )


def _agreement(model: Model, first: Floats, second: Floats) -> Floats:
    """|aᴴa'|²/N², averaged over the band, for each pair of directions."""
    total, bins = (
        np.zeros((len(first), len(second))),
        range(0, len(model.ratios), -(-len(model.ratios) // _PATTERN_BINS)),
    )
    for f in bins:
        total += np.abs(model.steering(f, first).conj() @ model.steering(f, second).T) ** 2
    return total / (len(bins) * model.sensors**2)


def _source_notes(
    model: Model, directions: Floats, azimuth: Floats, elevation: Floats, significant: int
) -> Iterator[Note]:
    space, places = model.space, np.array(list(map(messages.direction_text, azimuth, elevation)))
    if not len(directions):
        yield Note("no_sources", nothing_in_band(model.spectra), warning=False)
        return
    if significant < len(directions):
        yield Note("not_significant", messages.weak_message("; ".join(places[significant:])))
    merged = (_agreement(model, directions, directions) > _MERGED).sum(axis=1) > 1
    if merged.any():
        yield Note("merged", messages.merged_message("; ".join(places[merged])))
    pinned = [on_edge(space.bounds, tuple(u)) for u in directions]
    if any(pinned):
        yield Note("edge", messages.edge_message("; ".join(places[pinned])))
    grid, neighbours, metric = space.sampling.directions, space.sampling.neighbours, space.sampling.metric
    for u, place, pattern in zip(directions, places, _agreement(model, directions, grid), strict=True):
        lobes = (pattern >= pattern[neighbours].max(axis=1)) & (np.linalg.norm((grid - u) @ metric.T, axis=1) > 3)
        if (pattern * lobes).max() > _ALIASED:
            other = messages.direction_text(*angles_in(space.frame, grid[(pattern * lobes).argmax()]))
            yield Note("grating_lobe", messages.alias_message(place, other))
            break
    if space.region.shape != "solid":
        world, normal = directions @ space.region.axes, space.region.normal
        images = to_angles(world - 2 * np.outer(world @ normal, normal))
        mirrored = messages.has_mirror(space.region, azimuth, elevation, images)
        if mirrored.any():
            yield Note(
                "mirror", messages.mirror_message(space.region, images[0][mirrored], images[1][mirrored]), warning=False
            )
