"""`read`: one way in for every format."""

import functools
import math
import sys
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, positive, whole
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, require_array
from sagedoa.io import containers, raw
from sagedoa.io.axes import Expected, orient, pick_variable
from sagedoa.io.combine import as_iq_pairs, side_by_side
from sagedoa.io.files import check_loadable, existing_file, reading
from sagedoa.io.kraken import open_kraken
from sagedoa.io.recording import Recording
from sagedoa.io.selection import carrier, check_channels, match_array, pick, within
from sagedoa.io.sigmf_files import open_sigmf
from sagedoa.io.sound import open_sound
from sagedoa.io.source import Source, Stored, from_parts, in_memory
from sagedoa.io.text_samples import read_samples
from sagedoa.verdict.result import Note

_CONTAINERS = {".npy": containers.open_npy, ".npz": containers.open_npz, ".mat": containers.open_mat}
_TEXT = {".csv", ".tsv", ".txt"}
_SOUND = {".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".caf"}


def read(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    array: Array | None = None,
    *,
    variable: str | None = None,
    channels: Sequence[int] | None = None,
    conjugate: bool = False,
    time: tuple[float | None, float | None] | None = None,
    sample_rate: float | None = None,
    sample_type: str | None = None,
    interleaved: int | None = None,
    sensor_axis: int | None = None,
    iq: bool = False,
) -> Recording:
    """Open a recording. Its samples are read only when they are needed.

    Args:
        path: a file, whose name gives its format; a list of files, one a channel; or "-" for raw IQ on
            standard input.
        array: the sensors. It settles which variable and which axis hold them.
        variable: which array of a MATLAB or `.npz` file.
        channels: those to keep, in the array's order, counting from 0. If the array has a sensor for each of
            the file's channels and fewer are kept, it is cut down with them.
        conjugate: for receivers that swap I and Q.
        time: (start, end) in seconds; either may be None.
        sample_rate: in hertz, where the file does not state it.
        sample_type: of raw IQ: "cf32", "cf64", "ci16", "ci8" or "cu8".
        interleaved: the number of channels in one raw file; by default, that of the array's sensors.
        sensor_axis: which axis of a stored array is the sensors, where that is ambiguous.
        iq: take real channels in pairs, as I and Q.
    """
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    whole("the number of files", len(paths), 1, MAX_SENSORS)
    picked = check_channels(channels)
    sensors, per_channel = None if array is None else len(require_array(array)), 2 if iq else 1
    expected = Expected(
        sensors and sensors * per_channel,
        (max(picked) + 1) * per_channel if picked else 0,
        None if sensor_axis is None else whole("sensor_axis", sensor_axis, 0, 2),
    )
    if len(paths) == 1:
        source = _open(paths[0], expected, variable, sample_type, interleaved, alone=True)
    else:
        each = Expected(None, 0, expected.axis)
        sources = [_open(one, each, variable, sample_type, interleaved or 1, alone=False) for one in paths]
        source = side_by_side([Path(one) for one in paths], sources)
    whole("the recording's number of channels", source.channels, 1, MAX_SENSORS)
    if iq:
        source = as_iq_pairs(source)
    if conjugate and not source.is_complex:
        raise InputError("conjugate is for complex samples, and these are real; leave it out")
    rate = source.sample_rate if sample_rate is None else positive("sample_rate", sample_rate)
    if time is not None:
        source.segments = within(source.segments, time, rate)
    array = match_array(source.array if array is None else array, source.channels, picked)
    convert = functools.partial(pick, picked, conjugate)
    return Recording(len(picked) or source.channels, rate, carrier(source, rate), array, source, convert)


def read_covariance(
    path: Path, array: Array, variable: str | None, channels: Sequence[int] | None, conjugate: bool
) -> tuple[Samples, Array]:
    """A matrix, or a batch of them, and the array that goes with the channels kept."""
    file, picked = existing_file(path), check_channels(channels)
    if file.suffix.lower() in _TEXT:
        stored = in_memory(read_samples(file).values)
    elif file.suffix.lower() in _CONTAINERS:
        variables = _CONTAINERS[file.suffix.lower()](file)
        square = {name: one for name, one in variables.items() if _is_square(one)}
        expected = Expected(len(array), max(picked, default=-1) + 1, None)
        stored = pick_variable(file, square if square and variable is None else variables, variable, expected)
    else:
        raise InputError(f"a covariance comes from a .npy, .npz, .mat or text file, not {file}; leave out --covariance")
    if not _is_square(stored):
        raise InputError(f"the data in {file} has shape {stored.shape}, so it is no covariance; leave out --covariance")
    check_loadable(str(file), 16 * math.prod(stored.shape))
    matrix = stored.take((slice(None),) * len(stored.shape))
    if matrix.shape[-1] != matrix.shape[-2]:  # MATLAB stacks along the last axis
        matrix = np.moveaxis(matrix, -1, 0)
    matched = match_array(array, matrix.shape[-1], picked)
    assert matched is not None
    return pick(picked, conjugate, matrix[..., picked] if picked else matrix), matched


def _is_square(stored: Stored) -> bool:
    shape = stored.shape
    return len(shape) in (2, 3) and shape[1] > 1 and (shape[-1] == shape[-2] or shape[0] == shape[1])


def _open(
    path: Any,
    expected: Expected,
    variable: str | None,
    sample_type: str | None,
    interleaved: int | None,
    alone: bool,
) -> Source:
    file = Path("-") if str(path) == "-" else existing_file(path)
    suffix = file.suffix.lower()
    if variable is not None and suffix not in (".npz", ".mat"):
        raise InputError(f"variable picks from a .mat or .npz file, and {file} is neither; leave it out")
    is_sigmf = ".sigmf" in "".join(file.suffixes[-2:]).lower()
    if sample_type is not None and (suffix in {*_CONTAINERS, *_TEXT, *_SOUND, ".iqf"} or is_sigmf):
        raise InputError(f"sample_type is for raw IQ, and {file} states its own; leave it out")
    if suffix in _CONTAINERS:
        source = orient(file, pick_variable(file, _CONTAINERS[suffix](file), variable, expected), expected, alone)
    elif suffix in _TEXT:
        source = _open_text(file, expected, alone)
    elif suffix in _SOUND:
        source = open_sound(file)
    elif suffix == ".iqf":
        source = open_kraken(file)
    elif is_sigmf:
        source = open_sigmf(file)
    else:
        source = _open_raw(file, expected, sample_type, interleaved)
    source.files.append(file)
    return source


def _open_text(file: Path, expected: Expected, alone: bool) -> Source:
    values, by_columns = read_samples(file)
    if by_columns and expected.axis is None and (expected.fits(values.shape[1]) or not expected.fits(len(values))):
        expected = expected._replace(axis=1)
    pairs = values.dtype.kind != "c" and not any(map(expected.fits, values.shape)) and values.shape[1] % 2 == 0
    if pairs and not by_columns and expected.fits(values.shape[1] // 2):
        source = orient(file, in_memory(from_parts(values[:, ::2], values[:, 1::2])), expected._replace(axis=1), alone)
        text = f"The columns of {file} were taken as I0, Q0, I1, Q1 and so on; if they are not, name them in a header."
        source.notes.append(Note("assumed_layout", text))
        return source
    return orient(file, in_memory(values), expected, alone)


def _open_raw(file: Path, expected: Expected, sample_type: str | None, interleaved: int | None) -> Source:
    name = "standard input" if str(file) == "-" else str(file)
    kind = raw.sample_type_named(file.suffix[1:] if sample_type is None else str(sample_type))
    if kind is None:
        types = ", ".join(raw.SAMPLE_TYPES)
        if sample_type is not None:
            raise InputError(f"sample_type cannot be {sample_type!r}; choose from {types}")
        raise InputError(
            f"the format of {name} is unknown; for raw IQ give --sample-type ({types}), or else use .npy, .npz, "
            ".mat, .csv, .txt, .wav, .flac, .sigmf or .iqf"
        )
    if interleaved is None and (expected.exactly is None or expected.at_least > expected.exactly):
        raise InputError(f"the number of channels in {name} is unknown; give --interleaved, or a file for each channel")
    channels = whole("interleaved", expected.exactly if interleaved is None else interleaved, 1, MAX_SENSORS)
    if str(file) == "-":
        return raw.open_stream(sys.stdin.buffer, name, kind, channels)
    if not file.is_file():  # a named pipe
        with reading(file, "raw IQ"):
            return raw.open_stream(file.open("rb"), name, kind, channels)
    return raw.open_raw(file, kind, channels)
