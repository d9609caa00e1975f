"""The loops that most of the time is spent in. Each body says what it computes; `simd_llvm.py` has the instructions.

Arguments must be contiguous along their last axis, but for that of `prefetch`, and must not overlap.
"""

import math
from typing import Any

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import vector_loop
from sagedoa.compiler.tile import TILE


@vector_loop
def inner(left: Complexes, right: Complexes) -> complex:
    """leftᴴ right."""
    return np.vdot(left, right[: left.size])  # type: ignore[return-value]


@vector_loop
def sum_of(vector: Complexes) -> complex:
    return vector.sum()


@vector_loop
def add_four_inners(rows: Complexes, i: int, j: int, length: int, out: Complexes) -> None:
    """Add to the 2 x 2 block at (i, j) its part of rows · rowsᴴ. Each value that is loaded serves two products."""
    out[i : i + 2, j : j + 2] += rows[i : i + 2, :length] @ rows[j : j + 2, :length].conj().T


@vector_loop
def scale_into(out: Complexes, factor: float, vector: Complexes) -> None:
    """The two may be the same."""
    out[:] = factor * vector[: out.size]


@vector_loop
def weigh_into(out: Complexes, weights: Floats, vector: Complexes) -> None:
    """Element by element. `out` may be `vector`."""
    out[:] = weights * vector


@vector_loop
def subtract(target: Complexes, factor: complex, vector: Complexes) -> None:
    target -= factor * vector[: target.size]


@vector_loop
def multiply(hermitian: Complexes, vector: Complexes, out: Complexes) -> None:
    out[:] = hermitian @ vector


@vector_loop
def project(tile: Floats, vector: Complexes, real: Floats, imag: Floats) -> None:
    """vectorᴴa for each direction a of a tile, shape (N, 2, TILE). Plain Python also takes stacks of tiles."""
    sensors = tile.shape[-3]
    weights = np.empty((*vector.shape[:-1], 2, sensors), complex)  # as real numbers: (x, y) and (-y, x)
    weights[..., 0, :] = vector[..., :sensors]
    weights[..., 1, :] = 1j * vector[..., :sensors]
    values = weights.view(float) @ tile.reshape(*tile.shape[:-3], 2 * sensors, TILE)
    real[..., :TILE] = values[..., 0, :]
    imag[..., :TILE] = values[..., 1, :]


@vector_loop
def prefetch(array: Any, share: int, shares: int) -> None:
    """Ask for one share of a small contiguous array to be brought into the cache. It changes no value."""


def aligned_zeros(shape: tuple[int, ...], dtype: type = float) -> Any:
    """Zeros that begin on a cache line. A vector load that straddles two lines takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    first = -raw.ctypes.data % 64
    return raw[first : first + size].view(dtype).reshape(shape)
