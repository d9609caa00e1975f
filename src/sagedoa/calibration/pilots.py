"""From recordings of a pilot to one measured response each, and the channels' noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, fitted
from sagedoa._types import Complexes, Floats, Samples
from sagedoa.geometry.array import Array
from sagedoa.samples.problems import FAULTS, as_problems
from sagedoa.samples.sources import BlockSource, Covariance

_ROUNDS = 200
# A second source with this share of the pilot's power would bend the gains by up to 30°.
_SECOND_SOURCE = 0.25
_DEAF = 1e-3  # of most channels' share of the pilot's power
_NOISELESS = 1e-6  # of the power
NOT_ALONE = "the recordings do not show one pilot alone; remove other sources, and check each recording's direction"


class Pilots(NamedTuple):
    """Each array has a row a recording."""

    azimuth: Floats
    elevation: Floats
    covariance: Complexes  # (K, N, N), with a mean power of one
    snapshots: Floats  # independent ones; infinite if unknown
    response: Complexes  # (K, N), whose squares are the pilot's power at each channel
    noise: Floats  # (K, N)

    def take(self, rows: Samples) -> "Pilots":
        return Pilots._make(values[rows] for values in self)

    @property
    def scatter(self) -> Floats:
        """The variance that noise gives each response, as a share of it."""
        ratio = 1 / np.maximum(np.mean(np.abs(self.response) ** 2 / self.noise, axis=1), 1e-9)
        return ratio * (1 + ratio / self.noise.shape[1]) / self.snapshots


def read_pilots(data: list[Any], array: Array, azimuth: Any, elevation: Any) -> Pilots:
    """Each recording's direction, covariance, and the response and noise that it shows."""
    covariances, snapshots = _recordings(data, array)
    shape = (len(covariances),)
    meaning = "one for each recording"
    directions = fitted("azimuth", azimuth, shape, meaning), fitted("elevation", elevation, shape, meaning)
    responses, noise = map(np.array, zip(*map(one_factor, covariances), strict=True))
    return Pilots(*directions, covariances, snapshots, responses, noise)


def check_pilots(pilots: Pilots, pooled: Complexes, is_timed: bool) -> None:
    """Refuse pilots that are too faint, that a channel does not hear, or that are not alone.

    `pooled` is their mean covariance with the directions taken out, which shows a pilot that is faint in each.
    """
    clear = np.array(list(map(_is_coherent, pilots.covariance, pilots.snapshots)))
    if clear.mean() < 0.5 and not _is_coherent(pooled, pilots.snapshots.sum()):
        raise InputError("no pilot stands clear of the noise; record a stronger source, or for longer")
    heard = np.mean(np.abs(pilots.response) ** 2, axis=0)
    if heard.min() < _DEAF * np.median(heard):
        advice = "" if is_timed else ". If it is only out of step, give sample_rate in hertz (--sample-rate)"
        raise InputError(
            f"channel {heard.argmin()} (counting from 0) does not receive the pilot; mend it, or leave it "
            f"out of the data and the array{advice}"
        )
    others = list(map(_unexplained, pilots.covariance[clear], pilots.response[clear], pilots.snapshots[clear]))
    if others and np.median(others) > _SECOND_SOURCE:
        raise InputError(NOT_ALONE)


def channel_noise(pilots: Pilots, gains: Complexes) -> Floats | None:
    """Each channel's variance, or None if the gains scale it. A simple case is kept unless the data rules it out."""
    sensors = len(gains)
    levels = pilots.noise.mean(axis=1)
    weights = np.minimum(pilots.snapshots, 1e6) - 1
    if sensors < 3 or levels.max() < _NOISELESS or weights.sum() <= 0:
        return None
    noise = weights @ (pilots.noise / levels[:, None]) / weights.sum()
    # Each logarithm has a variance of about 1/T, times (N/(N - 1))² for the dimension that the pilot takes.
    scale = weights.sum() * (1 - 1 / sensors) ** 2
    amplified, level = (scale * sensors * np.var(np.log(noise / case)) for case in (np.abs(gains) ** 2, 1.0))
    if min(amplified, level) > sensors + 5 * math.sqrt(2 * sensors):
        return noise
    return None if amplified <= level else np.ones(sensors)


def one_factor(covariance: Complexes) -> tuple[Complexes, Floats]:
    """The maximum-likelihood g and σ of ggᴴ + diag(σ).

    A channel's gain may or may not scale its noise, so the plain principal eigenvector would be biased.
    """
    power = covariance.diagonal().real
    least = 1e-9 * power.mean()
    noise = np.full(len(power), max(np.linalg.eigvalsh(covariance)[:-1].mean(), least))
    for _ in range(_ROUNDS):
        eigenvalues, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(noise, noise)))
        gains = np.sqrt(noise * max(eigenvalues[-1] - 1, 1e-12)) * vectors[:, -1]
        updated = power - np.abs(gains) ** 2
        share = 0.1 * np.median(updated / np.maximum(power, least))
        updated = np.maximum(updated, np.maximum(np.minimum(0.1 * np.median(updated), share * power), least))
        if len(power) < 3 or np.allclose(updated, noise, rtol=1e-4, atol=0):  # two cannot show both
            break
        noise = updated
    return gains, noise


def as_list(data: Any) -> list[Any]:
    """The recordings or batches in `data`, which may be just one."""
    several = isinstance(data, list | tuple) and any(
        isinstance(item, Covariance | BlockSource) or np.ndim(item) >= 2 for item in data
    )
    return list(data) if several else [data]


def _recordings(data: list[Any], array: Array) -> tuple[Complexes, Floats]:
    covariances = []
    snapshots = list[float]()
    for item in data:
        problems = as_problems(item, array)
        scaled = problems.scaled(slice(None))
        for b in np.flatnonzero(scaled.status):
            raise InputError(f"recording {len(snapshots) + b} {FAULTS[int(scaled.status[b])]}")
        covariances.append(scaled.covariance)
        snapshots += np.maximum(problems.snapshots / scaled.dependence, 1.0).tolist()
    return np.concatenate(covariances), np.array(snapshots)


def _is_coherent(covariance: Complexes, snapshots: float) -> bool:
    """Whether the channels are more alike than noise makes them, by Marchenko and Pastur's edge."""
    sensors = len(covariance)
    scale = np.sqrt(np.maximum(covariance.diagonal().real, 1e-30))
    noise_edge = (1 + math.sqrt(sensors / snapshots)) ** 2
    return bool(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[-1] > min(1.2 * noise_edge, 0.95 * sensors))


def _unexplained(covariance: Complexes, gains: Complexes, snapshots: float) -> float:
    """The correlation between channels that is neither the pilot's nor chance, against the pilot's."""
    pilot = np.outer(gains, gains.conj())
    pairs = np.triu_indices(len(gains), 1)
    scale = np.maximum(np.outer(covariance.diagonal().real, covariance.diagonal().real)[pairs], 1e-300)
    excess = np.mean(np.abs(covariance - pilot)[pairs] ** 2 / scale) - 1.5 / snapshots
    return math.sqrt(max(excess, 0.0) / np.mean(np.abs(pilot[pairs]) ** 2 / scale))
