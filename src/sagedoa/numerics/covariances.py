"""Operations on a covariance R, in either of the two forms that it is held in.

It is its (N, N) matrix; or, where there are few snapshots, their (T, N) rows y, with R = Σ yyᴴ. The rows cost TN for
each product where the matrix costs N², and the matrix is then never formed.
"""

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import kernel
from sagedoa.numerics.linalg import abs2, cholesky, positive_eigenvalues, rescale, scaled, trace
from sagedoa.numerics.simd import inner, multiply, scale_into, subtract, weigh_into
from sagedoa.numerics.whole import each, summed

_SENSORS_A_ROW = 4  # with fewer, a scan of each row costs more than the matrix saves


def rows_needed(sensors: int, snapshots: int) -> int:
    """How many rows the cheaper form has."""
    return snapshots if _SENSORS_A_ROW * snapshots <= sensors else sensors


def as_matrices(covariances: Complexes) -> Complexes:
    """(..., N, N), from either form."""
    rows, sensors = covariances.shape[-2:]
    return covariances if rows == sensors else covariances.swapaxes(-1, -2) @ covariances.conj()


@kernel
def is_matrix(covariance: Complexes) -> bool:
    return covariance.shape[0] == covariance.shape[1]


@kernel
def power_at(covariance: Complexes, n: int) -> float:
    """Element (n, n)."""
    if is_matrix(covariance):
        return covariance[n, n].real
    power = 0.0
    for t in each(len(covariance)):
        power += abs2(covariance[t, n])
    return summed(power)


@kernel
def _energy(rows: Complexes) -> float:
    energy = 0.0
    for t in range(len(rows)):
        energy += inner(rows[t], rows[t]).real
    return energy


@kernel
def total_power(covariance: Complexes) -> float:
    """tr R."""
    return trace(covariance) if is_matrix(covariance) else _energy(covariance)


@kernel
def squared_norm(covariance: Complexes) -> float:
    """tr R²."""
    if is_matrix(covariance):
        return _energy(covariance)
    squared = 0.0
    for t in range(len(covariance)):
        for s in range(t + 1):
            squared += abs2(inner(covariance[s], covariance[t])) * (1.0 if s == t else 2.0)
    return squared


@kernel
def apply_to(covariance: Complexes, vector: Complexes, out: Complexes) -> None:
    """out = R · vector."""
    if is_matrix(covariance):
        multiply(covariance, vector, out)
        return
    scale_into(out, 0.0, vector)
    for t in range(len(covariance)):
        subtract(out, -inner(covariance[t], vector), covariance[t])


@kernel
def column_of(covariance: Complexes, n: int, out: Complexes) -> None:
    """As much of column `n` as `out` has room for."""
    if is_matrix(covariance):
        for i in each(out.size):
            out[i] = covariance[n, i].conjugate()
        return
    scale_into(out, 0.0, covariance[0])
    for t in range(len(covariance)):
        subtract(out, -covariance[t, n].conjugate(), covariance[t])


@kernel
def scale_by(covariance: Complexes, factor: float) -> None:
    """R becomes factor · R."""
    own = factor if is_matrix(covariance) else np.sqrt(factor)
    for t in range(len(covariance)):
        rescale(covariance[t], own)


@kernel
def weigh_channels(out: Complexes, weights: Floats, covariance: Complexes) -> None:
    """out = WRW in the same form, for a diagonal W."""
    for t in range(len(covariance)):
        weigh_into(out[t], weights, covariance[t])
        if is_matrix(covariance):
            rescale(out[t], weights[t])


@kernel
def cap_beam(covariance: Complexes, beam: Complexes, cap: float, image: Complexes) -> None:
    """Scale the signal in a unit `beam` from energy e to ce/(c + e), with all that follows it. `image` is scratch."""
    apply_to(covariance, beam, image)
    energy = inner(beam, image).real
    for t in range(len(covariance)):
        if is_matrix(covariance):
            for n in each(image.size):
                covariance[t, n] -= scaled(image[t], 1.0 / (cap + energy)) * image[n].conjugate()
        else:
            taken = 1.0 / (cap + energy + np.sqrt(cap * (cap + energy)))
            subtract(covariance[t], scaled(inner(beam, covariance[t]), taken), image)


@kernel
def factor_channels(covariance: Complexes, first: int, step: int, size: int, ridge: float, lower: Complexes) -> None:
    """The Cholesky factor of `size` of the channels, from `first` by `step`."""
    if is_matrix(covariance):
        cholesky(covariance, first, step, size, ridge, lower)
        return
    for i in range(size):
        for j in range(i + 1):
            product = 0j
            for t in each(len(covariance)):
                product += covariance[t, first + i * step] * covariance[t, first + j * step].conjugate()
            lower[i, j] = summed(product)
    cholesky(lower, 0, 1, size, ridge, lower)


@kernel
def eigenvalues_above(covariance: Complexes, level: float, square: Complexes) -> int:
    """How many there are. Rows share theirs with their own (T, T) products. `square` is scratch."""
    size = len(covariance)
    for t in range(size):
        if is_matrix(covariance):
            scale_into(square[t], 1.0, covariance[t])
        else:
            for s in range(size):
                square[t, s] = inner(covariance[s], covariance[t])
        square[t, t] -= level
    return positive_eigenvalues(square, size)
