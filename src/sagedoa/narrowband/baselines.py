"""The beamformer, Capon and MUSIC, for comparison. Each one's peaks are those of a quadratic form aᴴQa."""

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.array import Array
from sagedoa.geometry.region import Limit
from sagedoa.paper.beam import NEWTON, BeamSearch, beam_peaks
from sagedoa.search.layout import layout_for

BASELINES = ("beamformer", "capon", "music")
# Capon and MUSIC resolve well within a beamwidth, so they need a finer grid, by number of angles.
_DENSITY = {1: 16.0, 2: 3.0}


def quadratic_form(name: str, covariance: Complexes, sources: int) -> Complexes:
    """Q for each covariance. The spectrum is aᴴQa for the beamformer, and -1/aᴴQa for the others."""
    if name == "beamformer":
        return covariance
    values, vectors = np.linalg.eigh(covariance)
    if name == "capon":  # loaded just enough to be invertible
        weights = 1 / np.maximum(values, 1e-9 * values[..., -1:])
    elif sources < values.shape[-1]:
        weights = np.arange(values.shape[-1]) < values.shape[-1] - sources
    else:
        raise InputError(f"MUSIC needs more sensors than sources, but has {values.shape[-1]} for {sources}")
    return np.asarray(-(vectors * weights[..., None, :]) @ vectors.conj().swapaxes(-1, -2))


def baseline_directions(
    name: str, covariance: Complexes, array: Array, wavelength: float, sources: int, elevation: Limit
) -> Floats:
    """Unit vectors (B, M, 3) of the highest peaks. Where there are too few, the highest is repeated."""
    angles = layout_for(array, wavelength, None, elevation).bounds.angles
    layout = layout_for(array, wavelength, None, elevation, _DENSITY[angles])
    search = BeamSearch.allocate(NEWTON, layout, sources + 2)
    directions = np.zeros((len(covariance), sources + 2, 3))
    heights = np.full(directions.shape[:2], -np.inf)
    forms = np.ascontiguousarray(quadratic_form(name, covariance, sources))
    beam_peaks(search, np.ones(len(array)), forms, directions, heights)
    gaps = np.linalg.norm(directions[:, :, None] - directions[:, None], axis=-1)
    heights[np.tril(gaps < 1e-4, -1).any(axis=2)] = -np.inf  # two grid peaks led to one
    order = np.argsort(-heights, axis=1)[:, :sources]
    order = np.where(np.isfinite(np.take_along_axis(heights, order, 1)), order, order[:, :1])
    return np.take_along_axis(directions, order[..., None], 1) @ layout.region.axes
