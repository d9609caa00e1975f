"""MATLAB's and Octave's files: named arrays, also within cells and structs, which are named as in MATLAB."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError
from sagedoa._types import Samples
from sagedoa.io.files import check_loadable, reading
from sagedoa.io.variables.stored import Stored, from_parts, in_memory

_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_DEPTH = 4
_MOST_VARIABLES = 8 * MAX_SENSORS
_OCTAVE_ENTRY = re.compile(r"^[#%] name: *(.+)\n[#%] type: *(.+)\n", re.MULTILINE)

Named = Iterator[tuple[str, Stored]]


def is_binary(path: Path) -> bool:
    """Octave and `save -ascii` write text under the same suffix."""
    with reading(path, "a MATLAB file"), path.open("rb") as handle:
        head = handle.read(128)
    is_version_4 = min(int.from_bytes(head[:4], order) for order in ("little", "big")) < 5000
    return head.startswith(b"MATLAB") or head[124:] in (b"\0\1IM", b"\1\0MI") or is_version_4


def open_mat(path: Path) -> dict[str, Stored]:
    """The numeric variables of a MATLAB file of any version, with those within structs and cells."""
    from scipy.io import matlab

    with reading(path, "a MATLAB file"):
        if matlab.matfile_version(str(path))[0] == 2:
            return _open_hdf5(path)
        listed = [entry for entry in matlab.whosmat(str(path)) if entry[2] in {*_NUMBERS, "struct", "cell"}]
        check_loadable(str(path), max(path.stat().st_size, 8 * sum(math.prod(shape) for _, shape, _ in listed)))
        content = matlab.loadmat(str(path), variable_names=[name for name, _, _ in listed])
        return _with_stacks(pair for name, _, _ in listed for pair in _walk(name, content[name], _DEPTH))


def _walk(name: str, value: Any, depth: int) -> Named:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, in_memory(value)
    elif depth and value.dtype.kind in "OV":
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from _walk(f"{name}{{{number}}}", item, depth - 1)
            for field in value.dtype.names or ():
                yield from _walk(f"{name}{f'({number})' * (value.size > 1)}.{field}", item[field], depth - 1)


def _with_stacks(named: Named) -> dict[str, Stored]:
    """A cell or struct array with a vector of one length in each element is also one array, as in `ch(:).iq`."""
    found = dict[str, Stored]()
    groups = dict[str, list[Stored]]()
    for number, (name, stored) in enumerate(named):
        if number == _MOST_VARIABLES:
            raise InputError(f"the file holds over {_MOST_VARIABLES:,} arrays; save the data alone")
        found[name] = stored
        groups.setdefault(re.sub(r"(?<=[{(])\d+(?=[})][^{(]*$)", ":", name), []).append(stored)
    for name, parts in groups.items():
        shape = parts[0].shape
        if (
            len(parts) > 1
            and math.prod(shape) == max(shape, default=0) > 1
            and all(part.shape == shape for part in parts)
        ):
            is_complex = any(part.is_complex for part in parts)
            found[name] = Stored((len(parts), max(shape)), is_complex, functools.partial(_stacked, parts))
    return found


def _stacked(parts: list[Stored], index: tuple[Any, ...]) -> Samples:
    along = tuple(index[1] if length > 1 else slice(None) for length in parts[0].shape)
    return np.array([part.take(along).ravel() for part in parts[index[0]]])


def _open_hdf5(path: Path) -> dict[str, Stored]:
    """Version 7.3 has the axes reversed, complex numbers as (real, imag) records, and cells as references."""
    import h5py

    with h5py.File(path, "r") as file:
        return _with_stacks(_walk_hdf5(path, "", file, _DEPTH + 1))


def _walk_hdf5(path: Path, name: str, item: Any, depth: int) -> Named:
    import h5py

    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    is_group = isinstance(item, h5py.Group)
    if not is_group and (item.is_virtual or item.external or "MATLAB_empty" in item.attrs):
        return
    if is_group or h5py.check_ref_dtype(item.dtype):
        members = _fields_of(name, item) if is_group else _elements_of(name, item, kind)
        for own, member in members if depth else ():
            yield from _walk_hdf5(path, own, member, depth - 1)
    elif (kind or "double") in _NUMBERS and (item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")):
        is_complex = item.dtype.kind == "c" or item.dtype.names is not None
        yield name, Stored(item.shape[::-1], is_complex, functools.partial(_take_hdf5, path, item.name))


def _fields_of(name: str, group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for key in group:
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield f"{name}.{key}".lstrip("."), group[key]


def _elements_of(name: str, links: Any, kind: str) -> Iterator[tuple[str, Any]]:
    """Of a cell, or of one field of a struct array."""
    stem, _, field = name.rpartition(".")
    for number, link in enumerate(links[()].ravel() if links.size <= _MOST_VARIABLES else (), 1):
        yield f"{name}{{{number}}}" if kind == "cell" else f"{stem}({number}).{field}", links.file[link]


def _take_hdf5(path: Path, name: str, index: tuple[Any, ...]) -> Samples:
    import h5py

    with reading(path, "a MATLAB file"), h5py.File(path, "r") as file:
        values = file[name][index[::-1]]
        return np.asarray(from_parts(values["real"], values["imag"]) if values.dtype.names else values).T


def is_octave(text: str) -> bool:
    return _OCTAVE_ENTRY.search(text, 0, 4000) is not None


def open_octave(path: Path, text: str) -> dict[str, Stored]:
    """The numeric variables of a file in Octave's text format."""
    entries = list(_OCTAVE_ENTRY.finditer(text))
    ends = [entry.start() for entry in entries[1:]] + [len(text)]

    def matrices() -> Named:
        cell = ""
        seen = dict[str, int]()
        for entry, end in zip(entries, ends, strict=True):
            name = entry[1].strip()
            kind = entry[2].strip()
            if kind == "cell" and name != "<cell-element>":
                cell = name
            elif re.fullmatch(r"(global )?(float |u?int\d+ )?(complex )?matrix", kind):
                name = cell if name == "<cell-element>" else name
                seen[name] = seen.get(name, 0) + 1
                own = f"{name}{{{seen[name]}}}" if name == cell or seen[name] > 1 else name
                yield (
                    own,
                    in_memory(_octave_matrix(f"{name[:40]!r} in {path}", text[entry.end() : end], "complex" in kind)),
                )

    with reading(path, "Octave's text"):
        return _with_stacks(matrices())


def _octave_matrix(what: str, body: str, is_complex: bool) -> Samples:
    """Rows and columns are written row by row. With `ndims`, the sizes come first and then columns."""
    sizes = {key: int(value) for key, value in re.findall(r"^[#%] (rows|columns|ndims): *(\d+)", body, re.MULTILINE)}
    words = re.sub(r"^[#%].*|[(),]", " ", body, flags=re.MULTILINE).replace("NA", "nan").split()
    axes = sizes.get("ndims", 0)
    shape = tuple(map(int, words[:axes])) or (sizes["rows"], sizes["columns"])
    values = np.array(words[axes:], float)
    if len(values) != math.prod(shape) * (1 + is_complex):
        raise InputError(
            f"{what} does not hold the {' x '.join(map(str, shape))} values that it states; it may be cut off"
        )
    return (values.view(complex) if is_complex else values).reshape(shape, order="F" if axes else "C")
