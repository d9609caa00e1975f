"""Sources at the limits of the searched region, or of what is known of the array."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sagedoa._types import Vector
from sagedoa.compiler.decorators import kernel
from sagedoa.diagnostics.record import EDGE, FinishedFit, note_for
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import traits_of
from sagedoa.geometry.sphere import Bounds, direction, dot, edges, range_edge, tangents
from sagedoa.geometry.table import Table
from sagedoa.results.result import Note

_EDGE_MARGIN = 1e-3  # radians
_SAME_FREQUENCY = 0.01  # turns the phase of three wavelengths of cable by 10°

_SAME_PLACE = 0.05  # degrees, within which an image is printed as the source itself


@kernel
def is_on_edge(bounds: Bounds, source: Vector) -> bool:
    """Whether a source lies on a limit of the region, other than the plane of its own mirror image."""
    if bounds.coordinates > bounds.angles:
        side = range_edge(bounds, source, 1e-9)
        if side > 0.0 or (side < 0.0 and bounds.far > 1.0):  # a source may well be infinitely far
            return True
    u = direction(bounds, source)
    east, north = edges(bounds, u, _EDGE_MARGIN)
    is_on_mirror = dot(bounds.mirror, bounds.mirror) > 0.0 and abs(dot(u, bounds.mirror)) < _EDGE_MARGIN
    if not is_on_mirror:
        return east != 0.0 or north != 0.0
    if bounds.angles == 1:  # a linear array's end
        return True
    # A planar array's own plane, where ground-level sources are, is no edge. Those across it are.
    east_way, north_way, _ = tangents(2, u)
    is_east_edge = east != 0.0 and abs(dot(east_way, bounds.mirror)) < 0.5
    return is_east_edge or (north != 0.0 and abs(dot(north_way, bounds.mirror)) < 0.5)


def on_the_edge(fit: FinishedFit) -> Iterator[Note]:
    """A note on sources that the region's limits may have held back."""

    def describe(b: int) -> str:
        return (
            f"An estimate lies on the edge of the searched region ({fit.places(b, EDGE)}). The source may be outside "
            f"it, or where the array measures poorly; widen the {fit.wording.limits}, or turn the array toward the "
            "source."
        )

    return note_for("edge", fit.flagged(EDGE), describe)


def mirror(fit: FinishedFit) -> Iterable[Note]:
    """A note on the sources that have an image, other than themselves, which the user has not ruled out."""
    region = fit.geometry.region
    found = fit.estimates
    azimuths = found.mirror_azimuth
    elevations = found.mirror_elevation
    if region.asked != (None, None):
        azimuths = np.where(region.allows(azimuths, elevations), azimuths, np.nan)
    rows = [0]  # this is the commonest note, and one problem is far quicker without arrays
    if len(azimuths) > 1:
        rows = np.flatnonzero(
            _is_elsewhere(azimuths - found.azimuth, elevations - found.elevation).any(axis=1)
        ).tolist()
    if not rows:
        return ()
    sources = zip(
        *(angles[rows[0]].tolist() for angles in (azimuths, elevations, found.azimuth, found.elevation)), strict=True
    )
    images = [
        fit.wording.place(azimuth, elevation)
        for azimuth, elevation, own_azimuth, own_elevation in sources
        if _is_elsewhere(azimuth - own_azimuth, elevation - own_elevation)
    ]
    if not images:
        return ()
    is_alone = len(images) == len(rows) == 1
    text = f"An image at {images[0]} fits too." if is_alone else "Each source's mirror image fits this array too."
    return (Note("mirror", text, tuple(rows), False),)


def _is_elsewhere(across: Any, up: Any) -> Any:
    """For numbers or arrays; false where the azimuth is NaN."""
    return abs((across + 180) % 360 - 180) + abs(up) > _SAME_PLACE


def other_frequency(fit: FinishedFit) -> Iterator[Note]:
    """A note if the array was calibrated at another frequency."""
    calibrated = traits_of(fit.geometry.array).wavelength
    if calibrated is not None and abs(change := calibrated / fit.wavelength - 1) > _SAME_FREQUENCY:
        yield Note(
            "other_frequency",
            f"The frequency is {abs(change):.0%} {'above' if change > 0 else 'below'} that of the calibration, whose "
            f"wavelength was {calibrated:.4g} m. Cables and antennas change with it; calibrate at this one.",
        )


def unmeasured(fit: FinishedFit) -> Iterator[Note]:
    """A note on sources whose nearest measured direction is over half a beam away, and twice as far as is usual."""
    table = traits_of(fit.geometry.array).table
    found = fit.estimates
    if table is None:
        return
    known, usual = _measured_directions(table)
    is_source = np.isfinite(found.azimuth)
    gaps = np.zeros(is_source.shape)
    gaps[is_source] = known.query(unit_vector(found.azimuth[is_source], found.elevation[is_source]))[0]
    in_a_gap = gaps.max(axis=1, initial=0.0) > max(fit.geometry.bounds.trust_radius, 2 * usual)
    text = "A source lies in a gap between the measured directions, where the response is a guess. Measure there."
    yield from note_for("unmeasured", in_a_gap, lambda _: text)


@functools.lru_cache(maxsize=4)
def _measured_directions(table: Table) -> tuple[Any, float]:
    """A tree of them, and how far apart they usually are."""
    from scipy.spatial import KDTree

    known: Any = KDTree(np.unique(unit_vector(table.azimuth, table.elevation).round(6), axis=0))
    return known, float(np.median(known.query(known.data[:: -(-known.n // 100)], 3)[0][:, -1]))
