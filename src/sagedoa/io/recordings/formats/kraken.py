"""KrakenSDR (Heimdall) frames, header version 7. Written from the layout; not yet tried on real hardware."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError
from sagedoa._types import Samples
from sagedoa.io.files import reading
from sagedoa.io.recordings.formats.raw import decode, read_bytes, sample_bytes
from sagedoa.io.recordings.source import Segment, Source, cut_off
from sagedoa.results.result import Note

_SYNC = 0x2BF7B95A
_VERSION = 7
_DATA_FRAME = 0
_FIELDS = {  # type and offset
    "sync": ("<u4", 0),
    "kind": ("<u4", 4),
    "channels": ("<u4", 28),
    "frequency": ("<u8", 40),
    "sample_rate": ("<u8", 56),
    "samples": ("<u4", 64),
    "milliseconds": ("<u8", 72),
    "bits": ("<u4", 100),
    "clipped": ("<u4", 104),
    "samples_aligned": ("<u4", 236),
    "phases_aligned": ("<u4", 240),
    "noise_source": ("<u4", 248),
    "version": ("<u4", 1020),
}
_HEADER = np.dtype(_FIELDS)  # type: ignore[call-overload]
_SAMPLE_TYPES = {32: "cf32", 8: "cu8"}
HEADER_BYTES = _HEADER.itemsize
_MAX_FRAME_VALUES = 1 << 28
_STAMP_JITTER = 0.002  # seconds
_LONGEST_GAP = 3e7  # seconds; a longer gap is a clock being set
_CLOCK_YEARS = 1e12, 1e13  # 2001 and 2286, in milliseconds


class Header(NamedTuple):
    sync: int
    kind: int
    channels: int
    frequency: int
    sample_rate: int
    samples: int
    milliseconds: int
    bits: int
    clipped: int
    samples_aligned: int
    phases_aligned: int
    noise_source: int
    version: int

    @property
    def shows_scene(self) -> bool:
        is_aligned = self.samples_aligned and self.phases_aligned
        return bool(self.kind == _DATA_FRAME and is_aligned and not self.noise_source and self.samples)

    @property
    def lasts(self) -> float:
        return self.samples / max(self.sample_rate, 1)

    @property
    def sample_type(self) -> str:
        return _SAMPLE_TYPES[self.bits]

    @property
    def payload(self) -> int:
        """Its bytes."""
        return self.samples and self.channels * self.samples * sample_bytes(self.sample_type)


def parse_header(raw: bytes, where: str) -> Header:
    """A frame's header, checked. `where` names it in an error."""
    header = Header._make(np.frombuffer(raw, _HEADER)[0].item())
    if header.sync != _SYNC:
        raise InputError(f"{where} lacks the KrakenSDR sync word; the data is damaged or of another kind")
    if header.version != _VERSION:
        raise InputError(f"{where} has header version {header.version}; only version {_VERSION} can be read")
    fits = header.bits in _SAMPLE_TYPES and 1 <= header.channels <= MAX_SENSORS
    if header.samples and not (fits and header.channels * header.samples <= _MAX_FRAME_VALUES):
        claim = f"{header.channels:,} channels of {header.samples:,} samples of {header.bits} bits"
        raise InputError(f"{where} claims {claim}; its header is damaged")
    return header


class Clock:
    """When each frame starts, in seconds.

    A stamp marks its frame's end. Stamps jitter, so a frame follows the last unless it is clearly late.
    """

    def __init__(self) -> None:
        self.last: Header | None = None
        self.start = 0.0
        self.origin = 0.0  # milliseconds
        self.gaps = 0

    def place(self, header: Header) -> float:
        if self.last is None:
            self.origin = header.milliseconds - 1000 * header.lasts
        else:
            self.start += self.last.lasts
            late = (header.milliseconds - self.last.milliseconds) / 1000 - header.lasts
            if max(self.last.lasts / 2, _STAMP_JITTER) < late < _LONGEST_GAP:
                self.start = max(self.start, (header.milliseconds - self.origin) / 1000 - header.lasts)
                self.gaps = self.gaps + 1
        self.last = header
        return self.start

    def utc(self, seconds: float) -> float | None:
        """In seconds since 1970; None if the receiver's clock was not set."""
        return self.origin / 1000 + seconds if _CLOCK_YEARS[0] < self.origin < _CLOCK_YEARS[1] else None


def clipping_note(channels: int, clipped: int) -> list[Note]:
    """A note on the channels whose bits are set in `clipped`, if there are any."""
    loud = [str(channel) for channel in range(channels) if clipped >> channel & 1]
    return [Note("clipped", f"The receiver clipped on channel {', '.join(loud)}; lower its gain.")] * bool(loud)


def open_kraken(paths: list[Path]) -> Source:
    """Several files are frames in time, in the order of the numbers in their names."""
    paths = sorted(paths, key=lambda path: [part.zfill(20) for part in re.split(r"(\d+)", str(path))])
    segments = list[Segment]()
    notes = list[Note]()
    settings = set()
    clock = Clock()
    frames = clipped = 0
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    for path in paths:
        with reading(path, "KrakenSDR frames"), path.open("rb") as handle:
            for header, start in _frames(path, handle, notes):
                seconds = clock.place(header)
                frames = frames + 1
                if header.shows_scene:
                    first = max(
                        round(seconds * header.sample_rate), segments[-1].first + segments[-1].length if segments else 0
                    )
                    fetch = functools.partial(_fetch, path, start, header)
                    segments.append(Segment(first, header.samples, float(header.frequency) or None, fetch))
                    settings.add((header.channels, header.sample_rate))
                    clipped |= header.clipped
    if not frames:
        raise InputError(f"{name} holds no whole KrakenSDR frame; it may be cut off")
    if not segments:
        raise InputError(
            f"none of the {frames} frames in {name} shows the scene; record after the receiver has aligned its "
            "channels and switched its noise source off"
        )
    if len(settings) > 1:
        raise InputError(f"the number of channels or the sample rate changes within {name}; split the recording there")
    channels, sample_rate = settings.pop()
    if len(segments) < frames:
        text = f"{frames - len(segments):,} of {frames:,} frames were left out: calibration, dummy or unaligned."
        notes.append(Note("skipped", text, warning=False))
    if clock.gaps:
        notes.append(Note("gaps", f"The time stamps show {clock.gaps:,} gaps between frames.", warning=False))
    notes += clipping_note(channels, clipped)
    return Source(
        channels, segments, True, float(sample_rate) or None, start=clock.utc(0.0), notes=notes, files=list(paths)
    )


def _frames(path: Path, handle: IO[bytes], notes: list[Note]) -> Iterator[tuple[Header, int]]:
    """Each header, and where its samples start. The stock recorder pads frames with zeros."""
    position = 0
    size = path.stat().st_size
    while position < size:
        handle.seek(position)
        raw = handle.read(HEADER_BYTES)
        if not raw[0]:
            raw += handle.read(1 << 18)
            position += len(raw) - len(raw.lstrip(b"\0"))
            continue
        header = parse_header(raw, f"the frame at byte {position:,} of {path}") if len(raw) == HEADER_BYTES else None
        if header is None or position + HEADER_BYTES + header.payload > size:
            notes.append(cut_off(path, "frame", size - position))
            return
        yield header, position + HEADER_BYTES
        position += HEADER_BYTES + header.payload


def _fetch(path: Path, start: int, header: Header, offset: int, count: int) -> Samples:
    width = sample_bytes(header.sample_type)
    starts = (start + (channel * header.samples + offset) * width for channel in range(header.channels))
    return np.array([decode(read_bytes(path, first, count * width), header.sample_type) for first in starts])
