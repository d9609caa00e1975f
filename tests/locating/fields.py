"""Stations, sources and drives whose true bearings are known."""

import numpy as np
from scenes import angles_of
from scipy.signal import lfilter

import sagedoa as sd


def around(count, radius=1000):
    turns = 2 * np.pi * np.arange(count) / count + 0.3
    return radius * np.c_[np.cos(turns), np.sin(turns), np.zeros(count)]


def toward(places, source):
    ways = np.asarray(source) - places
    return angles_of(ways / np.linalg.norm(ways, axis=-1, keepdims=True))


def located(places, azimuths, std=1.0):
    seen = [[sd.Direction(one, std) for one in np.atleast_1d(some)] for some in azimuths]
    return sd.locate([sd.Station(place) for place in places], seen)


def is_inside(fix, source):
    apart = (source - fix.position)[:2]
    return apart @ np.linalg.solve(fix.covariance[:2, :2], apart) < 5.991


def random_sources(rng, *shape):
    return rng.uniform(-500, 500, (*shape, 3)) * [1, 1, 0]


def lasting(rng, count, size, memory):
    """Errors whose correlation falls to 1/e in so many rows."""
    kept = np.exp(-1 / memory)
    return lfilter([size * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count + 500))[500:]


def on_a_drive(source, errors, std):
    """Three quarters of the way round, with a bearing each second."""
    turns = np.linspace(0, 1.5 * np.pi, len(errors))
    places = np.c_[900 * np.cos(turns), 700 * np.sin(turns), 0 * turns]
    stations = [sd.Station(place, name="car", time=time) for time, place in enumerate(places)]
    return sd.locate(stations, [sd.Direction(azimuth, std) for azimuth in toward(places, source)[0] + errors])
