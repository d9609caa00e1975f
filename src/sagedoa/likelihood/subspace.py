"""What both signal models keep about one problem: its whitened covariance and the sources' subspace."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Vector
from sagedoa.geometry.sphere import along, tangents
from sagedoa.numerics.compile import kernel
from sagedoa.numerics.linalg import scaled
from sagedoa.numerics.phasor import TURN, phasor
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import aligned_zeros


@by_reference
class Subspace(NamedTuple):
    """Sensor n is multiplied by `weights[n]`, which makes the noise uniform and keeps |a|² = N."""

    positions: Floats  # (3, N)
    weights: Floats  # (N,)
    measured: Complexes  # (N, N), the sample covariance
    covariance: Complexes  # (N, N), R: the same, whitened
    steering: Complexes  # (M, N), A
    basis: Complexes  # (M, N), U, such that I - UUᴴ takes the sources out of the data
    image: Complexes  # (M, N), RU

    @classmethod
    def allocate(cls, positions: Floats, sources: int) -> "Subspace":
        sensors = positions.shape[1]
        squares = aligned_zeros((2, sensors, sensors), complex)
        rows = aligned_zeros((3, sources, sensors), complex)
        return cls(positions, np.ones(sensors), squares[0], squares[1], rows[0], rows[1], rows[2])


@kernel
def load(space: Subspace, covariance: Complexes) -> None:
    """Begin a new problem, with uniform noise."""
    for i in range(len(covariance)):
        space.weights[i] = 1.0
        for j in range(len(covariance)):
            space.measured[i, j] = space.covariance[i, j] = covariance[i, j]


@kernel
def whiten(space: Subspace, noise: Floats) -> None:
    weights, sensors = space.weights, noise.size
    precision = 0.0
    for n in range(sensors):
        precision += 1.0 / noise[n]
    for n in range(sensors):
        weights[n] = math.sqrt(sensors / (precision * noise[n]))
    reweigh(space)


@kernel
def reweigh(space: Subspace) -> None:
    """Make `covariance` afresh from the measured one."""
    weights, sensors = space.weights, space.weights.size
    for i in range(sensors):
        for j in range(sensors):
            space.covariance[i, j] = scaled(space.measured[i, j], weights[i] * weights[j])


@kernel
def steer(positions: Floats, weights: Floats, u: Vector, out: Complexes) -> None:
    """a = exp(+2πj p·u): the sensor nearer the source leads. The paper's sign is the opposite."""
    for n in range(out.size):
        out[n] = scaled(phasor(along(positions, n, u)), weights[n])


@kernel
def steering_slope(positions: Floats, steering: Complexes, tangent: Vector, out: Complexes) -> None:
    """The derivative of a steering vector along `tangent`."""
    for n in range(out.size):
        rate = TURN * along(positions, n, tangent)
        out[n] = complex(-rate * steering[n].imag, rate * steering[n].real)


@kernel
def add_curvature(
    positions: Floats, angles: int, u: Vector, steering: Complexes, left: Complexes, block: Floats
) -> None:
    """Add Re(leftᴴ ∂²a) to one source's block of a Hessian."""
    east, north, inward = tangents(angles, u)
    east_east = east_north = north_north = bend = 0.0
    for n in range(steering.size):
        term = left[n].conjugate() * steering[n]
        e, h = along(positions, n, east), along(positions, n, north)
        east_east += e * e * term.real
        east_north += e * h * term.real
        north_north += h * h * term.real
        bend += along(positions, n, inward) * term.imag
    block[0, 0] -= TURN * (TURN * east_east + bend)
    if angles == 2:
        block[1, 1] -= TURN * (TURN * north_north + bend)
        block[0, 1] -= TURN * TURN * east_north
        block[1, 0] -= TURN * TURN * east_north
