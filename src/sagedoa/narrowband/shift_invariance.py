"""Root-MUSIC and ESPRIT, for comparison. Both find the phase step between the neighbours of a uniform linear array."""

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats, Samples
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array, traits_of
from sagedoa.geometry.region import Limit
from sagedoa.search.layout import layout_for

SHIFT_INVARIANT = ("root-music", "esprit")
_UNEVEN = 1e-3  # of the spacing


def shift_invariant_directions(
    name: str, covariance: Complexes, array: Array, wavelength: float, sources: int, elevation: Limit
) -> Floats:
    """Unit vectors (B, M, 3). A phase step that no direction gives is put at the array's end."""
    order, step = _uniform_line(name, array, wavelength)
    if sources >= len(array):
        raise InputError(f"{name} needs more sensors than sources, but has {len(array)} for {sources}")
    vectors = np.linalg.eigh(covariance[:, order[:, None], order])[1]
    phasors = _esprit(vectors[..., -sources:]) if name == "esprit" else _roots(vectors[..., :-sources], sources)
    # The searched region is an arc, along which the phase step only rises or only falls.
    region = layout_for(array, wavelength, None, elevation).region
    longitudes = np.degrees(np.linspace(-1, 1, 20_001) * region.half_width)
    latitude = np.degrees(region.latitudes[0])
    steps = 2 * np.pi * unit_vector(longitudes, latitude) @ region.axes @ step / wavelength
    rising = np.argsort(steps)
    return unit_vector(np.interp(np.angle(phasors), steps[rising], longitudes[rising]), latitude) @ region.axes


def _uniform_line(name: str, array: Array, wavelength: float) -> tuple[Samples, Floats]:
    """The sensors in their order along the line, and the step from each to the next."""
    positions = array.positions
    traits = traits_of(array)
    order = np.argsort(positions[:, np.ptp(positions, axis=0).argmax()])
    steps = np.diff(positions[order], axis=0)
    step = steps.mean(axis=0)
    spacing = np.linalg.norm(steps.mean(axis=0))
    if traits.table is not None or traits.coupling is not None or np.abs(steps - step).max() > _UNEVEN * spacing:
        raise InputError(f"{name} needs a uniform linear array of like sensors; use music for any other")
    if spacing > (1 + _UNEVEN) * wavelength / 2:
        raise InputError(f"{name} needs sensors at most half a wavelength apart; use music for these")
    return order, step


def _esprit(signal_subspace: Complexes) -> Samples:
    """In its least-squares form."""
    return np.linalg.eigvals(np.linalg.pinv(signal_subspace[:, :-1]) @ signal_subspace[:, 1:])


def _roots(noise_subspace: Complexes, sources: int) -> Samples:
    """Of aᴴEEᴴa as a polynomial in the phasor: those inside the unit circle that lie nearest to it."""
    projector = noise_subspace @ noise_subspace.conj().swapaxes(1, 2)
    sensors = noise_subspace.shape[1]
    coefficients = np.array([np.trace(projector, k, 1, 2) for k in range(sensors - 1, -sensors, -1)]).T
    inside = (sorted(np.roots(one), key=abs)[: sensors - 1] for one in coefficients)
    return np.array([roots[-sources:] for roots in inside])
