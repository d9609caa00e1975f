"""A KrakenSDR's IQ server, in either version of its software. Neither has been tried on real hardware."""

import itertools
import re
import socket
import struct
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, whole
from sagedoa._types import Samples
from sagedoa.io.files import check_output
from sagedoa.io.recordings.formats.kraken import HEADER_BYTES, Clock, clipping_note, parse_header
from sagedoa.io.recordings.formats.raw import ENDLESS, decode
from sagedoa.io.recordings.source import Segment, Source

_PORT = 5000
_STALE = 2  # frames, which the server's buffers have held since its last client left
_STALLED = 10.0  # seconds of silence; a frame lasts under half of one
_ALIGNING = 120.0  # seconds for which frames may show no scene
# The second version sends its packets unasked.
_SECOND_PORT = 8091
_UNASKED = 0.3  # seconds, within which it has begun to on any other port
_PACKET = struct.Struct(">4s7I")
_PACKET_RATE = 2.4e6
_CONVERGED = 4
_MOST_VALUES = 1 << 28


def is_live(path: object) -> bool:
    return str(path).lower().startswith("kraken:/")  # a Path keeps only one slash


def open_live(address: str, save: Path | None) -> Source:
    """The stream of a receiver at `kraken://HOST:PORT`, whose frames are also written to `save`."""
    match = re.fullmatch(r"kraken:/+(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,9}))?/?", address, re.IGNORECASE)
    if match is None:
        raise InputError(f"{address!r} is not of the form kraken://HOST:PORT")
    if save is not None and check_output(save).exists():
        raise InputError(f"{save} exists and would be lost; save the frames under a new name")
    port = whole("the port", int(match[3] or _PORT), 1, 65535)
    link = _Link(match[1] or match[2], port)
    if port != _SECOND_PORT and not link.sends_unasked():
        return _Receiver(link, _requested_frames(link, save)).source
    if save is not None:
        raise link.failure("runs the second version of its software, whose packets cannot be saved; leave out --save")
    return _Receiver(link, _packets(link)).source


class _Frame(NamedTuple):
    samples: Samples | None  # unless it shows no scene
    start: float  # seconds, on the stream's clock
    utc: float | None
    frequency: float
    sample_rate: float
    clipped: int = 0


class _Link:
    def __init__(self, host: str, port: int) -> None:
        self.name = f"the KrakenSDR at {host}:{port}"
        try:
            self.connection = socket.create_connection((host, port), _STALLED)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot connect to {self.name} ({getattr(error, 'strerror', None) or error}); check the address, "
                "and that its DAQ sends its output to the network and not to shared memory"
            ) from None
        self.close = weakref.finalize(self, self.connection.close)

    def sends_unasked(self) -> bool:
        self.connection.settimeout(_UNASKED)
        try:
            return bool(self.connection.recv(1, socket.MSG_PEEK))
        except OSError:
            return False
        finally:
            self.connection.settimeout(_STALLED)

    def receive(self, size: int, request: bytes = b"") -> bytes:
        parts = []
        held = 0
        try:
            self.connection.sendall(request)
            while held < size and (part := self.connection.recv(min(size - held, 1 << 22))):
                parts.append(part)
                held += len(part)
        except TimeoutError:
            raise self.failure(f"stalled: nothing came for {_STALLED:g} s") from None
        except OSError as error:
            raise self.failure(f"dropped the connection ({error.strerror})") from None
        if held < size:
            raise self.failure("closed the connection")
        return b"".join(parts)

    def failure(self, what: str) -> InputError:
        self.close()
        return InputError(f"{self.name} {what}")


def _requested_frames(link: _Link, save: Path | None) -> Iterator[_Frame]:
    """The first version sends one frame for each request."""
    clock = Clock()
    for number in itertools.count():
        raw = link.receive(HEADER_BYTES, b"IQDownload" if number else b"streaming")
        header = parse_header(raw, f"a frame from {link.name}")
        payload = link.receive(header.payload)
        if number >= _STALE:
            start = clock.place(header)
            _keep(save, raw, payload)
            samples = decode(payload, header.sample_type).reshape(header.channels, -1) if header.shows_scene else None
            yield _Frame(samples, start, clock.utc(start), header.frequency, header.sample_rate, header.clipped)


def _keep(save: Path | None, *parts: bytes) -> None:
    if save is not None:
        try:
            with save.open("ab") as handle:
                handle.writelines(parts)
        except OSError as error:
            raise InputError(f"cannot write {save}: {error.strerror}") from None


def _packets(link: _Link) -> Iterator[_Frame]:
    """The second version's have no time, so they are taken to follow each other, and to end as they arrive."""
    start = 0.0
    while True:
        magic, channels, count, state, noise_source, _, _, retuning = _PACKET.unpack(link.receive(_PACKET.size))
        if magic != b"MCHQ" or not 1 <= channels <= MAX_SENSORS or channels * count > _MOST_VALUES:
            raise link.failure("sent a packet of another kind than its software's; check the address and the port")
        carriers = np.frombuffer(link.receive(8 * channels), "<f4")[::2]
        payload = link.receive(2 * channels * count)
        shows_scene = state == _CONVERGED and not noise_source and not retuning and count > 0
        if shows_scene and not (carriers == carriers[0]).all():
            raise link.failure("has its channels on different frequencies; tune them all alike")
        samples = decode(payload, "cu8").reshape(channels, -1) if shows_scene else None
        yield _Frame(samples, start, time.time() - count / _PACKET_RATE, float(carriers[0]), _PACKET_RATE)
        start += count / _PACKET_RATE


class _Receiver:
    def __init__(self, link: _Link, frames: Iterator[_Frame]) -> None:
        self.link = link
        self.frames = frames
        self.opening, self.samples = self._next_scene()
        self.first = 0  # of those, among the samples that show the scene
        segment = Segment(0, ENDLESS, float(self.opening.frequency) or None, self._fetch)
        self.source = Source(len(self.samples), [segment], True, float(self.opening.sample_rate) or None)
        self.source.start = self.opening.utc
        self.source.notes += clipping_note(len(self.samples), self.opening.clipped)

    def _fetch(self, offset: int, count: int) -> Samples:
        source = self.source
        while offset >= self.first + self.samples.shape[1]:
            self.first += self.samples.shape[1]
            frame, self.samples = self._next_scene()
            settings = [(one.frequency, one.sample_rate) for one in (frame, self.opening)]
            if settings[0] != settings[1] or len(self.samples) != source.channels:
                raise self.link.failure("changed its frequency, sample rate or channels; start again")
            source.missed = max(
                source.missed, round((frame.start - self.opening.start) * frame.sample_rate) - self.first
            )
            if all(note.code != "clipped" for note in source.notes):
                source.notes += clipping_note(source.channels, frame.clipped)
        return self.samples[:, offset - self.first :][:, :count]

    def _next_scene(self) -> tuple[_Frame, Samples]:
        deadline = time.monotonic() + _ALIGNING
        while time.monotonic() < deadline:
            frame = next(self.frames)
            if frame.samples is not None:
                return frame._replace(samples=None), frame.samples
        raise self.link.failure(f"sent only calibration or unaligned frames for {_ALIGNING:.0f} s; check its DAQ")
