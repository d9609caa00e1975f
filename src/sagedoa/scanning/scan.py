"""`scan`: every signal in a recording, with its box in time and frequency and its directions."""

import math
import time
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, traits_of, without_delays
from sagedoa.geometry.region import limit, span
from sagedoa.geometry.route import Route
from sagedoa.geometry.stations import Station
from sagedoa.numerics.sharing import Sharing
from sagedoa.results.findings import Findings
from sagedoa.results.local_terms import with_outage_note
from sagedoa.results.result import Result
from sagedoa.samples.sources import BlockSource, HeldSamples, stated_array
from sagedoa.scanning.bearings import Choices, Finder
from sagedoa.scanning.emitters import Emitters
from sagedoa.scanning.shifts import Solved, signals_in
from sagedoa.scanning.stretches import Framing, cut, framing_for, no_longer_than, transform
from sagedoa.scanning.waterfall import Waterfall
from sagedoa.search.layout import region_of
from sagedoa.tracking.receiver import Receiver
from sagedoa.wideband.spectra.band import check_band, is_among
from sagedoa.wideband.spectra.opening import Setting, open_samples

_WHILE_MOVING = 1.0  # seconds, for which one place and heading can stand


@dataclass(frozen=True, slots=True, eq=False)
class FoundSignal:
    """One signal.

    Attributes:
        start, end: in seconds.
        low, high: in hertz.
        result: its sources.
        snr: its power over that of the noise in the same cells, at one sensor, in decibels.
        emitters: a label for each source, which it shares with the other signals from that direction.
        station: where a receiver that moves was at the signal's middle, if that is known.
    """

    start: float
    end: float
    low: float
    high: float
    result: Result
    snr: float = math.nan
    emitters: tuple[int, ...] = ()
    station: Station | None = None


class Scan(Findings[FoundSignal]):
    """It keeps the spectrogram too, since a stream can be read only once."""

    waterfall: Waterfall


def scan(
    samples: ArrayLike | BlockSource,
    array: Array | None = None,
    *,
    sample_rate: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    band: tuple[float, float] | None = None,
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    distance: tuple[float, float] | None = None,
    longest: float | None = None,
    threshold: float | None = None,
    sources: int | Literal["auto"] = "auto",
    model: Literal["auto", "deterministic", "stochastic", "sparse", "joint"] | None = None,
    noise: Literal["uniform", "nonuniform"] = "uniform",
    workers: int | None = 1,
    client: Any = None,
    route: Route | None = None,
) -> Scan:
    """Find the signals in a recording by time and frequency, and yield each with its directions once it has ended.

    The generator's `sources` sums up the emitters so far.

    Args:
        samples: complex baseband or real sound, shape (N, samples); or a `Recording`, which is read in blocks.
        array: the N sensors; by default the recording's own.
        sample_rate, frequency: in hertz; the second is the carrier of complex samples. A `Recording` may state both.
        speed: in m/s; by default 343, or that of light about a carrier.
        band: (low, high) in hertz, absolute about a carrier; by default, all that the samples hold.
        azimuth, elevation, distance: as for `estimate`.
        longest: seconds after which a signal that goes on is reported and begun anew, as a live stream needs.
        threshold: report only signals that are this many decibels over the noise.
        sources: how many each signal has, or "auto" to count them.
        model: as for `estimate` where a signal is narrow, and for `estimate_wideband` where it is wide.
        noise: as for `estimate`. "nonuniform" weighs a wide signal's channels by their noise around it.
        workers: the processes that share a long recording, or None for one a core. They import your script, so it
            needs `if __name__ == "__main__":`. The rows do not depend on them.
        client: a `distributed.Client`, to share it on a Dask cluster instead.
        route: from `read_route`, as for `track`. `longest` is then a second by default.

    Example:
        >>> import numpy as np, sagedoa as sd
        >>> pair = sd.Array.linear(2, spacing=4 * 343 / 16_000)  # four samples apart
        >>> sound = np.random.default_rng(0).normal(size=16_002)
        >>> samples = [sound[:-2], sound[2:]]  # the second microphone hears it two samples sooner
        >>> burst = np.pad(samples, ((0, 0), (16_000, 32_000)))
        >>> burst += np.random.default_rng(1).normal(scale=0.1, size=burst.shape)
        >>> [(round(one.start), round(one.result.azimuth[0])) for one in sd.scan(burst, pair, sample_rate=16_000)]
        [(1, 60)]
    """
    setting = Setting(sample_rate, band, speed, frequency, azimuth, elevation, distance)
    array = stated_array(samples, array)
    choices = Choices(longest, threshold, sources, model, noise).checked()
    sharing = Sharing.checked(workers, client)
    began = time.monotonic()
    blocks, framing, recording = _framed(samples, array, setting)
    signal = framing.signal
    setting = setting._replace(sample_rate=signal.sample_rate, frequency=signal.carrier or None)
    receiver = Receiver(route, samples, signal.sample_rate)
    if receiver.is_moving and longest is None:
        choices = choices._replace(longest=_WHILE_MOVING)
    if receiver.is_moving:
        framing = no_longer_than(framing, positive("longest", choices.longest))
    finder = Finder(without_delays(array), framing, setting, choices)
    waterfall = Waterfall(framing, recording._position)
    emitters = Emitters(receiver.is_moving)
    failure: list[BaseException] = []
    is_live = recording.length is None
    parts = cut(_until_failure(blocks, failure), framing, began if is_live else None, recording)
    signals = signals_in(parts, finder, waterfall, None if is_live else sharing)
    findings = Scan(_reported(signals, finder, emitters, receiver, recording, failure), emitters.summaries)
    findings.waterfall = waterfall
    return findings


def waterfall_of(samples: object, array: Array, setting: Setting) -> Waterfall:
    """The spectrogram that a scan would see."""
    blocks, framing, recording = _framed(samples, array, setting)
    waterfall = Waterfall(framing, recording._position)
    for part in cut(blocks, framing, None, recording):
        waterfall.add(part.first, transform(framing, part).true_power)
    return waterfall


def _framed(samples: object, array: Array, setting: Setting) -> tuple[Iterator[Samples], Framing, BlockSource]:
    """The last keeps the blocks' clock."""
    if isinstance(setting.speed, tuple | list):
        raise InputError("scan cannot be combined with a range of speeds; give one, or use track")
    samples = samples._with_outages() if isinstance(samples, BlockSource) else samples
    blocks, signal, length = open_samples(samples, array, setting, as_they_come=True)
    if signal.is_complex and not signal.carrier and setting.speed is None:
        raise InputError("complex samples need their carrier; give frequency in hertz (--frequency)")
    band = signal.limits() if setting.band is None else check_band(setting.band, signal)
    if (table := traits_of(array).table) is not None and table.sample_rate is not None:
        band = band[0], min(band[1], table.sample_rate / 2)
    region_of(array, signal.speed / band[1], limit("azimuth", setting.azimuth), limit("elevation", setting.elevation))
    span("distance", setting.distance, "metres")
    recording = samples if isinstance(samples, BlockSource) else HeldSamples(np.empty((0, length or 0)))
    return blocks, framing_for(band, array, signal, length, is_among(array, setting.distance)), recording


def _reported(
    signals: Iterable[Solved],
    finder: Finder,
    emitters: Emitters,
    receiver: Receiver,
    recording: BlockSource,
    failure: list[BaseException],
) -> Generator[FoundSignal, None, None]:
    framing = finder.framing
    stretch = 2 * framing.frames * framing.hop  # more than any that the signal lies in
    for first, last, bins, snr, result in signals:
        ends = int((first + 0.5) * framing.hop), int((last + 1.5) * framing.hop)
        start, end = (recording._position(sample) / framing.signal.sample_rate for sample in ends)
        low, high = framing.frequencies[list(bins)].tolist()
        box = start, end, low - framing.width / 2, high + framing.width / 2
        absent = set(recording._absent(ends[0] - stretch, ends[1] - ends[0] + 2 * stretch)) & set(result.left_out)
        middle = (start + end) / 2
        result = receiver.steadied(result, start, end)
        labels = emitters.label(result, box, snr, receiver.turn(middle))
        result, station = receiver.placed(with_outage_note(result, absent, finder.array), middle)
        yield FoundSignal(*box, result, snr, labels, station)
    if failure:
        raise failure[0]


def _until_failure(blocks: Iterable[Samples], failure: list[BaseException]) -> Iterator[Samples]:
    """So that the signals so far are still reported."""
    try:
        yield from blocks
    except (InputError, KeyboardInterrupt) as error:
        failure.append(error)
