"""The best fit within one band, on the channels that are sound, and held against the plain beamformer."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.channels import screen
from sagedoa.channels.record import Channels, Fault
from sagedoa.geometry.array import noise_profile, traits_of
from sagedoa.wideband.analysis import Analysis
from sagedoa.wideband.count.beamformer_check import BandFit, BeamformerCheck
from sagedoa.wideband.count.choice import fit_sources
from sagedoa.wideband.models.lobes import settle_lobes
from sagedoa.wideband.models.model import Candidate, Model
from sagedoa.wideband.peaks.envelope_fit import EnvelopeFit, place_sources
from sagedoa.wideband.peaks.envelopes import Envelopes
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.transform import Spectra, bin_covariances

_TOLERANCE = math.radians(0.005)
_SHARE_OF_A_BAR = 0.2
_SOME_BINS = 16
_MOST_REFITS = 3  # each leaves out faulty channels that the last one showed


class Request(NamedTuple):
    """What the user asks of a fit."""

    model: str
    sources: int | None  # None to count them
    start: Floats | None  # (M, 3), unit vectors in the world that are tried too


def fit_band(analysis: Analysis, spectra: Spectra, request: Request) -> BandFit:
    suffice = functools.partial(_suffice, analysis, spectra, request)
    channels = _screened(analysis, spectra, suffice)
    for refits in range(_MOST_REFITS + 1):
        space = analysis.space(spectra.band[1], channels.used)
        own, evened = _on_channels(space, spectra, channels)
        check = BeamformerCheck(_fit(space, own, request, channels._replace(evened=evened)))
        faults = check.faulty_channels() if refits < _MOST_REFITS else {}
        known = channels
        channels = channels.with_faults(faults, suffice)
        if channels.used == known.used:
            break
    fit = check.revised(request.sources)._replace(channels=channels._replace(evened=evened))
    if fit.best is check.fit.best:
        return fit
    return fit._replace(best=_polished(fit.model, fit.best))


def fit_envelopes(analysis: Analysis, spectra: Spectra, request: Request) -> EnvelopeFit | None:
    """From spectra with all of their bins, unless a likelihood would do better."""
    channels = _screened(analysis, spectra, functools.partial(_suffice, analysis, spectra, request))
    space = analysis.space(spectra.band[1], channels.used)
    if channels.left_out:
        spectra = spectra.on_channels(list(channels.used), np.ones(len(channels.used)))
    assert space.finder is not None
    envelopes = Envelopes(spectra, space.top, space.finder)
    placed = place_sources(space, envelopes, request.sources, analysis.is_among)
    if not placed:
        return None
    return EnvelopeFit(space, spectra, channels, placed, envelopes.unexplained(np.array([one.peaks for one in placed])))


def _fit(space: Space, spectra: Spectra, request: Request, channels: Channels) -> BandFit:
    start = None if request.start is None else space.region.folded(request.start @ space.region.axes.T)
    kind = request.model if (request.sources or 0) < len(space.array) else "sparse"
    model, best, significant = fit_sources(space, spectra, kind, request.sources, start)
    best, rivals = settle_lobes(model, _polished(model, best))
    return BandFit(model, best, significant, rivals, channels)


def _polished(model: Model, best: Candidate) -> Candidate:
    """To a small share of the error bars, or to a two-hundredth of a degree if that is more."""
    return model.fitted(best.directions, best, max(_SHARE_OF_A_BAR * model.least_bar(best), _TOLERANCE))


def _screened(analysis: Analysis, spectra: Spectra, suffice: Callable[[list[int]], bool]) -> Channels:
    """Without the channels that are stuck or silent."""
    if traits_of(analysis.array).is_ambisonic:
        return Channels.all_of(len(analysis.array))
    levels = spectra.levels * ~analysis.is_constant
    faults = dict.fromkeys(np.flatnonzero(analysis.is_constant & (analysis.first_values != 0)).tolist(), Fault.STUCK)
    powers = np.diag(levels / max(levels.mean(), 1e-300)).astype(complex)
    if levels.min() < TUNING.negligible_power * levels.max():
        faults = {n: Fault.SILENT for n in range(len(levels)) if screen.is_silent(powers, n)} | faults
    if len(levels) - len(faults) < 3:  # then a quiet channel is worth more evened out than left out
        faults = {n: fault for n, fault in faults.items() if not levels[n]} or faults
        suffice = suffice if not levels[list(faults)].any() else lambda _: False
    channels = Channels.all_of(len(levels)).with_faults(faults, suffice)
    covariance = bin_covariances(spectra.values[:: -(-len(spectra.frequencies) // _SOME_BINS)]).sum(axis=0)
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
