"""Convergence, scatter, error against the bound, bearings over time, and the array's layout."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice, whole
from sagedoa.diagnostics.result import Result
from sagedoa.geometry.angles import compass_bearing
from sagedoa.geometry.array import Array, require_array, traits_of, wavelength_for
from sagedoa.io.study_table import StudyResult, pooled
from sagedoa.plot._style import axes_or_new, finish, legend, plain_label, series_style
from sagedoa.search.layout import region_of
from sagedoa.tracking.track import TrackedBlock

_SWEEP_LABELS = {"snr": "SNR (dB)", "snapshots": "Snapshots", "separation": "Separation (°)", "sensors": "Sensors"}


def convergence(
    results: Result | Mapping[str, Result],
    *,
    quantity: Literal["log_likelihood", "azimuth", "elevation"] = "log_likelihood",
    source: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The log-likelihood, or one source's angle, against the iteration, for one result or several by name."""
    choice("quantity", quantity, ("log_likelihood", "azimuth", "elevation"))
    axes: Axes = axes_or_new(ax)
    for index, (name, result) in enumerate(results.items() if isinstance(results, Mapping) else [("", results)]):
        if result.history is None or result.azimuth.ndim != 1:
            raise InputError("a convergence plot needs one problem's history; call estimate with history=True")
        values = getattr(result.history, quantity)
        values = values if values.ndim == 1 else values[:, whole("source", source, 0, result.count - 1)]
        axes.plot(values, label=plain_label(name), markevery=max(len(values) // 30, 1), **series_style(index))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(
        axes,
        "Iteration",
        "Log-likelihood" if quantity == "log_likelihood" else f"{quantity.capitalize()} {source + 1} (°)",
    )
    if isinstance(results, Mapping):
        legend(axes)
    return axes


def scatter(estimates: Result | ArrayLike, *, truth: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The second source's azimuth against the first's, for a batch's result or an array of shape (B, 2)."""
    azimuths = estimates.azimuth if isinstance(estimates, Result) else np.asarray(estimates, float)
    if azimuths.ndim != 2 or azimuths.shape[1] < 2:
        raise InputError(f"a scatter plot needs a batch with two sources, but the azimuths have shape {azimuths.shape}")
    axes: Axes = axes_or_new(ax, (4.6, 4.4))
    axes.scatter(azimuths[:, 0], azimuths[:, 1], s=9, alpha=0.55, linewidths=0, color=series_style(0)["color"])
    if truth is not None:
        axes.plot(*np.asarray(truth)[:2], "+", color="black", markersize=10, markeredgewidth=1.3, label="Truth")
        legend(axes)
    finish(axes, "Azimuth 1 (°)", "Azimuth 2 (°)")
    return axes


def rmse(result: StudyResult, *, angle: Literal["azimuth", "elevation"] | None = None, ax: Axes | None = None) -> Axes:
    """Each method's error, pooled over the sources, beside the Cramér-Rao bound. By default, of azimuth."""
    chosen = choice("angle", angle or result.rows[0].angle, sorted({row.angle for row in result.rows}))
    rows = sorted(pooled(result.rows, chosen), key=lambda row: row.value)
    values = sorted({row.value for row in rows})
    axes: Axes = axes_or_new(ax)
    for index, method in enumerate(dict.fromkeys(row.method for row in rows)):
        errors = [row.rmse for row in rows if row.method == method]
        axes.plot(values, errors, label=plain_label(method), **series_style(index))
    bounds, marker = [row.crb for row in rows if row.method == rows[0].method], "_" if len(values) == 1 else None
    axes.plot(values, bounds, "k--", linewidth=1, marker=marker, label="Cramér-Rao bound")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if result.sweep != "snr" and values[-1] >= 10 * values[0]:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if result.sweep != "snr" and len(values) <= 10:
        axes.set_xticks(values, [f"{value:g}" for value in values])
    finish(axes, _SWEEP_LABELS[result.sweep], f"RMSE of {chosen} (°)")
    legend(axes)
    return axes


def bearings(
    blocks: Iterable[TrackedBlock],
    *,
    times: ArrayLike | None = None,
    heading: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each label's azimuth, or with `heading` its compass bearing, against the blocks' times or numbers."""
    paths: dict[int, list[tuple[float, float]]] = {}
    clock = None if times is None else np.asarray(times, float)
    for k, block in enumerate(blocks):
        azimuths = block.result.azimuth if heading is None else compass_bearing(block.result.azimuth, heading)
        for label, azimuth in zip(block.labels, azimuths, strict=True):
            paths.setdefault(label, []).append((block.number if clock is None else clock[k], azimuth))
    axes: Axes = axes_or_new(ax, (7.2, 3.8))
    for label, points in paths.items():
        path = np.array(points)
        seams = np.flatnonzero(np.abs(np.diff(path[:, 1])) > 180) + 1  # no line across the whole plot
        x, y = np.insert(path, seams, np.nan, axis=0).T
        axes.plot(x, y, label=f"Source {label}", **series_style(label))
    finish(axes, "Block" if clock is None else "Time (s)", "Azimuth (°)" if heading is None else "Bearing (°)")
    if 0 < len(paths) <= 12:
        legend(axes)
    return axes


def layout(array: Array, *, ax: Axes | None = None) -> Axes:
    """The sensors and their channel numbers, on the two widest axes; colour gives the third."""
    positions = require_array(array).positions
    extent = np.ptp(positions, axis=0)
    if not extent.any():
        raise InputError("this measured array has no positions to draw; plot.patterns shows its responses")
    depth = 2 - int(np.argmin(extent[::-1]))
    across, up = (axis for axis in range(3) if axis != depth)
    axes: Axes = axes_or_new(ax, (5.2, 4.4))
    if extent[depth] > 0:
        points = axes.scatter(
            positions[:, across], positions[:, up], c=positions[:, depth], edgecolors="0.2", linewidths=0.4
        )
        axes.figure.colorbar(points, ax=axes, label=f"{'xyz'[depth]} (m)")
    else:
        axes.scatter(positions[:, across], positions[:, up], color=series_style(0)["color"])
    for channel, position in enumerate(positions if len(array) <= 64 else []):
        axes.annotate(str(channel), (position[across], position[up]), (4, 4), textcoords="offset points", fontsize=7)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    finish(axes, f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)")
    return axes


def patterns(array: Array, *, wavelength: float | None = None, ax: Axes | None = None) -> Axes:
    """Each channel's gain against azimuth, at the elevation nearest the horizon, relative to the channels' mean."""
    length = wavelength_for(array, wavelength or traits_of(require_array(array)).wavelength, None, None)
    region = region_of(array, length, None, None)
    label, held = "Azimuth (°)", float(np.clip(0.0, np.min(region.elevation or 0.0), np.max(region.elevation or 0.0)))
    if isinstance(region.azimuth, float) and isinstance(region.elevation, tuple):
        label, angles = "Elevation (°)", np.linspace(*region.elevation, 361)
        response = array.steering(region.azimuth, angles, wavelength=length)
    else:
        low, high = region.azimuth if isinstance(region.azimuth, tuple) else (0.0, 360.0)
        angles = np.linspace(low, high, 361)
        response = array.steering(angles, held, wavelength=length)
    axes: Axes = axes_or_new(ax)
    for channel, gain in enumerate(20 * np.log10(np.maximum(np.abs(response), 0.01))):
        axes.plot(angles, gain, label=f"Channel {channel}", markevery=30, **series_style(channel))
    finish(axes, label, "Gain (dB)")
    if len(array) <= 12:
        legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes
