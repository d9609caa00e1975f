"""From samples to short-time spectra within a band."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sagedoa._checks import InputError
from sagedoa._types import Booleans, Complexes, Floats, Integers, Samples
from sagedoa.geometry.array import Array, extent
from sagedoa.samples.problems import check_finite
from sagedoa.wideband.spectra.tones import Tones

# Spectra are kept up to this many values; a longer recording keeps its louder frames.
_MOST_VALUES = 1 << 21
_MOST_BINS = 512
_WORTH_THREADS = 1 << 21  # values in one transform
_SHORTEST_FRAME = 16
_LONGEST_FRAME = 1 << 16
FEWEST_SAMPLES = 2 * _SHORTEST_FRAME
_FEWEST_CROSSINGS = 8  # of the array, in a frame
_TAPERED = 0.2  # of a lone frame, at each end
_SHARED_BY_FRAMES = 1.08  # 1 + 2r² for neighbouring frames' correlation r
# Of a bin's power, the share that is still remembered one frame later.
DECAY = 0.7


class TooShort(InputError):
    """There are too few samples for spectra in the band."""


class Signal(NamedTuple):
    """How the samples stand for waves."""

    sample_rate: float
    speed: float
    carrier: float  # the frequency that the samples' zero stands for
    is_complex: bool

    def limits(self, share: float = 0.5) -> tuple[float, float]:
        half = share * self.sample_rate
        return max(self.carrier - half, 0.0), self.carrier + half


@dataclasses.dataclass(frozen=True, eq=False)
class Spectra:
    values: Samples  # (F, N, T), in units in which |value|² sums over the bins to the band's power
    frequencies: Floats
    is_tone: Booleans  # (F,)
    cell_power: Samples  # (F, T), of all the sensors
    power: Floats  # (T,), of all the bins too
    rise: Samples  # (F, T), each cell's power over that which came just before it
    frames: int  # in the recording, of which T were kept
    band: tuple[float, float]
    overlap: float  # the cells that are worth one independent one
    seconds: float  # that one frame lasts
    levels: Floats  # (N,), each channel's power over the median channel's, where that one has its power
    widths: Floats  # (F,), by which a bin's power is multiplied to stand for the bins and frames that were not kept

    @functools.cached_property
    def covariances(self) -> Complexes:
        """(F, N, N), the mean over the frames."""
        return (self.values @ self.values.conj().swapaxes(1, 2)).astype(complex) / self.values.shape[2]

    def on_channels(self, channels: list[int], factors: Floats) -> "Spectra":
        """Some of the channels, each multiplied by its factor."""
        values = self.values[:, channels] * factors[:, None].astype(self.values.real.dtype)
        power = cell_power(values)
        levels = self.levels[channels] * factors**2
        rise = _rise(power, power.mean(axis=1))[0]
        return dataclasses.replace(
            self, values=values, cell_power=power, power=power.sum(axis=0, dtype=float), rise=rise, levels=levels
        )

    def on_some_bins(self, most: int = _MOST_BINS) -> "Spectra":
        """Evenly spaced, by default as many as a likelihood needs, and placed so as to hold the most of any tones."""
        step = -(-len(self.frequencies) // most)
        if step == 1:
            return self
        bin_power = self.cell_power.sum(axis=1, dtype=float) + 1e-300
        runs = bin_power[: len(bin_power) // step * step].reshape(-1, step)
        some = slice(int(np.sum(runs / runs.mean(axis=1, keepdims=True), axis=0).argmax()), None, step)
        power = self.cell_power[some]
        return dataclasses.replace(
            self,
            values=self.values[some],
            frequencies=self.frequencies[some],
            is_tone=self.is_tone[some],
            cell_power=power,
            power=power.sum(axis=0, dtype=float),
            rise=self.rise[some],
            widths=_widths(bin_power * self.widths, np.arange(len(bin_power))[some]) * self.widths[some],
        )


def in_single_precision(block: Samples) -> Samples:
    """Which is twice as quick, unless the values are so large or small that their squares would not fit."""
    parts = block.view(block.real.dtype)
    fits = 1e-9 < max(parts.max(), -parts.min()) < 1e9
    kinds = (np.complex64, np.complex128) if block.dtype.kind == "c" else (np.float32, np.float64)
    return block.astype(kinds[0] if fits or not parts.any() else kinds[1], copy=False)


def cell_power(values: Samples) -> Samples:
    """(F, T), summed over the sensors of (F, N, T) spectra."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    squares = np.einsum("fnt,fnt->ft", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]


def hann(length: int) -> Floats:
    return np.hanning(length + 1)[:-1]


def bin_covariances(values: Samples) -> Complexes:
    """The sum of xxᴴ over the frames of (F, N, T) spectra."""
    values = values.astype(complex)  # a residual is a small difference, which single precision would lose
    return values @ values.conj().swapaxes(1, 2)


def taper(band: tuple[float, float], array: Array, signal: Signal, samples: int | None) -> Floats:
    """A Hann window of about 200 cycles of the highest frequency, which is 32 ms for speech.

    A short recording gets shorter frames, until the wave's crossing would take too much of each. It is then one frame.
    """
    top = max(abs(edge - signal.carrier) for edge in band)
    rate = signal.sample_rate
    crossing = rate * extent(array) / signal.speed
    wanted = max(192 * rate / top, 1.5 * _FEWEST_CROSSINGS * crossing, 12 * rate / (band[1] - band[0]))
    length = min(2 ** round(math.log2(wanted)), _LONGEST_FRAME)
    if samples is not None and samples < FEWEST_SAMPLES:
        raise TooShort(f"{samples} samples are too few for spectra; give at least {FEWEST_SAMPLES}")
    while samples is not None and length > _SHORTEST_FRAME and samples < 4 * length:
        length //= 2
        if length < _FEWEST_CROSSINGS * crossing and samples <= 4 * _LONGEST_FRAME:
            from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) / samples
            return np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED, 1.0)) ** 2
    return hann(length)


def transforms(blocks: Iterable[Samples], window: Floats, is_complex: bool) -> Iterator[Samples]:
    """(N, frames, bins) for frames that overlap by half, scaled so that |value|² sums over the bins to the power."""
    from scipy import fft

    length = len(window)
    rest = None
    window = window * math.sqrt((1 if is_complex else 2) / (length * (window**2).sum()))
    for block in blocks:
        block = block.astype(np.result_type(block, np.float32), copy=False)  # single precision stays so
        block = block if block.strides[1] == block.itemsize else np.ascontiguousarray(block)
        check_finite(block.view(block.real.dtype))
        rest = block if rest is None else np.concatenate([rest, block], axis=1)
        if rest.shape[1] >= length:
            parts = 1 + (rest.dtype.kind == "c")  # as real numbers, the product takes a third of the work
            numbers = sliding_window_view(rest.view(rest.real.dtype), parts * length, axis=1)[
                :, :: parts * (length // 2)
            ]
            frames = (numbers * window.repeat(parts).astype(numbers.dtype)).view(rest.dtype)
            rest = rest[:, frames.shape[1] * (length // 2) :]
            workers = -1 if frames.size > _WORTH_THREADS and not is_complex else 1
            yield fft.fft(frames, overwrite_x=True) if is_complex else fft.rfft(frames, workers=workers)


def without_trend(blocks: Iterable[Samples]) -> list[Samples]:
    """For one long frame, whose taper would not contain a seismometer's offset and drift."""
    samples = np.concatenate(list(blocks), axis=1)
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, samples.shape[1]), 2))[0]
    return [(samples - samples @ line @ line.T).astype(samples.dtype)]


def short_time_spectra(
    cells: Iterable[Samples], array: Array, signal: Signal, band: tuple[float, float], window: Floats, all_bins: bool
) -> Spectra:
    """From the `transforms` with this window, in memory that does not grow with the recording."""
    length = len(window)
    offsets = (np.fft.fftfreq if signal.is_complex else np.fft.rfftfreq)(length, 1 / signal.sample_rate)
    frequencies = signal.carrier + offsets
    width = signal.sample_rate / length
    inside = (frequencies >= band[0]) & (frequencies <= band[1]) & (frequencies > 0)
    in_band = np.flatnonzero(inside & (np.abs(offsets) > 1.5 * width))  # a DC offset is no wave
    if not len(in_band):
        raise TooShort(
            f"the band from {band[0]:g} to {band[1]:g} Hz is too narrow for so few samples; widen it, or if it is "
            "the default, check that positions are in metres"
        )
    step = 1 if all_bins else -(-len(in_band) // _MOST_BINS)
    bins = in_band[::step]
    keeper = _Keeper(max(_MOST_VALUES // (len(bins) * len(array)), 64))
    tones = Tones(len(offsets))
    memory = None
    energy = np.zeros((len(bins), len(array)))
    for whole in cells:
        tones.add(whole)
        values = whole.transpose(2, 0, 1)[bins]
        values = np.ascontiguousarray(
            values if array.gains is None else values / array.gains[:, None].astype(values.dtype)
        )
        squares = np.abs(values)
        squares *= squares
        energy += squares.sum(axis=2)
        power = squares.sum(axis=1)
        rise, memory = _rise(power, power.mean(axis=1) if memory is None else memory)
        keeper.add(values, power, rise)
    if not keeper.seen:
        raise TooShort(f"the recording is shorter than one frame of {length} samples")
    own = ~tones.leaked()[bins]
    is_tone = tones.found()[bins]
    frequencies = frequencies[bins] + np.where(is_tone, tones.offsets()[bins] * width, 0.0)
    values, power, rise = (one if own.all() else one[own] for one in keeper.frames[:3])
    overlap = length * (window**4).sum() / (window**2).sum() ** 2 * (_SHARED_BY_FRAMES if keeper.seen > 1 else 1.0)
    thinning = energy[own].sum(axis=1) / keeper.seen / (power.mean(axis=1, dtype=float) + 1e-300)
    return Spectra(
        values=values,
        frequencies=frequencies[own],
        is_tone=is_tone[own],
        cell_power=power,
        power=keeper.frames.loudness,
        rise=rise,
        frames=keeper.seen,
        band=band,
        overlap=overlap,
        seconds=length / signal.sample_rate,
        levels=_levels(energy[own]),
        widths=thinning * _widths(tones.power[in_band], step * np.flatnonzero(own)),
    )


def _widths(power: Floats, kept: Integers) -> Floats:
    """For each kept bin, the power of all the bins that are nearest to it, over its own."""
    if not len(kept):
        return np.zeros(0)
    firsts = np.append(0, (kept[:-1] + kept[1:]) // 2 + 1)
    return np.add.reduceat(power, firsts) / (power[kept] + 1e-300)


def _levels(energy: Floats) -> Floats:
    """A geometric mean over the bins of `energy` (F, N), so that hum on one channel does not pass for its level."""
    usual = np.sort(energy, axis=1)[:, energy.shape[1] // 2]
    usual = usual if usual.any() else energy.max(axis=1, initial=0.0)
    if not usual.any():
        return np.zeros(energy.shape[1])
    ratios = (energy + 1e-300) / (usual[:, None] + 1e-300)
    return np.exp(np.average(np.log(ratios + 1e-300), axis=0, weights=usual)) * energy.any(axis=0)


def _rise(power: Samples, memory: Samples) -> tuple[Samples, Samples]:
    """Each cell's power (F, T) over a fading mean of those before it, and that mean after the last."""
    mean = np.concatenate([memory[:, None], power * (1 - DECAY)], axis=1, dtype=power.dtype)
    for shift in (1, 2, 4, 8, 16, 32):  # each pass doubles the frames that are remembered
        mean[:, shift:] += DECAY**shift * mean[:, :-shift]
    return power / np.maximum(mean[:, :-1], 1e-6 * power + np.finfo(power.dtype).tiny), mean[:, -1]


class _Frames(NamedTuple):
    """Frames run along the last axis of each."""

    values: Samples
    power: Samples
    rise: Samples
    loudness: Floats
    number: Samples


class _Keeper:
    """Holds frames up to a limit. Past it, only the loudest of each run of 2, 4, 8, ... frames is kept."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.seen = 0
        self.run = 1

    def add(self, values: Samples, power: Samples, rise: Samples) -> None:
        count = power.shape[1]
        frames = _Frames(values, power, rise, power.sum(axis=0, dtype=float), self.seen + np.arange(count))
        if self.seen:
            frames = _Frames._make(np.concatenate(pair, axis=-1) for pair in zip(self.frames, frames, strict=True))
        self.seen += count
        while self.seen > self.run * self.limit:
            self.run *= 2
        if self.run > 1:
            order = np.lexsort((-frames.loudness, frames.number // self.run))
            kept = order[np.unique(frames.number[order] // self.run, return_index=True)[1]]
            frames = _Frames._make(column.take(kept, axis=-1) for column in frames)
        self.frames: _Frames = frames
