"""Picks channels and times from what a file holds."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, finite, shown, whole
from sagedoa._types import Samples
from sagedoa.geometry.angles import signed, unit_vector
from sagedoa.geometry.array import Array, described, subarray, traits_of
from sagedoa.io.recordings.formats import raw
from sagedoa.io.recordings.source import FEWEST_PRESENT, STEADY, Segment, Source
from sagedoa.results.result import Note
from sagedoa.samples.outages import without_channels
from sagedoa.tables.utc import posix_time, utc_text

TURNING = Note(
    "assumed_layout",
    "The aperture turns between captures. Only track and scan follow that; otherwise take one capture with --time.",
)


def check_channels(channels: Sequence[int] | None) -> list[int]:
    """The numbers of the channels picked, or an empty list for all."""
    if channels is None:
        return []
    if np.ndim(channels) != 1 or not len(channels):
        raise InputError(f"channels must be a list of channel numbers, not {shown(channels)}")
    picked = [whole("a channel", channel, 0, MAX_SENSORS - 1) for channel in channels]
    if len(set(picked)) < len(picked):
        raise InputError(f"channels lists one twice: {picked}; give each once")
    return picked


def match_array(array: Array | None, channels: int, picked: list[int]) -> Array | None:
    """The array of the channels kept, from one that describes either those or all."""
    if picked and max(picked) >= channels:
        raise InputError(f"there is no channel {max(picked)}; the recording has {channels}, counted from 0")
    if array is None or len(array) == (len(picked) or channels):
        return array
    if len(array) == channels:
        return subarray(array, picked)
    found = f"{len(picked)} of {channels} channels were picked" if picked else f"the recording has {channels} channels"
    pairs = ", or give --iq if they are I and Q in pairs" if channels == 2 * len(array) else ""
    raise InputError(f"{found} but the array has {len(array)} sensors; pick one for each with --channels{pairs}")


def pick(picked: list[int], conjugate: bool, block: Samples) -> Samples:
    """The block (..., channels, samples) with only the channels picked, and conjugated if that is asked for."""
    block = block[..., picked, :] if picked else block
    return block.conj() if conjugate else block


def within(source: Source, time: tuple[Any, Any], rate: float | None) -> list[Segment]:
    """The parts of the segments that lie within a range of seconds or UTC."""
    segments = source.segments
    if rate is None:
        raise InputError("a time range needs the sample rate, which the file does not state; give --sample-rate")
    if not isinstance(time, tuple | list) or len(time) != 2:
        raise InputError(f"time must be (start, end) in seconds or in UTC, not {shown(time)}")
    seconds = [_on_the_clock(value, source.start) for value in time]
    start, end = (
        default if value is None else round(min(max(finite("time", value) * rate, -1.0), raw.ENDLESS // 2 - 1))
        for value, default in zip(seconds, (0, raw.ENDLESS), strict=True)
    )
    kept = []
    for segment in segments:
        skip = max(start - segment.first, 0)
        stop = min(end - segment.first, segment.length)
        if stop > skip:
            fetch = functools.partial(_fetch_after, segment, skip)
            kept.append(segment._replace(first=segment.first + skip, length=stop - skip, fetch=fetch))
    if not kept or start < 0:
        lasts = (segments[-1].first + segments[-1].length) / rate
        since = "" if source.start is None else f" from {utc_text(source.start)}"
        raise InputError(
            f"the time range {time[0]} to {time[1]} is not within the recording, which lasts {lasts:g} s{since}"
        )
    return kept


def settle_outages(source: Source, picked: list[int]) -> None:
    """Work in blocks gets every segment. For work on the whole, either the times or the channels with outages go.

    Whichever keeps more values is chosen.
    """
    kept = picked or range(source.channels)
    lacking = [{n for n in segment.absent if n in kept} for segment in source.segments]
    pairs = list(zip(source.segments, lacking, strict=True))
    source.segments = [segment._replace(absent=()) for segment, own in pairs if not own]
    if not (broken := set().union(*lacking)):
        return
    source.with_outages = [segment._replace(absent=tuple(map(kept.index, own))) for segment, own in pairs]
    on_all = len(kept) * sum(segment.length for segment in source.segments)
    on_the_rest = (len(kept) - len(broken)) * sum(segment.length for segment in source.with_outages)
    if not on_all or (on_the_rest > on_all and len(kept) - len(broken) >= FEWEST_PRESENT):
        source.segments = [
            segment._replace(fetch=functools.partial(_fetch_without, segment, broken), absent=())
            for segment, _ in pairs
        ]


def _fetch_without(segment: Segment, channels: set[int], offset: int, count: int) -> Samples:
    return without_channels(segment.fetch(offset, count), channels)


def _on_the_clock(value: Any, start: float | None) -> Any:
    moment = posix_time(value)
    if moment is not None and start is None:
        raise InputError("the file does not state when it began, so give the time in seconds from its start")
    return value if moment is None or start is None else moment - start


def facing_as_stated(array: Array | None, source: Source) -> Array | None:
    """The array levelled and given its heading, where the file says how its aperture was turned."""
    stated = {segment.facing for segment in source.segments}
    known = np.array([facing for facing in stated if facing is not None])
    if array is None or not len(known) or traits_of(array).heading is not None:
        return array
    bearing, elevation, roll = known[0].tolist()
    turns, *tilts = (np.abs(signed(known - known[0])) > STEADY).max(axis=0).tolist()
    is_stated = len(known) == len(stated) and not any(tilts)
    if not is_stated or ((elevation or roll) and traits_of(array).table is not None):
        text = "The aperture's stated orientation was not applied, so angles are in the array's own frame."
        advice = "" if is_stated else " It changes; take one capture with --time."
        source.notes.append(Note("assumed_layout", text + advice))
        return array
    moves = len({segment.place for segment in source.segments}) > 1
    source.is_moving = bool((turns or moves) and np.isfinite(known).all())
    if turns:
        source.notes.append(TURNING)
    ahead, left, up = unit_vector([0, 90, 0], [elevation, 0, elevation + 90])
    cosine, sine, _ = unit_vector(roll)
    axes = np.array([ahead, cosine * left + sine * up, cosine * up - sine * left]).round(15)
    heading = None if np.isnan(bearing) or turns else bearing
    return described(array.positions @ axes, array.gains, traits_of(array)._replace(heading=heading))


def _fetch_after(segment: Segment, skip: int, offset: int, count: int) -> Samples:
    return segment.fetch(skip + offset, count)


def carrier(source: Source, rate: float | None) -> float | None:
    """The one carrier in hertz that the segments state, or None."""
    stated = [segment for segment in source.segments if segment.frequency is not None]
    for segment in stated:
        if segment.frequency != stated[0].frequency:
            when = f"sample {segment.first:,}" if rate is None else f"{segment.first / rate:.9g} s"
            raise InputError(
                f"the carrier changes from {stated[0].frequency:g} to {segment.frequency:g} Hz at {when}; take one "
                "stretch at a time with --time"
            )
    return stated[0].frequency if stated else None
