"""Scratch space for judging a narrowband fit."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.compiler.decorators import by_reference
from sagedoa.compiler.tile import TILE
from sagedoa.likelihood.fit import Fit, Spread
from sagedoa.numerics.simd import aligned_zeros
from sagedoa.order.workspace import OrderWorkspace
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import kept


@by_reference
class DiagnosisWorkspace(NamedTuple):
    fit: Fit
    order: OrderWorkspace
    spread: Spread
    capped: Spread  # the same once strong signals are capped
    is_weak: Booleans  # (M,); this and the next three are in the fit's own order
    phase_variance: Floats  # (M,), that each source's error bars give the sensors
    echo_of: Integers  # (M,)
    place: Integers  # (M,), in the result
    vector: Complexes  # (N,)
    weighted: Complexes  # (N,)
    product: Complexes  # (N,), of Γ or R and a vector
    mismatches: Complexes  # (M, N), L
    belief: Floats  # (M,), the share of each that is more than noise
    mismatch_products: Complexes  # (M, M), LᴴL
    scatters: Floats  # (4, P, P), of the likelihood's slopes under each kind of error
    pattern: Floats  # (tiles · TILE,), the beam pattern toward one source
    lobes: Integers  # its peaks


@kept
def diagnosis_workspace(layout: Layout, sources: int, /) -> DiagnosisWorkspace:
    """The scratch arrays for assessing a fit of this many sources."""
    sensors = len(layout.array)
    return DiagnosisWorkspace(
        fit=Fit.allocate(sources, sensors),
        order=OrderWorkspace.allocate(sensors, sources),
        spread=Spread(np.zeros((sources, 3)), np.zeros(sources)),
        capped=Spread(np.zeros((sources, 3)), np.zeros(sources)),
        is_weak=np.zeros(sources, np.bool_),
        phase_variance=np.zeros(sources),
        echo_of=np.zeros(sources, np.int64),
        place=np.zeros(sources, np.int64),
        vector=np.zeros(sensors, complex),
        weighted=np.zeros(sensors, complex),
        product=np.zeros(sensors, complex),
        mismatches=np.zeros((sources, sensors), complex),
        belief=np.zeros(sources),
        mismatch_products=np.zeros((sources, sources), complex),
        scatters=np.zeros((4, 3 * sources, 3 * sources)),
        pattern=aligned_zeros((len(layout.grid.steering) * TILE,)),
        lobes=np.zeros(8, np.int64),
    )
