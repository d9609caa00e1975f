"""Judge finished fits: error bars, and flags for whatever should make a user doubt them."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.geometry.frame import Frame, to_angles, to_error_bars, to_estimate
from sagedoa.geometry.sphere import Bounds, dot, edges, reflect, tangents, vector_at
from sagedoa.likelihood.fit import Fit, Likelihood, Spread, copy_fit, evaluate, misfit, noise_level, uncertainty
from sagedoa.likelihood.subspace import steering_slope
from sagedoa.numerics.compile import direct_entry, kernel
from sagedoa.numerics.linalg import abs2
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import TILE, aligned_zeros, inner, project
from sagedoa.search.batch import Batch, begin
from sagedoa.search.grid import find_peaks, is_near
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Search
from sagedoa.search.workspace import kept
from sagedoa.verdict.count import MODEL_ERROR

# Flags on a source, and on a problem.
WEAK, MERGED, EDGE, HIGH_LOBE, POOR_FIT, DEAD_CHANNEL, COPIED_CHANNEL = (1 << k for k in range(7))

POOR_SCORE = 5.0
# A lobe this high on the grid may be as high as the source's own between grid points.
HIGH_LOBE_LEVEL = 0.7
_EDGE_MARGIN = 1e-3  # radians
_DEAD = 1e-3  # of the power of most other channels


@by_reference
class Verdict(NamedTuple):
    """What is reported, with sources in their final order."""

    azimuth: Floats  # (B, M)
    elevation: Floats
    azimuth_std: Floats
    elevation_std: Floats
    power: Floats
    mirror_azimuth: Floats
    mirror_elevation: Floats
    order: Integers  # (B, M), each one's slot in its fit
    source_flags: Integers  # (B, M)
    flags: Integers  # (B,), including those of the sources
    dead: Integers  # (B,), a channel
    copies: Integers  # (B, 2), two channels
    misfit_score: Floats  # (B,), as `misfit` returns them
    misfit_share: Floats

    @classmethod
    def allocate(cls, problems: int, sources: int) -> "Verdict":
        blank = np.empty((problems, sources))
        blank.fill(math.nan)
        return cls(
            azimuth=blank,
            elevation=blank.copy(),
            azimuth_std=blank.copy(),
            elevation_std=blank.copy(),
            power=blank.copy(),
            mirror_azimuth=blank.copy(),
            mirror_elevation=blank.copy(),
            order=np.zeros((problems, sources), np.int64),
            source_flags=np.zeros((problems, sources), np.int64),
            flags=np.zeros(problems, np.int64),
            dead=np.zeros(problems, np.int64),
            copies=np.zeros((problems, 2), np.int64),
            misfit_score=np.zeros(problems),
            misfit_share=np.zeros(problems),
        )


@by_reference
class Bench(NamedTuple):
    """Scratch for judging one fit."""

    fit: Fit
    spread: Spread
    blur: Floats  # (M,), as `_blur` returns it
    slope: Complexes  # (N,)
    steering: Complexes  # (N,)
    pattern: Floats  # (tiles · TILE,), the beam pattern toward one source
    lobes: Integers  # its peaks


@kept
def bench_for(layout: Layout, sources: int, /) -> Bench:
    sensors, spread = len(layout.array), Spread(np.zeros((sources, 2)), np.zeros(sources))
    slope, steering = np.zeros((2, sensors), complex)
    pattern, lobes = aligned_zeros((len(layout.grid.steering) * TILE,)), np.zeros(8, np.int64)
    return Bench(Fit.allocate(sources, sensors), spread, np.zeros(sources), slope, steering, pattern, lobes)


@kernel
def check_channels(covariance: Complexes, noisy: bool, copies: Integers) -> tuple[int, int]:
    """Flag a channel far quieter than most, or two that are equal although there is noise. Also returns the first."""
    flags, dead, sensors = 0, 0, len(covariance)
    for i in range(sensors):
        power, louder = covariance[i, i].real, 0
        for j in range(sensors):
            other = covariance[j, j].real
            louder += _DEAD * other > power
            if noisy and j < i and abs2(covariance[i, j]) > (1.0 - 1e-9) * power * other > 0.0:
                flags |= COPIED_CHANNEL
                copies[0], copies[1] = j, i
        if 2 * louder >= sensors or power == 0.0:
            flags |= DEAD_CHANNEL
            dead = i
    return flags, dead


@kernel
def on_edge(bounds: Bounds, u: Vector) -> bool:
    east, north = edges(bounds, u, _EDGE_MARGIN)
    mirrored = dot(bounds.mirror, bounds.mirror) > 0.0 and abs(dot(u, bounds.mirror)) < _EDGE_MARGIN
    return east != 0.0 or north != 0.0 or mirrored


@kernel
def scan_pattern(search: Search, bench: Bench, steering: Complexes) -> int:
    """Find the peaks of the beam pattern toward one source, which has a height of one there."""
    grid, real, imag = search.grid, search.scan.real, search.scan.imag
    for t in range(len(grid.steering)):
        project(grid.steering[t], steering, real, imag)
        pattern = bench.pattern[t * TILE :]
        for g in range(TILE):
            pattern[g] = (real[g] * real[g] + imag[g] * imag[g]) * (1.0 / steering.size**2)
    return find_peaks(grid, bench.pattern, bench.lobes, HIGH_LOBE_LEVEL)


@kernel
def _blur(model: Likelihood, search: Search, bench: Bench, m: int, u: Vector) -> float:
    """A source's error bars in the array's own terms: the variance that they give the sensors' phases."""
    a, slope, total = model.space.steering[m], bench.slope, 0.0
    for k in range(search.bounds.angles):
        steering_slope(model.space.positions, a, tangents(search.bounds.angles, u)[k], slope)
        total += bench.spread.variances[m, k] * (inner(slope, slope).real - abs2(inner(a, slope)) / a.size) / a.size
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
def _source_flags(model: Likelihood, search: Search, bench: Bench, count: int, m: int) -> int:
    u, steering = vector_at(bench.fit.directions, m), model.space.steering
    flags = EDGE if on_edge(search.bounds, u) else 0
    for k in range(count):
        apart = 1.0 - abs2(inner(steering[k], steering[m])) / steering.shape[1] ** 2
        if k != m and apart < 0.5 and not apart > 4.0 * (bench.blur[m] + bench.blur[k]) + 1e-5:
            flags |= MERGED
    for k in range(scan_pattern(search, bench, steering[m])):
        if not is_near(search.grid, bench.lobes[k], u):
            flags |= HIGH_LOBE
    return flags


@direct_entry
def assess(
    model: Likelihood,
    search: Search,
    bench: Bench,
    batch: Batch,
    frame: Frame,
    snapshots: float,
    thresholds: Floats,
    by_power: bool,
    verdict: Verdict,
) -> None:
    """Fill `verdict`. In a fit of k sources, one with less evidence than `thresholds[k - 1]` is weak."""
    spread, fit, bounds = bench.spread, bench.fit, search.bounds
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        found, count = begin(model, search, batch, b), batch.sources[b]
        copy_fit(fit, found, count)
        defined = evaluate(model, fit, count) < math.inf
        score, share = misfit(model, fit, count, snapshots)
        verdict.misfit_score[b], verdict.misfit_share[b] = score, share
        noisy = noise_level(fit) > 1e-7
        flags, verdict.dead[b] = check_channels(batch.covariance[b], snapshots > 2 and noisy, verdict.copies[b])
        flags |= POOR_FIT if noisy and score > POOR_SCORE and share > MODEL_ERROR else 0
        if defined and count > 0:
            uncertainty(model, bounds, fit, count, snapshots, spread)
        for m in range(count):
            if not defined:  # two sources in exactly one place
                spread.variances[m, 0] = spread.variances[m, 1] = spread.evidence[m] = math.inf
            bench.blur[m] = _blur(model, search, bench, m, vector_at(fit.directions, m))
            _reach_mirror(bounds, vector_at(fit.directions, m), spread.variances[m])
        for m in range(count):
            place = m
            if by_power:
                place = 0
                for k in range(count):
                    place += found.power[k] > found.power[m] or (found.power[k] == found.power[m] and k < m)
            u = vector_at(fit.directions, m)
            own = _source_flags(model, search, bench, count, m)
            own |= WEAK if spread.evidence[m] < thresholds[count - 1] or found.power[m] == 0.0 else 0
            verdict.order[b, place], verdict.source_flags[b, place] = m, own
            flags |= own
            bars = to_error_bars(frame, bounds, u, spread.variances[m, 0], spread.variances[m, 1])
            verdict.azimuth[b, place], verdict.elevation[b, place] = to_estimate(frame, u)
            verdict.azimuth_std[b, place], verdict.elevation_std[b, place] = bars
            verdict.power[b, place] = found.power[m]
            image = to_angles(frame, reflect(u, frame.normal))
            verdict.mirror_azimuth[b, place], verdict.mirror_elevation[b, place] = image
        verdict.flags[b] = flags
