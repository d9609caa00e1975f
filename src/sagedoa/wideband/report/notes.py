"""Hands a wideband fit to the checks, and adds the notes that only wideband data can have."""

import functools
from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.region import is_on_edge
from sagedoa.diagnostics.notes import for_one_problem, run_checks
from sagedoa.diagnostics.record import Estimates, FinishedFit, Wording
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.geometry.sampling import sample_region
from sagedoa.results.result import Note
from sagedoa.search.layout import angles_in
from sagedoa.wideband.models.lobes import merged, telling_bins
from sagedoa.wideband.models.model import FEW_BINS, Candidate, Model
from sagedoa.wideband.models.sparse import SparseModel
from sagedoa.wideband.peaks.envelope_fit import EnvelopeFit
from sagedoa.wideband.peaks.space import MOST_POINTS, Space
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.spectra.transform import Spectra, bin_covariances

_ONE_WAVE = 0.8  # of a bin's power
_FEWEST_CROSSINGS = 2.0
_UNEQUAL = 0.5  # the spread of the channels' levels that a near source gives, or gains 2 dB apart
_MOST_UNEXPLAINED = 0.5  # of the envelopes' peaks; past it, the answer is not the main thing that was heard
_SMALL_ARRAY = 0.6  # wavelengths, rms

_OVERLAPPING = (
    "The sources sound steadily and so may overlap, which the sparse model can mistake for one between them. Compare "
    "with model='joint'."
)
_BY_ENVELOPES = (
    "The array is too many wavelengths across for its phases to be trusted, so the sources were placed by the "
    "envelopes of the correlations between sensors."
)
_TOO_SHORT = "The wave takes over half of the window to cross the array. Take a longer one."


def band_text(band: tuple[float, float]) -> str:
    low, high = (f"{edge:.0f}" if edge >= 100 else f"{edge:.3g}" for edge in band)
    return f" from {low} to {high} Hz"


def collect_notes(fit: BandFit, estimates: Estimates) -> tuple[Note, ...]:
    """`estimates` holds the fit's angles, in its own order; this raises its flags."""
    model = fit.model
    best = fit.best
    space = fit.model.space
    evidence = model.evidence(best) if len(best.directions) else np.zeros((0, len(model.ratios)))
    _flag_sources(fit, evidence, estimates)
    mismatch = _wave_mismatch(model, best, evidence.sum(axis=0)) if len(best.directions) else 0.0
    estimates.residual_share[0] = max(mismatch, fit.mismatch)
    if mismatch > TUNING.ordinary_mismatch:
        estimates.flags[0] |= record.SUSPECT_WAVE | record.CLOSE_PATHS
    if len(best.directions) and np.ptp(model.spectra.levels) > _UNEQUAL:
        estimates.flags[0] |= record.CLOSE_PATHS
    if mismatch > TUNING.gross_mismatch:
        estimates.flags[0] |= record.POOR_FIT
    wavelength = space.wavelength / model.ratios.mean()
    wording = _wording(space, model.spectra)
    wavefield = functools.cache(lambda _: None if fit.cause else _wavefield(fit, evidence))
    finished = FinishedFit(space, wavelength, estimates, True, fit.channels, wavefield, wording)
    return for_one_problem([*filter(None, [fit.cause]), *_own_notes(fit, finished), *run_checks(finished)])


def envelope_notes(fit: EnvelopeFit, estimates: Estimates) -> tuple[Note, ...]:
    """The same for sources that were placed by the correlations' envelopes."""
    space = fit.space
    wording = _wording(fit.space, fit.spectra)
    for m, placed in enumerate(fit.placed):
        own = (0 if placed.is_significant else record.WEAK) | record.EDGE * is_on_edge(
            space.bounds, tuple(placed.source)
        )
        estimates.source_flags[0, m] = own
        estimates.flags[0] |= own
        if placed.rival is not None:
            estimates.rival[0] = angles_in(space.frame, placed.rival)
            estimates.rival_of[0] = m
            estimates.flags[0] |= record.AMBIGUOUS
    if fit.unexplained > _MOST_UNEXPLAINED:
        estimates.flags[0] |= record.POOR_FIT
        estimates.residual_share[0] = fit.unexplained
    finished = FinishedFit(space, space.wavelength, estimates, True, fit.channels, lambda _: None, wording)
    notes = [Note("envelopes", _BY_ENVELOPES, warning=False), *_too_short(space, fit.spectra, fit.placed[0].source)]
    return for_one_problem([*filter(None, [fit.cause]), *notes, *_clock_notes(fit), *run_checks(finished)])


def _clock_notes(fit: EnvelopeFit) -> Iterator[Note]:
    clocks = fit.placed[0].clocks
    remedy = "If a recorder's clock is off, calibrate can fit that from a sound at a known place."
    if clocks.late:
        times = {n: f"{1e3 * abs(time):.3g} ms {'late' if time > 0 else 'early'}" for n, time in clocks.late.items()}
        amounts = (f"Channel {fit.channels.used[n]} (counting from 0) is {time}." for n, time in times.items())
        yield Note("late_channel", f"{' '.join(amounts)} {remedy}", warning=False)
    if clocks.covariance is not None:
        text = f"The sound's arrivals miss this place by {1e3 * clocks.misfit:.2g} ms rms, which its bars allow for."
        yield Note("clocks", f"{text} Check the positions and the speed. {remedy}")


def _wording(space: Space, spectra: Spectra) -> Wording:
    wording = Wording(
        for_poor_fit="the speed." if space.frame.size else "the speed; for a near source, give a range of distances.",
        for_no_source="Try another band, or record for longer.",
        for_no_convergence="Ask for fewer sources, or record for longer.",
        band=band_text(spectra.band),
    )
    if space.unknown_speed is None:
        return wording
    return wording._replace(place=space.unknown_speed.place, limits="range of speeds or the sector")


def _too_short(space: Space, spectra: Spectra, sources: Floats) -> Iterator[Note]:
    leads = sources @ space.positions if space.finder is None else space.finder.leads(sources)
    if _FEWEST_CROSSINGS * np.ptp(leads, axis=-1).max() / space.top > spectra.seconds:
        yield Note("too_short", _TOO_SHORT)


def _flag_sources(fit: BandFit, evidence: Floats, estimates: Estimates) -> None:
    model = fit.model
    directions = fit.best.directions
    flags = fit.flags if len(directions) else fit.flags | record.NO_SOURCES
    is_merged = merged(model, evidence, directions)
    for m, u in enumerate(directions):
        own = record.WEAK if m >= fit.significant else 0
        own |= record.MERGED if is_merged[m] else 0
        own |= record.EDGE if is_on_edge(model.space.bounds, tuple(u)) else 0
        estimates.source_flags[0, m] = own
        flags |= own
    for rival in fit.rivals[:1]:
        estimates.rival[0] = angles_in(model.space.frame, rival.direction)
        estimates.rival_of[0] = rival.source
        if len(directions):
            flags |= record.ALIASED if rival.is_alias else record.AMBIGUOUS
    estimates.flags[0] = flags if fit.best.converged else flags | record.NOT_CONVERGED


def _own_notes(fit: BandFit, finished: FinishedFit) -> Iterator[Note]:
    model = fit.model
    best = fit.best
    space = model.space
    spectra = model.spectra
    count = len(best.directions)
    common = [m for m in range(count) if space.has_plane_waves and _is_common(model.coarse, best, m)]
    if common:
        yield Note(
            "common_signal",
            f"The source at {finished.place(0, common[0])} reaches all channels at once, as hum, hiss or spikes from "
            "the electronics would, or one channel copied to the rest. To tell, turn the array: a real source moves.",
        )
    if isinstance(model, SparseModel) and count > 1 and _joint_differs(fit):
        yield Note("steady", _OVERLAPPING)
    yield from _too_short(space, spectra, best.directions if count else np.eye(3))
    if model.frames < spectra.frames:
        text = f"Only each stretch's loudest frame was used, {model.frames:,} of {spectra.frames:,}; try track."
        yield Note("thinned", text, warning=False)


def _is_common(model: Model, best: Candidate, m: int) -> bool:
    """Whether a source is no more likely than a signal that all channels get at the same instant."""
    directions = best.directions.copy()
    directions[m] = 0.0
    likelihood = model.likelihood(best)
    loss = likelihood - model.likelihood(best._replace(directions=directions))
    others = best.without(m)
    gain = model.gain(
        others._replace(log_likelihood=model.likelihood(others)), best._replace(log_likelihood=likelihood)
    )
    return loss < min(2 * TUNING.rival_likelihood * model.spectra.overlap + TUNING.ordinary_mismatch * gain, gain / 2)


def _lone_waves(model: Model, bins: Integers) -> tuple[Integers, Complexes, float]:
    """If one wave fills most of these bins: those, the waves, and the share of their power that is left."""
    strengths, waves = np.linalg.eigh(bin_covariances(model.spectra.values[bins]))
    shares = strengths[:, -1] / np.maximum(strengths.sum(axis=1), 1e-300)
    is_alone = shares > _ONE_WAVE
    if model.frames < model.sensors or 2 * is_alone.sum() <= len(bins):  # in fewer frames, noise alone fills a bin
        is_alone[:] = False
    left = float(1 - shares[is_alone].mean()) if is_alone.any() else 1.0
    return bins[is_alone], waves[is_alone, :, -1], left


def _wave_mismatch(model: Model, best: Candidate, evidence: Floats) -> float:
    """Where one wave fills a bin, some source should be that wave, but for what echoes turn it by."""
    total = len(model.ratios)
    bins, waves, left = _lone_waves(model, np.arange(total // 2, total, -(-total // (2 * FEW_BINS))))
    if not len(bins):  # low bins fit anything, unless they are all that there is
        bins, waves, left = _lone_waves(model, telling_bins(evidence * model.ratios**2))
    if not len(bins):
        return 0.0
    match = np.abs(model.steering(bins, best.directions).conj() @ waves[..., None])[..., 0] ** 2 / model.sensors
    # Tones may each have a source of their own; else one should match throughout.
    return float(1 - (match.max(axis=1).mean() if model.spectra.is_tone.any() else match.mean(axis=0).max()) - 2 * left)


def _wavefield(fit: BandFit, evidence: Floats) -> Wavefield | None:
    """In the bins where the array is small and its beam wide, if one wave fills those; else in any."""
    model = fit.model
    space = model.space
    grid = model.space.sampling.directions
    top = 1.0
    weights = evidence.sum(axis=0) * model.ratios**2
    if space.has_plane_waves:
        size = float(np.linalg.norm(space.positions.std(axis=1)))
        top = max(min(_SMALL_ARRAY / size, 1.0), model.ratios[telling_bins(evidence.sum(axis=0))[0]])
    bins, waves, left = _lone_waves(model, telling_bins(weights * (model.ratios <= top)))
    if len(bins) and top < 1:
        moments = top**2 * space.positions @ space.positions.T / model.sensors
        grid = sample_region(space.region, moments, model.sensors, 1, 1.0, MOST_POINTS).directions
    elif not len(bins):
        bins, waves, left = _lone_waves(model, telling_bins(weights))
        top = 1.0
    if not len(bins):
        return None
    waves = waves / space.weights
    return Wavefield(
        response=model.response,
        bounds=space.bounds._replace(trust_radius=space.bounds.trust_radius / top),
        wavelength=space.wavelength,
        ratios=model.ratios[bins],
        surfaces=bins,
        subspaces=(waves / np.linalg.norm(waves, axis=1, keepdims=True))[..., None],
        source=fit.best.directions[0],
        grid=grid,
        by_chance=min(left / TUNING.far_better, TUNING.ordinary_mismatch),
    )


def _joint_differs(fit: BandFit) -> bool:
    apart = np.linalg.norm(fit.by_joint[:, None] - fit.best.directions, axis=2).min(axis=1)
    return bool(apart.max(initial=0.0) > fit.model.rough_tolerance)
