"""Threads: the runs of one receiver's sightings that are of one source, by their label or by their steady bearing."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import scipy

from sagedoa._types import Floats, Integers
from sagedoa.geometry.angles import signed, to_angles
from sagedoa.geometry.stations import Plane
from sagedoa.locating.bands import UNRELATED, band_loss
from sagedoa.locating.reports import Report, numbered
from sagedoa.locating.sightings import Sightings, grouped

# These count time in looks, which are the receiver's usual interval.
_ACCELERATION = 0.05  # degrees, rms, by which a rate changes in a look
_ACCELERATION_A_RATE = 0.3  # and the share of itself that it adds
_PATIENCE = 5.0  # looks without a sighting, after which a thread has ended
_GOES_ON = 10.0  # the odds that a sighting belongs to a thread, before its bearing is known
_AT_ONCE = 16  # sightings back, among which the last look's are sought
_REPEATS = 3  # sightings a direction, from which untimed ones are taken to repeat each other


def threads_of(sightings: Sightings, reports: Sequence[Report], surface: Plane) -> Integers:
    """A number for each sighting. A burst's label names only a direction, so it makes no thread."""
    is_labelled = np.array([report.label is not None for report in reports]) & ~sightings.is_burst
    keys: list[Hashable] = [(k, one.origin, one.label) for k, one in zip(sightings.receiver, reports, strict=True)]
    rest = np.flatnonzero(~is_labelled)
    for rows in grouped(2 * sightings.receiver[rest] + np.isnan(sightings.time[rest])):
        own = rest[rows]
        for row, thread in zip(own, _followed(sightings.take(own), surface) if len(own) > 1 else [0], strict=True):
            keys[row] = own[0], thread
    return numbered(keys)


def _followed(own: Sightings, surface: Plane) -> Integers:
    """One receiver's. Those without times are in the order of their places, or else all of one moment."""
    bearings = to_angles(own.rays() @ surface.axes(own.position[0]).T)[0]
    variances = np.minimum(own.bars[:, 0], 180.0) ** 2
    if not np.isnan(own.time[0]):
        return _Follower(bearings, variances, own.band, _in_looks(own)).threads()
    if len(set(own.site)) > 1:
        visits = np.cumsum(np.append(0.0, np.diff(own.site) != 0))
        return _Follower(bearings, variances, own.band, np.c_[visits, visits]).threads()
    threads = _repeats(bearings, variances, own.band)
    return threads if len(threads) >= _REPEATS * len(set(threads)) else np.arange(len(threads))


def _in_looks(own: Sightings) -> Floats:
    """(S, 2): the times. Bursts go on only where one begins as another ends, as the parts of a long signal do."""
    times = own.times - own.times.min()
    if own.is_burst.any():
        return times / np.median(np.diff(times[own.is_burst]))
    steps = np.diff(np.unique(times))
    return times / (np.median(steps) if len(steps) else 1.0)


def _repeats(bearings: Floats, variances: Floats, bands: Floats) -> Integers:
    """Each sighting that has no thread yet starts one, with all that are near it and near their mean."""
    threads = np.full(len(bearings), -1)
    while len(free := np.flatnonzero(threads < 0)):
        first = free[0]
        free = free[band_loss(bands[free], bands[first]) < UNRELATED]
        apart = signed(bearings[free] - bearings[first])
        reach = 3 * np.sqrt(variances[free])
        centre = np.median(apart[np.abs(apart) <= reach + reach[0]])
        threads[free[np.abs(apart - centre) <= reach]] = first
        threads[first] = first
    return threads


def _usual_steps(bearings: Floats, looks: Integers) -> tuple[float, float]:
    """A receiver's fastest steady rate, and its scatter, from the steps between the nearest bearings of its looks."""
    order = np.argsort(looks, kind="stable")
    earlier = order[(np.arange(len(order))[:, None] - np.arange(1, _AT_ONCE + 1)).clip(0)][np.argsort(order)]
    steps = np.where(looks[earlier] == looks[:, None] - 1, signed(bearings[:, None] - bearings[earlier]), math.inf)
    nearest = np.arange(len(looks)), np.abs(steps).argmin(axis=1)
    steps = np.where(np.isinf(steps[nearest]), math.nan, steps[nearest])
    changes = np.abs(steps - steps[earlier[nearest]])
    is_known = np.isfinite(changes)
    if not is_known.any():
        return 0.0, 0.0
    steady = np.abs(steps) * (changes < np.abs(steps) / 2)
    # The lower quartile passes over the jumps between sources. That of a normal second difference is 0.78 deviations.
    scatter = np.quantile(changes[is_known], 0.25) / 0.78 if is_known.sum() >= _AT_ONCE else 0.0
    return float(np.quantile(steady[is_known], 0.9)), float(scatter)


class _Follower:
    """A Kalman filter for each open thread's bearing and its rate. Each look's sightings go to the likeliest."""

    def __init__(self, bearings: Floats, variances: Floats, bands: Floats, times: Floats) -> None:
        self.looks = np.unique(times[:, 0], return_inverse=True)[1]
        rate, scatter = _usual_steps(bearings, self.looks)
        self.bearings = bearings
        self.variances = np.maximum(variances, scatter**2)
        self.bands = bands
        self.times = times
        # These are kept under the number of each thread's last sighting.
        self.states = np.c_[bearings, np.zeros(len(bearings))]
        self.covariances = np.c_[self.variances, np.full(len(bearings), rate**2)][..., None] * np.eye(2)

    def threads(self) -> Integers:
        times = self.times
        threads = np.arange(len(times))
        middles = times.mean(axis=1)
        leeway = np.where(times[:, 1] > times[:, 0], 0.1, _PATIENCE)
        ends = np.zeros(0, np.int64)
        for look in grouped(self.looks):
            start = times[look[0], 0]
            ends = ends[times[ends, 1] + leeway[ends] >= start]
            free = ends[times[ends, 1] - leeway[ends] <= start]
            before, after = self._linked(free, look, middles[look[0]] - middles[free])
            threads[after] = threads[before]
            ends = np.append(np.setdiff1d(ends, before, assume_unique=True), look)
        return threads

    def _linked(self, ends: Integers, look: Integers, elapsed: Floats) -> tuple[Integers, Integers]:
        """The ends that go on, and the sightings with which they do."""
        states, covariances = self._predicted(ends, np.abs(elapsed))
        surprises = signed(self.bearings[look] - states[:, :1])
        spreads = covariances[:, 0, :1] + self.variances[look]
        evidence = math.log(_GOES_ON * 360) - (surprises**2 / spreads + np.log(2 * math.pi * spreads)) / 2
        if not np.isnan(self.bands[look]).all():
            evidence *= band_loss(self.bands[ends, None], self.bands[look]) < UNRELATED
        old, new = scipy.optimize.linear_sum_assignment(np.maximum(evidence, 0.0), maximize=True)
        is_linked = evidence[old, new] > 0
        old = old[is_linked]
        new = new[is_linked]
        gains = covariances[old, 0] / spreads[old, new, None]
        self.states[look[new]] = states[old] + gains * surprises[old, new, None]
        self.covariances[look[new]] = covariances[old] - gains[..., None] * covariances[old, None, 0]
        return ends[old], look[new]

    def _predicted(self, ends: Integers, elapsed: Floats) -> tuple[Floats, Floats]:
        states = self.states[ends]
        span = elapsed[:, None, None]
        step = np.eye(2) + span * np.array([[0.0, 1.0], [0.0, 0.0]])
        acceleration = _ACCELERATION + _ACCELERATION_A_RATE * np.abs(states[:, 1, None, None])
        noise = acceleration**2 * span ** np.array([[3, 2], [2, 1]]) / np.array([[3, 2], [2, 1]])
        return (step @ states[..., None])[..., 0], step @ self.covariances[ends] @ step.swapaxes(1, 2) + noise
