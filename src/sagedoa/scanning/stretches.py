"""A recording as a series of spectrograms, each short enough for its noise floor to be steady."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.channels.clipping import clipped_channels
from sagedoa.geometry.array import Array, extent
from sagedoa.samples.outages import without_channels
from sagedoa.samples.sources import BlockSource
from sagedoa.scanning.cell_sums import sum_cells
from sagedoa.wideband.spectra.band import Band
from sagedoa.wideband.spectra.transform import FEWEST_SAMPLES, Signal, hann, transforms

_RADIO_FRAME = 1024
_SOUND_FRAME = 512
_LONGEST_FRAME = 1 << 16
_FEWEST_BINS = 32  # in the band
_FEWEST_CROSSINGS = 8  # of the array, in a frame
_FEWEST_FRAMES = 32  # in a stretch, as are the next two
_SOUND_FRAMES = 256
_RADIO_FRAMES = 512
_CLIPPING_SAMPLES = 1 << 13  # of a stretch, which show a tenth of a per cent of them clipped
_LATE = 0.15  # seconds of waiting
_FEWEST_LIVE_FRAMES = 24
_FEWEST_LAST_FRAMES = 2
_MOST_VALUES = 1 << 22


class Framing(NamedTuple):
    """Hann frames that overlap by half."""

    signal: Signal
    length: int
    bins: Integers  # of the transform, within the band and rising in frequency
    frequencies: Floats
    frames: int  # in a stretch
    crossing: int = 0  # the frames that a wave takes to cross the array, if no one frame holds it at all sensors

    @property
    def hop(self) -> int:
        return self.length // 2

    @property
    def width(self) -> float:
        """Of a bin, in hertz."""
        return self.signal.sample_rate / self.length


class Stretch(NamedTuple):
    first: int  # frame, counted through the recording
    samples: Samples  # (N, ...), from that frame's start
    cells: Samples  # (N, T, length), all of the transform
    power: Samples  # (T, F): in the band, the channels' mean in units of `levels`
    levels: Floats  # (N,), each channel's usual power in a cell
    clipped: frozenset[int]  # channels
    shared: Complexes  # (2, pairs, F), as `sum_cells` gives them
    goes_on: bool  # from the last one

    @property
    def true_power(self) -> Floats:
        """In the data's own units."""
        return self.power * self.levels.mean()


def framing_for(band: Band, array: Array, signal: Signal, samples: int | None, is_among: bool) -> Framing:
    """Sounds among the sensors are placed by their envelopes, so there the frames need not outlast a crossing."""
    if samples is not None and samples < 4 * FEWEST_SAMPLES:
        raise InputError(f"{samples} samples are too few to scan; give at least {4 * FEWEST_SAMPLES}")
    rate = signal.sample_rate
    crossing = rate * extent(array) / signal.speed
    wanted = max(_FEWEST_BINS * rate / (band[1] - band[0]), _RADIO_FRAME if signal.is_complex else _SOUND_FRAME)
    is_spread = is_among and _FEWEST_CROSSINGS * crossing > wanted
    wanted = wanted if is_spread else max(wanted, _FEWEST_CROSSINGS * crossing)
    length = min(2 ** round(math.log2(wanted)), _LONGEST_FRAME)
    while samples is not None and samples < 8 * length:
        length //= 2
    frequencies = signal.carrier + (np.fft.fftfreq if signal.is_complex else np.fft.rfftfreq)(length, 1 / rate)
    bins = np.argsort(frequencies)
    margin = 1.5 * rate / length  # at the ends of a real spectrum, cells are real, and so vary more
    highest = band[1] if signal.is_complex else min(band[1], rate / 2 - margin)
    bins = bins[(frequencies[bins] >= max(band[0], margin)) & (frequencies[bins] <= highest)]
    if len(bins) < 2:
        raise InputError(f"the band from {band[0]:g} to {band[1]:g} Hz is too narrow for so few samples; widen it")
    frames = min(
        max(_MOST_VALUES // (len(array) * length), _FEWEST_FRAMES), _RADIO_FRAMES if signal.carrier else _SOUND_FRAMES
    )
    return Framing(signal, length, bins, frequencies[bins], frames, math.ceil(2 * crossing / length) * is_spread)


class Part(NamedTuple):
    """The samples of one stretch."""

    first: int  # frame
    samples: Samples
    goes_on: bool  # from the last one, with no gap between them


def no_longer_than(framing: Framing, seconds: float) -> Framing:
    """With stretches that last so long, or as little as they can."""
    frames = math.ceil(min(seconds * framing.signal.sample_rate / framing.hop, framing.frames))
    return framing._replace(frames=max(frames, min(_FEWEST_LIVE_FRAMES, framing.frames)))


def cut(blocks: Iterable[Samples], framing: Framing, since: float | None, recording: BlockSource) -> Iterator[Part]:
    """The last stretch before a gap or the end takes what is left, so that none is short.

    A live stream that keeps us waiting gives shorter stretches, so that its rows are not late. `since` is
    when the wait for its first block began, or None for a file.
    """
    hop = framing.hop
    longest = 1.5 * framing.frames * hop + hop
    first = 0
    goes_on = False
    parts = list[Samples]()
    held = 0

    def part(samples: Samples) -> Part:
        return Part(first, without_channels(samples, recording._absent(first * hop, samples.shape[1])), goes_on)

    for block in blocks:
        parts.append(block)
        held += block.shape[1]
        is_late = since is not None and time.monotonic() - since > _LATE
        while True:
            to_gap = recording._next_gap((first + _FEWEST_FRAMES) * hop) - first * hop  # a nearer one is bridged
            is_full = min(held, to_gap) >= longest
            is_at_a_gap = not is_full and held >= to_gap + hop
            if not (is_full or is_at_a_gap or (is_late and held >= (_FEWEST_LIVE_FRAMES + 1) * hop)):
                break
            frames = framing.frames if is_full else int(min(held, to_gap)) // hop - 1
            rest = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
            yield part(rest[:, : (frames + 1) * hop])
            passed = math.ceil(to_gap / hop) if is_at_a_gap else frames
            first += passed
            goes_on = not is_at_a_gap
            parts = [rest[:, passed * hop :]]
            held = parts[0].shape[1]
            since = None if since is None else time.monotonic()
    if held >= framing.length * (1 if first == 0 else _FEWEST_LAST_FRAMES):
        yield part(np.concatenate(parts, axis=1))


def transform(framing: Framing, part: Part) -> Stretch:
    first, samples, goes_on = part
    (cells,) = transforms([samples], hann(framing.length), framing.signal.is_complex)
    steady = [-1, 0, 1] if framing.signal.is_complex else [0, 1]
    cells[..., steady] -= cells[..., steady].mean(axis=1, keepdims=True)  # DC offsets
    some = np.abs(cells[:, :: max(cells.shape[1] // 8, 1)].take(framing.bins, axis=2)).astype(float) ** 2
    typical = np.sort(some.reshape(len(some), -1))[:, some[0].size // 2] / math.log(2)
    levels = np.maximum(typical, 1e-9 * some.mean() + 1e-3 * np.median(typical)) if some.any() else np.ones(len(cells))
    power, shared = sum_cells(cells, levels)
    clipped = frozenset(clipped_channels(samples[:, :: samples.shape[1] // _CLIPPING_SAMPLES | 1]))
    return Stretch(
        first, samples, cells, power.take(framing.bins, axis=1), levels, clipped, shared[..., framing.bins], goes_on
    )
