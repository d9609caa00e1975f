"""Grating lobes: other directions in the region that the array answers as it does a source."""

import math
from typing import NamedTuple

from sagedoa._types import Floats
from sagedoa.diagnostics.assess import scan_pattern
from sagedoa.geometry.frame import Frame, to_estimate
from sagedoa.geometry.response import steer
from sagedoa.geometry.sphere import store_vector, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.numerics.compile import entry
from sagedoa.order.workspace import Bench
from sagedoa.search.grid import is_near
from sagedoa.search.moves import Search, settle


class Lobes(NamedTuple):
    """For each source, the highest other lobe."""

    azimuth: Floats
    elevation: Floats
    shortfall: Floats  # the share by which it is lower than the source's own


@entry
def find_aliases(
    model: Deterministic, search: Search, bench: Bench, frame: Frame, directions: Floats, out: Lobes
) -> None:
    """A lobe is found as the best fit to noiseless data from the source's direction."""
    space, lobe, a = model.space, bench.fit, bench.steering
    for row in range(len(directions)):
        u = vector_at(directions, row)
        steer(space.response, space.weights, u, a)
        for i in range(a.size):
            for j in range(a.size):
                space.covariance[i, j] = a[i] * a[j].conjugate()
        out.shortfall[row] = math.inf
        for k in range(scan_pattern(search, bench, a)):
            peak = bench.lobes[k]
            if is_near(search.grid, peak, u):
                continue
            store_vector(lobe.directions, 0, vector_at(search.grid.directions, peak))
            settle(model, search, lobe, 1)
            v, shortfall = vector_at(lobe.directions, 0), residual(model, 1) / a.size
            apart = (v[0] - u[0]) ** 2 + (v[1] - u[1]) ** 2 + (v[2] - u[2]) ** 2
            if (
                shortfall < out.shortfall[row] and apart > search.bounds.trust_radius**2
            ):  # else it led back to the source
                out.azimuth[row], out.elevation[row] = to_estimate(frame, v)
                out.shortfall[row] = shortfall
