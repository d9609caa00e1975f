"""The kernels' scratch arrays, kept from call to call."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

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
    """This thread's model and search, with room for this many sources."""
    return stochastic_workspace(layout, sources, per_sensor) if stochastic else deterministic_workspace(layout, sources)


def kept(allocate: Callable[Concatenate[Layout, Sizes], Scratch]) -> Callable[Concatenate[Layout, Sizes], Scratch]:
    """The allocator, with each thread keeping its scratch: allocating costs as much as a small problem."""

    @functools.wraps(allocate)
    def reuse(layout: Layout, /, *sizes: Sizes.args, **named: Sizes.kwargs) -> Scratch:
        held: dict[Any, Scratch] = vars(layout.scratch)
        key = allocate, sizes
        found = held.get(key)
        if found is None:
            if len(held) > 32:
                held.clear()
            found = held[key] = allocate(layout, *sizes, **named)
        return found

    return reuse


class Recycled(Generic[Scratch]):
    """Nested named tuples of arrays, laid in one buffer so that one copy makes them new again."""

    def __init__(self, fresh: Scratch) -> None:
        self.buffer = np.zeros(self._bytes(fresh), np.uint8)
        self.used = 0
        self.value: Scratch = self._laid(fresh)
        self.pristine = self.buffer.copy()

    def renewed(self) -> Scratch:
        self.buffer[:] = self.pristine
        return self.value

    def _bytes(self, part: Any) -> int:
        return sum(map(self._bytes, part)) if isinstance(part, tuple) else -(-getattr(part, "nbytes", 0) // 16) * 16

    def _laid(self, part: Any) -> Any:
        if isinstance(part, tuple):
            return getattr(part, "_make", tuple)(map(self._laid, part))
        if not isinstance(part, np.ndarray):
            return part
        laid = self.buffer[self.used : self.used + part.nbytes].view(part.dtype).reshape(part.shape)
        laid[:] = part
        self.used = self.used + self._bytes(part)
        return laid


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
