"""Each source's place or path, fitted together with the errors of the receivers that they share."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.locating.errors import Errors, Estimate, solve
from sagedoa.locating.legs import SPANS, Leg, Trust
from sagedoa.locating.sightings import Ground, Sightings, grouped

_MARGIN = 2  # looks, by which a leg reaches into its neighbours
_MOST_FIXES = 1000  # of one path
_TRIED_LEGS = 3  # of a long path, for a motion that is too quick to show in the whole
_MOVES = math.log(150.0)  # a Bayes factor that Kass and Raftery call very strong
_MOST_OFFSETS = 16
_ROUNDS = 8
_CHANCE = 0.001  # that one source is taken to have errors of its own


class Fitted(NamedTuple):
    leg: Leg
    trust: Trust
    estimate: Estimate
    errors: Errors
    receivers: Integers  # whose offsets those give


def legs_of(sightings: Sightings, guesses: Floats, ground: Ground, widening: float) -> list[tuple[Leg, Floats]]:
    """One source's, each with the times of its fixes. A source that stands still has one, whose time is NaN."""

    def still(rows: Integers) -> Leg:
        return Leg.still(sightings.take(rows), ground, guesses[rows[len(rows) // 2]], widening)

    def rows_about(times: Floats) -> Integers:
        first, last = padded[np.searchsorted(looks, times[[0, -1]]) + np.array([0, 2 * _MARGIN])]
        return np.flatnonzero((sightings.time >= first) & (sightings.time <= last))

    def path(rows: Integers, times: Floats) -> Leg:
        return still(rows).moving(guesses[rows], min(len(times) + 1, SPANS)).smoothed()

    def evidence(times: Floats) -> float:
        rows = rows_about(times)
        return path(rows, times).evidence_over(still(rows))

    place = still(np.arange(len(guesses))).settled()
    looks = _looks(sightings)
    if len(looks) > 1 and not place.has_steady_residuals():
        padded = np.pad(looks, _MARGIN, constant_values=(-math.inf, math.inf))
        parts = np.array_split(looks, math.ceil(len(looks) / (SPANS - 2 * _MARGIN)))
        tried = parts[:: math.ceil(len(parts) / _TRIED_LEGS)] if len(parts) > 2 else []
        if evidence(looks) > _MOVES or any(evidence(times) > 2 * _MOVES for times in tried):
            return [(path(rows_about(times), times), times) for times in parts]
    return [(place, np.full(1, math.nan))]


def _looks(sightings: Sightings) -> Floats:
    """The times at which the busiest receiver heard the source. None, unless a second heard it twice in that time."""
    each = [np.unique(sightings.time[rows]) for rows in grouped(sightings.receiver)]
    busiest, *others = sorted((times[np.isfinite(times)] for times in each), key=len, reverse=True)
    if not any(len(times) > 1 and times[0] < busiest[-1] and times[-1] > busiest[0] for times in others):
        return busiest[:0]
    return busiest[:: math.ceil(len(busiest) / _MOST_FIXES)]


def fitted(legs: Sequence[Leg]) -> list[Fitted]:
    """A leg whose misfit is beyond the errors that the others show has errors of its own, and is fitted alone."""
    together = _together(legs)
    is_odd = [one.estimate.chance < _CHANCE for one in together]
    if len(legs) == 1 or not any(is_odd) or all(is_odd):
        return together
    usual = iter(_together([leg for leg, odd in zip(legs, is_odd, strict=True) if not odd]))
    return [_together([leg])[0] if odd else next(usual) for leg, odd in zip(legs, is_odd, strict=True)]


def _together(legs: Sequence[Leg]) -> list[Fitted]:
    counts = np.bincount(np.concatenate([leg.sightings.receiver for leg in legs]))
    receivers = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts > 1), _MOST_OFFSETS)]
    turned = [(leg.sightings.receiver[:, None] == receivers) * 1.0 for leg in legs]
    offsets = np.zeros(len(receivers))
    for _ in range(_ROUNDS):
        trusts = [leg.trust(own @ offsets) for leg, own in zip(legs, turned, strict=True)]
        estimates, errors = solve(list(map(Leg.problem, legs, trusts, turned, itertools.repeat(offsets))))
        offsets = errors.offsets
        is_settled = all(map(_has_settled, legs, estimates))
        legs = [leg.toward(estimate.parameters) for leg, estimate in zip(legs, estimates, strict=True)]
        if is_settled:
            break
    return [Fitted(*own, errors, receivers) for own in zip(legs, trusts, estimates, strict=True)]


def _has_settled(leg: Leg, estimate: Estimate) -> bool:
    """Whether the step is a small part of its error, or the place is so uncertain that no step matters."""
    variances = estimate.covariance.diagonal()
    steps = estimate.parameters - leg.coefficients.ravel()
    return bool((steps**2 < 0.1 * variances).all() or variances.min() > leg.reach**2)
