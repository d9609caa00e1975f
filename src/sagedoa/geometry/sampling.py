"""Grids of directions, as dense as the array's resolution is fine in each part of the region."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._checks import MAX_GRID_POINTS, MAX_TABLE_ENTRIES, InputError
from sagedoa._types import Floats, Integers
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.region import Region

# A step changes the sensors' phases by 1/12 of a turn, rms, so a peak half a step off loses 7% of its height.
STEPS_PER_TURN = 12.0
# Even where the array resolves nothing, steps stay under 12°.
_LEAST_SPREAD = 0.4
_SAMPLES = 256


class Sampling(NamedTuple):
    directions: Floats  # (G, 3), in the region's frame
    neighbours: Integers  # (G, K)
    metric: Floats  # |metric · Δu| is a distance in steps
    cells: float  # the region's size in steps, or square steps


def sample_region(
    region: Region, moments: Floats, sensors: int, multiple: int, density: float, most: float = math.inf
) -> Sampling:
    """A grid for positions with these second moments, in wavelengths and in the region's frame.

    `density` multiplies the steps per turn. An arc gets a whole `multiple` of points, which scans as fast. A
    region that needs over `most` points gets none, but only its metric and size.
    """
    variances, axes = np.linalg.eigh(moments)
    floor = max(0.01 * variances[-1], _LEAST_SPREAD**2)
    metric = np.ascontiguousarray(density * STEPS_PER_TURN * (axes * np.sqrt(np.maximum(variances, floor))).T)
    longitudes = np.degrees(np.linspace(-region.half_width, region.half_width, _SAMPLES))
    low, high = np.degrees(region.latitudes)

    if region.angles == 1:
        distance = _distance(unit_vector(longitudes, low), metric)
        if distance[-1] > most:
            return without_points(metric, distance[-1])
        check_size(distance[-1], moments, sensors)
        points = math.ceil(distance[-1] / multiple) * multiple
        directions = _kept_side(region, unit_vector(_spread(longitudes, distance, points), low))
        neighbours: Integers = np.add.outer(np.arange(len(directions)), [-1, 1])
        whole_circle = region.half_width >= math.pi and len(directions) == points
        neighbours = neighbours % points if whole_circle else neighbours.clip(0, len(directions) - 1)
        return Sampling(directions, neighbours, metric, distance[-1] * len(directions) / points)

    latitudes = np.linspace(low, high, _SAMPLES)
    mesh = unit_vector(longitudes[::4], latitudes[:, None]) @ metric.T
    rise = np.linalg.norm(np.diff(mesh, axis=0), axis=-1).max(axis=1)
    cells = rise @ np.linalg.norm(np.diff(mesh[1:], axis=1), axis=-1).sum(axis=1)
    if cells > most:
        return without_points(metric, cells)
    check_size(cells, moments, sensors)
    rows = _spread(latitudes, np.append(0.0, np.cumsum(rise)), math.ceil(rise.sum()))
    around = [
        _spread(longitudes, distance, math.ceil(distance[-1]))
        for distance in _distance(unit_vector(longitudes, rows[:, None]), metric)
    ]
    directions = _kept_side(region, unit_vector(np.concatenate(around), np.repeat(rows, list(map(len, around)))))
    return Sampling(directions, _nearest(directions @ metric.T), metric, len(directions))


def without_points(metric: Floats, cells: float) -> Sampling:
    """A sampling that has only its metric and size."""
    return Sampling(np.zeros((0, 3)), np.zeros((0, 1), np.int64), metric, float(cells))


def distance_steps(far: float, near: float, size: float) -> float:
    """How many steps of the grid lie between the far and the near end of a range of distances.

    A unit of length turns the phases by about size/2, rms, outside the array, and four times that within it.
    """
    within = max(near - max(far, 1.5), 0.0)
    return (near - far + 3 * within) * STEPS_PER_TURN * max(size / 2, _LEAST_SPREAD)


def sample_distances(sampling: Sampling, far: float, near: float, steps: float) -> Sampling:
    """The grid of directions, repeated at each of several distances."""
    levels = max(math.ceil(steps), 2)
    points = len(sampling.directions)
    lengths = far + (np.arange(levels) + 0.5) * (near - far) / levels
    around = np.column_stack([np.arange(points), sampling.neighbours])
    shells = np.add.outer(np.arange(levels), [0, -1, 1]).clip(0, levels - 1)
    neighbours = (shells[:, None, :, None] * points + around[:, None]).reshape(levels * points, -1)[:, 1:]
    directions = (lengths[:, None, None] * sampling.directions).reshape(-1, 3)
    return Sampling(directions, np.ascontiguousarray(neighbours), sampling.metric, sampling.cells * max(steps, 1.0))


def _distance(path: Floats, metric: Floats) -> Floats:
    distance = np.zeros(path.shape[:-1])
    distance[..., 1:] = np.cumsum(np.linalg.norm(np.diff(path, axis=-2) @ metric.T, axis=-1), axis=-1)
    return distance


def _spread(angles: Floats, distance: Floats, points: int) -> Floats:
    """The middles of equal cells, so that no point is on an edge, where a mirror makes the slope vanish."""
    points = max(points, 3)
    return np.asarray(np.interp((np.arange(points) + 0.5) * distance[-1] / points, distance, angles))


def _kept_side(region: Region, directions: Floats) -> Floats:
    return np.ascontiguousarray(directions[(region.folded(directions) == directions).all(axis=1)])


def _nearest(points: Floats) -> Integers:
    from scipy.spatial import KDTree  # slow to import, and a line does without it

    nearest = KDTree(points).query(points, k=min(9, len(points)))[1]
    return np.ascontiguousarray(np.reshape(nearest, (len(points), -1))[:, 1:], dtype=np.int64)


def check_size(points: float, moments: Floats, sensors: int) -> None:
    """Refuse a grid too large to hold, and name the likely cause."""
    limit = min(MAX_GRID_POINTS, MAX_TABLE_ENTRIES // sensors)
    if not points <= limit:
        raise InputError(
            f"the array is about {math.sqrt(12 * moments.max()):,.0f} wavelengths across, so the search needs "
            f"{points:,.0f} grid points and the limit is {limit:,}; check that positions and wavelength are "
            "both in metres, or narrow azimuth and elevation"
        )


def distinct_baselines(positions: Floats) -> tuple[Floats, Integers]:
    """The distinct differences of positions, shape (L, 3), and which of them is p[j] - p[i], shape (N, N).

    Of each baseline and its negative only one is listed; the other's entries are -1.
    """
    first, second = np.triu_indices(len(positions), 1)
    steps = np.rint((positions[second] - positions[first]) * 1e9)
    leading = steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)]
    first, second = np.where(leading < 0, second, first), np.where(leading < 0, first, second)
    steps = np.where(leading[:, None] < 0, -steps, steps) + 0.0
    _, example, index = np.unique(steps, axis=0, return_index=True, return_inverse=True)
    baseline_of = np.full((len(positions), len(positions)), -1, np.int64)
    baseline_of[first, second] = index.ravel()
    return positions[second[example]] - positions[first[example]], baseline_of
