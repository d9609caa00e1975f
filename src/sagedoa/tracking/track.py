"""`track`: directions block by block, with labels that stay with their sources."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive, whole
from sagedoa.geometry.array import Array, without_delays
from sagedoa.results.result import Result
from sagedoa.samples.alignment import aligned
from sagedoa.samples.sources import (
    BlockSource,
    Covariance,
    HeldSamples,
    require_speed,
    stated_array,
    with_stated_carrier,
)
from sagedoa.tracking import report
from sagedoa.tracking.blocks import Block, blocks_of, given_blocks, samples_in_a_block
from sagedoa.tracking.estimator import Estimator
from sagedoa.tracking.motion import Measurement
from sagedoa.tracking.sweeps import PARTS, Part, find_sweeps, stands_apart
from sagedoa.tracking.tracker import Sighting, Tracker
from sagedoa.wideband.estimate import WIDEBAND_MODELS
from sagedoa.wideband.spectra.opening import Setting

# Degrees of error bar, across the azimuth, within which a new source is labelled at once. A wideband source beside
# others must be sharper, since their echoes and blends are fitted as sources too.
_STRONG = 5.0
_STRONG_IN_COMPANY = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class TrackedBlock:
    """One block's sources.

    Attributes:
        number: the block's, counted from 0.
        labels: one for each source of `result`, in its order.
        result: with each moving source where it was at the block's middle.
        time: the block's start in seconds, or None if the sample rate is unknown.
        azimuth_rate, azimuth_rate_std: each source's rate of turn, in degrees a second, or in degrees a block if the
            sample rate is unknown. Both are NaN until the source has been heard at two times.
    """

    number: int
    labels: tuple[int, ...]
    result: Result
    time: float | None = None
    azimuth_rate: tuple[float, ...] = ()
    azimuth_rate_std: tuple[float, ...] = ()


def track(
    blocks: Iterable[ArrayLike | Covariance] | BlockSource,
    array: Array | None = None,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | tuple[float, float] | None = None,
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
    sources: int | Literal["auto"] = "auto",
    model: Literal["auto", "deterministic", "stochastic", "sparse", "joint"] | None = None,
    noise: Literal["uniform", "nonuniform"] = "uniform",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    gate: float | None = None,
    memory: int = 10,
    distance: tuple[float, float] | None = None,
    block: float | None = None,
    block_size: int | None = None,
) -> Iterator[TrackedBlock]:
    """Follow sources through blocks of samples, yielding each block's result as soon as it is found.

    Each block goes to `estimate` or `estimate_wideband`. Blocks that you cut are wideband if
    `sample_rate` is given. A `Recording` is wideband if it is sound, or if `band` or a wideband `model` is given.
    A silent or damaged block gives no sources and a note, and tracking goes on.

    Args:
        blocks: a `Recording`; any iterable of (N, samples) arrays or of covariances; or one array, with `block`.
        array: the N sensors; by default the recording's own.
        wavelength, frequency, speed, sample_rate, band: in metres, hertz and m/s, as for those estimators.
        sources, model, noise, azimuth, elevation, distance: likewise, for each block.
        gate: a source further than this from where a known one was heading, in degrees, gets a new label. Wide error
            bars open it by up to as much again, and further in elevation. By default it follows each source's motion.
        memory: for how many blocks a silent source keeps its label.
        block: the blocks' length in seconds. By default 0.5 for wideband data and 0.1 for narrowband.
        block_size: the same in samples, in its place. Without a sample rate it is 1,024 by default.

    Example:
        >>> import numpy as np, sagedoa as sd
        >>> pair = sd.Array.linear(2, spacing=4 * 343 / 16_000)  # four samples apart
        >>> sound = np.random.default_rng(0).normal(size=16_002)
        >>> samples = [sound[:-2], sound[2:]]  # the second microphone hears it two samples sooner
        >>> [(block.time, block.labels) for block in sd.track(np.array(samples), pair, sample_rate=16_000, block=0.5)]
        [(0.0, (0,)), (0.5, (0,))]
    """
    array = stated_array(blocks, array)
    tracker = Tracker(gate, memory, needs_evidence=sources == "auto")
    model = None if model == "auto" else model
    is_wideband = band is not None or model in WIDEBAND_MODELS
    seconds = None if block is None else positive("block", block)
    if block is not None and block_size is not None:
        raise InputError("block and block_size both give the blocks' length; leave one out")
    is_cut_here = block is not None or block_size is not None
    sample_rate = None if sample_rate is None else positive("sample_rate", sample_rate)
    if isinstance(blocks, np.ndarray) and blocks.ndim == 2 and is_cut_here:
        blocks = HeldSamples(blocks)
    if isinstance(blocks, BlockSource):
        require_speed(blocks, speed)
        sample_rate = sample_rate or blocks.sample_rate
        is_wideband = is_wideband or blocks._is_sound
        frequency = with_stated_carrier(blocks, wavelength, frequency, speed)["frequency"]
        size = samples_in_a_block(seconds, sample_rate, is_wideband) if block_size is None else block_size
        cut = blocks_of(aligned(blocks, array, sample_rate), whole("the block size", size, 1))
        array = without_delays(array)
    elif not isinstance(blocks, Iterable) or (isinstance(blocks, np.ndarray) and blocks.ndim < 3) or is_cut_here:
        raise InputError(
            "blocks must be an iterable of (sensors, samples) arrays; or give a recording or one such array, and block"
        )
    else:
        cut = given_blocks(blocks)
        is_wideband = is_wideband or sample_rate is not None
    setting = Setting(sample_rate, band, speed, frequency, azimuth, elevation, distance)
    return follow(cut, Estimator(array, setting, is_wideband, wavelength, sources, model, noise), tracker)


def follow(blocks: Iterable[Block], estimator: Estimator, tracker: Tracker) -> Iterator[TrackedBlock]:
    rate = estimator.setting.sample_rate
    for number, block in enumerate(blocks):
        result, sightings = _sightings(block, estimator, tracker)
        tracks = tracker.step(sightings)
        moved = {
            m: report.at_time(sighting.measurement, sighting.motion or track.motion, block.middle)
            for m, (sighting, track) in enumerate(zip(sightings, tracks, strict=True))
            if sighting.motion is not None or track.motion.is_moving
        }
        result = report.with_directions(result, moved, estimator.array)
        result = report.without_unconfirmed(result, [track.label is not None for track in tracks])
        tracks = [track for track in tracks if track.label is not None]
        time = None
        blocks_a_second = 1.0
        if rate is not None and block.first is not None:
            time = block.first / rate
            blocks_a_second = rate * block.length / block.data.shape[-1]
        rates = np.degrees(np.reshape([track.azimuth_rate() for track in tracks], (-1, 2))) * blocks_a_second
        labels = tuple(track.label or 0 for track in tracks)
        yield TrackedBlock(number, labels, result, time, *map(tuple, rates.T.tolist()))


def _sightings(block: Block, estimator: Estimator, tracker: Tracker) -> tuple[Result, list[Sighting]]:
    result = estimator.whole(block)
    seen = _measurements(result, block)
    fit_parts = functools.cache(functools.partial(_parts, block, estimator))
    for m, track in tracker.sudden_starts(seen).items() if estimator.is_wideband else ():  # or talkers taking turns
        seen[m] = seen[m]._replace(has_not_turned=stands_apart(track.place, seen[m], fit_parts(result.count)))
    known = {m: track for m, track in tracker.associate(seen).items() if track.label is not None}
    # A blend of two sounds would pass for the end of one's sweep, and hand that one a false course.
    has_blend = estimator.is_wideband and any(tracker.lies_between(one) for m, one in enumerate(seen) if m not in known)
    may_sweep = estimator.sources == "auto" and not has_blend
    sweeps = find_sweeps(seen, known, block.middle, fit_parts) if may_sweep else []
    sightings = [
        Sighting(one, _is_strong(result, m, estimator.is_wideband and (m > 0 or bool(known))), estimator.is_wideband)
        for m, one in enumerate(seen)
    ]
    if not sweeps:
        return result, sightings
    for sweep in sweeps:
        sightings[sweep.members[0]] = Sighting(
            sweep.motion.measurement(), is_strong=True, may_blend=False, motion=sweep.motion
        )
    result, kept = report.with_sweeps(result, sweeps)
    return result, [sightings[m] for m in kept]


def _measurements(result: Result, block: Block) -> list[Measurement]:
    moment = block.moment(result.count)
    angles = zip(result.azimuth, result.elevation, strict=True)
    bars = zip(result.azimuth_std, result.elevation_std, strict=True)
    return [Measurement.of(*pair, *moment) for pair in zip(angles, bars, strict=True)]


def _parts(block: Block, estimator: Estimator, sources: int) -> list[Part]:
    fitted = ((part, estimator.part(part, sources)) for part in block.parts(PARTS))
    return [Part(result, _measurements(result, part)) for part, result in fitted]


def _is_strong(result: Result, m: int, is_in_company: bool) -> bool:
    across = result.azimuth_std[m] * math.cos(math.radians(result.elevation[m]))
    return not across > (_STRONG_IN_COMPANY if is_in_company else _STRONG)
