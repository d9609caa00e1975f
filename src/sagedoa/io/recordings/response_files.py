"""Frequency responses: arrays in NumPy and MATLAB files, and Touchstone files."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Floats, Samples
from sagedoa.io.files import check_loadable, existing_file, failing_as_input, read_text
from sagedoa.io.variables.named import variables_in
from sagedoa.io.variables.stored import Stored

_TOUCHSTONE = re.compile(r"\.(?:s\d+p|ts)", re.IGNORECASE)
_FREQUENCIES = re.compile(
    r"(?:.*\.)?(?:f|fr|fre?qs?|frequenc(?:y|ies)|hertz)(?:[_ ]?(?:hz|vec(?:tor)?|axis))?", re.IGNORECASE
)
_RESPONSES = re.compile(r"(?:.*\.)?(?:h|responses?|csi|cfr|ctf|s21)", re.IGNORECASE)

Frequencies = str | tuple[float, float] | None  # a variable's name or a file's, or the ends of an even sweep


class Sweeps(NamedTuple):
    responses: Samples  # (packets, N, F)
    frequencies: Floats


def read_responses(
    files: Sequence[Path], sensors: int, frequencies: Frequencies, variable: str | None, sensor_axis: int | None
) -> Sweeps:
    """One array in one file; or a file for each sensor, in the order of the numbers in their names if none is given."""
    paths = _listed(files)
    if all(_TOUCHSTONE.fullmatch(path.suffix) for path in paths):
        if frequencies is not None or sensor_axis is not None:
            raise InputError(
                "Touchstone files state their frequencies, and each is one sensor; leave those options out"
            )
        each = [_touchstone(path, variable or "S21") for path in paths]
    else:
        each = [_array(path, sensors if len(paths) == 1 else 1, frequencies, variable, sensor_axis) for path in paths]
    first = each[0]
    for path, other in zip(paths, each, strict=True):
        if other.responses.shape != first.responses.shape or not np.allclose(
            other.frequencies, first.frequencies, 1e-9
        ):
            raise InputError(f"{path} has other frequencies or packets than {paths[0]}; measure all sensors alike")
    responses = np.concatenate([one.responses for one in each], axis=1)
    if responses.shape[1] != sensors:
        raise InputError(f"there are {responses.shape[1]} files but the array has {sensors} sensors; give one for each")
    return Sweeps(responses, first.frequencies)


def _listed(files: Sequence[Path]) -> list[Path]:
    """A shell puts pos10 before pos2, so files that are in its order are sorted by their numbers instead."""
    if len(files) == 1 and files[0].is_dir():
        folder = files[0]
        files = sorted(path for path in folder.iterdir() if _TOUCHSTONE.fullmatch(path.suffix))
        if not files:
            raise InputError(f"{folder} holds no Touchstone files; name the file that holds the responses")
    paths = list(map(existing_file, files))
    numbered = sorted(paths, key=lambda path: re.sub(r"\d+", lambda match: match[0].zfill(20), str(path)))
    as_shells_sort = (sorted(paths, key=str), sorted(paths, key=lambda path: re.sub(r"[\W_]", "", str(path).lower())))
    return numbered if paths in as_shells_sort else paths


def _touchstone(path: Path, parameter: str) -> Sweeps:
    from skrf.io import Touchstone  # and not its Network, which would try to unpickle the file

    text = io.StringIO(read_text(path))
    text.name = path.name
    with failing_as_input(path, "a Touchstone file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frequencies, values = Touchstone(text).get_sparameter_arrays()
    if not len(frequencies):
        raise InputError(f"{path} holds no measurements")
    ports = re.fullmatch(r"[Ss]([1-9])([1-9])", "S11" if values.shape[1] == 1 and parameter == "S21" else parameter)
    if ports is None or max(map(int, ports.groups())) > values.shape[1]:
        raise InputError(f"{path} has {values.shape[1]} ports, and no {parameter[:20]!r}; give --variable as in S21")
    return Sweeps(values[None, None, :, int(ports[1]) - 1, int(ports[2]) - 1], frequencies)


def _array(path: Path, sensors: int, frequencies: Frequencies, variable: str | None, sensor_axis: int | None) -> Sweeps:
    variables = variables_in(path)
    if variables is None:
        raise InputError(f"{path} is no NumPy, MATLAB or Touchstone file, which are those that paths reads")
    stored = _responses_among(path, variables, variable)
    check_loadable(str(path), 16 * math.prod(stored.shape), "save fewer packets")
    values = stored.whole()
    hertz = None if isinstance(frequencies, tuple) else _frequencies(path, variables, frequencies)
    values = _in_order(path, values, sensors, None if hertz is None else len(hertz), sensor_axis)
    return Sweeps(
        values, np.linspace(*frequencies, values.shape[2]) if isinstance(frequencies, tuple) else np.asarray(hertz)
    )


def _responses_among(path: Path, variables: dict[str, Stored], name: str | None) -> Stored:
    names = (
        [name]
        if name
        else [one for one, stored in variables.items() if stored.is_complex and math.prod(stored.shape) > 2]
    )
    names = [one for one in names if _RESPONSES.fullmatch(one)] or names
    if not names:
        raise InputError(f"{path} holds no complex array, and amplitudes with no phase show no delay")
    if len(names) > 1 or names[0] not in variables:
        raise InputError(
            f"say which of {', '.join(map(repr, list(variables)[:12]))} in {path} is the response, with --variable"
        )
    return variables[names[0]]


def _frequencies(path: Path, variables: dict[str, Stored], given: str | None) -> Floats:
    if given is not None and given not in variables:
        other = existing_file(given)
        variables = variables_in(other) or {}
        if not variables:
            with failing_as_input(other, "a list of frequencies in hertz, parted by spaces or lines"):
                return np.array(read_text(other).split(), float)
        given = next(iter(variables)) if len(variables) == 1 else None
    names = [given] if given is not None else list(filter(_FREQUENCIES.fullmatch, variables))
    names = [name for name in names if math.prod(variables[name].shape) > 1 and not variables[name].is_complex]
    if len(names) != 1:
        raise InputError(
            f"the frequencies of {path} are missing; give --frequencies, as 27.5GHz:28.5GHz or a variable's name"
        )
    return np.asarray(variables[names[0]].whole(), float).ravel()


def _in_order(path: Path, values: Samples, sensors: int, count: int | None, sensor_axis: int | None) -> Samples:
    """(packets, N, F). That order is taken wherever the shape allows it, and any other only if no second one fits."""
    shape = values.shape
    axes = [k for k, size in enumerate(shape) if size > 1] + [-1] * (sensors == 1)
    if sensor_axis is not None and not -len(shape) <= sensor_axis < len(shape):
        raise InputError(f"{path} has shape {shape}, and so no axis {sensor_axis}")
    orders = [
        (across, along)
        for across in axes
        for along in axes
        if (across == -1 or (shape[across] == sensors and sensor_axis in (None, across, across - len(shape))))
        and along not in (across, -1)
        and count in (None, shape[along])
        and (across == -1) == (sensors == 1)
    ]
    usual = (axes[-2], axes[-1]) if sensors > 1 and len(axes) > 1 else (-1, axes[-2] if len(axes) > 1 else 0)
    if len(axes) > 3 or not orders or (len(orders) > 1 and usual not in orders):
        wanted = f"{sensors} sensors" + ("" if count is None else f" and {count} frequencies")
        raise InputError(
            f"{path} has shape {shape}, which is not plainly {wanted}; save it as (packets, sensors, frequencies)"
        )
    across, along = usual if usual in orders else orders[0]
    moved = np.moveaxis(values, along, -1) if across == -1 else np.moveaxis(values, (across, along), (-2, -1))
    return moved.reshape(-1, sensors, shape[along])
