"""A KrakenSDR's IQ server, which sends one frame for each request. Not yet tried on real hardware."""

import re
import socket
import time
import weakref
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError, whole
from sagedoa._types import Samples
from sagedoa.io.files import check_output
from sagedoa.io.recordings.formats.kraken import HEADER_BYTES, Clock, Header, clipping_note, parse_header
from sagedoa.io.recordings.formats.raw import ENDLESS, decode
from sagedoa.io.recordings.source import Segment, Source

_PORT = 5000
_STALE = 2  # frames, which the server's buffers have held since its last client left
_STALLED = 10.0  # seconds of silence; a frame lasts under half of one
_ALIGNING = 120.0  # seconds for which frames may show no scene


def is_live(path: object) -> bool:
    return str(path).lower().startswith("kraken:/")  # a Path keeps only one slash


def open_live(address: str, save: Path | None) -> Source:
    """The stream of a receiver at `kraken://HOST:PORT`, whose frames are also written to `save`."""
    match = re.fullmatch(r"kraken:/+(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,9}))?/?", address, re.IGNORECASE)
    if match is None:
        raise InputError(f"{address!r} is not of the form kraken://HOST:PORT")
    if save is not None and check_output(save).exists():
        raise InputError(f"{save} exists and would be lost; save the frames under a new name")
    return _Receiver(match[1] or match[2], whole("the port", int(match[3] or _PORT), 1, 65535), save).source


class _Receiver:
    def __init__(self, host: str, port: int, save: Path | None) -> None:
        self.name = f"the KrakenSDR at {host}:{port}"
        self.save = save
        self.request = b"streaming"
        self.clock = Clock()
        try:
            self.connection = socket.create_connection((host, port), _STALLED)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot connect to {self.name} ({getattr(error, 'strerror', None) or error}); check the address, "
                "and that its DAQ sends its output to the network and not to shared memory"
            ) from None
        self.close = weakref.finalize(self, self.connection.close)
        for _ in range(_STALE):
            self._next_frame()
        self.header, self.frame, _ = self._next_scene()
        self.first = 0  # of the frame, among the samples that show the scene
        self.origin = self.clock.start
        segment = Segment(0, ENDLESS, float(self.header.frequency) or None, self._fetch)
        self.source = Source(self.header.channels, [segment], True, float(self.header.sample_rate) or None)
        self.source.start = self.clock.utc(self.origin)
        self.source.notes += clipping_note(self.header.channels, self.header.clipped)

    def _fetch(self, offset: int, count: int) -> Samples:
        while offset >= self.first + self.frame.shape[1]:
            self.first += self.frame.shape[1]
            header, self.frame, start = self._next_scene()
            if any(
                getattr(header, name) != getattr(self.header, name) for name in ("channels", "frequency", "sample_rate")
            ):
                raise self._failure("changed its frequency, sample rate or channels; start again")
            lost = round((start - self.origin) * header.sample_rate) - self.first
            losses = self.source.losses
            losses += [(self.first, lost)] * (lost > (losses[-1][1] if losses else 0))
            self.source.notes[:] = self.source.notes or clipping_note(header.channels, header.clipped)
        return self.frame[:, offset - self.first :][:, :count]

    def _next_scene(self) -> tuple[Header, Samples, float]:
        deadline = time.monotonic() + _ALIGNING
        while time.monotonic() < deadline:
            header, raw, payload = self._next_frame()
            start = self.clock.place(header)
            self._keep(raw + payload if self.save else b"")
            if header.shows_scene:
                return header, np.reshape(decode(payload, header.sample_type), (header.channels, -1)), start
        raise self._failure(f"sent only calibration or unaligned frames for {_ALIGNING:.0f} s; check its DAQ")

    def _next_frame(self) -> tuple[Header, bytes, bytes]:
        raw = self._receive(HEADER_BYTES, self.request)
        header = parse_header(raw, f"a frame from {self.name}")
        self.request = b"IQDownload"
        return header, raw, self._receive(header.payload, b"")

    def _receive(self, size: int, request: bytes) -> bytes:
        parts = []
        held = 0
        try:
            self.connection.sendall(request)
            while held < size and (part := self.connection.recv(min(size - held, 1 << 22))):
                parts.append(part)
                held += len(part)
        except TimeoutError:
            raise self._failure(f"stalled: nothing came for {_STALLED:g} s") from None
        except OSError as error:
            raise self._failure(f"dropped the connection ({error.strerror})") from None
        if held < size:
            raise self._failure("closed the connection")
        return b"".join(parts)

    def _keep(self, frame: bytes) -> None:
        if self.save is not None:
            try:
                with self.save.open("ab") as handle:
                    handle.write(frame)
            except OSError as error:
                raise InputError(f"cannot write {self.save}: {error.strerror}") from None

    def _failure(self, what: str) -> InputError:
        self.close()
        return InputError(f"{self.name} {what}")
