"""Places where directions cross, and the likeliest place near each.

An angle's error over its bar is taken to follow Student's t with four degrees of freedom, whose long tails allow for
echoes and for bars that are themselves estimates.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.geometry.stations import Ellipsoid, Plane
from sagedoa.locating.sightings import Sightings

_FREEDOM = 4.0
_MOST_PAIRS = 400
_STEPS = 40
# An angle that fits is worth this much log-likelihood, against coming from anywhere. It breaks even at five bars.
_WORTH = 5.0
_FOR_A_COORDINATE = 4.0  # a little less, so that two directions which cross are a source
_FOR_AN_IMAGE = 0.5  # so that the side which a station reported wins a tie


class Crossing(NamedTuple):
    place: Floats
    covariance: Floats  # (3, 3), east, north and up at the place
    rows: Integers  # the sightings that it explains, one at most from each station
    gains: Floats  # their log-likelihoods
    chi_square: float
    freedom: int

    @property
    def cost(self) -> float:
        """Each coordinate that is fitted makes one angle fit, whatever that was."""
        return _FOR_A_COORDINATE * (3 if self.covariance[2, 2] else 2)


class Ground(NamedTuple):
    surface: Plane
    height: float | None  # at which sources are held

    def held(self, place: Floats) -> Floats:
        return place if self.height is None else self.surface.at_height(place, self.height)


def seeds(sightings: Sightings, ground: Ground) -> Floats:
    """(P, 3): where pairs of rays come nearest, and where rays meet a height that is held."""
    rows, rays = sightings.rays()
    origins = sightings.position[rows]
    is_level = np.isinf(sightings.bars[rows, 1])
    ups = np.array([ground.surface.axes(origin)[2] for origin in sightings.position])[rows]
    rng = np.random.default_rng(0)
    pairs = (
        list(itertools.combinations(range(len(rows)), 2))
        if len(rows) ** 2 < 2 * _MOST_PAIRS
        else rng.integers(len(rows), size=(_MOST_PAIRS, 2)).tolist()
    )
    places = []
    for pair in map(list, pairs):
        if (origins[pair[0]] != origins[pair[1]]).any():
            places += _meetings(origins[pair], rays[pair], ups[pair], not is_level[pair].any(), ground.surface)
    for origin, ray, up in list(zip(origins[~is_level], rays[~is_level], ups[~is_level], strict=True))[:_MOST_PAIRS]:
        if ground.height is not None and (rise := ground.height - ground.surface.height(origin)) * (ray @ up) > 0:
            places.append(origin + ray * rise / (ray @ up))
    return np.reshape([ground.held(place) for place in places], (-1, 3))


def _meetings(origins: Floats, rays: Floats, ups: Floats, has_elevations: bool, surface: Plane) -> list[Floats]:
    """Where the upright planes through two rays meet on the ground; and where the rays themselves come nearest."""
    normals = np.cross(rays, ups)
    places = []
    across = np.cross(*normals)
    if isinstance(surface, Ellipsoid):  # on which two great circles always meet
        across *= np.sign(across @ rays.sum(axis=0)) * np.linalg.norm(origins[0]) / (np.linalg.norm(across) + 1e-300)
    if np.linalg.norm(across) > 1e-9:
        floor = across / np.linalg.norm(across)
        level = floor @ (across if isinstance(surface, Ellipsoid) else origins[0])
        place = np.linalg.solve([*normals, floor], [*np.sum(normals * origins, axis=1), level])
        places.append(surface.at_height(place, surface.height(origins[0])))
    if has_elevations:
        lengths = np.linalg.lstsq((rays * [[1], [-1]]).T, origins[1] - origins[0])[0]
        places += [np.mean(origins + lengths[:, None] * rays, axis=0)] * bool((lengths > 0).all())
    return places


def loss(residuals: Floats) -> Floats:
    return (_FREEDOM + 1) / 2 * np.log1p(residuals**2 / _FREEDOM)


def gains(sightings: Sightings, places: Floats) -> Floats:
    """(P, S), zero for a sighting that a place does not explain. Its azimuth decides, unless it has none."""
    each = np.maximum(_WORTH - loss(sightings.residuals(places)), 0.0) * np.isfinite(sightings.bars)
    total = np.maximum(each.sum(axis=2) - _FOR_AN_IMAGE * sightings.are_mirrored(places), 0.0)
    return total * ((each[..., 0] > 0) | np.isinf(sightings.bars[:, 0]))


def best_of_each_station(sightings: Sightings, values: Floats) -> Integers:
    order = np.lexsort((-values, sightings.station))
    best = order[np.unique(sightings.station[order], return_index=True)[1]]
    return best[values[best] > 0]


def refined(sightings: Sightings, ground: Ground, place: Floats) -> Crossing | None:
    """Alternate between choosing the sightings and fitting them. The first fit has a sighting of every station."""
    rows = best_of_each_station(sightings, 1 / (1 + np.sum(sightings.residuals(place[None])[0] ** 2, axis=1)))
    for _ in range(4):
        place, information = _fitted(sightings.take(rows), ground, place)
        worth = gains(sightings, place[None])[0]
        before = rows
        rows = best_of_each_station(sightings, worth)
        if not len(rows):
            return None
        if np.array_equal(before, rows):
            break
    residuals = sightings.take(rows).residuals(place[None])[0][np.isfinite(sightings.bars[rows])]
    residuals = residuals[loss(residuals) < _WORTH]
    size = len(information)
    covariance = np.zeros((3, 3))
    covariance[:size, :size] = np.linalg.inv(information + (1e-14 * information.trace() + 1e-100) * np.eye(size))
    return Crossing(place, covariance, rows, worth[rows], float(residuals @ residuals), len(residuals) - size)


def _fitted(sightings: Sightings, ground: Ground, place: Floats) -> tuple[Floats, Floats]:
    """Gauss-Newton steps on reweighted least squares. Also returns the information, east, north and perhaps up."""
    size = 3 if ground.height is None and np.isfinite(sightings.bars[:, 1]).any() else 2
    if ground.height is None and size == 2:
        ground = ground._replace(height=float(np.mean(list(map(ground.surface.height, sightings.position[:8])))))
    place = ground.held(place)
    for _ in range(_STEPS):
        axes = ground.surface.axes(place)[:size]
        reach = np.linalg.norm(place - sightings.position, axis=1).mean() + 1e-9
        residuals = sightings.residuals(place + 1e-6 * reach * np.vstack([np.zeros(3), axes])).reshape(size + 1, -1)
        slopes = (residuals[1:] - residuals[0]) / (1e-6 * reach)
        weights = (_FREEDOM + 1) / (_FREEDOM + residuals[0] ** 2)
        information = (slopes * np.minimum(weights, 1.0)) @ slopes.T
        pull = slopes @ (residuals[0] * weights)
        step = -np.linalg.lstsq(information, pull)[0]
        step *= min(1.0, 0.5 * reach / (np.linalg.norm(step) + 1e-300))
        trials = np.array([ground.held(place + length * step @ axes) for length in (1.0, 0.5, 0.1)])
        gain = loss(residuals[0]).sum() - loss(sightings.residuals(trials)).sum(axis=(1, 2))
        place = trials[gain.argmax()] if gain.max() > 0 else place
        if not gain.max() > 1e-5:
            break
    return place, information


def is_within(one: Crossing, place: Floats, surface: Plane, deviations: float) -> bool:
    """Whether a place lies in its ellipse, as seen from above."""
    apart = surface.axes(one.place)[:2] @ (place - one.place)
    spread = one.covariance[:2, :2]
    return math.sqrt(abs(apart @ np.linalg.lstsq(spread, apart)[0])) < deviations
