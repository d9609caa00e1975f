"""Dense linear algebra on vectors too short to repay a call into LAPACK."""

import numpy as np

from sagedoa._types import Complexes, Floats, Samples
from sagedoa.compiler.decorators import kernel, kernel_with
from sagedoa.numerics.simd import inner, scale_into, subtract
from sagedoa.numerics.whole import each, each_from


@kernel
def abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel_with(lambda real, imag: real + 1j * imag)
def from_parts(real: float, imag: float) -> complex:
    return complex(real, imag)


@kernel_with(lambda value, factor: value * factor)
def scaled(value: complex, factor: float) -> complex:
    """`value * factor`, without promoting the factor to complex."""
    return complex(value.real * factor, value.imag * factor)


@kernel
def assign(target: Samples, source: Samples) -> None:
    for n in each(target.size):
        target[n] = source[n]


@kernel
def rescale(vector: Complexes, factor: float) -> None:
    scale_into(vector, factor, vector)


@kernel_with(lambda hermitian: hermitian.trace().real)
def trace(hermitian: Complexes) -> float:
    total = 0.0
    for n in range(len(hermitian)):
        total += hermitian[n, n].real
    return total


@kernel
def deflate(basis: Complexes, count: int, vector: Complexes, out: Complexes) -> None:
    """out = (I - UUᴴ) vector, where the first `count` rows of `basis` are the columns of U."""
    scale_into(out, 1.0, vector)
    for m in range(count):
        subtract(out, inner(basis[m], vector), basis[m])


@kernel
def factor_positive(matrix: Floats, size: int) -> None:
    """Overwrite the lower triangle with L and D of an LDLᵀ factorisation, making each pivot positive.

    A positive definite matrix is factored exactly. Any other becomes one, so that a Newton step goes
    downhill and a variance that the data cannot bound comes out huge.
    """
    for j in range(size):
        pivot = matrix[j, j]
        least = 1e-14 * abs(pivot) + 1e-100
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k] * matrix[k, k]
        matrix[j, j] = max(abs(pivot), least)
        for i in range(j + 1, size):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k] * matrix[k, k]
            matrix[i, j] = value / matrix[j, j]


@kernel
def solve_factored(factors: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution of LDLᵀx = vector."""
    for i in range(size):
        for k in range(i):
            vector[i] -= factors[i, k] * vector[k]
    for i in range(size - 1, -1, -1):
        vector[i] /= factors[i, i]
        for k in range(i + 1, size):
            vector[i] -= factors[k, i] * vector[k]


@kernel
def square_root(hermitian: Complexes, root: Complexes, negligible: float) -> int:
    """Pivoted Cholesky: fill rows f of `root` so that Σ f fᴴ is the matrix, and return how many.

    `hermitian` is left holding the remainder, which is negligible if it was positive semi-definite.
    """
    size = len(hermitian)
    for rank in range(size):
        pivot = 0
        for n in range(size):
            if hermitian[n, n].real > hermitian[pivot, pivot].real:
                pivot = n
        if not hermitian[pivot, pivot].real > negligible:
            return rank
        factor = 1.0 / np.sqrt(hermitian[pivot, pivot].real)
        for n in range(size):
            root[rank, n] = scaled(hermitian[pivot, n].conjugate(), factor)
        for i in range(size):
            for j in each(size):
                hermitian[i, j] -= root[rank, i] * root[rank, j].conjugate()
    return size


@kernel
def cholesky(hermitian: Complexes, first: int, step: int, size: int, ridge: float, lower: Complexes) -> None:
    """L of `hermitian[first::step, first::step] + ridge · I`, with its diagonal inverted."""
    for j in range(size):  # a column at a time, whose entries do not wait for each other
        column = first + j * step
        known = lower[j, :j]
        inverse = 1.0 / np.sqrt(max(hermitian[column, column].real + ridge - inner(known, known).real, ridge))
        lower[j, j] = inverse
        for i in range(j + 1, size):
            lower[i, j] = scaled(hermitian[first + i * step, column] - inner(known, lower[i]), inverse)


@kernel
def invert_lower(lower: Complexes, size: int) -> None:
    """Overwrite L, as `cholesky` leaves it, with L⁻¹, with zeros above the diagonal."""
    for i in range(size):
        for j in each_from(i + 1, size, 1):
            lower[i, j] = 0.0
    for k in range(size):
        row = lower[k, :size]
        inverse = lower[k, k].real
        lower[k, k] = 1.0
        rescale(row, inverse)
        for i in range(k + 1, size):
            factor = lower[i, k]
            lower[i, k] = 0.0
            subtract(lower[i, :size], factor, row)


@kernel
def solve_lower(lower: Complexes, size: int, conjugate: Complexes) -> float:
    """Overwrite the conjugate of x with that of L⁻¹x, and return its squared length."""
    for i in range(size):
        conjugate[i] = scaled(conjugate[i] - inner(lower[i, :i], conjugate), lower[i, i].real)
    return inner(conjugate[:size], conjugate).real


@kernel
def solve_upper(lower: Complexes, size: int, conjugate: Complexes) -> None:
    """Replace the first `size` entries of `conjugate`, which hold the conjugate of x, by that of L⁻ᴴx."""
    for i in range(size - 1, -1, -1):
        conjugate[i] = scaled(conjugate[i], lower[i, i].real)
        subtract(conjugate[:i], conjugate[i], lower[i])


@kernel
def positive_eigenvalues(hermitian: Complexes, size: int) -> int:
    """How many there are: as many as positive pivots, by Sylvester's law of inertia. Uses the matrix up."""
    positive = 0
    for _ in range(size):
        best = 0
        for n in range(size):
            if abs(hermitian[n, n].real) > abs(hermitian[best, best].real):
                best = n
        pivot = hermitian[best, best].real
        positive += pivot > 0.0
        hermitian[best, best] = 0.0
        for n in range(size):
            if hermitian[n, n] != 0.0:
                subtract(hermitian[n, :size], scaled(hermitian[n, best], 1.0 / pivot), hermitian[best])
    return positive
