"""The sensor array, shared by the simulator, the estimators and the bounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import MAX_SENSORS, InputError, numbers, positive, whole
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import unit_vector


class Array:
    """Where the sensors are, and what each channel does to the signal. Immutable.

    Args:
        positions: metres, with shape (N,) for a line along x, (N, 2) or (N, 3).
        gains: each channel's complex gain, shape (N,), as `calibrate` fits them. Estimators divide the data
            by them.
    """

    __slots__ = ("_gains", "_key", "_positions")

    def __init__(self, positions: ArrayLike, gains: ArrayLike | None = None) -> None:
        points = numbers("positions", positions)
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
            hint = "; pass positions.T" if points.ndim == 2 and len(points) in (1, 2, 3) else ""
            raise InputError(f"positions has shape {points.shape}, not (N,), (N, 2) or (N, 3){hint}")
        if not 2 <= len(points) <= MAX_SENSORS:
            raise InputError(f"an array needs from 2 to {MAX_SENSORS} sensors, but this has {len(points)}")
        if not np.ptp(points, axis=0).any():
            raise InputError("all sensors are at one position; give each its own coordinates in metres")
        self._positions: Floats = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self._positions.flags.writeable = False
        self._gains: Complexes | None = None
        if gains is not None:
            factors = numbers("gains", gains, complex)
            if factors.shape != (len(points),):
                raise InputError(f"gains has shape {factors.shape}; give one for each of {len(points)} sensors")
            if not factors.all():
                raise InputError("a gain is zero; leave that dead channel out of the array and the data")
            factors.flags.writeable = False
            self._gains = factors
        self._key = (self._positions + 0.0).tobytes(), None if gains is None else (factors + 0.0).tobytes()

    @classmethod
    def linear(cls, n: int, spacing: float) -> "Array":
        """`n` sensors along +x from the origin."""
        return cls(np.arange(whole("n", n, 2, MAX_SENSORS)) * positive("spacing", spacing))

    @classmethod
    def circular(cls, n: int, radius: float) -> "Array":
        """`n` sensors on a ring about the origin in the xy plane, anticlockwise from +x."""
        azimuth = np.linspace(0.0, 360.0, whole("n", n, 2, MAX_SENSORS), endpoint=False)
        return cls(positive("radius", radius) * unit_vector(azimuth))

    @classmethod
    def rectangular(cls, nx: int, ny: int, spacing: float) -> "Array":
        """A grid in the xy plane from the origin, numbered along x first."""
        y, x = np.indices((whole("ny", ny, 1, MAX_SENSORS), whole("nx", nx, 1, MAX_SENSORS)))
        return cls(np.column_stack([x.ravel(), y.ravel()]) * positive("spacing", spacing))

    @property
    def positions(self) -> Floats:
        """Shape (N, 3), in metres."""
        return self._positions

    @property
    def gains(self) -> Complexes | None:
        return self._gains

    def steering(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0, *, wavelength: float) -> Complexes:
        """The response gains · exp(+2πj p·u / λ), with shape (N,) and then that of the angles."""
        u = unit_vector(azimuth, elevation) / positive("wavelength", wavelength)
        centre = self._positions.mean(axis=0)  # split off, so that a far origin costs no accuracy
        response = np.exp(2j * np.pi * (u @ (self._positions - centre).T))
        response *= np.exp(2j * np.pi * (u @ centre))[..., None]
        return np.moveaxis(response if self._gains is None else response * self._gains, -1, 0)

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Array, (self._positions, self._gains)

    def __repr__(self) -> str:
        size = " x ".join(f"{extent:.3g}" for extent in np.ptp(self._positions, axis=0))
        return f"<Array of {len(self)} sensors, {size} m{'' if self._gains is None else ', with gains'}>"


def require_array(array: object) -> Array:
    if not isinstance(array, Array):
        raise InputError(f"array must be an Array, not {type(array).__name__}; pass Array(positions)")
    return array


def subarray(array: Array, sensors: slice | list[int]) -> Array:
    return Array(array.positions[sensors], None if array.gains is None else array.gains[sensors])
