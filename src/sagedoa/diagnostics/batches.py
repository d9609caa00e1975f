"""Taking problems out of a batch's result, and putting others in their place."""

import dataclasses
import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from sagedoa._types import Booleans, Integers
from sagedoa.diagnostics.result import SOURCE_ARRAYS, SOURCE_FIELDS, History, Note, Result

_NUMBERS = ("count", "noise", "log_likelihood", "iterations", "converged")


def _arrays(result: Result) -> dict[str, Any]:
    fields = {name: getattr(result, name) for name in (*SOURCE_ARRAYS, *_NUMBERS, "signals")}
    return {name: values for name, values in fields.items() if values is not None}


def _each_iterate(history: History | None, change: Callable[[str, Any], Any]) -> History | None:
    names = [field.name for field in dataclasses.fields(History)]
    return history and History(**{name: change(name, getattr(history, name)) for name in names})


def _notes_of(notes: tuple[Note, ...], kept: list[int]) -> tuple[Note, ...]:
    """Those that concern the whole call or any of these problems, which are numbered anew."""
    numbers = {old: new for new, old in enumerate(kept)}
    concerned = [tuple(numbers[b] for b in note.problems if b in numbers) for note in notes]
    pairs = zip(notes, concerned, strict=True)
    return tuple(dataclasses.replace(note, problems=rows) for note, rows in pairs if rows or not note.problems)


def take_problems(result: Result, is_kept: Booleans) -> Result:
    rows = np.flatnonzero(is_kept).tolist()
    return dataclasses.replace(
        result,
        **{name: values[is_kept] for name, values in _arrays(result).items()},
        history=_each_iterate(result.history, lambda _, values: values[is_kept]),
        notes=_notes_of(result.notes, rows),
        left_out=tuple(result.left_out[b] for b in rows),
    )


def problem_of(result: Result, b: int) -> Result:
    """As if that problem had been solved alone."""
    count, fields = int(result.count[b]), {name: values[b].copy() for name, values in _arrays(result).items()}
    for name, values in fields.items():
        if name not in _NUMBERS:
            fields[name] = values[:count]
        elif np.ndim(values) == 0:
            fields[name] = values.item()
    return dataclasses.replace(
        result,
        **fields,
        history=_each_iterate(
            result.history, lambda name, values: values[b, :, :count] if name in SOURCE_FIELDS else values[b]
        ),
        notes=tuple(dataclasses.replace(note, problems=()) for note in _notes_of(result.notes, [b])),
        left_out=result.left_out[b],
    )


def with_problems(result: Result, parts: list[tuple[Integers, Result]]) -> Result:
    """The same batch, with some of its problems taken from other batches. The notes stay as they are."""
    parts = [(rows, part) for rows, part in parts if len(rows)]
    if not parts:
        return result
    width = max(one.azimuth.shape[1] for one in (result, *(part for _, part in parts)))

    def merged(name: str, read: Callable[[Result], Any], source_axis: int) -> Any:
        each = [read(one) for one in (result, *(part for _, part in parts))]
        if name not in _NUMBERS:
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
        **{name: merged(name, attrgetter(name), 1) for name in _arrays(result)},
        history=_each_iterate(result.history, lambda name, _: merged(name, attrgetter(f"history.{name}"), 2)),
        left_out=tuple(left_out),
    )


def _padded(values: Any, axis: int, length: int, fill: float | None) -> Any:
    """Without a `fill`, the last entry is repeated."""
    widths = [(0, length - size if k == axis else 0) for k, size in enumerate(values.shape)]
    return np.pad(values, widths, "edge") if fill is None else np.pad(values, widths, constant_values=fill)
