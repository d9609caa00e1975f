"""Spatial spectra of narrowband and wideband data."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.array import Array, wavelength_for
from sagedoa.geometry.region import limit
from sagedoa.geometry.response import PlaneWave, responses
from sagedoa.narrowband.baselines import BASELINES, quadratic_form
from sagedoa.plot._directions import Picture, Power, draw
from sagedoa.plot._style import heading_of
from sagedoa.results.result import Result
from sagedoa.samples.problems import as_problems
from sagedoa.samples.sources import BlockSource, Covariance, stated_array, with_stated_carrier
from sagedoa.search.layout import layout_for
from sagedoa.wideband.analysis import analyse
from sagedoa.wideband.peaks.correlations import Correlations, some_pairs
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.opening import Setting, with_known_speed
from sagedoa.wideband.spectra.transform import bin_covariances

_MOST_BINS = 48
_MOST_BEAMS = 32
_MOST_PAIRS = 496  # those of 32 sensors
_FEW_SENSORS = 8  # up to which steering in each bin is as quick as looking up lags
_LOUD = 4.0  # times its bin's median power, at which a cell's vote counts a quarter
_NAMES = {"beamformer": "Beamformer", "capon": "Capon", "music": "MUSIC"}


def spectrum(
    data: ArrayLike | Covariance | BlockSource,
    array: Array | None = None,
    result: Result | None = None,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    kind: Literal["beamformer", "capon", "music"] = "beamformer",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    ax: Axes | None = None,
    heading: float | None = None,
) -> Axes:
    """A spectrum of one narrowband problem over the region that `estimate` searches, with `result` marked.

    One angle gives a line, or a polar plot if it goes all the way round. Two give a map, which for a whole
    upper hemisphere is the sky as seen from above. An `ax` that is given sets polar or not.

    Args:
        data, array, wavelength, frequency, speed, azimuth, elevation: as they were given to `estimate`.
        result: whose sources are marked, with two standard deviations.
        kind: which spectrum.
        heading: the compass bearing of +x, to draw bearings with north up; by default the result's or the array's.
        ax: the axes to draw on; by default those of a new figure.
    """
    array = stated_array(data, array)
    problems = as_problems(data, array)
    length = wavelength_for(array, **with_stated_carrier(data, wavelength, frequency, speed))
    if problems.is_batch or (result is not None and result.azimuth.ndim != 1):
        raise InputError("a spectrum shows one problem, not a batch; pick one")
    if choice("kind", kind, BASELINES) == "music" and result is None:
        raise InputError("MUSIC needs the number of sources; pass the result")
    layout = layout_for(array, length, limit("azimuth", azimuth), limit("elevation", elevation))
    form = quadratic_form(kind, problems.scaled(slice(None)).covariance[0], result.count if result else 0)

    def steered(u: Floats) -> Floats:
        values = _form_values(form, responses(layout.response, u @ layout.region.axes.T))
        return np.asarray(values if kind == "beamformer" else 1 / np.maximum(-values, 1e-15))

    power: Power = steered
    if kind == "beamformer" and isinstance(layout.response, PlaneWave) and len(form) > _MOST_BEAMS:
        power = _power_of_strongest(form, layout.region.axes.T @ layout.response.untuned)
    return draw(
        Picture(power, _NAMES[kind], layout.region, layout.bounds.trust_radius, heading_of(heading, array, result)),
        result,
        ax,
    )


def wideband_spectrum(
    samples: ArrayLike | BlockSource,
    array: Array | None = None,
    result: Result | None = None,
    *,
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    frequency: float | None = None,
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    ax: Axes | None = None,
    heading: float | None = None,
) -> Axes:
    """The same for wideband samples: the beamformer's power, with one vote for each loud time-frequency cell.

    With a range of speeds, it is a map of slowness.

    Args:
        samples, array, sample_rate, band, speed, frequency, azimuth, elevation: as given to `estimate_wideband`.
        result: whose sources are marked, with two standard deviations.
        heading: the compass bearing of +x, to draw bearings with north up; by default the result's or the array's.
        ax: the axes to draw on; by default those of a new figure.
    """
    array = stated_array(samples, array)
    setting = with_known_speed(array, Setting(sample_rate, band, speed, frequency, azimuth, elevation))
    (space, spectra) = analyse(samples, array, setting)
    unknown = setting.unknown_speed
    energy = np.sum(np.abs(spectra.values).astype(float) ** 2, axis=1, keepdims=True) + 1e-300
    weights = np.sqrt(energy) / (energy + _LOUD * np.median(energy, axis=2, keepdims=True))
    forms = bin_covariances(spectra.values * weights)
    response = space.response_at(spectra.frequencies)
    runs = np.array_split(np.arange(len(forms)), min(_MOST_BINS, len(forms)))
    bins = [int(run[np.linalg.norm(forms[run], axis=(1, 2)).argmax()]) for run in runs]  # which miss no tone

    def steered(u: Floats) -> Floats:
        sources = u @ space.region.axes.T
        ratios = spectra.frequencies / space.top
        return np.asarray(sum(_form_values(forms[f], responses(response, sources, -1, ratios[f], f)) for f in bins))

    power: Power = steered
    if space.finder is not None and (len(array) > _FEW_SENSORS or not space.finder.has_grid):
        power = _power_by_lags(forms, space, spectra.frequencies / space.top)
    picture = Picture(power, "Beamformer", space.region, space.bounds.trust_radius, heading_of(heading, array, result))
    if unknown is None:
        return draw(picture, result, ax)
    return draw(picture._replace(slowest=unknown.slow), result and unknown.as_elevations(result), ax)


def _power_of_strongest(covariance: Complexes, positions: Floats) -> Power:
    """A large array's beamformer, in single precision and with the weaker eigenvalues taken as their mean."""
    values, vectors = np.linalg.eigh(covariance)
    floor = max(values[:-_MOST_BEAMS].mean(), 0.0)
    beams = (vectors * np.sqrt(np.maximum(values - floor, 0.0)))[:, -_MOST_BEAMS:].astype(np.complex64).view(np.float32)

    def power(u: Floats) -> Floats:
        phases = (2 * np.pi * u @ positions).astype(np.float32)
        cosines, sines = ((part @ beams).view(np.complex64) for part in (np.cos(phases), np.sin(phases)))
        return np.sum(np.abs(cosines - 1j * sines) ** 2, axis=1) + floor * len(covariance)

    return power


def _power_by_lags(forms: Complexes, space: Space, ratios: Floats) -> Power:
    """The wideband beamformer from the pairs' correlations, which costs one look-up a pair for all of the bins."""
    finder = space.finder
    assert finder is not None
    sensors = forms.shape[1]
    correlations = Correlations.of(forms, ratios, some_pairs(space.positions, _MOST_PAIRS), finder.aperture)
    own = float(np.einsum("fnn->", forms).real)

    def power(u: Floats) -> Floats:
        return own + sensors * (sensors - 1) * correlations.at(finder.leads(u @ space.region.axes.T)).mean(axis=0)

    return power


def _form_values(form: Complexes, a: Complexes) -> Floats:
    return np.asarray((a.conj() @ form * a).real.sum(axis=1))
