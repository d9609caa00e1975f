"""The steering vectors of a result's sources, at any frequencies."""

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array, response_of, rms_size, traits_of
from sagedoa.geometry.response import band_responses
from sagedoa.results.result import Result

_MOST_SURFACES = 256


def source_vectors(result: Result, array: Array) -> Floats:
    """(M, 3), in the array's coordinates. Their lengths stand for the distances, as in `geometry/response.py`."""
    sources = unit_vector(result.azimuth, result.elevation)
    if result.distance is None:
        return sources
    size = rms_size(array)
    return sources * (1 + size / (result.distance + size))[:, None]


def steering_of(result: Result, array: Array, frequencies: Floats, speed: float, among: Floats) -> Complexes:
    """(F, N, M), with the gains. Impulse responses are tabulated at some of the frequencies `among`."""
    sources = source_vectors(result, array)
    if result.speed is not None:
        sources *= (speed / result.speed)[:, None]
    return steering_toward(sources, result.distance is not None, array, frequencies, speed, among)


def steering_toward(
    sources: Floats, is_near: bool, array: Array, frequencies: Floats, speed: float, among: Floats
) -> Complexes:
    """The same for source vectors (M, 3)."""
    table = traits_of(array).table
    top = float(np.abs(frequencies).max())
    known = among[:: -(-len(among) // _MOST_SURFACES)]
    if table is not None and table.sample_rate is not None:
        known = known[known <= table.sample_rate / 2]
    response = response_of(array, speed / top, is_near=is_near, frequencies=tuple(known.tolist()))
    surfaces = np.abs(known - frequencies[:, None]).argmin(axis=1)
    steering = band_responses(response, sources, frequencies / top, surfaces).swapaxes(1, 2)
    return steering if array.gains is None else steering * array.gains[:, None]
