"""Snapshots drawn from the paper's data model (1)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, finite, fitted, numbers, whole
from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.crb import source_covariance
from sagedoa.geometry.array import Array, noise_profile, require_array, traits_of, wavelength_for

MOST_VALUES = 1 << 28


def simulate(
    array: Array,
    azimuth: ArrayLike,
    elevation: ArrayLike | None = None,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    powers: ArrayLike | None = None,
    correlation: float = 0.0,
    signals: ArrayLike | None = None,
    noise: ArrayLike = 1.0,
    snapshots: int | None = None,
    batch: int | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator,
) -> Complexes:
    """Draw y = gains · (As + w), with shape (N, T), or (B, N, T) for a batch.

    Args:
        array: the sensors. Their gains, if any, act on signals and noise alike, unless a calibration
            measured each channel's noise.
        azimuth, elevation: the sources' directions in degrees, shape (M,). Elevations are zero by default.
        wavelength: in metres. Or give `frequency` in hertz, and `speed` in m/s if it is not that of light.
        powers: of Gaussian signals, shape (M,), one by default; or their (M, M) covariance at the origin.
        correlation: between each pair of signals; 1 makes them coherent.
        signals: given signals at the origin, shape (M, T) or (B, M, T), in place of Gaussian ones.
        noise: one variance, or one for each sensor.
        snapshots: T; by default 100, or the length of `signals`.
        batch: B, the number of independent draws.
        seed: the same seed gives the same draws.
    """
    azimuths = np.atleast_1d(numbers("azimuth", azimuth))
    if azimuths.ndim != 1:
        raise InputError(f"azimuth has shape {azimuths.shape}; give one for each source")
    sensors = len(require_array(array))
    count = len(azimuths)
    elevations = fitted("elevation", 0.0 if elevation is None else elevation, (count,), "one for each source")
    a = array.steering(azimuths, elevations, wavelength=wavelength_for(array, wavelength, frequency, speed))
    variances = fitted("noise", noise, (sensors,), "one variance, or one for each sensor")
    if (variances < 0).any():
        raise InputError("noise must not be negative; it is a linear variance, not decibels")
    rng = seed if isinstance(seed, np.random.Generator | np.random.SeedSequence) else whole("seed", seed, 0)
    rng = np.random.default_rng(rng)
    lead = () if batch is None else (whole("batch", batch, 1),)
    length = 100 if snapshots is None else whole("snapshots", snapshots, 1)

    if signals is not None:
        if powers is not None or correlation:
            raise InputError("signals set their own powers and correlation; leave those out")
        s = _given_signals(signals, count, snapshots, lead)
        lead = lead or s.shape[:-2]
        length = s.shape[-1]
    if math.prod(lead) * max(sensors, count) * length > MOST_VALUES:
        raise InputError(f"that is more than {MOST_VALUES:,} samples; draw smaller batches, or run a study")
    if signals is None:
        s = _square_root(powers, correlation, count) @ _gaussian(rng, (*lead, count, length))
    return _as_received(array, a @ s, variances, _gaussian(rng, (*lead, sensors, length)))


def _given_signals(signals: ArrayLike, count: int, snapshots: int | None, lead: tuple[int, ...]) -> Complexes:
    s = np.atleast_2d(numbers("signals", signals, complex))
    fits_the_batch = s.ndim <= 3 and (not lead or s.shape[:-2] in ((), lead))
    if not fits_the_batch or s.shape[-2] != count or snapshots not in (None, s.shape[-1]):
        raise InputError(f"signals has shape {s.shape}; give {count} sources by snapshots, or a batch of those")
    return s


def _square_root(powers: ArrayLike | None, correlation: float, count: int) -> Complexes:
    """Of the sources' covariance, which may be singular."""
    values, vectors = np.linalg.eigh(correlated(1.0 if powers is None else powers, correlation, count))
    return (vectors * np.sqrt(np.where(values > 1e-14 * values[-1:], values, 0.0))) @ vectors.conj().T


def _as_received(array: Array, waves: Complexes, variances: Floats, unit_noise: Complexes) -> Complexes:
    """With each channel's noise and delay."""
    profile = noise_profile(array)
    traits = traits_of(array)
    spread = np.sqrt(variances * (1.0 if profile is None else profile)) * (1.0 if array.gains is None else array.gains)
    samples = waves + spread[:, None] * unit_noise
    if traits.delays is None or traits.sample_rate is None:
        return np.asarray(samples)
    turns = np.outer(traits.delays * traits.sample_rate, np.fft.fftfreq(samples.shape[-1]))
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * turns))


def correlated(powers: ArrayLike, correlation: float, count: int) -> Complexes:
    """The covariance (M, M) of sources with these powers, each pair of which has this correlation."""
    covariance = source_covariance(powers, count)
    if finite("correlation", correlation) == 0:
        return covariance
    if np.ndim(powers) == 2:
        raise InputError("a matrix of powers holds its own correlation; leave correlation out")
    if not -1 / max(count - 1, 1) <= correlation <= 1:
        raise InputError(f"correlation must lie from {-1 / max(count - 1, 1):.3g} to 1, not {correlation}")
    amplitudes = np.sqrt(covariance.diagonal())
    return correlation * np.outer(amplitudes, amplitudes) + (1 - correlation) * covariance


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return rng.normal(scale=math.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]
