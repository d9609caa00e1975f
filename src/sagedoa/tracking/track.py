"""`track`: directions block by block, with labels that stay with their sources."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive, whole
from sagedoa.geometry.angles import signed
from sagedoa.geometry.array import Array, without_delays
from sagedoa.geometry.route import Route
from sagedoa.geometry.stations import Station
from sagedoa.numerics.sharing import Sharing, batches
from sagedoa.results.findings import Findings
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
from sagedoa.tracking.receiver import Receiver
from sagedoa.tracking.sightings import sightings_in
from sagedoa.tracking.summary import Summaries
from sagedoa.tracking.tracker import Tracker
from sagedoa.wideband.estimate import WIDEBAND_MODELS
from sagedoa.wideband.spectra.opening import Setting

_BATCH_BLOCKS = 32  # that one worker is given at a time, or fewer if they hold
_BATCH_VALUES = 1 << 21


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
        span: the seconds that the block stands for: all of it, or its middle step if blocks overlap. It is in blocks
            if the sample rate is unknown.
        station: where a receiver that moves was at the block's middle, if that is known.
    """

    number: int
    labels: tuple[int, ...]
    result: Result
    time: float | None = None
    azimuth_rate: tuple[float, ...] = ()
    azimuth_rate_std: tuple[float, ...] = ()
    span: tuple[float, float] = (math.nan, math.nan)
    station: Station | None = None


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
    memory: int | None = None,
    distance: tuple[float, float] | None = None,
    block: float | None = None,
    block_size: int | None = None,
    step: float | None = None,
    step_size: int | None = None,
    workers: int | None = 1,
    client: Any = None,
    route: Route | None = None,
) -> Findings[TrackedBlock]:
    """Follow sources through blocks of samples, yielding each block's result as soon as it is found.

    Each block goes to `estimate` or `estimate_wideband`. Blocks that you cut are wideband if
    `sample_rate` is given. A `Recording` is wideband if it is sound, or if `band` or a wideband `model` is given.
    A silent or damaged block gives no sources and a note, and tracking goes on. The generator's `sources` sums up
    the sources so far.

    Args:
        blocks: a `Recording`; any iterable of (N, samples) arrays or of covariances; or one array, with `block`.
        array: the N sensors; by default the recording's own.
        wavelength, frequency, speed, sample_rate, band: in metres, hertz and m/s, as for those estimators.
        sources, model, noise, azimuth, elevation, distance: likewise, for each block.
        gate: a source further than this from where a known one was heading, in degrees, gets a new label. Wide error
            bars open it by up to as much again, and further in elevation. By default it follows each source's motion.
        memory: for how many blocks a silent source keeps its label; by default, for good.
        block: the blocks' length in seconds. By default 0.5 for wideband data and 0.1 for narrowband.
        block_size: the same in samples, in its place. Without a sample rate it is 1,024 by default.
        step, step_size: from one block's start to the next one's, in seconds or in samples; by default a block.
        workers, client: the processes, or the Dask cluster, that share a long recording, as for `scan`.
        route: from `read_route`, for a receiver that moves. Each block then has its `station`, and its result true
            bearings. Labels, rates and `sources` are then in the north frame, whose x is east.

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
    sharing = Sharing.checked(workers, client)
    is_cut_here = any(length is not None for length in (block, block_size, step, step_size))
    sample_rate = None if sample_rate is None else positive("sample_rate", sample_rate)
    if isinstance(blocks, np.ndarray) and blocks.ndim == 2 and is_cut_here:
        blocks = HeldSamples(blocks)
    if isinstance(blocks, BlockSource):
        require_speed(blocks, speed)
        sample_rate = sample_rate or blocks.sample_rate
        is_wideband = is_wideband or blocks._is_sound
        frequency = with_stated_carrier(blocks, wavelength, frequency, speed)["frequency"]
        size = _samples("block", block, block_size, sample_rate) or samples_in_a_block(sample_rate, is_wideband)
        hop = _samples("step", step, step_size, sample_rate) or size
        cut = blocks_of(aligned(blocks._with_outages(), array, sample_rate), size, hop)
        array = without_delays(array)
    elif not isinstance(blocks, Iterable) or (isinstance(blocks, np.ndarray) and blocks.ndim < 3) or is_cut_here:
        raise InputError(
            "blocks must be an iterable of (sensors, samples) arrays; or give a recording or one such array, and block"
        )
    else:
        cut = given_blocks(blocks)
        is_wideband = is_wideband or sample_rate is not None
    setting = Setting(sample_rate, band, speed, frequency, azimuth, elevation, distance)
    estimator = Estimator(array, setting, is_wideband, wavelength, sources, model, noise)
    is_archive = isinstance(blocks, BlockSource) and blocks.length is not None
    receiver = Receiver(route, blocks, sample_rate)
    summaries = Summaries()
    fitted = _fitted(cut, estimator, sharing if is_archive else Sharing())
    return Findings(follow(fitted, estimator, tracker, summaries, receiver), summaries.listed)


def _samples(name: str, seconds: float | None, size: int | None, sample_rate: float | None) -> int | None:
    """A length that may be given in either unit."""
    if seconds is None:
        return None if size is None else whole(f"the {name} size", size, 1)
    if size is not None:
        raise InputError(f"{name} and {name}_size both give the {name}s' length; leave one out")
    if sample_rate is None:
        raise InputError(f"a {name} in seconds needs the sample rate; give sample_rate in hertz (--sample-rate)")
    samples = min(positive(name, seconds) * sample_rate, 1e18)  # finite however absurd, for the reader to refuse
    return whole(f"the {name} size", round(samples), 1)


def _fitted(blocks: Iterable[Block], estimator: Estimator, sharing: Sharing) -> Iterator[tuple[Block, Result]]:
    if sharing.is_alone:
        return ((block, estimator.whole(block)) for block in blocks)
    tasks = batches(blocks, lambda block: max(block.data.size / _BATCH_VALUES, 1 / _BATCH_BLOCKS))
    done = sharing.map(estimator.wholes, tasks, lambda batch: sum(block.data.nbytes for block in batch))
    return (pair for batch, results in done for pair in zip(batch, results, strict=True))


def follow(
    fitted: Iterable[tuple[Block, Result]],
    estimator: Estimator,
    tracker: Tracker,
    summaries: Summaries,
    receiver: Receiver,
) -> Generator[TrackedBlock, None, None]:
    rate = estimator.setting.sample_rate
    for number, (block, whole_result) in enumerate(fitted):
        time = None
        seconds_a_block = 1.0
        if rate is not None and block.first is not None:
            time = block.first / rate
            seconds_a_block = block.data.shape[-1] / block.length / rate
        if receiver.is_moving:
            block = _turned(block, receiver, seconds_a_block)
            ends = (time * seconds_a_block for time in (block.start, block.start + block.length))
            whole_result = receiver.steadied(whole_result, *ends)

        result, sightings, match = sightings_in(block, whole_result, estimator, tracker)
        sources = tracker.step(sightings, match, 1 - block.overlap)
        moved = {
            m: report.at_time(sighting.measurement, sighting.motion or source.motion, block.middle)
            for m, (sighting, source) in enumerate(zip(sightings, sources, strict=True))
            if sighting.motion is not None or (source.motion.is_moving and source.moved)
        }
        result = report.with_directions(result, moved, estimator.array, block.turn[0])
        result = report.without_unconfirmed(result, [source.label is not None for source in sources], estimator.array)
        sources = [source for source in sources if source.label is not None]
        labels = tuple(source.label or 0 for source in sources)

        span = block.span[0] * seconds_a_block, block.span[1] * seconds_a_block
        rates = np.degrees(np.reshape([source.azimuth_rate() for source in sources], (-1, 2))) / seconds_a_block
        summaries.add(labels, result, span, block.turn[0])
        result, station = receiver.placed(result, block.middle * seconds_a_block)
        yield TrackedBlock(
            number, labels, result, time, tuple(rates[:, 0].tolist()), tuple(rates[:, 1].tolist()), span, station
        )


def _turned(block: Block, receiver: Receiver, seconds_a_block: float) -> Block:
    if block.first is None:
        raise InputError("covariances have no times, which a route needs; give the samples")
    times = block.middle + block.length * np.array([-0.25, 0.0, 0.25])
    before, middle, after = (receiver.turn(time * seconds_a_block) for time in times.tolist())
    return block._replace(turn=(middle, float(signed(np.array(after - before))) / (block.length / 2)))
