"""Notes on whether the array's response suits the data: a curved wavefront, another frequency, a gap in a table."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.diagnostics.result import Note
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array, traits_of
from sagedoa.geometry.table import Table

_DISTANCES = np.geomspace(1.5, 300, 24)  # in units of the array's rms size
# A plane wave may have fitted only one end of the array, so the steps also start a beam to each side.
_STARTS, _STEPS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]], float), 4
_PROMISING = 0.7  # of the plane wave's misfit, after one step
_SAME_FREQUENCY = 0.01  # turns the phase of three wavelengths of cable by 10°

UNMEASURED = "A source lies in a gap between the measured directions, where the response is a guess. Measure there."


def curved_front(positions: Floats, subspaces: Complexes, u: Floats) -> float | None:
    """The distance of a spherical wave from near `u` that lies far better in the signals' subspaces than a plane one.

    `positions` is (F, 3, N) in each frequency's wavelengths, and `subspaces` (F, N, K). The unit is the array's size.
    """
    glance = _misfits(positions, subspaces, u, _DISTANCES[1::3], _STARTS, 1)
    if not (glance[0] > TUNING.ordinary_mismatch / TUNING.far_better and glance.min() < _PROMISING * glance[0]):
        return None
    misfit = _misfits(positions, subspaces, u, _DISTANCES, _STARTS, _STEPS)
    is_curved = misfit[0] > TUNING.ordinary_mismatch / TUNING.far_better and misfit.min() < min(
        misfit[0] / TUNING.far_better, TUNING.far_better * TUNING.ordinary_mismatch
    )
    return float(_DISTANCES[misfit.argmin() - 1]) if is_curved else None


def _misfits(
    positions: Floats, subspaces: Complexes, u: Floats, distances: Floats, starts: Floats, steps: int
) -> Floats:
    """A wave's share outside the subspaces after Gauss-Newton steps on its direction. The plane wave's is first."""
    size = np.linalg.norm(positions.std(axis=2), axis=1)[:, None, None]
    inverse, ways = np.append(0.0, 1 / distances)[:, None, None, None, None] / size, np.linalg.svd(u[None])[2][1:]
    across, offsets = ways @ positions, np.tile(min(0.2 / size.max(), 0.3) * starts, (len(inverse), 1, 1))
    for _ in range(steps):
        v = u + offsets @ ways
        v = (v / np.linalg.norm(v, axis=2, keepdims=True))[:, :, None, :, None]
        stretch = np.maximum(np.linalg.norm(v - inverse * positions, axis=3), 1e-3)  # (D, starts, F, N): d/r
        lead = ((2 * v - inverse * positions) * positions).sum(axis=3) / (1 + stretch)
        a = (np.exp(2j * np.pi * lead) / stretch)[..., None, :]
        a /= np.linalg.norm(a, axis=4, keepdims=True)
        columns = np.concatenate([a, 2j * np.pi * across * a / stretch[..., None, :]], axis=3)
        off = columns - columns @ subspaces.conj() @ subspaces.swapaxes(1, 2)
        products = (off.conj() @ off.swapaxes(3, 4)).real.mean(axis=2)
        turn = np.linalg.solve(products[..., 1:, 1:] + 1e-6 * np.eye(2), products[..., 1:, :1])
        offsets -= turn[..., 0]
    return (products[..., 0, 0] - (products[..., :1, 1:] @ turn)[..., 0, 0]).min(axis=1)


def curved_message(metres: float) -> str:
    return (
        f"The wavefront is curved, as from about {metres:.2g} m, which a plane wave fits poorly or as several paths. "
        "Give the default method a range of distances: distance=(low, high), or --distance LOW:HIGH."
    )


def frequency_notes(array: Array, wavelength: float) -> Iterator[Note]:
    calibrated = traits_of(array).wavelength
    if calibrated is not None and abs(change := calibrated / wavelength - 1) > _SAME_FREQUENCY:
        yield Note(
            "other_frequency",
            f"The frequency is {abs(change):.0%} {'above' if change > 0 else 'below'} that of the calibration, whose "
            f"wavelength was {calibrated:.4g} m. Cables and antennas change with it; calibrate at this one.",
        )


@functools.lru_cache(maxsize=4)
def _measured_directions(table: Table) -> tuple[Any, float]:
    """A tree of them, and how far apart they usually are."""
    from scipy.spatial import KDTree

    known: Any = KDTree(np.unique(unit_vector(table.azimuth, table.elevation).round(6), axis=0))
    return known, float(np.median(known.query(known.data[:: -(-known.n // 100)], 3)[0][:, -1]))


def is_unmeasured(table: Table, reach: float, azimuth: Floats, elevation: Floats) -> Booleans:
    """Whether the nearest measured direction is over half a beam away, and twice as far as is usual."""
    (known, usual), found = _measured_directions(table), np.isfinite(azimuth)
    found[found] = known.query(unit_vector(azimuth[found], elevation[found]))[0] > max(reach, 2 * usual)
    return found
