"""KrakenSDR (Heimdall) frames, header version 7. Written from the layout; not yet tried on real hardware."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError
from sagedoa._types import Samples
from sagedoa.io.files import reading
from sagedoa.io.raw import decode, pair_bytes, read_bytes
from sagedoa.io.source import Segment, Source, cut_off
from sagedoa.verdict.result import Note

_SYNC, _VERSION, _DATA_FRAME = 0x2BF7B95A, 7, 0
_FIELDS = {  # type and offset
    "sync": ("<u4", 0),
    "kind": ("<u4", 4),
    "channels": ("<u4", 28),
    "frequency": ("<u8", 40),
    "sample_rate": ("<u8", 56),
    "samples": ("<u4", 64),
    "bits": ("<u4", 100),
    "clipped": ("<u4", 104),
    "samples_aligned": ("<u4", 236),
    "phases_aligned": ("<u4", 240),
    "noise_source": ("<u4", 248),
    "version": ("<u4", 1020),
}
_HEADER = np.dtype(_FIELDS)  # type: ignore[call-overload]
_SAMPLE_TYPES = {32: "cf32", 8: "cu8"}
_MAX_FRAME_SAMPLES = 1 << 26


def open_kraken(path: Path) -> Source:
    segments, notes, settings = [], [], set()
    position = clock = frames = clipped = 0
    size = path.stat().st_size
    with reading(path, "KrakenSDR frames"), path.open("rb") as handle:
        while size - position >= _HEADER.itemsize:
            handle.seek(position)
            header = dict(zip(_FIELDS, np.frombuffer(handle.read(_HEADER.itemsize), _HEADER)[0].item(), strict=True))
            start, end = position + _HEADER.itemsize, position + _frame_bytes(path, position, header)
            if end > size:
                break
            aligned = header["samples_aligned"] and header["phases_aligned"]
            if header["kind"] == _DATA_FRAME and aligned and not header["noise_source"] and header["samples"]:
                fetch = functools.partial(_fetch, path, start, header["channels"], header["samples"], header["bits"])
                segments.append(Segment(clock, header["samples"], float(header["frequency"]) or None, fetch))
                settings.add((header["channels"], header["sample_rate"]))
                clipped |= header["clipped"]
            position, clock, frames = end, clock + header["samples"], frames + 1
    if not frames:
        raise InputError(f"{path} holds no whole KrakenSDR frame; it may be cut off")
    if not segments:
        raise InputError(
            f"none of the {frames} frames in {path} shows the scene; record after the receiver has aligned its "
            "channels and switched its noise source off"
        )
    if len(settings) > 1:
        raise InputError(f"the number of channels or the sample rate changes within {path}; split the file there")
    channels, sample_rate = settings.pop()
    if position < size:
        notes.append(cut_off(path, "frame", size - position))
    if len(segments) < frames:
        skipped = f"{frames - len(segments):,} of {frames:,} frames"
        notes.append(
            Note("skipped", f"{skipped} were left out: they are calibration, dummy or unaligned frames.", warning=False)
        )
    if loud := [str(channel) for channel in range(channels) if clipped >> channel & 1]:
        notes.append(Note("clipped", f"The receiver clipped on channel {', '.join(loud)}; lower its gain."))
    return Source(channels, segments, True, float(sample_rate) or None, notes=notes)


def _frame_bytes(path: Path, position: int, header: dict[str, Any]) -> int:
    where = f"the frame at byte {position:,} of {path}"
    if header["sync"] != _SYNC:
        raise InputError(f"{where} lacks the KrakenSDR sync word; the file is damaged or of another kind")
    if header["version"] != _VERSION:
        raise InputError(f"{where} has header version {header['version']}; only version {_VERSION} can be read")
    if header["samples"] == 0:
        return _HEADER.itemsize
    if (
        header["bits"] not in _SAMPLE_TYPES
        or not 1 <= header["channels"] <= MAX_SENSORS
        or header["samples"] > _MAX_FRAME_SAMPLES
    ):
        claim = f"{header['channels']:,} channels of {header['samples']:,} samples of {header['bits']} bits"
        raise InputError(f"{where} claims {claim}; its header is damaged")
    payload: int = header["channels"] * header["samples"] * pair_bytes(_SAMPLE_TYPES[header["bits"]])
    return _HEADER.itemsize + payload


def _fetch(path: Path, start: int, channels: int, samples: int, bits: int, offset: int, count: int) -> Samples:
    kind = _SAMPLE_TYPES[bits]
    width = pair_bytes(kind)
    starts = (start + (channel * samples + offset) * width for channel in range(channels))
    return np.array([decode(read_bytes(path, first, count * width), kind) for first in starts])
