"""Streams are read on a thread of their own, so that a run can go on, or stop, with the samples that have come."""

import queue
import threading
import time
import weakref

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.recordings.source import Segment, Source

PATIENCE = 0.2  # seconds, after which a stream's reader is given less than it asked for
_GLANCE = 0.05  # seconds between looks at whether to stop
_HELD_VALUES = 1 << 22
_STEP_VALUES = 1 << 17
_SOUND_STEP = 0.01  # seconds; libsndfile returns nothing until it has all that was asked for

stop_reading = threading.Event()  # once it is set, every recording ends with what has been read


def read_ahead(segment: Segment, source: Source, rate: float | None) -> Segment:
    """The segment of a pipe, read by a thread of its own so that its writer is not held up."""
    step = max(_STEP_VALUES // source.channels, 1)
    if source.is_piped_sound and rate is not None:
        step = min(max(round(_SOUND_STEP * rate), 1), step)
    return segment._replace(fetch=_Buffer(segment, source.channels, step).fetch)


class _Buffer:
    def __init__(self, segment: Segment, channels: int, step: int) -> None:
        self.parts: queue.Queue[Samples | Exception] = queue.Queue(max(_HELD_VALUES // (step * channels), 2))
        self.nothing: Samples = np.zeros((channels, 0))
        self.held: Samples | Exception | None = None
        self.position = 0
        dropped = threading.Event()
        self.thread = threading.Thread(target=_fill, args=(self.parts, segment, step, dropped), daemon=True)
        weakref.finalize(self, dropped.set)

    def fetch(self, offset: int, count: int) -> Samples:
        """No samples mean the stream's end."""
        if offset != self.position:
            raise InputError("a stream can be read only once; save it to a file")
        if self.thread.ident is None:
            self.thread.start()
        taken = list[Samples]()
        deadline = time.monotonic() + PATIENCE
        while self.position < offset + count and not (taken and time.monotonic() > deadline):
            part = self._next()
            if isinstance(part, Exception) and not taken:
                raise part
            if part is None:
                continue
            if isinstance(part, Exception) or not part.shape[1]:
                break
            wanted = offset + count - self.position
            taken.append(part[:, :wanted])
            self.held = part[:, wanted:] if part.shape[1] > wanted else None
            self.position += taken[-1].shape[1]
        return np.concatenate(taken, axis=1) if taken else self.nothing

    def _next(self) -> Samples | Exception | None:
        """None if nothing has come yet."""
        if self.held is None:
            try:
                self.held = self.parts.get(timeout=_GLANCE)
            except queue.Empty:
                self.held = self.nothing if stop_reading.is_set() else None
        return self.held


def _fill(parts: queue.Queue[Samples | Exception], segment: Segment, step: int, dropped: threading.Event) -> None:
    offset = 0
    part = None
    while not dropped.is_set():
        try:
            if part is None:
                is_over = stop_reading.is_set() or offset == segment.length
                part = np.zeros((0, 0)) if is_over else _fetched(segment, offset, min(step, segment.length - offset))
            parts.put(part, timeout=_GLANCE)
        except queue.Full:
            continue
        if isinstance(part, Exception) or not part.shape[1]:
            return
        offset = offset + part.shape[1]
        part = None


def _fetched(segment: Segment, offset: int, count: int) -> Samples | Exception:
    try:
        return segment.fetch(offset, count)
    except Exception as error:  # which the reader raises when it gets that far
        return error
