"""An array's response to a source, and its slopes: the one model that every estimator, bound and plot calls.

A source is a vector in the search region's frame. It points at the source, and if distance is fitted its length
is 1 + s/(r + s), for a distance r and an array of rms size s. That is one for a plane wave, and changes the
phases about as fast as an angle does. A source's coordinates are its one or two angles, and then that length.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.decorators import by_reference, entry, generic, kernel
from sagedoa.geometry.sphere import along, axis_distance, dot, split, tangents, vector_at
from sagedoa.geometry.table import Lattice
from sagedoa.numerics.linalg import assign, rescale, scaled
from sagedoa.numerics.phasor import TURN, phasor, phasor_slopes, phasors
from sagedoa.numerics.simd import inner, subtract, weigh_into
from sagedoa.numerics.whole import each, summed

_NO_LATTICE = Lattice(np.zeros((0, 0, 0, 0), complex), (0.0, 0.0), (1.0, 1.0))
_SENSOR_SIZE = 0.02  # of the array's; a source that close to a sensor is no louder


@by_reference
class PlaneWave(NamedTuple):
    """a = exp(+2πj p·u): the sensor nearer the source leads. The paper's sign is the opposite."""

    angles: int
    untuned: Floats  # (3, N), in wavelengths
    positions: Floats  # the same at the frequency last tuned to

    def fresh(self) -> "PlaneWave":
        """A copy for one thread."""
        return self._replace(positions=self.untuned.copy())


@by_reference
class Manifold(NamedTuple):
    """Any other response: a measured table, or a wave that is curved or coupled. Scaled so that |a|² = N."""

    angles: int
    untuned: Floats
    size: float  # s, in untuned wavelengths; zero for plane waves
    coupling: Complexes  # (N, N), conjugated; or empty
    axes: Floats  # (3, 3), from the region's frame to the table's
    lattice: Lattice
    ratio: Floats  # (1,), of the frequency last tuned to
    surface: Floats  # (1,), its index in the lattice
    wave: Complexes  # (N,); this and the rest are scratch
    slopes: Complexes  # (3, N)

    @classmethod
    def allocate(
        cls,
        angles: int,
        positions: Floats,
        axes: Floats,
        size: float,
        coupling: Complexes | None,
        lattice: Lattice | None,
    ) -> "Manifold":
        matrix = np.zeros((0, 0), complex) if coupling is None else np.ascontiguousarray(coupling.conj())
        wave = np.zeros(positions.shape[1], complex)
        slopes = np.zeros(positions.shape, complex)
        axes = np.ascontiguousarray(axes)
        lattice = lattice or _NO_LATTICE
        return cls(angles, positions, size, matrix, axes, lattice, np.ones(1), np.zeros(1), wave, slopes)

    def fresh(self) -> "Manifold":
        wave = np.zeros_like(self.wave)
        slopes = np.zeros_like(self.slopes)
        return self._replace(ratio=np.ones(1), surface=np.zeros(1), wave=wave, slopes=slopes)


Response: TypeAlias = PlaneWave | Manifold


@generic
def tune(response: Response, ratio: float, surface: int) -> None:
    """Go to this multiple of the frequency, which a table of impulse responses holds as that surface."""
    raise NotImplementedError


@generic
def steer(response: Response, weights: Floats, source: Vector, out: Complexes) -> None:
    """The steering vector, with each sensor weighted."""
    raise NotImplementedError


@generic
def steering_slope(
    response: Response, weights: Floats, source: Vector, k: int, steering: Complexes, out: Complexes
) -> None:
    """Write into `out` (N,) the derivative of the source's `steering` vector along coordinate `k`."""
    raise NotImplementedError


@generic
def add_curvature(
    response: Response, weights: Floats, source: Vector, steering: Complexes, left: Complexes, block: Floats
) -> None:
    """Add Re(leftᴴ ∂²a) to one source's block of a Hessian."""
    raise NotImplementedError


@tune.register(PlaneWave)
def _tune_plane(response: PlaneWave, ratio: float, surface: int) -> None:
    for k in range(3):
        for n in each(response.positions.shape[1]):
            response.positions[k, n] = response.untuned[k, n] * ratio


@steer.register(PlaneWave)
def _steer_plane(response: PlaneWave, weights: Floats, source: Vector, out: Complexes) -> None:
    phasors(response.positions, source, weights, out)


@steering_slope.register(PlaneWave)
def _plane_slope(
    response: PlaneWave, weights: Floats, source: Vector, k: int, steering: Complexes, out: Complexes
) -> None:
    phasor_slopes(response.positions, tangents(response.angles, source)[k], steering, out)


@add_curvature.register(PlaneWave)
def _plane_curvature(
    response: PlaneWave, weights: Floats, source: Vector, steering: Complexes, left: Complexes, block: Floats
) -> None:
    add_plane_curvature(response.positions, response.angles, source, steering, left, block)


@kernel
def add_plane_curvature(
    positions: Floats, angles: int, u: Vector, steering: Complexes, left: Complexes, block: Floats
) -> None:
    """Add to `block` the real part of `left`ᴴ times a plane wave's second derivatives by angle."""
    east, north, inward = tangents(angles, u)
    east_east = east_north = north_north = bend = 0.0
    for n in each(steering.size):
        term = left[n].conjugate() * steering[n]
        e = along(positions, n, east)
        h = along(positions, n, north)
        east_east += e * e * term.real
        east_north += e * h * term.real
        north_north += h * h * term.real
        bend += along(positions, n, inward) * term.imag
    block[0, 0] -= TURN * summed(TURN * east_east + bend)
    if angles == 2:
        block[1, 1] -= TURN * summed(TURN * north_north + bend)
        block[0, 1] -= TURN * TURN * summed(east_north)
        block[1, 0] -= TURN * TURN * summed(east_north)


@tune.register(Manifold)
def _tune_manifold(response: Manifold, ratio: float, surface: int) -> None:
    response.ratio[0] = ratio
    response.surface[0] = min(surface, len(response.lattice.coefficients) - 1)


@kernel
def _basis(angle: float, first: float, step: float, nodes: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of the four B-splines that reach an angle, their values and their slopes."""
    if nodes == 1:
        return 0, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    place = min(max((angle - first) / step, 1.0), nodes - 2.001)
    t = place - int(place)
    s = 1.0 - t
    h = 0.5 / step
    values = s * s * s / 6.0, (0.5 * t - 1.0) * t * t + 2.0 / 3.0, (0.5 * s - 1.0) * s * s + 2.0 / 3.0, t * t * t / 6.0
    return int(place) - 1, values, (-h * s * s, h * t * (3.0 * t - 4.0), -h * s * (3.0 * s - 4.0), h * t * t)


@kernel
def _look_up(response: Manifold, u: Vector, tangent: Vector, k: int, out: Complexes) -> None:
    """The table's value, or for k ≥ 0 its slope along the tangent."""
    axes = response.axes
    lattice = response.lattice
    surface = lattice.coefficients[int(response.surface[0])]
    v = (along(axes, 0, u), along(axes, 1, u), along(axes, 2, u))
    t = (along(axes, 0, tangent), along(axes, 1, tangent), along(axes, 2, tangent))
    rows = surface.shape[0]
    columns = surface.shape[1]
    radius = max(axis_distance(v), 1e-9)
    middle = lattice.first[1] + 0.5 * (columns - 1) * lattice.step[1]
    azimuth = math.atan2(v[1], v[0])
    azimuth -= TURN * np.rint((azimuth - middle) / TURN)
    row, up, up_slope = _basis(math.atan2(v[2], radius) if rows > 1 else 0.0, lattice.first[0], lattice.step[0], rows)
    column, around, around_slope = _basis(azimuth, lattice.first[1], lattice.step[1], columns)
    east = (v[0] * t[1] - v[1] * t[0]) / (radius * radius)
    north = t[2] / radius
    for n in each(out.size):
        out[n] = 0.0
    for i in range(min(rows, 4)):
        for j in range(min(columns, 4)):
            weight = up[i] * around[j] if k < 0 else north * up_slope[i] * around[j] + east * up[i] * around_slope[j]
            subtract(out, complex(-weight), surface[row + i, column + j])


@kernel
def _propagate(response: Manifold, u: Vector, length: float, tangent: Vector, k: int, out: Complexes) -> None:
    """A spherical wave, exp(2πj(r - d))·r/d at a sensor d from the source; or for k ≥ 0 its slope.

    With c = 1/r and q = d/r, the lead is (2p·u - c|p|²)/(1 + q), which stays exact as the source recedes.
    """
    size = response.size
    positions = response.untuned
    nearness = length - 1.0
    c = nearness / (size * (1.0 - nearness)) if size > 0.0 else 0.0
    c_rate = 1.0 / (size * (1.0 - nearness) * (1.0 - nearness)) if k == response.angles else 0.0
    soft = _SENSOR_SIZE * _SENSOR_SIZE * size * size
    for n in range(out.size):
        p = positions[0, n], positions[1, n], positions[2, n]
        ahead = dot(p, u)
        squared = dot(p, p)
        excess = 2.0 * ahead - c * squared
        q = np.sqrt(max(1.0 - c * excess, 1e-18))
        loudness = 1.0 / (q * q + soft * c * c)
        out[n] = scaled(phasor(response.ratio[0] * excess / (1.0 + q)), np.sqrt(loudness))
        if k >= 0:
            excess_rate = 2.0 * dot(p, tangent) - c_rate * squared
            q_rate = -(c_rate * excess + c * excess_rate) / (2.0 * q)
            lead_rate = (excess_rate - excess * q_rate / (1.0 + q)) / (1.0 + q)
            out[n] *= complex(-loudness * (q * q_rate + soft * c * c_rate), TURN * response.ratio[0] * lead_rate)


@kernel
def _unscaled(response: Manifold, weights: Floats, source: Vector, k: int, out: Complexes) -> None:
    u, length = split(source)
    tangent = tangents(response.angles, u)[k] if 0 <= k < response.angles else (0.0, 0.0, 0.0)
    if len(response.lattice.coefficients):
        _look_up(response, u, tangent, k, out)
    else:
        _propagate(response, u, length, tangent, k, out)
    if len(response.coupling):
        assign(response.wave, out)
        for n in range(out.size):
            out[n] = inner(response.coupling[n], response.wave)
    weigh_into(out, weights, out)


@steer.register(Manifold)
def _steer_manifold(response: Manifold, weights: Floats, source: Vector, out: Complexes) -> None:
    _unscaled(response, weights, source, -1, out)
    total = 0.0
    for weight in weights:
        total += weight * weight
    rescale(out, np.sqrt(total / max(inner(out, out).real, 1e-300)))


@steering_slope.register(Manifold)
def _manifold_slope(
    response: Manifold, weights: Floats, source: Vector, k: int, steering: Complexes, out: Complexes
) -> None:
    _unscaled(response, weights, source, -1, out)
    energy = inner(steering, steering).real
    factor = np.sqrt(energy / max(inner(out, out).real, 1e-300))
    _unscaled(response, weights, source, k, out)
    rescale(out, factor)
    subtract(out, complex(inner(steering, out).real / energy), steering)


@add_curvature.register(Manifold)
def _manifold_curvature(
    response: Manifold, weights: Floats, source: Vector, steering: Complexes, left: Complexes, block: Floats
) -> None:
    """Only the part of ∂²a along a, which its fixed length gives as -Re dᴴd. Near a fit the rest meets only misfit."""
    share = inner(left, steering).real / inner(steering, steering).real
    slopes = response.slopes
    for i in range(response.angles + (response.size > 0.0) if abs(share) > 1e-13 else 0):
        steering_slope(response, weights, source, i, steering, slopes[i])
        for j in range(i + 1):
            term = share * inner(slopes[i], slopes[j]).real
            block[i, j] -= term
            block[j, i] -= term if j < i else 0.0


@entry
def _respond(
    response: Manifold,
    weights: Floats,
    sources: Floats,
    k: int,
    ratios: Floats,
    surfaces: Integers,
    steering: Complexes,
    out: Complexes,
) -> None:
    for f in range(len(ratios)):
        tune(response, ratios[f], surfaces[f])
        for g in range(len(sources)):
            steer(response, weights, vector_at(sources, g), out[f, g] if k < 0 else steering)
            if k >= 0:
                steering_slope(response, weights, vector_at(sources, g), k, steering, out[f, g])


def responses(response: Response, sources: Floats, k: int = -1, ratio: float = 1.0, surface: int = 0) -> Complexes:
    """Steering vectors (..., N) for sources (..., 3), or for k ≥ 0 their slopes. Plane waves compile nothing."""
    flat = np.asarray(sources, float).reshape(-1, 3)
    out = band_responses(response, flat, np.array([ratio], float), np.array([surface], np.int64), k)
    return out.reshape(*sources.shape[:-1], response.untuned.shape[1])


def band_responses(response: Response, sources: Floats, ratios: Floats, surfaces: Integers, k: int = -1) -> Complexes:
    """The responses (F, M, N) to sources (M, 3) at F frequencies, or their derivatives along coordinate `k`."""
    if not isinstance(response, PlaneWave):
        flat = np.array(sources, float, order="C")
        sensors = response.untuned.shape[1]
        out = np.zeros((len(ratios), len(sources), sensors), complex)
        scratch = np.zeros(sensors, complex)
        _respond(response.fresh(), np.ones(sensors), flat, k, np.array(ratios), np.array(surfaces), scratch, out)
        return out
    wavenumbers = 2j * np.pi * ratios[:, None, None]
    out = np.exp(wavenumbers * (sources @ response.untuned))
    return out if k < 0 else out * wavenumbers * _lead_slopes(response, sources, k)


def _lead_slopes(response: PlaneWave, sources: Floats, k: int) -> Floats:
    ways = np.array([tangents(response.angles, tuple(u))[k] for u in sources.tolist()])
    return ways.reshape(-1, 3).round(15) @ response.untuned


def wave_leads(positions: Floats, size: float, sources: Floats) -> Floats:
    """The lengths (..., N) by which waves from sources (..., 3) reach sensors (3, N) before their centre.

    `size` is s, in the positions' units, or zero for plane waves.
    """
    if not size:
        return sources @ positions
    lengths = np.linalg.norm(sources, axis=-1, keepdims=True)
    inverse_distance = (lengths - 1) / (size * np.maximum(2 - lengths, 1e-9))
    excess = 2 * (sources / lengths) @ positions - inverse_distance * np.sum(positions**2, axis=0)
    return excess / (1 + np.sqrt(np.maximum(1 - inverse_distance * excess, 0.0)))
