"""The kernels' scratch arrays, kept from call to call."""

from typing import Any

from sagedoa.likelihood.deterministic import Deterministic
from sagedoa.likelihood.fit import Fits
from sagedoa.likelihood.stochastic import Stochastic
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Search

NO_HISTORY = Fits.allocate(0, 0, 0)


def workspace(layout: Layout, sources: int, stochastic: bool, per_sensor: bool) -> tuple[Any, Search]:
    """This thread's scratch arrays. They are kept, since allocating them costs as much as a small problem."""
    kept, key = vars(layout.scratch), f"{sources} {stochastic} {per_sensor}"
    if key not in kept:
        sensors, angles = len(layout.array), layout.bounds.angles
        if stochastic:
            model: Any = Stochastic.allocate(layout.positions, sources, angles, per_sensor)
            parameters = Stochastic.parameters(sensors, sources, angles, per_sensor)
        else:
            model, parameters = Deterministic.allocate(layout.positions, sources, angles), sources * angles
        if len(kept) > 8:
            kept.clear()
        kept[key] = model, Search.allocate(layout.bounds, layout.grid, sources, parameters)
    return kept[key]
