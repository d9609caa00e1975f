"""`estimate_wideband`: checks the samples, makes spectra, and runs the search."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice, false_alarm_rate, source_count
from sagedoa._types import Floats
from sagedoa.diagnostics.checks.channels import clipped_note
from sagedoa.geometry.angles import SPEED_OF_SOUND, unit_vector
from sagedoa.geometry.array import Array, require_array, traits_of
from sagedoa.results.editing import empty_result, only_sources, with_notes
from sagedoa.results.local_terms import in_local_terms
from sagedoa.results.result import Note, Result
from sagedoa.samples.sources import BlockSource, stated_array
from sagedoa.wideband.analysis import Analysis
from sagedoa.wideband.checks.causes import source_outside
from sagedoa.wideband.count.count import Request
from sagedoa.wideband.fit import fit_band, fit_envelopes
from sagedoa.wideband.higher import can_check_higher_band, with_higher_sources
from sagedoa.wideband.peaks.envelope_fit import may_need_envelopes
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.report.notes import band_text
from sagedoa.wideband.report.result import report, report_envelopes
from sagedoa.wideband.sector import outside_note, within_sector, without_sector
from sagedoa.wideband.spectra.band import Band, suited_band
from sagedoa.wideband.spectra.opening import Setting, with_known_speed
from sagedoa.wideband.spectra.transform import Signal

WIDEBAND_MODELS = ("sparse", "joint")
_MOST_SOURCES = 16
_ODD_BAND = 300.0  # hertz


def estimate_wideband(
    samples: ArrayLike | BlockSource,
    array: Array | None = None,
    *,
    sample_rate: float | None = None,
    sources: int | Literal["auto"] = "auto",
    band: tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    frequency: float | None = None,
    model: Literal["auto", "sparse", "joint"] = "auto",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    distance: tuple[float, float] | None = None,
    false_alarm: float = 1e-3,
) -> Result:
    """Find the directions of wideband sources, such as sounds.

    Error bars include noise, what changes over the recording, and a room's pull as far as it varies with frequency.

    Args:
        samples: real or complex, shape (N, samples); or a `Recording`.
        array: the N sensors. A `Recording` may bring its own, and its carrier too.
        sample_rate: in hertz. A `Recording` may state its own.
        sources: how many, or "auto" to count them. Silence gives none.
        band: (low, high) in hertz; by default, what suits the array's size, unless the sound is mostly elsewhere.
        speed: in m/s; by default 343, or that of light where `frequency` is given. (low, high) fits the speed
            across a level, flat array, in place of elevation.
        frequency: the carrier in hertz, for complex baseband samples. `band` then lies about it.
        model: "sparse" takes one source to dominate each time-frequency cell, as in speech, and allows more
            sources than sensors. "joint" is the deterministic likelihood in every bin, which suits steady
            sources and little echo. "auto" chooses from the data.
        azimuth, elevation, distance: as for `estimate`. Distances from 0 search among the sensors too.
        false_alarm: the chance that noise alone is counted as a source.

    Example:
        >>> import numpy as np, sagedoa as sd
        >>> pair = sd.Array.linear(2, spacing=4 * 343 / 16_000)  # four samples apart
        >>> sound = np.random.default_rng(0).normal(size=16_002)
        >>> samples = [sound[:-2], sound[2:]]  # the second microphone hears it two samples sooner
        >>> sd.estimate_wideband(samples, pair, sample_rate=16_000).azimuth.round()
        array([60.])
    """
    return estimate_from(
        None,
        samples,
        stated_array(samples, array),
        sources,
        model,
        Setting(sample_rate, band, speed, frequency, azimuth, elevation, distance),
        false_alarm,
    )


def estimate_from(
    last: Result | None, samples: Any, array: Array, sources: Any, model: Any, setting: Setting, false_alarm: Any = 1e-3
) -> Result:
    """The result of `estimate_wideband`, for which the directions of the `last` result are tried too."""
    setting = with_known_speed(array, setting)
    request = _request(array, sources, model, false_alarm, _directions_of(last, setting))
    request = request._replace(is_hasty=setting.is_hasty)
    analysis = Analysis(samples, array, setting)

    bands = analysis.bands()
    fit, result = _estimate_in_band(analysis, request, bands.first, whole=True)
    if bands.higher is not None:
        result = _with_higher_band(analysis, request, bands.higher, fit, result)

    result = in_local_terms(with_notes(result, *_notes_on_the_input(analysis)), array)
    return result if setting.unknown_speed is None else setting.unknown_speed.as_speeds(result)


def _estimate_in_band(analysis: Analysis, request: Request, band: Band, whole: bool) -> tuple[BandFit | None, Result]:
    """The likelihood's fit, if one was made, and the result: for the whole recording, or for its head."""
    space = analysis.space(band[1])  # first, so that an unusable region is refused whatever the samples hold
    tries_envelopes = request.model == "auto" and may_need_envelopes(space)
    spectra = analysis.spectra(band, whole=whole, all_bins=tries_envelopes)
    if analysis.is_constant.all() or not spectra.rise.any():
        return None, _nothing(analysis, band)
    if tries_envelopes and (by_envelopes := fit_envelopes(analysis, spectra, request)):
        return None, report_envelopes(by_envelopes)
    if tries_envelopes and analysis.setting.needs_envelopes:
        return None, _nothing(analysis, band)
    spectra = spectra.on_some_bins()
    fit = fit_band(analysis, spectra, request)
    everywhere = without_sector(analysis)
    outside = None if everywhere is None else source_outside(fit, everywhere, request.false_alarm)
    if everywhere is None or outside is None:
        return fit, report(fit)
    if request.sources is not None:
        return fit, with_notes(report(fit), outside_note(outside, space, is_warning=True))
    fit = fit_band(everywhere, spectra, request)
    result = within_sector(report(fit), space)
    if not result.count:
        result = dataclasses.replace(result, notes=_nothing(analysis, band, "sector").notes, mirror=None)
    return fit, with_notes(result, outside_note(outside, space, is_warning=not result.count))


def _with_higher_band(analysis: Analysis, request: Request, band: Band, fit: BandFit | None, lower: Result) -> Result:
    """That band is judged on the recording's head, since the rest of a stream can be read only once."""
    if fit is None or not (fit.significant and lower.count):
        return _estimate_in_band(analysis, request, band, whole=False)[1]
    if not can_check_higher_band(fit.model):
        return lower
    result = with_higher_sources(lower, fit.model, _estimate_in_band(analysis, request, band, whole=False)[1])
    return only_sources(result, np.arange(result.count) < (request.sources or result.count))


def _directions_of(last: Result | None, setting: Setting) -> Floats | None:
    """(M, 3), unit vectors in the world."""
    if last is None or setting.distance is not None:
        return None
    if setting.unknown_speed is not None:
        last = setting.unknown_speed.as_elevations(last)
    return unit_vector(last.azimuth, last.elevation)


def _request(array: Array, sources: Any, model: Any, false_alarm: Any, start: Floats | None) -> Request:
    wanted = source_count(sources)
    kind = choice("model", model, ("auto", *WIDEBAND_MODELS))
    jointly = min(len(require_array(array)) - 1, _MOST_SOURCES)
    most = jointly if kind == "joint" else _MOST_SOURCES
    if (wanted or 0) > most:
        name, fix = ("joint", ", or use model='sparse'") if kind == "joint" else ("sparse", "")
        raise InputError(f"the {name} model can find at most {most} sources here, not {wanted}; ask for fewer{fix}")
    return Request(kind, wanted, false_alarm_rate(false_alarm), start)


def _nothing(analysis: Analysis, band: Band, place: str = "recording") -> Result:
    notes = [Note("no_sources", f"The {place} holds nothing{band_text(band)}. Try another band.", warning=False)]
    if analysis.is_constant.all() and analysis.first_values.any():
        notes.append(Note("dead_channel", "Every channel is stuck at one value. Check the converters."))
    has_bearing = traits_of(analysis.array).heading is not None
    return empty_result(*notes, has_distance=analysis.setting.distance is not None, has_bearing=has_bearing)


def _notes_on_the_input(analysis: Analysis) -> Iterator[Note]:
    setting = analysis.setting
    if analysis.clipped:
        yield clipped_note(analysis.clipped)
    is_sound_in_air = setting.speed is None and not analysis.signal.is_complex
    if is_sound_in_air and setting.band is None and setting.distance is None:
        top = suited_band(analysis.array, Signal(math.inf, SPEED_OF_SOUND, 0.0, False))[1]
        if top < _ODD_BAND:
            yield Note("low_band", f"The sensors are a wavelength apart at only {top:.3g} Hz. Are they in metres?")
