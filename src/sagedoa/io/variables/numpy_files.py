"""NumPy files: named arrays, of which one is the data. Nothing is ever unpickled."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sagedoa._checks import InputError, kind_of
from sagedoa._types import Samples
from sagedoa.io.files import check_loadable, reading
from sagedoa.io.variables.stored import Stored


def open_npy(path: Path) -> dict[str, Stored]:
    """The file's one array, which is read only as it is needed."""
    with reading(path, "a NumPy array"), path.open("rb") as handle:
        shape, dtype = _npy_header(handle)
        missing = math.prod(shape) * dtype.itemsize - (path.stat().st_size - handle.tell())
    if dtype.kind not in "iufc":
        raise InputError(f"{path} holds {kind_of(dtype)}, not numbers; save a plain array (pickles are never loaded)")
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
    """The archive's numeric arrays, by name."""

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
