"""The Cramér-Rao bound on directions, for both signal models."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import MAX_SOURCES, MODELS, InputError, choice, fitted, numbers, whole
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import (
    Array,
    noise_profile,
    origin_phase,
    require_array,
    require_measured,
    response_of,
    wavelength_for,
)
from sagedoa.geometry.response import responses
from sagedoa.search.layout import region_of


@dataclass(frozen=True, slots=True, eq=False)
class Bound:
    """The least standard deviations, in degrees, that an unbiased estimator can have; shape (M,).

    NaN for an angle that is taken as known, and infinite for one that the data cannot determine.

    Attributes:
        azimuth_std, elevation_std: degrees, shape (M,).
    """

    azimuth_std: Floats
    elevation_std: Floats


def crb(
    array: Array,
    azimuth: ArrayLike,
    elevation: ArrayLike | None = None,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    powers: ArrayLike = 1.0,
    noise: ArrayLike = 1.0,
    snapshots: int = 100,
    model: Literal["deterministic", "stochastic"] = "stochastic",
) -> Bound:
    """The Cramér-Rao bound for a scene whose powers and noise are unknown too.

    Args:
        array: the sensors. Their gains are taken as known and divided out, as `estimate` does.
        azimuth: the sources' azimuths in degrees, shape (M,).
        elevation: their elevations, which makes both angles unknown; without it, they are known to be zero. A
            line measures one angle only: elevation if it is vertical, else azimuth.
        wavelength: in metres. Or give `frequency` in hertz, and `speed` in m/s if it is not that of light.
        powers: shape (M,) for sources known to be uncorrelated, or their (M, M) covariance at the origin.
        noise: one variance, or one for each sensor, each unknown.
        snapshots: how many are observed.
        model: "stochastic", or "deterministic", for which `powers` describes the signals' sample covariance.
    """
    length = wavelength_for(require_array(array), wavelength, frequency, speed)
    azimuths = np.atleast_1d(numbers("azimuth", azimuth))
    sensors = len(array)
    count = len(azimuths)
    if azimuths.ndim != 1 or not 1 <= count <= MAX_SOURCES:
        raise InputError(f"azimuth has shape {azimuths.shape}; give one for each of 1 to {MAX_SOURCES} sources")
    elevations = fitted("elevation", 0.0 if elevation is None else elevation, (count,), "one for each source")
    variances = fitted("noise", noise, (sensors,), "one variance, or one for each sensor")
    if (variances <= 0).any():
        raise InputError("noise must be above zero; it is a linear variance, not decibels")
    covariance = source_covariance(powers, count)
    stochastic = choice("model", model, MODELS) == "stochastic"
    if not stochastic and count >= sensors:
        raise InputError(f"the deterministic model can identify at most {sensors - 1} sources; ask for fewer")

    unknown = [0] if elevation is None else [0, 1]
    require_measured(array, azimuths, elevations)
    region = region_of(array, length, None, None)
    if region.angles == 1 and (elevation is not None or region.shape != "line"):
        unknown = [1] if isinstance(region.azimuth, float) else [0]
    response = response_of(array, length)
    profile = noise_profile(array)
    u = unit_vector(azimuths, elevations.clip(-90 + 1e-9, 90 - 1e-9))
    scale = origin_phase(array, length, u) / np.sqrt(variances * (1.0 if profile is None else profile))[:, None]
    per_radian = np.cos(np.radians(elevations)).round(15), 1.0  # a step east is less than its azimuth
    a = responses(response, u).T * scale
    slopes = np.hstack([responses(response, u, k).T * scale * per_radian[k] for k in unknown])
    if stochastic:
        fisher = _stochastic_information(a, slopes, covariance, np.ndim(powers) == 2, np.ndim(noise) == 1)
    else:  # Stoica and Nehorai: 2 Re(DᴴP⊥D ∘ Pᵀ)
        off = slopes - a @ (np.linalg.pinv(a) @ slopes)
        fisher = 2 * (off.conj().T @ off * np.tile(covariance.T, (len(unknown), len(unknown)))).real
    spread = np.sqrt(_inverse_diagonal(fisher)[: slopes.shape[1]] / whole("snapshots", snapshots, 1))
    bounds = np.full((2, count), math.nan)
    bounds[unknown] = np.degrees(spread).reshape(-1, count)
    return Bound(bounds[0], bounds[1])


def source_covariance(powers: ArrayLike, count: int) -> Complexes:
    """The sources' (M, M) covariance, from their powers or from itself."""
    if np.ndim(powers) < 2:
        covariance = np.diag(fitted("powers", powers, (count,), "one for each source")).astype(complex)
    else:
        covariance = numbers("powers", powers, complex)
        if covariance.shape != (count, count) or not np.allclose(covariance, covariance.conj().T, atol=0):
            raise InputError(f"a matrix of powers must be the sources' Hermitian {count} x {count} covariance")
    if count and np.linalg.eigvalsh(covariance)[0] < -1e-12 * np.abs(covariance).max():
        raise InputError("powers must not be negative; they are linear variances, not decibels")
    return covariance


def _stochastic_information(
    a: Complexes, slopes: Complexes, covariance: Complexes, correlated: bool, per_sensor: bool
) -> Floats:
    """tr(C⁻¹CᵢC⁻¹Cⱼ) in unit noise, where each derivative Cᵢ is xyᴴ + yxᴴ for a column of `x` and of `y`."""
    sensors, count = a.shape
    first, second = np.triu_indices(count, 1) if correlated else (np.zeros(0, int), np.zeros(0, int))
    reach = np.tile(a @ covariance, slopes.shape[1] // count)
    x = np.hstack([slopes, a, a[:, first], 1j * a[:, first], np.eye(sensors)])
    y = np.hstack([reach, a, a[:, second], a[:, second], np.eye(sensors)])
    inverse = np.linalg.inv(a @ covariance @ a.conj().T + np.eye(sensors))
    xx = x.conj().T @ inverse @ x
    xy = x.conj().T @ inverse @ y
    yy = y.conj().T @ inverse @ y
    fisher = 2 * (xy * xy.T + xx * yy.T).real
    if per_sensor:
        return np.asarray(fisher)
    shared = np.minimum(np.arange(len(fisher)), len(fisher) - sensors)
    merge = np.eye(len(fisher) - sensors + 1)[shared]
    return np.asarray(merge.T @ fisher @ merge)


def _inverse_diagonal(fisher: Floats) -> Floats:
    """The inverse's diagonal; infinite for parameters that lie along the matrix's null space."""
    scale = np.sqrt(np.maximum(np.diag(fisher), 1e-300))
    values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
    null = values < 1e-13
    variance = (vectors[:, ~null] ** 2 / values[~null]).sum(axis=1) / scale**2
    return np.where((vectors[:, null] ** 2).sum(axis=1) > 1e-8, math.inf, variance)
