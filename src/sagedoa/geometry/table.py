"""Responses that were measured at some directions, and a smooth surface through them."""

import functools
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats, Samples
from sagedoa.compiler.decorators import lookup_table
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.region import Limit

_PAD = 10  # nodes past each end, over which the spline filter's own edge dies away
_MOST_SCATTERED = 3000
_MOST_VALUES = 1 << 24
_SLAB_VALUES = 1 << 18  # of impulse responses that are transformed at once


@lookup_table
class Lattice(NamedTuple):
    """Cubic B-spline coefficients on even steps of elevation and azimuth, in radians. An axis may have one node."""

    coefficients: Complexes  # (frequencies, elevations, azimuths, N)
    first: tuple[float, float]
    step: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Table:
    azimuth: Floats  # (K,), degrees
    elevation: Floats
    values: Samples  # (K, N) responses; or (K, N, taps) impulse responses, if there is a sample rate
    sample_rate: float | None = None

    @functools.cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for part in (self.azimuth, self.elevation, self.values, np.array(self.sample_rate or 0.0)):
            digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @functools.cached_property
    def limits(self) -> tuple[Limit, Limit]:
        """The measured azimuths and elevations. A gap twice as wide as any other is taken to be left out."""
        low = float(self.elevation.min())
        high = float(self.elevation.max())
        elevation: Limit = (low, high) if high - low > 1e-6 else low
        around = np.unique(self.azimuth[np.abs(self.elevation) < 90].round(6) % 360)
        if len(around) == 1:
            return float(around[0]), elevation
        gaps = np.diff(around, append=around[0] + 360)
        if gaps.max() < 2.01 * np.sort(gaps)[-2] and gaps.max() < 90:
            return (0.0, 360.0), elevation
        first = float(around[(gaps.argmax() + 1) % len(around)])
        first -= 360 * bool(self.azimuth.min() < 0 and first >= 180)  # keep the signs that were given
        return (first, first + 360 - float(gaps.max())), elevation


def check_table(table: Table) -> Table:
    """The table, if it has enough distinct directions and none of them is silent."""
    if np.abs(table.elevation).max() > 90:
        raise InputError("the measured elevations must lie within -90 to 90 degrees, from the horizon")
    distinct = len(np.unique(unit_vector(table.azimuth, table.elevation).round(6) + 0.0, axis=0))
    needed = 4 if distinct < 4 or not all(isinstance(limit, tuple) for limit in table.limits) else 12
    if distinct < needed:
        raise InputError(f"responses at {distinct} directions are too few to interpolate; give at least {needed}")
    silent = np.flatnonzero(~table.values.reshape(len(table.values), -1).any(axis=1))
    if len(silent):
        raise InputError(f"the response at azimuth {table.azimuth[silent[0]]:g}° is all zeros; leave it out")
    return table


@functools.lru_cache(maxsize=4)
def lattice_of(table: Table, frequencies: tuple[float, ...] = ()) -> Lattice:
    """Impulse responses give one surface for each of `frequencies`."""
    from scipy.ndimage import spline_filter1d

    u = unit_vector(table.azimuth, table.elevation)
    _, kept, copy_of = np.unique(u.round(6) + 0.0, axis=0, return_index=True, return_inverse=True)
    elevations, azimuths = _nodes(table, table.values.shape[1] * max(len(frequencies), 1))
    resample = _resampler(table, kept, copy_of.ravel(), elevations, azimuths)
    if table.sample_rate is None:
        vectors = table.values[kept] / np.linalg.norm(table.values[kept], axis=1, keepdims=True)
        surface = resample(vectors * _smooth_phases(vectors, _edges(table, kept))[:, None])[None]
    else:  # delays and what is left of the spectra each vary slowly, though the phases do not
        turns = 2j * np.pi * np.array(frequencies) / table.sample_rate
        waves = np.exp(-np.outer(np.arange(table.values.shape[2]), turns)).view(float)
        slabs = np.array_split(kept, table.values.size // _SLAB_VALUES + 1)
        delays = np.concatenate([_arrivals(table.values[slab]) for slab in slabs])
        spectra = np.concatenate([(table.values[slab] @ waves).view(complex) for slab in slabs])
        both = resample(np.dstack([spectra * np.exp(delays[..., None] * turns), delays]))
        rest = both[..., :-1]
        delays = both[..., -1].real
        surface = np.moveaxis(rest * np.exp((delays.mean(axis=2, keepdims=True) - delays)[..., None] * turns), -1, 0)
    for axis in (1, 2):
        surface = spline_filter1d(surface, axis=axis, output=complex) if surface.shape[axis] > 1 else surface
    first, step = np.radians([[nodes[0], np.ptp(nodes[:2]) or 1.0] for nodes in (elevations, azimuths)]).T.tolist()
    return Lattice(np.ascontiguousarray(surface, complex), (first[0], first[1]), (step[0], step[1]))


def _unwrapped(table: Table) -> Floats:
    """The azimuths, rising through the measured sector."""
    first = np.min(table.limits[0] or 0.0)
    return (table.azimuth - first + 1e-6) % 360 + first - 1e-6


def _nodes(table: Table, values_each: int) -> tuple[Floats, Floats]:
    """Half as far apart as the measurements, where memory allows."""
    azimuth, elevation = table.limits
    both = isinstance(azimuth, tuple) and isinstance(elevation, tuple)
    finest = max(1.0, math.sqrt(2 * 360 * 180 * values_each / _MOST_VALUES)) if both else 0.1

    def spaced(limit: Limit, angles: Floats) -> Floats:
        if not isinstance(limit, tuple):
            return np.array([limit])
        step = min(max(float(np.median(np.diff(np.unique(angles.round(6))))) / 2, finest), max(2.5, finest))
        count = math.ceil((limit[1] - limit[0]) / step)
        return limit[0] + np.arange(-_PAD, count + _PAD + 1) * (limit[1] - limit[0]) / count

    return spaced(elevation, table.elevation), spaced(azimuth, _unwrapped(table))


def _resampler(
    table: Table, kept: Samples, copy_of: Samples, elevations: Floats, azimuths: Floats
) -> Callable[[Samples], Samples]:
    """From values at the distinct directions to the nodes: cubic splines on a grid, else radial functions."""
    from scipy.interpolate import CubicSpline, RBFInterpolator

    rows, row = np.unique(table.elevation.round(6), return_inverse=True)
    columns, column = np.unique(_unwrapped(table).round(5), return_inverse=True)
    place = np.full((len(rows), len(columns)), -1)
    place[row, column] = copy_of
    for pole in np.flatnonzero(np.abs(rows) == 90):
        place[pole] = place[pole].max()

    def on_grid(values: Samples) -> Samples:
        values = values[place]
        if table.limits[0] == (0.0, 360.0):
            closed = np.concatenate([values, values[:, :1]], axis=1)
            values = CubicSpline(np.append(columns, columns[0] + 360), closed, 1, "periodic")(azimuths)
        elif len(azimuths) > 1:
            values = CubicSpline(columns, values, 1)(azimuths)
        return CubicSpline(rows, values, 0)(elevations) if len(rows) > 1 else values

    def scattered(values: Samples) -> Samples:
        some = np.random.default_rng(0).permutation(len(kept))[:_MOST_SCATTERED]
        u = unit_vector(table.azimuth, table.elevation)[kept[some]]
        nodes = unit_vector(azimuths, elevations[:, None])
        surface: Any = RBFInterpolator(u, values[some], kernel="cubic", degree=1)
        return surface(nodes.reshape(-1, 3)).reshape(*nodes.shape[:2], *values.shape[1:])

    if len(azimuths) == 1:
        place = place.max(axis=1, keepdims=True)
    return on_grid if (place >= 0).all() else scattered


def _edges(table: Table, kept: Samples) -> Samples:
    """Pairs of neighbours among the distinct directions."""
    from scipy.spatial import ConvexHull

    azimuth, elevation = table.limits
    if isinstance(azimuth, tuple) and isinstance(elevation, tuple):
        u = unit_vector(table.azimuth, table.elevation)[kept]
        corners = ConvexHull(u, qhull_options="QJ").simplices
        return np.concatenate([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    order = np.argsort((_unwrapped(table) if isinstance(azimuth, tuple) else table.elevation)[kept])
    return np.column_stack([order, np.roll(order, -1)])[: None if azimuth == (0.0, 360.0) else -1]


def _smooth_phases(vectors: Complexes, edges: Samples) -> Complexes:
    """A phase for each unit vector that makes neighbours most alike: the connection Laplacian's lowest mode."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    overlaps = (vectors[edges[:, 0]].conj() * vectors[edges[:, 1]]).sum(axis=1)
    weights = np.abs(overlaps) ** 2 / (1.0001 - np.abs(overlaps) ** 2) + 1e-9  # unlike vectors say little
    links = sparse.coo_array((weights * np.exp(1j * np.angle(overlaps)), tuple(edges.T)), (len(vectors),) * 2)
    degrees = np.bincount(edges.ravel(), np.repeat(weights, 2), len(vectors))
    solver = splu(sparse.csc_array(sparse.diags_array(degrees * (1 + 1e-10)) - links - links.T.conj()))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(vectors)))
    for _ in range(30):
        phases = solver.solve(phases * degrees)
        phases /= np.abs(phases).max()
    return np.exp(1j * np.angle(phases))


def _arrivals(impulses: Floats) -> Floats:
    """When each peaks, in samples: the centroid of its envelope's fourth power, which varies smoothly."""
    taps = impulses.shape[2]
    size = scipy.fft.next_fast_len(2 * taps)
    scaled = impulses / np.maximum(np.abs(impulses).max(axis=2, keepdims=True, initial=0), 1e-300)
    analytic = scipy.fft.ifft(scipy.fft.rfft(scaled.astype(np.float32), size), size)[..., :taps]
    weights = (analytic.real**2 + analytic.imag**2).astype(float) ** 2
    return weights @ np.arange(taps) / np.maximum(weights.sum(axis=2), 1e-300)


def phase_spread(lattice: Lattice) -> float:
    """The rms size in wavelengths of an ideal array whose response turns as fast, at the highest frequency."""
    surface = lattice.coefficients[-1]
    rates = []
    surface = surface / np.maximum(np.linalg.norm(surface, axis=-1, keepdims=True), 1e-300)
    for axis in np.flatnonzero(np.array(surface.shape[:2]) > 1):
        inner = np.moveaxis(surface, axis, 0)[_PAD:-_PAD]
        alike = np.abs((inner[1:] * inner[:-1].conj()).sum(axis=-1))
        rates.append(np.percentile(np.sqrt(np.maximum(1 - alike**2, 0.0)), 90) / lattice.step[axis])
    return float(max(rates)) / (2 * math.pi)
