"""The spatial spectrum with estimates and their error bars, as a line, a polar plot or a sky map."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice
from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.result import Result
from sagedoa.geometry.angles import signed, unit_vector
from sagedoa.geometry.array import Array, require_array, wavelength_for
from sagedoa.geometry.region import Region, limit
from sagedoa.geometry.response import responses
from sagedoa.narrowband.baselines import BASELINES, quadratic_form
from sagedoa.plot._style import axes_or_new, finish, legend, series_style
from sagedoa.samples.problems import as_problems
from sagedoa.samples.sources import BlockSource, Covariance
from sagedoa.search.layout import layout_for
from sagedoa.wideband.analysis import analyse
from sagedoa.wideband.setting import Setting, with_known_speed
from sagedoa.wideband.spectra import bin_covariances

Power = Callable[[Floats], Floats]  # of unit vectors, shape (G, 3)

_DEEPEST_DB = 40.0
_MOST_BINS = 48
_ESTIMATES = "Estimates, ±2σ"
_NAMES = {"beamformer": "Beamformer", "capon": "Capon", "music": "MUSIC"}


def spectrum(
    data: ArrayLike | Covariance | BlockSource,
    array: Array,
    result: Result | None = None,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    kind: Literal["beamformer", "capon", "music"] = "beamformer",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A spectrum of one narrowband problem over the region that `estimate` searches, with `result` marked.

    One angle gives a line, or a polar plot if it goes all the way round. Two give a map, which for a whole
    upper hemisphere is the sky as seen from above. An `ax` that is given sets polar or not.
    """
    problems, length = (as_problems(data, require_array(array)), wavelength_for(array, wavelength, frequency, speed))
    if problems.is_batch or (result is not None and result.azimuth.ndim != 1):
        raise InputError("a spectrum shows one problem, not a batch; pick one")
    if choice("kind", kind, BASELINES) == "music" and result is None:
        raise InputError("MUSIC needs the number of sources; pass the result")
    layout = layout_for(array, length, limit("azimuth", azimuth), limit("elevation", elevation))
    form = quadratic_form(kind, problems.scaled(slice(None)).covariance[0], result.count if result else 0)

    def power(u: Floats) -> Floats:
        values = _form_values(form, responses(layout.response, u @ layout.region.axes.T))
        return np.asarray(values if kind == "beamformer" else 1 / np.maximum(-values, 1e-15))

    return _draw(layout.region, layout.bounds.trust_radius, power, _NAMES[kind], result, ax)


def wideband_spectrum(
    samples: ArrayLike | BlockSource,
    array: Array,
    result: Result | None = None,
    *,
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    frequency: float | None = None,
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The same for wideband samples: the beamformer's power, with every time-frequency cell given one vote."""
    setting = with_known_speed(array, Setting(sample_rate, band, speed, frequency, azimuth, elevation))
    (space, spectra), unknown = analyse(samples, array, setting), setting.unknown_speed
    step = -(-len(spectra.frequencies) // _MOST_BINS)
    cells = spectra.values[::step].astype(complex)
    cells /= np.maximum(np.linalg.norm(cells, axis=1, keepdims=True), 1e-150)
    forms, response = bin_covariances(cells), space.response_at(spectra.frequencies)

    def power(u: Floats) -> Floats:
        sources, ratios = u @ space.region.axes.T, spectra.frequencies / space.top
        bins = zip(range(0, len(ratios), step), forms, strict=True)
        return np.asarray(sum(_form_values(form, responses(response, sources, -1, ratios[f], f)) for f, form in bins))

    if unknown is None:
        return _draw(space.region, space.bounds.trust_radius, power, "Beamformer", result, ax)
    axes = _draw(
        space.region, space.bounds.trust_radius, power, "Beamformer", result and unknown.as_elevations(result), ax
    )
    rings = np.linspace(*unknown.elevation, 5)[1:-1]
    speeds = [float(f"{value:.2g}") for value in unknown.slow / np.cos(np.radians(rings))]
    axes.set_yticks(unknown.elevation_of(np.array(speeds)), [f"{value:g} m/s" for value in speeds], ha="center")
    axes.set_ylabel("")
    return axes


def _form_values(form: Complexes, a: Complexes) -> Floats:
    return np.asarray((a.conj() @ form * a).real.sum(axis=1))


def _draw(region: Region, reach: float, power: Power, name: str, result: Result | None, ax: Axes | None) -> Axes:
    """`reach`, in radians, sets how finely `power` is sampled."""
    if region.angles == 1:
        return _curve(region, power, int(np.clip(16 * region.half_width / reach, 721, 20_000)), name, result, ax)
    return _map(region, power, float(np.clip(math.degrees(reach) / 3, 0.25, 2.0)), name, result, ax)


def _decibels(power: Power, u: Floats) -> Floats:
    flat = u.reshape(-1, 3)
    values = np.concatenate([power(flat[first : first + 4096]) for first in range(0, len(flat), 4096)])
    relative = np.maximum(values / max(values.max(), 1e-300), 10 ** (-_DEEPEST_DB / 10))
    return np.asarray(10 * np.log10(relative).reshape(u.shape[:-1]))


def _curve(region: Region, power: Power, points: int, name: str, result: Result | None, ax: Axes | None) -> Axes:
    marks, bars = (np.zeros(0), np.zeros(0)) if result is None else (result.azimuth, result.azimuth_std)
    if isinstance(region.azimuth, tuple):
        label, angles = "Azimuth (°)", np.linspace(*region.azimuth, points)
        u, marks = unit_vector(angles, np.mean(region.elevation or 0.0)), _unwrapped(marks, region.azimuth)
    elif isinstance(region.elevation, tuple):
        label, angles = "Elevation (°)", np.linspace(*region.elevation, points)
        u = unit_vector(region.azimuth or 0.0, angles)
        marks, bars = (marks, bars) if result is None else (result.elevation, result.elevation_std)
    else:
        label, angles = "Angle from the line's broadside (°)", np.linspace(-90, 90, points)
        u = unit_vector(angles) @ region.axes
        if result is not None:
            marks = np.degrees(np.arcsin((unit_vector(result.azimuth, result.elevation) @ region.axes[1]).clip(-1, 1)))
            bars = np.hypot(result.azimuth_std * np.cos(np.radians(result.elevation)), result.elevation_std)
    round_trip = region.half_width >= math.pi
    axes: Any = axes_or_new(ax, (5.4, 5.0) if round_trip else (6.4, 3.8), "polar" if round_trip else None)
    unit, levels = math.pi / 180 if axes.name == "polar" else 1.0, _decibels(power, u)
    axes.plot(angles * unit, levels, color=series_style(0)["color"], linewidth=1.4, label=name)
    colour = series_style(1)["color"]
    for index, (mark, bar) in enumerate(zip(marks, np.where(bars < 45, bars, 0.0), strict=True)):
        axes.axvline(mark * unit, color=colour, linewidth=1.1, label=None if index else _ESTIMATES)
        axes.axvspan((mark - 2 * bar) * unit, (mark + 2 * bar) * unit, color=colour, alpha=0.2, linewidth=0)
    depth = max(-levels.min(), 1.0)
    axes.set_ylim(-1.08 * depth, 0.08 * depth)
    if axes.name == "polar":
        _polar_grid(axes)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g} dB".replace("-", "−"))
        axes.set_yticks([level for level in MaxNLocator(4).tick_values(-depth, 0) if -depth < level <= 0])
        legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2)
    else:
        axes.set_xlim(angles[0], angles[-1])
        finish(axes, label, "Relative power (dB)")
        legend(axes)
    return axes


def _map(region: Region, power: Power, step: float, name: str, result: Result | None, ax: Axes | None) -> Axes:
    assert isinstance(region.azimuth, tuple)
    assert isinstance(region.elevation, tuple)
    azimuths, elevations = (
        np.linspace(low, high, max(int((high - low) / step), 60) + 1)
        for low, high in (region.azimuth, region.elevation)
    )
    levels = _decibels(power, unit_vector(azimuths, elevations[:, None]))
    is_sky = region.half_width >= math.pi and region.elevation[0] >= 0
    axes: Any = axes_or_new(ax, (6.2, 5.2) if is_sky else (7.2, 3.9), "polar" if is_sky else None)
    unit = math.pi / 180 if axes.name == "polar" else 1.0
    image = axes.pcolormesh(
        azimuths * unit,
        elevations,
        levels,
        shading="gouraud",
        cmap="cividis",
        rasterized=True,
        vmin=max(levels.min(), -25),
        vmax=0,
    )
    axes.figure.colorbar(
        image, ax=axes, label=f"{name}, relative power (dB)", shrink=0.85, pad=0.06 if is_sky else 0.02
    )
    if result is not None and result.count:
        x, y, colour = _unwrapped(result.azimuth, region.azimuth) * unit, result.elevation, "#FF3B30"
        across, up = (
            np.minimum(2 * np.nan_to_num(result.azimuth_std), 180) * unit,
            2 * np.nan_to_num(result.elevation_std),
        )
        for k, sweep in enumerate(np.linspace(-across, across, 50).T):
            axes.plot(x[k] + sweep, np.full(50, y[k]), color=colour, linewidth=1)
            axes.plot([x[k]] * 2, np.clip([y[k] - up[k], y[k] + up[k]], *region.elevation), color=colour, linewidth=1)
        label = _ESTIMATES if across.any() else "Estimates"
        axes.plot(
            x,
            y,
            "o",
            color=colour,
            markerfacecolor="none",
            markersize=11,
            markeredgewidth=1.3,
            label=label,
            clip_on=False,
        )
        legend(axes, **({"loc": "upper center", "bbox_to_anchor": (0.5, -0.07)} if axes.name == "polar" else {}))
    if axes.name == "polar":
        axes.set_rlim(bottom=90, top=region.elevation[0])
        rings = [ring for ring in (30, 60) if ring > region.elevation[0]]
        axes.set_rgrids(rings, [f"{ring}°" for ring in rings], color="white")
        _polar_grid(axes)
    else:
        axes.set(xlim=region.azimuth, ylim=region.elevation, xlabel="Azimuth (°)", ylabel="Elevation (°)")
    return axes


def _polar_grid(axes: Any) -> None:
    axes.grid(True, color="0.7", linewidth=0.5, alpha=0.6)
    axes.set_axisbelow(False)
    axes.set_thetagrids(range(0, 360, 45), ["0°\n+x", "45°", "90° +y", "135°", "180°", "225°", "270°", "315°"])
    axes.tick_params(labelsize=9)


def _unwrapped(azimuths: Floats, sector: tuple[float, float]) -> Floats:
    middle = sum(sector) / 2
    return signed(azimuths - middle) + middle
