"""`scan`: every signal in a recording, with its box in time and frequency and its directions."""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, traits_of, without_delays
from sagedoa.geometry.region import limit, span
from sagedoa.numerics.parallel import ahead
from sagedoa.results.findings import Findings
from sagedoa.results.result import Result
from sagedoa.samples.sources import BlockSource, stated_array
from sagedoa.scanning.bearings import Choices, Finder
from sagedoa.scanning.detect import find_pieces
from sagedoa.scanning.emitters import Emitters
from sagedoa.scanning.patch import Patch, patch_of, without_bursts
from sagedoa.scanning.products import without_products
from sagedoa.scanning.stretches import Framing, Stretch, cut, framing_for, transform
from sagedoa.scanning.waterfall import Waterfall
from sagedoa.search.layout import region_of
from sagedoa.wideband.spectra.band import check_band, is_among
from sagedoa.wideband.spectra.opening import Setting, open_samples

_PAUSE = 4  # frames, over which a signal is still one
_SPLATTER = 16  # frames; clipping comes and goes with the signals' peaks, and makes bursts shorter than this
_SKIRT = 3  # bins


@dataclass(frozen=True, slots=True, eq=False)
class FoundSignal:
    """One signal.

    Attributes:
        start, end: in seconds.
        low, high: in hertz.
        result: its sources.
        snr: its power over that of the noise in the same cells, at one sensor, in decibels.
        emitters: a label for each source, which it shares with the other signals from that direction.
    """

    start: float
    end: float
    low: float
    high: float
    result: Result
    snr: float = math.nan
    emitters: tuple[int, ...] = ()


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
    began = time.monotonic()
    blocks, framing, length = _framed(samples, array, setting)
    signal = framing.signal
    setting = setting._replace(sample_rate=signal.sample_rate, frequency=signal.carrier or None)
    finder = Finder(without_delays(array), framing, setting, choices)
    most = math.inf if longest is None else positive("longest", longest) * signal.sample_rate / framing.hop
    waterfall = Waterfall(framing, _clock_of(samples))
    emitters = Emitters()
    patches = _finished_patches(blocks, finder, most, waterfall, began if length is None else None)
    findings = Scan(_reported(patches, finder, emitters, waterfall.clock), emitters.summaries)
    findings.waterfall = waterfall
    return findings


def _clock_of(samples: object) -> Callable[[int], int]:
    return samples._position if isinstance(samples, BlockSource) else int


def waterfall_of(samples: object, array: Array, setting: Setting) -> Waterfall:
    """The spectrogram that a scan would see."""
    blocks, framing, _ = _framed(samples, array, setting)
    waterfall = Waterfall(framing, _clock_of(samples))
    for part in cut(blocks, framing, None):
        waterfall.add(transform(framing, *part))
    return waterfall


def _framed(samples: object, array: Array, setting: Setting) -> tuple[Iterator[Samples], Framing, int | None]:
    if isinstance(setting.speed, tuple | list):
        raise InputError("scan cannot be combined with a range of speeds; give one, or use track")
    blocks, signal, length = open_samples(samples, array, setting, as_they_come=True)
    if signal.is_complex and not signal.carrier and setting.speed is None:
        raise InputError("complex samples need their carrier; give frequency in hertz (--frequency)")
    band = signal.limits() if setting.band is None else check_band(setting.band, signal)
    if (table := traits_of(array).table) is not None and table.sample_rate is not None:
        band = band[0], min(band[1], table.sample_rate / 2)
    region_of(array, signal.speed / band[1], limit("azimuth", setting.azimuth), limit("elevation", setting.elevation))
    span("distance", setting.distance, "metres")
    return blocks, framing_for(band, array, signal, length, is_among(array, setting.distance)), length


def _reported(
    patches: Iterable[Patch], finder: Finder, emitters: Emitters, clock: Callable[[int], int]
) -> Generator[FoundSignal, None, None]:
    framing = finder.framing
    for patch in patches:
        snr = 10 * math.log10(patch.snr)
        if finder.choices.threshold is not None and snr < finder.choices.threshold:
            continue
        result = finder.own_sources(patch)
        if result.count and (not patch.is_suspect or _is_plain_wave(patch, result)):
            start, end = (
                clock(int(frame * framing.hop)) / framing.signal.sample_rate
                for frame in (patch.first + 0.5, patch.last + 1.5)
            )
            low, high = framing.frequencies[list(patch.bins)].tolist()
            box = start, end, low - framing.width / 2, high + framing.width / 2
            yield FoundSignal(*box, result, snr, emitters.label(result, box, snr))


def _is_plain_wave(patch: Patch, result: Result) -> bool:
    doubts = [note for note in result.notes if note.warning and note.code != "clipped"]
    return result.count == 1 and not doubts and patch.duration > _SPLATTER


def _finished_patches(
    blocks: Iterable[Samples], finder: Finder, most: float, waterfall: Waterfall, live_since: float | None
) -> Iterator[Patch]:
    framing = finder.framing
    known = list[Patch]()

    failure = []

    def until_failure() -> Iterator[Samples]:
        try:
            yield from blocks
        except (InputError, KeyboardInterrupt) as error:  # the signals so far are still reported
            failure.append(error)

    parts = cut(until_failure(), framing, live_since)
    for stretch in (ahead if live_since is None else map)(lambda part: transform(framing, *part), parts):
        waterfall.add(stretch)
        patches = _patches_in(stretch, finder)
        new = [patch for patch in patches if not _continues(known, patch, stretch.first)]
        if framing.signal.is_complex:
            new = without_products(new, patches, stretch, framing)
        known = _gathered(known + new, finder)
        end = stretch.first + len(stretch.power)
        done = [patch for patch in known if patch.last + _PAUSE < end - 1 or patch.duration >= most]
        known = [patch for patch in known if patch not in done]
        yield from sorted(done, key=_order)
    yield from sorted(known, key=_order)
    if failure:
        raise failure[0]


def _patches_in(stretch: Stretch, finder: Finder) -> list[Patch]:
    framing = finder.framing
    calm = stretch.samples
    pieces = find_pieces(stretch, framing, finder.narrow)
    if finder.narrow < len(framing.bins) and not framing.crossing:  # a fade that all share would be a sound itself
        calm = without_bursts(stretch, pieces, framing.hop)
    return list(filter(None, (patch_of(piece, stretch, framing, finder.narrow, calm) for piece in pieces)))


def _order(patch: Patch) -> tuple[int, int]:
    return patch.first // _PAUSE, patch.bins[0]


def _continues(known: list[Patch], patch: Patch, boundary: int) -> bool:
    """Join a patch to one of much the same band that the stretch's start cut it from, wherever its sources moved."""
    cut_off = [
        old for old in known if old.last >= boundary - 2 and old.first < boundary and patch.first <= boundary + 1
    ]
    alike = [float(((old.spectrum / old.energy) ** 0.5) @ ((patch.spectrum / patch.energy) ** 0.5)) for old in cut_off]
    if max(alike, default=0.0) < 0.7:
        return False
    cut_off[alike.index(max(alike))].join(patch)
    return True


def _gathered(patches: list[Patch], finder: Finder) -> list[Patch]:
    """Let each patch, strongest first, take in the neighbours that come from its directions."""
    left = sorted(patches, key=lambda patch: -patch.energy)
    kept = []
    while left:
        patch = left.pop(0)
        strangers = list[Patch]()
        while near := [
            other for other in left if other not in strangers and _are_neighbours(patch, other, finder.framing)
        ]:
            for other in near:
                if finder.share_a_source(patch, other):
                    patch.join(other)
                    left.remove(other)
                else:
                    strangers.append(other)
                    other.stronger = other.stronger or patch.result
        kept.append(patch)
    return kept


def _are_neighbours(patch: Patch, other: Patch, framing: Framing) -> bool:
    if max(other.first - patch.last, patch.first - other.last) > _PAUSE:
        return False
    if not framing.signal.carrier:  # a sound's harmonics may lie anywhere
        return True
    low, high = patch.bins
    is_within = patch.first - _PAUSE <= other.first and other.last <= patch.last + _PAUSE
    at_an_end = other.duration <= _PAUSE and min(abs(other.first - patch.first), abs(other.last - patch.last)) <= _PAUSE
    gap = max(other.reach[0] - patch.reach[1], patch.reach[0] - other.reach[1])
    return at_an_end or gap <= (max(_SKIRT, high - low) if is_within else 0)  # switching spreads over the whole band
