"""The patterns of Ambisonic channels: real spherical harmonics, without the Condon-Shortley phase."""

import functools
import math

import numpy as np
from numpy.polynomial import Legendre

from sagedoa._checks import InputError, choice
from sagedoa._types import Floats
from sagedoa.geometry.table import Table

_CONVENTIONS = ("ambix", "n3d", "fuma")
_STEP = 5  # degrees, at which cubic splines follow the third order to a part in 10,000


def ambisonic_table(order: int, convention: str) -> tuple[Table, Floats]:
    """The patterns in N3D, in which sound from all around is white, and each channel's gain over that."""
    if choice("convention", convention, _CONVENTIONS) == "fuma":
        if order > 1:
            raise InputError("the fuma convention is read only for the first order; convert higher orders to ambix")
        return _table(((0, 0), (1, 1), (1, -1), (1, 0))), np.array([2, 3, 3, 3]) ** -0.5
    harmonics = tuple((degree, m) for degree in range(order + 1) for m in range(-degree, degree + 1))
    gains = np.array([(2 * degree + 1) ** -0.5 if convention == "ambix" else 1.0 for degree, _ in harmonics])
    return _table(harmonics), gains


def other_conventions(channels: int, gains: Floats) -> dict[str, Floats]:
    """The gains of the first four channels, in each convention for so many channels that has other `gains`."""
    known = {name: ambisonic_table(1, name)[1] for name in _CONVENTIONS if channels == 4 or name != "fuma"}
    return {name: own for name, own in known.items() if not np.allclose(own, gains[:4])}


@functools.cache
def _table(harmonics: tuple[tuple[int, int], ...]) -> Table:
    azimuth, elevation = np.mgrid[0:360:_STEP, -90 : 90 + _STEP : _STEP].reshape(2, -1).astype(float)
    values = [_harmonic(degree, m, np.radians(azimuth), np.radians(elevation)) for degree, m in harmonics]
    return Table(azimuth, elevation, np.array(values, complex).T.copy())


def _harmonic(degree: int, m: int, azimuth: Floats, elevation: Floats) -> Floats:
    size = abs(m)
    norm = math.sqrt((2 * degree + 1) * (2 if m else 1) * math.factorial(degree - size) / math.factorial(degree + size))
    legendre = np.cos(elevation) ** size * Legendre.basis(degree).deriv(size)(np.sin(elevation))
    return np.asarray(norm * legendre * (np.sin(size * azimuth) if m < 0 else np.cos(size * azimuth)))
