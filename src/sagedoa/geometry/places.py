"""Sources' places, from their directions and distances."""

import math

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array


def positions_at(array: Array, azimuth: Floats, elevation: Floats, distance: Floats) -> Floats:
    """The sources' places (..., 3) in the array's coordinates, from angles and distances at the sensors' centroid."""
    finite = np.where(np.isinf(distance), math.nan, distance)
    return array.positions.mean(axis=0) + unit_vector(azimuth, elevation) * finite[..., None]
