"""Where compiled code is kept."""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba

PACKAGE = Path(__file__).parents[1]


def kernel_digest(package: Path) -> str:
    """A hash of every file that holds a kernel, and of all that those import, whose constants are compiled in.

    Numba notices a change to an entry's own file only, and would go on running old code for what it calls.
    """
    texts = {
        ".".join(file.relative_to(package).with_suffix("").parts): file.read_bytes() for file in package.rglob("*.py")
    }
    covered = [
        name for name, text in texts.items() if re.search(rb"^@(kernel|\w*entry|\w+\.register)", text, re.MULTILINE)
    ]
    for name in covered:
        imported = {match.decode() for match in re.findall(rb"from sagedoa\.([\w.]+) import", texts[name])}
        covered += imported.intersection(texts).difference(covered)
    return hashlib.sha256(b"".join(texts[name] for name in sorted(covered))).hexdigest()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place, named after the kernels' text."""
    name = f"kernels-{kernel_digest(PACKAGE)[:16]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (numba.config.CACHE_DIR, PACKAGE / "__pycache__", Path(user_cache, "sagedoa")):
        if not parent or str(parent).startswith("~"):  # unset, or no home folder
            continue
        folder = Path(parent, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def discard(function: Callable[..., object]) -> None:
    """Delete an entry's compiled code. Numba names its files after the module and the function."""
    folder, module = cache_folder(), function.__module__.rpartition(".")[2]
    for file in [] if folder is None else list(folder.rglob(f"{module}.{function.__name__}-*")):
        file.unlink(missing_ok=True)
