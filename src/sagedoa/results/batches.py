"""One batch's result from those of its parts."""

import dataclasses
import math
from typing import Any

import numpy as np

from sagedoa._types import Integers
from sagedoa.results.result import Result, batch_arrays, each_iterate


def merged(parts: list[tuple[Integers, Result]]) -> Result:
    """The batch in which each part's problems have its numbers. The notes are left to the caller."""
    numbers, results = zip(*parts, strict=True)
    if len(results) == 1:
        return results[0]
    order = np.argsort(np.concatenate(numbers))

    def field(name: str) -> Any:
        each = _padded([getattr(result, name) for result in results], 1, -1 if name == "echo_of" else math.nan)
        return np.concatenate(each)[order]

    def iterates(name: str, _: Any) -> Any:
        each = _padded([getattr(result.history, name) for result in results], 2, math.nan)
        return np.concatenate(_padded(each, 1, None))[order]

    left_out = [channels for result in results for channels in result.left_out]
    return dataclasses.replace(
        results[0],
        **{name: field(name) for name in batch_arrays(results[0])},
        history=each_iterate(results[0].history, iterates),
        left_out=tuple(left_out[b] for b in order.tolist()),
        mirror=next((result.mirror for result in results if result.mirror is not None), None),
    )


def _padded(arrays: list[Any], axis: int, fill: float | None) -> list[Any]:
    """To one length along an axis, if they have it. Without a `fill`, the last entry is repeated."""
    if arrays[0].ndim <= axis:
        return arrays
    length = max(values.shape[axis] for values in arrays)

    def padded(values: Any) -> Any:
        widths = [(0, length - size if k == axis else 0) for k, size in enumerate(values.shape)]
        return np.pad(values, widths, "edge") if fill is None else np.pad(values, widths, constant_values=fill)

    return [values if values.shape[axis] == length else padded(values) for values in arrays]
