"""Which directions are searched: what the user asks for, completed by what the array can tell apart."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from sagedoa._checks import InputError, finite, shown
from sagedoa._types import Booleans, Floats
from sagedoa.geometry.angles import unit_vector

Sector: TypeAlias = tuple[float, float]
Limit: TypeAlias = float | Sector | None
Shape: TypeAlias = Literal["line", "flat", "solid"]

# An array is a line, or flat, if it departs from one by less than this share of a wavelength and of its own
# size. Phases that small cannot tell a source from its mirror image.
_THIN = 0.02
_X, _Y, _Z = np.eye(3)


@dataclass(frozen=True, eq=False)
class Region:
    """A box of longitude and latitude in a frame of its own, centred on longitude zero.

    A search over one angle is an arc of a circle of latitude. The frame is turned to suit it, so that a held
    elevation, a held azimuth and a tilted line are all the same case.
    """

    shape: Shape
    axes: Floats  # (3, 3); rows are the frame's axes
    half_width: float  # radians
    latitudes: Sector  # radians
    mirror: Floats  # normal of a plane of symmetry that maps the searched angles onto themselves, or zero
    normal: Floats  # the same for the array as a whole
    azimuth: Limit  # as searched
    elevation: Limit
    asked: tuple[Limit, Limit]

    @property
    def angles(self) -> int:
        return 1 if self.latitudes[0] == self.latitudes[1] else 2

    def allows(self, azimuth: Floats, elevation: Floats) -> Booleans:
        """Whether directions lie within the limits that the user gave."""
        return within(self.asked, azimuth, elevation)

    def contains(self, u: Floats) -> Booleans:
        """Whether unit vectors in the frame lie in the box."""
        latitude = np.arcsin(np.clip(u[..., 2], -1, 1))
        slack = 1e-7
        around = (np.abs(np.arctan2(u[..., 1], u[..., 0])) <= self.half_width + slack) | (np.cos(latitude) < slack)
        return np.asarray(around & (latitude >= self.latitudes[0] - slack) & (latitude <= self.latitudes[1] + slack))

    def folded(self, u: Floats) -> Floats:
        """Unit vectors in the frame, with those on the far side of the mirror replaced by their images."""
        normal = self.axes @ self.mirror
        side = (u @ normal)[..., None]
        image = u - 2 * side * normal
        return np.where((side < 0) & self.contains(image)[..., None], image, u)


def within(limits: tuple[Limit, Limit], azimuth: Floats, elevation: Floats) -> Booleans:
    """Whether each direction, in degrees, lies within the limits of azimuth and elevation."""
    inside = np.isfinite(azimuth)
    for angle, limit in zip((azimuth, elevation), limits, strict=True):
        if limit is not None:
            low, high = limit if isinstance(limit, tuple) else (limit, limit)
            inside &= (angle - low + 1e-6) % 360.0 <= high - low + 2e-6
    return inside


def span(name: str, value: Any, unit: str) -> Sector | None:
    """A user's range of distances or speeds, checked. Its far end may be infinite."""
    if value is None:
        return None
    if np.shape(value) == (2,):
        low = finite(name, value[0])
        high = math.inf if value[1] == math.inf else finite(name, value[1])
        if low < high and (low > 0 or (low == 0 and name == "distance")):
            return low, high
    least = "from zero up" if name == "distance" else "above zero"
    raise InputError(f"{name} must be (low, high) in {unit}, {least} and rising, not {shown(value)}")


def measured_region(measured: tuple[Limit, Limit], azimuth: Limit, elevation: Limit) -> Region:
    """The part of what was asked that a table covers. It has no mirror that is known beforehand."""
    limits = []
    for name, asked, known in zip(("azimuth", "elevation"), (azimuth, elevation), measured, strict=True):
        if asked is None or known == (0.0, 360.0):
            limits.append(known if asked is None else asked)
            continue
        ends = np.broadcast_to(asked, 2)
        (first, last) = np.broadcast_to(known or 0.0, 2)
        shift = 360 * round((ends.mean() - (first + last) / 2) / 360)
        low = float(max(ends[0], first + shift))
        high = float(min(ends[1], last + shift))
        if low > high + 1e-6:
            raise InputError(f"{name} {asked} lies outside the measured region, which has {name} {known}")
        limits.append((low, high) if high > low + 1e-6 else low)
    solid = np.vstack([np.eye(3), -np.eye(3)])
    return dataclasses.replace(search_region(solid, limits[0], limits[1]), asked=(azimuth, elevation))


def limit(name: str, value: Any) -> Limit:
    """A user's sector or held value, checked. An azimuth sector runs anticlockwise, through 0 if need be."""
    if value is None:
        return None
    if np.ndim(value) == 0:
        low = high = finite(name, value)
    elif np.shape(value) == (2,):
        low = finite(name, value[0])
        high = finite(name, value[1])
    else:
        raise InputError(f"{name} must be one value or a (low, high) sector in degrees, not {shown(value)}")
    if name == "elevation":
        if not -90 <= low <= high <= 90:
            raise InputError(f"elevation must run upward within -90 to 90 degrees, but is {shown(value)}")
    elif abs(high - low) > 360 or max(abs(low), abs(high)) > 720:
        raise InputError(f"azimuth must span at most 360 degrees, near 0 to 360, but is {shown(value)}")
    elif high < low:
        high += 360
    return low if low == high else (low, high)


def search_region(positions: Floats, azimuth: Limit, elevation: Limit) -> Region:
    """The region for centred positions, shape (N, 3), in wavelengths."""
    asked = azimuth, elevation
    size = float(np.linalg.norm(np.ptp(positions, axis=0)))
    thin = _THIN * min(size, 1.0)
    principal = _principal_axes(positions, thin)
    shape: Shape = ("line", "flat", "solid")[len(principal) - 1]
    normal = np.zeros(3)
    if shape == "flat":
        normal = _flat_normal(positions, np.cross(principal[0], principal[1]), thin)
    elif shape == "line":
        normal = _line_normal(principal[0])
        azimuth, elevation = _hold_for_line(positions, principal[0], thin, azimuth, elevation)
        if azimuth is None and elevation is None:  # tilted: from end to end through the horizontal broadside
            axes = np.array([normal, principal[0], np.cross(normal, principal[0])])
            return Region(shape, axes, math.pi / 2, (0.0, 0.0), normal, normal, None, None, asked)

    if isinstance(azimuth, float) and isinstance(elevation, float):
        raise InputError("azimuth and elevation are both held, so nothing is left to find; free one of them")
    mirror = _mirror(positions, shape, normal, thin, azimuth, elevation)
    if elevation is None:
        elevation = (0.0, 90.0) if mirror[2] > 1 - 1e-4 else (-90.0, 90.0)
    if azimuth is None:
        facing = round(math.degrees(math.atan2(mirror[1], mirror[0])), 9)
        azimuth = (facing - 90, facing + 90) if mirror.any() and abs(mirror[2]) < 1e-9 else (0.0, 360.0)
    axes, half_width, latitudes = _frame(azimuth, elevation)
    middle = unit_vector(np.mean(azimuth), np.mean(elevation)) * (1.0 if half_width < math.pi else _Z)
    if middle @ mirror < -1e-9:
        mirror = -mirror  # the user asked for the other side
    return Region(shape, axes, half_width, latitudes, mirror, normal, azimuth, elevation, asked)


def _mirror(positions: Floats, shape: Shape, normal: Floats, thin: float, azimuth: Limit, elevation: Limit) -> Floats:
    """The normal of the plane of symmetry that maps the searched angles onto themselves, or zero."""
    if isinstance(elevation, float):
        if abs(elevation) == 90:
            raise InputError(f"at elevation {elevation:g} all azimuths are one direction; hold another")
        mirror = _circle_mirror(positions, _Z, thin, "azimuth")
        if not mirror.any():
            return mirror
        return _line_normal(np.cross(mirror, _Z)) if shape == "line" else _toward_x(mirror)
    if isinstance(azimuth, float):
        mirror = _circle_mirror(positions, unit_vector(azimuth + 90), thin, "elevation")
        return mirror * math.copysign(1, mirror[2] if abs(mirror[2]) > 1e-9 else mirror @ unit_vector(azimuth))
    return normal


def _frame(azimuth: float | Sector, elevation: float | Sector) -> tuple[Floats, float, Sector]:
    if isinstance(azimuth, tuple):
        longitudes = azimuth
        low, high = elevation if isinstance(elevation, tuple) else (elevation, elevation)
        middle = np.mean(azimuth)
        first = unit_vector(middle)
        second = unit_vector(middle + 90)
    else:
        assert isinstance(elevation, tuple)
        longitudes = elevation
        low = 0.0
        high = 0.0
        middle = np.mean(elevation)
        first = unit_vector(azimuth, middle)
        second = unit_vector(azimuth, middle + 90)
    axes = np.array([first, second, np.cross(first, second)])
    return axes, math.radians(longitudes[1] - longitudes[0]) / 2, (math.radians(low), math.radians(high))


def _principal_axes(positions: Floats, thin: float) -> Floats:
    """The directions along which the array has any size."""
    axes = np.linalg.eigh(positions.T @ positions)[1].T[::-1]
    return np.asarray(axes[np.ptp(positions @ axes.T, axis=0) > thin])


def _toward_x(normal: Floats) -> Floats:
    return normal * math.copysign(1, normal[0] if abs(normal[0]) > 1e-3 else normal[1])


def _flat_normal(positions: Floats, normal: Floats, thin: float) -> Floats:
    """Upward; for an upright panel, toward +x, else +y."""
    level = np.array([normal[0], normal[1], 0.0])
    if abs(normal[2]) < 0.5 and np.ptp(positions @ level) <= thin:
        return _toward_x(level / np.linalg.norm(level))
    return normal * math.copysign(1, normal[2])


def _line_normal(axis: Floats) -> Floats:
    """The level broadside: toward +y for a line nearer the x axis, else toward +x."""
    normal = np.cross(_Z, axis)
    if np.linalg.norm(normal) < 1e-9:
        return _X
    side = normal[1] if abs(normal[1]) >= abs(normal[0]) - 1e-9 else normal[0]
    return np.asarray(normal * math.copysign(1 / np.linalg.norm(normal), side))


def _hold_for_line(
    positions: Floats, axis: Floats, thin: float, azimuth: Limit, elevation: Limit
) -> tuple[Limit, Limit]:
    """A line measures only the angle from its axis, so the other one is held."""
    if isinstance(azimuth, float) or isinstance(elevation, float):
        return azimuth, elevation
    level = np.ptp(positions[:, 2]) <= thin
    vertical = np.ptp(positions[:, :2], axis=0).max() <= thin
    if elevation is None and not vertical and (level or azimuth is not None):
        return azimuth, 0.0
    if azimuth is None and vertical:
        return 0.0, elevation
    if azimuth is None and not level:
        heading = math.degrees(math.atan2(axis[1] * axis[2], axis[0] * axis[2])) % 360
        return (None if elevation is None else heading), elevation
    held = "azimuth" if vertical else "elevation"
    raise InputError(f"a line of sensors measures only one angle; give {held} one value, not a sector")


def _circle_mirror(positions: Floats, pole: Floats, thin: float, searched: str) -> Floats:
    """The normal of a mirror within the circle about `pole`: there is one if the array looks like a line."""
    seen = _principal_axes(positions - np.outer(positions @ pole, pole), thin)
    if len(seen) == 0:
        raise InputError(f"this line of sensors cannot measure {searched}; hold {searched} and free the other")
    return np.cross(pole, seen[0]) if len(seen) == 1 else np.zeros(3)
