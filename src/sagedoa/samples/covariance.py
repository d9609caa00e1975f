"""From samples or a user's matrix to a covariance with a mean power of one."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers, Samples
from sagedoa.compiler.decorators import entry, kernel, samples_entry
from sagedoa.numerics.covariances import factor_channels, is_matrix, power_at, rows_needed, scale_by, total_power
from sagedoa.numerics.linalg import abs2, cholesky, rescale, scaled, square_root
from sagedoa.numerics.simd import add_four_inners, aligned_zeros, prefetch, sum_of
from sagedoa.numerics.whole import each
from sagedoa.samples.timing import RIDGE, Timing, dependence, has_constant, stage

# What became of each problem's data.
USABLE, NOT_FINITE, ALL_ZERO, NOT_HERMITIAN, NOT_POSITIVE = range(5)

_BLOCK = 248  # not a power of two, or every row would fall on the same cache lines
_GAUSSIAN_REACH = 16.0  # the square of I or Q over the power, which is passed once in 60 million values


class Moments(NamedTuple):
    """Of each problem, scaled to a mean power of one."""

    covariance: Complexes  # (B, N, N); or (B, T, N), the snapshots themselves, where they are few
    power: Floats  # (B,), what it was divided by
    status: Integers
    mean: Complexes  # (B, N); zero unless it is more than chance
    dependence: Floats  # (B,), the snapshots that are worth one independent one
    may_clip: Booleans  # (B,), whether the largest value recurs
    may_spike: Booleans  # (B,), whether it is far beyond a Gaussian's reach

    @classmethod
    def allocate(cls, covariance: Complexes) -> "Moments":
        problems, _, sensors = covariance.shape
        mean = np.zeros((problems, sensors), complex)
        dependence = np.empty(problems)
        power = np.empty(problems)
        status = np.empty(problems, np.int64)
        may_clip = np.zeros(problems, np.bool_)
        return cls(covariance, power, status, mean, dependence, may_clip, may_clip.copy())


class MomentsWorkspace(NamedTuple):
    """Room to sum samples in, which may be used again."""

    moments: Moments
    block: Complexes  # which stays in the nearest caches; it has an even number of rows
    sums: Complexes  # of their products
    timing: Timing

    @classmethod
    def allocate(cls, problems: int, sensors: int, snapshots: int, may_be_rows: bool = False) -> "MomentsWorkspace":
        height = rows_needed(sensors, snapshots) if may_be_rows else sensors
        moments = Moments.allocate(np.empty((problems, height, sensors), complex))
        rows = sensors + sensors % 2
        columns = min(_BLOCK, snapshots + -snapshots % 4)  # whole cache lines
        block = aligned_zeros((rows, columns), complex)
        sums = np.empty((rows, rows), complex)
        return cls(moments, block, sums, Timing.allocate(sensors, snapshots))


def sample_moments(samples: Samples, any_mean: bool = False, workspace: MomentsWorkspace | None = None) -> Moments:
    """The moments of samples (problems, sensors, snapshots). `any_mean` keeps means that could be chance."""
    moments, block, sums, timing = workspace or MomentsWorkspace.allocate(*samples.shape)
    _from_samples(samples, block, sums, timing, any_mean, moments)
    return moments


def forget_chance_mean(summed: Moments, snapshots: int) -> None:
    """Set to zero the mean of one problem that was summed from blocks, if it could be chance."""
    timing = Timing.allocate(summed.mean.shape[1], snapshots)
    cholesky(summed.covariance[0], 0, 1, len(timing.lower), RIDGE, timing.lower)
    summed.mean[0] *= has_constant(summed.covariance[0], summed.mean[0], snapshots / summed.dependence[0], timing)


def matrix_moments(matrices: Samples, tolerance: float) -> Moments:
    """The moments of covariance matrices (problems, N, N), whose rounding `tolerance` allows for."""
    moments = Moments.allocate(np.array(matrices, complex, order="C"))
    rest, root = np.empty((2, *matrices.shape[1:]), complex)
    _from_matrices(tolerance, rest, root, moments)
    return moments


@kernel
def _track_peak(row: Complexes, first: int, step: int, peak: float, recurs: bool) -> tuple[float, bool]:
    """The largest I or Q so far, and whether it has come twice."""
    for t in range(first, row.size, step):
        size = max(abs(row[t].real), abs(row[t].imag))
        if size >= peak:
            recurs = size == peak
            peak = size
    return peak, recurs


@kernel
def _add_products(block: Complexes, sensors: int, length: int, sums: Complexes, upcoming: Samples) -> None:
    """Meanwhile the `upcoming` problem's samples are fetched from memory, a share beside each product."""
    pairs = len(block) // 2
    shares = pairs * (pairs + 1) // 2
    done = 0
    for i in range(0, sensors, 2):
        for j in range(0, i + 1, 2):
            prefetch(upcoming, done, shares)
            add_four_inners(block, i, j, length, sums)
            done += 1


@kernel
def _fill_hermitian(lower: Complexes, out: Complexes) -> None:
    for i in range(len(out)):
        out[i, i] = lower[i, i].real
        for j in each(i):
            out[i, j] = lower[i, j]
            out[j, i] = lower[i, j].conjugate()


@kernel
def _accumulate(
    samples: Samples, upcoming: Samples, block: Complexes, sums: Complexes, out: Complexes, total: Complexes
) -> tuple[float, bool]:
    """Put YYᴴ in `out`, in its form, and Σy in `total`, reading the samples once and summing in double precision.

    Returns the largest value, and whether it recurs as in clipped samples. Each snapshot gives one channel's to that.
    """
    sensors, snapshots = samples.shape
    peak = 0.0
    recurs = False
    for i in range(len(sums) if is_matrix(out) else 0):
        for j in each(len(sums)):
            sums[i, j] = 0.0
    for n in each(sensors):
        total[n] = 0.0
    for first in range(0, snapshots, block.shape[1]):
        length = stage(samples, sensors, first, snapshots, block)
        for n in range(sensors):
            total[n] += sum_of(block[n, :length])
            peak, recurs = _track_peak(block[n, :length], n, sensors, peak, recurs)
        if is_matrix(out):
            _add_products(block, sensors, length, sums, upcoming)
        else:
            for n in range(sensors):
                for t in each(length):
                    out[first:][t, n] = block[n, t]
    if is_matrix(out):
        _fill_hermitian(sums, out)
    return peak, recurs


@kernel
def _loudest(covariance: Complexes) -> float:
    power = 0.0
    for n in range(covariance.shape[1]):
        power = max(power, power_at(covariance, n))
    return power


@kernel
def _normalise(covariance: Complexes) -> tuple[float, int]:
    power = total_power(covariance) / covariance.shape[1]
    if not math.isfinite(power):
        return math.nan, NOT_FINITE
    if power < 1e-300:
        return math.nan, ALL_ZERO
    scale_by(covariance, 1.0 / power)
    return power, USABLE


@samples_entry
def _from_samples(
    samples: Samples, block: Complexes, sums: Complexes, timing: Timing, any_mean: bool, out: Moments
) -> None:
    snapshots = samples.shape[2]
    for b in range(len(samples)):
        matrix = out.covariance[b]
        mean = out.mean[b]
        upcoming = samples[min(b + 1, len(samples) - 1)]
        peak, out.may_clip[b] = _accumulate(samples[b], upcoming, block, sums, matrix, mean)
        out.may_spike[b] = peak * peak * snapshots > _GAUSSIAN_REACH * _loudest(matrix)
        energy, out.status[b] = _normalise(matrix)
        out.power[b] = energy / snapshots
        out.dependence[b] = 1.0
        constant = False
        if out.status[b] == USABLE:
            rescale(mean, 1.0 / (snapshots * np.sqrt(out.power[b])))
            factor_channels(matrix, 0, 1, len(timing.lower), RIDGE, timing.lower)
            out.dependence[b] = dependence(samples[b], block, matrix, out.power[b], timing)
            constant = any_mean or has_constant(matrix, mean, snapshots / out.dependence[b], timing)
        if not constant:
            for n in range(mean.size):
                mean[n] = 0.0


@kernel
def _inspect(matrix: Complexes, tolerance: float, rest: Complexes, root: Complexes) -> int:
    """Check a matrix, and make it exactly Hermitian."""
    size = len(matrix)
    largest = 0.0
    for i in range(size):
        for j in range(size):
            if not math.isfinite(abs(matrix[i, j])):
                return NOT_FINITE
            largest = max(largest, abs(matrix[i, j]))
    if largest < 1e-300:
        return ALL_ZERO
    for i in range(size):
        for j in range(i + 1):
            if abs(matrix[i, j] - matrix[j, i].conjugate()) > tolerance * largest:
                return NOT_HERMITIAN
            matrix[i, j] = scaled(matrix[i, j] + matrix[j, i].conjugate(), 0.5)
            rest[i, j] = scaled(matrix[i, j], 1.0 / largest)
            matrix[j, i] = matrix[i, j].conjugate()
            rest[j, i] = rest[i, j].conjugate()
        rest[i, i] += tolerance * np.sqrt(size)
    square_root(rest, root, 1e-14)
    for i in range(size):
        for j in range(size):
            if abs2(rest[i, j]) > 1e-24:
                return NOT_POSITIVE
    return USABLE


@entry
def _from_matrices(tolerance: float, rest: Complexes, root: Complexes, out: Moments) -> None:
    for b in range(len(out.covariance)):
        out.power[b] = math.nan
        out.dependence[b] = 1.0
        out.status[b] = _inspect(out.covariance[b], tolerance, rest, root)
        if out.status[b] == USABLE:
            out.power[b], out.status[b] = _normalise(out.covariance[b])
