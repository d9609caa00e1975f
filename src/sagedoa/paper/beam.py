"""The search that all six of the paper's algorithms share: the direction that maximises g = aᴴRₘa."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.geometry.sphere import Bounds, along, confine, edges, move, store_vector, tangents, turn, vector_at
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.likelihood.subspace import add_curvature
from sagedoa.numerics.compile import entry, kernel
from sagedoa.numerics.phasor import TURN, phasor
from sagedoa.numerics.reference import by_reference
from sagedoa.search.grid import Grid, Scan, find_peaks, scan_beam, sum_baselines
from sagedoa.search.newton import Newton, refine

NEWTON, GRADIENT, GRID = range(3)

# ρ, η and γ of Algorithm 2.
_FIRST_STEP, _SUFFICIENT_GAIN, _SHRINK = 0.1, 0.3, 0.5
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
class BeamSearch(NamedTuple):
    kind: int
    beam: Beam
    bounds: Bounds
    grid: Grid
    scan: Scan
    newton: Newton
    point: Fit
    peaks: Integers

    @classmethod
    def allocate(cls, kind: int, baselines: Floats, bounds: Bounds, grid: Grid, peaks: int = 3) -> "BeamSearch":
        padded = np.pad(baselines, ((0, 0), (0, -baselines.shape[1] % 4)))  # to whole vectors
        beam = Beam(padded, np.zeros(padded.shape[1], complex), np.zeros(padded.shape[1], complex))
        scan, newton = Scan.allocate(grid, 1), Newton.allocate(2, 1, 1)
        return cls(kind, beam, bounds, grid, scan, newton, Fit.allocate(1, 1), np.zeros(peaks, np.int64))


@kernel
def _height(beam: Beam, u: Vector) -> float:
    total = 0.0
    for b in range(beam.lags.size):
        fringe = phasor(along(beam.baselines, b, u))
        total += beam.lags[b].real * fringe.real + beam.lags[b].imag * fringe.imag
    return total


@kernel
def _slopes(beam: Beam, angles: int, u: Vector) -> tuple[float, float]:
    east, north, _ = tangents(angles, u)
    to_east = to_north = 0.0
    for b in range(beam.lags.size):
        fringe = phasor(along(beam.baselines, b, u))
        rate = beam.lags[b].imag * fringe.real - beam.lags[b].real * fringe.imag
        to_east += rate * along(beam.baselines, b, east)
        to_north += rate * along(beam.baselines, b, north)
    return TURN * to_east, TURN * to_north


@evaluate.register(Beam)
def _evaluate(model: Beam, fit: Fit, count: int) -> float:
    return -_height(model, vector_at(fit.directions, 0))


@differentiate.register(Beam)
def _differentiate(model: Beam, bounds: Bounds, fit: Fit, count: int, gradient: Floats, hessian: Floats) -> int:
    u = vector_at(fit.directions, 0)
    east, north = _slopes(model, bounds.angles, u)
    gradient[0], gradient[1] = -east, -north
    hessian[0, 0] = hessian[0, 1] = hessian[1, 0] = hessian[1, 1] = 0.0
    for b in range(model.fringes.size):
        model.fringes[b] = -phasor(along(model.baselines, b, u))
    add_curvature(model.baselines, bounds.angles, u, model.fringes, model.lags, hessian)
    return bounds.angles


@kernel
def _gradient_ascent(beam: Beam, bounds: Bounds, u: Vector, flat: float) -> tuple[Vector, float]:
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
        slope = math.sqrt(east * east + north * north)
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
                u, height = trial, trial_height
                break
            length *= _SHRINK
        else:
            break
    return confine(bounds, u), height


@kernel
def climb(search: BeamSearch, weights: Floats, covariance: Complexes, u: Vector) -> tuple[Vector, float]:
    """A direction where g is no lower than at `u` (54), and the covariance's energy g/N there."""
    beam, grid, sensors = search.beam, search.grid, weights.size
    constant = sum_baselines(grid.baseline_of, weights, covariance, beam.lags)
    if search.kind == GRADIENT:
        u, height = _gradient_ascent(beam, search.bounds, u, _FLAT * constant / sensors)
        return u, (constant + height) / sensors
    peaks = 0
    if search.kind == GRID:  # (53)
        scan_beam(grid, weights, covariance, search.scan)
        peaks = find_peaks(grid, search.scan.beam, search.peaks, -math.inf)
    start, height = u, -math.inf
    for k in range(peaks + 1):
        store_vector(search.point.directions, 0, vector_at(grid.directions, search.peaks[k - 1]) if k else start)
        cost = refine(beam, search.bounds, search.newton, search.point, 1, _NEWTON_TOLERANCE, _NEWTON_STEPS)
        if -cost > height:
            u, height = vector_at(search.point.directions, 0), -cost
    return u, (constant + height) / sensors


@entry
def beam_peaks(search: BeamSearch, weights: Floats, matrices: Complexes, directions: Floats, heights: Floats) -> None:
    """The highest local maxima of aᴴQa for each matrix Q, off the grid. Slots past the last are left alone."""
    grid, point = search.grid, search.point
    for b in range(len(matrices)):
        sum_baselines(grid.baseline_of, weights, matrices[b], search.beam.lags)
        scan_beam(grid, weights, matrices[b], search.scan)
        for k in range(find_peaks(grid, search.scan.beam, search.peaks, -math.inf)):
            store_vector(point.directions, 0, vector_at(grid.directions, search.peaks[k]))
            cost = refine(search.beam, search.bounds, search.newton, point, 1, _NEWTON_TOLERANCE, _NEWTON_STEPS)
            store_vector(directions[b], k, vector_at(point.directions, 0))
            heights[b, k] = -cost
