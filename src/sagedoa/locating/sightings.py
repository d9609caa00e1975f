"""The directions that the stations saw, and how far a place is from explaining each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, finite, positive
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.geometry.angles import signed, to_angles, unit_vector
from sagedoa.geometry.stations import Station
from sagedoa.results.result import Result

_LEAST_BAR = 1e-4  # degrees


@dataclass(frozen=True)
class Direction:
    """A direction from other equipment, in degrees, in the station's own axes. Azimuth runs anticlockwise from +x.

    Attributes:
        azimuth, azimuth_std: the angle and its standard deviation.
        elevation, elevation_std: the same up from the station's xy plane; give both or neither.
    """

    azimuth: float
    azimuth_std: float
    elevation: float | None = None
    elevation_std: float | None = None

    def __post_init__(self) -> None:
        finite("azimuth", self.azimuth)
        positive("azimuth_std", self.azimuth_std)
        if (self.elevation is None) != (self.elevation_std is None):
            raise InputError("give both elevation and elevation_std, or neither")
        if self.elevation is not None and abs(finite("elevation", self.elevation)) > 90:
            raise InputError(f"elevation must lie within -90 to 90 degrees, not {self.elevation}")
        if self.elevation_std is not None:
            positive("elevation_std", self.elevation_std)


class Seen(NamedTuple):
    """One source at one station. A bar is NaN for an angle that was not measured."""

    azimuth: float
    elevation: float
    azimuth_std: float
    elevation_std: float
    mirror: Floats | None = None  # as a result gives it
    is_echo: bool = False


class Sightings(NamedTuple):
    """Each array has a row for each source at each station."""

    station: Integers
    position: Floats  # (S, 3), the station's
    axes: Floats  # (S, 3, 3)
    angles: Floats  # (S, 2)
    bars: Floats  # (S, 2), infinite for an angle that was not measured
    mirror: Floats  # (S, 3), or zero
    line: Floats  # (S, 3): the axis of a line of sensors, which measures only the angle from it; or zero
    is_echo: Booleans

    @classmethod
    def of(cls, stations: Sequence[Station], seen: Sequence[Any]) -> "Sightings":
        rows = [(k, one) for k, sources in enumerate(seen) for one in _sources(sources, k)]
        numbers = np.array([k for k, _ in rows], np.int64)
        values = np.reshape([one[:4] for _, one in rows], (-1, 4))
        mirror = np.reshape([np.zeros(3) if one.mirror is None else one.mirror for _, one in rows], (-1, 3))
        bars = np.where(np.isnan(values[:, 2:]), math.inf, np.maximum(values[:, 2:], _LEAST_BAR))
        is_line = np.isinf(bars[:, 1]) & (np.abs(mirror[:, 2]) < 1e-6)
        return cls(
            numbers,
            np.array([one.position for one in stations])[numbers],
            np.array([one.axes for one in stations])[numbers],
            values[:, :2],
            bars,
            mirror,
            np.cross(mirror, [0.0, 0.0, 1.0]) * is_line[:, None],
            np.array([one.is_echo for _, one in rows], np.bool_),
        )

    def take(self, rows: Integers) -> "Sightings":
        return Sightings._make(values[rows] for values in self)

    def rays(self) -> tuple[Integers, Floats]:
        """Unit vectors in the stations' common coordinates, mirror images included, and the sighting of each."""
        u = unit_vector(*self.angles.T)
        mirrored = np.flatnonzero(self.mirror.any(axis=1))
        rows = np.concatenate([np.arange(len(u)), mirrored])
        return rows, np.einsum("si,sij->sj", np.vstack([u, _image(u, self.mirror)[mirrored]]), self.axes[rows])

    def residuals(self, places: Floats) -> Floats:
        """(P, S, 2), in error bars, for places (P, 3). Of a direction and its mirror image, the nearer counts."""
        ways = np.einsum("sij,psj->psi", self.axes, places[:, None] - self.position)
        ways /= np.linalg.norm(ways, axis=2, keepdims=True) + 1e-300
        residuals = self._apart(ways)
        if self.mirror.any():
            mirrored = self._apart(_image(ways, self.mirror))
            is_nearer = np.sum(mirrored**2 - residuals**2, axis=2) < 0
            residuals = np.where(is_nearer[..., None], mirrored, residuals)
        if self.line.any():
            cones = (np.arccos(np.sum(u * self.line, axis=-1).clip(-1, 1)) for u in (ways, unit_vector(*self.angles.T)))
            apart = np.degrees(np.subtract(*cones)) / self.bars[:, 0]
            residuals[..., 0] = np.where(self.line.any(axis=1), apart, residuals[..., 0])
        return residuals

    def are_mirrored(self, places: Floats) -> Booleans:
        """(P, S): whether places lie on the other side of the mirror than was reported."""
        normals = np.einsum("si,sij->sj", self.mirror, self.axes)
        reported = np.sum(unit_vector(*self.angles.T) * self.mirror, axis=1)
        return np.sum((places[:, None] - self.position) * normals, axis=2) * reported < 0

    def _apart(self, ways: Floats) -> Floats:
        return signed(np.stack(to_angles(ways), axis=-1) - self.angles) / self.bars


def _image(u: Floats, normals: Floats) -> Floats:
    return u - 2 * np.sum(u * normals, axis=-1, keepdims=True) * normals


def _sources(seen: Any, k: int) -> Iterator[Seen]:
    if isinstance(seen, Seen):
        yield seen
    elif isinstance(seen, Direction):
        elevation_std = math.nan if seen.elevation_std is None else seen.elevation_std
        yield Seen(seen.azimuth, seen.elevation or 0.0, seen.azimuth_std, elevation_std)
    elif isinstance(seen, Result):
        if seen.azimuth.ndim != 1:
            raise InputError(f"seen[{k}] is a batch; give one problem of it, as result[b]")
        if np.isnan([seen.azimuth_std, seen.elevation_std]).all(axis=0).any():
            raise InputError(f"seen[{k}] has no error bars; give its covariance the number of snapshots")
        for m in range(seen.count):
            values = seen.azimuth[m], seen.elevation[m], seen.azimuth_std[m], seen.elevation_std[m]
            yield Seen(*values, seen.mirror, seen.echo_of[m] >= 0)
    elif isinstance(seen, list | tuple):
        yield from (one for item in seen for one in _sources(item, k))
    elif seen is not None:
        raise InputError(f"seen[{k}] must be a Result, a Direction, a list of them or None, not {type(seen).__name__}")
