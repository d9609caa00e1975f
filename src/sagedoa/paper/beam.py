"""The search that all six of the paper's algorithms share: the direction that maximises g = aᴴRₘa."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.decorators import by_reference, entry, generic, kernel
from sagedoa.geometry.response import Manifold, add_curvature, add_plane_curvature, steer, steering_slope
from sagedoa.geometry.sphere import Bounds, along, confine, edges, move, store_vector, tangents, turn, vector_at
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.numerics.linalg import assign, rescale, trace
from sagedoa.numerics.phasor import TURN, phasor
from sagedoa.numerics.simd import inner, multiply
from sagedoa.search.grid import Grid, Scan, find_peaks, scan_beam, sum_baselines
from sagedoa.search.layout import Layout
from sagedoa.search.newton import Newton, refine

NEWTON, GRADIENT, GRID = range(3)

# ρ, η and γ of Algorithm 2.
_FIRST_STEP = 0.1
_SUFFICIENT_GAIN = 0.3
_SHRINK = 0.5
# The paper's slope tolerance is absolute. This one is about the same on its scenes, but follows the scale.
_FLAT = 1e-4
_SHORTEST_STEP = 1e-10
_GRADIENT_STEPS = 1000
_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-6


@by_reference
class Beam(NamedTuple):
    """g, less its constant part, as a sum over the array's distinct baselines."""

    baselines: Floats  # (3, L)
    lags: Complexes  # (L,)
    fringes: Complexes  # (L,), scratch


@by_reference
class ShapedBeam(NamedTuple):
    """g itself, for any other response."""

    response: Manifold
    weights: Floats  # (N,)
    covariance: Complexes  # (N, N)
    steering: Complexes  # (N,); this and the rest are scratch
    image: Complexes  # (N,), Rₘa
    slopes: Complexes  # (2, N)
    slope_image: Complexes  # (N,)


@by_reference
class BeamSearch(NamedTuple):
    kind: int
    beam: Beam | ShapedBeam
    bounds: Bounds
    grid: Grid
    scan: Scan
    newton: Newton
    point: Fit
    peaks: Integers

    @classmethod
    def allocate(cls, kind: int, layout: Layout, peaks: int = 3) -> "BeamSearch":
        bounds = layout.bounds
        grid = layout.grid
        sensors = len(layout.array)
        if isinstance(layout.response, Manifold):
            steering, image, slope_image = np.zeros((3, sensors), complex)
            covariance = np.zeros((sensors, sensors), complex)
            slopes = np.zeros((2, sensors), complex)
            beam: Beam | ShapedBeam = ShapedBeam(
                layout.response.fresh(), np.ones(sensors), covariance, steering, image, slopes, slope_image
            )
        else:
            padded = np.pad(layout.baselines, ((0, 0), (0, -layout.baselines.shape[1] % 4)))  # to whole vectors
            beam = Beam(padded, np.zeros(padded.shape[1], complex), np.zeros(padded.shape[1], complex))
        scan = Scan.allocate(grid, 1)
        newton = Newton.allocate(2, 1, 1)
        return cls(kind, beam, bounds, grid, scan, newton, Fit.allocate(1, 1), np.zeros(peaks, np.int64))


@generic
def _aim(beam: Beam | ShapedBeam, grid: Grid, weights: Floats, covariance: Complexes) -> float:
    """Take up Rₘ, and return the constant that `_height` leaves out of g."""
    raise NotImplementedError


@generic
def _height(beam: Beam | ShapedBeam, u: Vector) -> float:
    raise NotImplementedError


@generic
def _slopes(beam: Beam | ShapedBeam, angles: int, u: Vector) -> tuple[float, float]:
    raise NotImplementedError


@_aim.register(Beam)
def _aim_baselines(beam: Beam, grid: Grid, weights: Floats, covariance: Complexes) -> float:
    return sum_baselines(grid.baseline_of, weights, covariance, beam.lags)


@_height.register(Beam)
def _baselines_height(beam: Beam, u: Vector) -> float:
    total = 0.0
    for b in range(beam.lags.size):
        fringe = phasor(along(beam.baselines, b, u))
        total += beam.lags[b].real * fringe.real + beam.lags[b].imag * fringe.imag
    return total


@_slopes.register(Beam)
def _baselines_slopes(beam: Beam, angles: int, u: Vector) -> tuple[float, float]:
    east, north, _ = tangents(angles, u)
    to_east = to_north = 0.0
    for b in range(beam.lags.size):
        fringe = phasor(along(beam.baselines, b, u))
        rate = beam.lags[b].imag * fringe.real - beam.lags[b].real * fringe.imag
        to_east += rate * along(beam.baselines, b, east)
        to_north += rate * along(beam.baselines, b, north)
    return TURN * to_east, TURN * to_north


@_aim.register(ShapedBeam)
def _aim_manifold(beam: ShapedBeam, grid: Grid, weights: Floats, covariance: Complexes) -> float:
    assign(beam.weights, weights)
    for n in range(weights.size):
        assign(beam.covariance[n], covariance[n])
    return 0.0


@_height.register(ShapedBeam)
def _manifold_height(beam: ShapedBeam, u: Vector) -> float:
    steer(beam.response, beam.weights, u, beam.steering)
    multiply(beam.covariance, beam.steering, beam.image)
    return inner(beam.steering, beam.image).real


@_slopes.register(ShapedBeam)
def _manifold_slopes(beam: ShapedBeam, angles: int, u: Vector) -> tuple[float, float]:
    _height(beam, u)
    for k in range(angles):
        steering_slope(beam.response, beam.weights, u, k, beam.steering, beam.slopes[k])
    return 2.0 * inner(beam.slopes[0], beam.image).real, 2.0 * (angles - 1) * inner(beam.slopes[1], beam.image).real


@differentiate.register(ShapedBeam)
def _differentiate_manifold(
    model: ShapedBeam, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats
) -> int:
    u = vector_at(fit.directions, 0)
    east, north = _slopes(model, bounds.angles, u)
    gradient[0] = -east
    gradient[1] = -north
    for i in range(bounds.angles):
        multiply(model.covariance, model.slopes[i], model.slope_image)
        for j in range(bounds.angles):
            hessian[i, j] = -2.0 * inner(model.slopes[j], model.slope_image).real
    rescale(model.image, -2.0)
    add_curvature(model.response, model.weights, u, model.steering, model.image, hessian)
    return bounds.angles


@evaluate.register(Beam)
@evaluate.register(ShapedBeam)
def _evaluate(model: Beam | ShapedBeam, fit: Fit, count: int) -> float:
    return -_height(model, vector_at(fit.directions, 0))


@differentiate.register(Beam)
def _differentiate(model: Beam, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    u = vector_at(fit.directions, 0)
    east, north = _slopes(model, bounds.angles, u)
    gradient[0] = -east
    gradient[1] = -north
    hessian[0, 0] = hessian[0, 1] = hessian[1, 0] = hessian[1, 1] = 0.0
    for b in range(model.fringes.size):
        model.fringes[b] = -phasor(along(model.baselines, b, u))
    add_plane_curvature(model.baselines, bounds.angles, u, model.fringes, model.lags, hessian)
    return bounds.angles


@kernel
def _gradient_ascent(beam: Beam | ShapedBeam, bounds: Bounds, u: Vector, flat: float) -> tuple[Vector, float]:
    """Algorithm 2. Its first trial is ρ of the way to the end of the angle's range.

    Where there is no end, with two angles or on a whole circle, it is ρ of a quarter turn: the mean of the
    paper's.
    """
    height = _height(beam, u)
    inside = bounds.angles == 1 and bounds.half_width < math.pi  # whether no trial can leave the region
    for _ in range(_GRADIENT_STEPS):
        east, north = _slopes(beam, bounds.angles, u)
        room = 0.5 * math.pi
        if bounds.angles == 2:
            sides = edges(bounds, u, 1e-7)
            east = 0.0 if sides[0] * east > 0.0 else east
            north = 0.0 if sides[1] * north > 0.0 else north
        elif inside:
            room = bounds.half_width - math.copysign(1.0, east) * math.atan2(u[1], u[0])
        slope = np.sqrt(east * east + north * north)
        if slope <= flat:
            break
        length = _FIRST_STEP * room
        while length > _SHORTEST_STEP:
            if inside:
                trial = turn(u, math.copysign(length, east))
            else:
                trial = move(bounds, u, length * east / slope, length * north / slope)
            trial_height = _height(beam, trial)
            if trial_height >= height + _SUFFICIENT_GAIN * length * slope:
                u = trial
                height = trial_height
                break
            length *= _SHRINK
        else:
            break
    return confine(bounds, u), height


@kernel
def climb(search: BeamSearch, weights: Floats, covariance: Complexes, u: Vector) -> tuple[Vector, float]:
    """A direction where g is no lower than at `u` (54), and the covariance's energy g/N there."""
    beam = search.beam
    grid = search.grid
    sensors = weights.size
    constant = _aim(beam, grid, weights, covariance)
    if search.kind == GRADIENT:
        u, height = _gradient_ascent(
            beam, search.bounds, u, _FLAT * (trace(covariance) if grid.has_patterns else constant) / sensors
        )
        return u, (constant + height) / sensors
    peaks = 0
    if search.kind == GRID:  # (53)
        scan_beam(grid, weights, covariance, search.scan)
        for g in range(len(grid.directions) if grid.has_patterns else 0):
            search.scan.beam[g] /= search.scan.norm[g]
        peaks = find_peaks(grid, search.scan.beam, search.peaks, -math.inf)
    start = u
    height = -math.inf
    for k in range(peaks + 1):
        store_vector(search.point.directions, 0, vector_at(grid.directions, search.peaks[k - 1]) if k else start)
        cost = refine(beam, search.bounds, search.newton, search.point, 1, _NEWTON_TOLERANCE, _NEWTON_STEPS)
        if -cost > height:
            u = vector_at(search.point.directions, 0)
            height = -cost
    return u, (constant + height) / sensors


@entry
def beam_peaks(search: BeamSearch, weights: Floats, matrices: Complexes, directions: Floats, heights: Floats) -> None:
    """The highest local maxima of aᴴQa for each matrix Q, off the grid. Slots past the last are left alone."""
    grid = search.grid
    point = search.point
    for b in range(len(matrices)):
        _aim(search.beam, grid, weights, matrices[b])
        scan_beam(grid, weights, matrices[b], search.scan)
        for k in range(find_peaks(grid, search.scan.beam, search.peaks, -math.inf)):
            store_vector(point.directions, 0, vector_at(grid.directions, search.peaks[k]))
            cost = refine(search.beam, search.bounds, search.newton, point, 1, _NEWTON_TOLERANCE, _NEWTON_STEPS)
            store_vector(directions[b], k, vector_at(point.directions, 0))
            heights[b, k] = -cost
