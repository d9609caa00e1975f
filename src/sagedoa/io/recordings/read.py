"""`read`: one way in for every format."""

import contextlib
import functools
import math
import sys
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, positive, whole
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, require_array
from sagedoa.io.arrays.stations import array_of_inventory, is_inventory
from sagedoa.io.files import check_loadable, existing_file, reading
from sagedoa.io.recordings.axes import Expected, orient, pick_variable
from sagedoa.io.recordings.combine import as_iq_pairs, side_by_side
from sagedoa.io.recordings.consecutive import one_after_another
from sagedoa.io.recordings.file_times import stamp_in_name
from sagedoa.io.recordings.folder import recordings_in
from sagedoa.io.recordings.formats import raw, seismic, sound
from sagedoa.io.recordings.formats.kraken import open_kraken
from sagedoa.io.recordings.formats.kraken_live import is_live, open_live
from sagedoa.io.recordings.formats.sigmf_files import is_sigmf, open_sigmf
from sagedoa.io.recordings.formats.text_samples import read_samples
from sagedoa.io.recordings.recording import Recording
from sagedoa.io.recordings.selection import (
    carrier,
    check_channels,
    facing_as_stated,
    match_array,
    pick,
    settle_outages,
    within,
)
from sagedoa.io.recordings.source import Source
from sagedoa.io.recordings.stream import read_ahead
from sagedoa.io.variables.named import variables_in
from sagedoa.io.variables.stored import Stored, from_parts, in_memory
from sagedoa.results.result import Note

_FILES_PROBED = 3  # for their channels, since one may be damaged or odd
_TEXT = {".csv", ".tsv", ".txt", ".mat"}  # the last unless it is binary


class _Hints(NamedTuple):
    """What the user says of how a file is laid out."""

    expected: Expected
    variable: str | None
    sample_type: str | None
    interleaved: int | None
    sample_rate: float | None


def read(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    array: Array | None = None,
    *,
    variable: str | None = None,
    channels: Sequence[int] | None = None,
    conjugate: bool = False,
    time: tuple[float | str | datetime | None, float | str | datetime | None] | None = None,
    sample_rate: float | None = None,
    sample_type: str | None = None,
    interleaved: int | None = None,
    sensor_axis: int | None = None,
    iq: bool = False,
    save: str | PathLike[str] | None = None,
) -> Recording:
    """Open a recording. Its samples are read only when they are needed.

    Args:
        path: a file, whose name gives its format; a folder or a list of files, which follow each other if each holds
            every channel, and else are the channels; "-" for standard input; "kraken://HOST:PORT"; or an
            ObsPy `Stream`.
        array: the sensors, or an ObsPy `Inventory`. It settles which variable and which axis hold them.
        variable: which array of a MATLAB or `.npz` file, recording of a SigMF archive, or seismic channel.
        channels: those to keep, in the array's order, counting from 0. If the array has a sensor for each of
            the file's channels and fewer are kept, it is cut down with them.
        conjugate: for receivers that swap I and Q.
        time: (start, end) in seconds; either may be None. If the file states its start, they may be times in UTC:
            ISO 8601 text, a `datetime` or a `UTCDateTime`.
        sample_rate: in hertz, where the file does not state it.
        sample_type: of raw IQ: "cf32", "cf64", "ci16", "ci8" or "cu8"; or of raw sound: "s16", "s24", "s32", "f32",
            "f64" or "u8".
        interleaved: the number of channels in one raw file; by default, that of the array's sensors.
        sensor_axis: which axis of a stored array is the sensors, where that is ambiguous.
        iq: take real channels in pairs, as I and Q.
        save: a new file in which to keep a live KrakenSDR's frames.
    """
    picked = check_channels(channels)
    array = array_of_inventory(array) if is_inventory(array) else array
    sample_rate = None if sample_rate is None else positive("sample_rate", sample_rate)
    hints = _Hints(_expected(array, picked, iq, sensor_axis), variable, sample_type, interleaved, sample_rate)
    source, array = _open_any(path, array, hints, save)
    whole("the recording's number of channels", source.channels, 1, MAX_SENSORS)
    if iq:
        source = as_iq_pairs(source)
    if conjugate and not source.is_complex:
        raise InputError("conjugate is for complex samples, and these are real; leave it out")
    rate = sample_rate or source.sample_rate
    if rate is None and source.is_sound:
        raise InputError("raw sound does not state its rate; give sample_rate in hertz (--sample-rate)")
    is_stream = source.segments[0].length == raw.ENDLESS
    if time is not None:
        source.segments = within(source, time, rate)
    if is_stream:
        source.segments = [read_ahead(source.segments[0], source, rate)]
    array = facing_as_stated(match_array(source.array if array is None else array, source.channels, picked), source)
    settle_outages(source, picked)
    convert = functools.partial(pick, picked, conjugate)
    return Recording(len(picked) or source.channels, rate, carrier(source, rate), array, source, convert)


def _expected(array: Array | None, picked: list[int], iq: bool, sensor_axis: int | None) -> Expected:
    columns = 2 if iq else 1  # for each channel
    return Expected(
        exactly=None if array is None else len(require_array(array)) * columns,
        at_least=(max(picked) + 1) * columns if picked else 0,
        axis=None if sensor_axis is None else whole("sensor_axis", sensor_axis, 0, 2),
    )


def _open_any(path: Any, array: Array | None, hints: _Hints, save: Any) -> tuple[Source, Array | None]:
    paths = list(path) if isinstance(path, list | tuple) else [path]
    whole("the number of files", len(paths), 1)
    if save is not None and not is_live(paths[0]):
        raise InputError("save keeps the frames of kraken://HOST:PORT; leave it out")
    if seismic.is_stream(path):
        return seismic.open_traces(seismic.traces_of(path), array, hints.variable, [])
    if len(paths) == 1 and is_live(paths[0]):
        _refuse_options(paths[0], hints.variable, hints.sample_type)
        return open_live(str(paths[0]), None if save is None else Path(save)), array
    is_folder = len(paths) == 1 and _is_folder(paths[0])
    if is_folder:
        files, notes = recordings_in(Path(paths[0]), hints.sample_type is not None)
    else:
        files = [Path("-") if str(one) == "-" else existing_file(one, may_be_empty=len(paths) > 1) for one in paths]
        notes = []
    source, array = _open_files(files, array, hints, is_folder)
    source.files += files
    source.notes += notes
    return source, array


def _is_folder(path: Any) -> bool:
    try:
        return Path(path).is_dir()
    except (OSError, TypeError):  # which opening it will report
        return False


def read_covariance(
    path: Path, array: Array, variable: str | None, channels: Sequence[int] | None, conjugate: bool
) -> tuple[Samples, Array]:
    """A file's matrix, or batch of them, and the array that goes with the channels kept."""
    file = existing_file(path)
    picked = check_channels(channels)
    if (variables := variables_in(file)) is not None:
        square = {name: one for name, one in variables.items() if _is_square(one)}
        expected = Expected(len(array), max(picked, default=-1) + 1, None)
        stored, _ = pick_variable(file, square if square and variable is None else variables, variable, expected)
    elif file.suffix.lower() in _TEXT:
        stored = in_memory(read_samples(file).values)
    else:
        raise InputError(f"a covariance comes from a .npy, .npz, .mat or text file, not {file}; leave out --covariance")
    if not _is_square(stored):
        raise InputError(f"the data in {file} has shape {stored.shape}, so it is no covariance; leave out --covariance")
    check_loadable(str(file), 16 * math.prod(stored.shape))
    matrix = stored.whole()
    if matrix.shape[-1] != matrix.shape[-2]:  # MATLAB stacks along the last axis
        matrix = np.moveaxis(matrix, -1, 0)
    matched = match_array(array, matrix.shape[-1], picked)
    assert matched is not None
    return pick(picked, conjugate, matrix[..., picked] if picked else matrix), matched


def _is_square(stored: Stored) -> bool:
    shape = stored.shape
    return len(shape) in (2, 3) and shape[1] > 1 and (shape[-1] == shape[-2] or shape[0] == shape[1])


def _open_files(files: list[Path], array: Array | None, hints: _Hints, is_folder: bool) -> tuple[Source, Array | None]:
    """Some formats say for themselves how several files go together."""
    if not is_folder and all(file.suffix.lower() == ".iqf" for file in files):
        _refuse_options(files[0], hints.variable, hints.sample_type)
        return open_kraken(list(map(existing_file, files))), array
    if hints.sample_type is None and all(map(seismic.seismic_format, files)):
        traces, notes = seismic.read_traces(files)
        return seismic.open_traces(traces, array, hints.variable, notes)
    if len(files) > 1 and _follow_each_other(files, hints, is_folder):
        return one_after_another(files, lambda file: _open_together([file], hints), hints.sample_rate), array
    return _open_together([file if str(file) == "-" else existing_file(file) for file in files], hints), array


def _follow_each_other(files: list[Path], hints: _Hints, is_folder: bool) -> bool:
    """Whether each holds every channel. With no array to show that, a folder or the times in their names must."""
    if not all(file.is_file() for file in files):
        return False
    expected = hints.expected
    widths = []
    for file in files[:_FILES_PROBED]:
        with contextlib.suppress(InputError):
            source = open_sigmf([file], hints.variable) if is_sigmf(file) else _open(file, _as_a_part(hints), False)
            widths.append(source.channels)
    widest = max(widths, default=0)
    stamps = set(map(stamp_in_name, files))
    is_series = is_folder or (None not in stamps and len(stamps) == len(files))
    is_raw = hints.sample_type is not None or raw.sample_type_named(files[0].suffix[1:]) is not None
    if is_raw and hints.interleaved is None:  # so they cannot show their channels
        return is_series and expected.exactly not in (None, len(files)) and not expected.at_least
    if expected.exactly is None:
        return is_series and widest >= max(expected.at_least, 2)
    are_too_many = is_folder and widest > 1 and len(files) > expected.exactly  # to be its channels
    return widest >= max(expected.exactly, expected.at_least) or are_too_many


def _as_a_part(hints: _Hints) -> _Hints:
    return hints._replace(expected=Expected(None, 0, hints.expected.axis), interleaved=hints.interleaved or 1)


def _open_together(files: list[Path], hints: _Hints) -> Source:
    """Files that begin at one instant, whose channels stand in the order given."""
    whole("the number of files", len(files), 1, MAX_SENSORS)
    if all(map(is_sigmf, files)):
        _refuse_options(files[0], None, hints.sample_type)
        return open_sigmf(files, hints.variable)
    if len(files) == 1:
        return _open(files[0], hints, alone=True)
    return side_by_side(files, [_open(file, _as_a_part(hints), alone=False) for file in files])


def _refuse_options(file: object, variable: str | None, sample_type: str | None) -> None:
    if variable is not None:
        raise InputError(f"variable picks among a file's named arrays, and {file} has none; leave it out")
    if sample_type is not None:
        raise InputError(f"sample_type is for raw samples, and {file} states its own; leave it out")


def _open(file: Path, hints: _Hints, alone: bool) -> Source:
    expected, variable, sample_type, interleaved, _ = hints
    suffix = file.suffix.lower()
    variables = variables_in(file)
    states_type = suffix in {".npy", ".npz", *_TEXT, *sound.SUFFIXES, ".iqf"} or is_sigmf(file)
    _refuse_options(
        file, variable if variables is None or suffix == ".npy" else None, sample_type if states_type else None
    )
    if variables is not None:
        stored, notes = pick_variable(file, variables, variable, expected)
        source = orient(file, stored, expected, alone)
        source.notes += notes
        return source
    if suffix in _TEXT:
        return _open_text(file, expected, alone)
    if suffix == ".iqf" or is_sigmf(file):
        return open_kraken([file]) if suffix == ".iqf" else open_sigmf([file], None)
    is_raw = sample_type is not None or raw.sample_type_named(suffix[1:]) is not None
    if suffix in sound.SUFFIXES or (not is_raw and sound.is_sound_file(file)):
        return sound.open_sound(file)
    if str(file) == "-" and not is_raw:
        with contextlib.suppress(InputError, OSError):
            return sound.open_sound_stream(sys.stdin.fileno(), "standard input")
    return _open_raw(file, expected, sample_type, interleaved)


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
            f"the format of {name} is unknown; for raw samples give --sample-type ({types}), or else use .npy, .npz, "
            ".mat, .csv, .txt, .wav, .flac, .sigmf, .iqf, .mseed or .sac"
        )
    if interleaved is None and (expected.exactly is None or expected.at_least > expected.exactly):
        raise InputError(f"the number of channels in {name} is unknown; give --interleaved, or a file for each channel")
    channels = whole("interleaved", expected.exactly if interleaved is None else interleaved, 1, MAX_SENSORS)
    if str(file) == "-":
        return raw.open_stream(sys.stdin.buffer, name, kind, channels)
    if not file.is_file():  # a named pipe
        with reading(file, "raw samples"):
            return raw.open_stream(file.open("rb"), name, kind, channels)
    return raw.open_raw(file, kind, channels)
