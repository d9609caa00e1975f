"""Arrays from a shorthand, a table of positions or the project's own JSON file, which also holds a calibration."""

import json
import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError, finite, fitted, numbers, positive
from sagedoa._types import Complexes, Samples
from sagedoa.geometry.array import (
    RELEASED_TRAITS,
    Array,
    Traits,
    array_at,
    described,
    has_traits,
    require_array,
    traits_of,
)
from sagedoa.geometry.table import Table, check_table
from sagedoa.io.arrays.position_files import from_numbers, from_spreadsheet, from_variables, from_xml
from sagedoa.io.arrays.sofa import read_sofa
from sagedoa.io.arrays.stations import array_of_inventory, is_inventory
from sagedoa.io.files import MAX_TEXT_BYTES, existing_file, read_text, replacing
from sagedoa.io.variables import matlab
from sagedoa.io.variables.numpy_files import open_npy, open_npz
from sagedoa.tables.positions import positions_of
from sagedoa.tables.sites import Epoch, StationCode
from sagedoa.tables.table import read_table, table_of_cells

FORMAT = "sagedoa-array"
_KEYS: dict[int, tuple[str, ...]] = {1: ("format", "version", "positions", "gains")}
_KEYS[2] = (*_KEYS[1], *Traits._fields[:RELEASED_TRAITS])
_KEYS[3] = (*_KEYS[1], *Traits._fields)
_TABLE_KEYS = {"azimuth", "elevation", "values", "sample_rate"}
_SHORTHANDS = {"linear": "N:SPACING", "circular": "N:RADIUS", "rectangular": "NX:NY:SPACING"}
_LONGEST_DELAY = 1 << 22  # samples


def parse_array(text: str, folder: Path = Path()) -> Array:
    """The array that a shorthand such as `linear:8:0.5` gives, or else the file of that name in `folder`."""
    kind, colon, rest = text.partition(":")
    if kind == "ambisonic" and colon:
        order, _, convention = rest.partition(":")
        if not re.fullmatch(r"\d", order):
            raise InputError(f"the array {text!r} is not of the form ambisonic:ORDER or ambisonic:ORDER:CONVENTION")
        return Array.ambisonic(int(order), convention.lower() or "ambix")
    if not colon or kind not in _SHORTHANDS:
        if colon and len(kind) > 1 and not (folder / text).exists():
            forms = ", ".join(f"{name}:{form}" for name, form in _SHORTHANDS.items())
            raise InputError(f"the array {text!r} is neither a file nor one of {forms}, ambisonic:ORDER")
        return read_array(folder / text)
    *counts, length = rest.replace("x", ":").split(":")
    try:
        arguments = [*map(int, counts), float(length)]
    except ValueError:
        arguments = []
    if len(arguments) != _SHORTHANDS[kind].count(":") + 1:
        raise InputError(f"the array {text!r} is not of the form {kind}:{_SHORTHANDS[kind]}, with lengths in metres")
    return getattr(Array, kind)(*arguments)


def read_array(path: str | PathLike[str]) -> Array:
    """Read positions in any of the usual forms, a SOFA file, or a JSON file that `write_array` wrote.

    Args:
        path: the file, whose name and content give its format; or an ObsPy `Inventory`.
    """
    if is_inventory(path):
        return array_of_inventory(path)
    file = existing_file(path)
    try:
        return _read_array(file, file.suffix.lower())
    except InputError as error:
        raise InputError(str(error) if str(file) in str(error) else f"{file}: {error}") from None


def _read_array(file: Path, suffix: str) -> Array:
    if suffix == ".sofa":
        return read_sofa(file)
    if suffix in (".xlsx", ".xlsm"):
        return from_spreadsheet(file)
    if suffix in (".npy", ".npz"):
        return from_variables(open_npy(file) if suffix == ".npy" else open_npz(file), False)
    if suffix == ".mat" and matlab.is_binary(file):
        return from_variables(matlab.open_mat(file), True)
    text = read_text(file)
    if matlab.is_octave(text):
        return from_variables(matlab.open_octave(file, text), True)
    if text.lstrip().startswith("<"):
        return from_xml(file, text)
    if suffix != ".json" and not re.match(r"\s*(\{|\[\s*\[)", text):
        return array_at(positions_of(read_table(file, text)))
    content = _read_json(file, text)
    return _from_list(file, content) if isinstance(content, list) else _from_json(file, content)


def _from_list(file: Path, content: list[Any]) -> Array:
    """Of records, of rows under a header, or of bare numbers."""
    if content and all(isinstance(item, dict) for item in content):
        keys = list(dict.fromkeys(key for item in content for key in item))
        return array_at(positions_of(table_of_cells(file, [keys, *(map(item.get, keys) for item in content)])))
    if any(isinstance(cell, str) for row in content if isinstance(row, list) for cell in row):
        return array_at(
            positions_of(table_of_cells(file, [row if isinstance(row, list) else [row] for row in content]))
        )
    return from_numbers(content)


def _read_json(file: Path, text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{file} has a key twice; keep one")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{file} is not a usable JSON file") from None


def _from_json(file: Path, content: Any) -> Array:
    _check_keys(file, content)
    given = {key: value for key, value in content.items() if value is not None}
    positions = numbers("positions", given["positions"])
    sensors = len(positions) if positions.ndim else 0
    traits = _traits(given, sensors)
    if traits.table is not None:
        positions = fitted("positions", positions, (sensors, 3), "x, y and z for each sensor")
    return described(positions, _pairs("gains", given["gains"], (sensors,)) if "gains" in given else None, traits)


def _check_keys(file: Path, content: Any) -> None:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'{file} is not an array file: it lacks "format": "{FORMAT}"')
    version = content.get("version")
    if version not in list(_KEYS):
        raise InputError(f"{file} has version {version!r}, and this release reads the numbers 1 to 3")
    for key in content.keys() - _KEYS[content["version"]]:
        raise InputError(f"{file} has the unknown key {key!r}; the keys are {', '.join(_KEYS[content['version']])}")
    if content.get("positions") is None:
        raise InputError(f'{file} has no "positions"')


def _traits(given: dict[str, Any], sensors: int) -> Traits:
    readers: dict[str, Callable[[Any], Any]] = {
        "error": lambda value: finite("error", value),
        "table": lambda value: _table(value, sensors),
        "coupling": lambda value: _pairs("coupling", value, (sensors, sensors)),
        "noise": lambda value: fitted("noise", value, (sensors,), "one for each sensor"),
        "wavelength": lambda value: positive("wavelength", value),
        "heading": lambda value: finite("heading", value),
        "stations": lambda value: _stations(value, sensors),
        "epochs": lambda value: _epochs(value, sensors),
        "delays": lambda value: fitted("delays", value, (sensors,), "one for each sensor, in seconds"),
    }
    traits = Traits(**{key: read(given[key]) for key, read in readers.items() if key in given})
    if traits.delays is not None:
        rate = positive("sample_rate", given.get("sample_rate"))
        if np.ptp(traits.delays) * rate > _LONGEST_DELAY:
            raise InputError(f'"delays" are in seconds, and may span at most {_LONGEST_DELAY:,} samples')
        traits = traits._replace(sample_rate=rate)
    if traits.error < 0 or (traits.noise is not None and (traits.noise <= 0).any()):
        raise InputError('"error" and "noise" are variances: neither can be negative, and noise cannot be zero')
    if traits.coupling is not None and not traits.coupling.any(axis=1).all():
        raise InputError('a row of "coupling" is all zeros, which makes a dead channel')
    return traits._replace(is_ambisonic=True) if given.get("is_ambisonic") and traits.table is not None else traits


def _pairs(key: str, value: Any, shape: tuple[int, ...]) -> Complexes:
    pairs = numbers(f'"{key}"', value)
    if pairs.shape != (*shape, 2):
        size = " x ".join(map(str, shape))
        raise InputError(f'"{key}" must be a [real, imaginary] pair for each sensor, {size} in all')
    return pairs.view(complex)[..., 0]


def _stations(content: Any, sensors: int) -> tuple[StationCode, ...]:
    if not isinstance(content, list) or [isinstance(one, list) and len(one) for one in content] != [3] * sensors:
        raise InputError('"stations" must be [code, start, end] for each sensor')
    return tuple(
        (str(code), start and finite("start", start), end and finite("end", end)) for code, start, end in content
    )


def _epochs(content: Any, sensors: int) -> tuple[tuple[Epoch, ...], ...]:
    try:
        epochs = tuple(
            tuple(
                Epoch(str(channel), start and finite("start", start), end and finite("end", end), bool(is_reversed))
                for channel, start, end, is_reversed in own
            )
            for own in content
        )
    except (TypeError, ValueError):
        epochs = ()
    if len(epochs) != sensors:
        raise InputError('"epochs" must be a list of [channel, start, end, reversed] for each sensor')
    return epochs


def _table(content: Any, sensors: int) -> Table:
    if not isinstance(content, dict) or content.keys() != _TABLE_KEYS:
        raise InputError(f'"table" must have the keys {", ".join(sorted(_TABLE_KEYS))}')
    azimuth = numbers("the table's azimuth", content["azimuth"]).ravel()
    rate = content["sample_rate"]
    elevation = fitted("the table's elevation", content["elevation"], azimuth.shape, "one for each azimuth")
    if rate is None:
        return check_table(Table(azimuth, elevation, _pairs("values", content["values"], (len(azimuth), sensors))))
    impulses = numbers('"values"', content["values"])
    if impulses.shape[:-1] != (len(azimuth), sensors):
        raise InputError('"values" must be an impulse response for each direction and sensor')
    return check_table(Table(azimuth, elevation, impulses, positive("sample_rate", rate)))


def write_array(array: Array, path: str | PathLike[str]) -> None:
    """Write an array to a JSON file. It gets the lowest version that can hold it, so that older releases open it.

    Args:
        array: with its calibration, if it has one.
        path: of the file, which is replaced if it exists.
    """
    fields = {"format": FORMAT, "version": 1, "positions": require_array(array).positions, "gains": array.gains}
    if has_traits(array):
        traits = traits_of(array)._asdict()
        version = 3 if any(value is not None for value in traits_of(array)[RELEASED_TRAITS:]) else 2
        fields |= {"version": version} | {key: value for key, value in traits.items() if key in _KEYS[version]}
    text = _json_text(fields, "") + "\n"
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"this array's table would take over {MAX_TEXT_BYTES >> 20} MiB; keep its source file instead")
    with replacing(path) as partial:
        partial.write_text(text)


def _json_text(value: Any, indent: str) -> str:
    """With a line for each row."""
    inner = indent + "  "
    if isinstance(value, Table):
        value = {key: getattr(value, key) for key in sorted(_TABLE_KEYS)}
    if isinstance(value, dict):
        lines = (f'{inner}"{key}": {_json_text(item, inner)}' for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if not isinstance(value, np.ndarray):
        return json.dumps(value)
    rows: Samples = np.stack([value.real, value.imag], axis=-1) if value.dtype.kind == "c" else value
    if rows.ndim == 1:
        return json.dumps(rows.tolist())
    return "[\n" + ",\n".join(inner + json.dumps(row) for row in rows.tolist()) + f"\n{indent}]"
