"""Error bars for a wideband fit, from each cell's influence on it.

Noise acts on each cell apart, so its part is H⁻¹ Σssᵀ H⁻¹ for the cells' scores s and the curvature H. Blocks of
frames show what else changes over time. Reverberation acts steadily, but differently at each frequency, and that does
not average out over a few bands: the spread of their own estimates, if it is beyond noise, is added whole. Errors of
the sensors themselves are the same in every band, and `sensor_errors.py` adds those.
"""

import math

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.diagnostics.error_bars import belief, widen_near_mirror
from sagedoa.geometry.frame import to_error_bars
from sagedoa.geometry.sphere import Bounds, tangents
from sagedoa.likelihood.fit import student_factor
from sagedoa.order.residual import ratio_score
from sagedoa.wideband.models.lobes import sub_bands
from sagedoa.wideband.models.model import Candidate, Model
from sagedoa.wideband.peaks.space import OFF_THE_MIRROR, Space
from sagedoa.wideband.report.sensor_errors import sensor_variances

_BLOCKS = 16
_FEWEST_BLOCKS = 4.0
_LEAST_SHARE = 0.3  # of a spread, that is put down to a room once there is one


def error_bars(model: Model, best: Candidate) -> Floats:
    """(3, M): the standard deviations of azimuth and elevation in degrees, and of each vector's length."""
    bounds = model.space.bounds
    count = len(best.directions)
    if not count:
        return np.zeros((3, 0))
    lengths = np.linalg.norm(best.directions, axis=1, keepdims=True)
    mirror = np.array(bounds.mirror)
    u = best.directions / lengths
    gaps = np.abs(u @ mirror)
    is_near = mirror.any() & (gaps < OFF_THE_MIRROR)
    moved = u + np.outer(is_near * (OFF_THE_MIRROR - u @ mirror), mirror)
    moved /= np.linalg.norm(moved, axis=1, keepdims=True)
    bins, frames, scores, curvature = model.scores(best._replace(directions=moved * lengths))
    ways = [_toward_mirror(bounds, one) for one in moved]
    for m in np.flatnonzero(is_near).tolist():  # keep the curvature in the cosine that the phases follow
        own = slice(m * bounds.coordinates, (m + 1) * bounds.coordinates)
        curvature[own, own] += scores[own].sum(axis=1) @ ways[m] / OFF_THE_MIRROR * np.outer(ways[m], ways[m])
    influences = np.linalg.pinv(curvature, hermitian=True) @ scores
    blocks = frames * _BLOCKS // model.frames
    variances = _with_reverberation(
        np.array([_spreads(influence, bins, blocks, model.spectra.overlap) for influence in influences])
    )
    variances = np.where(np.diag(curvature) > 0, variances, math.inf).reshape(count, -1)
    variances += sensor_variances(model, best, moved * lengths)
    steps = influences.sum(axis=1).reshape(count, -1)
    bars = np.zeros((3, count))
    with np.errstate(all="ignore"):
        for m in range(count):
            if is_near[m]:  # a fit that the mirror stops is off by at least as much
                across = np.abs(ways[m]) > 0.7
                gap = max(gaps[m], 1e-5)
                beyond = max(-steps[m] @ ways[m] - OFF_THE_MIRROR / 2, 0.0)
                variances[m, across] = (variances[m, across] + beyond**2) * (OFF_THE_MIRROR / gap) ** 2
                u[m] += (gap - gaps[m]) * mirror
            bars[:, m] = _bars_at(model.space, u[m], variances[m])
    return bars


def source_bars(space: Space, source: Floats, variances: Floats) -> tuple[float, float, float]:
    """The same for one source, from the variances of its coordinates off the mirror."""
    u = source / np.linalg.norm(source)
    mirror = np.array(space.bounds.mirror)
    return _bars_at(space, u + max(OFF_THE_MIRROR - abs(u @ mirror), 0.0) * mirror, variances.copy())


def _bars_at(space: Space, u: Floats, variances: Floats) -> tuple[float, float, float]:
    widen_near_mirror(space.bounds, tuple(u), variances)
    east = variances[0]
    north = variances[space.bounds.angles - 1]
    return *to_error_bars(space.frame, space.bounds, tuple(u), east, north), float(np.sqrt(variances[-1]))


def _toward_mirror(bounds: Bounds, u: Floats) -> Floats:
    """The mirror's normal, as a unit vector in a source's coordinates."""
    way = np.zeros(bounds.coordinates)
    way[: bounds.angles] = np.array(tangents(bounds.angles, tuple(u))[: bounds.angles]) @ bounds.mirror
    return way / max(float(np.linalg.norm(way)), 1e-300)


def _spreads(influences: Floats, bins: Integers, blocks: Integers, overlap: float) -> tuple[float, float, float]:
    """From the shift that each cell gives one coordinate: its noise variance, its bands' spread, and their freedom."""
    scale = np.abs(influences).max()
    if not scale > 0:
        return 0.0, 0.0, 0.0
    influences = influences / scale
    squares = influences**2
    shares = squares / squares.sum()
    noise = overlap * squares.sum() * student_factor(3 / (overlap * np.sum(shares**2))) ** 2
    spread, groups = _scatter(influences, shares, blocks)
    if groups >= _FEWEST_BLOCKS:
        noise = max(noise, spread / (groups - 1))
    band = sub_bands(np.bincount(bins, shares).astype(float))
    spread, groups = _scatter(influences, shares, band[bins])
    return float(noise * scale**2), float(spread * scale**2), groups - 1


def _with_reverberation(spreads: Floats) -> Floats:
    """Reverberation biases every coordinate, so all of them together show whether there is one."""
    noise, spread, freedom = spreads.T
    ratios = spread / np.maximum(noise * freedom, 1e-300)
    score = ratio_score(float(ratios.mean()), max(freedom.sum(), 1.0) / 2, 1e9)
    whole = spread * (freedom + 1) / np.maximum(freedom, 1.0) * [student_factor(max(one, 2.0)) ** 2 for one in freedom]
    return noise + belief(score) * whole * np.maximum(1 - 1 / np.maximum(ratios, 1e-9), _LEAST_SHARE)


def _scatter(influences: Floats, shares: Floats, group: Integers) -> tuple[float, float]:
    """The weighted mean square of the groups' own estimates about the whole one, and how many groups count."""
    weights = np.bincount(group, shares)
    shifts = np.bincount(group, influences) - weights * influences.sum()
    used = weights > 1e-3
    return float(np.sum(shifts[used] ** 2 / weights[used])), float(used.sum())
