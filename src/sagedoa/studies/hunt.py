"""A simulated hunt for a transmitter from a car, for the tutorial and the demo."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import SPEED_OF_LIGHT, to_angles, unit_vector
from sagedoa.geometry.array import Array
from sagedoa.geometry.route import Point
from sagedoa.geometry.stations import Ellipsoid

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


def seconds_of_samples(rng: np.random.Generator) -> Iterator[Complexes]:
    """(5, RATE) for each second, of a carrier that is level with the noise."""
    corners = np.arange(0, SECONDS + _BUILDING, _BUILDING)
    bends = _BENDING * rng.normal(size=len(corners))
    for second in range(SECONDS):
        times = second + np.arange(RATE) / RATE
        places, headings = _way(times)
        azimuths = to_angles(np.c_[-places, np.zeros(RATE)])[0] + headings - 90 + np.interp(times, corners, bends)
        cycles = RING.positions @ unit_vector(azimuths).T * CARRIER / SPEED_OF_LIGHT + rng.random(RATE)
        yield np.exp(2j * np.pi * cycles) + rng.normal(scale=0.5**0.5, size=(5, RATE, 2)).view(complex)[..., 0]
