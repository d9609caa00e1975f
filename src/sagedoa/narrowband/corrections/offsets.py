"""What a receiver adds by itself: DC offsets, unequal noise, and the image that unequal I and Q paths make."""

from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.diagnostics.record import NO_SOURCES, UNEQUAL_NOISE, WEAK, Estimates, note_for
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.options import Options, most_sources
from sagedoa.order.thresholds import thresholds_for
from sagedoa.results.result import Note
from sagedoa.samples.covariance import Moments
from sagedoa.samples.problems import normalise
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout, steering
from sagedoa.search.moves import Rule

# Flags for what was found.
OFFSETS = 1 << 0
COMMON_OFFSET = 1 << 1
IMAGE = 1 << 2
LIKE_IMAGE = 1 << 3  # as only the directions suggest
EVENED = 1 << 4  # the channels' noise was
LOPSIDED = 1 << 5  # and weighing them by it would double the signal-to-noise ratio

# The chance that random offsets pass for a constant signal.
_OFFSETS_PASS = 0.01
_ROUNDING = 1e-12  # of the power

_OFFSETS = "The channels have constant offsets that are no plane wave, and these were taken out."
_OR_A_SIGNAL = (
    " Nothing else stands above the noise. If they are a constant signal, calibrate the array, or tune off it. If "
    "the samples never change, check the converters."
)
_COMMON_OFFSET = (
    "All channels share one constant, which was kept. If it is the converters' offset and no steady signal, it "
    "makes a false source at broadside; subtract each channel's mean."
)
_IMAGE = "A faint conjugate of a strong signal, as unequal I and Q paths make, was taken out."
_LIKE_IMAGE = (
    "A faint source lies just opposite a strong one, where unequal I and Q paths put an image. Pass the snapshots "
    "in place of their covariance, which can settle it."
)
_UNEQUAL_NOISE = "The channels' noise differs. Weak sources would be placed better with noise='nonuniform'."
_LOPSIDED_NOISE = "Some channels are so noisy that sources may be missed or merged. Use noise='nonuniform'."


def artefact_notes(found: Integers, estimates: Estimates, options: Options) -> Iterator[Note]:
    offsets = found & OFFSETS != 0
    nothing_else = (estimates.flags & NO_SOURCES != 0) | (estimates.source_flags[:, 0] & WEAK != 0)
    yield from note_for("dc_offset", offsets & ~nothing_else, lambda _: _OFFSETS, warning=False)
    yield from note_for("dc_offset", offsets & nothing_else, lambda _: _OFFSETS + _OR_A_SIGNAL)
    yield from note_for("dc_offset", found & COMMON_OFFSET != 0, lambda _: _COMMON_OFFSET)
    yield from note_for("iq_image", found & IMAGE != 0, lambda _: _IMAGE, warning=False)
    yield from note_for("iq_image", found & LIKE_IMAGE != 0, lambda _: _LIKE_IMAGE)
    if not options.per_sensor:
        unequal, lopsided = (estimates.flags & UNEQUAL_NOISE) | (found & EVENED) != 0, found & LOPSIDED != 0
        yield from note_for("unequal_noise", unequal & ~lopsided, lambda _: _UNEQUAL_NOISE, warning=False)
        yield from note_for("unequal_noise", lopsided, lambda _: _LOPSIDED_NOISE)


def remove_offsets(layout: Layout, options: Options, moments: Moments, snapshots: float) -> Integers:
    """Take each mean that is no wave out of its covariance, and return the flags."""
    independent = snapshots / moments.dependence
    offsets = _find_offsets(layout, options, moments, independent)
    found = np.where(offsets, OFFSETS, np.where(is_common_offset(moments.mean, independent), COMMON_OFFSET, 0))
    mean, identity = moments.mean[offsets], np.eye(len(layout.array))
    rest = moments.covariance[offsets] - mean[:, :, None] * mean[:, None].conj()
    rest[np.einsum("bnn->b", rest).real < _ROUNDING * len(identity)] = _ROUNDING * identity
    moments.covariance[offsets] = rest
    normalise(moments)
    return found


def _find_offsets(layout: Layout, options: Options, moments: Moments, snapshots: Floats) -> Booleans:
    """Which problems have a mean that is no wave. A mean is one snapshot, and random offsets are its noise."""
    rows, sensors = np.flatnonzero(moments.mean.any(axis=1)), len(layout.array)
    offsets, mean = np.zeros(len(moments.mean), np.bool_), moments.mean[rows]
    if not most_sources(layout, False, False, 1.0):
        return offsets
    energy = (np.abs(mean) ** 2).sum(axis=1)
    shapes = mean[:, :, None] * mean[:, None].conj() * (sensors / energy)[:, None, None]
    alone = options._replace(
        stochastic=False, per_sensor=False, history=False, false_alarm=_OFFSETS_PASS, rule=Rule(1e-4, 100, 1.0)
    )

    def method_for(sources: int | None, active: Booleans) -> DefaultMethod:
        wanted = alone._replace(sources=sources)
        return DefaultMethod(
            layout, wanted, Batch.allocate(shapes, active, False, capacity_for(layout, wanted)), _ROUNDING
        )

    one = method_for(1, np.ones(len(rows), np.bool_))
    one.run(started=False)
    left, varying = one.batch.fits.noise[:, 0], np.maximum(sensors - energy, 0.0)
    by_chance = TUNING.significant_score * varying / snapshots[rows]  # the mean of all that varies
    is_no_wave = 1 - left <= thresholds_for(layout, 1, _OFFSETS_PASS, 1.0, _ROUNDING).over_noise[0, 0]
    is_suspect = is_no_wave & (left * energy > TUNING.ordinary_mismatch * energy + by_chance)
    # A receiver that works has noise. Samples without any are stuck, unless they are waves to within rounding too.
    is_constant = varying < _ROUNDING * sensors
    if (is_suspect | is_constant).any():
        several = method_for(None, is_suspect | is_constant)
        several.count()
        is_stuck = is_constant & (np.minimum(several.batch.fits.noise[:, 0], left) > _ROUNDING**0.5)
        offsets[rows] = is_stuck | (is_suspect & (several.batch.sources == 0))
    return offsets


def is_common_offset(mean: Complexes, snapshots: Floats) -> Booleans:
    """Whether a mean is the same on all channels, as from converters with one zero, and from a wave at broadside."""
    common = np.abs(mean.mean(axis=1)) ** 2
    by_chance = TUNING.significant_score**2 * (1 - common) / snapshots
    return np.asarray(
        np.var(mean, axis=1)
        < np.minimum(TUNING.ordinary_mismatch**2 * common + by_chance, TUNING.ordinary_mismatch * common)
    )


def even_out_noise(covariance: Complexes, noise: Floats) -> bool:
    """Give each channel the mean of their `noise` variances, which lie on the diagonal alone, if that is possible."""
    evened = covariance - np.diag(noise - noise.mean())
    if np.linalg.eigvalsh(evened)[0] <= 0:
        return False
    covariance[:] = evened
    return True


def remove_images(covariance: Complexes, samples: Complexes, centred: bool) -> bool:
    """Take out each faint signal that is the conjugate of strong ones, and return whether there was any."""
    samples = samples - samples.mean(axis=1, keepdims=True) if centred else samples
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
