"""An unknown speed across a planar array. A wave at speed v looks like a slower one from the elevation acos(slow/v)."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Floats
from sagedoa.geometry.array import Array, described, traits_of
from sagedoa.geometry.region import Sector
from sagedoa.results.result import Result

_MARGIN = 1.05  # keeps the slowest speed off the horizon, where elevation says little
_LEVEL = 0.2  # the most height, as a share of the array's narrower width, that the error bars can allow for


class UnknownSpeed(NamedTuple):
    slow: float  # the speed that is searched with
    elevation: Sector  # that stands for the range of speeds

    @classmethod
    def within(cls, speeds: Sector) -> "UnknownSpeed":
        slow = speeds[0] / _MARGIN
        low, high = (math.degrees(math.acos(slow / speed)) for speed in speeds)
        return cls(slow, (low, min(high, 89.999)))

    def elevation_of(self, speed: Floats) -> Floats:
        return np.degrees(np.arccos(self.slow / speed))

    def place(self, azimuth: float, elevation: float) -> str:
        return f"azimuth {azimuth:.1f}°, {self.slow / max(math.cos(math.radians(elevation)), 1e-9):.4g} m/s"

    def as_elevations(self, result: Result) -> Result:
        if result.speed is None or result.speed_std is None:
            return result
        elevation = self.elevation_of(result.speed)
        std = np.degrees(result.speed_std / (result.speed * np.tan(np.radians(elevation))))
        return dataclasses.replace(result, elevation=elevation, elevation_std=std)

    def as_speeds(self, result: Result) -> Result:
        elevation = np.radians(result.elevation)
        speed = self.slow / np.cos(elevation)
        return dataclasses.replace(
            result,
            elevation=np.zeros_like(speed),
            elevation_std=np.full_like(speed, math.nan),
            speed=speed,
            speed_std=speed * np.tan(elevation) * np.radians(result.elevation_std),
        )


def flattened(array: Array) -> Array:
    """The array without its heights, which a wave of unknown speed may reach at any time."""
    if traits_of(array).table is not None:
        raise InputError("a range of speeds cannot be combined with a measured response; give one speed")
    centred = array.positions - array.positions.mean(axis=0)
    narrow, wide = np.sqrt(np.maximum(np.linalg.eigvalsh(centred[:, :2].T @ centred[:, :2] / len(array)), 0.0))
    if not (narrow > 0.01 * wide and centred[:, 2].std() <= _LEVEL * narrow):
        raise InputError(
            "a range of speeds needs sensors spread over a level plane, not a line or a solid; give one speed"
        )
    return described(array.positions * [1, 1, 0], array.gains, traits_of(array))
