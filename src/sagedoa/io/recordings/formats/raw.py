"""Raw samples from a file or a stream: I and Q as rtl_sdr and its like write them, or sound as arecord does."""

import sys
from pathlib import Path
from typing import IO

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.files import reading
from sagedoa.io.recordings.source import Segment, Source, cut_off, no_samples

# The type of a value, the value that stands for zero, and full scale. All are little-endian.
SAMPLE_TYPES = {
    "cf32": ("<f4", 0.0, 1.0),
    "cf64": ("<f8", 0.0, 1.0),
    "ci16": ("<i2", 0.0, 32768.0),
    "ci8": ("i1", 0.0, 128.0),
    "cu8": ("u1", 127.5, 127.5),
    "s16": ("<i2", 0.0, 32768.0),
    "s24": ("V3", 0.0, 2.0**31),  # which are read as the upper bytes of four
    "s32": ("<i4", 0.0, 2.0**31),
    "f32": ("<f4", 0.0, 1.0),
    "f64": ("<f8", 0.0, 1.0),
    "u8": ("u1", 128.0, 128.0),
}
_OTHER_NAMES = {"cfile": "cf32", "fc32": "cf32", "complex64": "cf32", "fc64": "cf64", "complex128": "cf64"}
_OTHER_NAMES |= {"cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "sc8": "ci8"}
_OTHER_NAMES |= {f"{name}le": name for name in ("s16", "s24", "s32", "f32", "f64")} | {"s24_3le": "s24"}
ENDLESS = sys.maxsize


def sample_type_named(name: str) -> str | None:
    """The key of `SAMPLE_TYPES` for any of its usual names, or None."""
    name = name.lower() if name.lower() == "s24_le" else name.lower().removesuffix("_le")  # ALSA's takes four bytes
    return name if name in SAMPLE_TYPES else _OTHER_NAMES.get(name)


def is_complex(sample_type: str) -> bool:
    return sample_type.startswith("c")


def sample_bytes(sample_type: str) -> int:
    """The bytes that one sample takes."""
    return (1 + is_complex(sample_type)) * np.dtype(SAMPLE_TYPES[sample_type][0]).itemsize


def decode(raw: bytes, sample_type: str) -> Samples:
    """The samples in interleaved bytes, with integers scaled to ±1."""
    dtype, zero, scale = SAMPLE_TYPES[sample_type]
    values = np.frombuffer(raw, dtype)
    if sample_type == "s24":
        values = np.pad(values.view("u1").reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel()
    if values.dtype.kind != "f":
        values = (values.astype(np.float32) - zero) / scale
    return values.view(np.complex128 if values.itemsize == 8 else np.complex64) if is_complex(sample_type) else values


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Exactly `size` bytes from `offset` on."""
    with reading(path, "samples"), path.open("rb") as handle:
        handle.seek(offset)
        raw = handle.read(size)
    if len(raw) < size:
        raise InputError(f"{path} became shorter while it was being read")
    return raw


def open_raw(path: Path, sample_type: str, channels: int) -> Source:
    """The source for a file of raw samples, with its `channels` interleaved sample by sample."""
    width = channels * sample_bytes(sample_type)
    length, extra = divmod(path.stat().st_size, width)
    if length == 0:
        raise no_samples(path)

    def fetch(offset: int, count: int) -> Samples:
        return decode(read_bytes(path, offset * width, count * width), sample_type).reshape(count, channels).T

    notes = [cut_off(path, f"set of {channels} samples", extra)] if extra else []
    return Source(
        channels,
        [Segment(0, length, None, fetch)],
        is_complex(sample_type),
        is_sound=not is_complex(sample_type),
        notes=notes,
    )


def open_stream(stream: IO[bytes], name: str, sample_type: str, channels: int) -> Source:
    """The source for raw samples on a pipe, which can be read once and whose length is unknown."""
    width = channels * sample_bytes(sample_type)
    position = 0
    spare = b""

    def take(count: int) -> bytes:
        """Whole samples, as soon as there are any. It reads past the buffer, whose lock would hold up the exit."""
        nonlocal position, spare
        while len(spare) < width:
            if not (more := getattr(stream, "raw", stream).read(count * width - len(spare))):
                source.notes.extend([cut_off(name, f"set of {channels} samples", len(spare))] if spare else [])
                spare = b""
                break
            spare += more
        whole = len(spare) // width
        raw = spare[: whole * width]
        spare = spare[whole * width :]
        position = position + whole
        return raw

    def fetch(offset: int, count: int) -> Samples:
        while position < offset and take(min(offset - position, 1 << 16)):
            pass
        return decode(take(count), sample_type).reshape(-1, channels).T

    source = Source(
        channels, [Segment(0, ENDLESS, None, fetch)], is_complex(sample_type), is_sound=not is_complex(sample_type)
    )
    return source
