"""A map: stations and routes, their bearings, and the sources' fixes, ellipses and tracks."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sagedoa._types import Floats
from sagedoa.geometry.angles import signed
from sagedoa.geometry.stations import surface_under
from sagedoa.locating.fixes import outline
from sagedoa.locating.reports import Report
from sagedoa.locating.sightings import Sightings, grouped
from sagedoa.locating.sources import Source
from sagedoa.plot._style import axes_or_new, finish, legend, plain_label, series_style

_MOST_NAMES = 20
_MOST_BEARINGS = 60  # of one source
_MOST_ELLIPSES = 12  # of one track
_MARGIN = 0.12
_STATIONS = "0.25"


class _Map:
    """Places on the page: longitude and latitude, or x and y."""

    def __init__(self, first: Report) -> None:
        self.surface = surface_under(first.station)
        self.is_geographic = first.station.is_geographic
        self.centre = self.surface.coordinates(first.station.position)

    def __call__(self, places: Floats) -> Floats:
        coordinates = self.surface.coordinates(places)
        if not self.is_geographic:
            return coordinates[..., :2]
        return np.stack([self.centre[1] + signed(coordinates[..., 1] - self.centre[1]), coordinates[..., 0]], axis=-1)


def draw_fixes(reports: Sequence[Report], sources: Sequence[Source]) -> Axes:
    """It is framed on the stations and the sources. Bearings, and ellipses that are far too long, run off it."""
    on_map = _Map(reports[0])
    sightings = Sightings.of(reports)
    fixed = [fix.position for source in sources for fix in source.fixes if math.isfinite(fix.height)]
    rivals = [source.rival for source in sources if source.rival is not None and source.is_placed]
    framed = np.vstack([sightings.position, *fixed, *rivals])
    size = float(np.linalg.norm(np.ptp(framed, axis=0))) or 1000.0

    axes: Axes = axes_or_new(None, (6.4, 5.6))
    _draw_stations(axes, on_map, sightings, reports)
    for number, source in enumerate(sources):
        colour = series_style(number)["color"] if source.is_placed else "0.6"
        _draw_bearings(axes, on_map, source, size, colour)
        if source.is_placed:
            _draw_source(axes, on_map, source, number, is_named=number < _MOST_NAMES)
    _frame(axes, on_map, np.vstack([framed, framed.mean(axis=0) + size / 4 * np.vstack([np.eye(3), -np.eye(3)])]))
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3)
    return axes


def _draw_stations(axes: Axes, on_map: _Map, sightings: Sightings, reports: Sequence[Report]) -> None:
    receivers = grouped(sightings.receiver)
    labels = {"route": "Route", "still": "Stations"}
    for rows in receivers:
        points = on_map(sightings.position[rows[np.argsort(sightings.time[rows], kind="stable")]])
        if len(set(sightings.site[rows])) > 1:
            axes.plot(*points.T, color=_STATIONS, linewidth=1.6, zorder=3, label=labels.pop("route", None))
        axes.plot(
            *points[0],
            "^",
            color=_STATIONS,
            zorder=3,
            label=None if len(set(sightings.site[rows])) > 1 else labels.pop("still", None),
        )
        if len(receivers) <= _MOST_NAMES:
            name = plain_label(reports[rows[0]].name)
            axes.annotate(name, points[0], (5, 5), textcoords="offset points", fontsize=8, parse_math=False)


def _draw_bearings(axes: Axes, on_map: _Map, source: Source, size: float, colour: str) -> None:
    """Each reaches a little past its source. On the globe it is a great circle."""
    shown = Sightings.of(source.reports[:: math.ceil(len(source.reports) / _MOST_BEARINGS)])
    placed = np.array([fix.position for fix in source.fixes if math.isfinite(fix.height)]).reshape(-1, 1, 3)
    lengths = 1.25 * shown.distances(placed).max(axis=0) if len(placed) else np.full(len(shown.site), 2 * size)
    rays = shown.rays(shown.are_mirrored(placed[0]) if len(placed) else False) * lengths[:, None]
    lines = on_map(shown.position[:, None] + np.linspace(0, 1, 9)[:, None] * rays[:, None])
    alpha = min(0.6, 2.5 / len(lines) ** 0.7)
    axes.add_collection(LineCollection(list(lines), colors=colour, linewidths=0.8, alpha=alpha), autolim=False)


def _draw_source(axes: Axes, on_map: _Map, source: Source, number: int, is_named: bool) -> None:
    style = series_style(number)
    fixes = [fix for fix in source.fixes if math.isfinite(fix.height)]
    points = on_map(np.array([fix.position for fix in fixes]))
    some = fixes[:: -math.ceil(len(fixes) / _MOST_ELLIPSES)]
    rings = [on_map(fix.position + outline(fix.covariance) @ on_map.surface.axes(fix.position)[:2]) for fix in some]
    edges = PolyCollection(rings, facecolors=[(style["color"], 0.25)], edgecolors=style["color"], zorder=4)
    axes.add_collection(edges, autolim=False)
    label = _name_of(source) if is_named else None
    style |= {
        "linestyle": "-" if len(fixes) > 1 else "",
        "markersize": 5,
        "markeredgecolor": "black",
        "markevery": [-1],
    }
    axes.plot(*points.T, **style, zorder=5, label=label)
    if source.rival is not None:
        axes.plot(*on_map(source.rival), marker=style["marker"], color=style["color"], markerfacecolor="none", zorder=5)
        axes.annotate("or here", tuple(on_map(source.rival)), (5, 5), textcoords="offset points", fontsize=8)


def _name_of(source: Source) -> str:
    fix = source.fixes[0]
    name = plain_label(fix.label) if isinstance(fix.label, str) else f"Source {fix.source}"
    centre = None if fix.band is None else sum(fix.band) / 2
    return name if centre is None else f"{name}, {centre / 1e6:.7g} MHz" if centre > 1e6 else f"{name}, {centre:.4g} Hz"


def _frame(axes: Axes, on_map: _Map, places: Floats) -> None:
    points = on_map(places)
    axes.update_datalim(points)
    axes.margins(_MARGIN)
    axes.autoscale_view()
    stretch = 1 / max(math.cos(math.radians(points[:, 1].mean())), 0.01) if on_map.is_geographic else 1.0
    axes.set_aspect(stretch, adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    if on_map.is_geographic:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda longitude, _: f"{(longitude + 180) % 360 - 180:z.9g}"))
    finish(axes, *(("Longitude (°)", "Latitude (°)") if on_map.is_geographic else ("x (m)", "y (m)")))
    axes.set_title("Fixes, in the ellipses that hold 95%", fontsize=10)
