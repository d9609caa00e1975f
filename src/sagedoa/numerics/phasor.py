"""Complex exponentials. Compiled, they are polynomials on whole vectors, which calls into libm cannot be."""

import math

import numpy as np

from sagedoa._types import Complexes, Floats, Vector
from sagedoa.compiler.decorators import vector_loop

TURN = 2.0 * math.pi


@vector_loop
def phasor(turns: float) -> complex:
    """exp(2πj · turns)."""
    return np.exp(TURN * 1j * turns)


@vector_loop
def phasors(positions: Floats, way: Vector, sizes: Floats, out: Complexes) -> None:
    """sizes · exp(2πj way·p), for each column p of `positions`."""
    out[:] = sizes * np.exp(TURN * 1j * (way @ positions))


@vector_loop
def phasor_slopes(positions: Floats, way: Vector, values: Complexes, out: Complexes) -> None:
    """The derivative of those phasors, as their direction moves along `way`."""
    out[:] = TURN * 1j * (way @ positions) * values
