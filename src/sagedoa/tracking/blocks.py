"""The blocks that are tracked, each with its place in time."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.samples.outages import without_channels
from sagedoa.samples.problems import numeric
from sagedoa.samples.sources import BlockSource, Covariance

WIDEBAND_SECONDS = 0.5
NARROWBAND_SECONDS = 0.1
NARROWBAND_SAMPLES = 1024
_RUNS = 64  # of a block, in each of which its energy is measured
_TIME_ERROR = 0.5  # of the energy's spread in time, by which an estimator's own weighting can shift its moment


class Block(NamedTuple):
    data: Any  # samples (N, T), or a `Covariance`
    first: int | None  # sample, on the recording's own clock
    start: float  # this and the next are in blocks of the usual length
    length: float
    overlap: float = 0.0  # with the usual next one
    absent: tuple[int, ...] = ()  # the channels that lack some of its samples
    turn: tuple[float, float] = (0.0, 0.0)  # into the north frame at its middle, and its change in a block, in degrees

    def turn_at(self, time: float) -> float:
        return self.turn[0] + self.turn[1] * (time - self.middle)

    @property
    def middle(self) -> float:
        return self.start + self.length / 2

    @property
    def span(self) -> tuple[float, float]:
        """The time that it stands for. Blocks that overlap each stand for their middle."""
        margin = self.overlap * self.length / 2
        return self.start + margin, self.start + self.length - margin

    def moment(self, sources: int) -> tuple[float, float]:
        """When its sources were heard, and how uncertain that is. Only a lone source's energy can be followed."""
        if isinstance(self.data, Covariance) or self.data.ndim < 2:
            return self.middle, 0.0
        if sources != 1:
            return self.middle, self.length * _TIME_ERROR / 3
        samples = self.data.shape[1]
        size = min(max(samples // _RUNS, 2), samples)
        runs = self.data[:2, : samples - samples % size].reshape(-1, samples // size, size)
        energy = np.var(runs, axis=2, dtype=np.result_type(runs, float)).sum(axis=0).real + 1e-300
        times = self.start + self.length * (np.arange(len(energy)) + 0.5) * size / samples
        centre = float(np.average(times, weights=energy))
        spread = float(np.sqrt(np.average((times - centre) ** 2, weights=energy)))
        return centre, _TIME_ERROR * spread

    def parts(self, count: int) -> list["Block"]:
        if isinstance(self.data, Covariance) or self.data.ndim < 2 or self.data.shape[1] < 2 * count:
            return []
        length = self.length / count
        runs = np.array_split(self.data, count, axis=1)
        parts = (Block(run, None, self.start + k * length, length) for k, run in enumerate(runs))
        return [part._replace(turn=(self.turn_at(part.middle), self.turn[1])) for part in parts]


def samples_in_a_block(sample_rate: float | None, is_wideband: bool) -> int:
    """By default."""
    if sample_rate is None:
        return NARROWBAND_SAMPLES
    return max(round((WIDEBAND_SECONDS if is_wideband else NARROWBAND_SECONDS) * sample_rate), 1)


def given_blocks(blocks: Iterable[Any]) -> Iterator[Block]:
    """They follow each other without gaps, and the first has the usual length."""
    first = 0
    usual = 0
    start = 0.0
    for number, block in enumerate(blocks):
        values = numeric(f"block {number}", block.matrix if isinstance(block, Covariance) else block)
        if values.ndim > 2:
            raise InputError(f"block {number} has shape {values.shape}; give (sensors, samples), not a batch")
        if isinstance(block, Covariance):
            yield Block(block, None, start, 1.0)
            start += 1.0
            continue
        size = values.shape[1] if values.ndim == 2 else 1
        usual = usual or size
        yield Block(values, first, start, size / usual)
        first = first + size
        start = start + size / usual


def blocks_of(recording: BlockSource, size: int, step: int) -> Iterator[Block]:
    """No block reaches across a gap, since its two sides are not of one scene."""
    for first, samples in _cut_at_gaps(recording, size, step):
        if samples.ndim > 2:
            raise InputError(f"the recording has shape {samples.shape}; give (sensors, samples), not a batch")
        position = recording._position(first)
        length = samples.shape[1]
        absent = recording._absent(first, length)
        overlap = max(1 - step / size, 0.0)
        yield Block(without_channels(samples, absent), position, position / size, length / size, overlap, absent)


def _cut_at_gaps(recording: BlockSource, size: int, step: int) -> Iterator[tuple[int, Samples]]:
    first = 0  # of the next block
    read = 0
    held = None  # the last samples that were read
    for new in itertools.chain(recording.blocks(min(size, step)), [None]):
        if new is not None:
            read += new.shape[-1]
            held = new if held is None or first >= read - new.shape[-1] else np.concatenate([held, new], axis=-1)
        while held is not None and first < read:
            held = held[..., first - read :]
            stop = min(recording._next_gap(first), read if new is None else recording.length or math.inf)
            end = int(min(first + size, stop))
            if end > read:
                break
            yield first, held[..., : end - first]
            first = end if end == stop else int(min(first + step, stop))
