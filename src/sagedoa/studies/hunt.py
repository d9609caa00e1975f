"""A simulated hunt for a transmitter from a car, for the tutorial and the demo."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from sagedoa._types import Complexes, Floats, Samples
from sagedoa.geometry.angles import SPEED_OF_LIGHT, to_angles, unit_vector
from sagedoa.geometry.array import Array
from sagedoa.geometry.route import Point
from sagedoa.geometry.stations import Ellipsoid
from sagedoa.samples.sources import BlockSource

RING = Array.circular(5, 0.25)
CARRIER = 433.92e6
RATE = 1000  # samples a second, as after a narrow filter
SECONDS = 180
START = datetime(2024, 5, 1, 12, tzinfo=UTC)
TRANSMITTER = (48.8516, 2.3532)
_SPEED = 12.0  # metres a second
_FIRST = (-750.0, -450.0)  # metres east and north of the transmitter
_HEADINGS = ((0, 90), (85, 90), (91, 0), (150, 0), (156, -90))  # at these seconds; it turns left twice
_BENDING = 1.5  # degrees, rms, by which buildings bend the bearings
_BUILDING = 8  # seconds
_BAND_RATE = 48_000
_KEYING = 100.0  # a transmitter rises and falls in one over this many seconds
# Each one's place, offset and deviation in hertz, amplitude, and silent seconds in every eight.
_TRANSMITTERS = (((0.0, 0.0), -9e3, 300.0, 0.5, 0), ((-520.0, 120.0), 11e3, 700.0, 0.6, 3))


def _way(times: Floats) -> tuple[Floats, Floats]:
    """The car's places, east and north of the transmitter, and its headings."""
    fine = np.linspace(0, SECONDS, 100 * SECONDS + 1)
    steps = _SPEED / 100 * unit_vector(90 - np.interp(fine, *np.transpose(_HEADINGS)))[:, :2]
    places = _FIRST + np.cumsum(steps, axis=0)
    return np.column_stack([np.interp(times, fine, values) for values in places.T]), np.interp(
        times, *np.transpose(_HEADINGS)
    )


def route_points() -> list[Point]:
    """One a second, as a satellite receiver logs them."""
    surface = Ellipsoid()
    times = np.arange(SECONDS + 1.0)
    origin = surface.places(np.array([*TRANSMITTER, 0.0]))
    coordinates = surface.coordinates(origin + _way(times)[0] @ surface.axes(origin)[:2]).round(7).tolist()
    return [
        Point(START.timestamp() + time, (one[0], one[1], 0.0)) for time, one in zip(times, coordinates, strict=True)
    ]


def _steering(times: Floats, place: tuple[float, float], bends: Floats) -> Complexes:
    """(5, times), toward a transmitter so far east and north of the first."""
    places, headings = _way(times)
    bending = np.interp(times, _BUILDING * np.arange(len(bends)), bends)
    azimuths = to_angles(np.c_[place - places, np.zeros(len(times))])[0] + headings - 90 + bending
    return np.exp(2j * np.pi * RING.positions @ unit_vector(azimuths).T * CARRIER / SPEED_OF_LIGHT)


def _bends(rng: np.random.Generator) -> Floats:
    return _BENDING * rng.normal(size=math.ceil(SECONDS / _BUILDING) + 1)


def _noise(rng: np.random.Generator, count: int) -> Complexes:
    return rng.normal(scale=0.5**0.5, size=(len(RING), count, 2)).view(complex)[..., 0]


def seconds_of_samples(rng: np.random.Generator) -> Iterator[Complexes]:
    """(5, RATE) for each second, of a carrier that is level with the noise."""
    bends = _bends(rng)
    for second in range(SECONDS):
        yield _steering(second + np.arange(RATE) / RATE, (0, 0), bends) * np.exp(
            2j * np.pi * rng.random(RATE)
        ) + _noise(rng, RATE)


class Band(BlockSource):
    """The same drive as a stream of a wider band, in which a second transmitter speaks now and then."""

    sample_rate = _BAND_RATE
    frequency = CARRIER
    length = None
    _is_sound = False
    _start = START.timestamp()

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def blocks(self, size: int | None = None) -> Iterator[Samples]:
        """Of a second each, whatever size is asked for."""
        rng = np.random.default_rng(self.seed)
        bends = _bends(rng), _bends(rng)
        for second in range(SECONDS):
            samples = _noise(rng, _BAND_RATE)
            moments = second % 8 + np.arange(_BAND_RATE) / _BAND_RATE
            for (place, offset, width, level, pause), own in zip(_TRANSMITTERS, bends, strict=True):
                deviations = np.repeat(rng.normal(scale=width, size=_BAND_RATE // 20), 20)
                keying = np.clip(_KEYING * np.minimum(moments - pause, 8 - moments), 0, 1) if pause else 1.0
                signal = level * keying * np.exp(2j * np.pi * np.cumsum(offset + deviations) / _BAND_RATE)
                samples += (
                    _steering(second + np.arange(0.01, 1, 0.02), place, own).repeat(_BAND_RATE // 50, axis=1) * signal
                )
            yield samples

    def _position(self, sample: int) -> int:
        return sample
