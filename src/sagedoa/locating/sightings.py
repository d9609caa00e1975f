"""The reports as arrays, and how far a place is from explaining each.

An angle's error over its bar is taken to follow Student's t with four degrees of freedom, whose long tails allow for
echoes and for bars that are themselves estimates.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.geometry.angles import signed, to_angles, unit_vector
from sagedoa.geometry.stations import Plane
from sagedoa.locating.reports import Report, numbered, receivers_of

_LEAST_BAR = 1e-4  # degrees
_FREEDOM = 4.0
# An angle that fits is worth this much log-likelihood, against coming from anywhere. It breaks even at five bars.
WORTH = 5.0
_NUDGE = 1e-6  # of the distance, for derivatives


class Ground(NamedTuple):
    surface: Plane
    height: float | None  # at which sources are held


class Sightings(NamedTuple):
    """Each array has a row for each report."""

    receiver: Integers
    site: Integers  # the same for those that were made at one place
    position: Floats  # (S, 3), the station's
    axes: Floats  # (S, 3, 3)
    angles: Floats  # (S, 2)
    bars: Floats  # (S, 2), infinite for an angle that was not measured
    mirror: Floats  # (S, 3), or zero
    line: Floats  # (S, 3): the axis of a line of sensors, which measures only the angle from it; or zero
    is_echo: Booleans
    is_estimated: Booleans
    times: Floats  # (S, 2)
    band: Floats  # (S, 2)

    @classmethod
    def of(cls, reports: Sequence[Report]) -> "Sightings":
        values = np.array([report.seen[:4] for report in reports], float)
        mirror = np.array([np.zeros(3) if one.seen.mirror is None else one.seen.mirror for one in reports])
        bars = np.where(np.isnan(values[:, 2:]), math.inf, np.maximum(values[:, 2:], _LEAST_BAR))
        is_line = np.isinf(bars[:, 1]) & (np.abs(mirror[:, 2]) < 1e-6)
        return cls(
            receiver=receivers_of(reports),
            site=numbered([report.station.position.tobytes() for report in reports]),
            position=np.array([report.station.position for report in reports]),
            axes=np.array([report.station.axes for report in reports]),
            angles=values[:, :2],
            bars=bars,
            mirror=mirror,
            line=np.cross(mirror, [0.0, 0.0, 1.0]) * is_line[:, None],
            is_echo=np.array([report.seen.is_echo for report in reports], np.bool_),
            is_estimated=np.array([report.seen.is_estimated for report in reports], np.bool_),
            times=np.array([report.times for report in reports], float),
            band=np.array([report.band for report in reports], float),
        )

    @property
    def time(self) -> Floats:
        return self.times.mean(axis=1)

    @property
    def is_burst(self) -> Booleans:
        return self.times[:, 1] > self.times[:, 0]

    def take(self, rows: Integers | Booleans) -> "Sightings":
        return Sightings._make(values[rows] for values in self)

    def widened(self, factor: float) -> "Sightings":
        return self._replace(bars=factor * self.bars)

    def turned(self, degrees: Floats) -> "Sightings":
        """With each station's heading greater by so much."""
        ahead, left = np.moveaxis(self.axes[:, :2], 1, 0)
        cosine, sine = unit_vector(degrees).T[:2, :, None]
        axes = np.stack([cosine * ahead - sine * left, sine * ahead + cosine * left, self.axes[:, 2]], axis=1)
        return self._replace(axes=axes)

    def rays(self, are_images: ArrayLike = False) -> Floats:
        """(S, 3): the directions, or their mirror images, in the stations' common coordinates."""
        u = unit_vector(*self.angles.T)
        u = np.where(np.reshape(are_images, (-1, 1)), _image(u, self.mirror), u)
        return np.einsum("si,sij->sj", u, self.axes)

    def distances(self, places: Floats) -> Floats:
        """(..., S), from places (..., S or 1, 3), as all the methods take them."""
        return np.linalg.norm(places - self.position, axis=-1)

    def residuals(self, places: Floats) -> Floats:
        """(..., S, 2), in error bars. Of a direction and its mirror image, the nearer counts."""
        ways = np.einsum("sij,...sj->...si", self.axes, places - self.position)
        residuals = self._apart(ways)
        if self.mirror.any():
            mirrored = self._apart(_image(ways, self.mirror))
            is_nearer = np.sum(mirrored**2 - residuals**2, axis=-1) < 0
            residuals = np.where(is_nearer[..., None], mirrored, residuals)
        if self.line.any():
            ways /= np.linalg.norm(ways, axis=-1, keepdims=True) + 1e-300
            cones = (np.arccos(np.sum(u * self.line, axis=-1).clip(-1, 1)) for u in (ways, unit_vector(*self.angles.T)))
            apart = np.degrees(np.subtract(*cones)) / self.bars[:, 0]
            residuals[..., 0] = np.where(self.line.any(axis=1), apart, residuals[..., 0])
        return residuals

    def linearised(self, places: Floats, axes: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their slopes (..., S, 2, D) for a metre along each of the `axes` (..., D, 3)."""
        nudges = _NUDGE * (self.distances(places) + 1e-3)[..., None]
        residuals = self.residuals(places)
        moved = (self.residuals(places + nudges * axis[..., None, :]) for axis in np.moveaxis(axes, -2, 0))
        return residuals, np.stack([(one - residuals) / nudges for one in moved], axis=-1)

    def are_mirrored(self, places: Floats) -> Booleans:
        """(..., S): whether places lie on the other side of the mirror than was reported."""
        normals = np.einsum("si,sij->sj", self.mirror, self.axes)
        reported = np.sum(unit_vector(*self.angles.T) * self.mirror, axis=1)
        return np.sum((places - self.position) * normals, axis=-1) * reported < 0

    def _apart(self, ways: Floats) -> Floats:
        return signed(np.stack(to_angles(ways), axis=-1) - self.angles) / self.bars


def _image(u: Floats, normals: Floats) -> Floats:
    return u - 2 * np.sum(u * normals, axis=-1, keepdims=True) * normals


def loss(residuals: Floats) -> Floats:
    """The negative log-likelihood."""
    return (_FREEDOM + 1) / 2 * np.log1p(residuals**2 / _FREEDOM)


def robust_weights(residuals: Floats) -> Floats:
    """Those under which least squares lowers that loss."""
    return (_FREEDOM + 1) / (_FREEDOM + residuals**2)


def grouped(numbers: Integers) -> list[Integers]:
    """The indices that hold each distinct number, in order."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []
