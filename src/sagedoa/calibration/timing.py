"""Pilots that have a sample rate: their channels are put in step, and their band is picked, before gains are fitted."""

from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, fitted, positive
from sagedoa._types import Floats, Samples
from sagedoa.calibration.delays import clock_lags, find_lags, in_band
from sagedoa.geometry.angles import SPEED_OF_LIGHT, SPEED_OF_SOUND, unit_vector
from sagedoa.geometry.array import Array
from sagedoa.samples.alignment import in_step
from sagedoa.samples.problems import check_finite, check_sensor_axis, numeric
from sagedoa.samples.sources import BlockSource, Covariance
from sagedoa.wideband.spectra.band import check_band
from sagedoa.wideband.spectra.transform import Signal

_MOST_VALUES = 1 << 22  # of a recording's start that are used


class Origin(NamedTuple):
    """Where the pilots come from, as the user gave it. With neither an azimuth nor a position, it is a splitter."""

    azimuth: Any
    elevation: Any
    position: Any


class Timed(NamedTuple):
    recordings: list[Any]
    delays: Floats | None = None  # seconds
    sample_rate: float | None = None
    is_sound: bool = False  # then the recordings have also been steered, and are as if from a splitter
    is_checked: bool = True  # whether delays were looked for


def in_time(
    recordings: list[Any],
    array: Array,
    origin: Origin,
    sample_rate: Any,
    band: Any,
    carrier: Any,
    speed: Any,
) -> Timed:
    """The recordings stay as they are, unless they are sound, or have delays or a band."""
    rate = sample_rate or getattr(recordings[0], "sample_rate", None)
    if rate is None or any(isinstance(one, Covariance) for one in recordings):
        if band is not None or origin.position is not None:
            raise InputError(
                "a band or a position needs samples and their rate; give sample_rate in hertz (--sample-rate)"
            )
        return Timed(recordings, is_checked=False)
    rate = positive("sample_rate", rate)
    heads = [head for one in recordings for head in _head(one, len(array))]
    is_complex = heads[0].dtype.kind == "c"
    signal = _signal_of(rate, speed, carrier, is_complex)
    edges = _edges(band, signal)
    if is_complex and origin.position is not None:
        raise InputError("a pilot's position is for sound; for complex samples, give its azimuth")
    leads = _leads(array, origin, len(heads)) * rate / signal.speed
    some = np.linspace(0, len(heads) - 1, min(len(heads), 5)).astype(int)
    if origin.position is not None:
        return Timed(
            [], _found(np.median([clock_lags(heads[k], edges, leads[k]) for k in some], axis=0)) / rate, rate, True
        )
    lags = np.median([find_lags(heads[k], edges, leads[k]) for k in some], axis=0)
    if is_complex and band is None and not lags.any():
        return Timed(heads if any(getattr(one, "length", 0) is None for one in recordings) else recordings)
    shifts = np.broadcast_to(lags if is_complex else lags - leads, leads.shape)
    covariances = [_covariance(head, shift, edges) for head, shift in zip(heads, shifts, strict=True)]
    timed = Timed(covariances, is_sound=not is_complex)
    return timed._replace(delays=lags / rate, sample_rate=rate) if lags.any() else timed


def _signal_of(rate: float, speed: Any, carrier: Any, is_complex: bool) -> Signal:
    usual_speed = SPEED_OF_LIGHT if is_complex else SPEED_OF_SOUND
    speed = usual_speed if speed is None else positive("speed", speed)
    return Signal(rate, speed, positive("frequency", carrier) if is_complex and carrier else 0.0, is_complex)


def _edges(band: Any, signal: Signal) -> tuple[float, float]:
    """In cycles a sample."""
    if band is None:
        return -0.5 if signal.is_complex else 0.0, 0.5
    low, high = check_band(band, signal)
    return (low - signal.carrier) / signal.sample_rate, (high - signal.carrier) / signal.sample_rate


def _head(recording: Any, sensors: int) -> Samples:
    """(problems, N, T). Of a stream, what is read here is all that is used."""
    if isinstance(recording, BlockSource):
        recording = next(recording.blocks(_MOST_VALUES // sensors), np.zeros(0))
    values = np.atleast_2d(numeric("data", recording))
    check_sensor_axis("data", values, sensors)
    values = values.reshape(-1, *values.shape[-2:])[..., : _MOST_VALUES // sensors]
    check_finite(values)
    return values.astype(np.result_type(values, float))


def _found(lags: Floats) -> Floats:
    if np.isnan(lags).any():
        raise InputError(
            f"channel {np.isnan(lags).argmax()} (counting from 0) shows no sound that channel 0 shares; record a "
            "louder one with a wide band, such as a clap, or leave that channel out"
        )
    return lags


def _leads(array: Array, origin: Origin, count: int) -> Floats:
    """(count, N), in metres."""
    azimuth, elevation, position = origin
    if position is not None:
        places = fitted("position", position, (count, 3), "x, y and z in metres, or those for each recording")
        distances = np.linalg.norm(places[:, None] - array.positions, axis=2)
        return distances[:, :1] - distances
    if azimuth is None:
        return np.zeros((count, len(array)))
    angles = (
        fitted(name, value, (count,), "one for each recording")
        for name, value in (("azimuth", azimuth), ("elevation", elevation))
    )
    return unit_vector(*angles) @ (array.positions - array.positions[0]).T


def _covariance(samples: Samples, lags: Floats, band: tuple[float, float]) -> Covariance:
    samples = np.concatenate(list(in_step([samples], np.rint(lags))), axis=1)
    frequencies = np.fft.fftfreq(samples.shape[1])
    is_used = in_band(frequencies, band) & (frequencies != 0)
    if not is_used.any():
        raise InputError("the band is too narrow for so few samples; widen it")
    cells = np.fft.fft(samples)[:, is_used] * np.exp(2j * np.pi * np.outer(lags - np.rint(lags), frequencies[is_used]))
    return Covariance(cells @ cells.conj().T / cells.size, cells.shape[1])
