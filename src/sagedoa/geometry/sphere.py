"""Steps on the unit sphere that stay inside a search region.

Stepping in the tangent plane makes the 0/360 seam and the zenith ordinary points. Where the array cannot
tell two sides of a plane apart, a step across it is reflected back, so a line's end is ordinary too.
"""

import math
from typing import NamedTuple

from sagedoa._types import Floats, Vector
from sagedoa.compiler.decorators import by_reference, kernel
from sagedoa.numerics.phasor import TURN, phasor

_ROUNDING = 1e-12


@by_reference
class Bounds(NamedTuple):
    """A box of longitude and latitude, centred on longitude zero. With one angle, latitude is fixed."""

    angles: int
    half_width: float  # of longitude, in radians; π is the whole circle
    edge_x: float  # its cosine
    edge_y: float  # its sine
    z_low: float  # sines of the latitude's limits
    z_high: float
    mirror: Vector  # unit normal of the plane of symmetry, toward the side kept; zero if there is none
    trust_radius: float  # the longest step, in radians, over which a quadratic model is trusted
    coordinates: int  # of each source: its angles, and its vector's length if distance is fitted
    far: float  # that length's limits
    near: float


@kernel
def vector_at(directions: Floats, row: int) -> Vector:
    return directions[row, 0], directions[row, 1], directions[row, 2]


@kernel
def store_vector(directions: Floats, row: int, vector: Vector) -> None:
    directions[row, 0], directions[row, 1], directions[row, 2] = vector


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def along(positions: Floats, n: int, vector: Vector) -> float:
    """How far position `n` lies along `vector`."""
    return positions[0, n] * vector[0] + positions[1, n] * vector[1] + positions[2, n] * vector[2]


@kernel
def axis_distance(u: Vector) -> float:
    """A direction's distance from the z axis, which is the cosine of its latitude."""
    return math.sqrt(u[0] * u[0] + u[1] * u[1])


@kernel
def split(source: Vector) -> tuple[Vector, float]:
    """A source's unit direction, and the length that stands for its distance."""
    length = math.sqrt(dot(source, source))
    return (source[0] / length, source[1] / length, source[2] / length), length


@kernel
def direction(bounds: Bounds, source: Vector) -> Vector:
    """A source's unit direction."""
    return source if bounds.coordinates == bounds.angles else split(source)[0]


@kernel
def tangents(angles: int, u: Vector) -> tuple[Vector, Vector, Vector]:
    """The derivatives of `u` for steps east and north, and its second derivative along either.

    With one angle a step is a change of longitude; with two it is an arc of a great circle.
    """
    if angles == 1:
        return (-u[1], u[0], 0.0), (0.0, 0.0, 0.0), (-u[0], -u[1], 0.0)
    radius = axis_distance(u)
    x, y = (u[0] / radius, u[1] / radius) if radius > 0.0 else (1.0, 0.0)
    return (-y, x, 0.0), (-u[2] * x, -u[2] * y, radius), (-u[0], -u[1], -u[2])


@kernel
def reflect(u: Vector, normal: Vector) -> Vector:
    """The image of `u` in the plane with this unit normal."""
    twice = 2.0 * dot(u, normal)
    return u[0] - twice * normal[0], u[1] - twice * normal[1], u[2] - twice * normal[2]


@kernel
def contains(bounds: Bounds, u: Vector) -> bool:
    """Whether a unit direction lies within the region's box."""
    return (
        bounds.z_low - _ROUNDING <= u[2] <= bounds.z_high + _ROUNDING
        and u[0] >= bounds.edge_x * axis_distance(u) - _ROUNDING
    )


@kernel
def edges(bounds: Bounds, u: Vector, margin: float) -> tuple[float, float]:
    """For east and north: +1 or -1 if `u` is within `margin` radians of that end of the box, else 0."""
    radius = axis_distance(u)
    east = north = 0.0
    if bounds.half_width < math.pi:
        facing = u[0] * bounds.edge_x + abs(u[1]) * bounds.edge_y > 0.0
        if facing and u[0] * bounds.edge_y - abs(u[1]) * bounds.edge_x <= margin * radius:
            east = math.copysign(1.0, u[1])
    if bounds.angles == 2:
        if bounds.z_high < 1.0 and bounds.z_high - u[2] <= margin * radius:
            north = 1.0
        elif bounds.z_low > -1.0 and u[2] - bounds.z_low <= margin * radius:
            north = -1.0
    return east, north


@kernel
def _at_height(u: Vector, z: float) -> Vector:
    radius = axis_distance(u)
    wanted = math.sqrt(1.0 - z * z)
    return (u[0] * wanted / radius, u[1] * wanted / radius, z) if radius > 0.0 else (wanted, 0.0, z)


@kernel
def confine(bounds: Bounds, u: Vector) -> Vector:
    """`u` reflected to the side that is kept, or else moved to the box's edge."""
    if dot(u, bounds.mirror) < 0.0:
        image = reflect(u, bounds.mirror)
        if contains(bounds, image):
            return image
    if contains(bounds, u):
        return u
    u = _at_height(u, min(max(u[2], bounds.z_low), bounds.z_high))
    radius = axis_distance(u)
    if u[0] < bounds.edge_x * radius:
        return radius * bounds.edge_x, math.copysign(radius * bounds.edge_y, u[1]), u[2]
    return u


@kernel
def turn(u: Vector, longitude: float) -> Vector:
    """The direction, turned about the z axis by `longitude` radians."""
    turned = complex(u[0], u[1]) * phasor(longitude / TURN)
    return float(turned.real), float(turned.imag), u[2]


@kernel
def move(bounds: Bounds, u: Vector, east: float, north: float) -> Vector:
    """The direction after a step of these radians east and north, kept within the region."""
    if bounds.angles == 1:
        return confine(bounds, turn(u, east))
    e, n, _ = tangents(2, u)
    x = u[0] + east * e[0] + north * n[0]
    y = u[1] + east * e[1] + north * n[1]
    z = u[2] + north * n[2]
    length = math.sqrt(x * x + y * y + z * z)
    moved = x / length, y / length, z / length
    if north == 0.0 and edges(bounds, u, 0.1 * bounds.trust_radius)[1] != 0.0:  # a great circle would leave the edge
        moved = _at_height(moved, u[2])
    return confine(bounds, moved)


@kernel
def range_edge(bounds: Bounds, source: Vector, margin: float) -> float:
    """+1 or -1 if a source is at the near or the far limit of distance, else 0."""
    length = split(source)[1]
    return 1.0 if length >= bounds.near - margin else -1.0 if length <= bounds.far + margin else 0.0


@kernel
def move_source(bounds: Bounds, source: Vector, east: float, north: float, nearer: float) -> Vector:
    """The source after a step east, north and nearer, kept within the region."""
    if bounds.coordinates == bounds.angles:
        return move(bounds, source, east, north)
    u, length = split(source)
    u = move(bounds, u, east, north)
    length = min(max(length + nearer, bounds.far), bounds.near)
    return u[0] * length, u[1] * length, u[2] * length
