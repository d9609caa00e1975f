"""Grating lobes: other directions in the region that the array answers as it does a source."""

import math

from sagedoa._types import Floats
from sagedoa.geometry.frame import Frame, to_estimate
from sagedoa.geometry.sphere import store_vector, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.subspace import steer
from sagedoa.numerics.compile import entry
from sagedoa.search.grid import is_near
from sagedoa.search.moves import Search, settle
from sagedoa.verdict.assess import scan_pattern


@entry
def find_aliases(model: Deterministic, search: Search, frame: Frame, directions: Floats, out: Floats) -> None:
    """For each direction, a row: its highest other lobe's azimuth and elevation, and the share it falls short.

    The lobe is found as the best fit to noiseless data from that direction.
    """
    space, lobe, a = model.space, search.trial, search.scan.probes[1]
    for row in range(len(directions)):
        u = vector_at(directions, row)
        steer(space.positions, space.weights, u, a)
        for i in range(a.size):
            for j in range(a.size):
                space.covariance[i, j] = a[i] * a[j].conjugate()
        out[row, 2] = math.inf
        for k in range(scan_pattern(search, a)):
            peak = search.peaks[0, k]
            if is_near(search.grid, peak, u):
                continue
            store_vector(lobe.directions, 0, vector_at(search.grid.directions, peak))
            settle(model, search, lobe, 1)
            v, shortfall = vector_at(lobe.directions, 0), residual(model, 1) / a.size
            apart = (v[0] - u[0]) ** 2 + (v[1] - u[1]) ** 2 + (v[2] - u[2]) ** 2
            if shortfall < out[row, 2] and apart > search.bounds.reach**2:  # else it led back to the source
                out[row, 0], out[row, 1] = to_estimate(frame, v)
                out[row, 2] = shortfall
