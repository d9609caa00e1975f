"""What both signal models keep about one problem: its whitened covariance and the sources' subspace."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.compiler.decorators import by_reference, kernel
from sagedoa.geometry.response import Response
from sagedoa.numerics.covariances import apply_to, total_power, weigh_channels
from sagedoa.numerics.simd import aligned_zeros, scale_into
from sagedoa.numerics.whole import each


@by_reference
class Subspace(NamedTuple):
    """Sensor n is multiplied by `weights[n]`, which makes the noise uniform and keeps |a|² = N."""

    response: Response
    weights: Floats  # (N,)
    profile: Floats  # (N,), each sensor's noise over the whitened noise: 1/weights²
    log_profile: Floats  # (1,), the sum of its logarithms
    measured: Complexes  # (N, N), room for the sample covariance
    covariance: Complexes  # (N, N), and for R: the same, whitened
    rows: Integers  # (1,), how many of those are in use; only the deterministic model allows fewer than N
    steering: Complexes  # (M, N), A
    basis: Complexes  # (M, N), U, such that I - UUᴴ takes the sources out of the data
    image: Complexes  # (M, N), RU

    @classmethod
    def allocate(cls, response: Response, sources: int) -> "Subspace":
        sensors = response.untuned.shape[1]
        measured, covariance = aligned_zeros((2, sensors, sensors), complex)
        steering, basis, image = aligned_zeros((3, sources, sensors), complex)
        in_use = np.full(1, sensors)
        return cls(
            response.fresh(),
            np.ones(sensors),
            np.ones(sensors),
            np.zeros(1),
            measured,
            covariance,
            in_use,
            steering,
            basis,
            image,
        )


@kernel
def apply_covariance(space: Subspace, vector: Complexes, out: Complexes) -> None:
    """out = R · vector."""
    apply_to(space.covariance[: space.rows[0]], vector, out)


@kernel
def total_energy(space: Subspace) -> float:
    """tr R."""
    return total_power(space.covariance[: space.rows[0]])


@kernel
def load(space: Subspace, covariance: Complexes) -> None:
    """Begin a new problem, with uniform noise."""
    space.log_profile[0] = 0.0
    space.rows[0] = len(covariance)
    for n in each(space.weights.size):
        space.weights[n] = space.profile[n] = 1.0
    for i in range(len(covariance)):
        scale_into(space.measured[i], 1.0, covariance[i])
        scale_into(space.covariance[i], 1.0, covariance[i])


@kernel
def whiten(space: Subspace, noise: Floats) -> None:
    """Weight the channels so that `noise` (N,) becomes uniform, with weights whose mean square is one."""
    weights = space.weights
    sensors = noise.size
    precision = 0.0
    for n in range(sensors):
        precision += 1.0 / noise[n]
    space.log_profile[0] = 0.0
    for n in range(sensors):
        space.profile[n] = precision * noise[n] / sensors
        space.log_profile[0] += np.log(space.profile[n])
        weights[n] = 1.0 / np.sqrt(space.profile[n])
    reweigh(space)


@kernel
def reweigh(space: Subspace) -> None:
    """Make `covariance` afresh from the measured one."""
    weigh_channels(space.covariance, space.weights, space.measured[: space.rows[0]])
