"""A receiver's DC offsets: a constant part of the snapshots that is no wave."""

from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.options import most_sources
from sagedoa.narrowband.task import Posed
from sagedoa.order.thresholds import thresholds_for
from sagedoa.samples.problems import normalise
from sagedoa.search.batch import Batch
from sagedoa.search.moves import Rule

# The chance that random offsets pass for a constant signal.
_OFFSETS_PASS = 0.01
_ROUNDING = 1e-12  # of the power


def without_offsets(posed: Posed) -> Iterator[Posed]:
    """The problems that have no offsets; and the others, with theirs taken out."""
    has_offsets = _has_offsets(posed)
    if not has_offsets.all():
        yield posed.take(~has_offsets) if has_offsets.any() else posed
    if has_offsets.any():
        again = posed.take(has_offsets).with_matrices()
        covariance = again.moments.covariance
        mean = again.moments.mean
        identity = np.eye(mean.shape[1])
        covariance -= mean[:, :, None] * mean[:, None].conj()
        covariance[np.einsum("bnn->b", covariance).real < _ROUNDING * len(identity)] = _ROUNDING * identity
        normalise(again.moments)
        yield again.after(offsets=True)


def _has_offsets(posed: Posed) -> Booleans:
    """Which problems have a mean that is no wave. A mean is one snapshot, and random offsets are its noise."""
    layout = posed.task.layout
    sensors = len(posed.task.layout.array)
    has_offsets = np.zeros(len(posed.rows), np.bool_)
    rows = np.flatnonzero(posed.moments.mean.any(axis=1))
    if not len(rows) or not most_sources(layout, False, False, 1.0):
        return has_offsets
    mean = posed.moments.mean[rows]
    energy = (np.abs(mean) ** 2).sum(axis=1)
    shapes = mean[:, :, None] * mean[:, None].conj() * (sensors / energy)[:, None, None]

    one = _method_for(posed, shapes, np.ones(len(rows), np.bool_), sources=1)
    one.run(started=False)
    left = one.batch.fits.noise[:, 0]
    varying = np.maximum(sensors - energy, 0.0)
    by_chance = TUNING.significant_score * varying / posed.snapshots[rows]  # the mean of all that varies
    is_no_wave = 1 - left <= thresholds_for(layout, 1, _OFFSETS_PASS, 1.0, _ROUNDING).over_noise[0, 0]
    is_suspect = is_no_wave & (left * energy > TUNING.ordinary_mismatch * energy + by_chance)
    if is_suspect.any():
        several = _method_for(posed, shapes, is_suspect, sources=None)
        several.count()
        has_offsets[rows] = is_suspect & (several.batch.sources == 0)
    return has_offsets


def may_be_a_wave(posed: Posed) -> Booleans:
    """Which problems' offsets, now taken out, have a wave's phases. Without noise beside them they are stuck."""
    mean = posed.moments.mean
    phases = np.exp(1j * np.angle(mean))
    is_noisy = np.mean(np.abs(mean) ** 2, axis=1) * _ROUNDING < 0.5
    one = _method_for(posed, phases[:, :, None] * phases[:, None].conj(), np.ones(len(mean), np.bool_), sources=1)
    one.run(started=False)
    return is_noisy & (one.batch.fits.noise[:, 0] < TUNING.gross_mismatch)


def _method_for(posed: Posed, shapes: Complexes, active: Booleans, sources: int | None) -> DefaultMethod:
    """That fits the means alone."""
    layout = posed.task.layout
    options = posed.options._replace(
        sources=sources,
        stochastic=False,
        per_sensor=False,
        history=False,
        false_alarm=_OFFSETS_PASS,
        rule=Rule(1e-4, 100, 1.0),
    )
    return DefaultMethod(
        layout, options, Batch.allocate(shapes, active, False, capacity_for(layout, options)), _ROUNDING
    )


def is_common_offset(mean: Complexes, snapshots: Floats) -> Booleans:
    """Whether each mean (B, N) is the same on all channels, as from converters with one zero or a wave at broadside."""
    common = np.abs(mean.mean(axis=1)) ** 2
    by_chance = TUNING.significant_score**2 * (1 - common) / snapshots
    allowed = np.minimum(TUNING.ordinary_mismatch**2 * common + by_chance, TUNING.ordinary_mismatch * common)
    return np.asarray(np.var(mean, axis=1) < allowed)
