"""Latitude, longitude and height on WGS 84, as metres east, north and up."""

from collections.abc import Sequence

import numpy as np

from sagedoa._checks import InputError, numbers
from sagedoa._types import Floats
from sagedoa.geometry.array import Array, Traits, described

Station = tuple[str, float | None, float | None]
EAST = 90.0


def geographic_array(places: Floats, stations: Sequence[Station] | None) -> Array:
    """From rows of degrees, degrees and metres. The origin is at their middle."""
    import pymap3d

    latitude, longitude, height = numbers("the coordinates", places).T
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise InputError("latitudes must lie within ±90 degrees and longitudes within ±360; are the two swapped?")
    middle = latitude.mean(), np.degrees(np.angle(np.exp(1j * np.radians(longitude)).sum())), height.mean()
    positions = np.column_stack(pymap3d.geodetic2enu(latitude, longitude, height, *middle))
    return described(positions, None, Traits(heading=EAST, stations=None if stations is None else tuple(stations)))
