"""`separate`: each source's signal, from the samples and the sources' directions."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive
from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Samples
from sagedoa.geometry.angles import SPEED_OF_LIGHT, SPEED_OF_SOUND
from sagedoa.geometry.array import Array, extent, traits_of, wavelength_for
from sagedoa.results.result import Result
from sagedoa.samples.alignment import in_step, spread
from sagedoa.samples.problems import check_finite, check_sensor_axis, numeric
from sagedoa.samples.sources import BlockSource, HeldSamples, require_speed, stated_array, with_stated_carrier
from sagedoa.separating.masks import separated_cells
from sagedoa.wideband.spectra.transform import Signal, hann
from sagedoa.wideband.steering import steering_of

_NARROW = 0.05  # the most samples that a wave may take to cross the array, for one filter to serve the whole band
_SNAPSHOTS = 1 << 18  # that a narrowband filter is fitted to
_MOST_CHANNELS = 9  # for the mixture, whose work grows with their square
_FRAME_SECONDS = 0.128  # long enough for a room's early echoes
_FRAME_CROSSINGS = 16  # of the array, in a frame
_SHORTEST_FRAME = 64
_LONGEST_FRAME = 1 << 14
_STRETCH_CELLS = 1 << 18
_FEWEST_FRAMES = 128
_SHARED_FRAMES = 4
_LEAK = 0.01  # the squared correlation with a far stronger source, from which it is cancelled


def separate(
    samples: ArrayLike | BlockSource,
    array: Array | None,
    result: Result,
    *,
    sample_rate: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    wavelength: float | None = None,
) -> Samples:
    """Each source's signal as the first channel hears it, with shape (M, T), in the order of `result`.

    Args:
        samples: real sound or complex baseband, shape (N, T); or a `Recording`, which may state the array, the sample
            rate and the carrier.
        array: the N sensors.
        result: from `estimate` or `estimate_wideband`, for these samples.
        sample_rate: in hertz. Sound needs it.
        frequency, wavelength: one of them, for complex samples.
        speed: in m/s; by default 343 for sound, and that of light about a carrier.
    """
    carrier = with_stated_carrier(samples, wavelength, frequency, speed)
    return np.concatenate(list(separated(samples, stated_array(samples, array), result, sample_rate, carrier)), axis=1)


def separated(
    samples: Any, array: Array, result: Result, sample_rate: Any, carrier: dict[str, Any]
) -> Iterator[Samples]:
    """The sources' signals in blocks (M, samples), in memory that does not grow with the recording."""
    if not isinstance(result, Result) or result.azimuth.ndim != 1:
        raise InputError("result must be one problem's Result; of a batch, give result[b]")
    source = samples if isinstance(samples, BlockSource) else HeldSamples(np.atleast_2d(numeric("samples", samples)))
    if result.speed is None:
        require_speed(source, carrier["speed"])
    rate = sample_rate or source.sample_rate or traits_of(array).sample_rate
    rate = None if rate is None else positive("sample_rate", rate)
    blocks = _prepared(source.blocks(_SNAPSHOTS // 4), array, rate)
    first = next(blocks, None)
    if first is None:
        raise InputError("the recording holds no samples")
    blocks = itertools.chain([first], blocks)
    if not result.count:
        return (block[:0] for block in blocks)
    signal = _signal_of(array, result, rate, carrier, is_complex=first.dtype.kind == "c")
    return _filtered(blocks, array, result, signal, source.length)


def _signal_of(array: Array, result: Result, rate: float | None, carrier: dict[str, Any], is_complex: bool) -> Signal:
    """Its sample rate is zero if that is unknown."""
    if not is_complex and rate is None:
        raise InputError("the sample rate is missing; give sample_rate in hertz (--sample-rate)")
    speed = carrier["speed"] or (SPEED_OF_LIGHT if is_complex else SPEED_OF_SOUND)
    speed = positive("speed", speed) if result.speed is None else float(result.speed.min())
    return Signal(rate or 0.0, speed, speed / wavelength_for(array, **carrier) if is_complex else 0.0, is_complex)


def _filtered(
    blocks: Iterator[Samples], array: Array, result: Result, signal: Signal, length: int | None
) -> Iterator[Samples]:
    rate, speed, centre, is_complex = signal
    crossing = rate * extent(array) / speed  # in samples
    used = [n for n in range(len(array)) if n not in result.left_out]
    if is_complex and crossing < _NARROW:
        steering = steering_of(result, array, np.array([centre]), speed, np.array([centre]))[0]
        return (_narrowband(block[used], steering[used], result) for block in _stretches(blocks, _SNAPSHOTS, 0))
    used = used[:_MOST_CHANNELS] if traits_of(array).is_ambisonic else used[:: -(-len(used) // _MOST_CHANNELS)]
    frame = _frame_length(rate, crossing, is_complex, length)
    frequencies = centre + (np.fft.fftfreq if is_complex else np.fft.rfftfreq)(frame, 1 / rate)
    steering = steering_of(result, array, frequencies, speed, np.abs(frequencies[1:]))[:, used]
    return _wideband((block[used] for block in blocks), steering, frame)


def _prepared(blocks: Iterable[Samples], array: Array, rate: float | None) -> Iterator[Samples]:
    """Checked, and put in step with the first channel."""

    def checked() -> Iterator[Samples]:
        for block in blocks:
            if block.ndim != 2:
                raise InputError(f"samples has shape {block.shape}; give (sensors, samples), one recording at a time")
            check_sensor_axis("samples", block, len(array))
            check_finite(block)
            yield block.astype(np.result_type(block, np.float32), copy=False)

    delays = traits_of(array).delays
    if delays is None or rate is None:
        return checked()
    lags = (delays - delays[0]) * rate
    before = -int(np.rint(lags).min())
    ends = (np.zeros((len(array), length), np.float32) for length in (before, spread(lags) - before))
    return in_step(_padded(checked(), *ends), lags)


def _padded(blocks: Iterator[Samples], before: Samples, after: Samples) -> Iterator[Samples]:
    for block in itertools.islice(blocks, 1):
        yield np.concatenate([before, block], axis=1)
        yield from blocks
        yield after.astype(block.dtype)


def _stretches(blocks: Iterable[Samples], length: int, shared: int) -> Iterator[Samples]:
    """Each begins with the last `shared` samples of the one before. The last takes what is left, so none is short."""
    held = None
    for block in blocks:
        held = block if held is None else np.concatenate([held, block], axis=1)
        while held.shape[1] >= 1.5 * length:
            yield held[:, :length]
            held = held[:, length - shared :]
    if held is not None:
        yield held


def _narrowband(samples: Samples, steering: Complexes, result: Result) -> Samples:
    """The conditional mean of the signals, which is the E-step. A strong source's leak into a weak one is cancelled."""
    weighted = steering * result.power
    noise = max(float(np.nanmean(result.noise)), 1e-10 * result.power.max(), 1e-300)
    filters = np.linalg.solve(weighted @ steering.conj().T + noise * np.eye(len(steering)), steering).conj().T
    filters /= np.sum(filters * steering.T, axis=1, keepdims=True)  # so that each source passes unchanged
    signals = filters.astype(samples.dtype) @ samples
    for weak, strong in itertools.permutations(np.argsort(-result.power).tolist(), 2):
        energies = [float(np.vdot(signals[m], signals[m]).real) + 1e-300 for m in (weak, strong)]
        shared = np.vdot(signals[strong], signals[weak]) / energies[1]
        is_leak = _LEAK * energies[0] / energies[1] < abs(shared) ** 2 < TUNING.ordinary_mismatch
        if is_leak and energies[0] < energies[1] and result.echo_of[weak] < 0:
            signals[weak] -= shared * signals[strong]
    return signals * steering[0, :, None].astype(signals.dtype)


def _frame_length(rate: float, crossing: float, is_complex: bool, samples: int | None) -> int:
    wanted = max(0.0 if is_complex else _FRAME_SECONDS * rate, _FRAME_CROSSINGS * crossing, _SHORTEST_FRAME)
    wanted = min(wanted, _LONGEST_FRAME, max((samples or math.inf) / 24, _SHORTEST_FRAME))
    return int(2 ** round(math.log2(wanted)))


def _wideband(blocks: Iterable[Samples], steering: Complexes, frame: int) -> Iterator[Samples]:
    """Each stretch has a mixture of its own, which follows slow changes. They fade into each other."""
    length = max(_STRETCH_CELLS // len(steering), _FEWEST_FRAMES) * frame // 4
    shared = _SHARED_FRAMES * frame
    fade = np.sin(np.pi / 2 * (np.arange(shared) + 0.5) / shared) ** 2
    tail = None
    window = hann(frame)
    for stretch in _stretches(blocks, length, shared):
        transform = scipy.signal.ShortTimeFFT(
            window, frame // 4, 1, fft_mode="twosided" if stretch.dtype.kind == "c" else "onesided"
        )
        padded = np.pad(stretch, ((0, 0), (0, max(frame - stretch.shape[1], 0))))
        cells = separated_cells(transform.stft(padded).swapaxes(0, 1), steering)
        signals = transform.istft(cells.swapaxes(0, 1), k1=padded.shape[1])[:, : stretch.shape[1]].astype(stretch.dtype)
        if tail is not None:
            signals[:, :shared] = tail + fade * (signals[:, :shared] - tail)
        yield signals[:, :-shared]
        tail = signals[:, -shared:]
    if tail is not None:
        yield tail
