"""Each channel's level and plain faults, for a look at a recording before any fit."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Samples
from sagedoa.channels.clipping import clipped_channels
from sagedoa.channels.screen import are_copies, evening_factors, furthest_from_the_rest


class ChannelSurvey(NamedTuple):
    rms: float  # about its mean
    peak: float
    offset: float
    faults: list[str]


def survey(blocks: Iterable[Samples], channels: int) -> list[ChannelSurvey]:
    """Each channel's level, peak, offset and faults, from blocks of shape (..., channels, samples)."""
    products = np.zeros((channels, channels), complex)
    sums = np.zeros(channels, complex)
    peaks = np.zeros(channels)
    unreadable = np.zeros(channels, int)
    clipped = set[int]()
    count = 0
    origin = None
    unit = 0.0  # the peak so far, in which the sums are kept so that no square overflows
    for block in blocks:
        block = np.moveaxis(block, -2, 0).reshape(channels, -1)
        unreadable += np.sum(~np.isfinite(block), axis=1)
        block = np.where(np.isfinite(block), block, 0).astype(np.result_type(block, float))
        origin = block[:, :1] if origin is None else origin  # so that a large offset costs no digits
        clipped |= clipped_channels(block)
        peaks = np.maximum(peaks, np.abs(block).max(axis=1))
        shrink = unit / max(peaks.max(), 1e-300)
        unit = max(float(peaks.max()), 1e-300)
        products *= shrink**2
        sums *= shrink
        block = block / unit - origin / unit
        products += block @ block.conj().T
        sums = sums + block.sum(axis=1)
        count = count + block.shape[1]
    if origin is None:
        raise InputError("the recording holds no samples")
    covariance = products / count - np.outer(sums, sums.conj()) / count**2
    power = np.maximum(covariance.diagonal().real, 0.0)
    offsets = np.abs(unit * (sums / count) + origin[:, 0])
    faults = _faults(covariance, peaks) if count > 1 else [[] for _ in peaks]
    for n in range(channels):
        if n in clipped and power[n]:
            faults[n].append("clipped")
        if unreadable[n]:
            faults[n].append(f"not finite in {unreadable[n]:,} of {count:,}")
    return [
        ChannelSurvey(unit * math.sqrt(power[n]), float(peaks[n]), float(offsets[n]), faults[n])
        for n in range(channels)
    ]


def _faults(covariance: Complexes, peaks: Samples) -> list[list[str]]:
    power = covariance.diagonal().real
    is_dead = power <= TUNING.negligible_power * np.median(power)
    faults = [
        [("stuck" if peak and not own else "silent")] if dead else []
        for dead, peak, own in zip(is_dead, peaks, power, strict=True)
    ]
    live = np.flatnonzero(~is_dead).tolist()
    for n in live:
        copied = [
            k for k in live if k < n and are_copies(covariance[n, k], covariance[n, n].real, covariance[k, k].real)
        ]
        faults[n] += [f"a copy of channel {k}" for k in copied[:1]]
    if live and (factors := evening_factors(power[live])) is not None:
        for k in furthest_from_the_rest(factors):
            faults[live[k]].append(
                f"{abs(20 * math.log10(factors[k])):.0f} dB {'under' if factors[k] > 1 else 'over'} the median"
            )
    return faults
