"""A study described in a TOML file. Every mistake is named by its key."""

import dataclasses
import difflib
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sagedoa._checks import InputError, positive, whole
from sagedoa.geometry.angles import SPEED_OF_LIGHT
from sagedoa.geometry.array import Array, traits_of, wavelength_for
from sagedoa.io.arrays.array_file import parse_array
from sagedoa.io.files import existing_file, read_text
from sagedoa.paper.start import Start
from sagedoa.studies.design import SWEEPS, Method, Scene, check_methods, sweep_points

VERSION = 1


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `study`."""
    try:
        content = tomllib.loads(read_text(existing_file(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        return _arguments(content, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _arguments(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    _table("", content, ("version", "draws", "seed", "methods", "scene", "sweep"), ("scene",))
    if content.get("version", VERSION) != VERSION:
        raise InputError(f"version is {content['version']!r}, and this release reads {VERSION}; upgrade sagedoa")
    fields = _table("scene", content["scene"], [*_fields(Scene), "frequency", "speed"], ("array", "azimuth"))
    described = fields["array"]
    array = fields["array"] = _array("scene.array", described, folder)
    table = traits_of(array).table
    if table is not None and "wavelength" not in fields:
        fields["wavelength"] = wavelength_for(array, None, fields.pop("frequency", None), fields.pop("speed", None))
    if ("wavelength" in fields) == ("frequency" in fields) or ("speed" in fields and "wavelength" in fields):
        raise InputError("give either scene.wavelength, or scene.frequency with an optional scene.speed")
    if "frequency" in fields:
        speed = positive("scene.speed", fields.pop("speed", SPEED_OF_LIGHT))
        fields["wavelength"] = speed / positive("scene.frequency", fields.pop("frequency"))
    scene = Scene(**fields)

    sweep = _table("sweep", content.get("sweep", {}), SWEEPS)
    if isinstance(sweep.get("sensors"), list) and str(described).startswith(("linear:", "circular:")):
        kind, _, length = described.split(":")
        counts = [whole("sweep.sensors", count, 2) for count in sweep["sensors"]]
        sweep["sensors"] = [_array("sweep.sensors", f"{kind}:{count}:{length}", folder) for count in counts]
    sweep_points(scene, sweep)
    methods = content.get("methods", ["auto"])
    if isinstance(methods, list):
        methods = [_method(f"methods[{index}]", method) for index, method in enumerate(methods)]
    draws = whole("draws", content.get("draws", 1000), 1)
    seed = whole("seed", content.get("seed", 0), 0)
    return {"scene": scene, "methods": check_methods(methods), "sweep": sweep, "draws": draws, "seed": seed}


def _array(key: str, value: Any, folder: Path) -> Array:
    try:
        return parse_array(value, folder) if isinstance(value, str) else Array(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _method(key: str, value: Any) -> Method:
    if isinstance(value, str):
        return Method(value, value)
    fields = _table(key, value, _fields(Method))
    if isinstance(start := fields.get("start"), dict):
        fields["start"] = Start(**_table(f"{key}.start", start, _fields(Start), ("azimuth",)))
    elif start is not None:
        fields["start"] = Start(start)
    name = " ".join(str(fields[field]) for field in ("method", "model", "noise", "search") if field in fields)
    fields.setdefault("name", name or "auto")
    return Method(**fields)


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _table(key: str, value: Any, known: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    prefix = f"{key}." if key else ""
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a table of keys and values, not {value!r}")
    for name in value:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
            raise InputError(f"{prefix}{name} is an unknown key; {hint}")
    for name in required:
        if name not in value:
            raise InputError(f"{prefix}{name} is missing")
    return dict(value)
