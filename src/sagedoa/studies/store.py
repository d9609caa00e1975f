"""Finished chunks on disk, from which an interrupted or extended study resumes."""

import itertools
import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa.io.files import make_folder, replacing
from sagedoa.studies.chunk import Chunk, Sums
from sagedoa.studies.design import Method, Point
from sagedoa.studies.fingerprints import code_fingerprint, fingerprint, is_seen_whole, without_code

FORMAT = "sagedoa-study-chunk"
VERSION = 2
_MOST_SUBSETS = 2000  # of a sweep, that are tried as the one from which chunks of version 1 came


class ChunkStore:
    """A folder with one small JSON file a chunk, each marked with the methods, the seed and the scene that made it."""

    def __init__(
        self, folder: str | PathLike[str], points: list[Point], methods: list[Method], seed: int, is_trusted: bool
    ) -> None:
        self.folder = make_folder(folder)
        self.marks = {"study": fingerprint([without_code(methods), seed]), "code": code_fingerprint(methods)}
        hashes = list(map(fingerprint, points))
        self.scenes = [f"{own}-{hashes[:index].count(own)}" for index, own in enumerate(hashes)]  # values may repeat
        self.files: dict[tuple[str, str], Path] = {}  # by scene, and by the chunk's number and draws
        earlier: dict[str, tuple[int, ...]] = {}
        found = 0
        for file in self.folder.glob("chunk-*-*-*.json"):  # refuse before adding anything to another's folder
            if (content := _read(file)) is None:
                continue
            found += 1
            _, point, rest = file.stem.split("-", 2)
            if content["version"] == 1:
                study = str(content.get("study"))
                earlier[study] = earlier.get(study) or self._earlier_sweep(study, points, methods, seed)
                scenes = {str(old): self.scenes[new] for old, new in enumerate(earlier[study])}
                scene = scenes.get(point)
                is_same_code = all(is_seen_whole(one.method) for one in methods)
            elif content.get("study") == self.marks["study"]:
                scene = content.get("scene")
                is_same_code = self.marks["code"] is not None and content.get("code") == self.marks["code"]
            else:
                raise self._of_another_study()
            if not (is_same_code or is_trusted):
                raise InputError(
                    f"the chunks in {self.folder} came from a function that has changed, or that cannot be shown "
                    "to be the same; choose another folder, or pass trust_checkpoint=True if you know that it is"
                )
            if scene in self.scenes:
                self.files[str(scene), rest] = file
        if found and not self.files:
            raise self._of_another_study()

    def load(self, chunk: Chunk) -> Sums | None:
        """None if the chunk is missing or damaged, and must be run."""
        file = self.files.get((self.scenes[chunk.point], f"{chunk.number}-{chunk.draws}"))
        content = None if file is None else _read(file)
        try:
            return None if content is None else Sums._make(np.array(content[name], float) for name in Sums._fields)
        except (KeyError, TypeError, ValueError):
            return None

    def save(self, chunk: Chunk, sums: Sums) -> None:
        scene = self.scenes[chunk.point]
        content: dict[str, Any] = {"format": FORMAT, "version": VERSION, **self.marks, "scene": scene}
        for name, values in sums._asdict().items():
            cells = values.astype(object)
            cells[np.isnan(values)] = None  # JSON has no NaN
            content[name] = cells.tolist()
        damaged = self.files.get((scene, f"{chunk.number}-{chunk.draws}"))
        with replacing(
            damaged or self.folder / f"chunk-{fingerprint(scene)[:12]}-{chunk.number}-{chunk.draws}.json"
        ) as partial:
            partial.write_text(json.dumps(content))

    def _earlier_sweep(self, study: str, points: list[Point], methods: list[Method], seed: int) -> tuple[int, ...]:
        """Version 1 hashed the whole sweep, so find which of today's points it had."""
        every = range(len(points))
        runs = (tuple(every[first:last]) for last in range(len(points), 0, -1) for first in range(last))
        subsets = (subset for size in reversed(every) for subset in itertools.combinations(every, size))
        for subset in itertools.islice(itertools.chain(runs, subsets), _MOST_SUBSETS):
            if fingerprint([[points[k] for k in subset], methods, seed]) == study:
                return subset
        raise self._of_another_study()

    def _of_another_study(self) -> InputError:
        return InputError(
            f"the chunks in {self.folder} were made from another scene, sweep, list of methods or seed; choose "
            "another folder, or delete that one"
        )


def _read(file: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        return None
    if content.get("version") not in (1, VERSION):
        raise InputError(
            f"{file} has version {content.get('version')!r}, and this release reads 1 and {VERSION}; upgrade sagedoa"
        )
    return content
