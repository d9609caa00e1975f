"""Scratch space for counting sources and accounting for a residual."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import by_reference
from sagedoa.likelihood.fit import Fit, Fits
from sagedoa.search.workspace import NO_HISTORY


@by_reference
class OrderWorkspace(NamedTuple):
    fit: Fit  # which grows by a source at a time
    no_history: Fits
    square: Complexes  # (N, N)
    in_noise_units: Complexes  # (N, N), room for a covariance
    vector: Complexes  # (N,)
    weights: Floats  # (N,)
    factors: Complexes  # (M, N), of the part of the data that follows the fitted signals

    @classmethod
    def allocate(cls, sensors: int, sources: int) -> "OrderWorkspace":
        return cls(
            fit=Fit.allocate(sources, sensors),
            no_history=NO_HISTORY,
            square=np.zeros((sensors, sensors), complex),
            in_noise_units=np.zeros((sensors, sensors), complex),
            vector=np.zeros(sensors, complex),
            weights=np.zeros(sensors),
            factors=np.zeros((sources, sensors), complex),
        )
