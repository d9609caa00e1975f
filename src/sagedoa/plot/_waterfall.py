"""A waterfall, with each signal boxed in its emitter's colour."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from sagedoa.geometry.angles import compass_bearing
from sagedoa.geometry.array import Array
from sagedoa.plot._style import COLOURS, axes_or_new, heading_of
from sagedoa.samples.sources import BlockSource, stated_array
from sagedoa.scanning.scan import FoundSignal, Scan, waterfall_of
from sagedoa.scanning.waterfall import Waterfall
from sagedoa.wideband.spectra.opening import Setting

_DEEPEST_DB = 50.0
_OTHERS = "#B9C4D0"
_MARGIN = 0.006  # of the picture, so that a box does not hide a narrow signal


def waterfall(
    samples: ArrayLike | BlockSource | Scan,
    array: Array | None = None,
    signals: Iterable[FoundSignal] = (),
    *,
    sample_rate: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    band: tuple[float, float] | None = None,
    heading: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The channels' mean spectrogram, with each signal boxed in its emitter's colour.

    Args:
        samples, array, sample_rate, frequency, speed, band: as they were given to `scan`. Or `samples` is the
            generator that `scan` returned, which has kept the spectrogram of what it read.
        signals: what `scan` found.
        heading: the compass bearing of the array's +x axis, to label the emitters by bearing; by default the array's.
        ax: the axes to draw on; by default those of a new figure.
    """
    found = list(signals)
    if isinstance(samples, Scan):
        picture = samples.waterfall
    else:
        array = stated_array(samples, array)
        picture = waterfall_of(samples, array, Setting(sample_rate, band, speed, frequency, None, None))
    return _draw(picture, found, heading_of(heading, array, None), ax)


def _draw(waterfall: Waterfall, signals: Sequence[FoundSignal], heading: float | None, ax: Axes | None) -> Axes:
    times, edges, power = waterfall.picture()
    unit, scale = next(
        pair for pair in (("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0)) if edges[-1] > 3 * pair[1] or pair[1] == 1
    )
    levels = 10 * np.log10(np.maximum(power / max(np.median(power), 1e-300), 1e-3))
    axes: Axes = axes_or_new(ax, (8.4, 4.8))
    top = float(np.clip(levels.max(), 10, _DEEPEST_DB))
    image = axes.pcolormesh(edges / scale, times, levels, cmap="Greys", vmin=-2, vmax=top, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="Power over the median (dB)", pad=0.02)
    across = _MARGIN * np.ptp(edges)
    down = _MARGIN * np.ptp(times)
    ranked = sorted(signals, key=lambda found: -found.snr)
    colours = _colours(ranked)
    for found in ranked[::-1]:
        left = (found.low - across) / scale
        width = (found.high - found.low + 2 * across) / scale
        corner = (left, found.start - down)
        height = found.end - found.start + 2 * down
        colour = colours.get(found.emitters[0], _OTHERS)
        axes.add_patch(Rectangle(corner, width, height, fill=False, color=colour, linewidth=1.2))
    if signals and ax is not None:
        axes.legend(handles=_legend(signals, colours, heading), title="Emitter", fontsize=8)
    elif signals:
        axes.figure.legend(
            handles=_legend(signals, colours, heading),
            loc="outside right upper",
            frameon=False,
            title="Emitter",
            fontsize=9,
        )
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel=f"Frequency ({unit})", ylabel="Time (s)", xlim=edges[[0, -1]] / scale, ylim=times[[-1, 0]])
    return axes


def _colours(ranked: Sequence[FoundSignal]) -> dict[int, str]:
    """For the emitters of the strongest signals."""
    return dict(zip(dict.fromkeys(found.emitters[0] for found in ranked), COLOURS, strict=False))


def _legend(signals: Sequence[FoundSignal], colours: dict[int, str], heading: float | None) -> list[Rectangle]:
    handles = []
    for emitter, colour in sorted(colours.items()):
        own = [found.result for found in signals if found.emitters[0] == emitter]
        sharpest = min(own, key=lambda result: result.azimuth_std[0])
        bearings = sharpest.bearing if heading is None else compass_bearing(sharpest.azimuth, heading)
        is_known = bearings is not None and np.isfinite(bearings[0])
        place = (
            f"bearing {bearings[0]:.0f}°"
            if bearings is not None and is_known
            else f"azimuth {sharpest.azimuth[0]:.0f}°"
        )
        handles.append(Rectangle((0, 0), 1, 1, color=colour, label=f"{emitter}: {place}"))
    if any(found.emitters[0] not in colours for found in signals):
        handles.append(Rectangle((0, 0), 1, 1, color=_OTHERS, label="weaker ones"))
    return handles
