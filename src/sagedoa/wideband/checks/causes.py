"""What users meet behind a poor fit: a near source, a rigid body, a sector, the other Ambisonic convention.

The data is measured against the setting as it was given and as it might have been, and a cause is named only if the
given one does far worse.
"""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.channels.record import Channels
from sagedoa.diagnostics.checks.near_field import near_text
from sagedoa.geometry.ambisonics import other_conventions
from sagedoa.geometry.array import rms_size, traits_of
from sagedoa.geometry.frame import to_distances
from sagedoa.results.result import Note
from sagedoa.wideband.analysis import Analysis
from sagedoa.wideband.checks.beams import Beams
from sagedoa.wideband.count.search import further_fits
from sagedoa.wideband.models.model import Model
from sagedoa.wideband.models.sparse import SparseModel
from sagedoa.wideband.peaks.arrivals import left_by_a_wave
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.spectra.transform import Spectra

_RIGID_BODY = (
    "The wave comes late to the far side of the array, as it does round a rigid body, so the directions may be biased. "
    "Pass the body's measured responses: a SOFA file, or Array.measured."
)


def cause_of(beams: Beams, analysis: Analysis) -> Note | None:
    """A warning that names the option to change, if one explains a poor fit."""
    fit = beams.fit
    if not fit.significant:
        return None
    if traits_of(analysis.array).is_ambisonic:
        return _other_convention(fit.model)
    if beams.finder is None or beams.strongest[1].are_ordinary:
        return None
    return _rigid_body(beams) or near_source(analysis, beams.space, fit.model.spectra, fit.channels, beams.false_alarm)


def near_source(
    analysis: Analysis, space: Space, spectra: Spectra, channels: Channels, false_alarm: float
) -> Note | None:
    """A source outside the array cannot bend the wave by a radian, unless the array's rms size is a wavelength."""
    size = np.linalg.norm(space.positions.std(axis=1)) * math.sqrt(np.mean(spectra.frequencies**2)) / space.top
    if not (space.has_plane_waves and space.unknown_speed is None and size > 1):
        return None
    distance = rms_size(space.array) / 2, math.inf
    near = analysis.with_options(distance=distance, is_hasty=True).space(space.top, channels.used)
    source = _far_better_source(near, space, spectra, false_alarm)
    if source is None:
        return None
    return Note("near_source", near_text(float(to_distances(near.frame, source[None], np.zeros(1))[0][0])))


def source_outside(fit: BandFit, everywhere: Analysis, false_alarm: float) -> Floats | None:
    """(3,), in the array's coordinates: a source outside the sector that is far stronger than any within it."""
    sector = fit.model.space
    space = everywhere.space(sector.top, fit.channels.used)
    source = _far_better_source(space, sector, fit.model.spectra, false_alarm)
    return None if source is None else source @ space.region.axes


def _far_better_source(other: Space, given: Space, spectra: Spectra, false_alarm: float) -> Floats | None:
    """The best source in another region, if the best in the given one gains far less."""
    model, source, gain = _best_source(other, spectra)
    least = max(_best_source(given, spectra)[2], model.by_chance(1, false_alarm))
    return source if TUNING.high_lobe * gain > least else None


def _best_source(space: Space, spectra: Spectra) -> tuple[SparseModel, Floats, float]:
    model = SparseModel(space, spectra, 1).coarse
    none = model.fitted(model.empty.directions, None, model.rough_tolerance)
    one = next(further_fits(model, none))
    return model, one.directions[0], one.log_likelihood - none.log_likelihood


def _rigid_body(beams: Beams) -> Note | None:
    """On a rigid sphere, a wave creeps round to the far side (Woodworth), and comes late to the sensors there."""
    m, arrivals = beams.strongest
    source = beams.fit.best.directions[m]
    radii = np.linalg.norm(beams.space.positions, axis=0) + 1e-300
    behind = np.maximum(-source @ beams.space.positions / (radii * np.linalg.norm(source)), 0.0).clip(max=1.0)
    creeping = radii * (np.arcsin(behind) - behind)
    slopes = beams.model.lead_slopes(source, np.array([len(beams.model.ratios) // 2]))[0]
    design = np.column_stack([np.ones(len(radii)), slopes])
    if len(radii) - design.shape[1] < 2 or np.ptp(radii) > TUNING.gross_mismatch * radii.mean():
        return None
    in_free_space, on_a_body = (left_by_a_wave(design, arrivals.delays + late) for late in (0.0, creeping))
    return Note("rigid_body", _RIGID_BODY) if TUNING.far_better * on_a_body < in_free_space else None


def _other_convention(model: Model) -> Note | None:
    """In any sound field, the first order's three channels in N3D have three times the power of the zeroth's."""
    gains = model.space.array.gains
    assert gains is not None
    as_recorded = model.spectra.covariances.sum(axis=0)[:4, :4] * np.outer(gains[:4], gains[:4].conj())
    powers = as_recorded.diagonal().real - np.linalg.eigvalsh(as_recorded)[0]

    def balance(first_order: Floats) -> float:
        ratio = np.mean(powers[1:] / first_order[1:] ** 2) * first_order[0] ** 2 / (powers[0] + 1e-300)
        return float(min(ratio, 1 / (ratio + 1e-300)))

    others = {name: balance(own) for name, own in other_conventions(len(gains), np.abs(gains)).items()}
    name = max(others, key=others.__getitem__)
    if not TUNING.high_lobe * others[name] > balance(np.abs(gains[:4])):
        return None
    order = math.isqrt(len(gains)) - 1
    return Note(
        "convention",
        f"The channels' levels are those of the {name} convention, and not of the one that was given, so the "
        f"directions may be wrong. Pass Array.ambisonic({order}, {name!r}), or --array ambisonic:{order}:{name}.",
    )
