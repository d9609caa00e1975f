"""What all the plots share."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sagedoa._checks import InputError
from sagedoa._types import Floats
from sagedoa.geometry.array import Array, traits_of
from sagedoa.io.files import replacing
from sagedoa.results.result import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers do that in grey print.
# Those after the seventh are Trubetskoy's, for crowded pictures.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555",
    "#911EB4", "#E6194B", "#808000", "#000075", "#9A6324", "#F032E6", "#3CB44B",
    "#800000", "#469990", "#B59CFF", "#9FCF25", "#FF9DAF", "#000000",
)  # fmt: skip
_MARKERS = "os^Dv<>P"


def series_style(index: int) -> dict[str, Any]:
    """Matplotlib's arguments for a series, which differs from its neighbours in both colour and marker."""
    colour = COLOURS[index % len(COLOURS)]
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4, "markerfacecolor": "none", "linewidth": 1.2}


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0), projection: str | None = None) -> Any:
    """The user's axes, or those of a new figure of this size in inches."""
    return Figure(figsize=size, layout="constrained").add_subplot(projection=projection) if ax is None else ax


def finish(ax: Axes, x_label: str, y_label: str) -> None:
    """Label the axes, and give them the grid and frame that all plots share."""
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def plain_label(name: str) -> str:
    """A user's name for a series: Matplotlib would hide one that begins with an underscore."""
    return "\u200b" * name.startswith("_") + "".join(letter if letter.isprintable() else " " for letter in name)


def legend(ax: Axes, **placement: Any) -> None:
    """Add a legend whose names stay text, and are never read as mathematics."""
    for text in ax.legend(fontsize=8, title_fontsize=8, framealpha=0.9, edgecolor="0.85", **placement).get_texts():
        text.set_parse_math(False)  # dollar signs in a name are not mathematics
        text.set_usetex(False)


def image_format(path: str | PathLike[str]) -> str:
    """The image format that the name's suffix gives."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise InputError(f"cannot tell an image format from {path}; end its name in .png, .pdf or .svg")
    return kind


def save(picture: Axes | Figure, path: str | PathLike[str]) -> None:
    """Write a plot's whole figure to a file, in the format that its name gives.

    Args:
        picture: the axes that a plot returned, or a figure.
        path: ending in .png, .pdf or .svg.
    """
    figure: Any = picture if isinstance(picture, Figure) else picture.figure
    kind = image_format(path)
    with replacing(path) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(partial, format=kind, dpi=150)


def panels(count: int, size: tuple[float, float], heights: list[int] | None = None) -> list[Axes]:
    """New axes, one above the other, on one horizontal axis."""
    figure = Figure(figsize=size, layout="constrained")
    return list(figure.subplots(count, sharex=True, squeeze=False, height_ratios=heights)[:, 0])


def number_channels(ax: Axes, places: Floats) -> None:
    """Beside sensors at `places` (N, 2), unless they are too many to read."""
    for channel, (x, y) in enumerate(places if len(places) <= 64 else []):
        ax.annotate(str(channel), (x, y), (4, 4), textcoords="offset points", fontsize=7)


def heading_of(given: float | None, array: Array | None, result: Result | None) -> float | None:
    """The compass bearing of +x, from whichever of these knows it."""
    if given is None and result is not None and result.bearing is not None and result.count:
        return float(result.bearing[0] + result.azimuth[0])
    return traits_of(array).heading if given is None and array is not None else given
