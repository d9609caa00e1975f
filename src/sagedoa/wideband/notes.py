"""What should make a user doubt a wideband fit. The checks and wording are the narrowband ones where they can be."""

import functools
from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers
from sagedoa.diagnostics.assess import check_channels, on_edge
from sagedoa.diagnostics.checks import messages
from sagedoa.diagnostics.checks.near_field import (
    UNMEASURED,
    curved_front,
    curved_message,
    frequency_notes,
    is_unmeasured,
)
from sagedoa.diagnostics.checks.wiring import find_rewirings
from sagedoa.diagnostics.record import COPIED_CHANNEL, DEAD_CHANNEL
from sagedoa.diagnostics.result import Note
from sagedoa.geometry.angles import to_angles
from sagedoa.geometry.array import traits_of
from sagedoa.geometry.response import PlaneWave
from sagedoa.geometry.sampling import sample_region
from sagedoa.search.layout import angles_in
from sagedoa.wideband.lobes import Rival, merged, telling_bins
from sagedoa.wideband.model import Candidate, Model
from sagedoa.wideband.sparse_model import SparseModel
from sagedoa.wideband.spectra import Spectra, bin_covariances

_ONE_WAVE = 0.8  # of a bin's power
_STEADY = 0.25  # the frames' spread of power; that of speech is about one
_SOME_BINS = 16
_COMMON_LIKELIHOOD = 7.0  # which a true direction's two angles gain by chance once in 1,000 times
_FEWEST_CROSSINGS = 2.0
_SMALL_ARRAY = 0.6  # wavelengths, rms
_MOST_GRID_VALUES = 1 << 18

_POOR_FIT = (
    "The strongest sound matches none of these directions well, so they may be false. Echoes do that; else check the "
    "order of the channels, the positions and the speed, and look outside the sector."
)
_OVERLAPPING = (
    "The sources sound steadily and so may overlap, which the sparse model can mistake for one between them. Compare "
    "with model='joint'."
)
_TOO_SHORT = "The wave takes over half of the window to cross the array. Take a longer one."


def nothing_in_band(spectra: Spectra) -> Note:
    low, high = (f"{edge:.0f}" if edge >= 100 else f"{edge:.3g}" for edge in spectra.band)
    text = f"Nothing stands above the noise from {low} to {high} Hz. Try another band, or record for longer."
    return Note("no_sources", text, warning=False)


def collect_notes(model: Model, best: Candidate, significant: int, rivals: list[Rival]) -> Iterator[Note]:
    space, spectra = model.space, model.spectra
    yield from _channel_notes(model)
    yield from frequency_notes(space.array, space.wavelength / model.ratios.mean())
    if len(best.directions):
        evidence = model.evidence(best)
        yield from _fit_notes(model, best, evidence.sum(axis=0))
        yield from _source_notes(model, best, evidence, significant, rivals)
    else:
        yield nothing_in_band(spectra)
    ways = best.directions if len(best.directions) else np.eye(3)
    if _FEWEST_CROSSINGS * np.ptp(ways @ space.positions, axis=1).max() / space.top > spectra.seconds:
        yield Note("too_short", _TOO_SHORT)
    if not best.converged:
        yield Note("not_converged", "The fit did not settle. Ask for fewer sources, or record for longer.")
    if model.frames < spectra.frames:
        text = f"Only each stretch's loudest frame was used, {model.frames:,} of {spectra.frames:,}; try track."
        yield Note("thinned", text, warning=False)


def _channel_notes(model: Model) -> Iterator[Note]:
    some, copies = slice(None, None, -(-len(model.ratios) // _SOME_BINS)), np.zeros(2, np.int64)
    covariance = bin_covariances(model.spectra.values[some]).sum(axis=0)
    covariance /= covariance.trace().real
    noisy = np.linalg.matrix_rank(covariance, 1e-7, hermitian=True) > max(model.sensors / 2, 1)
    flags, dead = check_channels(covariance, bool(noisy), copies)
    if flags & DEAD_CHANNEL:
        yield Note("dead_channel", messages.dead_message(dead))
    if flags & COPIED_CHANNEL:
        yield Note("duplicate_channel", messages.copied_message(copies))


def _lone_waves(model: Model, bins: Integers) -> tuple[Integers, Complexes, float]:
    """If one wave fills most of these bins: those, the waves, and the share of their power that is left."""
    strengths, waves = np.linalg.eigh(bin_covariances(model.spectra.values[bins]))
    shares = strengths[:, -1] / np.maximum(strengths.sum(axis=1), 1e-300)
    alone = (shares > _ONE_WAVE) & (model.frames >= model.sensors)  # with fewer, noise alone fills a bin
    alone &= 2 * alone.sum() > len(bins)
    return bins[alone], waves[alone, :, -1], float(1 - shares[alone].mean()) if alone.any() else 1.0


def _fit_notes(model: Model, best: Candidate, evidence: Floats) -> Iterator[Note]:
    """Where one wave fills a bin, some source should be that wave, but for what echoes turn it by."""
    spectra, directions, total = model.spectra, best.directions, len(model.ratios)
    bins, waves, left = _lone_waves(model, np.arange(total // 2, total, -(-total // (2 * _SOME_BINS))))
    if not len(bins):  # low bins fit anything, unless they are all that there is
        bins, waves, left = _lone_waves(model, telling_bins(evidence * model.ratios**2))
    if len(bins):
        a = np.array([model.steering(f, directions) for f in bins])
        match = np.abs(a.conj() @ waves[..., None])[..., 0] ** 2 / model.sensors
        # Tones may each have a source of their own; else one should match throughout.
        misfit = 1 - (match.max(axis=1).mean() if spectra.is_tone.any() else match.mean(axis=0).max()) - 2 * left
        if misfit > TUNING.ordinary_mismatch and model.sensors > 2:
            yield from _causes(model, evidence, (bins, waves, directions[match.mean(axis=0).argmax()]))
        if misfit > TUNING.gross_mismatch:
            yield Note("poor_fit", _POOR_FIT)
    if isinstance(model, SparseModel) and len(directions) > 1 and spectra.power.std() < _STEADY * spectra.power.mean():
        yield Note("steady", _OVERLAPPING)


def _causes(model: Model, evidence: Floats, misfitted: tuple[Integers, Complexes, Floats]) -> Iterator[Note]:
    """What would make one direction match the waves. They are sought where the array is small, and its beam wide."""
    space, grid, looks = model.space, model.space.sampling.directions, [misfitted]
    size, top = float(np.linalg.norm(space.positions.std(axis=1))), 1.0
    if isinstance(model.response, PlaneWave):
        top = max(min(_SMALL_ARRAY / size, 1.0), model.ratios[telling_bins(evidence)[0]])
        moments = top**2 * space.positions @ space.positions.T / model.sensors
        grid = sample_region(space.region, moments, model.sensors, 1, 1.0).directions
    bins, waves, _ = _lone_waves(model, telling_bins(evidence * model.ratios**2 * (model.ratios <= top)))
    if len(bins) and len(grid) * model.sensors <= _MOST_GRID_VALUES:
        table = np.array([model.steering(f, grid) for f in bins]) / np.sqrt(model.sensors)

        def matches(covariances: Complexes) -> Floats:
            return np.sum(table.conj() @ covariances * table, axis=2).real.mean(axis=0)

        def refit(changed: Complexes) -> tuple[Floats, Floats]:
            found = np.array(list(map(matches, changed)))
            return 1 - found.max(axis=1), angles_in(space.frame, grid[found.argmax(axis=1)])

        covariances = waves[:, :, None] * waves[:, None].conj()
        point = matches(covariances).argmax()
        a, looks = table[:, point], [(bins, waves, grid[point]), *looks]
        blame = np.mean(np.abs(waves - a * np.sum(a.conj() * waves, axis=1, keepdims=True)) ** 2, axis=0)
        if rewirings := find_rewirings(
            covariances, space.array.gains, blame.sum(), blame, refit, TUNING.ordinary_mismatch
        ):
            yield Note("wiring", messages.wiring_message(rewirings))
    for bins, waves, u in looks if isinstance(model.response, PlaneWave) and model.sensors > 3 else []:
        if sizes := curved_front(model.ratios[bins, None, None] * space.positions, waves[..., None], u):
            yield Note("near_source", curved_message(sizes * size * space.wavelength))
            break


def _is_common(model: Model, best: Candidate, m: int) -> bool:
    """Whether a source is no more likely than a signal that all channels get at the same instant."""
    directions = best.directions.copy()
    directions[m] = 0.0
    loss = best.log_likelihood - model.likelihood(best._replace(directions=directions))
    gain = best.log_likelihood - model.likelihood(best.without(m)) - model.chance(len(directions))[0]
    return loss < min(_COMMON_LIKELIHOOD * model.spectra.overlap + TUNING.ordinary_mismatch * gain, gain / 2)


def _source_notes(
    model: Model, best: Candidate, evidence: Floats, significant: int, rivals: list[Rival]
) -> Iterator[Note]:
    space, directions, angles = model.space, best.directions, functools.partial(angles_in, model.space.frame)
    azimuth, elevation = angles(directions)
    places = np.array(list(map(messages.direction_text, azimuth, elevation)))
    if significant < len(directions):
        yield Note("not_significant", messages.weak_message("; ".join(places[significant:])))
    common = [m for m in range(len(places)) if isinstance(model.response, PlaneWave) and _is_common(model, best, m)]
    if common:
        yield Note(
            "common_signal",
            f"The source at {places[common[0]]} reaches all channels at once, as hum, hiss or spikes from the "
            "electronics would, or one channel copied to the rest. To tell, turn the array: a real source moves.",
        )
    if (alike := merged(model, evidence, directions)).any():
        yield Note("merged", messages.merged_message("; ".join(places[alike])))
    pinned = [on_edge(space.bounds, tuple(u)) for u in directions]
    if any(pinned):
        yield Note("edge", messages.edge_message("; ".join(places[pinned])))
    for source, direction, is_alias in rivals[:1]:
        other = messages.direction_text(*angles(direction))
        yield (
            Note("grating_lobe", messages.alias_message(places[source], other))
            if is_alias
            else Note("ambiguous", messages.rival_message(other))
        )
    table = traits_of(space.array).table
    if table is not None and is_unmeasured(table, space.bounds.trust_radius, azimuth, elevation).any():
        yield Note("unmeasured", UNMEASURED)
    if space.region.shape != "solid":
        world, normal = directions @ space.region.axes, space.region.normal
        images = to_angles(world - 2 * np.outer(world @ normal, normal))
        mirrored = messages.has_mirror(space.region, azimuth, elevation, images)
        if mirrored.any():
            text = messages.mirror_message(space.region, images[0][mirrored], images[1][mirrored])
            yield Note("mirror", text, warning=False)
