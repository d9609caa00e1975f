"""What the order of the snapshots shows and their covariance does not: filtered noise, and a constant part."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Samples
from sagedoa.compiler.decorators import kernel
from sagedoa.numerics.covariances import factor_channels, power_at
from sagedoa.numerics.linalg import abs2, assign, rescale, scaled, solve_lower, solve_upper
from sagedoa.numerics.simd import inner, subtract
from sagedoa.numerics.whole import each

# The channels and snapshots that are looked at. A short stretch shows whether a longer look is needed.
_CHANNELS = 32
_GLANCE = 1024
LONGEST_LOOK = 1 << 15
_FEWEST_SNAPSHOTS = 16
# Noise alone gives T|r|² an exponential distribution, so it passes this once in 20,000 times.
_CHANCE_CORRELATION = 10.0
_WINDOW = 5.0  # correlation times over which correlations are summed (Sokal)
RIDGE = 1e-12


class Timing(NamedTuple):
    """Scratch."""

    lower: Complexes  # the Cholesky factor of the leading channels' covariance
    weights: Complexes
    noise: Complexes  # one mix of the channels, over time

    @classmethod
    def allocate(cls, sensors: int, snapshots: int) -> "Timing":
        size = max(min(sensors, _CHANNELS, snapshots // 2), 1)
        noise = np.empty(min(snapshots, LONGEST_LOOK), complex)
        return cls(np.empty((size, size), complex), np.empty(size, complex), noise)


@kernel
def stage(samples: Samples, channels: int, first: int, stop: int, block: Complexes) -> int:
    """Copy as many snapshots as fit into `block`, in double precision and side by side, and return how many."""
    length = min(block.shape[1], stop - first)
    for n in range(channels):
        assign(block[n, :length], samples[n, first:])
    return length


@kernel
def _mix(samples: Samples, block: Complexes, weights: Complexes, out: Complexes) -> float:
    """If all the samples fit in `block`, they are already there."""
    for t in each(out.size):
        out[t] = 0.0
    for first in range(0, out.size, block.shape[1]):
        if samples.shape[1] > block.shape[1]:
            stage(samples, weights.size, first, out.size, block)
        for n in range(weights.size):
            subtract(out[first : first + block.shape[1]], -weights[n], block[n])
    return inner(out, out).real


@kernel
def _correlation(series: Complexes, energy: float, lag: int) -> float:
    return abs2(inner(series[lag:], series) * (1.0 / energy))


@kernel
def dependence(samples: Samples, block: Complexes, covariance: Complexes, power: float, timing: Timing) -> float:
    """How many snapshots are worth one independent one: Σ|r(τ)|² over the noise's autocorrelation r.

    Signals must not count, for a steady tone in white noise loses nothing. So r is that of the quietest mix of
    the channels, each in units of its own level. Inverse iteration finds it, from the factor in `timing`.
    """
    weights = timing.weights
    noise = timing.noise[:_GLANCE]
    if noise.size < _FEWEST_SNAPSHOTS or weights.size < 2:
        return 1.0
    for n in range(weights.size):
        start = complex(1.0 / (n + 1.0), n % 3 - 1.0)  # like no plane wave
        weights[n] = scaled(start, 1.0 / np.sqrt(power_at(covariance, n) + RIDGE))
    for _ in range(3):
        for n in range(weights.size):
            weights[n] = scaled(weights[n], power_at(covariance, n) + RIDGE * RIDGE)
        solve_lower(timing.lower, weights.size, weights)
        solve_upper(timing.lower, weights.size, weights)
        rescale(weights, 1.0 / np.sqrt(inner(weights, weights).real))
    energy = _mix(samples, block, weights, noise)
    highest = 0.0
    for lag in range(1, 4):
        highest = max(highest, _correlation(noise, energy, lag))
    if not (energy > 100.0 * RIDGE * power * noise.size and noise.size * highest > _CHANCE_CORRELATION):
        return 1.0
    noise = timing.noise
    energy = _mix(samples, block, weights, noise)
    total = 1.0
    lag = 0
    while lag < _WINDOW * total and lag < noise.size // 4:
        lag += 1
        total += 2.0 * _correlation(noise, energy, lag)
    total = max(total / (1.0 + 2.0 * lag / noise.size), 1.0)  # chance adds total/T at each lag
    return total * (1.0 + np.sqrt(weights.size * total / samples.shape[1]))  # by which the quietest is too white


@kernel
def has_constant(covariance: Complexes, mean: Complexes, snapshots: float, timing: Timing) -> bool:
    """Hotelling's test, at four deviations, on each group of channels. `timing` holds the first group's factor."""
    size = timing.weights.size
    if snapshots <= size:
        return False
    for group in range(0, mean.size, size):
        first = min(group, mean.size - size)
        if first > 0:
            factor_channels(covariance, first, 1, size, RIDGE, timing.lower)
        for n in range(size):
            timing.weights[n] = mean[first + n].conjugate()
        share = min(solve_lower(timing.lower, size, timing.weights), 1.0 - RIDGE)
        if -(snapshots - size) * np.log(1.0 - share) > size + 4.0 * np.sqrt(size) + 5.0:
            return True
    return False
