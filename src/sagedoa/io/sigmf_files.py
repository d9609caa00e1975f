"""SigMF recordings, archives and collections, with the carrier and geometry from their metadata."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, positive, whole
from sagedoa._types import Samples
from sagedoa.geometry.array import Array
from sagedoa.io.combine import side_by_side
from sagedoa.io.files import existing_file, read_text, reading
from sagedoa.io.source import Segment, Source, cut_off, no_samples
from sagedoa.verdict.result import Note


def open_sigmf(path: Path) -> Source:
    with reading(path, "SigMF"):
        if path.suffix.lower() != ".sigmf-collection":
            source, points = _recording(path)
        else:
            collection = json.loads(read_text(path))["collection"]
            names = [item["name"] if isinstance(item, dict) else item[0] for item in collection["core:streams"]]
            whole(f"the number of recordings in {path}", len(names), 1, MAX_SENSORS)
            files = [existing_file(path.parent / f"{name}.sigmf-meta") for name in names]
            sources, each = zip(*map(_recording, files), strict=True)
            source = side_by_side(files, list(sources))
            points = _points(collection) or [point for some in each for point in some]
        if len(points) == source.channels > 1 and None not in points and np.ptp(points, axis=0).any():
            source.array = Array(points)  # its axes are ours; only its azimuths run the other way
    return source


def _points(fields: dict[str, Any]) -> list[Any]:
    return [element.get("point") for element in fields.get("spatial:element_geometry", [])]


def _open(path: Path) -> Any:
    from sigmf import sigmffile

    if path.suffix.lower() not in (".sigmf-meta", ".sigmf-data"):
        return sigmffile.fromarchive(path, skip_checksum=True)
    meta = existing_file(path.with_suffix(".sigmf-meta"))
    metadata = json.loads(read_text(meta))
    data = sigmffile.get_dataset_filename_from_metadata(meta, metadata) or existing_file(
        meta.with_suffix(".sigmf-data")
    )
    recording = sigmffile.SigMFFile(metadata=metadata)
    width = recording.get_sample_size() * recording.num_channels
    plain = "core:dataset" not in metadata["global"]  # else it has headers, which the library allows for
    size = Path(data).stat().st_size
    recording.set_data_file(data, skip_checksum=True, size_bytes=size - size % width if plain else None)
    return recording


def _recording(path: Path) -> tuple[Source, list[Any]]:
    recording = _open(path)
    channels = whole(f"core:num_channels in {path}", recording.num_channels, 1, MAX_SENSORS)
    length, fields = recording.sample_count, recording.get_global_info()
    captures = recording.get_captures() or [{"core:sample_start": 0}]
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError(f"{path} has headers between its captures; convert it to a conforming SigMF dataset")

    def fetch(first: int, offset: int, count: int) -> Samples:
        with reading(path, "SigMF"):
            return np.asarray(recording.read_samples(first + offset, count)).reshape(count, channels).T

    origin = fields.get("core:offset", 0)
    starts = [whole(f"core:sample_start in {path}", capture["core:sample_start"], 0) for capture in captures]
    starts = [min(start - origin * (starts[0] >= origin), length) for start in starts]
    segments, points, notes = [], [], []
    for capture, first, end in zip(captures, starts, [*starts[1:], length], strict=True):
        if end > first and "spatial:calibration" not in capture:
            carrier = capture.get("core:frequency") or None
            carrier = carrier and positive(f"core:frequency in {path}", carrier)
            segments.append(Segment(first, end - first, carrier, functools.partial(fetch, first)))
            points.append(_points(capture))
    if skipped := sum("spatial:calibration" in capture for capture in captures):
        if not segments:
            raise InputError(f"{path} holds only calibration signals, and no scene")
        notes.append(
            Note(
                "skipped",
                f"{skipped} of {len(captures)} captures were left out: they hold calibration signals.",
                warning=False,
            )
        )
    if not segments:
        raise no_samples(path)
    stated = [some for some in points if some] or [_points(fields)]
    if any(some != stated[0] for some in stated):
        raise InputError(f"the array's geometry changes between the captures of {path}; split the recording there")
    rate = fields.get("core:sample_rate")
    rate = None if rate is None else positive(f"core:sample_rate in {path}", rate)
    source = Source(channels, segments, fields["core:datatype"].startswith("c"), rate, notes=notes)
    if path.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
        data = Path(recording.data_file)
        source.files += [path.with_suffix(".sigmf-meta"), data]
        if "core:dataset" not in fields and (extra := data.stat().st_size % (recording.get_sample_size() * channels)):
            notes.append(cut_off(data, f"set of {channels} samples", extra))
    return source, stated[0]
