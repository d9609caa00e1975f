"""A block's result as the tracker sees it: one source for each sweep, and moving sources at the block's middle."""

import dataclasses
import math

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.angles import signed, to_angles
from sagedoa.geometry.array import Array, bearings, traits_of
from sagedoa.geometry.places import positions_at
from sagedoa.results.editing import only_sources, source_arrays
from sagedoa.results.local_terms import reworded_note
from sagedoa.results.result import Note, Result
from sagedoa.tracking.motion import Measurement, Motion, cross, rotation, tangent_bars
from sagedoa.tracking.sweeps import Sweep

_MOVING = Note(
    "moving", "A source moved within the block. It is reported once, where it was at the block's middle.", warning=False
)
_OF_A_GIVEN_COUNT = ("not_significant", "merged")  # which a part gets where one of the sources pauses


def with_sweeps(result: Result, sweeps: list[Sweep]) -> tuple[Result, list[int]]:
    """Each sweep takes its strongest member's place. Also returns the sources that are kept."""
    fields = {name: values.copy() for name, values in source_arrays(result).items()}
    is_kept = np.ones(result.count, np.bool_)
    for sweep in sweeps:
        for name in fields.keys() - {"echo_of"}:
            fields[name][sweep.members[0]] = getattr(sweep.nearest, name)[sweep.source]
        fields["power"][sweep.members[0]] = result.power[sweep.members].sum()
        is_kept[sweep.members[1:]] = False
    # The whole block's notes speak of sources that were not there, so a part's stand in for them.
    notes = (*(note for note in sweeps[0].nearest.notes if note.code not in _OF_A_GIVEN_COUNT), _MOVING)
    return only_sources(dataclasses.replace(result, notes=notes, **fields), is_kept), np.flatnonzero(is_kept).tolist()


def at_time(seen: Measurement, motion: Motion, time: float) -> tuple[Floats, Floats]:
    """A measurement's direction and covariance, carried along a track's motion."""
    elapsed = time - seen.time
    turn = rotation(cross(seen.direction, motion.velocity) * elapsed)
    return turn @ seen.direction, motion.measurement_noise(seen) + elapsed**2 * motion.covariance[3:, 3:]


def with_directions(result: Result, moved: dict[int, tuple[Floats, Floats]], array: Array, turn: float) -> Result:
    """An angle that was held stays as it is, and so does a bar that is unknown. `turn` leads to the tracker's frame."""
    if not moved:
        return result
    azimuth = result.azimuth.copy()
    elevation = result.elevation.copy()
    azimuth_std = result.azimuth_std.copy()
    elevation_std = result.elevation_std.copy()
    for m, (direction, covariance) in moved.items():
        around, up = to_angles(direction)
        east, north = np.degrees(tangent_bars(direction, covariance))
        if not math.isnan(azimuth_std[m]):
            is_signed = azimuth[m] < 0  # as a sector about zero was given
            azimuth[m] = signed(around - turn) if is_signed else (around - turn) % 360
            azimuth_std[m] = min(east / max(math.hypot(*direction[:2]), 1e-9), 180.0)
        if not math.isnan(elevation_std[m]):
            elevation[m] = up
            elevation_std[m] = min(north, 180.0)
    return dataclasses.replace(
        result,
        azimuth=azimuth,
        elevation=elevation,
        azimuth_std=azimuth_std,
        elevation_std=elevation_std,
        bearing=bearings(array, azimuth),
        position=None if result.distance is None else positions_at(array, azimuth, elevation, result.distance),
    )


def without_unconfirmed(result: Result, is_confirmed: list[bool], array: Array) -> Result:
    if all(is_confirmed):
        return result
    places = ", ".join(f"azimuth {azimuth:.0f}°" for azimuth in result.azimuth[np.logical_not(is_confirmed)])
    text = f"A faint or doubtful source, at {places}, gets a label and a row only if it is heard again."
    note = reworded_note(Note("unconfirmed", text, warning=False), traits_of(array).heading)
    notes = (*result.notes, note)
    return only_sources(dataclasses.replace(result, notes=notes), np.array(is_confirmed))
