"""Arrays from a shorthand, a table of positions or the project's own JSON file, which also holds gains."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError, numbers
from sagedoa.geometry.array import Array, require_array
from sagedoa.io.files import existing_file, read_text, replacing
from sagedoa.io.positions import read_positions

FORMAT, VERSION = "sagedoa-array", 1
_SHORTHANDS = {"linear": "N:SPACING", "circular": "N:RADIUS", "rectangular": "NX:NY:SPACING"}


def parse_array(text: str, folder: Path = Path()) -> Array:
    """A shorthand such as `linear:8:0.5`, or else the name of a file in `folder`."""
    kind, colon, rest = text.partition(":")
    if not colon or kind not in _SHORTHANDS:
        if colon and len(kind) > 1 and not (folder / text).exists():
            forms = ", ".join(f"{name}:{form}" for name, form in _SHORTHANDS.items())
            raise InputError(f"the array {text!r} is neither a file nor one of {forms}")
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
    """Read a text table of positions, or a JSON file that `write_array` wrote."""
    file = existing_file(path)
    is_json = file.suffix.lower() == ".json" or (file.is_file() and read_text(file).lstrip().startswith("{"))
    contents = _read_json(file) if is_json else (read_positions(file), None)
    try:
        return Array(*contents)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _read_json(file: Path) -> tuple[Any, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{file} has a key twice; keep one")
        return dict(pairs)

    try:
        content = json.loads(read_text(file), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{file} is not a usable JSON file") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'{file} is not an array file: it lacks "format": "{FORMAT}"')
    if content.get("version") != VERSION:
        raise InputError(f"{file} has version {content.get('version')!r}, and this release reads the number {VERSION}")
    for key in content.keys() - {"format", "version", "positions", "gains"}:
        raise InputError(f"{file} has the unknown key {key!r}; the keys are format, version, positions and gains")
    if content.get("positions") is None:
        raise InputError(f'{file} has no "positions"')
    if content.get("gains") is None:
        return content["positions"], None
    gains = numbers(f'{file}: "gains"', content["gains"])
    if gains.shape[1:] != (2,):
        raise InputError(f'{file}: "gains" must be a [real, imaginary] pair for each sensor')
    return content["positions"], gains[:, 0] + 1j * gains[:, 1]


def write_array(array: Array, path: str | PathLike[str]) -> None:
    """Write an array's positions and gains to a JSON file."""
    require_array(array)

    def rows(values: Any) -> str:
        return "[\n    " + ",\n    ".join(map(json.dumps, values.tolist())) + "\n  ]"

    gains = "null" if array.gains is None else rows(np.column_stack([array.gains.real, array.gains.imag]))
    fields = {"format": json.dumps(FORMAT), "version": VERSION, "positions": rows(array.positions), "gains": gains}
    with replacing(path) as partial:
        partial.write_text("{\n" + ",\n".join(f'  "{key}": {value}' for key, value in fields.items()) + "\n}\n")
