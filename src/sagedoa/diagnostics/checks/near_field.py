"""Whether a spherical wave would fit far better than a plane one."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa.diagnostics.record import CLOSE_PATHS, FIELD, POOR_FIT, FinishedFit, note_for
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.geometry.response import Manifold, PlaneWave
from sagedoa.geometry.sphere import move
from sagedoa.results.result import Note

_DISTANCES = np.geomspace(1.5, 300, 12)  # in units of the array's rms size
_STARTS = 3
_STEPS = 6


def curved_wavefront(fit: FinishedFit) -> Iterator[Note]:
    """A note on poor fits that a source at a finite distance would explain."""
    metres = np.full(len(fit.estimates.flags), np.nan)
    for b in np.flatnonzero(fit.flagged(POOR_FIT | CLOSE_PATHS, unless=FIELD)).tolist():
        if (field := fit.wavefield(b)) is not None:
            metres[b] = near_distance(field) or np.nan

    return note_for("near_source", np.isfinite(metres), lambda b: near_text(metres[b]))


def near_text(metres: float) -> str:
    return (
        f"The wavefront is curved, as from about {metres:.2g} m, which a plane wave fits poorly or as several "
        "paths. Give the default method a range of distances: distance=(low, high), or --distance LOW:HIGH."
    )


def near_distance(field: Wavefield) -> float | None:
    """The distance in metres of a source that lies far better in the signal subspace than any far one."""
    plane = field.response
    bounds = field.bounds
    if not isinstance(plane, PlaneWave) or field.spare_values(field.sensors, bounds.angles + 1) < 2:
        return None
    if field.by_chance > TUNING.ordinary_mismatch:  # noise bends the subspace as much
        return None
    far_mismatch, u = field.best_wave
    if far_mismatch < max(TUNING.ordinary_mismatch / TUNING.far_better, field.by_chance):
        return None
    size = float(np.linalg.norm(plane.untuned.std(axis=1)))
    lengths = 1 + 1 / (_DISTANCES + 1)
    near = dataclasses.replace(
        field,
        response=Manifold.allocate(bounds.angles, plane.untuned, np.eye(3), size, None, None),
        bounds=bounds._replace(coordinates=bounds.angles + 1, near=float(lengths[0])),
    )
    # A plane wave may have fitted only one end of the array, so the starts also lie a beam to each side.
    beam = min(0.2 / (size * field.ratios.max()), 0.3)
    sides = [(0, 0), (beam, 0), (-beam, 0), (0, beam), (0, -beam)][: 1 + 2 * bounds.angles]
    directions = np.array([move(bounds, tuple(centre), *side) for centre in (u, field.source) for side in sides])
    starts = (lengths[:, None, None] * directions).reshape(-1, 3)
    inside = np.sum(np.abs(near.steering(starts).conj() @ field.subspaces) ** 2, axis=(0, 2))
    starts = starts[np.argsort(-inside)[:_STARTS]]
    mismatch, sources = near.refined(field.subspaces[None], starts, np.ones((_STARTS, field.sensors)), _STEPS)
    if not mismatch.min() < min(far_mismatch / TUNING.far_better, TUNING.gross_mismatch):
        return None
    nearness = max(float(np.linalg.norm(sources[mismatch.argmin()])) - 1, 1e-9)
    return (1 / nearness - 1) * size * field.wavelength
