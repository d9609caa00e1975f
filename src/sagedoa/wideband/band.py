"""The band to use: the one that suits the array, unless the sound is mostly elsewhere."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, finite, shown
from sagedoa._types import Floats, Samples
from sagedoa.geometry.array import Array, traits_of
from sagedoa.wideband.spectra import Signal, bin_covariances, transforms

Band = tuple[float, float]

_USABLE_SHARE = 0.45  # of the sample rate; above it, anti-aliasing filters cut in
_MEASURED_BAND = 200.0, 8000.0  # hertz, over which a head or a device is usually measured well
_SURVEY_FRAME, _SURVEY_CHANNELS = 1024, 8
_CHANCE = 1e-7  # that noise in one cell passes for a burst
_DEVIATIONS = 3.0  # past Marchenko and Pastur's edge
_ENOUGH, _NEGLIGIBLE = 1 / 3, 0.05  # of the evidence
_NEVER_WIDER = 4.0  # times the next
_WIDEST_ARRAY = 12.0  # wavelengths; a band is not raised past this unless there is nothing lower


class Bands(NamedTuple):
    first: Band  # in which to look first
    evident: Band | None = None  # which holds most of the evidence, if that reaches higher


def check_band(band: Any, signal: Signal) -> Band:
    lowest, highest = signal.limits()
    if np.shape(band) != (2,):
        raise InputError(f"band must be (low, high) in hertz, not {shown(band)}")
    low, high = finite("band", band[0]), finite("band", band[1])
    if not lowest <= low < high <= highest:
        raise InputError(
            f"the band must run upward within what the samples hold, {lowest:.10g} to {highest:.10g} Hz, but "
            f"is {low:.10g} to {high:.10g}"
        )
    return low, high


def suited_band(array: Array, signal: Signal) -> Band:
    """From where the array is a tenth of a wavelength across to where its sensors are one apart."""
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


def default_bands(blocks: Iterable[Samples], array: Array, signal: Signal, samples: int) -> Bands:
    suited, highest = suited_band(array, signal), signal.limits(_USABLE_SHARE)[1]
    length = min(_SURVEY_FRAME, 1 << max(samples // 8, 1).bit_length() - 1)
    if signal.carrier or signal.is_complex or length < 16:
        return Bands(suited)
    if (table := traits_of(array).table) is not None:
        highest = min(highest, _USABLE_SHARE * (table.sample_rate or math.inf))
    frequencies = np.fft.rfftfreq(length, 1 / signal.sample_rate)
    steady, bursts, power = _survey(blocks, length)
    weights = np.minimum(frequencies / suited[0], 1.0) ** 2  # long waves tell less
    weights[:2] = weights[frequencies > highest] = 0.0
    evidence = weights * np.maximum(steady, bursts)
    if not evidence.any():
        return Bands(suited)
    is_inside = (frequencies >= suited[0]) & (frequencies <= suited[1])
    is_heard_inside = evidence[is_inside].any()
    for measure in (power * (evidence > 0), weights * bursts):  # a tone or a click has few cells to show it
        if measure[frequencies > suited[1]].sum() > (1 - _ENOUGH) * measure.sum():
            evidence = evidence / evidence.sum() + measure / (_NEGLIGIBLE * measure.sum())
    inside = evidence[is_inside].sum() / evidence.sum()
    low, high = frequencies[np.searchsorted(np.cumsum(evidence) / evidence.sum(), [_NEGLIGIBLE, 1 - _NEGLIGIBLE])]
    if inside >= _ENOUGH and suited[0] <= high and low <= suited[1]:
        return Bands(suited)
    low, high = float(low / 1.5), float(min(1.25 * high, highest))
    if inside > _NEGLIGIBLE / 2:
        low, high = min(low, suited[0]), max(high, suited[1])
    evident = low, min(high, highest_searchable(array, signal, low))
    if evident[1] > _NEVER_WIDER * highest_searchable(array, signal, 0.0):  # which only a given band may ask for
        return Bands(suited)
    if evident[1] <= suited[1] + frequencies[2] or not is_heard_inside:
        return Bands(evident)
    return Bands((min(low, suited[0]), suited[1]), evident)


def highest_searchable(array: Array, signal: Signal, low: float) -> float:
    """The search's grid grows with the square of the frequency, and the lower ones already place a source well."""
    size = float(np.linalg.norm(np.ptp(array.positions, axis=0)))
    return max(_WIDEST_ARRAY * signal.speed / max(size, 1e-9), suited_band(array, signal)[1], 2.2 * low)


def _survey(blocks: Iterable[Samples], length: int) -> tuple[Floats, Floats, Floats]:
    """In each bin, the log-likelihood by which a steady wave stands above noise, that of bursts, and the power."""
    covariances, bursts, frames = np.zeros((1, 1, 1), complex), np.zeros(length // 2 + 1), 0
    some = (block[:: -(-len(block) // _SURVEY_CHANNELS)] for block in blocks)
    for cells in transforms(some, np.hanning(length + 1)[:-1], False):
        covariances, frames = covariances + bin_covariances(cells.transpose(2, 0, 1)), frames + cells.shape[1]
        power = (np.abs(cells).astype(float) ** 2).sum(axis=0)
        # As for one channel, since the others may be far quieter; and a median of few frames is unsteady.
        limit = np.median(power, axis=0) * -math.log(_CHANCE) * (1 + 8 / len(power))
        bursts += np.log(np.maximum(power / np.maximum(limit, 1e-6 * power.mean() + 1e-300), 1.0)).sum(axis=0)
    sensors, power = covariances.shape[1], np.einsum("fnn->fn", covariances).real
    scale = np.sqrt(power + 1e-6 * power.mean() + 1e-300)
    strengths = np.linalg.eigvalsh(covariances / scale[:, :, None] / scale[:, None])
    ratio = strengths[:, -1] / np.maximum(strengths[:, :-1].mean(axis=1), 1e-3)
    edge = (1 + (math.sqrt(sensors) + _DEVIATIONS) / math.sqrt(frames)) ** 2 * sensors / (sensors - 1)
    return frames * np.log(np.maximum(ratio / edge, 1.0)), bursts, np.median(power, axis=1)
