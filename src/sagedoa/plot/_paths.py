"""The power over delay and angle, with the paths on it."""

import math

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array
from sagedoa.geometry.response import band_responses
from sagedoa.paths.estimate import prepared
from sagedoa.paths.space import Space
from sagedoa.plot._style import axes_or_new, finish, legend
from sagedoa.results.result import Result
from sagedoa.results.tables import delay_unit
from sagedoa.search.layout import angles_in

_RANGE = 40.0  # decibels
_ANGLES = 181
_DELAYS = 400
_ELEVATIONS = 16
_MARGIN = 6.0  # cells, to either side of the paths
_PARTS = 8  # of the band, each of which is steered as one
_MARK = "#ff3b30"


def paths(
    responses: ArrayLike,
    array: Array,
    frequencies: ArrayLike,
    result: Result | None = None,
    *,
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    delay: tuple[float, float] | None = None,
    speed: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A beamformer's power over delay and azimuth, at the strongest elevation, with each path and its ±2σ.

    Args:
        responses, array, frequencies, azimuth, elevation, delay, speed: as for `estimate_paths`.
        result: its paths are drawn, and the delays are framed on them.
        ax: the axes to draw on.
    """
    _, space, mean = prepared(responses, array, frequencies, azimuth, elevation, delay, speed)
    found = np.zeros(0) if result is None or result.delay is None else result.delay
    margin = _MARGIN * space.grid.cell
    first, last = (found.min() - margin, found.max() + margin) if len(found) else space.grid.limits
    delays = np.linspace(first, last, _DELAYS)
    name, angles, directions = _directions(space)
    power = np.max([_power(space, mean.values, row, delays) for row in directions], axis=0)
    levels = 10 * np.log10(power / power.max() + 1e-30)

    unit, factor = delay_unit(float(np.abs(delays).max()))
    axes: Axes = axes_or_new(ax, (7.2, 4.4))
    mesh = axes.pcolormesh(factor * delays, angles, levels, vmin=-_RANGE, vmax=0, cmap="cividis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="Beamformer, relative power (dB)")
    if result is not None and result.delay_std is not None and len(found):
        bars = {"xerr": 2 * factor * result.delay_std, "yerr": 2 * getattr(result, f"{name}_std")}
        axes.errorbar(
            factor * found, getattr(result, name), **bars, fmt="o", color=_MARK, mfc="none", label="Paths, ±2σ"
        )
        legend(axes, loc="upper right")
    axes.set(xlim=factor * delays[[0, -1]], ylim=angles[[0, -1]])
    finish(axes, f"{'Relative delay' if mean.packets > 1 else 'Delay'} ({unit})", f"{name.title()} (°)")
    axes.grid(visible=False)
    return axes


def _directions(space: Space) -> tuple[str, Floats, Floats]:
    """The angle that is drawn, its values, and the directions (others, values, 3) in the region's frame."""
    region = space.region
    low, high = region.latitudes
    longitudes = np.degrees(np.linspace(-region.half_width, region.half_width, _ANGLES)) * (1 - 1e-6)
    latitudes = np.degrees(np.linspace(low, high, _ELEVATIONS if high > low else 1))
    directions = unit_vector(longitudes, latitudes[:, None])
    is_held = not math.isnan(space.frame.held_azimuth)
    angles = angles_in(space.frame, directions[len(latitudes) // 2])[int(is_held)]
    order = np.argsort(angles)
    return "elevation" if is_held else "azimuth", angles[order], directions[:, order]


def _power(space: Space, values: Complexes, directions: Floats, delays: Floats) -> Floats:
    """(directions, delays), with the delays at the array's origin. A taper keeps the sidelobes in delay down."""
    offsets = space.grid.offsets
    tapered = values * np.cos(np.pi * (offsets - offsets[[0, -1]].mean()) / (1.15 * np.ptp(offsets)))
    beams = np.zeros((len(directions), len(offsets)), complex)
    for part in np.array_split(np.arange(len(offsets)), min(_PARTS, len(offsets))):
        middle = part[len(part) // 2 :][:1]
        steering = band_responses(space.response, directions, space.ratios[middle], space.surfaces[middle])[0]
        beams[:, part] = steering.conj() @ tapered[:, part]
    beams *= np.exp(-2j * np.pi * np.outer(directions @ space.centre / space.speed, offsets))
    return np.abs(beams @ np.exp(2j * np.pi * np.outer(offsets, delays))) ** 2
