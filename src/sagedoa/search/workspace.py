"""The kernels' scratch arrays, kept from call to call."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from sagedoa.likelihood.deterministic import Deterministic
from sagedoa.likelihood.fit import Fits
from sagedoa.likelihood.stochastic import Stochastic
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Search

Sizes = ParamSpec("Sizes")
Scratch = TypeVar("Scratch")

NO_HISTORY = Fits.allocate(0, 0, 0)


def workspace(
    layout: Layout, sources: int, stochastic: bool, per_sensor: bool
) -> tuple[Deterministic | Stochastic, Search]:
    return stochastic_workspace(layout, sources, per_sensor) if stochastic else deterministic_workspace(layout, sources)


def kept(allocate: Callable[Concatenate[Layout, Sizes], Scratch]) -> Callable[Concatenate[Layout, Sizes], Scratch]:
    """Each thread keeps its own, since allocating them costs as much as a small problem."""

    @functools.wraps(allocate)
    def reuse(layout: Layout, /, *sizes: Sizes.args, **named: Sizes.kwargs) -> Scratch:
        held: dict[Any, Scratch] = vars(layout.scratch)
        key = allocate, sizes
        if key not in held:
            if len(held) > 32:
                held.clear()
            held[key] = allocate(layout, *sizes, **named)
        return held[key]

    return reuse


@kept
def deterministic_workspace(layout: Layout, sources: int, /) -> tuple[Deterministic, Search]:
    coordinates = layout.bounds.coordinates
    search = Search.allocate(layout.bounds, layout.grid, layout.cells, sources, sources * coordinates)
    return Deterministic.allocate(layout.response, sources, coordinates), search


@kept
def stochastic_workspace(layout: Layout, sources: int, per_sensor: bool, /) -> tuple[Stochastic, Search]:
    coordinates = layout.bounds.coordinates
    parameters = Stochastic.parameters(len(layout.array), sources, coordinates, per_sensor)
    search = Search.allocate(layout.bounds, layout.grid, layout.cells, sources, parameters)
    return Stochastic.allocate(layout.response, sources, coordinates, per_sensor), search
