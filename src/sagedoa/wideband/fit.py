"""The best fit within one band, on the channels that are sound, and held against the plain beamformer."""

import functools
import math
from collections.abc import Callable

import numpy as np

from sagedoa._checks import InputError
from sagedoa._tuning import TUNING
from sagedoa.channels import screen
from sagedoa.channels.record import Channels, Fault
from sagedoa.geometry.array import noise_profile, traits_of
from sagedoa.wideband.analysis import Analysis
from sagedoa.wideband.checks.beams import Beams
from sagedoa.wideband.checks.causes import cause_of, near_source
from sagedoa.wideband.checks.doubts import with_doubts
from sagedoa.wideband.checks.faults import faulty_channels
from sagedoa.wideband.count.count import Request, find_sources
from sagedoa.wideband.models.lobes import settle_lobes
from sagedoa.wideband.models.model import FEW_BINS, Candidate, Model
from sagedoa.wideband.peaks.envelope_fit import EnvelopeFit, place_sources
from sagedoa.wideband.peaks.envelopes import Envelopes
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.spectra.transform import Spectra, bin_covariances

_TOLERANCE = math.radians(0.005)
_SHARE_OF_A_BAR = 0.2
_MOST_REFITS = 3  # each leaves out faulty channels that the last one showed


def fit_band(analysis: Analysis, spectra: Spectra, request: Request) -> BandFit:
    suffice = functools.partial(_suffice, analysis, spectra, request)
    channels = _screened(analysis, spectra, suffice)
    for refits in range(_MOST_REFITS + 1):
        space = analysis.space(spectra.band[1], channels.used)
        own, evened = _on_channels(space, spectra, channels)
        beams = Beams(_fit(space, own, request, channels._replace(evened=evened)), request.false_alarm)
        if (cause := cause_of(beams, analysis)) is not None:
            return beams.fit._replace(cause=cause)
        known = channels
        channels = channels.with_faults(faulty_channels(beams) if refits < _MOST_REFITS else {}, suffice)
        if channels.used == known.used:
            break
    return with_doubts(beams)._replace(channels=channels._replace(evened=evened))


def fit_envelopes(analysis: Analysis, spectra: Spectra, request: Request) -> EnvelopeFit | None:
    """From spectra with all of their bins, unless a likelihood would do better."""
    channels = _screened(analysis, spectra, functools.partial(_suffice, analysis, spectra, request))
    space = analysis.space(spectra.band[1], channels.used)
    if channels.left_out:
        spectra = spectra.on_channels(list(channels.used), np.ones(len(channels.used)))
    assert space.finder is not None
    envelopes = Envelopes(spectra, space.top, space.finder)
    placed = place_sources(space, envelopes, request.sources, analysis.is_among, request.false_alarm)
    if not placed:
        return None
    unexplained = envelopes.unexplained(np.array([one.peaks for one in placed]))
    cause = near_source(analysis, space, spectra.on_some_bins(), channels, request.false_alarm)
    return EnvelopeFit(space, spectra, channels, placed, unexplained, cause)


def _fit(space: Space, spectra: Spectra, request: Request, channels: Channels) -> BandFit:
    found = find_sources(space, spectra, request)
    best, rivals = settle_lobes(found.model, _polished(found.model, found.best), request.false_alarm)
    return BandFit(found.model, best, found.significant, rivals, channels, found.by_joint, request.sources is not None)


def _polished(model: Model, best: Candidate) -> Candidate:
    """To a small share of the error bars, or to a two-hundredth of a degree if that is more."""
    return model.fitted(best.directions, best, max(_SHARE_OF_A_BAR * model.least_bar(best), _TOLERANCE))


def _screened(analysis: Analysis, spectra: Spectra, suffice: Callable[[list[int]], bool]) -> Channels:
    """Without the channels that are stuck or silent."""
    if traits_of(analysis.array).is_ambisonic:
        return Channels.all_of(len(analysis.array))
    levels = spectra.levels * ~analysis.is_constant
    faults = dict.fromkeys(np.flatnonzero(analysis.is_constant & (analysis.first_values != 0)).tolist(), Fault.STUCK)
    powers = levels / max(levels.mean(), 1e-300)
    if levels.min() < TUNING.negligible_power * levels.max():
        faults = {n: Fault.SILENT for n in range(len(levels)) if screen.is_silent(powers, n)} | faults
    if len(levels) - len(faults) < 3:  # then a quiet channel is worth more evened out than left out
        faults = {n: fault for n, fault in faults.items() if not levels[n]} or faults
        suffice = suffice if not levels[list(faults)].any() else lambda _: False
    channels = Channels.all_of(len(levels)).with_faults(faults, suffice)
    covariance = bin_covariances(spectra.values[:: -(-len(spectra.frequencies) // FEW_BINS)]).sum(axis=0)
    covariance /= covariance.trace().real + 1e-300
    is_noisy = np.linalg.matrix_rank(covariance, 1e-7, hermitian=True) > max(len(levels) / 2, 1)
    pair = screen.copied_pair(covariance) if is_noisy else (0, 0)
    return channels._replace(copies=pair if any(pair) else ())


def _on_channels(space: Space, spectra: Spectra, channels: Channels) -> tuple[Spectra, tuple[int, ...]]:
    """The used channels, whitened by a calibration's noise or else at one level; and those that this changed most."""
    used = list(channels.used)
    profile = noise_profile(space.array)
    if profile is not None:
        return spectra.on_channels(used, space.weights), ()
    levels = spectra.levels[used]
    # A pattern or a near source makes levels unequal too, though not by as much as other units do.
    is_plausible = not space.has_plane_waves and levels.max() * TUNING.negligible_power < np.median(levels)
    is_plausible |= bool(traits_of(space.array).is_ambisonic)
    factors = None if is_plausible or not levels.all() else screen.evening_factors(levels)
    if factors is None:
        return spectra.on_channels(used, np.ones(len(used))) if channels.left_out else spectra, ()
    return spectra.on_channels(used, factors), tuple(used[n] for n in screen.furthest_from_the_rest(factors))


def _suffice(analysis: Analysis, spectra: Spectra, request: Request, channels: list[int]) -> bool:
    """Whether the request can be met on these channels alone."""
    if request.model == "joint" and (request.sources or 1) >= len(channels):
        return False
    try:
        analysis.space(spectra.band[1], tuple(channels))
    except InputError:
        return False
    return True
