"""What `locate` returns."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sagedoa._types import Floats
from sagedoa.results.result import Note


@dataclass(frozen=True, eq=False)
class Fix:
    """One source's position. It is NaN where the directions give none, and a note then says why.

    Attributes:
        position: shape (3,), in metres. For geographic stations it is east, north and up from the first station.
        covariance: shape (3, 3), in square metres; for geographic stations, along east, north and up at the fix. The
            height's variance is zero where that was not fitted.
        latitude, longitude: degrees, or None unless the stations are geographic.
        height: above the ellipsoid for geographic stations, and otherwise z.
        stations: the indices of those whose directions it rests on.
        notes: what else the user should know.
        time: when a moving source was there, or when a still one was first heard, in the form of the stations' times.
        velocity: shape (3,), in metres a second along the covariance's axes, if the source moves.
        label: the one that most of its directions have, if any.
        band: (low, high) in hertz, if its directions have one.
        source: a number that a moving source's fixes share.
    """

    position: Floats
    covariance: Floats
    latitude: float | None
    longitude: float | None
    height: float
    stations: tuple[int, ...]
    notes: tuple[Note, ...]
    time: float | datetime | None = None
    velocity: Floats | None = None
    label: int | str | None = None
    band: tuple[float, float] | None = None
    source: int = 0


def ellipse(covariance: Floats) -> tuple[float, float, float]:
    """The semi-axes that hold 95% as seen from above, and the longer one's bearing from y toward x."""
    if not np.isfinite(covariance).all():
        return math.nan, math.nan, math.nan
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    minor, major = np.sqrt(-2 * math.log(0.05) * np.abs(variances)).tolist()
    return major, minor, math.degrees(math.atan2(*axes[:, 1])) % 180


def outline(covariance: Floats, points: int = 48) -> Floats:
    """(points + 1, 2): that ellipse as a closed ring, anticlockwise, in metres east and north of the fix."""
    major, minor, bearing = ellipse(covariance)
    angles = np.append(np.arange(points), 0) * 2 * math.pi / points
    ring = (major * np.cos(angles) + 1j * minor * np.sin(angles)) * np.exp(1j * math.radians(90 - bearing))
    return np.c_[ring.real, ring.imag]
