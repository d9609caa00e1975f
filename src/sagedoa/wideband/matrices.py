"""Stacks of matrices, one for each bin."""

import numpy as np

from sagedoa._types import Floats, Samples


def adjoint(matrices: Samples) -> Samples:
    return matrices.conj().swapaxes(-1, -2)


def trace(matrices: Samples) -> Floats:
    """Its real part, which for Hermitian matrices is all of it."""
    return np.einsum("...nn->...", matrices).real
