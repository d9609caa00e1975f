"""Draws the paper's experiments and writes their numbers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sagedoa import plot
from sagedoa.io.rows.csv_text import write_csv
from sagedoa.plot._style import finish, legend, series_style
from sagedoa.results.result import Result
from sagedoa.studies.paper import EXPERIMENTS, PUBLISHED, Outcomes, Run, wanted


def write_figures(outcomes: Outcomes, folder: Path) -> None:
    """Write the paper's nine figures into a folder, each as a picture and a table."""
    for number in range(1, 10):
        results = outcomes[7 if number == 8 else number]
        if number in (1, 4):
            figure = _convergence(number, results)
            write_csv(
                folder / f"figure{number}.csv",
                ["method", "iteration", "log_likelihood", "azimuth_1", "azimuth_2"],
                _iterates(results),
            )
        else:
            figure = _iterations(results) if number == 8 else _scatter(number, results)
            write_csv(
                folder / f"figure{number}.csv",
                ["method", "draw", "iterations", "azimuth_1", "azimuth_2"],
                _draws(results),
            )
        plot.save(figure, folder / f"figure{number}.png")


def _iterates(results: dict[Run, Result]) -> Iterator[list[object]]:
    for run, result in results.items():
        assert result.history is not None
        for k, (likelihood, azimuths) in enumerate(
            zip(result.history.log_likelihood, result.history.azimuth, strict=True)
        ):
            yield [run.label, k, likelihood, *azimuths]


def _draws(results: dict[Run, Result]) -> Iterator[list[object]]:
    for run, result in results.items():
        for draw, azimuths in enumerate(result.azimuth):
            yield [run.label, draw, result.iterations[draw], *azimuths]


def _title(number: int, subject: str) -> str:
    truth, powers, *_ = EXPERIMENTS[7 if number == 8 else number]
    text = (
        f"Fig. {number}. {subject}: sources at {truth[0]}° and {truth[1]}°, {powers[0]} and {powers[1]} dB, noise 4 dB"
    )
    return text.replace("-", "−")


def _convergence(number: int, results: dict[Run, Result]) -> Figure:
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    named = {run.label: result for run, result in results.items() if run.method != "auto"}
    default_run, default = list(results.items())[-1]
    axes = figure.subplots(1, 3)
    plot.convergence(named, ax=axes[0])
    lowest = min(result.history.log_likelihood[1] for result in named.values() if result.history)
    margin = 0.1 * (default.log_likelihood - lowest)
    axes[0].set_ylim(lowest - 2 * margin, default.log_likelihood + margin)  # the start is far below
    for source, ax in enumerate(axes[1:]):
        plot.convergence(named, quantity="azimuth", source=source, ax=ax)
        ax.get_legend().remove()
    for ax, level in zip(axes, [default.log_likelihood, *np.sort(default.azimuth)], strict=True):
        ax.axhline(level, color="0.3", linewidth=0.8, linestyle=":", label=default_run.label)
    legend(axes[0])
    figure.suptitle(_title(number, f"{default_run.model.capitalize()} model"), fontsize=11)
    return figure


def _scatter(number: int, results: dict[Run, Result]) -> Figure:
    experiment = EXPERIMENTS[number]
    figure = Figure(figsize=(2.75 * len(results), 3.4), layout="constrained")
    axes = figure.subplots(1, len(results), sharex=True, sharey=True)
    for index, (ax, (run, result)) in enumerate(zip(axes, results.items(), strict=True)):
        azimuths = np.sort(result.azimuth) if run.method == "auto" else result.azimuth
        plot.scatter(azimuths, truth=experiment.truth, ax=ax)
        ax.collections[0].set_color(series_style(index)["color"])
        if run.method != "auto":
            ax.plot(*experiment.start, "s", color="black", markerfacecolor="none", markersize=6, label="Start")
        count = f"{wanted(number, result)} of {experiment.draws} wanted"
        if number in PUBLISHED and run.method != "auto":
            count += f" (paper: {PUBLISHED[number][index]})"
        ax.set_title(f"{run.label}\n{count}", fontsize=9)
        ax.label_outer()
        ax.get_legend().remove()
    legend(axes[0])
    subject = {7: "Both models", 9: "The global search's collapse"}.get(number, f"{run.model.capitalize()} model")
    figure.suptitle(_title(number, subject), fontsize=11)
    return figure


def _iterations(results: dict[Run, Result]) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    ax = figure.subplots()
    for index, (run, result) in enumerate(results.items()):
        if run.method != "auto":
            label = f"{run.label} (mean {result.iterations.mean():.1f})"
            ax.plot(np.arange(len(result.iterations)) + 1, result.iterations, label=label, **series_style(index))
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "Draw", "Iterations")
    legend(ax, ncols=2, loc="upper center")
    figure.suptitle(_title(8, "Iterations"), fontsize=11)
    return figure
