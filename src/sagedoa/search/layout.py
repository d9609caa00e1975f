"""Everything about a search that depends on the array and the region but not on the data."""

import functools
import math
import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array, noise_profile, response_of, traits_of
from sagedoa.geometry.frame import Frame, tabulate_angles
from sagedoa.geometry.region import Limit, Region, Sector, measured_region, search_region
from sagedoa.geometry.response import Manifold, PlaneWave, Response, responses
from sagedoa.geometry.sampling import (
    Sampling,
    check_size,
    distance_steps,
    distinct_baselines,
    sample_distances,
    sample_region,
    without_points,
)
from sagedoa.geometry.sphere import Bounds
from sagedoa.geometry.table import phase_spread
from sagedoa.search.grid import Grid, tabulate

_TRUST_RADIUS_IN_STEPS = 1.5
_DIFFUSE_DIRECTIONS = 2000
_SMALL_VALUES = 1 << 15
_MOST_SMALL = 64
_NEAREST = 0.002  # of the array's size, from its centre, at which a source would have no direction


class Survey(NamedTuple):
    """The region that is searched, and a grid over it."""

    region: Region
    response: Response
    sampling: Sampling
    bounds: Bounds
    frame: Frame


@dataclass(frozen=True, eq=False)
class Layout:
    array: Array
    wavelength: float
    region: Region
    response: Response
    baselines: Floats  # (3, L), for plane waves
    pairs: int  # of sensors, whose correlations are distinct
    bounds: Bounds
    frame: Frame
    grid: Grid
    cells: float  # the region's size in grid steps
    spacing: float  # of the two closest sensors, in wavelengths; zero for a table
    diffuse: Complexes  # (N, N), the coherence of waves from all around
    noise: Floats | None  # (N,), the channels' known profile
    distance: Sector | None
    scratch: threading.local = field(default_factory=threading.local)


_small_layouts: dict[tuple[object, ...], Layout] = {}


@functools.lru_cache(maxsize=4)
def layout_for(
    array: Array,
    wavelength: float,
    azimuth: Limit,
    elevation: Limit,
    density: float = 1.0,
    distance: Sector | None = None,
) -> Layout:
    """The region, grid and steering table for an array at a wavelength.

    Many small layouts are kept, since a scan returns to its channels, but only a few large ones.
    """
    key = array, wavelength, azimuth, elevation, density, distance
    layout = _small_layouts.get(key) or _new_layout(*key)
    if layout.grid.steering.size <= _SMALL_VALUES:
        if len(_small_layouts) >= _MOST_SMALL:
            _small_layouts.clear()
        _small_layouts[key] = layout
    return layout


def _new_layout(
    array: Array, wavelength: float, azimuth: Limit, elevation: Limit, density: float, distance: Sector | None
) -> Layout:
    region, response, sampling, bounds, frame = survey(array, wavelength, azimuth, elevation, density, distance)
    baselines, baseline_of = distinct_baselines(response.untuned.T)
    lengths = np.linalg.norm(baselines, axis=1)
    directions = sampling.directions
    has_patterns = isinstance(response, Manifold)
    baselines = np.ascontiguousarray(baselines.T)
    fringes = np.zeros((0, 0, 2, TILE))
    # A table of baselines replaces N²/2 terms a direction with L, if it is not much bigger than the sensors'.
    if not has_patterns and len(lengths) <= 3 * len(array):
        fringes = tabulate(PlaneWave(region.angles, baselines, baselines), directions)
    steering = tabulate(response, directions)
    return Layout(
        array=array,
        wavelength=wavelength,
        region=region,
        response=response,
        baselines=baselines,
        pairs=len(array) * (len(array) - 1) // 2 if has_patterns else len(lengths),
        bounds=bounds,
        frame=frame,
        grid=Grid(directions, sampling.neighbours, sampling.metric, steering, baseline_of, fringes, has_patterns),
        cells=sampling.cells,
        spacing=0.0 if traits_of(array).table else float(lengths[lengths > 0].min()),
        diffuse=diffuse_coherence(array, response, np.ones(1), np.zeros(1, np.int64))[0],
        noise=noise_profile(array),
        distance=distance,
    )


def survey(
    array: Array,
    wavelength: float,
    azimuth: Limit,
    elevation: Limit,
    density: float,
    distance: Sector | None,
    most: float = math.inf,
) -> Survey:
    """The region, response and grid of a search, without a steering table.

    A grid that would have over `most` points is left empty.
    """
    region = region_of(array, wavelength, azimuth, elevation)
    response = response_of(array, wavelength, region.axes, region.angles, distance is not None)
    moments = response.untuned @ response.untuned.T / len(array)
    if isinstance(response, Manifold) and traits_of(array).table is not None:
        moments = phase_spread(response.lattice) ** 2 * np.eye(3)
    sampling = sample_region(region, moments, len(array), TILE, density, most)
    far = 1.0
    near = 1.0
    size = 0.0
    if isinstance(response, Manifold) and distance is not None:
        size = response.size * wavelength
        near, far = (1 + size / (max(metres, _NEAREST * size) + size) for metres in distance)
        steps = distance_steps(far, near, response.size)
        if sampling.cells * max(steps, 2.0) > most:
            sampling = without_points(sampling.metric, sampling.cells * max(steps, 1.0))
        else:
            check_size(sampling.cells * steps, moments, len(array))
            sampling = sample_distances(sampling, far, near, steps)
    bounds = Bounds(
        angles=region.angles,
        half_width=region.half_width,
        edge_x=math.cos(region.half_width),
        edge_y=math.sin(region.half_width),
        z_low=math.sin(region.latitudes[0]),
        z_high=math.sin(region.latitudes[1]),
        mirror=_vector(region.axes @ region.mirror),
        trust_radius=_TRUST_RADIUS_IN_STEPS / float(np.linalg.norm(sampling.metric, 2)),
        coordinates=region.angles + (distance is not None),
        far=far,
        near=near,
    )
    return Survey(region, response, sampling, bounds, _frame_of(region, size))


def region_of(array: Array, wavelength: float, azimuth: Limit, elevation: Limit) -> Region:
    """The region to search, within the user's limits and what the array can tell apart."""
    if (table := traits_of(array).table) is not None:
        return measured_region(table.limits, azimuth, elevation)
    centred = (array.positions - array.positions.mean(axis=0)) / wavelength
    size = np.ptp(centred, axis=0).max()
    if not 1e-5 < size < 1e9:
        raise InputError(
            f"the array is {size:.2g} wavelengths across, which shows no direction; check that positions and "
            "wavelength are in metres and frequency in hertz"
        )
    return search_region(centred, azimuth, elevation)


def diffuse_coherence(array: Array, response: Response, ratios: Floats, surfaces: Integers) -> Complexes:
    """The mean (F, N, N) of aaᴴ over all directions or over a table's: sin(kd)/kd for plane waves."""
    traits = traits_of(array)
    positions = response.untuned
    if traits.is_ambisonic:  # whose patterns are orthonormal
        return np.tile(np.eye(len(array), dtype=complex), (len(ratios), 1, 1))
    if isinstance(response, Manifold) and traits.table is not None:
        some = np.s_[:: -(-len(traits.table.azimuth) // _DIFFUSE_DIRECTIONS)]
        u = unit_vector(traits.table.azimuth[some], traits.table.elevation[some]) @ response.axes.T
        each = (responses(response, u, -1, ratio, surface) for ratio, surface in zip(ratios, surfaces, strict=True))
        return np.array([a.T @ a.conj() / len(u) for a in each])
    gaps = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=0)
    lengths, which = np.unique(gaps.round(12), return_inverse=True)
    coherence = np.sinc(2 * ratios[:, None] * lengths).astype(complex)[:, which.reshape(gaps.shape)]
    coherence = np.ascontiguousarray(coherence)
    if traits.coupling is None:
        return coherence
    coherence = traits.coupling @ coherence @ traits.coupling.conj().T
    return coherence * (len(array) / np.einsum("fnn->f", coherence).real[:, None, None])


def steering(layout: Layout, directions: Floats) -> Complexes:
    """Steering vectors about the array's centre, shape (..., N, M), for directions (..., M, 3)."""
    return responses(layout.response, directions).swapaxes(-1, -2)


def _frame_of(region: Region, size: float) -> Frame:
    azimuth = region.azimuth
    elevation = region.elevation
    first = 0.0
    if isinstance(azimuth, tuple) and azimuth[0] < 0:  # keep the signs that the sector was given in
        first = sum(azimuth) / 2 - 180.0
    elif isinstance(azimuth, tuple) and 0 < azimuth[0] < azimuth[1] == 360:
        first = azimuth[0] / 2
    return Frame(
        np.ascontiguousarray(region.axes),
        first,
        azimuth if isinstance(azimuth, float) else math.nan,
        elevation if isinstance(elevation, float) else math.nan,
        _vector(region.axes @ region.normal),
        size,
    )


def angles_in(frame: Frame, directions: Floats) -> Floats:
    """Azimuths and elevations, stacked, as a result reports them, of unit vectors in the frame."""
    angles = np.zeros((2, directions[..., 0].size))
    tabulate_angles(frame, np.ascontiguousarray(directions).reshape(-1, 3), angles)
    return angles.reshape(2, *directions.shape[:-1])


def _vector(values: Floats) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])
