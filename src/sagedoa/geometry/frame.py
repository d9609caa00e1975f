"""From unit vectors in the region's frame to the angles and error bars that users read."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats, Vector
from sagedoa.compiler.decorators import by_reference, entry, kernel
from sagedoa.geometry.sphere import Bounds, along, axis_distance, dot, tangents, vector_at

# An angle that the data cannot bound at all gets this error bar, in degrees.
WIDEST = 180.0


@by_reference
class Frame(NamedTuple):
    axes: Floats  # (3, 3); its columns are the world's axes in the region's frame
    first_azimuth: float  # azimuths are reported in the 360° from here
    held_azimuth: float  # degrees, or NaN for an angle that is estimated
    held_elevation: float
    normal: Vector  # of the array's plane of symmetry, in the region's frame; zero if it has none
    size: float  # the array's rms size in metres, if distance is fitted; else zero


@kernel
def to_world(frame: Frame, u: Vector) -> Vector:
    """A direction of the region's frame, in the array's coordinates."""
    return along(frame.axes, 0, u), along(frame.axes, 1, u), along(frame.axes, 2, u)


@kernel
def to_angles(frame: Frame, u: Vector) -> tuple[float, float]:
    """Azimuth and elevation of any direction."""
    v = to_world(frame, u)
    azimuth = math.degrees(math.atan2(v[1], v[0]))
    if azimuth < frame.first_azimuth - 1e-9:
        azimuth += 360.0
    return max(azimuth, frame.first_azimuth), math.degrees(math.atan2(v[2], axis_distance(v)))


@kernel
def to_estimate(frame: Frame, u: Vector) -> tuple[float, float]:
    """The azimuth and elevation in degrees of a direction in the region, with an angle that is held given exactly."""
    if axis_distance(u) < 1e-9:  # at a pole any azimuth will do, so give the middle of the sector
        u = 1e-12, 0.0, u[2]
    azimuth, elevation = to_angles(frame, u)
    return (
        azimuth if math.isnan(frame.held_azimuth) else frame.held_azimuth,
        elevation if math.isnan(frame.held_elevation) else frame.held_elevation,
    )


@kernel
def _capped(variance: float) -> float:
    return min(math.degrees(math.sqrt(variance)), WIDEST) if variance >= 0.0 else WIDEST


@kernel
def to_error_bars(frame: Frame, bounds: Bounds, u: Vector, east: float, north: float) -> tuple[float, float]:
    """Standard deviations of azimuth and elevation from variances along the frame's tangents."""
    v = to_world(frame, u)
    if bounds.angles == 1:
        tangent = to_world(frame, tangents(1, u)[0])
        world = tangents(2, v)
        north = east * dot(tangent, world[1]) ** 2
        east = east * dot(tangent, world[0]) ** 2
    return (
        _capped(east / axis_distance(v) ** 2) if math.isnan(frame.held_azimuth) else math.nan,
        _capped(north) if math.isnan(frame.held_elevation) else math.nan,
    )


def to_distances(frame: Frame, sources: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Metres and their bars, from sources' lengths. Two bars reach the interval's far end, which may be infinite."""
    nearness = np.maximum(np.linalg.norm(sources, axis=-1) - 1, 0.0)
    spread = np.sqrt(variances)
    nearness[nearness < 1e-12] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        bars = frame.size * spread / (nearness * np.maximum(nearness - 1.96 * spread, 0.0))
        return frame.size / nearness - frame.size, bars


@entry
def tabulate_angles(frame: Frame, directions: Floats, out: Floats) -> None:
    """Azimuths in row 0 of `out`, and elevations in row 1."""
    for m in range(len(directions)):
        out[0, m], out[1, m] = to_estimate(frame, vector_at(directions, m))
