"""The files of a folder that make up its recording."""

import re
from pathlib import Path

from sagedoa._checks import InputError
from sagedoa.io.recordings.formats import raw, seismic, sound
from sagedoa.results.result import Note

_KINDS = {
    **dict.fromkeys((*sound.SUFFIXES, ".mp3", ".ogg", ".opus"), "sound"),
    **{suffix: suffix for suffix in (".iqf", ".sigmf", ".sigmf-data", ".npy", ".npz", ".mat")},
}
_COLLECTION = ".sigmf-collection"


def recordings_in(folder: Path, is_raw: bool) -> tuple[list[Path], list[Note]]:
    """Those of the kind that takes the most room, in natural order. Tables and other files are passed over."""
    try:
        files = sorted((one for one in folder.iterdir() if one.is_file() and one.name[0] != "."), key=natural_key)
    except OSError as error:
        raise InputError(f"cannot open {folder}: {error.strerror}") from None
    kinds: dict[str, list[Path]] = {}
    for file in files:
        if (kind := file.suffix.lower() if is_raw else _kind_of(file)) is not None:
            kinds.setdefault(kind, []).append(file)
    if not kinds:
        raise InputError(f"the folder {folder} holds no recording; give a file, or for raw IQ its --sample-type")
    chosen = kinds.pop(max(kinds, key=lambda kind: sum(file.stat().st_size for file in kinds[kind])))
    others = ", ".join(file.name for own in kinds.values() for file in own)[:300]
    notes = [Note("skipped", f"Files of another kind in {folder} were left out: {others}.")] if others else []
    collections = [file for file in files if file.suffix.lower() == _COLLECTION]
    return (collections if collections and chosen[0].suffix.lower() == ".sigmf-data" else chosen), notes


def natural_key(file: Path) -> list[int | str]:
    """By which take9 comes before take10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", str(file).casefold()))]


def _kind_of(file: Path) -> str | None:
    suffix = file.suffix.lower()
    if raw.sample_type_named(suffix[1:]) is not None:
        return suffix
    return _KINDS.get(suffix) or ("seismic" if seismic.seismic_format(file) else None)
