"""A named array in a file, which is read only in the parts that are asked for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Samples


class Stored(NamedTuple):
    """A named array of numbers in a file, whose axes have no stated meaning."""

    shape: tuple[int, ...]
    is_complex: bool
    take: Callable[[tuple[Any, ...]], Samples]

    def whole(self) -> Samples:
        return self.take((slice(None),) * len(self.shape))


def from_parts(real: Samples, imaginary: Samples) -> Samples:
    """real + j·imaginary, without arithmetic that would warn of an infinity before it can be reported."""
    values = np.empty(real.shape, np.result_type(real, np.complex64))
    values.real = real
    values.imag = imaginary
    return values


def in_memory(values: Samples) -> Stored:
    return Stored(values.shape, values.dtype.kind == "c", values.__getitem__)
