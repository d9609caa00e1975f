"""Streams are read on a thread of their own, so that a run can go on, or stop, with the samples that have come."""

import queue
import threading
import time
import weakref

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.recordings.source import Segment, Source
from sagedoa.results.result import Note

PATIENCE = 0.2  # seconds, after which a stream's reader is given less than it asked for
_GLANCE = 0.05  # seconds between looks at whether to stop
_HELD_VALUES = 1 << 22
_STEP_VALUES = 1 << 17
_LIVE_PACE = 0.15  # by which a live stream's samples may come faster or slower than its rate
_BEHIND = 3.0  # seconds
_SOUND_STEP = 0.01  # seconds; libsndfile returns nothing until it has all that was asked for

stop_reading = threading.Event()  # once it is set, every recording ends with what has been read


def read_ahead(segment: Segment, source: Source, rate: float | None) -> Segment:
    """The segment of a pipe, read by a thread of its own so that its writer is not held up."""
    step = max(_STEP_VALUES // source.channels, 1)
    if source.is_piped_sound and rate is not None:
        step = min(max(round(_SOUND_STEP * rate), 1), step)
    return segment._replace(fetch=_Buffer(_Feed(segment, source, step, rate)).fetch)


class _Buffer:
    def __init__(self, feed: "_Feed") -> None:
        self.feed = feed
        self.nothing: Samples = np.zeros((feed.source.channels, 0))
        self.held: Samples | Exception | None = None
        self.thread = threading.Thread(target=feed.run, daemon=True)
        weakref.finalize(self, feed.is_dropped.set)

    def fetch(self, offset: int, count: int) -> Samples:
        """No samples mean the stream's end."""
        if offset != self.feed.taken:
            raise InputError("a stream can be read only once; save it to a file")
        if self.thread.ident is None:
            self.thread.start()
        taken = list[Samples]()
        deadline = time.monotonic() + PATIENCE
        while self.feed.taken < offset + count and not (taken and time.monotonic() > deadline):
            part = self._next()
            if isinstance(part, Exception) and not taken:
                raise part
            if part is None:
                continue
            if isinstance(part, Exception) or not part.shape[1]:
                break
            wanted = offset + count - self.feed.taken
            taken.append(part[:, :wanted])
            self.held = part[:, wanted:] if part.shape[1] > wanted else None
            self.feed.taken += taken[-1].shape[1]
        return np.concatenate(taken, axis=1) if taken else self.nothing

    def _next(self) -> Samples | Exception | None:
        """None if nothing has come yet."""
        if self.held is None:
            try:
                self.held = self.feed.parts.get(timeout=_GLANCE)
            except queue.Empty:
                self.held = self.nothing if stop_reading.is_set() else None
        return self.held


class _Feed:
    """A stream that is faster than its reader is held up. One that is live cannot wait, and is skipped."""

    def __init__(self, segment: Segment, source: Source, step: int, rate: float | None) -> None:
        self.segment = segment
        self.source = source
        self.step = step
        self.rate = rate
        self.parts: queue.SimpleQueue[Samples | Exception] = queue.SimpleQueue()
        self.room = max(_HELD_VALUES // source.channels, 2 * step)  # samples
        self.is_dropped = threading.Event()
        self.is_live = False
        self.has_waited = False
        # These count samples.
        self.arrived = 0
        self.passed_on = 0
        self.taken = 0
        self.lost = 0
        source.backlog = self.backlog

    def backlog(self) -> int:
        return (self.passed_on - self.taken) * self.is_live

    def run(self) -> None:
        began = None
        is_skipping = False
        while not self.is_dropped.is_set():
            part = self._next()
            if isinstance(part, Exception) or not part.shape[1]:
                self._note_losses(self.arrived)
                self.parts.put(part)
                return
            began = began or (time.monotonic(), part.shape[1])
            first = self.arrived
            self.arrived += part.shape[1]
            self._judge_pace(*began)
            is_skipping = self.is_live and self.passed_on - self.taken > (self.room // 4 if is_skipping else self.room)
            if not is_skipping:
                self._note_losses(first)
                self._pass_on(part)

    def _next(self) -> Samples | Exception:
        if stop_reading.is_set() or self.arrived == self.segment.length:
            return np.zeros((0, 0))
        return _fetched(self.segment, self.arrived, min(self.step, self.segment.length - self.arrived))

    def _judge_pace(self, began: float, at_first: int) -> None:
        """Until it has been held up, after which its pace is the reader's."""
        elapsed = time.monotonic() - began
        if self.rate is not None and not self.has_waited and elapsed > 2 * PATIENCE:
            self.is_live = abs((self.arrived - at_first) / self.rate / elapsed - 1) < _LIVE_PACE
        if self.rate is not None and self.backlog() > _BEHIND * self.rate and _LATE not in self.source.notes:
            self.source.notes.append(_LATE)

    def _pass_on(self, part: Samples) -> None:
        while not self.is_live and self.passed_on - self.taken > self.room and not self.is_dropped.wait(_GLANCE / 10):
            self.has_waited = True
        self.passed_on += part.shape[1]
        self.parts.put(part)

    def _note_losses(self, arrived: int) -> None:
        """Those of the samples that have so far been skipped here, or by the stream's sender."""
        lost = arrived - self.passed_on + self.source.missed
        if lost > self.lost and self.rate is not None:
            after = self.segment.first + self.passed_on
            self.source.losses.append((after, lost))
            start, end = ((after + count) / self.rate for count in (self.lost, lost))
            text = f"The samples from {start:.2f} s to {end:.2f} s were skipped, since they could not be taken in time"
            self.source.notes.append(Note("skipped", f"{text} or the receiver was calibrating."))
            self.lost = lost


_LATE = Note(
    "behind",
    "The estimator cannot keep up with this live source, so rows come late, and samples will be skipped if that goes "
    "on. Run `sagedoa compile` once, or give a narrower band or sector, longer blocks or fewer channels.",
)


def _fetched(segment: Segment, offset: int, count: int) -> Samples | Exception:
    try:
        return segment.fetch(offset, count)
    except Exception as error:  # which the reader raises when it gets that far
        return error
