"""A sector that leaves out a stronger source, whose sidelobes and echoes would pass for sources within it."""

import dataclasses

import numpy as np

from sagedoa._types import Floats
from sagedoa.diagnostics.record import direction_text
from sagedoa.geometry.angles import signed, to_angles, unit_vector
from sagedoa.geometry.array import bearings
from sagedoa.geometry.places import positions_at
from sagedoa.results.editing import only_sources
from sagedoa.results.result import Note, Result
from sagedoa.wideband.analysis import Analysis
from sagedoa.wideband.peaks.space import Space


def without_sector(analysis: Analysis) -> Analysis | None:
    """The same search in all directions, or None if it is that already. A held angle and a range of speeds stay."""
    setting = analysis.setting
    names = ("azimuth",) if setting.unknown_speed else ("azimuth", "elevation")
    lifted = {name: None for name in names if np.ndim(getattr(setting, name))}
    return analysis.with_options(**lifted) if lifted else None


def outside_note(source: Floats, space: Space, is_warning: bool) -> Note:
    place = direction_text if space.unknown_speed is None else space.unknown_speed.place
    text = f"A stronger source lies outside the sector, at {place(*map(float, to_angles(source)))}. "
    advice = "Widen the sector if that is the one you want." if is_warning else "It was fitted, and is not listed."
    return Note("outside_sector", text + advice, warning=is_warning)


def within_sector(everywhere: Result, space: Space) -> Result:
    """The sources that lie in the sector of `space`, or whose mirror images do, which then stand for them."""
    region = space.region
    u = unit_vector(everywhere.azimuth, everywhere.elevation)
    images = u - 2 * np.outer(u @ region.normal, region.normal)
    azimuth, elevation = to_angles(np.where(region.allows(*to_angles(u))[:, None], u, images))
    azimuth = signed(azimuth) if space.frame.first_azimuth < 0 else azimuth
    distance = everywhere.distance
    placed = dataclasses.replace(
        everywhere,
        azimuth=azimuth,
        elevation=elevation,
        bearing=bearings(space.array, azimuth),
        position=None if distance is None else positions_at(space.array, azimuth, elevation, distance),
    )
    return only_sources(placed, region.allows(azimuth, elevation))
