"""A burst that several channels share, which shows a signal even where their phases agree on nothing."""

import math

import numpy as np
import scipy

from sagedoa._types import Booleans, Floats


def has_shared_burst(power: Floats, false_alarm: float, is_independent: bool = True) -> Booleans:
    """Whether the channels stand far over their usual power at one time. `power` has shape (..., N, T).

    The loudest channel is not asked, since it may have been knocked. The others' mean is at most a gamma variable,
    whose shape is their number if their noise `is_independent`, and one if it may be the same on all.
    """
    others = power.shape[-2] - 1
    times = power.shape[-1]
    shape = others if is_independent else 1
    scatter = 1 + 4 / math.sqrt(times * shape)  # of the medians
    limit = float(scipy.special.gammainccinv(shape, false_alarm / times)) / shape * scatter
    ratios = power * math.log(2) / (np.median(power, axis=-1, keepdims=True) + 1e-6 * power.mean() + 1e-300)
    return np.asarray(((ratios.sum(axis=-2) - ratios.max(axis=-2)) > limit * others).any(axis=-1))
