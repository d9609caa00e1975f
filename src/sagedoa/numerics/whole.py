"""Loops that plain Python runs as whole-array operations, so that an equation is written once for both ways.

    for g in each(count):
        energy[g] = real[g] * real[g] + imag[g] * imag[g]

Compiled, `g` counts. In plain Python the body runs once, and `g` is a slice. So no pass may depend on an earlier one,
a choice is written with `where`, and a sum over the passes is read through `summed`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sagedoa.compiler.decorators import kernel_with
from sagedoa.compiler.tile import TILE


@kernel_with(lambda count: (slice(count),))
def each(count: int) -> Iterable[Any]:
    """The indices of a loop that plain Python runs as one operation on whole arrays."""
    return range(count)


@kernel_with(lambda first, stop, step: (slice(first, stop, step),))
def each_from(first: int, stop: int, step: int) -> Iterable[Any]:
    """The indices of such a loop, from `first` by `step`."""
    return range(first, stop, step)


@kernel_with(lambda: (...,))
def lanes() -> Iterable[Any]:
    """The indices within a tile. Within `each`, plain Python has a stack of tiles."""
    return range(TILE)


@kernel_with(lambda index: index)
def scratch_row(index: Any) -> Any:
    """The row of scratch for this pass of `each`. Compiled passes all use the first, which stays in the cache."""
    return 0


@kernel_with(lambda terms: np.add.reduce(terms, None))
def summed(terms: Any) -> Any:
    """The total of terms that were added up within `each`."""
    return terms


@kernel_with(lambda condition, chosen, other: np.where(condition, chosen, other))
def where(condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen` if the condition holds and else `other`, also within `each`."""
    return chosen if condition else other
