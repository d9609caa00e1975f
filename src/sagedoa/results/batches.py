"""Taking problems out of a batch's result, and putting others in their place."""

import dataclasses
import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from sagedoa._types import Booleans, Integers
from sagedoa.results.result import (
    PROBLEM_FIELDS,
    Result,
    batch_arrays,
    each_iterate,
    notes_of,
)


def take_problems(result: Result, is_kept: Booleans) -> Result:
    rows = np.flatnonzero(is_kept).tolist()
    return dataclasses.replace(
        result,
        **{name: values[is_kept] for name, values in batch_arrays(result).items()},
        history=each_iterate(result.history, lambda _, values: values[is_kept]),
        notes=notes_of(result.notes, rows),
        left_out=tuple(result.left_out[b] for b in rows),
    )


def with_problems(result: Result, parts: list[tuple[Integers, Result]]) -> Result:
    """The same batch, with some of its problems taken from other batches. The notes stay as they are."""
    parts = [(rows, part) for rows, part in parts if len(rows)]
    if not parts:
        return result
    width = max(one.azimuth.shape[1] for one in (result, *(part for _, part in parts)))

    def merged(name: str, read: Callable[[Result], Any], source_axis: int) -> Any:
        each = [read(one) for one in (result, *(part for _, part in parts))]
        if name not in PROBLEM_FIELDS:
            each = [_padded(values, source_axis, width, -1 if name == "echo_of" else math.nan) for values in each]
        if source_axis == 2:
            each = [_padded(values, 1, max(one.shape[1] for one in each), None) for values in each]
        for (rows, _), values in zip(parts, each[1:], strict=True):
            each[0][rows] = values
        return each[0]

    left_out = list(result.left_out)
    for rows, part in parts:
        for b, channels in zip(rows.tolist(), part.left_out, strict=True):
            left_out[b] = channels
    return dataclasses.replace(
        result,
        **{name: merged(name, attrgetter(name), 1) for name in batch_arrays(result)},
        history=each_iterate(result.history, lambda name, _: merged(name, attrgetter(f"history.{name}"), 2)),
        left_out=tuple(left_out),
    )


def _padded(values: Any, axis: int, length: int, fill: float | None) -> Any:
    """Without a `fill`, the last entry is repeated."""
    widths = [(0, length - size if k == axis else 0) for k, size in enumerate(values.shape)]
    return np.pad(values, widths, "edge") if fill is None else np.pad(values, widths, constant_values=fill)
