"""What both signal models keep about one problem: its whitened covariance and the sources' subspace."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.geometry.response import Response
from sagedoa.numerics.compile import kernel
from sagedoa.numerics.linalg import scaled
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import aligned_zeros


@by_reference
class Subspace(NamedTuple):
    """Sensor n is multiplied by `weights[n]`, which makes the noise uniform and keeps |a|² = N."""

    response: Response
    weights: Floats  # (N,)
    measured: Complexes  # (N, N), the sample covariance
    covariance: Complexes  # (N, N), R: the same, whitened
    steering: Complexes  # (M, N), A
    basis: Complexes  # (M, N), U, such that I - UUᴴ takes the sources out of the data
    image: Complexes  # (M, N), RU

    @classmethod
    def allocate(cls, response: Response, sources: int) -> "Subspace":
        sensors = response.untuned.shape[1]
        squares = aligned_zeros((2, sensors, sensors), complex)
        rows = aligned_zeros((3, sources, sensors), complex)
        return cls(response.fresh(), np.ones(sensors), squares[0], squares[1], rows[0], rows[1], rows[2])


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
