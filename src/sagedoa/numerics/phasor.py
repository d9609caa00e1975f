"""Cosine and sine in a form that the compiler can vectorise, which a call into libm is not."""

import math

import numpy as np

from sagedoa.numerics.compile import kernel

TURN = 2.0 * math.pi

# Taylor coefficients of cos(πx/2) and sin(πx/2), highest first: exact to rounding for |x| ≤ 1/2.
_COS = tuple((-1) ** k * (math.pi / 2) ** (2 * k) / math.factorial(2 * k) for k in range(8, -1, -1))
_SIN = tuple((-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(8, -1, -1))


@kernel
def _series(c: tuple[float, ...], x: float) -> float:
    """A polynomial of degree 8 by Estrin's scheme, whose short chains overlap in the processor."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[8] + c[7] * x) + (c[6] + c[5] * x) * x2
    high = (c[4] + c[3] * x) + (c[2] + c[1] * x) * x2
    return low + (high + c[0] * x4) * x4


@kernel
def phasor(turns: float) -> complex:
    """exp(2πj · turns), from a quarter of the angle doubled twice."""
    x = turns - np.rint(turns)
    cos, sin = _series(_COS, x * x), x * _series(_SIN, x * x)
    cos, sin = 1.0 - 2.0 * sin * sin, 2.0 * sin * cos
    return complex(1.0 - 2.0 * sin * sin, 2.0 * sin * cos)
