"""What to make of sound above the band that suits the array.

There the array has many aliases, and a small error in a position is a large one in phase. So the sources are found
in the suited band, and higher frequencies are added only as far as they agree with those sources. What lies above
that is fitted on its own, and only if it is another kind of sound: a tone or a click.
"""

from typing import Protocol

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats
from sagedoa.channels.screen import evening_factors
from sagedoa.geometry.angles import separation, unit_vector
from sagedoa.geometry.response import band_responses
from sagedoa.results.editing import joined, only_sources
from sagedoa.results.result import Result
from sagedoa.wideband.analysis import Analysis
from sagedoa.wideband.count.beamformer_check import BandFit
from sagedoa.wideband.spectra.band import Band
from sagedoa.wideband.spectra.transform import Spectra

_LOUD_QUANTILE = 0.9  # no frame outweighs this one, so that a click cannot speak for a whole bin
_WORTH_REFITTING = 1.25  # times the band's top
_SOME_BINS = 48
_SUDDEN = 30.0  # times the power of two frames before, which no syllable's start reaches


class Estimator(Protocol):
    def __call__(self, band: Band, whole: bool = False) -> tuple[BandFit | None, Result]:
        """The fit in a band, if that holds anything, and its result: for the whole recording, or for its head."""


def with_higher_frequencies(
    analysis: Analysis, suited: Band, evident: Band, estimate: Estimator, wanted: int | None
) -> Result:
    """`evident` is the band that holds most of the evidence, and reaches above the suited one."""
    fit, result = estimate(suited)
    if fit is None or not fit.significant:
        return estimate(evident, whole=True)[1]
    above = analysis.spectra((suited[1], evident[1]), whole=False)
    used = list(fit.channels.used)
    factors = evening_factors(above.levels[used]) if fit.channels.evened else None
    above = above.on_channels(used, np.ones(len(used)) if factors is None else factors)
    band = suited
    top = _highest_in_agreement(fit, above)
    if top > _WORTH_REFITTING * suited[1]:
        _, wider = estimate((suited[0], top))
        if _within_a_beam(result, wider, fit)[: fit.significant].any(axis=1).all():
            band = (suited[0], top)
            result = wider
    if not analysis.is_all_held:
        _, result = estimate(band, whole=True)
    if evident[1] > _WORTH_REFITTING * top and _is_tone_or_click(above, top):
        _, higher = estimate((max(top, evident[0]), evident[1]))
        result = _combined(result, higher, fit, above)
    return only_sources(result, np.arange(result.count) < (wanted or result.count))


def _highest_in_agreement(fit: BandFit, above: Spectra) -> float:
    """The frequency up to which the cells, taken together, miss the fit's sources by no gross error."""
    space = fit.model.space
    some = np.arange(0, len(above.frequencies), len(above.frequencies) // _SOME_BINS + 1)
    response = space.response_at(above.frequencies)
    power = above.cell_power[some].astype(float) + 1e-300
    steering = band_responses(response, fit.best.directions, above.frequencies[some] / space.top, some)
    match = np.max(np.abs(steering.conj() @ above.values[some]) ** 2, axis=1) / (fit.model.sensors * power)
    matches = np.average(match, axis=1, weights=np.minimum(power, np.quantile(power, _LOUD_QUANTILE, axis=1)[:, None]))
    surplus = np.cumsum(np.append(0.0, matches - (1 - TUNING.gross_mismatch)))
    return float(np.append(above.band[0], above.frequencies[some])[surplus.argmax()])


def _is_tone_or_click(above: Spectra, low: float) -> bool:
    """Whether tones hold most of the energy above a frequency, or frames that begin suddenly and the three after."""
    bins = above.frequencies >= low
    by_frame = above.cell_power[bins].sum(axis=0, dtype=float)
    is_sudden = by_frame > _SUDDEN * np.pad(by_frame, (2, 0), constant_values=np.median(by_frame))[:-2]
    in_clicks = by_frame[np.convolve(is_sudden, np.ones(4))[: len(by_frame)] > 0].sum()
    return bool(2 * max(in_clicks, above.cell_power[bins & above.is_tone].sum(dtype=float)) > by_frame.sum())


def _combined(lower: Result, higher: Result, fit: BandFit, above: Spectra) -> Result:
    """Add the higher band's own sources. Where both bands hold the same lone source, take the more precise."""
    doubts = {note.code for note in higher.notes if note.warning}
    if doubts - ({"grating_lobe"} if above.is_tone.any() else set()):
        return lower
    lower_bars = _bars(lower)[:, None]
    higher_bars = _bars(higher)
    is_same = _separations(lower, higher) < TUNING.significant_score * np.hypot(lower_bars, higher_bars)
    if lower.count == higher.count == 1 and is_same.all():
        return lower if lower_bars.item() < TUNING.significant_score * higher_bars.item() else higher
    if fit.model.spectra.is_brief:  # then the higher band holds the same sound, on an alias
        return lower
    is_known = np.asarray((is_same | _within_a_beam(lower, higher, fit)).any(axis=0))
    return joined(lower, only_sources(higher, ~is_known))


def _separations(first: Result, second: Result) -> Floats:
    u, v = (unit_vector(result.azimuth, result.elevation) for result in (first, second))
    return separation(u[:, None], v)


def _bars(result: Result) -> Floats:
    across = np.nan_to_num(result.azimuth_std) * np.cos(np.radians(result.elevation))
    return np.hypot(across, np.nan_to_num(result.elevation_std))


def _within_a_beam(first: Result, second: Result, fit: BandFit) -> Booleans:
    """Which pairs of sources lie within each other's half-power beam, a radian of rms phase, in the fit's band."""
    space = fit.model.space
    u, v = (unit_vector(result.azimuth, result.elevation) @ space.region.axes.T for result in (first, second))
    return 2 * np.pi * np.std((u[:, None] - v) @ space.positions, axis=-1) < 1
