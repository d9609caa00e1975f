"""Everything about a search that depends on the array and the region but not on the data."""

import functools
import math
import threading
from dataclasses import dataclass, field

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats, Vector
from sagedoa.geometry.array import Array
from sagedoa.geometry.frame import Frame, tabulate_angles
from sagedoa.geometry.region import Limit, Region, search_region
from sagedoa.geometry.sampling import Sampling, distinct_baselines, sample_region
from sagedoa.geometry.sphere import Bounds
from sagedoa.numerics.simd import TILE, aligned_zeros
from sagedoa.search.grid import Grid, tabulate

_REACH_IN_STEPS = 1.5


@dataclass(frozen=True, eq=False)
class Layout:
    array: Array
    wavelength: float
    region: Region
    positions: Floats  # (3, N): centred, in wavelengths, in the region's frame
    baselines: Floats  # (3, L)
    bounds: Bounds
    frame: Frame
    grid: Grid
    cells: float  # the region's size in grid steps
    spacing: float  # of the two closest sensors, in wavelengths
    diffuse: Complexes  # (N, N), the coherence of waves from all around
    scratch: threading.local = field(default_factory=threading.local)


@functools.lru_cache(maxsize=4)
def layout_for(array: Array, wavelength: float, azimuth: Limit, elevation: Limit, density: float = 1.0) -> Layout:
    region, positions, sampling = survey(array, wavelength, azimuth, elevation, density)
    baselines, baseline_of = distinct_baselines(positions)
    directions = sampling.directions
    # A table of baselines replaces N²/2 terms a direction with L, if it is not much bigger than the sensors'.
    repeats = len(baselines) <= 3 * len(array)
    fringes = _table(baselines, directions) if repeats else np.zeros((0, 0, 2, TILE))
    grid = Grid(directions, sampling.neighbours, sampling.metric, _table(positions, directions), baseline_of, fringes)
    lengths = np.linalg.norm(baselines, axis=1)
    return Layout(
        array,
        wavelength,
        region,
        np.ascontiguousarray(positions.T),
        np.ascontiguousarray(baselines.T),
        bounds_of(region, sampling),
        frame_of(region),
        grid,
        sampling.cells,
        float(lengths[lengths > 0].min()),
        np.sinc(2 * np.linalg.norm(positions[:, None] - positions, axis=2)).astype(complex),
    )


def survey(
    array: Array, wavelength: float, azimuth: Limit, elevation: Limit, density: float
) -> tuple[Region, Floats, Sampling]:
    """The region, the (N, 3) positions in its frame and in wavelengths, and a grid over it."""
    centred = (array.positions - array.positions.mean(axis=0)) / wavelength
    size = np.ptp(centred, axis=0).max()
    if not 1e-5 < size < 1e9:
        raise InputError(
            f"the array is {size:.2g} wavelengths across, which shows no direction; check that positions and "
            "wavelength are in metres and frequency in hertz"
        )
    region = search_region(centred, azimuth, elevation)
    positions = centred @ region.axes.T
    return region, positions, sample_region(region, positions, TILE, density)


def bounds_of(region: Region, sampling: Sampling) -> Bounds:
    half = region.half_width
    return Bounds(
        region.angles,
        half,
        math.cos(half),
        math.sin(half),
        math.sin(region.latitudes[0]),
        math.sin(region.latitudes[1]),
        _vector(region.axes @ region.mirror),
        _REACH_IN_STEPS / float(np.linalg.norm(sampling.metric, 2)),
    )


def frame_of(region: Region) -> Frame:
    azimuth, elevation = region.azimuth, region.elevation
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
    )


def angles_in(frame: Frame, directions: Floats) -> Floats:
    """Azimuths and elevations, stacked, as a result reports them, of unit vectors in the frame."""
    angles = np.zeros((2, directions[..., 0].size))
    tabulate_angles(frame, np.ascontiguousarray(directions).reshape(-1, 3), angles)
    return angles.reshape(2, *directions.shape[:-1])


def _vector(values: Floats) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])


def _table(positions: Floats, directions: Floats) -> Floats:
    table = aligned_zeros((-(-len(directions) // TILE), len(positions), 2, TILE))
    tabulate(np.ascontiguousarray(positions.T), directions, table)
    return table
