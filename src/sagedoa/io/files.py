"""Opening users' files, and writing ours so that they appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from sagedoa._checks import InputError

# Formats that cannot be read in blocks are loaded whole, up to this size.
MAX_LOADED_BYTES = 2 << 30
MAX_TEXT_BYTES = 64 << 20


def existing_file(path: str | PathLike[str], may_be_empty: bool = False) -> Path:
    """The path, if it names a file."""
    try:
        file = Path(path)
        if file.is_dir():
            raise InputError(f"{file} is a folder; give a file")
        if not file.exists():
            raise InputError(f"{file} does not exist; check its name and folder")
        if file.is_file() and file.stat().st_size == 0 and not may_be_empty:
            raise InputError(f"{file} is empty")
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}") from None
    except TypeError:
        raise InputError(f"a file is named by a path, not by {type(path).__name__}") from None
    return file


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report whatever a format's library makes of a damaged file as bad input, and silence its warnings."""
    with failing_as_input(path, kind), warnings.catch_warnings(action="ignore"):
        yield


@contextlib.contextmanager
def failing_as_input(path: Path, kind: str) -> Iterator[None]:
    """The first of those alone, which is safe on any thread."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the readers raise anything from KeyError to zlib.error
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"cannot read {path} as {kind}; it may be damaged or cut off ({reason})") from error


def check_loadable(what: str, size: float, fix: str = "use a format that is read in blocks, such as .npy") -> None:
    """Refuse to load over `MAX_LOADED_BYTES` at once, with `fix` as the advice."""
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{what} takes {size / 2**30:,.1f} GiB, and at most {MAX_LOADED_BYTES >> 30} GiB is loaded at once; {fix}"
        )


def check_output(path: str | PathLike[str], inputs: Iterable[Path] = ()) -> Path:
    """Refuse, before any work is done, an output that cannot be written or that is an input."""
    file = Path(path)
    try:
        is_misplaced = file.is_dir() or not file.parent.is_dir()
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    if is_misplaced:
        raise InputError(f"cannot write {file}; give a file's name in a folder that exists")
    if file.exists() and any(_is_read_from(file, other) for other in inputs):
        raise InputError(f"{file} is one of the inputs and would be lost; choose another name for the output")
    return file


def check_writable(path: str | PathLike[str], inputs: Iterable[Path] = ()) -> Path:
    """The same, and try its folder too, since permissions do not tell of every file system."""
    file = check_output(path, inputs)
    if file.is_file() or not file.exists():
        try:
            tempfile.TemporaryFile(dir=file.resolve().parent).close()
        except OSError as error:
            raise InputError(f"cannot write {file}: {error.strerror}") from None
    return file


def _is_read_from(file: Path, source: Path) -> bool:
    try:
        if str(source) == "-":
            return file.is_file() and os.path.samestat(file.stat(), os.fstat(sys.stdin.fileno()))
        return file.samefile(source)
    except (OSError, ValueError):
        return False


def make_folder(path: str | PathLike[str]) -> Path:
    """The folder, made with its parents if need be."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    return Path(path)


@contextlib.contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is complete."""
    file = check_output(path)
    if file.exists() and not file.is_file():  # a device or a pipe must stay what it is
        yield file
        return
    file = file.resolve()
    partial = file.with_name(f".{file.stem[:100]}-{secrets.token_hex(4)}.partial")
    try:
        if file.exists():
            partial.touch(0o600)  # since the file that it replaces may be private
        yield partial
        with partial.open("rb+") as handle:
            os.fsync(handle.fileno())
        if file.exists():
            shutil.copymode(file, partial)
        partial.replace(file)
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def read_text(path: Path) -> str:
    """A text file in whatever encoding it was saved in, with Unix line ends."""
    with reading(path, "text"), path.open("rb") as handle:
        return as_text(path, handle.read(MAX_TEXT_BYTES + 1))


def as_text(path: Path, raw: bytes) -> str:
    """The bytes as text, in whatever encoding they were saved in, with Unix line ends."""
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, too much for text; save it as .npy")
    with reading(path, "text"):
        text = _decode(raw)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file; check its name, or save it as CSV")
    return text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    if raw.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return raw.decode("utf-32")
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16")
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:  # a legacy code page: all of them agree on digits, signs and separators
        return raw.decode("cp1252", errors="replace")
