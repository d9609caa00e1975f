"""Tracks over time."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from sagedoa._types import Floats
from sagedoa.geometry.angles import compass_bearing
from sagedoa.plot._style import finish, heading_of, legend, panels, series_style
from sagedoa.tracking.track import TrackedBlock

_LABELS = {"elevation": "Elevation (°)", "speed": "Speed (m/s)", "distance": "Distance (m)"}
_GAP = 1.5  # of the usual step between blocks


def bearings(
    blocks: Iterable[TrackedBlock],
    *,
    times: ArrayLike | None = None,
    heading: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each label's azimuth or bearing over time, with ±2σ. A line breaks where its source was not heard.

    Args:
        blocks: from `track`.
        times: seconds, one for each block; by default their own, or else their numbers.
        heading: the compass bearing of the array's +x axis, to draw bearings; by default the array's.
        ax: axes for the azimuths alone. A new figure also has panels for any elevation, speed and distance.
    """
    tracked = list(blocks)
    has_times = times is not None or all(block.time is not None for block in tracked)
    clock = np.array(
        [block.time if has_times else block.number for block in tracked] if times is None else times, float
    )
    rows = [
        row | {"label": label, "block": k}
        for k, block in enumerate(tracked)
        for label, row in zip(block.labels, block.result.rows(), strict=True)
    ]
    heading = next((heading_of(heading, None, block.result) for block in tracked if block.result.count), heading)
    names = ["azimuth", *(name for name in _LABELS if any(row.get(f"{name}_std", np.nan) > 0 for row in rows))]
    stack = panels(len(names), (7.2, 1.9 * len(names) + 1.7)) if ax is None else [ax]
    usual_step = np.median(np.diff(clock)) if len(clock) > 1 else 1.0
    labels = sorted({row["label"] for row in rows})
    for axes, name in zip(stack, names, strict=False):
        for label in labels:
            numbers, values, bars = np.array(
                [[row["block"], row[name], row[f"{name}_std"]] for row in rows if row["label"] == label]
            ).T
            if name == "azimuth" and heading is not None:
                values = compass_bearing(values, heading)
            _draw_track(axes, label, clock[numbers.astype(int)], values, bars, usual_step, name == "azimuth")
        along = "Time (s)" if has_times else "Block"
        finish(
            axes,
            along if axes is stack[-1] else "",
            _LABELS.get(name, "Azimuth (°)" if heading is None else "Bearing (°)"),
        )
    if 0 < len(labels) <= 12:
        legend(stack[0], title="With ±2σ", **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax is None else {}))
    return stack[0]


def _draw_track(axes: Axes, label: int, times: Floats, values: Floats, bars: Floats, step: float, wraps: bool) -> None:
    breaks = np.flatnonzero((np.diff(times) > _GAP * step) | (wraps & (np.abs(np.diff(values)) > 180))) + 1
    style = series_style(label)
    axes.plot(*np.insert([times, values], breaks, np.nan, axis=1), label=f"Source {label}", **style)
    ends = np.array([[times, values - 2 * bars], [times, values + 2 * bars]]).transpose(2, 0, 1)
    drawn = LineCollection(
        list(ends[np.isfinite(ends).all(axis=(1, 2))]), colors=style["color"], linewidths=0.9, alpha=0.6
    )
    axes.add_collection(drawn, autolim=False)
    usual = np.minimum(np.nan_to_num(bars), np.median(np.nan_to_num(bars)))  # so that one wide bar flattens no track
    limits = np.concatenate([np.column_stack([times, values + side * 2 * usual]) for side in (-1, 1)])
    axes.update_datalim(limits)
    axes.autoscale_view()
