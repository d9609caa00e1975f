"""Puts channels back in step, by the delays that a calibration found."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy

from sagedoa._checks import InputError, positive
from sagedoa._types import Floats, Samples
from sagedoa.geometry.array import Array, traits_of
from sagedoa.geometry.route import Pose
from sagedoa.samples.sources import BlockSource, Covariance

_REACH = 48  # samples to each side, of the windowed sinc; it is exact to a degree over 95% of the band
_NEGLIGIBLE = 2e-3  # of a sample


def aligned(data: Any, array: Array, sample_rate: Any = None) -> Any:
    """The data, with each channel moved by the array's delay for it.

    Only the times that every channel holds are kept. Data whose shape is wrong is left for its caller to refuse.
    """
    traits = traits_of(array)
    if traits.delays is None:
        return data
    if isinstance(data, Covariance):
        raise InputError("this array's channels are out of step, which a covariance cannot undo; pass the samples")
    rate = sample_rate or getattr(data, "sample_rate", None) or traits.sample_rate
    lags = traits.delays * positive("sample_rate", rate)
    if isinstance(data, BlockSource):
        return _Aligned(data, lags)
    values = np.asarray(data)
    if values.ndim < 2 or values.shape[-2] != len(array) or values.dtype.kind not in "iufc":
        return data
    return np.concatenate(list(in_step([values], lags)), axis=-1)


def spread(lags: Floats) -> int:
    """The whole samples between the earliest and the latest channel."""
    return int(np.ptp(np.rint(lags)))


def in_step(blocks: Iterable[Samples], lags: Floats) -> Iterator[Samples]:
    """Blocks (..., N, T), with each channel advanced by its lag in samples."""
    whole = np.rint(lags - np.rint(lags).min()).astype(int)
    filters = list(map(_advance, lags - np.rint(lags)))
    needed = spread(lags) + 2 * _REACH
    held = None
    has_yielded = False
    for block in blocks:
        if block.shape[-2] != len(lags):
            raise InputError(f"the samples have {block.shape[-2]} channels but the array has {len(lags)} sensors")
        block = block.astype(np.result_type(block, np.float32), copy=False)
        held = np.concatenate([_edge(block, 0) if held is None else held, block], axis=-1)
        if held.shape[-1] > needed:
            yield _filtered(held, whole, filters)
            held = held[..., -needed:]
            has_yielded = True
    if held is not None and held.shape[-1] + _REACH > needed:
        yield _filtered(np.concatenate([held, _edge(held, -1)], axis=-1), whole, filters)
    elif held is not None and not has_yielded:
        raise InputError(
            f"the channels are {spread(lags):,} samples out of step, so there must be more samples than that"
        )


def _edge(block: Samples, end: int) -> Samples:
    """What stands for the samples beyond an end."""
    return np.repeat(block[..., end, None], _REACH, axis=-1)


def _advance(fraction: float) -> Floats | None:
    if abs(fraction) < _NEGLIGIBLE:
        return None
    places = np.arange(-_REACH, _REACH + 1) + fraction
    return np.sinc(places) * np.cos(math.pi * places / (2 * _REACH + 2)) ** 2


def _filtered(held: Samples, whole: Samples, filters: list[Floats | None]) -> Samples:
    length = held.shape[-1] - whole.max() - 2 * _REACH
    out = np.empty((*held.shape[:-1], length), held.dtype)
    for n, (first, taps) in enumerate(zip(whole, filters, strict=True)):
        part = held[..., n, first : first + length + 2 * _REACH]
        if taps is None:
            out[..., n, :] = part[..., _REACH:-_REACH]
        else:
            taps = taps.astype(part.real.dtype).reshape(*[1] * (part.ndim - 1), -1)
            out[..., n, :] = scipy.signal.oaconvolve(part, taps, "valid", axes=-1)
    return out


class _Aligned(BlockSource):
    def __init__(self, source: BlockSource, lags: Floats) -> None:
        self.source = source
        self.lags = lags
        self.sample_rate = source.sample_rate
        self.frequency = source.frequency

    @property
    def length(self) -> int | None:
        return None if self.source.length is None else max(self.source.length - spread(self.lags), 1)

    def blocks(self, size: int | None = None) -> Iterator[Samples]:
        return self._in_step(self.source.blocks(size), size)

    def _arrivals(self) -> Iterator[Samples]:
        return self._in_step(self.source._arrivals(), None)

    def _in_step(self, blocks: Iterator[Samples], size: int | None) -> Iterator[Samples]:
        """Unless a size is given, what one block held stays in one block."""
        held = None
        for block in in_step(blocks, self.lags):
            if held is not None and size is None and block.shape[-1] > _REACH:
                yield held
                held = None
            held = block if held is None else np.concatenate([held, block], axis=-1)
            while size is not None and held is not None and held.shape[-1] >= size:
                yield held[..., :size]
                held = held[..., size:] if held.shape[-1] > size else None
        if held is not None:
            yield held

    def _position(self, sample: int) -> int:
        return self.source._position(sample)

    def _next_gap(self, sample: int) -> float:
        return self.source._next_gap(sample)

    @property
    def _start(self) -> float | None:
        return self.source._start

    def _poses(self) -> list[tuple[int, Pose]]:
        return self.source._poses()

    def _absent(self, first: int, count: int) -> tuple[int, ...]:
        return self.source._absent(first, count)

    @property
    def _is_sound(self) -> bool:
        return self.source._is_sound
