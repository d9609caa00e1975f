"""Charts for comparing estimators: convergence, scatter, and error against the bound."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice, whole
from sagedoa.io.rows.study_table import StudyResult, pooled
from sagedoa.plot._style import axes_or_new, finish, legend, plain_label, series_style
from sagedoa.results.result import Result

_SWEEP_LABELS = {"snr": "SNR (dB)", "snapshots": "Snapshots", "separation": "Separation (°)", "sensors": "Sensors"}


def convergence(
    results: Result | Mapping[str, Result],
    *,
    quantity: Literal["log_likelihood", "azimuth", "elevation"] = "log_likelihood",
    source: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The log-likelihood, or one source's angle, against the iteration, for one result or several by name.

    Args:
        results: made with `history=True`.
        quantity: what is drawn.
        source: whose angle, counted from 0.
        ax: the axes to draw on; by default those of a new figure.
    """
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
    """The second source's azimuth against the first's, for a batch's result or an array of shape (B, 2).

    Args:
        estimates: the result, or azimuths in degrees.
        truth: the two true azimuths, to be marked.
        ax: the axes to draw on; by default those of a new figure.
    """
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
    """Each method's error, pooled over the sources, beside the Cramér-Rao bound. By default, of azimuth.

    Args:
        result: of `study`.
        angle: whose error is drawn.
        ax: the axes to draw on; by default those of a new figure.
    """
    chosen = choice("angle", angle or result.rows[0].angle, sorted({row.angle for row in result.rows}))
    rows = sorted(pooled(result.rows, chosen), key=lambda row: row.value)
    values = sorted({row.value for row in rows})
    axes: Axes = axes_or_new(ax)
    for index, method in enumerate(dict.fromkeys(row.method for row in rows)):
        errors = [row.rmse for row in rows if row.method == method]
        axes.plot(values, errors, label=plain_label(method), **series_style(index))
    bounds = [row.crb for row in rows if row.method == rows[0].method]
    marker = "_" if len(values) == 1 else None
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
