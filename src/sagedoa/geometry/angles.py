"""Conversions between azimuth and elevation and the other ways of naming a direction. All in degrees."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive
from sagedoa._types import Floats

SPEED_OF_LIGHT = 299_792_458.0
SPEED_OF_SOUND = 343.0


def unit_vector(azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Floats:
    """Unit vectors that point at the given directions, with x, y and z along the last axis.

    Args:
        azimuth, elevation: degrees, as numbers or as arrays that broadcast together.
    """
    az = np.radians(azimuth)
    el = np.radians(elevation)
    level = np.cos(el)
    x = level * np.cos(az)
    u = np.empty((*x.shape, 3), x.dtype)
    u[..., 0] = x
    u[..., 1] = level * np.sin(az)
    u[..., 2] = np.sin(el)
    return u


def compass_bearing(azimuth: ArrayLike, heading: float = 0.0) -> Floats:
    """Bearings clockwise from north, in [0, 360), where the array's +x axis has the bearing `heading`.

    Args:
        azimuth: degrees anticlockwise from +x, of any shape.
        heading: degrees clockwise from north.
    """
    return np.asarray((heading - np.asarray(azimuth, float)) % 360.0 % 360.0)  # -1e-17 % 360 is 360


def broadside_angle(azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Floats:
    """Angles from the broadside of a line along x, positive toward +x.

    Args:
        azimuth, elevation: degrees, as numbers or as arrays that broadcast together.
    """
    return np.asarray(np.degrees(np.arcsin(unit_vector(azimuth, elevation)[..., 0])))


def separation(a: Floats, b: Floats) -> Floats:
    """Great-circle angles between unit vectors."""
    return np.asarray(np.degrees(2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))))


def signed(angles: Floats) -> Floats:
    """The angles in degrees, brought within -180 up to 180."""
    return (angles + 180) % 360 - 180


def resolve_wavelength(wavelength: Any, frequency: Any, speed: Any) -> float:
    """The wavelength in metres, from itself or from a frequency and a speed."""
    if frequency is None:
        if wavelength is None:
            raise InputError("the wavelength is missing; give wavelength= in metres or frequency= in hertz")
        if speed is not None:
            raise InputError("speed only turns a frequency into a wavelength; drop it, or give frequency")
        return positive("wavelength", wavelength)
    if wavelength is not None:
        raise InputError("both wavelength and frequency were given; give only one")
    return (SPEED_OF_LIGHT if speed is None else positive("speed", speed)) / positive("frequency", frequency)


def to_angles(u: Floats) -> tuple[Floats, Floats]:
    """Azimuths in [0, 360) and elevations of vectors."""
    azimuth = np.degrees(np.arctan2(u[..., 1], u[..., 0])) % 360.0 % 360.0
    return azimuth, np.degrees(np.arctan2(u[..., 2], np.hypot(u[..., 0], u[..., 1])))
