"""Power over directions, with the estimates and their error bars: a curve, a sky map or a map of slowness."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sagedoa._types import Floats
from sagedoa.geometry.angles import signed, unit_vector
from sagedoa.geometry.region import Region
from sagedoa.plot._style import axes_or_new, finish, legend, series_style
from sagedoa.results.result import Result

Power = Callable[[Floats], Floats]  # of unit vectors, shape (G, 3)

_DEEPEST_DB = 40.0
_MOST_POINTS = 30_000  # of a map, which is then shaded over three or four pixels from one to the next
_ESTIMATES = "Estimates, ±2σ"
_MARK = "#FF3B30"


class Picture(NamedTuple):
    power: Power
    name: str
    region: Region
    beam: float  # radians, which sets how finely the power is sampled
    heading: float | None  # with which azimuths are shown as compass bearings
    slowest: float | None = None  # the speed that stands for elevation zero, if elevations stand for speeds

    def shown(self, azimuth: Any) -> Any:
        return azimuth if self.heading is None else self.heading - azimuth

    def sector(self) -> tuple[float, float]:
        """Of azimuth. A whole circle is cut at north."""
        assert isinstance(self.region.azimuth, tuple)
        is_whole = self.heading is not None and self.region.half_width >= math.pi
        return (self.shown(360.0), self.shown(0.0)) if is_whole else self.region.azimuth

    def radial(self, elevation: Any) -> Any:
        """The elevation, or the slowness in s/km that it stands for."""
        return elevation if self.slowest is None else 1000 * np.cos(np.radians(elevation)) / self.slowest

    def decibels(self, u: Floats) -> Floats:
        flat = u.reshape(-1, 3)
        values = np.concatenate([self.power(flat[first : first + 4096]) for first in range(0, len(flat), 4096)])
        relative = np.maximum(values / max(values.max(), 1e-300), 10 ** (-_DEEPEST_DB / 10))
        return np.asarray(10 * np.log10(relative).reshape(u.shape[:-1]))


def draw(picture: Picture, result: Result | None, ax: Axes | None) -> Axes:
    """The axes, with a curve over one angle or a map over two."""
    return _curve(picture, result, ax) if picture.region.angles == 1 else _map(picture, result, ax)


def _curve(picture: Picture, result: Result | None, ax: Axes | None) -> Axes:
    region = picture.region
    points = int(np.clip(16 * region.half_width / picture.beam, 721, 5000))
    marks, bars = (np.zeros(0), np.zeros(0)) if result is None else (result.azimuth, result.azimuth_std)
    if isinstance(region.azimuth, tuple):
        label = ""
        angles = np.linspace(*picture.sector(), points)
        u = unit_vector(angles, np.mean(region.elevation or 0.0))
        angles = picture.shown(angles)
        marks = picture.shown(_unwrapped(marks, picture.sector()))
    elif isinstance(region.elevation, tuple):
        angles = np.linspace(*region.elevation, points)
        u = unit_vector(region.azimuth or 0.0, angles)
        angles = picture.radial(angles)
        label = _radial_label(picture)
        if result is not None:
            marks = picture.radial(result.elevation)
            bars = np.abs(picture.radial(result.elevation + result.elevation_std) - marks)
    else:
        label = "Angle from the line's broadside (°)"
        angles = np.linspace(-90, 90, points)
        u = unit_vector(angles) @ region.axes
        if result is not None:
            marks = np.degrees(np.arcsin((unit_vector(result.azimuth, result.elevation) @ region.axes[1]).clip(-1, 1)))
            bars = np.hypot(result.azimuth_std * np.cos(np.radians(result.elevation)), result.elevation_std)

    round_trip = region.half_width >= math.pi
    axes: Any = axes_or_new(ax, (5.4, 5.0) if round_trip else (6.4, 3.8), "polar" if round_trip else None)
    unit = math.pi / 180 if axes.name == "polar" else 1.0
    levels = picture.decibels(u)
    axes.plot(angles * unit, levels, color=series_style(0)["color"], linewidth=1.4, label=picture.name)
    colour = series_style(1)["color"]
    for index, (mark, bar) in enumerate(zip(marks, np.where(bars < 45, bars, 0.0), strict=True)):
        axes.axvline(mark * unit, color=colour, linewidth=1.1, label=None if index else _ESTIMATES)
        axes.axvspan((mark - 2 * bar) * unit, (mark + 2 * bar) * unit, color=colour, alpha=0.2, linewidth=0)
    depth = max(-levels.min(), 1.0)
    axes.set_ylim(-1.08 * depth, 0.08 * depth)
    if axes.name == "polar":
        _polar_grid(axes, picture)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g} dB".replace("-", "−"))
        axes.set_yticks([level for level in MaxNLocator(4).tick_values(-depth, 0) if -depth < level <= 0])
        legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2)
    else:
        axes.set_xlim(angles.min(), angles.max())
        finish(axes, label or _azimuth_label(axes, picture), "Relative power (dB)")
        legend(axes)
    return axes


def _mesh(picture: Picture, result: Result | None, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """Azimuths and elevations. A beam may be narrower than their step, so the estimates' own are among them."""
    sector = picture.sector()
    finest = math.sqrt(np.ptp(sector) * np.ptp(limits) / _MOST_POINTS)
    step = min(max(math.degrees(picture.beam) / 3, finest), 2.0)
    azimuths, elevations = (
        np.linspace(low, high, max(int((high - low) / step), 60) + 1) for low, high in (sector, limits)
    )
    if result is None:
        return azimuths, elevations
    marked = _unwrapped(result.azimuth, sector).clip(*sector)
    return np.union1d(azimuths, marked), np.union1d(elevations, result.elevation.clip(*limits))


def _map(picture: Picture, result: Result | None, ax: Axes | None) -> Axes:
    region = picture.region
    assert isinstance(region.elevation, tuple)
    azimuths, elevations = _mesh(picture, result, region.elevation)
    levels = picture.decibels(unit_vector(azimuths, elevations[:, None]))
    is_sky = region.half_width >= math.pi and region.elevation[0] >= 0
    axes: Any = axes_or_new(ax, (6.2, 5.2) if is_sky else (7.2, 3.9), "polar" if is_sky else None)
    unit = math.pi / 180 if axes.name == "polar" else 1.0
    across = picture.shown(azimuths)
    up = picture.radial(elevations)
    style = {"shading": "gouraud", "cmap": "cividis", "rasterized": True, "vmin": max(levels.min(), -25), "vmax": 0}
    image = axes.pcolormesh(across * unit, up, levels, **style)
    axes.figure.colorbar(
        image, ax=axes, label=f"{picture.name}, relative power (dB)", shrink=0.85, pad=0.06 if is_sky else 0.02
    )
    if result is not None and result.count:
        _mark(axes, picture, result, unit, region.elevation)
    if axes.name != "polar":
        axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
        axes.set(xlabel=_azimuth_label(axes, picture), ylabel=_radial_label(picture))
        return axes
    if picture.slowest is None:
        axes.set_rlim(bottom=90, top=region.elevation[0])
        rings = {ring: f"{ring:g}°" for ring in (30.0, 60.0) if ring > region.elevation[0]}
    else:
        axes.set_rlim(0, up.max())
        rings = {
            ring: f"{ring:g} s/km" for ring in MaxNLocator(4).tick_values(0, up.max()) if 0 < ring < 0.9 * up.max()
        }
    axes.set_rgrids(list(rings), list(rings.values()), color="white")
    _polar_grid(axes, picture)
    return axes


def _mark(axes: Any, picture: Picture, result: Result, unit: float, limits: tuple[float, float]) -> None:
    x = picture.shown(_unwrapped(result.azimuth, picture.sector())) * unit
    y = result.elevation
    across = np.minimum(2 * np.nan_to_num(result.azimuth_std), 180) * unit
    up = 2 * np.nan_to_num(result.elevation_std)
    for k, sweep in enumerate(np.linspace(-across, across, 50).T):
        axes.plot(x[k] + sweep, np.full(50, picture.radial(y[k])), color=_MARK, linewidth=1)
        axes.plot([x[k]] * 2, picture.radial(np.clip([y[k] - up[k], y[k] + up[k]], *limits)), color=_MARK, linewidth=1)
    ring = {"color": _MARK, "markerfacecolor": "none", "markersize": 11, "markeredgewidth": 1.3, "clip_on": False}
    axes.plot(x, picture.radial(y), "o", label=_ESTIMATES if across.any() else "Estimates", **ring)
    legend(axes, **({"loc": "upper center", "bbox_to_anchor": (0.5, -0.07)} if axes.name == "polar" else {}))


def _radial_label(picture: Picture) -> str:
    return "Elevation (°)" if picture.slowest is None else "Slowness (s/km)"


def _azimuth_label(axes: Axes, picture: Picture) -> str:
    if picture.heading is None:
        return "Azimuth (°)"
    axes.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
    return "Bearing (°)"


def _polar_grid(axes: Any, picture: Picture) -> None:
    axes.grid(True, color="0.7", linewidth=0.5, alpha=0.6)
    axes.set_axisbelow(False)
    names = ["0°\n+x", "45°", "90° +y", "135°", "180°", "225°", "270°", "315°"]
    if picture.heading is not None:
        axes.set(theta_zero_location="N", theta_direction=-1)
        names = ["N", "45°", "E", "135°", "S", "225°", "W", "315°"]
    axes.set_thetagrids(range(0, 360, 45), names)
    axes.tick_params(labelsize=9)


def _unwrapped(azimuths: Floats, sector: tuple[float, float]) -> Floats:
    middle = sum(sector) / 2
    return signed(azimuths - middle) + middle
