"""Files within a tar or zip archive, read by offset as those on disk are."""

import functools
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sagedoa._checks import MAX_SENSORS, InputError
from sagedoa.io.files import check_loadable
from sagedoa.io.recordings.formats.raw import read_bytes

_MOST_MEMBERS = 4 * MAX_SENSORS
_UNPACK = "unpack it first"


class Member(NamedTuple):
    size: int
    read: Callable[[int, int], bytes]  # (offset, count)


def on_disk(path: Path, start: int = 0, size: int | None = None) -> Member:
    """A stretch of a file, to be read when it is needed."""
    size = path.stat().st_size if size is None else size
    return Member(size, lambda offset, count: read_bytes(path, start + offset, count))


def _in_memory(content: bytes) -> Member:
    return Member(len(content), functools.partial(_part, content))


def _part(content: bytes, offset: int, count: int) -> bytes:
    return content[offset : offset + count]


def members_of(path: Path) -> dict[str, Member]:
    """The files of a zip or tar archive, by name.

    A plain tar is read in place. Any other is unpacked into memory, once its stated sizes have been checked.
    """
    with path.open("rb") as handle:
        magic = handle.read(6)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as zipped:
            _check_count(path, len(zipped.infolist()))
            check_loadable(f"unpacked, {path}", sum(item.file_size for item in zipped.infolist()), _UNPACK)
            return {item.filename: _in_memory(zipped.read(item)) for item in zipped.infolist() if not item.is_dir()}
    is_packed = magic.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh"))
    found = dict[str, Member]()
    total = 0
    with tarfile.open(path, "r:*" if is_packed else "r:") as archive:
        for number, item in enumerate(archive, 1):
            _check_count(path, number)
            if is_packed:
                check_loadable(f"unpacked, {path}", total := total + item.size, _UNPACK)
            if item.isreg() and not item.issparse() and (content := archive.extractfile(item)):
                found[item.name] = (
                    _in_memory(content.read()) if is_packed else on_disk(path, item.offset_data, item.size)
                )
    return found


def _check_count(path: Path, members: int) -> None:
    if members > _MOST_MEMBERS:
        raise InputError(f"{path} holds over {_MOST_MEMBERS:,} files; {_UNPACK}")
