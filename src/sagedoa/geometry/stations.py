"""Where stations stand and how they are turned, in local coordinates or on the WGS 84 ellipsoid."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, finite, numbers
from sagedoa._types import Floats
from sagedoa.geometry.angles import unit_vector

_SKEW = 0.02  # by which axes that were typed to two digits may miss being orthonormal


@dataclass(frozen=True, eq=False, init=False)
class Station:
    """An array's place, and the way that it faces.

    Args:
        position: metres, shape (2,) or (3,), with z up.
        axes: shape (3, 3). Its rows are the array's x, y and z in those coordinates; by default they are the same.
    """

    position: Floats
    axes: Floats
    is_geographic: bool  # then both are earth-centred and earth-fixed

    def __init__(self, position: ArrayLike, axes: ArrayLike | None = None) -> None:
        place = numbers("position", position)
        turned = np.eye(3) if axes is None else numbers("axes", axes)
        if place.shape not in ((2,), (3,)):
            raise InputError(f"position has shape {place.shape}; give x and y, or x, y and z, in metres")
        if turned.shape != (3, 3) or np.abs(turned @ turned.T - np.eye(3)).max() > _SKEW:
            raise InputError("axes must be three rows, the array's x, y and z, of length one and at right angles")
        left, _, right = np.linalg.svd(turned)
        vars(self).update(position=np.append(place, 0.0)[:3], axes=left @ right, is_geographic=False)

    @classmethod
    def geographic(cls, latitude: float, longitude: float, height: float = 0, heading: float = 90) -> "Station":
        """A level array at degrees north and east, and metres above the ellipsoid.

        `heading` is the compass bearing of the array's +x axis, so that by default x is east and y is north.
        """
        import pymap3d

        if abs(finite("latitude", latitude)) > 90 or abs(finite("longitude", longitude)) > 360:
            raise InputError("latitude must lie within ±90 degrees and longitude within ±360; are the two swapped?")
        position = np.array(pymap3d.geodetic2ecef(latitude, longitude, finite("height", height)), float)
        station = cls(position, level_axes(heading) @ _east_north_up(latitude, longitude))
        vars(station)["is_geographic"] = True
        return station


def check_one_kind(stations: Iterable[Station]) -> None:
    if len({station.is_geographic for station in stations}) > 1:
        raise InputError("some stations are geographic and some are local; give them all in one way")


def level_axes(heading: float) -> Floats:
    """Of a level array whose +x axis has this compass bearing, where x is east and y is north."""
    turn = 90 - finite("heading", heading)
    return unit_vector([turn, turn + 90, 0], [0, 0, 90])


def _east_north_up(latitude: float, longitude: float) -> Floats:
    return unit_vector([longitude + 90, longitude, longitude], [0, latitude + 90, latitude])


class Plane:
    """The ground under local coordinates."""

    def axes(self, place: Floats) -> Floats:
        """Rows that point east, north and up."""
        return np.eye(3)

    def height(self, place: Floats) -> float:
        return float(place[2])

    def at_height(self, place: Floats, height: float) -> Floats:
        return np.array([place[0], place[1], height])


class Ellipsoid(Plane):
    def coordinates(self, place: Floats) -> tuple[float, float, float]:
        """Latitude, longitude and height."""
        import pymap3d

        latitude, longitude, height = pymap3d.ecef2geodetic(*place.tolist())
        return float(latitude), float(longitude), float(height)

    def axes(self, place: Floats) -> Floats:
        return _east_north_up(*self.coordinates(place)[:2])

    def height(self, place: Floats) -> float:
        return self.coordinates(place)[2]

    def at_height(self, place: Floats, height: float) -> Floats:
        import pymap3d

        return np.array(pymap3d.geodetic2ecef(*self.coordinates(place)[:2], height), float)
