"""WAV, FLAC and the other formats of libsndfile, also as a recorder leaves them that could not finish its header."""

import contextlib
import io
import re
import struct
import weakref
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.files import failing_as_input, reading
from sagedoa.io.recordings.formats.raw import ENDLESS, open_stream, read_bytes
from sagedoa.io.recordings.source import Segment, Source, no_samples
from sagedoa.results.result import Note

SUFFIXES = {".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".caf"}
_SAMPLE_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_RAW_TYPES = {"PCM_U8": "u8", "PCM_16": "s16", "PCM_24": "s24", "PCM_32": "s32", "FLOAT": "f32", "DOUBLE": "f64"}
_DUMMY_SLACK = 1 << 16  # bytes
_MOST_CHUNKS = 1000
_STEP = 1 << 14  # frames


def is_sound_file(path: Path) -> bool:
    import soundfile

    try:
        return path.is_file() and bool(soundfile.info(path).frames)
    except (soundfile.SoundFileError, TypeError):  # the second for a name that ends in .raw
        return False


def open_sound(path: Path) -> Source:
    """The source for a sound file, also one whose header was never finished."""
    import soundfile

    with reading(path, "sound"):
        info = soundfile.info(path)
        notes = []
        frames = info.frames
        fetch: Callable[[int, int], Samples] = _Reader(path, path).fetch
        if frames >= ENDLESS // 2:  # a stream's header gives no length
            frames = _Reader(path, path).skip_to(ENDLESS)
        elif info.subtype in _SAMPLE_BYTES and (start := _start_of_unfinished_data(path)):
            frames = (path.stat().st_size - start) // (info.channels * _SAMPLE_BYTES[info.subtype])
            fetch = _past_the_header(path, start, info)
            if 0 < info.frames < frames:
                text = f"The header of {path} states {info.frames:,} frames, but it holds {frames:,}; all were read."
                notes.append(Note("wrong_header", text))
    if frames <= 0:
        raise no_samples(path)
    too_long = re.search(r"^data : (\d+) \(should be", info.extra_info, re.MULTILINE)
    if too_long and not _is_a_dummy(int(too_long[1])):
        notes.append(Note("cut_off", f"{path} is shorter than its header says; what it holds was read."))

    def whole_fetch(offset: int, count: int) -> Samples:
        values = fetch(offset, count)
        if values.shape[1] < count:
            seconds = (offset + values.shape[1]) / info.samplerate
            raise InputError(f"{path} is cut off after {seconds:.2f} s; take a time range")
        return values

    segment = Segment(0, frames, None, whole_fetch)
    return Source(info.channels, [segment], False, float(info.samplerate), is_sound=True, notes=notes)


def open_sound_stream(descriptor: int, name: str) -> Source:
    """The source for sound on a pipe."""
    with reading(Path(name), "sound"):
        reader = _Reader(descriptor, Path(name))
    file = reader.file
    kind = (
        _RAW_TYPES.get(file.subtype) if file.format in ("WAV", "WAVEX") and file.endian in ("FILE", "LITTLE") else None
    )
    if kind is not None and (not file.frames or _is_a_dummy(file.frames * file.channels * _SAMPLE_BYTES[file.subtype])):
        # libsndfile has read no further than the header, and would stop at the length that it states.
        source = open_stream(io.FileIO(descriptor, closefd=False), name, kind, file.channels)
    else:
        source = Source(
            file.channels, [Segment(0, ENDLESS, None, reader.fetch)], False, is_sound=True, is_piped_sound=True
        )
    source.sample_rate = float(file.samplerate)
    return source


def _is_a_dummy(length: int) -> bool:
    """Whether a header's length in bytes is one that a recorder writes into a pipe: just under 2 or 4 GiB."""
    return any(0 <= limit - length <= _DUMMY_SLACK for limit in (1 << 31, 1 << 32))


class _Reader:
    """Reads on from where it is. Seeking is slow in Ogg, inexact in MP3, and fails in FLAC of unknown length."""

    def __init__(self, origin: Path | int, path: Path) -> None:
        self.origin = origin
        self.path = path
        self._open()

    def _open(self) -> None:
        import soundfile

        class Onward(soundfile.SoundFile):  # type: ignore[misc]
            def seekable(self) -> bool:
                return False

        self.file = Onward(self.origin, closefd=False)
        self.position = 0
        weakref.finalize(self, self.file.close).atexit = False  # when a stream's thread may still be reading

    def skip_to(self, offset: int) -> int:
        if offset < self.position and isinstance(self.origin, int):
            raise InputError(f"{self.path} can be read only once; save it to a file")
        if offset < self.position:
            self.file.close()
            self._open()
        is_exact = self.file.subtype in _SAMPLE_BYTES and isinstance(self.origin, Path)
        if is_exact and self.position < offset < self.file.frames < ENDLESS // 2:
            self.position = self.file.seek(offset)
        while self.position < offset and len(self._read(min(offset - self.position, _STEP))):
            pass
        return self.position

    def _read(self, count: int) -> Samples:
        values = self.file.read(count, dtype="float32", always_2d=True)
        self.position += len(values)
        return np.asarray(values)

    def fetch(self, offset: int, count: int) -> Samples:
        with failing_as_input(self.path, "sound"):
            self.skip_to(offset)
            return self._read(count).T


def _start_of_unfinished_data(path: Path) -> int | None:
    """Where a WAV file's samples start, if what follows their stated end is not further chunks."""
    size = path.stat().st_size
    position = 12
    start = None
    with path.open("rb") as handle:
        if handle.read(4) != b"RIFF":
            return None
        for _ in range(_MOST_CHUNKS):
            handle.seek(position)
            head = handle.read(8)
            if len(head) < 8 or head.startswith((b"ID3", b"TAG")):
                return None
            name, length = struct.unpack("<4sI", head)
            if start is not None:
                is_chunk = re.fullmatch(rb"[\w ]{4}", name) and position + 8 + length <= size
                return None if is_chunk else start
            start = position + 8 if name == b"data" else None
            position += 8 + length + length % 2
    return None


def broadcast_start(path: Path, sample_rate: float) -> float | None:
    """When a Broadcast WAV file began, in seconds since 1970, if its clock is taken for UTC (EBU Tech 3285)."""
    with contextlib.suppress(OSError, ValueError, struct.error), path.open("rb") as handle:
        is_wav = handle.read(12)[8:] == b"WAVE"
        for _ in range(_MOST_CHUNKS if is_wav else 0):
            name, length = struct.unpack("<4sI", handle.read(8))
            if name == b"bext":
                date, time, since_midnight = struct.unpack("<320x10s8sQ", handle.read(346))
                year, month, day = (int(date[part]) for part in (slice(4), slice(5, 7), slice(8, 10)))
                midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
                by_clock = 3600 * int(time[:2]) + 60 * int(time[3:5]) + int(time[6:])
                return midnight + float(since_midnight / sample_rate or by_clock)
            handle.seek(length + length % 2, io.SEEK_CUR)
    return None


def _past_the_header(path: Path, start: int, info: Any) -> Callable[[int, int], Samples]:
    import soundfile

    width = info.channels * _SAMPLE_BYTES[info.subtype]
    layout = {"samplerate": info.samplerate, "channels": info.channels, "subtype": info.subtype, "endian": "LITTLE"}

    def fetch(offset: int, count: int) -> Samples:
        raw = io.BytesIO(read_bytes(path, start + offset * width, count * width))
        return np.asarray(soundfile.read(raw, dtype="float32", always_2d=True, format="RAW", **layout)[0].T)

    return fetch
