"""From samples to short-time spectra within a band."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sagedoa._checks import InputError, finite
from sagedoa._types import Booleans, Complexes, Floats, Samples
from sagedoa.geometry.array import Array, traits_of
from sagedoa.samples.covariance import NOT_FINITE
from sagedoa.samples.problems import FAULTS
from sagedoa.wideband.tones import Tones

# Spectra are kept up to this many values; a longer recording keeps its louder frames.
_MOST_VALUES = 1 << 21
_MOST_BINS = 512
_SHORTEST_FRAME, _LONGEST_FRAME = 16, 1 << 16
FEWEST_SAMPLES = 2 * _SHORTEST_FRAME
_USABLE_SHARE = 0.45  # of the sample rate; above it, anti-aliasing filters cut in
# Of a bin's power, the share that is still remembered one frame later.
_DECAY = 0.7
_MEASURED_BAND = 200.0, 8000.0  # hertz, over which a head or a device is usually measured well


class Signal(NamedTuple):
    """How the samples stand for waves."""

    sample_rate: float
    speed: float
    carrier: float  # the frequency that the samples' zero stands for
    is_complex: bool

    def limits(self, share: float = 0.5) -> tuple[float, float]:
        half = share * self.sample_rate
        return max(self.carrier - half, 0.0), self.carrier + half


class Spectra(NamedTuple):
    values: Samples  # (F, N, T), in units in which |value|² sums over the bins to the band's power
    frequencies: Floats
    is_tone: Booleans  # (F,)
    power: Floats  # (T,), of all the bins and sensors
    rise: Samples  # (F, T), each cell's power over that which came just before it
    frames: int  # in the recording, of which T were kept
    band: tuple[float, float]


def bin_covariances(values: Samples) -> Complexes:
    """The sum of xxᴴ over the frames of (F, N, T) spectra."""
    values = values.astype(complex)  # a residual is a small difference, which single precision would lose
    return values @ values.conj().swapaxes(1, 2)


def choose_band(band: Any, array: Array, signal: Signal) -> tuple[float, float]:
    """By default, from where the array is a tenth of a wavelength across to where its sensors are one apart."""
    lowest, highest = signal.limits()
    if band is not None:
        if np.shape(band) != (2,):
            raise InputError(f"band must be (low, high) in hertz, not {band!r}")
        low, high = finite("band", band[0]), finite("band", band[1])
        if not lowest <= low < high <= highest:
            raise InputError(
                f"the band must run upward within what the samples hold, {lowest:.10g} to {highest:.10g} Hz, but "
                f"is {low:.10g} to {high:.10g}"
            )
        return low, high
    lowest, highest = signal.limits(_USABLE_SHARE)
    if signal.carrier:
        return lowest, highest
    table = traits_of(array).table
    if table is not None and table.sample_rate is not None:  # whose shadows and resonances rule out aliases
        high = min(highest, _USABLE_SHARE * table.sample_rate, _MEASURED_BAND[1])
        return min(_MEASURED_BAND[0], high / 4), high
    gaps = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    spacing = float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1)))
    high = min(highest, signal.speed / spacing)
    return min(0.1 * signal.speed / float(gaps.max()), high / 4), high


def frame_length(band: tuple[float, float], array: Array, signal: Signal, samples: int | None) -> int:
    """About 200 cycles of the highest frequency, which is 32 ms for speech, and long against the array."""
    top, rate = max(abs(edge - signal.carrier) for edge in band), signal.sample_rate
    crossing = float(np.linalg.norm(np.ptp(array.positions, axis=0))) / signal.speed
    wanted = max(192 * rate / top, 12 * crossing * rate, 12 * rate / (band[1] - band[0]))
    length = min(2 ** round(math.log2(wanted)), _LONGEST_FRAME)
    while samples is not None and length > _SHORTEST_FRAME and samples < 4 * length:
        length //= 2
    if samples is not None and samples < 2 * length:
        raise InputError(f"{samples} samples are too few for spectra; give at least {FEWEST_SAMPLES}")
    return length


def short_time_spectra(
    blocks: Iterable[Samples], array: Array, signal: Signal, band: tuple[float, float], length: int
) -> Spectra:
    """Hann windows that overlap by half, in memory that does not grow with the recording."""
    from scipy import fft

    offsets = (np.fft.fftfreq if signal.is_complex else np.fft.rfftfreq)(length, 1 / signal.sample_rate)
    frequencies, width = signal.carrier + offsets, signal.sample_rate / length
    inside = (frequencies >= band[0]) & (frequencies <= band[1]) & (frequencies > 0)
    bins = np.flatnonzero(inside & (np.abs(offsets) > 1.5 * width))  # a DC offset is no wave
    if not len(bins):
        raise InputError(
            f"the band from {band[0]:g} to {band[1]:g} Hz is too narrow for so few samples; widen it, or if it is "
            "the default, check that positions are in metres"
        )
    bins = bins[:: -(-len(bins) // _MOST_BINS)]
    window = np.hanning(length + 1)[:-1]
    window *= math.sqrt((1 if signal.is_complex else 2) / (length * (window**2).sum()))

    keeper, tones = _Keeper(max(_MOST_VALUES // (len(bins) * len(array)), 64)), Tones(len(offsets))
    rest: Samples = np.zeros((len(array), 0), np.float32)  # single precision stays so
    memory = None
    for block in blocks:
        if not np.isfinite(block).all():
            raise InputError(f"the data {FAULTS[NOT_FINITE]}")
        rest = np.ascontiguousarray(np.concatenate([rest, block], axis=1))
        if rest.shape[1] < length:
            continue
        frames = sliding_window_view(rest, length, axis=1)[:, :: length // 2] * window.astype(rest.real.dtype)
        rest = rest[:, frames.shape[1] * (length // 2) :]
        whole = fft.fft(frames) if signal.is_complex else fft.rfft(frames)
        tones.add(whole)
        values = whole[..., bins].transpose(1, 2, 0)
        values = values if array.gains is None else values / array.gains
        power = (np.abs(values) ** 2).sum(axis=2).astype(float)
        rise, memory = _rise(power, power.mean(axis=0) if memory is None else memory)
        keeper.add(values, rise, power.sum(axis=1))
    if not keeper.seen:
        raise InputError(f"the recording is shorter than one frame of {length} samples")
    own, is_tone = ~tones.leaked()[bins], tones.found()[bins]
    frequencies = frequencies[bins] + np.where(is_tone, tones.offsets()[bins] * width, 0.0)
    values, rise = keeper.frames.values.transpose(1, 2, 0)[own], keeper.frames.rise.T[own]
    return Spectra(values, frequencies[own], is_tone[own], keeper.frames.loudness, rise, keeper.seen, band)


def _rise(power: Floats, memory: Floats) -> tuple[Floats, Floats]:
    before = np.empty_like(power)
    for t, frame in enumerate(power):
        before[t] = memory
        memory = _DECAY * memory + (1 - _DECAY) * frame
    return power / np.maximum(before, 1e-6 * power + 1e-300), memory


class _Frames(NamedTuple):
    values: Samples
    rise: Floats
    loudness: Floats
    number: Samples


class _Keeper:
    """Holds frames up to a limit. Past it, each run of 2, 4, 8, ... frames is stood for by its loudest."""

    def __init__(self, limit: int) -> None:
        self.limit, self.seen, self.run = limit, 0, 1

    def add(self, values: Samples, rise: Floats, loudness: Floats) -> None:
        frames = _Frames(values, rise, loudness, self.seen + np.arange(len(values)))
        if self.seen:
            frames = _Frames._make(np.concatenate(pair) for pair in zip(self.frames, frames, strict=True))
        self.seen += len(values)
        while self.seen > self.run * self.limit:
            self.run *= 2
        if self.run > 1:
            order = np.lexsort((-frames.loudness, frames.number // self.run))
            kept = order[np.unique(frames.number[order] // self.run, return_index=True)[1]]
            frames = _Frames._make(column[kept] for column in frames)
        self.frames: _Frames = frames
