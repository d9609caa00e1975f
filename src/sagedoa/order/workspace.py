"""Scratch space for counting sources and judging a fit."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.likelihood.fit import Fit, Fits, Spread
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import TILE, aligned_zeros
from sagedoa.order.residual import Ledger
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import NO_HISTORY, kept


@by_reference
class Bench(NamedTuple):
    fit: Fit
    no_history: Fits
    ledger: Ledger
    spread: Spread
    levelled: Spread  # the same once strong signals are levelled
    blur: Floats  # (M,), the variance that each source's error bars give the sensors' phases
    echo_of: Integers  # (M,), in the fit's own order
    place: Integers  # (M,), of each source in the result
    slope: Complexes  # (N,)
    steering: Complexes  # (N,)
    stray: Complexes  # (N,)
    weighted: Complexes  # (N,)
    echoed: Complexes  # (N,), Γ times a vector
    strays: Complexes  # (M, N)
    belief: Floats  # (M,), the share of each that is taken for error
    mixed: Floats  # (P, P), the scatter of the likelihood's slopes under echoes
    known: Floats  # (P, P), the same under a calibration's own error
    errors: Complexes  # (M, M), their products
    pattern: Floats  # (tiles · TILE,), the beam pattern toward one source
    lobes: Integers  # its peaks


@kept
def bench_for(layout: Layout, sources: int, /) -> Bench:
    sensors = len(layout.array)
    slope, steering, stray, weighted, echoed = np.zeros((5, sensors), complex)
    return Bench(
        fit=Fit.allocate(sources, sensors),
        no_history=NO_HISTORY,
        ledger=Ledger.allocate(sensors, sources),
        spread=Spread(np.zeros((sources, 3)), np.zeros(sources)),
        levelled=Spread(np.zeros((sources, 3)), np.zeros(sources)),
        blur=np.zeros(sources),
        echo_of=np.zeros(sources, np.int64),
        place=np.zeros(sources, np.int64),
        slope=slope,
        steering=steering,
        stray=stray,
        weighted=weighted,
        echoed=echoed,
        strays=np.zeros((sources, sensors), complex),
        belief=np.zeros(sources),
        mixed=np.zeros((3 * sources, 3 * sources)),
        known=np.zeros((3 * sources, 3 * sources)),
        errors=np.zeros((sources, sources), complex),
        pattern=aligned_zeros((len(layout.grid.steering) * TILE,)),
        lobes=np.zeros(8, np.int64),
    )
