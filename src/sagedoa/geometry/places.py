"""Sources' places, from their directions and distances."""

import math

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.array import Array


def positions_at(array: Array, azimuth: Floats, elevation: Floats, distance: Floats) -> Floats:
    """(..., 3), in the array's coordinates. The angles and distances are from the sensors' centroid."""
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    ways = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    return array.positions.mean(axis=0) + ways * np.where(np.isinf(distance), math.nan, distance)[..., None]
