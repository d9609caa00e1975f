"""Judge finished fits: error bars, and flags for whatever should make a user doubt them."""

import math
from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.geometry.frame import Frame, to_angles, to_error_bars, to_estimate
from sagedoa.geometry.sphere import Bounds, dot, edges, reflect, tangents, vector_at
from sagedoa.likelihood.fit import Fit, copy_fit, evaluate, misfit, noise_level, uncertainty
from sagedoa.likelihood.subspace import steering_slope
from sagedoa.numerics.compile import direct_entry, kernel
from sagedoa.numerics.linalg import abs2
from sagedoa.numerics.simd import TILE, inner, project
from sagedoa.search.batch import Batch, begin
from sagedoa.search.grid import find_peaks, is_near
from sagedoa.search.moves import Search
from sagedoa.verdict.count import MODEL_ERROR

# Flags on a source, and on a problem.
WEAK, MERGED, EDGE, HIGH_LOBE, POOR_FIT, DEAD_CHANNEL, COPIED_CHANNEL = (1 << k for k in range(7))
# Rows of a verdict's table.
AZIMUTH, ELEVATION, AZIMUTH_STD, ELEVATION_STD, POWER, MIRROR_AZIMUTH, MIRROR_ELEVATION = range(7)

POOR_SCORE = 5.0
# A lobe this high on the grid may be as high as the source's own between grid points.
HIGH_LOBE_LEVEL = 0.7
_EDGE_MARGIN = 1e-3  # radians
_DEAD = 1e-3  # of the power of most other channels


class Verdict(NamedTuple):
    """What is reported, with sources in their final order."""

    table: Floats  # (7, B, M)
    order: Integers  # (B, M), each one's slot in its fit
    source_flags: Integers  # (B, M)
    flags: Integers  # (B,), including those of the sources
    channels: Integers  # (B, 3): a dead channel, and two that are copies
    misfit: Floats  # (B, 2), as `misfit` returns it
    spread: Floats  # (M, 4), scratch

    @classmethod
    def allocate(cls, problems: int, sources: int) -> "Verdict":
        return cls(
            np.full((7, problems, sources), np.nan),
            np.zeros((problems, sources), np.int64),
            np.zeros((problems, sources), np.int64),
            np.zeros(problems, np.int64),
            np.zeros((problems, 3), np.int64),
            np.zeros((problems, 2)),
            np.zeros((sources, 4)),
        )


@kernel
def check_channels(covariance: Complexes, noisy: bool, channels: Integers) -> int:
    """Flag a channel far quieter than most, or two that are equal although there is noise."""
    flags, sensors = 0, len(covariance)
    for i in range(sensors):
        power, louder = covariance[i, i].real, 0
        for j in range(sensors):
            other = covariance[j, j].real
            louder += _DEAD * other > power
            if noisy and j < i and abs2(covariance[i, j]) > (1.0 - 1e-9) * power * other > 0.0:
                flags |= COPIED_CHANNEL
                channels[1], channels[2] = j, i
        if 2 * louder >= sensors or power == 0.0:
            flags |= DEAD_CHANNEL
            channels[0] = i
    return flags


@kernel
def on_edge(bounds: Bounds, u: Vector) -> bool:
    east, north = edges(bounds, u, _EDGE_MARGIN)
    mirrored = dot(bounds.mirror, bounds.mirror) > 0.0 and abs(dot(u, bounds.mirror)) < _EDGE_MARGIN
    return east != 0.0 or north != 0.0 or mirrored


@kernel
def scan_pattern(search: Search, steering: Complexes) -> int:
    """Find the peaks of the beam pattern toward one source, which has a height of one there."""
    grid, sums = search.grid, search.scan.sums
    for t in range(len(grid.steering)):
        project(grid.steering[t], steering, sums[0], sums[1])
        pattern = search.scan.energy[t * TILE :]
        for g in range(TILE):
            pattern[g] = (sums[0, g] * sums[0, g] + sums[1, g] * sums[1, g]) * (1.0 / steering.size**2)
    return find_peaks(grid, search.scan.energy, search.peaks[0, :8], HIGH_LOBE_LEVEL)


@kernel
def _blur(model: Any, search: Search, m: int, u: Vector, variances: Floats) -> float:
    """A source's error bars in the array's own terms: the variance that they give the sensors' phases."""
    a, slope, total = model.space.steering[m], search.scan.probes[0], 0.0
    for k in range(search.bounds.angles):
        steering_slope(model.space.positions, a, tangents(search.bounds.angles, u)[k], slope)
        total += variances[k] * (inner(slope, slope).real - abs2(inner(a, slope)) / a.size) / a.size
    return total


@kernel
def _reach_mirror(bounds: Bounds, u: Vector, variances: Floats) -> None:
    """Near a line's end or a plane's horizon the phases follow the square of the angle from it.

    So an estimate four of its own deviations away is only two from it in the data; then the bar must reach it.
    """
    for k in range(bounds.angles):
        across = abs(dot(tangents(bounds.angles, u)[k], bounds.mirror))
        gap = dot(u, bounds.mirror) / max(across, 1e-9)
        if across > 0.7 and gap * gap < 16.0 * variances[k]:
            variances[k] = max(variances[k], gap * gap / 3.8)


@kernel
def _source_flags(model: Any, search: Search, fit: Fit, count: int, m: int, spread: Floats) -> int:
    u, steering = vector_at(fit.directions, m), model.space.steering
    flags = EDGE if on_edge(search.bounds, u) else 0
    for k in range(count):
        apart = 1.0 - abs2(inner(steering[k], steering[m])) / fit.noise.size**2
        if k != m and apart < 0.5 and not apart > 4.0 * (spread[m, 3] + spread[k, 3]) + 1e-5:
            flags |= MERGED
    for k in range(scan_pattern(search, steering[m])):
        if not is_near(search.grid, search.peaks[0, k], u):
            flags |= HIGH_LOBE
    return flags


@direct_entry
def assess(
    model: Any,
    search: Search,
    batch: Batch,
    frame: Frame,
    snapshots: float,
    thresholds: Floats,
    by_power: bool,
    verdict: Verdict,
) -> None:
    """Fill `verdict`. In a fit of k sources, one with less evidence than `thresholds[k - 1]` is weak."""
    table, spread, fit, bounds = verdict.table, verdict.spread, search.trial, search.bounds
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        found, count = begin(model, search, batch, b), batch.sources[b]
        copy_fit(fit, found, count)
        defined = evaluate(model, fit, count) < math.inf
        score, share = misfit(model, fit, count, snapshots)
        verdict.misfit[b, 0], verdict.misfit[b, 1] = score, share
        noisy = noise_level(fit) > 1e-7
        flags = POOR_FIT if noisy and score > POOR_SCORE and share > MODEL_ERROR else 0
        flags |= check_channels(batch.covariance[b], snapshots > 2 and noisy, verdict.channels[b])
        if defined and count > 0:
            uncertainty(model, bounds, fit, count, snapshots, spread)
        for m in range(count):
            if not defined:  # two sources in exactly one place
                spread[m, 0] = spread[m, 1] = spread[m, 2] = math.inf
            spread[m, 3] = _blur(model, search, m, vector_at(fit.directions, m), spread[m])
            _reach_mirror(bounds, vector_at(fit.directions, m), spread[m])
        for m in range(count):
            place = m
            if by_power:
                place = 0
                for k in range(count):
                    place += found.power[k] > found.power[m] or (found.power[k] == found.power[m] and k < m)
            u = vector_at(fit.directions, m)
            own = _source_flags(model, search, fit, count, m, spread)
            own |= WEAK if spread[m, 2] < thresholds[count - 1] or found.power[m] == 0.0 else 0
            verdict.order[b, place], verdict.source_flags[b, place] = m, own
            flags |= own
            bars = to_error_bars(frame, bounds, u, spread[m, 0], spread[m, 1])
            table[AZIMUTH, b, place], table[ELEVATION, b, place] = to_estimate(frame, u)
            table[AZIMUTH_STD, b, place], table[ELEVATION_STD, b, place] = bars
            table[POWER, b, place] = found.power[m]
            image = to_angles(frame, reflect(u, frame.normal))
            table[MIRROR_AZIMUTH, b, place], table[MIRROR_ELEVATION, b, place] = image
        verdict.flags[b] = flags
