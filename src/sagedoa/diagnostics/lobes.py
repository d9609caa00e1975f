"""Grating lobes: other directions in the region that the array answers as it does a narrowband source."""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.compiler.decorators import entry, kernel
from sagedoa.compiler.tile import TILE
from sagedoa.diagnostics.record import ALIASED, HIGH_LOBE, WEAK, Estimates
from sagedoa.diagnostics.workspace import DiagnosisWorkspace, diagnosis_workspace
from sagedoa.geometry.frame import Frame, to_estimate
from sagedoa.geometry.response import steer
from sagedoa.geometry.sphere import store_vector, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fits
from sagedoa.likelihood.subspace import whiten
from sagedoa.numerics.linalg import abs2, assign, scaled
from sagedoa.numerics.simd import project
from sagedoa.numerics.whole import each
from sagedoa.search.grid import find_peaks, is_near
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Search, settle
from sagedoa.search.workspace import deterministic_workspace

# A lobe within this share of the source's own is lost in ordinary calibration errors.
_SAME_HEIGHT = 0.02


@kernel
def scan_pattern(search: Search, work: DiagnosisWorkspace, weights: Floats, steering: Complexes) -> int:
    """Find the high peaks of the whitened beam pattern toward one source, which has a height of one there."""
    grid = search.grid
    real = search.scan.real
    imag = search.scan.imag
    sensors = steering.size
    unweighted = 0.0
    for n in range(sensors):
        work.weighted[n] = scaled(steering[n], weights[n])  # the grid's own vectors are not whitened
        unweighted += abs2(steering[n]) / (weights[n] * weights[n])
    scale = unweighted / (sensors * sensors * sensors)
    for t in range(len(grid.steering)):
        project(grid.steering[t], work.weighted, real, imag)
        pattern = work.pattern[t * TILE :]
        for g in each(TILE):
            pattern[g] = (real[g] * real[g] + imag[g] * imag[g]) * scale
    return find_peaks(grid, work.pattern, work.lobes, TUNING.high_lobe)


@entry
def _find_aliases(
    model: Deterministic,
    search: Search,
    work: DiagnosisWorkspace,
    frame: Frame,
    sources: Floats,
    noise: Floats,
    out: Floats,
) -> None:
    """Fill a row of `out` with each source's highest other lobe: its angles, and the share by which it is lower.

    A lobe is found as the best fit to noiseless data from the source's direction.
    """
    space = model.space
    lobe = work.fit
    a = work.vector
    for row in range(len(sources)):
        u = vector_at(sources, row)
        space.rows[0] = 1  # one snapshot
        whiten(space, noise[row])
        steer(space.response, space.weights, u, a)
        assign(space.covariance[0], a)
        out[row, 2] = math.inf
        for k in range(scan_pattern(search, work, space.weights, a)):
            if is_near(search.grid, work.lobes[k], u):
                continue
            store_vector(lobe.directions, 0, vector_at(search.grid.directions, work.lobes[k]))
            settle(model, search, lobe, 1)
            v = vector_at(lobe.directions, 0)
            shortfall = residual(model, 1) / a.size
            apart = (v[0] - u[0]) ** 2 + (v[1] - u[1]) ** 2 + (v[2] - u[2]) ** 2
            if shortfall < out[row, 2] and apart > search.bounds.trust_radius**2:  # else it led back to the source
                out[row, 0], out[row, 1] = to_estimate(frame, v)
                out[row, 2] = shortfall


def flag_aliases(layout: Layout, fits: Fits, snapshots: Floats, estimates: Estimates) -> None:
    """Flag the problems with a lobe that calibration errors or noise could raise above a source's own."""
    rows, slots = np.nonzero(estimates.source_flags & HIGH_LOBE)
    lobes = np.zeros((len(rows), 3))
    sources = fits.directions[rows, estimates.order[rows, slots]]
    model, search = deterministic_workspace(layout, 1)
    _find_aliases(model, search, diagnosis_workspace(layout, 1), layout.frame, sources, fits.noise[rows], lobes)
    snr = np.maximum(estimates.power[rows, slots] * (1 / fits.noise[rows]).sum(axis=1), 1e-9)
    by_noise = TUNING.rival_likelihood * (1 + 1 / snr) / (snr * snapshots[rows])
    by_noise[estimates.source_flags[rows, slots] & WEAK != 0] = 0.0
    aliases = np.flatnonzero(lobes[:, 2] < np.maximum(_SAME_HEIGHT, by_noise))
    first = aliases[np.unique(rows[aliases], return_index=True)[1]]
    estimates.flags[rows[first]] |= ALIASED
    estimates.rival[rows[first]] = lobes[first, :2]
    estimates.rival_of[rows[first]] = slots[first]
