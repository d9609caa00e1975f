"""A Kalman filter for a direction that turns at a steady rate.

The state is a unit vector and its velocity, so the 0/360 seam and the zenith need no care. Angles are in radians, and
time is in blocks.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.geometry.angles import unit_vector

_FIRST_RATE = math.radians(15.0)  # the standard deviation of a new source's rate of turn
_MOVES_AT_FIRST = 0.25  # the odds that it moves at all
_ACCELERATION = math.radians(0.05)  # that of the rate's change in one block, for a source that stands still
_ACCELERATION_A_RATE = 0.1  # and the share of its rate that a moving one adds
_WANDER = math.radians(0.5)  # in one block, of a source that stands still
_LEAST_BAR = math.radians(0.01)  # for an angle that was held, or whose bar is unknown


class Measurement(NamedTuple):
    direction: Floats
    covariance: Floats  # (3, 3)
    time: float  # at which the source was heard
    time_std: float
    is_measured: tuple[bool, bool] = (True, True)  # whether its azimuth and its elevation were, or were held
    ghost_odds: float = 0.0  # that its block holds such a ghost, as far as the block itself can tell
    has_not_turned: bool = False  # whether the block itself shows that it did not just come from elsewhere

    @classmethod
    def of(cls, angles: tuple[float, float], bars: tuple[float, float], time: float, time_std: float) -> "Measurement":
        """From azimuth and elevation, and their error bars, in degrees."""
        direction = unit_vector(*angles)
        east, north = np.radians(np.nan_to_num(bars)) * [math.cos(math.radians(angles[1])), 1.0]
        covariance = tangent_covariance(direction, (max(east, _LEAST_BAR), max(north, _LEAST_BAR)))
        has_azimuth, has_elevation = np.isfinite(bars).tolist()
        return cls(direction, covariance, time, time_std, (has_azimuth or not has_elevation, has_elevation))


@dataclass(frozen=True, eq=False)
class Motion:
    direction: Floats
    velocity: Floats
    covariance: Floats  # (6, 6), of the two together
    time: float

    @classmethod
    def start(cls, seen: Measurement) -> "Motion":
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = seen.covariance
        covariance[3:, 3:] = _FIRST_RATE**2 * _across(seen.direction)
        return cls(seen.direction, np.zeros(3), covariance, seen.time)

    @functools.cached_property
    def chance_of_moving(self) -> float:
        """From how much less likely the measurements have made a rate of zero (Savage and Dickey)."""
        spread = self.covariance[3:, 3:]
        narrowing = math.sqrt(max(np.trace(spread) / 2, 0.0)) / _FIRST_RATE
        surprise = min(deviations(self.direction, self.velocity, spread) ** 2 / 2, 50.0)
        odds = _MOVES_AT_FIRST * narrowing * math.exp(surprise)
        return odds / (1 + odds)

    @property
    def is_moving(self) -> bool:
        return self.chance_of_moving > 0.5

    def predicted(self, time: float) -> "Motion":
        """Along a great circle."""
        elapsed = time - self.time
        rate = float(np.linalg.norm(self.velocity))
        turn = rotation(cross(self.direction, self.velocity) * elapsed)
        step = _in_blocks([[1.0, elapsed], [0.0, 1.0]], turn)
        direction = turn @ self.direction
        acceleration = _ACCELERATION + _ACCELERATION_A_RATE * rate
        noise = _process_noise(elapsed, acceleration**2 * _across(direction))
        return Motion(direction, turn @ self.velocity, step @ self.covariance @ step.T + noise, time)

    def measurement(self, is_measured: tuple[bool, bool]) -> Measurement:
        return Measurement(self.direction, self.covariance[:3, :3], self.time, 0.0, is_measured)

    def measurement_noise(self, seen: Measurement) -> Floats:
        """A source that moves was elsewhere, if it was heard at another time than was thought."""
        return seen.covariance + self.is_moving * seen.time_std**2 * np.outer(self.velocity, self.velocity)

    def updated(self, seen: Measurement) -> "Motion":
        """A surprise beyond chance is a manoeuvre: the rate is then taken to have changed by just as much."""
        ahead = self.predicted(seen.time)
        elapsed = max(seen.time - self.time, 0.1)
        noise = ahead.measurement_noise(seen)
        covariance = ahead.covariance
        surprise = offset(ahead.direction, seen.direction)
        if deviations(ahead.direction, surprise, covariance[:3, :3] + noise) > TUNING.significant_score:
            change = np.concatenate([surprise, surprise / elapsed])
            covariance = covariance + np.outer(change, change)
        gain = _kalman_gain(ahead.direction, covariance, noise)
        correction = gain @ surprise
        covariance = covariance - gain @ covariance[:3]
        velocity = ahead.velocity + correction[3:]
        covariance = (covariance + covariance.T) / 2
        return Motion(ahead.direction, velocity, covariance, seen.time).moved(correction[:3])

    def moved(self, tangent: Floats) -> "Motion":
        """Along a tangent, with its velocity and covariance carried round."""
        turn = rotation(cross(self.direction, tangent))
        both = _in_blocks(np.eye(2), turn)
        return Motion(turn @ self.direction, turn @ self.velocity, both @ self.covariance @ both.T, self.time)

    def azimuth_rate(self) -> tuple[float, float]:
        """In radians a block, and its standard deviation."""
        east = tangent_axes(self.direction)[0] / max(math.hypot(*self.direction[:2]), 1e-9)
        return float(east @ self.velocity), math.sqrt(max(east @ self.covariance[3:, 3:] @ east, 0.0))


def is_elsewhere(place: Measurement, seen: Measurement) -> bool:
    surprise = offset(place.direction, seen.direction)
    return deviations(place.direction, surprise, place.covariance + seen.covariance) > TUNING.significant_score


def averaged(place: Measurement, seen: Measurement) -> Measurement:
    """Where a source is if it stands still, or only wanders. After a surprise beyond chance that is the new place."""
    covariance = place.covariance + abs(seen.time - place.time) * _WANDER**2 * _across(place.direction)
    surprise = offset(place.direction, seen.direction)
    if is_elsewhere(place._replace(covariance=covariance), seen):
        return seen
    gain = _kalman_gain(place.direction, covariance, seen.covariance)
    turn = rotation(cross(place.direction, gain @ surprise))
    return Measurement(turn @ place.direction, turn @ (covariance - gain @ covariance) @ turn.T, seen.time, 0.0)


def _kalman_gain(direction: Floats, covariance: Floats, noise: Floats) -> Floats:
    """For a state that begins with the direction, which is measured in its tangent plane."""
    axes = tangent_axes(direction)
    return covariance[:, :3] @ axes.T @ np.linalg.inv(axes @ (covariance[:3, :3] + noise) @ axes.T) @ axes


def tangent_axes(direction: Floats) -> Floats:
    """(2, 3): the ways in which azimuth and elevation grow."""
    x, y, z = direction.tolist()
    azimuth = math.atan2(y, x)
    cosine = math.cos(azimuth)
    sine = math.sin(azimuth)
    return np.array([[-sine, cosine, 0.0], [-z * cosine, -z * sine, math.hypot(x, y)]])


def tangent_covariance(direction: Floats, bars: tuple[float, float]) -> Floats:
    """(3, 3), from the standard deviations along those two."""
    axes = tangent_axes(direction)
    return axes.T * np.square(bars) @ axes


def tangent_bars(direction: Floats, covariance: Floats) -> Floats:
    """The standard deviations along them."""
    axes = tangent_axes(direction)
    return np.sqrt(np.maximum(np.diag(axes @ covariance @ axes.T), 0.0))


def offset(origin: Floats, target: Floats) -> Floats:
    """The tangent at `origin` that leads to `target`, as long as the angle between them."""
    across = target - (origin @ target) * origin
    sine = float(np.linalg.norm(across))
    return across * (math.atan2(sine, origin @ target) / max(sine, 1e-300))


def rotation(axis: Floats) -> Floats:
    """About `axis`, by its length (Rodrigues)."""
    angle = math.hypot(*axis) + 1e-300
    skew = _skew(axis / angle)
    return np.eye(3) + math.sin(angle) * skew + (1 - math.cos(angle)) * skew @ skew


def cross(one: Floats, other: Floats) -> Floats:
    """NumPy's takes ten times as long for one pair."""
    return _skew(one) @ other


def _skew(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def deviations(direction: Floats, tangent: Floats, covariance: Floats) -> float:
    """A tangent's Mahalanobis length."""
    axes = tangent_axes(direction)
    spread = axes @ covariance @ axes.T + _LEAST_BAR**2 * np.eye(2)
    return math.sqrt(abs(float(axes @ tangent @ np.linalg.solve(spread, axes @ tangent))))


def density(expected: Floats, covariance: Floats, seen: Measurement) -> float:
    """Gaussian, over the angles that were measured."""
    axes, own = (tangent_axes(direction)[list(seen.is_measured)] for direction in (expected, seen.direction))
    spread = axes @ covariance @ axes.T + own @ seen.covariance @ own.T
    miss = axes @ offset(expected, seen.direction)
    return math.exp(-miss @ np.linalg.solve(spread, miss) / 2) / math.sqrt(np.linalg.det(2 * math.pi * spread))


def _across(direction: Floats) -> Floats:
    return np.eye(3) - np.outer(direction, direction)


def _process_noise(elapsed: float, acceleration: Floats) -> Floats:
    """Of white acceleration."""
    span = abs(elapsed)
    return _in_blocks([[span**3 / 3, elapsed * span / 2], [elapsed * span / 2, span]], acceleration)


def _in_blocks(factors: ArrayLike, block: Floats) -> Floats:
    """(6, 6): the Kronecker product of (2, 2) and (3, 3)."""
    return (np.asarray(factors)[:, None, :, None] * block[:, None]).reshape(6, 6)
