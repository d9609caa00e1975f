"""An array's layout, its patterns and its calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array, require_array, traits_of, wavelength_for
from sagedoa.plot._style import axes_or_new, finish, legend, number_channels, panels, series_style
from sagedoa.search.layout import region_of


def layout(array: Array, *, ax: Axes | None = None) -> Axes:
    """The sensors and their channel numbers, on the two widest axes; colour gives the third.

    Args:
        array: the sensors.
        ax: the axes to draw on; by default those of a new figure.
    """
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
    number_channels(axes, positions[:, [across, up]])
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    finish(axes, f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)")
    return axes


def patterns(array: Array, *, wavelength: float | None = None, ax: Axes | None = None) -> Axes:
    """Each channel's gain against azimuth, at the elevation nearest the horizon, relative to the channels' mean.

    Args:
        array: the sensors.
        wavelength: in metres; a calibrated or measured array knows its own.
        ax: the axes to draw on; by default those of a new figure.
    """
    label, angles, response, _ = _cut(array, wavelength)
    axes: Axes = axes_or_new(ax)
    _draw_channels(axes, angles, _decibels(response))
    finish(axes, label, "Gain (dB)")
    if len(array) <= 12:
        legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes


def calibration(array: Array) -> Axes:
    """Each channel's gain, phase and any delay, in panels of a new figure; against direction, where they depend on it.

    Args:
        array: as `calibrate` returned it.
    """
    traits = traits_of(require_array(array))
    if array.gains is None:
        raise InputError("this array has no calibration to draw; pass one that calibrate returned")
    if traits.coupling is not None or traits.table is not None:
        return _by_direction(array)
    figures = {"Gain (dB)": _decibels(array.gains), "Phase (°)": np.angle(array.gains, deg=True)}
    if traits.delays is not None and traits.sample_rate is not None:
        figures["Delay (samples)"] = traits.delays * traits.sample_rate
    stack = panels(len(figures), (6.0, 1.7 * len(figures) + 0.5))
    for axes, (name, values) in zip(stack, figures.items(), strict=True):
        bars = axes.bar(range(len(array)), values, 0.5, color=series_style(0)["color"])
        if len(array) <= 16:
            axes.bar_label(bars, [f"{value:z.1f}" for value in values], fontsize=8, padding=2)
        axes.use_sticky_edges = False
        axes.margins(y=0.25)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        finish(axes, "Channel" if axes is stack[-1] else "", name)
    return stack[0]


def _by_direction(array: Array) -> Axes:
    label, angles, response, ideal = _cut(array, None)
    gain, phase = panels(2, (6.8, 5.0))
    _draw_channels(gain, angles, _decibels(response))
    _draw_channels(phase, angles, np.degrees(np.unwrap(np.angle(response / ideal * (response[0] / ideal[0]).conj()))))
    finish(gain, "", "Gain (dB)")
    finish(phase, label, "Phase error against channel 0 (°)")
    if len(array) <= 12:
        legend(gain, loc="upper left", bbox_to_anchor=(1, 1))
    return gain


def _cut(array: Array, wavelength: float | None) -> tuple[str, Floats, Complexes, Complexes]:
    """An angle's name and values, and along it the response and that of ideal sensors."""
    length = wavelength_for(array, wavelength or traits_of(require_array(array)).wavelength, None, None)
    region = region_of(array, length, None, None)
    if isinstance(region.azimuth, float) and isinstance(region.elevation, tuple):
        label = "Elevation (°)"
        angles = np.linspace(*region.elevation, 361)
        azimuth = np.full(361, region.azimuth)
        elevation = angles
    else:
        low, high = region.azimuth if isinstance(region.azimuth, tuple) else (0.0, 360.0)
        label = "Azimuth (°)"
        angles = np.linspace(low, high, 361)
        azimuth = angles
        elevation = np.clip(0 * angles, np.min(region.elevation or 0.0), np.max(region.elevation or 0.0))
    ideal = np.exp(2j * np.pi * array.positions @ unit_vector(azimuth, elevation).T / length)
    return label, angles, array.steering(azimuth, elevation, wavelength=length), ideal


def _decibels(response: Complexes) -> Floats:
    return 20 * np.log10(np.maximum(np.abs(response), 0.01))


def _draw_channels(axes: Axes, angles: Floats, values: Floats) -> None:
    for channel, own in enumerate(values):
        axes.plot(angles, own, label=f"Channel {channel}", markevery=30, **series_style(channel))
