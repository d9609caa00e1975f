"""One seeded chunk of draws, run through every method and reduced to sums."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, shown
from sagedoa._types import Complexes, Floats
from sagedoa.compiler.entries import always_compiled
from sagedoa.geometry.angles import separation, signed, to_angles, unit_vector
from sagedoa.narrowband.baselines import BASELINES, baseline_directions
from sagedoa.narrowband.estimate import estimate
from sagedoa.narrowband.shift_invariance import SHIFT_INVARIANT, shift_invariant_directions
from sagedoa.results.result import Result
from sagedoa.samples.problems import as_problems
from sagedoa.search.layout import layout_for
from sagedoa.studies.design import Estimator, Method, Point
from sagedoa.studies.simulation import simulate

_DRAWS = 250
_VALUES = 1 << 21


class Chunk(NamedTuple):
    point: int
    number: int
    draws: int


class Sums(NamedTuple):
    """Totals over draws, with a leading axis of methods."""

    answered: Floats  # draws that gave a direction for every source
    resolved: Floats
    iterations: Floats
    seconds: Floats
    error: Floats  # (methods, 2, M): of azimuth and elevation, over the answered draws
    squared_error: Floats


def chunk_draws(point: Point) -> int:
    """Set by the scene alone, so that the draws do not depend on how the work is spread."""
    return max(1, min(_DRAWS, _VALUES // (len(point.array) * max(point.snapshots, len(point.array)))))


@always_compiled()
def run_chunk(points: list[Point], methods: list[Method], seed: int, chunk: Chunk) -> Sums:
    """Each method's summed errors, on one chunk of one point's draws."""
    point = points[chunk.point]
    y = simulate(
        point.array,
        point.azimuth,
        point.elevation,
        wavelength=point.wavelength,
        powers=point.powers,
        correlation=point.correlation,
        noise=point.noise,
        snapshots=point.snapshots,
        batch=chunk.draws,
        seed=np.random.SeedSequence(seed, spawn_key=(chunk.point, chunk.number)),
    )
    rows = []
    for method in methods:
        try:
            if isinstance(method.method, str):  # compiling and building grids are not the method's time
                _directions(method, point, y[:1])
            began = time.perf_counter()
            directions, iterations = _directions(method, point, y)
        except InputError as error:
            raise InputError(f"method {method.name!r}: {error}") from None
        rows.append(_score(point, directions, iterations, time.perf_counter() - began))
    return Sums._make(np.array(column, float) for column in zip(*rows, strict=True))


def _directions(method: Method, point: Point, y: Complexes) -> tuple[Floats, float]:
    """Unit vectors (B, M, 3), NaN where there is no answer, and the iterations in all."""
    count = len(point.azimuth)
    if callable(method.method):
        return np.array([_call(method.method, point, draw.copy()) for draw in y]), math.nan
    if method.method in BASELINES + SHIFT_INVARIANT:
        find = baseline_directions if method.method in BASELINES else shift_invariant_directions
        covariance = as_problems(y, point.array).scaled(slice(None)).covariance
        return find(method.method, covariance, point.array, point.wavelength, count, point.held), math.nan
    options: dict[str, Any] = {name: getattr(method, name) for name in ("method", "model", "noise", "search", "start")}
    result = estimate(
        y, point.array, wavelength=point.wavelength, sources=count, elevation=point.held, workers=1, **options
    )
    return unit_vector(result.azimuth, result.elevation), float(result.iterations.sum())


def _call(function: Estimator, point: Point, y: Complexes) -> Floats:
    count = len(point.azimuth)
    answer = function(y, point.array, point.wavelength, count)
    if isinstance(answer, Result):
        answer = answer.azimuth, answer.elevation
    try:
        angles = np.atleast_2d(np.asarray([] if answer is None else answer, float))
    except (TypeError, ValueError):
        angles = np.zeros((0, 0))
    if angles.ndim != 2 or len(angles) not in (1, 2) or (len(angles) == 1 and angles.size and point.held is None):
        wanted = "(azimuths, elevations)" if point.held is None else "azimuths"
        raise InputError(f"it must return {wanted} as arrays in degrees, but returned {shown(answer)}")
    if angles.shape[1] < count or not np.isfinite(angles[:, :count]).all():
        return np.full((count, 3), math.nan)
    return unit_vector(angles[0, :count], angles[1, :count] if len(angles) == 2 else point.elevation)


def _score(point: Point, directions: Floats, iterations: float, seconds: float) -> tuple[Any, ...]:
    from scipy.optimize import linear_sum_assignment

    truth = unit_vector(point.azimuth, point.elevation)
    directions = directions[np.isfinite(directions).all(axis=(1, 2))]
    apart = separation(truth[None, :, None], directions[:, None])
    order = np.array([linear_sum_assignment(angles**2)[1] for angles in apart], int).reshape(-1, len(truth))
    matched = np.take_along_axis(directions, order[..., None], 1)
    azimuth, elevation = to_angles(matched)
    error = np.array([signed(azimuth - point.azimuth), elevation - point.elevation])
    resolved = (separation(truth, matched) < _resolution(point, truth)).all(axis=1)
    return len(directions), resolved.sum(), iterations, seconds, error.sum(axis=1), (error**2).sum(axis=1)


def _resolution(point: Point, truth: Floats) -> float:
    """Half the angle between the closest two sources; for one source, about half a beamwidth."""
    if len(truth) == 1:
        return math.degrees(2 * layout_for(point.array, point.wavelength, None, point.held).bounds.trust_radius)
    return float(separation(truth[:, None], truth)[np.triu_indices(len(truth), 1)].min() / 2)
