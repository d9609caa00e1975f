"""Where stations stand and how they are turned, in local coordinates or on the WGS 84 ellipsoid."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, finite, numbers, shown
from sagedoa._types import Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.tables.utc import posix_time

_SKEW = 0.02  # by which axes that were typed to two digits may miss being orthonormal
_FURTHEST = 1e12  # metres, at which a coordinate still holds a millimetre


@dataclass(frozen=True, eq=False, init=False)
class Station:
    """An array's place, and the way that it faces.

    Args:
        position: metres, shape (2,) or (3,), with z up.
        axes: shape (3, 3). Its rows are the array's x, y and z in those coordinates; by default they are the same.
        name: the receiver's. Stations with one name are one receiver, whose errors may last.
        time: when it measured there: seconds, or a `datetime` or ISO 8601 text, which are in UTC unless they say not.
    """

    position: Floats
    axes: Floats
    is_geographic: bool  # then both are earth-centred and earth-fixed
    name: str | None
    time: float | datetime | None

    def __init__(
        self,
        position: ArrayLike,
        axes: ArrayLike | None = None,
        name: str | None = None,
        time: float | datetime | str | None = None,
    ) -> None:
        place = numbers("position", position)
        if place.shape not in ((2,), (3,)):
            raise InputError(f"position has shape {place.shape}; give x and y, or x, y and z, in metres")
        if np.abs(place).max() > _FURTHEST:
            raise InputError(f"the position {shown(place)} is too far from the origin; give it in metres")
        vars(self).update(
            position=np.append(place, 0.0)[:3],
            axes=np.eye(3) if axes is None else _orthonormal(axes),
            is_geographic=False,
            name=None if name is None else str(name),
            time=None if time is None else moment_of(time),
        )

    @classmethod
    def geographic(
        cls,
        latitude: float,
        longitude: float,
        height: float = 0,
        heading: float = 90,
        name: str | None = None,
        time: float | datetime | str | None = None,
    ) -> "Station":
        """A level array at degrees north and east, and metres above the ellipsoid.

        `heading` is the compass bearing of the array's +x axis, so that by default x is east and y is north.
        """
        import pymap3d

        if abs(finite("latitude", latitude)) > 90 or abs(finite("longitude", longitude)) > 360:
            raise InputError("latitude must lie within ±90 degrees and longitude within ±360; are the two swapped?")
        position = np.array(pymap3d.geodetic2ecef(latitude, longitude, finite("height", height)), float)
        station = cls(position, None, name, time)
        vars(station).update(axes=level_axes(heading) @ _east_north_up(latitude, longitude), is_geographic=True)
        return station


def _orthonormal(axes: ArrayLike) -> Floats:
    turned = numbers("axes", axes)
    if turned.shape != (3, 3) or np.abs(turned).max() > 2 or np.abs(turned @ turned.T - np.eye(3)).max() > _SKEW:
        raise InputError("axes must be three rows, the array's x, y and z, of length one and at right angles")
    left, _, right = np.linalg.svd(turned)
    return left @ right


def moment_of(time: Any) -> float | datetime:
    """Plain seconds, or a moment in UTC."""
    seconds = posix_time(str(time.astype("datetime64[us]")) if isinstance(time, np.datetime64) else time)
    if seconds is not None:
        return datetime.fromtimestamp(seconds, UTC)
    if isinstance(time, str):
        raise InputError(f"the time {shown(time)} is not like 2024-05-01T12:00:00Z")
    return finite("time", time)


def seconds_of(moment: float | datetime) -> float:
    """Since 1970, if it has a date."""
    return moment.timestamp() if isinstance(moment, datetime) else moment


def check_one_kind(stations: Iterable[Station]) -> None:
    if len({station.is_geographic for station in stations}) > 1:
        raise InputError("some stations are geographic and some are local; give them all in one way")


def level_axes(heading: float) -> Floats:
    """Of a level array whose +x axis has this compass bearing, where x is east and y is north."""
    turn = 90 - finite("heading", heading)
    return unit_vector([turn, turn + 90, 0], [0, 0, 90])


def _east_north_up(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    azimuths = np.add.outer(longitude, [90.0, 0.0, 0.0])
    elevations = np.multiply.outer(latitude, [0.0, 1.0, 1.0]) + np.array([0.0, 90.0, 0.0])
    return unit_vector(azimuths, elevations)


class Plane:
    """The ground under local coordinates. Places have the shape (..., 3)."""

    def axes(self, places: Floats) -> Floats:
        """(..., 3, 3): rows that point east, north and up."""
        return np.broadcast_to(np.eye(3), (*places.shape, 3))

    def coordinates(self, places: Floats) -> Floats:
        """As users give them, with the height last."""
        return places.copy()

    def places(self, coordinates: Floats) -> Floats:
        return coordinates

    def height(self, places: Floats) -> Floats:
        return self.coordinates(places)[..., 2]

    def at_height(self, places: Floats, height: ArrayLike) -> Floats:
        coordinates = self.coordinates(places)
        coordinates[..., 2] = height
        return self.places(coordinates)


class Ellipsoid(Plane):
    """Its coordinates are latitude, longitude and height."""

    def axes(self, places: Floats) -> Floats:
        coordinates = self.coordinates(places)
        return _east_north_up(coordinates[..., 0], coordinates[..., 1])

    def coordinates(self, places: Floats) -> Floats:
        import pymap3d

        return np.stack(pymap3d.ecef2geodetic(*places.reshape(-1, 3).T), axis=-1).reshape(places.shape)

    def places(self, coordinates: Floats) -> Floats:
        import pymap3d

        return np.stack(pymap3d.geodetic2ecef(*coordinates.reshape(-1, 3).T), axis=-1).reshape(coordinates.shape)


def surface_under(station: Station) -> Plane:
    return Ellipsoid() if station.is_geographic else Plane()
