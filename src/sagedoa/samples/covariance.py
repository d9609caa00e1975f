"""From samples or a user's matrix to a covariance with a mean power of one."""

import math

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.numerics.compile import entry, kernel
from sagedoa.numerics.linalg import abs2, assign, rescale, scaled, square_root, trace
from sagedoa.numerics.simd import inner

# What became of each problem's data.
USABLE, NOT_FINITE, ALL_ZERO, NOT_HERMITIAN, NOT_POSITIVE = range(5)

_BLOCK = 248  # not a power of two, or every row would fall on the same cache lines


def allocate_block(sensors: int, snapshots: int) -> Complexes:
    """Room for the samples that are worked on at once, which stay in the nearest caches."""
    return np.empty((sensors, min(_BLOCK, snapshots)), complex)


@kernel
def _accumulate(samples: Samples, block: Complexes, out: Complexes) -> None:
    """Add YYᴴ to the lower triangle, reading the samples once and summing in double precision."""
    sensors, snapshots = samples.shape
    for first in range(0, snapshots, _BLOCK):
        length = min(_BLOCK, snapshots - first)
        for n in range(sensors):
            assign(block[n, :length], samples[n, first:])
        for i in range(sensors):
            for j in range(i + 1):
                out[i, j] += inner(block[j, :length], block[i])


@kernel
def _normalise(matrix: Complexes) -> tuple[float, int]:
    power = trace(matrix) / len(matrix)
    if not math.isfinite(power):
        return math.nan, NOT_FINITE
    if power < 1e-300:
        return math.nan, ALL_ZERO
    for n in range(len(matrix)):
        rescale(matrix[n], 1.0 / power)
    return power, USABLE


@entry
def from_samples(samples: Samples, block: Complexes, out: Complexes, power: Floats, status: Integers) -> None:
    """Sample covariances of a (problems, sensors, snapshots) array. `out` must hold zeros."""
    for b in range(len(samples)):
        matrix = out[b]
        _accumulate(samples[b], block, matrix)
        for i in range(len(matrix)):
            matrix[i, i] = matrix[i, i].real
            for j in range(i):
                matrix[j, i] = matrix[i, j].conjugate()
        power[b], status[b] = _normalise(matrix)
        power[b] /= samples.shape[2]


@kernel
def _inspect(matrix: Complexes, tolerance: float, rest: Complexes, root: Complexes) -> int:
    """Check a matrix, and make it exactly Hermitian."""
    size, largest = len(matrix), 0.0
    for i in range(size):
        for j in range(size):
            if not math.isfinite(abs(matrix[i, j])):
                return NOT_FINITE
            largest = max(largest, abs(matrix[i, j]))
    if largest < 1e-300:
        return ALL_ZERO
    for i in range(size):
        for j in range(i + 1):
            if abs(matrix[i, j] - matrix[j, i].conjugate()) > tolerance * largest:
                return NOT_HERMITIAN
            matrix[i, j] = scaled(matrix[i, j] + matrix[j, i].conjugate(), 0.5)
            rest[i, j] = scaled(matrix[i, j], 1.0 / largest)
            matrix[j, i], rest[j, i] = matrix[i, j].conjugate(), rest[i, j].conjugate()
        rest[i, i] += tolerance * math.sqrt(size)
    square_root(rest, root, 1e-14)
    for i in range(size):
        for j in range(size):
            if abs2(rest[i, j]) > 1e-24:
                return NOT_POSITIVE
    return USABLE


@entry
def from_matrices(
    matrices: Complexes, tolerance: float, rest: Complexes, root: Complexes, power: Floats, status: Integers
) -> None:
    """Check and scale covariances in place. `tolerance` allows for their rounding; `rest` and `root` are scratch."""
    for b in range(len(matrices)):
        power[b], status[b] = math.nan, _inspect(matrices[b], tolerance, rest, root)
        if status[b] == USABLE:
            power[b], status[b] = _normalise(matrices[b])
