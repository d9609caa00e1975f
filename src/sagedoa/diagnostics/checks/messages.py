"""The wording of the notes that the narrowband and wideband estimators share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.diagnostics.result import Note
from sagedoa.geometry.angles import signed
from sagedoa.geometry.region import Region

UNKNOWN_SNAPSHOTS = Note(
    "unknown_snapshots",
    "There are no error bars, because the number of snapshots is unknown; give it as "
    "Covariance(matrix, snapshots), or --snapshots.",
    warning=False,
)
LOOKS_LIKE_COVARIANCE = Note(
    "assumed_layout", "The data is Hermitian, but was taken as snapshots. If it is a covariance, pass Covariance(data)."
)


class Rewiring(NamedTuple):
    """Two channels to swap or one to reverse, and where the strongest source would then be."""

    channels: tuple[int, ...]
    azimuth: float
    elevation: float


def direction_text(azimuth: float, elevation: float) -> str:
    return f"azimuth {azimuth:.1f}°, elevation {elevation:z.1f}°"


def mirror_message(region: Region, azimuths: Iterable[float], elevations: Iterable[float]) -> str:
    images = "; ".join(map(direction_text, azimuths, elevations))
    if region.shape == "line":
        return (
            f"A line of sensors cannot tell a source from its mirror image ({images}), or from any direction at "
            "the same angle to its axis. If you know the side, give an azimuth sector."
        )
    return (
        f"A flat array cannot tell a source from its mirror image in the array's plane ({images}). "
        "If you know the side, give an elevation or azimuth sector."
    )


def has_mirror(region: Region, azimuths: Floats, elevations: Floats, mirrored: tuple[Floats, Floats]) -> Booleans:
    """Whether each source has an image, other than itself, that the user has not ruled out."""
    if region.asked == (None, None):
        return np.isfinite(azimuths)
    moved = (np.abs(signed(mirrored[0] - azimuths)) > 1e-6) | (np.abs(mirrored[1] - elevations) > 1e-6)
    return moved & region.allows(*mirrored)


def dead_message(channel: int) -> str:
    return (
        f"Channel {channel} (counting from 0) is silent or far weaker than the rest. "
        "Check its cable, or leave it out of the data and the array."
    )


def copied_message(channels: Integers) -> str:
    return (
        f"Channels {channels[0]} and {channels[1]} (counting from 0) hold the same samples, noise included. "
        "Check the wiring and the channel list, or leave one out."
    )


def weak_message(where: str) -> str:
    return f"Noise alone could give as strong a source as that at {where}. Ask for fewer sources, or record for longer."


def merged_message(where: str) -> str:
    return (
        f"Sources have merged ({where}): the data cannot tell them apart, and their powers mean little. "
        "Ask for fewer sources, or record for longer."
    )


def edge_message(where: str) -> str:
    return (
        f"An estimate lies on the edge of the searched region ({where}). The source may be outside it, or where "
        "the array measures poorly; widen the sector, or turn the array toward the source."
    )


def alias_message(source: str, other: str) -> str:
    return (
        f"The source at {source} could as well be at {other}, which the array answers in nearly the same way. "
        "Rule one out with a sector, or bring sensors closer."
    )


def wiring_message(rewirings: list[Rewiring]) -> str:
    def change(channels: tuple[int, ...]) -> str:
        return (
            "channels {} and {} swapped".format(*channels)
            if len(channels) == 2
            else f"channel {channels[0]} reversed in sign"
        )

    options = "; or with ".join(
        f"{change(one.channels)} ({direction_text(one.azimuth, one.elevation)})" for one in rewirings[:4]
    )
    return f"Plane waves would fit far better with {options}, counting from 0. Check the cables and the channel list."


def rival_message(where: str) -> str:
    return (
        f"Another set of directions, with a source at {where}, fits about as well. Rule one out with a sector, "
        "ask for fewer sources, or use more sensors."
    )
