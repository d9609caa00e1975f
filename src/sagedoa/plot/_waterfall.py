"""A waterfall, with each signal boxed and labelled with its directions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from sagedoa.geometry.angles import compass_bearing
from sagedoa.plot._style import axes_or_new
from sagedoa.scanning.scan import FoundSignal
from sagedoa.scanning.waterfall import Waterfall

_DEEPEST_DB = 50.0
_MOST_LABELS = 60
_MARGIN = 0.006  # of the picture, so that a box does not hide a narrow signal


def draw_waterfall(waterfall: Waterfall, signals: Sequence[FoundSignal], heading: float | None) -> Axes:
    times, edges, power = waterfall.picture()
    unit, scale = next(
        pair for pair in (("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0)) if edges[-1] > 3 * pair[1] or pair[1] == 1
    )
    levels = 10 * np.log10(np.maximum(power / max(np.median(power), 1e-300), 1e-3))
    axes: Axes = axes_or_new(None, (8.4, 4.8))
    top = float(np.clip(levels.max(), 10, _DEEPEST_DB))
    image = axes.pcolormesh(edges / scale, times, levels, cmap="cividis", vmin=-2, vmax=top, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="Power over the median (dB)", pad=0.02)
    across, down = _MARGIN * np.ptp(edges), _MARGIN * np.ptp(times)
    for rank, found in enumerate(sorted(signals, key=lambda found: -found.result.power.sum())):
        left, width = (found.low - across) / scale, (found.high - found.low + 2 * across) / scale
        height = found.end - found.start + 2 * down
        axes.add_patch(Rectangle((left, found.start - down), width, height, fill=False, color="#FF6B4A", linewidth=1))
        angles = found.result.azimuth if heading is None else compass_bearing(found.result.azimuth, heading)
        doubt = "?" * any(note.warning for note in found.result.notes)
        if rank < _MOST_LABELS:  # long signals' labels are staggered, so that neighbours' do not collide
            place = (
                left + width / 2,
                found.start + (height * (0.1 + 0.13 * (rank % 6)) if height > np.ptp(times) / 10 else -down),
            )
            box = {"facecolor": "white", "alpha": 0.9, "linewidth": 0, "pad": 1.2}
            text = ", ".join(f"{angle:.0f}°" for angle in angles[:3]) + doubt
            axes.annotate(text, place, (0, 5), textcoords="offset points", ha="center", fontsize=8, bbox=box)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel=f"Frequency ({unit})", ylabel="Time (s)", xlim=edges[[0, -1]] / scale, ylim=times[[-1, 0]])
    axes.set_title(f"Each signal's {'azimuth' if heading is None else 'bearing'}", fontsize=10)
    return axes
