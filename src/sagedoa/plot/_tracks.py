"""Tracks over time."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from sagedoa._types import Floats
from sagedoa.geometry.angles import compass_bearing
from sagedoa.plot._style import COLOURS, finish, legend, panels, series_style
from sagedoa.tracking.track import TrackedBlock

_LABELS = {"elevation": "Elevation (°)", "speed": "Speed (m/s)", "distance": "Distance (m)"}
_GAP = 1.5  # of the usual step between blocks
_LEGEND_ROWS = 11
_OTHERS = {"color": "0.75", "marker": ".", "markersize": 3, "linewidth": 0.8, "zorder": 1}
_UTC = "Time (UTC)"
_DAY = 86_400.0  # seconds; Matplotlib counts dates in days

Row = dict[str, Any]


def bearings(
    blocks: Iterable[TrackedBlock],
    *,
    times: ArrayLike | None = None,
    heading: float | None = None,
    ax: Axes | None = None,
    start_time: datetime | None = None,
    coherence: bool = False,
) -> Axes:
    """Each label's azimuth or bearing over time, with ±2σ. A line breaks where its source was not heard.

    Args:
        blocks: from `track`.
        times: seconds, one for each block; by default their own, or else their numbers.
        heading: the compass bearing of the array's +x axis, to draw bearings; by default the array's.
        ax: axes for the azimuths alone. A new figure also has panels for any elevation, speed and distance.
        start_time: the recording's, to give the times in UTC.
        coherence: add a panel to a new figure, with the same directions coloured by their coherence.
    """
    tracked = list(blocks)
    clock, unit = _clock(tracked, times, start_time)
    rows = _rows(tracked, clock, heading)
    styles = _styles(rows)
    step = float(np.median(np.diff(clock))) if len(clock) > 1 else 1.0

    others = [name for name in _LABELS if any(row.get(f"{name}_std", np.nan) > 0 for row in rows)]
    heights = [3] * (1 + coherence) + [2] * len(others)
    stack = panels(len(heights), (8.4, 1.2 + 0.75 * sum(heights)), heights) if ax is None else [ax]
    direction = "Azimuth (°)" if heading is None and not any("bearing" in row for row in rows) else "Bearing (°)"
    for axes, name in zip([stack[0], *stack[1 + coherence :]], ["azimuth", *others], strict=False):
        for label, style in styles.items():
            _draw_track(axes, [row for row in rows if row["label"] == label], name, step, style)
        finish(axes, "", _LABELS.get(name, direction))
    _keep_to_a_turn(stack[0], [row["azimuth"] for row in rows])
    if coherence and ax is None:
        _draw_coherence(stack[1], rows, stack[0].get_ylim())
        finish(stack[1], "", direction)

    stack[-1].set_xlabel(unit)
    if unit == _UTC:
        _as_dates(stack[-1])
    if styles:
        _add_legend(stack[0], len(styles), is_outside=ax is None)
    return stack[0]


def _clock(tracked: list[TrackedBlock], times: ArrayLike | None, start_time: datetime | None) -> tuple[Floats, str]:
    """Each block's place on the horizontal axis, and that axis's label."""
    if times is None and any(block.time is None for block in tracked):
        return np.array([block.number for block in tracked], float), "Block"
    seconds = np.array([block.time for block in tracked] if times is None else times, float)
    if start_time is None:
        return seconds, "Time (s)"
    return dates.date2num(start_time) + seconds / _DAY, _UTC  # type: ignore[no-untyped-call]


def _add_legend(axes: Axes, entries: int, is_outside: bool) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.3} if is_outside else {}
    columns = 1 + (entries > _LEGEND_ROWS)
    legend(axes, title="With ±2σ", ncols=columns, labelspacing=0.3, columnspacing=0.8, **place)


def _rows(tracked: list[TrackedBlock], clock: Floats, heading: float | None) -> list[Row]:
    rows = [
        row | {"label": label, "time": time}
        for time, block in zip(clock, tracked, strict=False)
        for label, row in zip(block.labels, block.result.rows(), strict=True)
    ]
    if heading is None:  # a row that is off its route has a bearing of NaN
        rows = [row | {"azimuth": row.get("bearing", row["azimuth"])} for row in rows]
        return [row for row in rows if not np.isnan(row["azimuth"])]
    return [row | {"azimuth": compass_bearing(row["azimuth"], heading)} for row in rows]


def _styles(rows: list[Row]) -> dict[int, dict[str, Any]]:
    """The labels that were heard most each have their own colour, and the rest are grey."""
    ranked = [label for label, _ in Counter(row["label"] for row in rows).most_common()]
    named = sorted(ranked[: len(COLOURS)])
    styles = {label: series_style(k) | {"label": f"Source {label}"} for k, label in enumerate(named)}
    rest = ranked[len(COLOURS) :]
    return styles | {label: _OTHERS | {"label": "" if k else f"{len(rest)} others"} for k, label in enumerate(rest)}


def _draw_track(axes: Axes, rows: list[Row], name: str, step: float, style: dict[str, Any]) -> None:
    times, values, bars = np.array([[row["time"], row[name], row[f"{name}_std"]] for row in rows]).T
    wraps = (name == "azimuth") & (np.abs(np.diff(values)) > 180)
    breaks = np.flatnonzero((np.diff(times) > _GAP * step) | wraps) + 1
    axes.plot(*np.insert([times, values], breaks, np.nan, axis=1), **style)
    ends = np.array([[times, values - 2 * bars], [times, values + 2 * bars]]).transpose(2, 0, 1)
    drawn = LineCollection(
        list(ends[np.isfinite(ends).all(axis=(1, 2))]), colors=style["color"], linewidths=0.9, alpha=0.6
    )
    axes.add_collection(drawn, autolim=False)
    usual = np.minimum(np.nan_to_num(bars), np.median(np.nan_to_num(bars)))  # so that one wide bar flattens no track
    limits = np.concatenate([np.column_stack([times, values + side * 2 * usual]) for side in (-1, 1)])
    axes.update_datalim(limits)
    axes.autoscale_view()


def _keep_to_a_turn(axes: Axes, azimuths: list[float]) -> None:
    first = -180 if min(azimuths, default=0.0) < 0 else 0
    low, high = axes.get_ylim()
    if high - low > 180:
        axes.set_yticks(np.arange(first, first + 361, 90))
    axes.set_ylim(max(low, first), min(high, first + 360))


def _draw_coherence(axes: Axes, rows: list[Row], limits: tuple[float, float]) -> None:
    """The most coherent lie on top."""
    ordered = sorted(rows, key=lambda row: np.nan_to_num(row["coherence"]))
    times, azimuths, coherences = np.reshape([[r["time"], r["azimuth"], r["coherence"]] for r in ordered], (-1, 3)).T
    dots = axes.scatter(times, azimuths, s=12, c=coherences, cmap="viridis_r", vmin=0, vmax=1, linewidths=0)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.02, 0.0, 0.025, 1.0)), label="Coherence")
    axes.set_ylim(limits)
    _keep_to_a_turn(axes, azimuths.tolist())


def _as_dates(axes: Axes) -> None:
    locator = dates.AutoDateLocator(tz="UTC")  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
