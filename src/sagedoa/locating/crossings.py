"""Crossings: the places, and the paths, at which directions meet. Each may be a source."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.geometry.stations import Ellipsoid, Plane
from sagedoa.locating.pieces import Pieces
from sagedoa.locating.sightings import WORTH, Ground, Sightings, loss, robust_weights

_FOR_A_COORDINATE = 3.5  # less than an angle is worth, so that two directions which cross are a source
_PAIRS = 200  # of rays that are crossed, and more by the square of the number of sources
_MOST_RESIDUALS = 2_000_000  # of those crossings
_REFINED_A_SOURCE = 10
_STEPS = 15
_ROUGH = 2.0  # times the bars, for a place or a path that has the errors of the two rays that it was drawn from
_NEAR = 0.1  # of the distance, within which two rough places are one
_FEWEST_LOOKS = 3  # that can show a course
_MOST_PATHS = 60
_STANDS = 0.7  # of what a thread is worth: if no place gains so much, its source may move


class Crossing(NamedTuple):
    places: Floats  # (1, 3); or for a path, (pieces, 3) at their times
    covariance: Floats | None  # (3, 3) in the stations' common coordinates, unless it is a path
    anchor: int  # one of its threads
    gains: Floats  # (pieces,)
    cost: float  # each coordinate that is fitted makes one angle fit, whatever that was


def crossings_of(pieces: Pieces, sightings: Sightings, ground: Ground, sources: int) -> list[Crossing]:
    """The most promising, where about so many sources are expected. `sightings` are all that there are."""
    places, anchors = _seeds(pieces, ground, sources)
    gains = pieces.gains(places[:, None], anchors)
    chosen = _distinct(pieces, places, pieces.without_rivals(gains), _REFINED_A_SOURCE * (sources + 1))
    still = _refined(pieces, ground, places[chosen], anchors[chosen]) if len(chosen) else []
    explained = pieces.by_thread(np.vstack([gains, *(one.gains for one in still)])).max(axis=0, initial=0.0)
    is_restless = explained < _STANDS * WORTH * pieces.by_thread(pieces.weight[None])[0]
    return [*still, *_paths(pieces, sightings, ground, np.flatnonzero(is_restless))]


def are_one(one: Crossing, other: Crossing, pieces: Pieces, surface: Plane) -> bool:
    """Whether they differ by no more than their errors, as seen from above, or fit the same threads nearly."""
    if one.covariance is not None and other.covariance is not None:
        level = surface.axes(one.places[0])[:2]
        if deviations(level @ (other.places - one.places)[0], level @ one.covariance @ level.T) < 4:
            return True
    threads = pieces.by_thread(pieces.without_rivals(np.array([one.gains, other.gains]))) > 0
    if (threads[0] != threads[1]).any():
        return False
    is_shared = (one.gains > 0) & (other.gains > 0)
    is_flipped = pieces.sightings.are_mirrored(one.places) != pieces.sightings.are_mirrored(other.places)
    apart = np.linalg.norm(one.places - other.places, axis=1) / (pieces.sightings.distances(one.places) + 1e-9)
    return bool(is_shared.any() and not is_flipped[is_shared].any() and np.median(apart[is_shared]) < 5 * _NEAR)


def deviations(apart: Floats, covariances: Floats) -> Floats:
    """Mahalanobis lengths. A coordinate with no variance, as a height that was held, does not count."""
    return np.sqrt(np.abs(np.einsum("...i,...ij,...j->...", apart, np.linalg.pinv(covariances, 1e-14), apart)))


def _seeds(pieces: Pieces, ground: Ground, sources: int) -> tuple[Floats, Integers]:
    """(P, 3): where pairs of rays meet, and where rays meet a height that is held. Also a thread of each."""
    sightings = pieces.sightings
    has_image = sightings.mirror.any(axis=1)
    which = np.append(np.arange(len(pieces.thread)), np.flatnonzero(has_image))
    rays = np.vstack([sightings.rays(), sightings.rays(True)[has_image]])
    origins = sightings.position[which]
    threads = pieces.thread[which]
    has_elevation = np.isfinite(sightings.bars[which, 1])

    is_pair = pieces.may_pair()[np.ix_(threads, threads)] & (sightings.site[which, None] < sightings.site[which])
    pairs = np.argwhere(is_pair)
    most = min(_PAIRS * sources**2, _MOST_RESIDUALS // len(pieces.thread))
    pairs = pairs if len(pairs) <= most else np.random.default_rng(0).choice(pairs, most, replace=False)
    in_space = pairs[has_elevation[pairs].all(axis=1)]
    places = [_meetings(origins[pairs], rays[pairs], ground.surface), _nearest(origins[in_space], rays[in_space])]
    firsts = [pairs[:, 0], in_space[:, 0]]
    if ground.height is not None and has_elevation.any():
        firsts.append(np.flatnonzero(has_elevation)[:most])
        places.append(_at_height(origins[firsts[-1]], rays[firsts[-1]], ground))
    is_found = np.isfinite(np.vstack(places)[:, 0])
    found = np.vstack(places)[is_found]
    held = found if ground.height is None or not len(found) else ground.surface.at_height(found, ground.height)
    return held, threads[np.concatenate(firsts)][is_found]


def _ahead(origins: Floats, rays: Floats, lengths: Floats) -> Floats:
    """(P, 3): along the first of each set of rays (P, K, 3), or NaN unless the lengths of all are positive."""
    is_ahead = ((lengths > 0) & (lengths < 1e12)).all(axis=1)
    return origins[:, 0] + np.where(is_ahead, lengths[:, 0], math.nan)[:, None] * rays[:, 0]


def _meetings(origins: Floats, rays: Floats, surface: Plane) -> Floats:
    """Where the upright planes through two rays meet, level with the first station.

    A level ray is a tangent, so on the globe it reaches only the nearer half: bearings that diverge do not meet.
    """
    if not len(origins):
        return np.zeros((0, 3))
    ups = surface.axes(origins)[..., 2, :]
    level = rays - ups * np.sum(rays * ups, axis=-1, keepdims=True)
    across = np.cross(rays, ups)[:, ::-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.sum(across * (origins[:, ::-1] - origins), axis=-1) / np.sum(across * level, axis=-1)
    places = _ahead(origins, level, lengths)
    is_found = np.isfinite(places[:, 0])
    if is_found.any():
        places[is_found] = surface.at_height(places[is_found], surface.height(origins[is_found, 0]))
    return places


def _nearest(origins: Floats, rays: Floats) -> Floats:
    """Where the first of two rays comes nearest to the second."""
    cosines = np.sum(rays[:, 0] * rays[:, 1], axis=1, keepdims=True)
    along = np.sum(rays * (origins[:, ::-1] - origins), axis=-1)
    return _ahead(origins, rays, (along + cosines * along[:, ::-1]) / (1 - cosines**2 + 1e-15))


def _at_height(origins: Floats, rays: Floats, ground: Ground) -> Floats:
    assert ground.height is not None
    slopes = np.sum(rays * ground.surface.axes(origins)[:, 2], axis=1)
    lengths = (ground.height - ground.surface.height(origins)) / np.where(slopes == 0, 1e-30, slopes)
    return _ahead(origins[:, None], rays[:, None], lengths[:, None])


def _distinct(pieces: Pieces, places: Floats, gains: Floats, most: int) -> Integers:
    """The best places, without those that a better one nearby explains all the threads of."""
    scores = gains.sum(axis=1)
    threads = pieces.by_thread(gains) > 0
    chosen: list[int] = []
    while len(chosen) < most and scores.max(initial=0.0) > 0:
        best = int(scores.argmax())
        chosen.append(best)
        reach = pieces.sightings.distances(places[best])[gains[best] > 0].mean()
        near = np.flatnonzero(np.linalg.norm(places - places[best], axis=1) <= _NEAR * reach)
        scores[near[~(threads[near] & ~threads[best]).any(axis=1)]] = 0.0
    return np.array(chosen, np.int64)


def _refined(pieces: Pieces, ground: Ground, places: Floats, anchors: Integers) -> list[Crossing]:
    """Alternate between choosing the pieces and fitting them. A seed is rough, so the first choice is lenient."""
    sightings = pieces.sightings
    gains = pieces.widened(_ROUGH).gains(places[:, None], anchors)
    weights = np.zeros(gains.shape)
    for _ in range(3):
        before = weights
        weights = pieces.weight * (pieces.without_rivals(gains) > 0)
        if np.array_equal(before, weights):
            break
        places, covariances, dimensions = _fitted(sightings, weights, ground, places)
        gains = pieces.gains(places[:, None], anchors)
    if isinstance(ground.surface, Ellipsoid):
        gains *= places @ sightings.position.T > 0
    fields = places[:, None], covariances, anchors.tolist(), gains, (_FOR_A_COORDINATE * dimensions).tolist()
    return list(itertools.starmap(Crossing, zip(*fields, strict=True)))


def _fitted(sightings: Sightings, weights: Floats, ground: Ground, places: Floats) -> tuple[Floats, Floats, Integers]:
    """Gauss-Newton steps on reweighted least squares. Also returns the covariances, and the coordinates fitted."""
    surface = ground.surface
    shares = (weights + 1e-30) / (weights + 1e-30).sum(axis=1, keepdims=True)
    is_free = (weights @ np.isfinite(sightings.bars[:, 1]) > 0) & (ground.height is None)
    level = shares @ surface.height(sightings.position) if ground.height is None else ground.height

    def held(places: Floats) -> Floats:
        return places if is_free.all() else np.where(is_free[:, None], places, surface.at_height(places, level))

    def total_loss(residuals: Floats) -> Floats:
        return np.sum(weights * loss(residuals).sum(axis=-1), axis=-1)

    places = held(places)
    for _ in range(_STEPS):
        axes = (surface.axes(places) * np.c_[np.ones((len(places), 2)), is_free][..., None])[:, : 2 + is_free.any()]
        residuals, slopes = sightings.linearised(places[:, None], axes)
        trust = robust_weights(residuals)
        reach = np.sum(shares * sightings.distances(places[:, None]), axis=1, keepdims=True) + 1e-9
        information = np.einsum("psai,psa,psaj->pij", slopes, weights[..., None] * np.minimum(trust, 1.0), slopes)
        floor = 1e-13 * np.trace(information, axis1=1, axis2=2)[:, None] + (30 * reach) ** -2
        spread = np.linalg.inv(information + floor[..., None] * np.eye(axes.shape[1]))
        pull = np.einsum("psai,psa->pi", slopes, weights[..., None] * trust * residuals)
        step = -np.einsum("pij,pj,pik->pk", spread, pull, axes)
        step *= np.minimum(1.0, 0.5 * reach / (np.linalg.norm(step, axis=1, keepdims=True) + 1e-100))
        trials = held(places + np.multiply.outer([0.0, 1.0, 0.3], step))
        gain = total_loss(residuals) - total_loss(sightings.residuals(trials[:, :, None]))
        places = trials[gain.argmax(axis=0), np.arange(len(places))]
        if gain.max() < 1e-2:
            break
    return places, axes.swapaxes(1, 2) @ spread @ axes, 2 + is_free


def _paths(pieces: Pieces, sightings: Sightings, ground: Ground, restless: Integers) -> Iterator[Crossing]:
    """Two receivers' threads cross at every moment. The others' then show whether that path is a source's."""
    rows = [
        np.concatenate([pieces.rows[k] for k in np.flatnonzero(pieces.thread == t)]) for t in range(len(pieces.threads))
    ]
    threads = [sightings.take(own[~np.isnan(sightings.time[own])]) for own in rows] if len(restless) else []
    long = [k for k, thread in enumerate(threads) if len(set(thread.time)) >= _FEWEST_LOOKS]
    may_pair = pieces.may_pair()
    pairs = [
        (one, other)
        for one, other in itertools.combinations(long, 2)
        if (one in restless or other in restless)
        and threads[one].receiver[0] != threads[other].receiver[0]
        and may_pair[one, other]
    ]
    rough = pieces.widened(_ROUGH)
    for one, other in sorted(pairs, key=lambda pair: -min(len(rows[k]) for k in pair))[:_MOST_PATHS]:
        sides = ([False, True] if threads[k].mirror.any() else [False] for k in (one, other))
        for images in itertools.product(*sides):
            both = [
                _at_times(threads[k], image, pieces.sightings.time)
                for k, image in zip((one, other), images, strict=True)
            ]
            origins, rays = np.stack(both, axis=2)
            is_heard = np.isfinite(rays).all(axis=(1, 2))
            places = np.full((len(rays), 3), math.nan)
            places[is_heard] = _meetings(origins[is_heard], rays[is_heard], ground.surface)
            level = rough._replace(sightings=rough.sightings._replace(bars=rough.sightings.bars * [1, math.inf]))
            gains = level.gains(places[None], np.array([one]))[0]
            # Both of its own threads fit by design, and would beat a place that explains them as well as it can.
            gains *= np.where(np.isin(pieces.thread, (one, other)), (1 + _STANDS) / 2, 1.0)
            yield Crossing(places, None, one, gains, 2 * _FOR_A_COORDINATE)


def _at_times(thread: Sightings, is_image: bool, times: Floats) -> Floats:
    """(2, times, 3): the station's place and the ray, or NaN for times over one look beyond the thread's own."""
    own, first = np.unique(thread.time, return_index=True)
    values = np.stack([thread.position, thread.rays(is_image)])[:, first]
    before = (np.searchsorted(own, times) - 1).clip(0, len(own) - 2)
    share = (times - own[before]) / (own[before + 1] - own[before])
    share = np.where(np.abs(share - 0.5) <= 1.5, share, math.nan)[:, None]
    return values[:, before] * (1 - share) + values[:, before + 1] * share
