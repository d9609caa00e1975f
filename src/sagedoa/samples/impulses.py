"""Snapshots that are far longer than a Gaussian signal or noise could make them."""

import math

import numpy as np

from sagedoa._types import Booleans, Samples

_FEWEST_SNAPSHOTS = 32  # whose quartiles can stand for the rest
_CHANCE = 1e-6  # that Gaussian snapshots are taken to have a heavy tail
LEAST_RATIO = 4.0  # to the median power, which noise on two channels passes once in 100 snapshots


def find_impulses(samples: Samples) -> Booleans:
    """(T,), for samples (N, T). There are none unless the tail is heavier than the heaviest that a Gaussian has.

    That is the exponential one, of a single strong source. Once it is, all that lies beyond the bulk's own tail goes.
    """
    power = np.einsum("nt,nt->t", samples.real, samples.real) + np.einsum("nt,nt->t", samples.imag, samples.imag)
    median, upper = np.quantile(power, [0.5, 0.75])
    reach = median * math.log2(len(power) / _CHANCE)
    if len(power) < _FEWEST_SNAPSHOTS or not power.max() > reach > 0:
        return np.zeros(len(power), np.bool_)
    return power > max(LEAST_RATIO * median, upper * (upper / median) ** 2)
