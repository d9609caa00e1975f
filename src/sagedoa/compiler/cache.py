"""Where compiled code is kept."""

import atexit
import functools
import hashlib
import ntpath
import os
import re
import shutil
import tempfile
from pathlib import Path, PurePath, PureWindowsPath

PACKAGE = Path(__file__).parents[1]


def kernel_digest(package: Path) -> str:
    """A hash of every file that holds a kernel, and of all that those import, whose constants are compiled in.

    Numba notices a change to an entry's own file only, and would go on running old code for what it calls.
    """
    texts = {
        ".".join(file.relative_to(package).with_suffix("").parts): file.read_bytes() for file in package.rglob("*.py")
    }
    covered = [
        name
        for name, text in texts.items()
        if re.search(rb"^@(kernel|lookup_table|\w*entry|\w+\.register)", text, re.MULTILINE)
    ]
    covered += ["compiler.backend", "compiler.simd_llvm", "compiler.marks"]
    for name in covered:
        imported = {match.decode() for match in re.findall(rb"from sagedoa\.([\w.]+) import", texts[name])}
        covered += imported.intersection(texts).difference(covered)
    return hashlib.sha256(b"".join(texts[name] for name in sorted(covered))).hexdigest()


def working_folder(*, lasting: bool = False) -> Path | None:
    """The first writable place, named after the kernels' text. Unless it must last, a temporary one will do."""
    return _lasting_folder() or (None if lasting else _temporary_folder())


@functools.cache
def folder_name() -> str:
    """The name of the cache's folder for the kernels as they are now."""
    return f"kernels-{kernel_digest(PACKAGE)[:16]}"


@functools.cache
def _lasting_folder() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), PACKAGE / "__pycache__", Path(user_cache, "sagedoa")):
        if not parent or str(parent).startswith("~"):  # unset, or no home folder
            continue
        folder = Path(without_length_limit(Path(parent, folder_name()).absolute()))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@functools.cache
def _temporary_folder() -> Path | None:
    try:
        parent = tempfile.mkdtemp(prefix="sagedoa-")
    except OSError:
        return None
    atexit.register(shutil.rmtree, parent, ignore_errors=True)
    return Path(without_length_limit(Path(parent, folder_name())))


def without_length_limit(folder: PurePath) -> str:
    """Numba's names add 140 characters, and Windows allows only 260 in a path that lacks this prefix."""
    text = str(folder)
    if not isinstance(folder, PureWindowsPath) or text.startswith("\\\\?\\"):
        return text
    text = ntpath.normpath(text)
    return "\\\\?\\UNC" + text[1:] if text.startswith("\\\\") else "\\\\?\\" + text
