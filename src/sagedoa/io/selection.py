"""Picks channels and times from what a file holds."""

import functools
from collections.abc import Sequence

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, finite, shown, whole
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, subarray
from sagedoa.io import raw
from sagedoa.io.source import Segment, Source


def check_channels(channels: Sequence[int] | None) -> list[int]:
    if channels is None:
        return []
    if np.ndim(channels) != 1 or not len(channels):
        raise InputError(f"channels must be a list of channel numbers, not {shown(channels)}")
    picked = [whole("a channel", channel, 0, MAX_SENSORS - 1) for channel in channels]
    if len(set(picked)) < len(picked):
        raise InputError(f"channels lists one twice: {picked}; give each once")
    return picked


def match_array(array: Array | None, channels: int, picked: list[int]) -> Array | None:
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
    block = block[..., picked, :] if picked else block
    return block.conj() if conjugate else block


def within(segments: list[Segment], time: tuple[float | None, float | None], rate: float | None) -> list[Segment]:
    if rate is None:
        raise InputError("a time range needs the sample rate, which the file does not state; give --sample-rate")
    if not isinstance(time, tuple | list) or len(time) != 2:
        raise InputError(f"time must be (start, end) in seconds, not {shown(time)}")
    start, end = (
        default if value is None else round(min(max(finite("time", value) * rate, -1.0), raw.ENDLESS // 2 - 1))
        for value, default in zip(time, (0, raw.ENDLESS), strict=True)
    )
    kept = []
    for segment in segments:
        skip, stop = max(start - segment.first, 0), min(end - segment.first, segment.length)
        if stop > skip:
            fetch = functools.partial(_fetch_after, segment, skip)
            kept.append(Segment(segment.first + skip, stop - skip, segment.frequency, fetch))
    if not kept or start < 0:
        lasts = (segments[-1].first + segments[-1].length) / rate
        raise InputError(
            f"the time range {time[0]} to {time[1]} s is not within the recording, which lasts {lasts:g} s"
        )
    return kept


def _fetch_after(segment: Segment, skip: int, offset: int, count: int) -> Samples:
    return segment.fetch(skip + offset, count)


def carrier(source: Source, rate: float | None) -> float | None:
    stated = [segment for segment in source.segments if segment.frequency is not None]
    for segment in stated:
        if segment.frequency != stated[0].frequency:
            when = f"sample {segment.first:,}" if rate is None else f"{segment.first / rate:.9g} s"
            raise InputError(
                f"the carrier changes from {stated[0].frequency:g} to {segment.frequency:g} Hz at {when}; take one "
                "stretch at a time with --time"
            )
    return stated[0].frequency if stated else None
