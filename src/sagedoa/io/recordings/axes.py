"""Works out which of a file's arrays is the data, and which of its axes is the sensors."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sagedoa._checks import MAX_SENSORS, InputError
from sagedoa._types import Samples
from sagedoa.io.files import check_loadable
from sagedoa.io.recordings.source import Segment, Source
from sagedoa.io.variables.stored import Stored, from_parts
from sagedoa.results.result import Note

_PARTS = [("I", "Q"), ("i", "q"), ("re", "im"), ("Re", "Im"), ("real", "imag"), ("Real", "Imag")]


class Expected(NamedTuple):
    """What the user has said that bears on the number of channels."""

    exactly: int | None  # from the array
    at_least: int  # from the channels picked; zero if none were
    axis: int | None

    def fits(self, length: int) -> bool:
        if self.at_least or self.exactly is None:
            return self.at_least <= length <= MAX_SENSORS
        return length == self.exactly


def pick_variable(
    path: Path, variables: dict[str, Stored], name: str | None, expected: Expected
) -> tuple[Stored, list[Note]]:
    """The data, and a note that names it if there was a choice."""
    variables = variables | {f"{i}+j{q}": _paired(variables[i], variables[q]) for i, q in _iq_pairs(variables)}
    if not variables:
        raise InputError(f"{path} holds no array of numbers")
    if name is not None:
        if name not in variables:
            raise InputError(f"{path} has no variable {name!r}; it has {_listing(variables)}")
        return variables[name], []
    if len(variables) == 1:
        return next(iter(variables.values())), []
    arrays = {key: stored for key, stored in variables.items() if math.prod(stored.shape) > 1}
    if not arrays:
        raise InputError(f"{path} holds only single numbers: {_listing(variables)}")
    likeliest = _likeliest(arrays, expected)
    if len(likeliest) > 1:
        raise InputError(
            f"{path} has several arrays that could be the data: {_listing(likeliest)}; choose with --variable"
        )
    ((name, stored),) = likeliest.items()
    text = f"The variable {name[:40]!r} of {path} was taken as the data; --variable picks another."
    return stored, [Note("variable", text, warning=False)] * (len(arrays) > 1)


def _listing(variables: dict[str, Stored]) -> str:
    return ", ".join(f"{name[:40]!r} {stored.shape}" for name, stored in list(variables.items())[:20])


def _likeliest(arrays: dict[str, Stored], expected: Expected) -> dict[str, Stored]:
    """Each test narrows them down, unless none passes it."""
    fitting = {key: one for key, one in arrays.items() if any(size > 1 and expected.fits(size) for size in one.shape)}
    # Positions and gains have a few values a sensor, and are the data only if nothing is longer.
    long = {key: one for key, one in fitting.items() if _values_a_sensor(one.shape, expected) > 3}
    candidates = long or fitting or arrays
    return {key: one for key, one in candidates.items() if one.is_complex} or candidates


def _values_a_sensor(shape: tuple[int, ...], expected: Expected) -> float:
    sensors = expected.exactly if expected.exactly in shape else max(filter(expected.fits, shape))
    return math.prod(shape) / (sensors or 1)


def _iq_pairs(variables: dict[str, Stored]) -> Iterator[tuple[str, str]]:
    """Real arrays of one shape whose names differ only as I and Q do, at either end."""
    for name, stored in variables.items():
        for real, imaginary in _PARTS:
            for match in re.finditer(rf"(?:^|(?<=\.)){real}|{real}$", name):
                other = name[: match.start()] + imaginary + name[match.end() :]
                if other in variables and variables[other][:2] == stored[:2] and not stored.is_complex:
                    yield name, other


def _paired(real: Stored, imaginary: Stored) -> Stored:
    return Stored(real.shape, True, lambda index: from_parts(real.take(index), imaginary.take(index)))


def orient(path: Path, stored: Stored, expected: Expected, alone: bool) -> Source:
    """The stored values as a source of samples, with the axis of the sensors found from what is expected.

    A batch is (problems, sensors, snapshots), or MATLAB's (sensors, snapshots, problems).
    """
    shape = stored.shape
    notes = list[Note]()
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise InputError(f"the data in {path} has shape {shape}; give sensors by snapshots, or a batch of those")
    if len(shape) == 3 and shape[2] == 2 and not stored.is_complex:
        return orient(path, _last_axis_as_iq(stored), expected, alone)
    if len(shape) == 1:
        if alone:  # one snapshot
            return Source(
                shape[0], [Segment(0, 1, None, lambda *_: stored.take((slice(None),))[:, None])], stored.is_complex
            )
        segment = Segment(0, shape[0], None, lambda offset, count: stored.take((slice(offset, offset + count),))[None])
        return Source(1, [segment], stored.is_complex)

    sensor = _sensor_axis(path, shape, expected, notes)
    if len(shape) == 2:
        order = [sensor, 1 - sensor]
    else:
        order = [[2, 0, 1], [0, 1, 2], [0, 2, 1]][sensor]
        check_loadable(f"the batch in {path}", 16 * math.prod(shape), "split it into smaller batches")

    def fetch(offset: int, count: int) -> Samples:
        index = tuple(slice(offset, offset + count) if axis == order[-1] else slice(None) for axis in range(len(shape)))
        return stored.take(index).transpose(order)

    problems = shape[order[0]] if len(shape) == 3 else None
    return Source(
        shape[sensor], [Segment(0, shape[order[-1]], None, fetch)], stored.is_complex, problems=problems, notes=notes
    )


def _last_axis_as_iq(stored: Stored) -> Stored:
    def take(index: tuple[Any, ...]) -> Samples:
        values = stored.take((*index, slice(None)))
        return from_parts(values[..., 0], values[..., 1])

    return Stored(stored.shape[:2], True, take)


def _sensor_axis(path: Path, shape: tuple[int, ...], expected: Expected, notes: list[Note]) -> int:
    if expected.axis is not None:
        if not 0 <= expected.axis < len(shape):
            raise InputError(f"the data in {path} has shape {shape}, so there is no sensor axis {expected.axis}")
        return expected.axis
    fitting = [axis for axis, length in enumerate(shape) if expected.fits(length)]
    matching = [axis for axis in fitting if shape[axis] == expected.exactly]
    for axes in (matching, fitting):
        if len(axes) == 1:
            return axes[0]
    if not fitting:
        wanted = (
            f"at least {expected.at_least} channels" if expected.at_least else f"{expected.exactly or 'its'} sensors"
        )
        raise InputError(
            f"the data in {path} has shape {shape}, and no axis fits an array of {wanted}; check --array, or pick "
            "channels with --channels"
        )
    short, long = sorted(fitting, key=shape.__getitem__)[:2]
    if len(shape) == 2 and not matching and shape[long] >= 8 * shape[short]:
        if shape[short] > 1:
            text = f"Of the shape {shape}, axis {short} was taken for the sensors; if it is not, give --sensor-axis."
            notes.append(Note("assumed_layout", text))
        return short
    square = "if it is a covariance, give `estimate --covariance`; else " if shape[-1] == shape[-2] else ""
    raise InputError(
        f"the data in {path} has shape {shape}, and more than one axis could be the sensors; {square}say which "
        f"with --sensor-axis {' or '.join(map(str, fitting))}"
    )
