"""Scans over a grid of directions: how much of the data one more source at each point would explain."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.decorators import by_reference, entry, kernel, lookup_table
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.response import Response, steer
from sagedoa.geometry.sphere import vector_at
from sagedoa.likelihood.subspace import Subspace
from sagedoa.numerics.covariances import is_matrix
from sagedoa.numerics.linalg import assign, scaled
from sagedoa.numerics.simd import aligned_zeros, inner, project, scale_into, subtract, weigh_into
from sagedoa.numerics.whole import each, where


@lookup_table
@by_reference
class Grid(NamedTuple):
    directions: Floats  # (G, 3)
    neighbours: Integers  # (G, K)
    metric: Floats  # (3, 3): |metric · Δu| is a distance in grid steps
    steering: Floats  # (tiles, N, 2, TILE)
    baseline_of: Integers  # (N, N): which baseline is p[j] - p[i], or -1 where its negative is listed
    fringes: Floats  # (tiles, L, 2, TILE), the baselines' phasors; empty unless many baselines repeat
    has_patterns: bool  # whether the steering vectors' elements differ in size


@by_reference
class Scan(NamedTuple):
    beam: Floats  # (tiles · TILE,), aᴴRa
    norm: Floats  # (tiles · TILE,), aᴴa
    weights: Floats  # (N,), the whitening that `beam` was made with
    energy: Floats  # (tiles · TILE,), what a further source there would explain
    free_norm: Floats  # (tiles · TILE,), aᴴ(I - UUᴴ)a
    real: Floats  # (TILE,); this and the rest are scratch
    imag: Floats
    image_real: Floats
    image_imag: Floats
    basis: Complexes  # (M, N), U, weighted
    image: Complexes  # (M, N), Z, weighted
    lags: Complexes  # (L,)
    row: Complexes  # (N,), of the covariance

    @classmethod
    def allocate(cls, grid: Grid, sources: int) -> "Scan":
        tiles, sensors = grid.steering.shape[:2]
        beam, norm, energy, free_norm = aligned_zeros((4, tiles * TILE))
        norm[:] = sensors
        real, imag, image_real, image_imag = aligned_zeros((4, TILE))
        basis, image = np.zeros((2, max(sources, 1), sensors), complex)
        lags = np.zeros(grid.fringes.shape[1], complex)
        row = np.zeros(sensors, complex)
        return cls(
            beam,
            norm,
            np.zeros(sensors),
            energy,
            free_norm,
            real,
            imag,
            image_real,
            image_imag,
            basis,
            image,
            lags,
            row,
        )


@kernel
def forget_beam(scan: Scan) -> None:
    """Make the next scan begin afresh, for a new covariance: no whitening has a weight of zero."""
    scan.weights[0] = 0.0


@kernel
def fill_table(response: Response, weights: Floats, directions: Floats, steering: Complexes, table: Floats) -> None:
    """The last tile is padded with the last direction. `steering` is scratch."""
    for tile in range(len(table)):
        for g in range(TILE):
            steer(response, weights, vector_at(directions, min(tile * TILE + g, len(directions) - 1)), steering)
            for n in each(steering.size):
                table[tile, n, 0, g] = steering[n].real
                table[tile, n, 1, g] = steering[n].imag


@entry
def _tabulate(response: Response, weights: Floats, directions: Floats, steering: Complexes, table: Floats) -> None:
    fill_table(response, weights, directions, steering, table)


def tabulate(response: Response, directions: Floats) -> Floats:
    """The steering table (tiles, N, real and imaginary, TILE) for directions (G, 3)."""
    sensors = response.untuned.shape[1]
    table = aligned_zeros((-(-len(directions) // TILE), sensors, 2, TILE))
    _tabulate(response.fresh(), np.ones(sensors), directions, np.zeros(sensors, complex), table)
    return table


@kernel
def sum_baselines(baseline_of: Integers, weights: Floats, covariance: Complexes, lags: Complexes) -> float:
    """Write aᴴRa as c + Re Σ conj(lags) · exp(2πj b·u) over the distinct baselines b, and return c."""
    constant = 0.0
    for b in each(lags.size):
        lags[b] = 0.0
    for i in range(weights.size):
        constant += weights[i] ** 2 * covariance[i, i].real
        for j in range(weights.size):
            if baseline_of[i, j] >= 0:
                lags[baseline_of[i, j]] += scaled(covariance[i, j].conjugate(), 2.0 * weights[i] * weights[j])
    return constant


@kernel
def _add_pairs(tile: Floats, weights: Floats, matrix: Complexes, scan: Scan, beam: Floats) -> None:
    for i in range(weights.size):
        for j in range(i + 1):
            factor = weights[i] * weights[j] * (1.0 if j == i else 2.0)
            scan.row[j] = scaled(matrix[i, j].conjugate(), factor)
        project(tile[: i + 1], scan.row, scan.real, scan.imag)
        for g in each(TILE):
            beam[g] += tile[i, 0, g] * scan.real[g] + tile[i, 1, g] * scan.imag[g]


@kernel
def _add_snapshots(tile: Floats, weights: Floats, rows: Complexes, scan: Scan, beam: Floats) -> None:
    for t in range(len(rows)):
        weigh_into(scan.row, weights, rows[t])
        project(tile, scan.row, scan.real, scan.imag)
        for g in each(TILE):
            beam[g] += scan.real[g] * scan.real[g] + scan.imag[g] * scan.imag[g]


@kernel
def scan_beam(grid: Grid, weights: Floats, covariance: Complexes, scan: Scan) -> None:
    """aᴴRa on the grid: a term a snapshot if they are few, a baseline where those repeat, else a pair of sensors."""
    real = scan.real
    sensors = weights.size
    assign(scan.weights, weights)
    if len(grid.fringes) and is_matrix(covariance):
        constant = sum_baselines(grid.baseline_of, weights, covariance, scan.lags)
        for t in range(len(grid.fringes)):
            project(grid.fringes[t], scan.lags, real, scan.imag)
            beam = scan.beam[t * TILE :]
            for g in each(TILE):
                beam[g] = constant + real[g]
        return
    for t in range(len(grid.steering)):
        tile = grid.steering[t]
        beam = scan.beam[t * TILE :]
        for g in each(TILE):
            beam[g] = 0.0
        if is_matrix(covariance):
            _add_pairs(tile, weights, covariance, scan, beam)
        else:
            _add_snapshots(tile, weights, covariance, scan, beam)
        if grid.has_patterns:
            norm = scan.norm[t * TILE :]
            for g in each(TILE):
                norm[g] = 0.0
            for n in range(sensors):
                for g in each(TILE):
                    norm[g] += weights[n] * weights[n] * (tile[n, 0, g] * tile[n, 0, g] + tile[n, 1, g] * tile[n, 1, g])


@kernel
def scan_further(grid: Grid, space: Subspace, count: int, scan: Scan) -> None:
    """Fill the scan with the energy aᴴQRQa / aᴴQa that a further source would explain (Ziskind and Wax).

    Q = I - UUᴴ for the sources last evaluated.
    QRQ = R - UZᴴ - ZUᴴ for Z = RU - U(UᴴRU)/2, so a scan costs two projections a source on top of aᴴRa.
    """
    weights = space.weights
    real = scan.real
    imag = scan.imag
    sensors = weights.size
    current = True
    for n in range(sensors):
        current &= scan.weights[n] == weights[n]
    if not current:
        scan_beam(grid, weights, space.covariance[: space.rows[0]], scan)
    for m in range(count):
        u = scan.basis[m]
        z = scan.image[m]
        scale_into(z, 1.0, space.image[m])
        for k in range(count):
            subtract(z, scaled(inner(space.basis[k], space.image[m]), 0.5), space.basis[k])
        weigh_into(u, weights, space.basis[m])
        weigh_into(z, weights, z)
    for t in range(len(grid.steering)):
        beam = scan.beam[t * TILE :]
        norm = scan.norm[t * TILE :]
        energy = scan.energy[t * TILE :]
        free_norm = scan.free_norm[t * TILE :]
        for g in each(TILE):
            energy[g] = beam[g]
            free_norm[g] = norm[g]
        for m in range(count):
            project(grid.steering[t], scan.basis[m], real, imag)
            project(grid.steering[t], scan.image[m], scan.image_real, scan.image_imag)
            for g in each(TILE):
                energy[g] -= 2.0 * (real[g] * scan.image_real[g] + imag[g] * scan.image_imag[g])
                free_norm[g] -= real[g] * real[g] + imag[g] * imag[g]
        for g in each(TILE):  # on top of another source, both are rounding error
            energy[g] = where(free_norm[g] > 1e-5 * sensors, energy[g] / free_norm[g], 0.0)


@kernel
def squared_steps(grid: Grid, u: Vector, v: Vector) -> float:
    """The squared distance between two directions, in steps of the grid."""
    squared = 0.0
    for k in range(3):
        row = grid.metric[k]
        squared += (row[0] * (v[0] - u[0]) + row[1] * (v[1] - u[1]) + row[2] * (v[2] - u[2])) ** 2
    return squared


@kernel
def is_near(grid: Grid, point: int, u: Vector) -> bool:
    """Whether `u` lies within one step of a point of the grid."""
    return squared_steps(grid, vector_at(grid.directions, point), u) <= 1.0


@kernel
def find_peaks(grid: Grid, values: Floats, peaks: Integers, lowest: float) -> int:
    """Fill `peaks` with the highest local maxima above `lowest`, best first, and return how many."""
    found = 0
    for point in range(len(grid.directions)):
        value = values[point]
        if value <= lowest:
            continue
        for k in range(grid.neighbours.shape[1]):
            if values[grid.neighbours[point, k]] > value:
                break
        else:
            found = min(found + 1, peaks.size)
            slot = found - 1
            while slot > 0 and values[peaks[slot - 1]] < value:
                peaks[slot] = peaks[slot - 1]
                slot -= 1
            peaks[slot] = point
            if found == peaks.size:
                lowest = values[peaks[found - 1]]
    return found
