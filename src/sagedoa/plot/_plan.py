"""Sensors and sources, seen from above."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from sagedoa._checks import InputError
from sagedoa.geometry.array import Array, require_array
from sagedoa.plot._style import axes_or_new, finish, legend, number_channels, series_style
from sagedoa.results.result import Result


def plan(array: Array, results: Result | Iterable[Result], *, ax: Axes | None = None) -> Axes:
    """The places of one result's sources, or of several results', each in an ellipse of two error bars.

    Args:
        array: the sensors.
        results: made with `distance=(low, high)`.
        ax: the axes to draw on; by default those of a new figure.
    """
    sensors = require_array(array).positions
    results = [results] if isinstance(results, Result) else list(results)
    if any(result.position is None for result in results):
        raise InputError("a plan needs the sources' places; estimate them with distance=(low, high)")
    sources = [row for result in results for row in result.rows() if np.isfinite(row["x"])]
    axes: Axes = axes_or_new(ax, (5.6, 4.8))
    axes.scatter(*sensors[:, :2].T, color="0.35", marker="^", label="Sensors")
    number_channels(axes, sensors[:, :2])
    colour = series_style(1)["color"]
    axes.scatter([row["x"] for row in sources], [row["y"] for row in sources], s=16, color=colour, label="Sources")
    for row in sources:
        along, across = _level_bars(row)
        if np.isfinite(along):  # as an artist, a wide one does not stretch the axes
            place = row["x"], row["y"]
            axes.add_artist(Ellipse(place, 4 * along, 4 * across, angle=row["azimuth"], color=colour, alpha=0.2))
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.margins(0.1)
    finish(axes, "x (m)", "y (m)")
    legend(axes)
    return axes


def _level_bars(row: dict[str, float]) -> tuple[float, float]:
    """In metres, along the line from the sensors' centroid and across it."""
    elevation = np.radians(row["elevation"])
    sideways, upward = row["distance"] * np.radians(np.nan_to_num([row["azimuth_std"], row["elevation_std"]]))
    along = np.hypot(row["distance_std"] * np.cos(elevation), upward * np.sin(elevation))
    return float(along), float(sideways * np.cos(elevation))
