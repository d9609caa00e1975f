"""`estimate_wideband`: checks the samples, makes spectra, and runs the search."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice, positive, source_count
from sagedoa._types import Floats, Samples
from sagedoa.geometry.angles import SPEED_OF_LIGHT, SPEED_OF_SOUND, unit_vector
from sagedoa.geometry.array import Array, require_array, traits_of
from sagedoa.geometry.region import Limit, Sector, limit, span
from sagedoa.samples.problems import BlockSource, check_sensor_axis, numeric
from sagedoa.search.layout import survey
from sagedoa.verdict.result import Note, Result, empty_result
from sagedoa.wideband.joint_model import JointModel
from sagedoa.wideband.model import Space
from sagedoa.wideband.report import nothing_in_band, report
from sagedoa.wideband.search import find_sources
from sagedoa.wideband.sparse_model import SparseModel
from sagedoa.wideband.spectra import Signal, Spectra, choose_band, frame_length, short_time_spectra
from sagedoa.wideband.speed import UnknownSpeed

WIDEBAND_MODELS = {"sparse": SparseModel, "joint": JointModel}
_MOST_SOURCES, _MOST_COUNTED = 16, 8
_MOST_SCAN_WORK = 3e11  # multiplications: about a minute
_BLOCK_VALUES = 1 << 20
_ODD_BAND = 300.0  # hertz
_TOLERANCE = math.radians(0.005)


def estimate_wideband(
    samples: ArrayLike | BlockSource,
    array: Array,
    *,
    sample_rate: float | None = None,
    sources: int | Literal["auto"] = "auto",
    band: tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    frequency: float | None = None,
    model: Literal["sparse", "joint"] = "sparse",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    distance: tuple[float, float] | None = None,
) -> Result:
    """Find the directions of wideband sources, such as sounds.

    Error bars come from leaving out blocks of frames. They show what changes over the recording, and so not
    the steady pull of a room's echoes.

    Args:
        samples: real or complex, shape (N, samples); or a `Recording`.
        array: the N sensors.
        sample_rate: in hertz. A `Recording` may state its own.
        sources: how many, or "auto" to count them. Silence gives none.
        band: (low, high) in hertz; by default, what suits the array's size.
        speed: in m/s; by default 343, or that of light where `frequency` is given. (low, high) fits the speed
            across a level, flat array, in place of elevation.
        frequency: the carrier in hertz, for complex baseband samples. `band` then lies about it.
        model: "sparse" takes one source to dominate each time-frequency cell, as in speech, and allows more
            sources than sensors. "joint" is the deterministic likelihood in every bin, which suits steady
            sources and little echo.
        azimuth, elevation, distance: as for `estimate`.
    """
    return estimate_from(
        None, samples, array, sources, model, Setting(sample_rate, band, speed, frequency, azimuth, elevation, distance)
    )


class Setting(NamedTuple):
    """The arguments that say what the samples are and where to search, as yet unchecked."""

    sample_rate: Any
    band: Any = None
    speed: Any = None
    frequency: Any = None
    azimuth: Any = None
    elevation: Any = None
    distance: Any = None


def with_known_speed(array: Array, setting: Setting) -> tuple[Array, Setting, UnknownSpeed | None]:
    speeds = span("speed", setting.speed, "m/s") if np.ndim(setting.speed) else None
    if speeds is None:
        return array, setting, None
    if setting.elevation is not None or setting.distance is not None:
        raise InputError("a range of speeds cannot be combined with elevation or distance; leave one out")
    unknown = UnknownSpeed.across(require_array(array), speeds)
    return unknown.array, setting._replace(speed=unknown.slow, elevation=unknown.elevation), unknown


def estimate_from(
    last: Result | None, samples: Any, array: Array, sources: Any, model: Any, setting: Setting
) -> Result:
    """The same, also trying the directions of an earlier result."""
    array, setting, unknown = with_known_speed(array, setting)
    start = None
    if last is not None and setting.distance is None:
        start = unit_vector(last.azimuth, (last if unknown is None else unknown.as_elevations(last)).elevation)
    result = _solve(start, samples, array, sources, model, setting)
    return result if unknown is None else unknown.interpret(result)


def _solve(start: Floats | None, samples: Any, array: Array, sources: Any, model: Any, setting: Setting) -> Result:
    wanted, kind = source_count(sources), choice("model", model, WIDEBAND_MODELS)
    most = _MOST_SOURCES if kind == "sparse" else min(len(require_array(array)) - 1, _MOST_SOURCES)
    if (wanted or 0) > most:
        fix = "ask for fewer" + (", or use model='sparse'" if kind == "joint" else "")
        raise InputError(f"the {kind} model can find at most {most} sources here, not {wanted}; {fix}")
    space, spectra = analyse(samples, array, setting)
    if not spectra.rise.any():
        return empty_result(Note("no_sources", nothing_in_band(spectra), warning=False))
    capacity = wanted or min(most, _MOST_COUNTED)
    likelihood = WIDEBAND_MODELS[kind](space, spectra, capacity)
    start = None if start is None else space.region.folded(start @ space.region.axes.T)
    sketch = likelihood.sketch()
    best, significant = find_sources(sketch, wanted, capacity, start)
    if sketch is not likelihood and significant < (wanted or 1):  # a faint source needs all the evidence
        best, significant = find_sources(likelihood, wanted, capacity, start)
    result = report(likelihood, likelihood.fitted(best.directions, best, _TOLERANCE), significant)
    if spectra.band[1] < _ODD_BAND and all(one is None for one in (setting.band, setting.speed, setting.frequency)):
        text = (
            f"The sensors are so far apart that the default band ends at {spectra.band[1]:.3g} Hz. Are they in metres?"
        )
        result = dataclasses.replace(result, notes=(Note("low_band", text), *result.notes))
    return result


def analyse(samples: Any, array: Array, setting: Setting) -> tuple[Space, Spectra]:
    sensors, table = len(require_array(array)), traits_of(array).table
    sample_rate, speed, frequency = setting.sample_rate, setting.speed, setting.frequency
    if table is not None and (table.sample_rate is None) == (frequency is None):
        raise InputError(
            "a response measured at one frequency suits only complex samples about that carrier, and impulse "
            "responses only samples with none"
        )
    if table is not None and table.sample_rate is not None:
        speed = SPEED_OF_SOUND
    if isinstance(samples, BlockSource):
        sample_rate = samples.sample_rate if sample_rate is None else sample_rate
        blocks, length = samples.blocks(), samples.length
    else:
        values = _checked(numeric("samples", samples), sensors)
        length = values.shape[1]
        blocks = _in_blocks(values, max(_BLOCK_VALUES // sensors, 1))
    if sample_rate is None:
        raise InputError("the sample rate is missing; give sample_rate in hertz (--sample-rate)")
    first = next(blocks, None)
    if first is None:
        raise InputError("the recording holds no samples")
    is_complex = _checked(first, sensors).dtype.kind == "c"
    if frequency is not None and not is_complex:
        raise InputError("frequency is the carrier of complex baseband samples, and these are real; give band instead")
    usual_speed = SPEED_OF_SOUND if frequency is None else SPEED_OF_LIGHT
    signal = Signal(
        positive("sample_rate", sample_rate),
        usual_speed if speed is None else positive("speed", speed),
        0.0 if frequency is None else positive("frequency", frequency),
        is_complex,
    )
    edges = choose_band(setting.band, array, signal)
    region = limit("azimuth", setting.azimuth), limit("elevation", setting.elevation)
    space = _space(array, signal.speed, edges[1], region, span("distance", setting.distance, "metres"))
    frame = frame_length(edges, array, signal, length)
    return space, short_time_spectra(itertools.chain([first], blocks), array, signal, edges, frame)


def _checked(values: Samples, sensors: int) -> Samples:
    if values.ndim != 2:
        raise InputError(f"samples has shape {values.shape}; give (sensors, samples), one recording at a time")
    check_sensor_axis("samples", values, sensors)
    return values


def _in_blocks(values: Samples, size: int) -> Iterator[Samples]:
    return (values[:, first : first + size] for first in range(0, values.shape[1], size))


@functools.lru_cache(maxsize=4)
def _space(array: Array, speed: float, top: float, limits: tuple[Limit, Limit], distance: Sector | None) -> Space:
    region, response, sampling, bounds, frame = survey(array, speed / top, *limits, 1.0, distance)
    positions = response.untuned
    if len(sampling.directions) * len(array) * (1 << 16) > _MOST_SCAN_WORK:
        raise InputError(
            f"at {top:g} Hz the array is {np.ptp(positions, axis=1).max():,.0f} wavelengths across, which is too fine "
            "to search; check that positions are in metres and the speed is right, or lower the band"
        )
    return Space(array, top, speed / top, region, positions, sampling, bounds, frame)
