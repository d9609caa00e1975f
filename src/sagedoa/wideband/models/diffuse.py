"""Sound from all around, as reverberation is, at each frequency of a band."""

import functools
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Samples
from sagedoa.geometry.array import Array, noise_profile, response_of
from sagedoa.search.layout import diffuse_coherence
from sagedoa.wideband.peaks.space import Space

_SENSOR_NOISE = 0.02  # that comes with it


class DiffuseField(NamedTuple):
    coherence: Complexes  # (F, N, N), Γ
    whitened: Samples  # the same on channels that are whitened by a calibration's noise
    whiteners: Samples  # (F, N, N), which make the whitened channels' field white
    log_determinants: Floats  # (F,), of that field's covariance


def diffuse_field(space: Space, frequencies: Floats) -> DiffuseField:
    return _diffuse_field(space.array, space.wavelength, space.top, frequencies.tobytes())


@functools.lru_cache(maxsize=2)
def _diffuse_field(array: Array, wavelength: float, top: float, packed: bytes) -> DiffuseField:
    """Kept, since every model of one fit needs it."""
    frequencies = np.frombuffer(packed)
    profile = noise_profile(array)
    response = response_of(array, wavelength, frequencies=tuple(frequencies.tolist()))
    coherence = diffuse_coherence(array, response, frequencies / top, np.arange(len(frequencies)))
    covariance = coherence if coherence.imag.any() else coherence.real
    covariance = covariance if profile is None else covariance / np.sqrt(np.outer(profile, profile))
    lower = np.linalg.cholesky(covariance + _SENSOR_NOISE * np.eye(len(array)))
    log_determinants = 2 * np.log(np.einsum("fnn->fn", lower).real).sum(axis=1)
    return DiffuseField(coherence, covariance, np.linalg.inv(lower).astype(np.complex64), log_determinants)
