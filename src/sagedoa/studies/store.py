"""Finished chunks on disk, from which an interrupted study resumes."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa.io.files import make_folder, replacing
from sagedoa.studies.chunk import Chunk, Sums

FORMAT, VERSION = "sagedoa-study-chunk", 1


class ChunkStore:
    """A folder with one small JSON file a chunk, each marked with the study that made it."""

    def __init__(self, folder: str | PathLike[str], fingerprint: str) -> None:
        self.folder, self.fingerprint = make_folder(folder), fingerprint
        for file in self.folder.glob("chunk-*.json"):  # refuse before adding anything to another's folder
            if self._read(file) is not None:
                break

    def load(self, chunk: Chunk) -> Sums | None:
        """None if the chunk is missing or damaged, and must be run."""
        content = self._read(self._file(chunk))
        try:
            return None if content is None else Sums._make(np.array(content[name], float) for name in Sums._fields)
        except (KeyError, TypeError, ValueError):
            return None

    def save(self, chunk: Chunk, sums: Sums) -> None:
        content = {"format": FORMAT, "version": VERSION, "study": self.fingerprint}
        for name, values in sums._asdict().items():
            cells = values.astype(object)
            cells[np.isnan(values)] = None  # JSON has no NaN
            content[name] = cells.tolist()
        with replacing(self._file(chunk)) as partial:
            partial.write_text(json.dumps(content))

    def _file(self, chunk: Chunk) -> Path:
        return self.folder / f"chunk-{chunk.point}-{chunk.number}-{chunk.draws}.json"

    def _read(self, file: Path) -> dict[str, Any] | None:
        try:
            content = json.loads(file.read_bytes())
        except (OSError, ValueError, RecursionError):
            return None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            return None
        if content.get("version") != VERSION:
            raise InputError(
                f"{file} has version {content.get('version')!r}, and this release reads {VERSION}; upgrade sagedoa"
            )
        if content.get("study") != self.fingerprint:
            raise InputError(
                f"the chunks in {self.folder} were made from another scene, sweep, list of methods or seed; choose "
                "another folder, or delete that one"
            )
        return content
