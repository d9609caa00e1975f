"""Recorders whose clocks differ. One sound's peaks then agree with each other, and with no place."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._types import Floats, Integers

_CHANCE = 0.01  # that a channel is called late which is not
_ROUNDS = 12


class Clocks(NamedTuple):
    late: dict[int, float]  # the sensors that stand apart from the rest, and by how much
    covariance: Floats | None = None  # of the source's coordinates, if the arrivals fit no place
    misfit: float = 0.0  # of those, rms


def arrivals_of(residuals: Floats, is_clear: Floats, incidence: Floats, tolerance: float) -> Floats:
    """(N,): the times whose differences are the pairs' `residuals`, or NaN for a sensor whose pairs do not agree."""
    weights = is_clear
    for scale in np.geomspace(np.abs(residuals).max() + tolerance, tolerance, _ROUNDS):
        times = np.linalg.lstsq(incidence.T * weights @ incidence, incidence.T @ (weights * residuals))[0]
        misses = residuals - incidence @ times
        weights = is_clear / (1 + (misses / scale) ** 2) ** 2
    agreeing = np.abs(incidence).T @ (is_clear * (np.abs(misses) < tolerance))
    return np.where(agreeing >= max(2, agreeing.max() / 2), times, math.nan)


def judge_clocks(lateness: Floats, slopes: Floats, assumed: float, window: float) -> Clocks:
    """From how late each sensor is for a source, and the slopes (N, coordinates) of that. All are in lags.

    The latest are left out in turn, as in Rosner's test. `assumed` is the timing variance where nothing shows one, and
    the source's own fit has weighed the misses within its `window`.
    """
    timed = np.flatnonzero(np.isfinite(lateness))
    design = np.c_[np.ones(len(slopes)), slopes]
    freedom = len(timed) - design.shape[1]
    kept = timed
    clocks = Clocks({})
    agreed = timed
    for count in range(1, min(freedom, (len(timed) + 1) // 2)):
        fits = [_Fit.of(design, lateness, np.delete(kept, k)) for k in range(len(kept))]
        best = min(fits, key=lambda fit: fit.squares)
        kept = best.sensors
        late = np.setdiff1d(timed, kept)
        variance = (best.squares + assumed) / (freedom - count + 1)
        spreads = variance * (1 + np.sum(design[late] @ best.spread * design[late], axis=1))
        limit = -scipy.special.stdtrit(freedom - count + 1, _CHANCE / 2 / math.comb(len(timed), count))
        if (best.misses[late] ** 2 > limit**2 * spreads).all():
            clocks = Clocks(dict(zip(late.tolist(), best.misses[late].tolist(), strict=True)))
            agreed = kept
    if freedom < 0 or np.ptp(lateness[agreed]) < 2 * window:
        return clocks
    whole = _Fit.of(design, lateness, timed)
    variance = float(np.var(lateness[timed], ddof=1))
    return clocks._replace(
        covariance=variance * whole.spread[1:, 1:] + np.outer(whole.step, whole.step), misfit=math.sqrt(variance)
    )


class _Fit(NamedTuple):
    sensors: Integers
    step: Floats  # of the source's coordinates
    misses: Floats  # (N,)
    squares: float  # of its own sensors' misses
    spread: Floats  # the covariance of the start and the coordinates, for a timing variance of one

    @classmethod
    def of(cls, design: Floats, lateness: Floats, sensors: Integers) -> "_Fit":
        inverse = np.linalg.pinv(design[sensors])
        solution = inverse @ lateness[sensors]
        misses = lateness - design @ solution
        return cls(sensors, solution[1:], misses, float(misses[sensors] @ misses[sensors]), inverse @ inverse.T)
