"""Stations, their bearing lines, and the fixes with their 95% ellipses, seen from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Ellipse

from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.stations import Ellipsoid, Station
from sagedoa.locating.groups import Report
from sagedoa.locating.locate import Fix, ellipse
from sagedoa.plot._style import axes_or_new, finish, legend, plain_label, series_style

_MOST_NAMES = 20


def draw_fixes(reports: list[Report], fixes: list[tuple[Station, Fix]]) -> Axes:
    """Each fix comes with the station that its position counts from, if that is geographic."""
    first = reports[0].station
    placed = [(origin, fix) for origin, fix in fixes if np.isfinite(fix.position).all()]
    centre = np.zeros(3)
    across = np.eye(3)[:2]
    places = np.reshape([fix.position for _, fix in placed], (-1, 3))
    if first.is_geographic:
        centre = first.position
        across = Ellipsoid().axes(first.position)[:2]
        places = np.reshape(
            [one.position + fix.position @ Ellipsoid().axes(one.position) for one, fix in placed], (-1, 3)
        )
    stations = (np.array([report.station.position for report in reports]) - centre) @ across.T
    places = (places - centre) @ across.T
    size = float(np.linalg.norm(np.ptp(np.vstack([stations, places]), axis=0))) or 1.0
    unit, metres = ("km", 1e3) if size > 5e3 else ("m", 1.0)
    rays = np.array([unit_vector(*report.seen[:2]) @ report.station.axes for report in reports]) @ across.T
    rays *= 2 * size / (np.linalg.norm(rays, axis=1, keepdims=True) + 1e-300)

    axes: Axes = axes_or_new(None, (6.0, 5.2))
    lines = list(np.stack([stations, stations + rays], axis=1) / metres)
    faint = min(0.7, 5 / len(lines) ** 0.7)
    axes.add_collection(
        LineCollection(lines, colors=series_style(0)["color"], linewidths=0.9, alpha=faint, label="Bearings"),
        autolim=False,
    )
    axes.scatter(*stations.T / metres, color="0.25", marker="^", zorder=3, label="Stations")
    names = dict(zip((report.name for report in reports), stations / metres, strict=True))
    for name, (x, y) in names.items() if len(names) <= _MOST_NAMES else ():
        axes.annotate(plain_label(name), (x, y), (5, 5), textcoords="offset points", fontsize=8, parse_math=False)
    colour = series_style(1)["color"]
    axes.scatter(
        places[:, 0] / metres, places[:, 1] / metres, s=14, color=colour, zorder=4, label="Fixes, in 95% ellipses"
    )
    for (x, y), (_, fix) in zip(places / metres, placed, strict=True):
        major, minor, bearing = ellipse(fix.covariance)
        axes.add_artist(
            Ellipse((x, y), 2 * major / metres, 2 * minor / metres, angle=90 - bearing, color=colour, alpha=0.3)
        )
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.margins(0.15)
    ways = ("East of the first station", "North of the first station") if first.is_geographic else "xy"
    finish(axes, f"{ways[0]} ({unit})", f"{ways[1]} ({unit})")
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3)
    return axes
