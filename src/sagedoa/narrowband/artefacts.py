"""What a receiver adds by itself: DC offsets, unequal noise, and the image that unequal I and Q paths make."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.options import Options, most_sources
from sagedoa.order.thresholds import thresholds_for
from sagedoa.samples.covariance import Moments
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout, steering
from sagedoa.search.moves import Rule

# The chance that random offsets pass for a constant signal.
_OFFSETS_PASS = 0.01


def find_offsets(layout: Layout, options: Options, moments: Moments, snapshots: Floats) -> Booleans:
    """Which problems have a mean that is no wave. A mean is one snapshot, and random offsets are its noise."""
    rows, sensors = np.flatnonzero(moments.mean.any(axis=1)), len(layout.array)
    offsets, mean = np.zeros(len(moments.mean), np.bool_), moments.mean[rows]
    energy = (np.abs(mean) ** 2).sum(axis=1)
    shapes = mean[:, :, None] * mean[:, None].conj() * (sensors / energy)[:, None, None]
    alone = options._replace(
        stochastic=False, per_sensor=False, history=False, false_alarm=_OFFSETS_PASS, rule=Rule(1e-4, 100, 1.0)
    )

    def fitted(sources: int | None, active: Booleans) -> Batch:
        wanted = alone._replace(sources=sources)
        batch = Batch.allocate(shapes, active, False, capacity_for(layout, wanted))
        DefaultMethod(layout, wanted, batch, 1e-12).run(started=False)
        return batch

    if not most_sources(layout, False, False, 1.0):
        return offsets
    by_chance = (
        TUNING.significant_score * np.maximum(sensors - energy, 0.0) / snapshots[rows]
    )  # the mean of all that varies
    left = fitted(1, np.ones(len(rows), np.bool_)).fits.noise[:, 0]
    is_no_wave = 1 - left <= thresholds_for(layout, 1, _OFFSETS_PASS, 1.0, 1e-12).over_noise[0, 0]
    suspect = is_no_wave & (left * energy > TUNING.ordinary_mismatch * energy + by_chance)
    if suspect.any():
        offsets[rows] = suspect & (fitted(None, suspect).sources == 0)
    return offsets


def is_common_offset(mean: Complexes, snapshots: Floats) -> Booleans:
    """Whether a mean is the same on all channels, as from converters with one zero, and from a wave at broadside."""
    common = np.abs(mean.mean(axis=1)) ** 2
    by_chance = TUNING.significant_score**2 * (1 - common) / snapshots
    return np.asarray(
        np.var(mean, axis=1)
        < np.minimum(TUNING.ordinary_mismatch**2 * common + by_chance, TUNING.ordinary_mismatch * common)
    )


def even_out_noise(covariance: Complexes, a: Complexes) -> Floats | None:
    """Give each channel the mean noise if their differences are most of the misfit, and return what they had.

    Noise adds to the diagonal alone. With P the projection on the waves `a`, its variances D minimise
    ‖(R - D) - P(R - D)P‖, whatever the signals are: (I - |P|²)d = diag(R - PRP).
    """
    projection, identity = a @ np.linalg.pinv(a), np.eye(len(a))

    def outside(matrix: Complexes) -> Complexes:
        return matrix - projection @ matrix @ projection

    rest = outside(covariance)
    variances = np.linalg.lstsq(identity - np.abs(projection) ** 2, rest.diagonal().real)[0]
    before = rest - (identity - projection) * rest.trace() / (len(a) - a.shape[1])
    after = rest - outside(identity * variances)
    evened = covariance - identity * (variances - variances.mean())
    if 2 * np.vdot(after, after).real > np.vdot(before, before).real or np.linalg.eigvalsh(evened)[0] <= 0:
        return None
    covariance[:] = evened
    return np.asarray(variances)


def remove_images(covariance: Complexes, samples: Complexes, centred: bool) -> bool:
    """Take out each faint signal that is the conjugate of strong ones, and return whether there was any."""
    samples = samples - centred * samples.mean(axis=1, keepdims=True)
    energies, vectors = np.linalg.eigh(covariance)
    noise, series = energies[0], vectors.conj().T @ samples
    strong = energies - noise > TUNING.faint_power * (energies[-1] - noise)
    if samples.shape[1] < 2 * len(samples):
        return False
    mirrored = np.linalg.qr(np.concatenate([series[strong], series[strong].conj()]).T)[0][:, strong.sum() :]
    shares = (np.abs(series @ mirrored.conj()) ** 2).sum(axis=1) / np.maximum((np.abs(series) ** 2).sum(axis=1), 1e-300)
    beyond_chance = shares * samples.shape[1] > TUNING.significant_score**2 * (1 + strong.sum())
    images = ~strong & beyond_chance & (shares > 0.5 * (1 - noise / np.maximum(energies, 1e-300))) & (shares > 0.1)
    covariance -= (vectors * (images * shares * energies)) @ vectors.conj().T
    return bool(images.any())


def looks_like_image(layout: Layout, fits: Fits, b: int, count: int) -> bool:
    """Whether a faint source's steering vector is the conjugate of a strong one's, which only samples could settle."""
    a, power = steering(layout, fits.directions[b, :count]), fits.power[b, :count]
    opposite = np.abs(a.T @ a) ** 2 > (1 - TUNING.ordinary_mismatch) * len(a) ** 2
    return bool((opposite & (power[:, None] < TUNING.faint_power * power)).any())
