"""Each channel's complex gain, from recordings of a source in a known direction."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, fitted
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import resolve_wavelength
from sagedoa.geometry.array import Array, require_array
from sagedoa.samples.problems import FAULTS, BlockSource, Covariance, as_problems

_ROUNDS = 200
# A second source with this share of the pilot's power would bend the gains by up to 30°.
_SECOND_SOURCE = 0.25


def calibrate(
    data: ArrayLike | Covariance | BlockSource | Sequence[ArrayLike | Covariance | BlockSource],
    array: Array,
    azimuth: ArrayLike,
    elevation: ArrayLike = 0.0,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
) -> Array:
    """Fit the channels' gains, and return the array with them.

    The gains have an rms of one, and channel 0 has phase zero. They replace any that `array` had. Their own
    error is not in later error bars, so the pilot should be stronger or longer than the sources to be found.

    Args:
        data: a recording of one pilot source, as `estimate` takes it; or a batch or list of them.
        array: the sensors.
        azimuth, elevation: the pilot's direction in degrees, or one for each recording.
        wavelength: in metres. Or give `frequency` in hertz, and `speed` in m/s if it is not that of light.
    """
    plain = Array(require_array(array).positions)
    covariances, snapshots = _recordings(data, plain)
    shape, meaning = (len(covariances),), "one for each recording"
    directions = fitted("azimuth", azimuth, shape, meaning), fitted("elevation", elevation, shape, meaning)
    a = plain.steering(*directions, wavelength=resolve_wavelength(wavelength, frequency, speed)).T
    # With its steering vector divided out, every recording is a multiple of ggᴴ plus a diagonal of noise.
    aligned = covariances * a.conj()[:, :, None] * a[:, None, :]
    noise = np.maximum(np.linalg.eigvalsh(covariances)[:, :-1].mean(axis=1), 1e-6)
    weights = (snapshots if np.isfinite(snapshots).all() else 1.0) / noise
    pooled = np.tensordot(weights / weights.sum(), aligned, 1)

    gains = _one_factor(pooled)
    if not _is_coherent(pooled, snapshots.sum()):
        raise InputError("no pilot stands clear of the noise; record a stronger source, or for longer")
    if (np.abs(gains) < 0.03 * np.median(np.abs(gains))).any():
        raise InputError(
            f"channel {np.abs(gains).argmin()} (counting from 0) does not receive the pilot; mend it, or leave it "
            "out of the data and the array"
        )
    if _unexplained(pooled, gains, snapshots.sum()) > _SECOND_SOURCE:
        raise InputError(
            "the recordings do not show one pilot alone; remove other sources, and check each recording's direction"
        )
    gains *= np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(np.abs(gains) ** 2))
    return Array(plain.positions, gains)


def _recordings(data: Any, array: Array) -> tuple[Complexes, Floats]:
    several = isinstance(data, list | tuple) and any(
        isinstance(item, Covariance | BlockSource) or np.ndim(item) >= 2 for item in data
    )
    covariances, snapshots = [], []
    for item in data if several else [data]:
        problems = as_problems(item, array)
        scaled = problems.scaled(slice(None))
        for b in np.flatnonzero(scaled.status):
            raise InputError(f"recording {b} {FAULTS[int(scaled.status[b])]}")
        covariances.append(scaled.covariance)
        snapshots += [problems.snapshots] * len(scaled.power)
    return np.concatenate(covariances), np.array(snapshots)


def _is_coherent(covariance: Complexes, snapshots: float) -> bool:
    """Whether the channels are more alike than noise makes them, by Marchenko and Pastur's edge."""
    sensors, scale = len(covariance), np.sqrt(np.maximum(covariance.diagonal().real, 1e-30))
    noise_edge = (1 + math.sqrt(sensors / snapshots)) ** 2
    return bool(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[-1] > min(1.2 * noise_edge, 0.95 * sensors))


def _one_factor(covariance: Complexes) -> Complexes:
    """The maximum-likelihood g of ggᴴ + diag(σ).

    A channel's gain may or may not scale its noise, so the plain principal eigenvector would be biased.
    """
    power = covariance.diagonal().real
    least = 1e-9 * power.mean()
    noise = np.full(len(power), max(np.linalg.eigvalsh(covariance)[:-1].mean(), least))
    for _ in range(_ROUNDS):
        eigenvalues, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(noise, noise)))
        gains = np.sqrt(noise * max(eigenvalues[-1] - 1, 0.0)) * vectors[:, -1]
        updated = power - np.abs(gains) ** 2
        updated = np.maximum(updated, max(0.1 * np.median(updated), least))
        if len(power) < 3 or np.allclose(updated, noise, rtol=1e-6, atol=0):  # two cannot show both
            break
        noise = updated
    return gains


def _unexplained(covariance: Complexes, gains: Complexes, snapshots: float) -> float:
    """The correlation between channels that is neither the pilot's nor chance, against the pilot's."""
    pilot, pairs = np.outer(gains, gains.conj()), np.triu_indices(len(gains), 1)
    scale = np.outer(covariance.diagonal().real, covariance.diagonal().real)[pairs]
    excess = np.mean(np.abs(covariance - pilot)[pairs] ** 2 / scale) - 1.5 / snapshots
    return math.sqrt(max(excess, 0.0) / np.mean(np.abs(pilot[pairs]) ** 2 / scale))
