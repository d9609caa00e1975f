"""SigMF recordings, archives and collections, with the carrier and geometry from their metadata."""

import functools
import json
import math
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, finite, positive, whole
from sagedoa._types import Samples
from sagedoa.geometry.array import Array
from sagedoa.io.files import MAX_TEXT_BYTES, as_text, existing_file, reading
from sagedoa.io.recordings.combine import side_by_side
from sagedoa.io.recordings.formats.archives import Member, members_of, on_disk
from sagedoa.io.recordings.source import Segment, Source, cut_off, no_samples
from sagedoa.results.result import Note
from sagedoa.tables.utc import posix_time

_META = ".sigmf-meta"
_DATA = ".sigmf-data"
_COLLECTION = ".sigmf-collection"

_STAMP_JITTER = 0.002  # seconds
_LONGEST_PAUSE = 1 << 50  # samples
Find = Callable[[str], Member]  # a file by its name


class _Part(NamedTuple):
    """One recording, which holds some of the array's channels."""

    name: Path
    source: Source
    first_channel: int | None
    points: list[Any]
    clock: list[int]  # where each segment starts, with the pauses between captures counted


def is_sigmf(path: Path) -> bool:
    return ".sigmf" in "".join(path.suffixes[-2:]).lower()


def open_sigmf(paths: list[Path], variable: str | None) -> Source:
    """The source for SigMF recordings, archives or collections, whose channels stand side by side."""
    parts = list[_Part]()
    points = list[Any]()
    files = list(paths)

    def beside(path: Path, name: str) -> Member:
        files.append(existing_file(path.parent / name))
        return on_disk(files[-1])

    for path in paths:
        with reading(path, "SigMF"):
            if path.suffix.lower() not in (_META, _DATA, _COLLECTION):
                find, name = _from_archive(path, variable)
            elif variable is not None:
                raise InputError(f"variable picks a recording from an archive, and {path} is none; leave it out")
            else:
                find = functools.partial(beside, path)
                name = path.stem + _META if path.suffix == _DATA else path.name
            names = [name]
            if name.lower().endswith(_COLLECTION):
                collection = _json(find, name, path)["collection"]
                names = [
                    (item["name"] if isinstance(item, dict) else item[0]) + _META for item in collection["core:streams"]
                ]
                whole(f"the number of recordings in {path}", len(names), 1, MAX_SENSORS)
                points = _points(collection)
            parts += [_recording(find, one, path if len(names) == 1 else path.parent / one) for one in names]
    with reading(paths[0], "SigMF"):
        source = _joined(parts, points)
    source.files += files
    return source


def _from_archive(path: Path, variable: str | None) -> tuple[Find, str]:
    members = {
        name: member for name, member in members_of(path).items() if not PurePosixPath(name).name.startswith("._")
    }
    held = [name for name in members if name.endswith(_COLLECTION)] or [
        name for name in members if name.endswith(_META)
    ]
    named = [
        name
        for name in members
        if name.endswith((_META, _COLLECTION)) and variable in (name.rsplit(".", 1)[0], PurePosixPath(name).stem)
    ]
    chosen = held if variable is None else named
    if not held:
        raise InputError(f"{path} holds no SigMF recording")
    if len(chosen) != 1:
        listing = ", ".join(repr(name.rsplit(".", 1)[0][:60]) for name in held[:20])
        raise InputError(f"{path} holds the recordings {listing}; choose one with --variable")

    def find(name: str) -> Member:
        near = str(PurePosixPath(chosen[0]).parent / name)
        alike = [one for one in members if PurePosixPath(one).name == PurePosixPath(name).name]
        for candidates in ([one for one in alike if PurePosixPath(one) == PurePosixPath(near)], alike):
            if len(candidates) == 1:
                return members[candidates[0]]
        raise InputError(f"{path} must hold one file named {name[:80]!r}, and has {len(alike)}")

    return find, PurePosixPath(chosen[0]).name


def _json(find: Find, name: str, path: Path) -> Any:
    member = find(name)
    return json.loads(as_text(path, member.read(0, min(member.size, MAX_TEXT_BYTES + 1))))


def _points(fields: dict[str, Any]) -> list[Any]:
    return [one.get("point") if isinstance(one, dict) else one for one in fields.get("spatial:element_geometry", [])]


def _joined(parts: list[_Part], shared: list[Any]) -> Source:
    """In the order of the channel indices."""
    indices = [part.first_channel for part in parts]
    is_indexed = None not in indices and (len(set(indices)) > 1 or len(parts) == 1)
    if is_indexed and len(set(indices)) < len(parts):
        raise InputError(f"two recordings have the same spatial:channel_index among {indices}; correct one")
    if is_indexed:
        parts = sorted(parts, key=lambda part: part.first_channel or 0)
    source = parts[0].source
    if len(parts) > 1:
        source = side_by_side([part.name for part in parts], [part.source for part in parts])
    source.segments = [one._replace(first=first) for one, first in zip(source.segments, parts[0].clock, strict=True)]
    source.array = _array(parts, shared, is_indexed)
    return source


def _array(parts: list[_Part], shared: list[Any], is_indexed: bool) -> Array | None:
    """If every channel has a place. A recording's own geometry overrides the collection's."""
    points: list[Any] = []
    for part in parts:
        first = (part.first_channel or 0) if is_indexed else len(points)
        count = part.source.channels
        own = part.points if len(part.points) == count else (part.points or shared)[first : first + count]
        points += own if len(own) == count else [None] * count
    is_whole = len(points) > 1 and None not in points and np.ptp(points, axis=0).any()
    return Array(points) if is_whole else None  # its axes are ours; only its azimuths run the other way


class _Dataset:
    """A recording's samples, and where each capture's lie among them."""

    def __init__(self, data: Member, fields: dict[str, Any], captures: list[dict[str, Any]], path: Path) -> None:
        from sigmf.sigmffile import dtype_info

        self.data = data
        self.channels = whole(f"core:num_channels in {path}", fields.get("core:num_channels", 1), 1, MAX_SENSORS)
        self.kind = dtype_info(fields["core:datatype"])
        self.width = self.channels * self.kind["sample_size"]
        headers = [
            whole(f"core:header_bytes in {path}", one.get("core:header_bytes", 0), 0, data.size) for one in captures
        ]
        self.skipped = np.cumsum(headers).tolist()  # bytes, before each capture's samples
        trailing = whole(f"core:trailing_bytes in {path}", fields.get("core:trailing_bytes", 0), 0, data.size)
        length, self.extra = divmod(max(data.size - self.skipped[-1] - trailing, 0), self.width)
        origin = fields.get("core:offset", 0)
        starts = [whole(f"core:sample_start in {path}", capture["core:sample_start"], 0) for capture in captures]
        self.starts = [min(start - origin * (starts[0] >= origin), length) for start in starts]
        if self.starts != sorted(self.starts):
            raise InputError(f"the captures of {path} are not in the order of their core:sample_start; sort them")
        self.lengths = np.diff([*self.starts, length]).tolist()

    def fetch(self, capture: int, turn: complex, offset: int, count: int) -> Samples:
        start = self.skipped[capture] + (self.starts[capture] + offset) * self.width
        values = _decode(self.data.read(start, count * self.width), self.kind).reshape(count, self.channels).T
        return values if turn == 1 else values * turn


def _recording(find: Find, name: str, path: Path) -> _Part:
    metadata = _json(find, name, path)
    fields = metadata["global"]
    captures = metadata.get("captures") or [{"core:sample_start": 0}]
    dataset = _Dataset(find(_data_name(name, fields)), fields, captures, path)
    rate = fields.get("core:sample_rate")
    rate = None if rate is None else positive(f"core:sample_rate in {path}", rate)
    placed = _placed(captures, dataset.starts, rate)

    scenes = [k for k, capture in enumerate(captures) if dataset.lengths[k] and "spatial:calibration" not in capture]
    segments = [_segment(dataset, k, fields, captures[k], path) for k in scenes]
    notes = [cut_off(path, f"set of {dataset.channels} samples", dataset.extra)] * (dataset.extra > 0)
    notes += _calibration_notes(captures, bool(scenes), path)
    if not scenes:
        raise no_samples(path)
    points = _geometry([captures[k] for k in scenes], fields, path)
    if placed != dataset.starts:
        notes.append(Note("gaps", "The captures' times show pauses between them.", warning=False))

    index = fields.get("spatial:channel_index")
    index = None if index is None else whole(f"spatial:channel_index in {path}", index, 0)
    start = _start(captures, placed, rate)
    source = Source(dataset.channels, segments, dataset.kind["is_complex"], rate, start=start, notes=notes)
    return _Part(path, source, index, points, [placed[k] for k in scenes])


def _data_name(name: str, fields: dict[str, Any]) -> str:
    stated = fields.get("core:dataset")
    if stated is None:
        return name[: -len(_META)] + _DATA
    return str(PurePosixPath(name).parent / PurePosixPath(stated).name)


def _segment(dataset: _Dataset, k: int, fields: dict[str, Any], capture: dict[str, Any], path: Path) -> Segment:
    carrier = capture.get("core:frequency") or None
    carrier = carrier and positive(f"core:frequency in {path}", carrier)
    phase = finite(f"spatial:phase_offset in {path}", capture.get("spatial:phase_offset", 0))
    if phase and not dataset.kind["is_complex"]:
        raise InputError(f"{path} gives real samples a spatial:phase_offset, which cannot be taken out")
    fetch = functools.partial(dataset.fetch, k, complex(np.exp(-1j * np.radians(phase))))
    return Segment(
        dataset.starts[k],
        dataset.lengths[k],
        carrier,
        fetch,
        _facing(fields | capture, path),
        place=_place(fields | capture),
    )


def _calibration_notes(captures: list[dict[str, Any]], has_scenes: bool, path: Path) -> list[Note]:
    skipped = sum("spatial:calibration" in capture for capture in captures)
    if skipped and not has_scenes:
        raise InputError(f"{path} holds only calibration signals, and no scene")
    text = f"{skipped} of {len(captures)} captures were left out: they hold calibration signals."
    return [Note("skipped", text, warning=False)] if skipped else []


def _geometry(captures: list[dict[str, Any]], fields: dict[str, Any], path: Path) -> list[Any]:
    stated = list(filter(None, map(_points, captures))) or [_points(fields)]
    if any(points != stated[0] for points in stated):
        raise InputError(f"the array's geometry changes between the captures of {path}; split the recording there")
    return stated[0]


def _start(captures: list[dict[str, Any]], placed: list[int], rate: float | None) -> float | None:
    """Of the recording's clock, in seconds since 1970, from the first capture that states its time."""
    for capture, place in zip(captures, placed, strict=True):
        if rate is not None and (moment := posix_time(capture.get("core:datetime"))) is not None:
            return moment - place / rate
    return None


def _placed(captures: list[dict[str, Any]], starts: list[int], rate: float | None) -> list[int]:
    """Each capture follows the last, unless its index in the original stream or its time shows a pause."""
    placed = starts[:1]
    for k in range(1, len(captures)):
        before = captures[k - 1]
        capture = captures[k]
        held = starts[k] - starts[k - 1]
        step = held
        times = [posix_time(one.get("core:datetime")) for one in (before, capture)]
        if "core:global_index" in capture:
            step = int(capture["core:global_index"]) - int(before.get("core:global_index", starts[k - 1]))
        if step <= held and rate is not None and times[0] is not None and times[1] is not None:
            digits = max(len("".join(re.findall(r"\.(\d+)", one["core:datetime"]))) for one in (before, capture))
            late = times[1] - times[0] - held / rate
            step = held + round(late * rate) if late > max(10.0**-digits, _STAMP_JITTER) else held
        placed.append(placed[-1] + min(max(step, held), _LONGEST_PAUSE))
    return placed


def _place(fields: dict[str, Any]) -> tuple[float, float, float] | None:
    """From a GeoJSON point. One that is not well formed is no reason to refuse the samples."""
    try:
        longitude, latitude, height = map(float, [*fields["core:geolocation"]["coordinates"], 0.0][:3])
    except (KeyError, TypeError, ValueError):
        return None
    is_a_place = abs(latitude) <= 90 and abs(longitude) <= 360 and abs(height) < 1e7 and (latitude or longitude)
    return (latitude, longitude, height) if is_a_place else None


def _facing(fields: dict[str, Any], path: Path) -> tuple[float, float, float] | None:
    pointing = fields.get("spatial:aperture_bearing", {})
    pointing = pointing if isinstance(pointing, dict) else {"azimuth": pointing}
    bearing = fields.get("spatial:aperture_azimuth", pointing.get("azimuth"))
    roll = fields.get("spatial:aperture_rotation", 0)
    if bearing is None and not roll and not pointing.get("elevation"):
        return None
    name = f"the aperture's orientation in {path}"
    return (
        math.nan if bearing is None else finite(name, bearing),
        finite(name, pointing.get("elevation", 0)),
        finite(name, roll),
    )


def _decode(raw: bytes, kind: dict[str, Any]) -> Samples:
    """Integers are scaled to ±1, as the `sigmf` package does."""
    values = np.frombuffer(raw, kind["component_dtype"])
    values = values.astype(np.float64 if values.itemsize == 8 else np.float32, copy=False)
    if kind["is_fixedpoint"]:
        values = values / 2 ** (8 * kind["component_size"] - 1) - kind["is_unsigned"]
    return values.view(np.result_type(values, np.complex64)) if kind["is_complex"] else values
