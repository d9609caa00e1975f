"""NumPy and MATLAB files: named arrays, of which one is the data. Nothing is ever unpickled."""

import functools
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.files import check_loadable, reading
from sagedoa.io.source import Stored, from_parts, in_memory

_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_STRUCT_DEPTH = 4


def open_npy(path: Path) -> dict[str, Stored]:
    with reading(path, "a NumPy array"), path.open("rb") as handle:
        shape, dtype = _npy_header(handle)
        missing = math.prod(shape) * dtype.itemsize - (path.stat().st_size - handle.tell())
    if dtype.kind not in "iufc":
        raise InputError(f"{path} holds {dtype} values, not numbers; save a plain array (pickles are never loaded)")
    if missing > 0:
        raise InputError(f"{path} is cut off: its header claims shape {shape}, which takes {missing:,} more bytes")

    def take(index: tuple[Any, ...]) -> Samples:
        with reading(path, "a NumPy array"):  # mapped anew each time, so that pages already read are let go
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    return {path.stem: Stored(shape, dtype.kind == "c", take)}


def _npy_header(handle: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    read_header = npy.read_array_header_1_0 if npy.read_magic(handle) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(handle)
    return shape, dtype


def open_npz(path: Path) -> dict[str, Stored]:
    @functools.lru_cache(maxsize=1)
    def load(member: str, size: int) -> Samples:
        check_loadable(f"{member} in {path}", size)
        with reading(path, "a NumPy archive"), zipfile.ZipFile(path) as archive, archive.open(member) as handle:
            return np.asarray(npy.read_array(handle, allow_pickle=False))

    def stored(member: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Stored:
        return Stored(shape, dtype.kind == "c", lambda index: load(member, math.prod(shape) * dtype.itemsize)[index])

    found = {}
    with reading(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as handle:
                    shape, dtype = _npy_header(handle)
                if dtype.kind in "iufc":
                    found[member.removesuffix(".npy")] = stored(member, shape, dtype)
    return found


def open_mat(path: Path) -> dict[str, Stored]:
    """Fields of a struct are named as in MATLAB: `capture.iq`."""
    from scipy.io import matlab

    with reading(path, "a MATLAB file"):
        if matlab.matfile_version(str(path))[0] == 2:
            return _open_mat_73(path)
        listed = [entry for entry in matlab.whosmat(str(path)) if entry[2] in {*_MATLAB_NUMBERS, "struct"}]
        check_loadable(str(path), max(path.stat().st_size, 8 * sum(math.prod(shape) for _, shape, _ in listed)))
        content = matlab.loadmat(str(path), variable_names=[name for name, _, _ in listed])
        return dict(pair for name, _, _ in listed for pair in _walk(name, content[name], _STRUCT_DEPTH))


def _walk(name: str, value: Any, depth: int) -> Iterator[tuple[str, Stored]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, in_memory(value)
    elif value.dtype.names and value.size == 1 and depth:
        for field in value.dtype.names:
            yield from _walk(f"{name}.{field}", value.flat[0][field], depth - 1)


def _open_mat_73(path: Path) -> dict[str, Stored]:
    """Version 7.3 is HDF5, with the axes reversed and complex numbers as (real, imag) records."""
    import h5py

    def take(name: str, index: tuple[Any, ...]) -> Samples:
        with reading(path, "a MATLAB file"), h5py.File(path, "r") as file:
            values = file[name][index[::-1]]
            return np.asarray(from_parts(values["real"], values["imag"]) if values.dtype.names else values).T

    found = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.is_virtual or item.external:
            return
        kind = item.attrs.get("MATLAB_class", b"double")
        if (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs:
            is_complex = item.dtype.kind == "c" or item.dtype.names is not None
            found[name.replace("/", ".")] = Stored(item.shape[::-1], is_complex, functools.partial(take, name))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
