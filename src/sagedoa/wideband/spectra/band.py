"""The band to use: the one that suits the array, unless the sound is mostly elsewhere."""

import math
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, finite, shown
from sagedoa._tuning import TUNING
from sagedoa._types import Floats, Samples
from sagedoa.geometry.array import Array, extent, rms_size, traits_of
from sagedoa.geometry.region import Sector
from sagedoa.wideband.spectra.transform import Signal, cell_power

Band = tuple[float, float]

_USABLE_SHARE = 0.45  # of the sample rate; above it, anti-aliasing filters cut in
_MEASURED_BAND = 200.0, 8000.0  # hertz, over which a head or a device is usually measured well
_AMBISONIC_BAND = 200.0, 5000.0  # above which a real microphone's capsules are too far apart for its patterns
_SURVEY_FRAMES = 512, 2048  # samples, the fewest and the most
_SURVEY_CHANNELS = 8
_CHANCE = 1e-7  # that noise in one cell passes for a burst
_ENOUGH = 1 / 3  # of the evidence
_NEGLIGIBLE = 0.05  # of the evidence
MOST_WAVELENGTHS = 20_000.0  # across an array: 800 m of air at 8 kHz, or 10,000 km of rock at 10 Hz
_WIDEST_ARRAY = 12.0  # wavelengths; a band is not raised past this unless there is nothing lower


class Bands(NamedTuple):
    first: Band  # in which to look first
    higher: Band | None = None  # above that, if most of the evidence lies there


def check_band(band: Any, signal: Signal) -> Band:
    lowest, highest = signal.limits()
    if np.shape(band) != (2,):
        raise InputError(f"band must be (low, high) in hertz, not {shown(band)}")
    low = finite("band", band[0])
    high = finite("band", band[1])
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
    if traits_of(array).is_ambisonic:
        return min(_AMBISONIC_BAND[0], highest / 4), min(_AMBISONIC_BAND[1], highest)
    if table is not None and table.sample_rate is not None:  # whose shadows and resonances rule out aliases
        high = min(highest, _USABLE_SHARE * table.sample_rate, _MEASURED_BAND[1])
        return min(_MEASURED_BAND[0], high / 4), high
    gaps = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    spacing = float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1)))
    high = min(highest, signal.speed / spacing)
    return min(0.1 * signal.speed / float(gaps.max()), high / 4), high


def survey_frame(suited: int, samples: int) -> int:
    """The frame for judging where the sound is, near that of the suited band. Zero if there are too few samples."""
    length = min(
        int(np.clip(1 << suited.bit_length() - 1, *_SURVEY_FRAMES)), 1 << max(samples // 8, 1).bit_length() - 1
    )
    return length if length >= 16 else 0


def is_among(array: Array, distance: Sector | None) -> bool:
    """Whether sources are sought among the sensors."""
    return distance is not None and distance[0] < rms_size(array)


def default_bands(cells: list[Samples], array: Array, signal: Signal, is_among: bool) -> Bands:
    """From the survey's transforms, if there are any. No band has aliases for sources among the sensors."""
    suited = suited_band(array, signal)
    highest = signal.limits(_USABLE_SHARE)[1]
    if not cells:
        return Bands(suited)
    highest = min(highest, 0.99 * MOST_WAVELENGTHS * signal.speed / _size(array))
    if (table := traits_of(array).table) is not None:
        highest = min(highest, _USABLE_SHARE * (table.sample_rate or math.inf))
    frequencies = np.fft.rfftfreq(2 * (cells[0].shape[2] - 1), 1 / signal.sample_rate)
    steady, bursts, power = _survey(cells)
    weights = np.minimum(frequencies / suited[0], 1.0) ** 2  # long waves tell less
    weights[:2] = weights[frequencies > highest] = 0.0
    evidence = weights * np.maximum(steady, bursts)
    if not evidence.any():
        return Bands((suited[0], highest) if is_among else suited)
    is_inside = (frequencies >= suited[0]) & (frequencies <= suited[1])
    is_heard_inside = evidence[is_inside].any()
    for measure in (power * (evidence > 0), weights * bursts):  # a tone or a click has few cells to show it
        if measure[frequencies > suited[1]].sum() > (1 - _ENOUGH) * measure.sum():
            evidence = evidence / evidence.sum() + measure / (_NEGLIGIBLE * measure.sum())
    inside = evidence[is_inside].sum() / evidence.sum()
    low, high = frequencies[np.searchsorted(np.cumsum(evidence) / evidence.sum(), [_NEGLIGIBLE, 1 - _NEGLIGIBLE])]
    if inside >= _ENOUGH and suited[0] <= high and low <= suited[1]:
        return Bands(suited)
    low = float(low / 1.5)
    high = float(min(1.25 * high, highest))
    if inside > _NEGLIGIBLE / 2:
        low = min(low, suited[0])
        high = max(high, suited[1])
    if is_among:
        return Bands((low, high))
    evident = low, min(high, highest_searchable(array, signal, low))
    if evident[1] <= suited[1] + frequencies[2] or not is_heard_inside:
        return Bands(evident)
    return Bands((min(low, suited[0]), suited[1]), (max(low, suited[1]), evident[1]))


def highest_searchable(array: Array, signal: Signal, low: float) -> float:
    """Higher frequencies only add aliases, where the lower ones already place a source well."""
    size = _size(array)
    highest = max(_WIDEST_ARRAY * signal.speed / size, suited_band(array, signal)[1], 2.2 * low)
    return min(highest, 0.99 * MOST_WAVELENGTHS * signal.speed / size)


def _size(array: Array) -> float:
    return max(extent(array), 1e-9)


def _survey(transformed: list[Samples]) -> tuple[Floats, Floats, Floats]:
    """In each bin, the log-likelihood by which a steady wave stands above noise, that of bursts, and the power."""
    covariances = np.zeros((1, 1, 1), complex)
    bursts = np.zeros(transformed[0].shape[2])
    frames = 0
    for block in transformed:
        cells = np.ascontiguousarray(block[:: -(-len(block) // _SURVEY_CHANNELS)].transpose(2, 0, 1))
        covariances = covariances + cells @ cells.conj().swapaxes(1, 2)
        frames = frames + cells.shape[2]
        power = cell_power(cells)
        usual = np.sort(power[:, :: cells.shape[2] // 64 + 1])
        # As for one channel, since the others may be far quieter; and a median of few frames is unsteady.
        limit = usual[:, usual.shape[1] // 2] * -math.log(_CHANCE) * (1 + 8 / usual.shape[1])
        limit = np.maximum(limit, 1e-6 * power.mean() + np.finfo(power.dtype).tiny)
        bursts += np.log(np.maximum(power / limit[:, None], 1.0)).sum(axis=1)
    sensors = covariances.shape[1]
    power = np.einsum("fnn->fn", covariances).real
    scale = np.sqrt(power + 1e-6 * power.mean() + 1e-300)
    strengths = np.linalg.eigvalsh(covariances / scale[:, :, None] / scale[:, None])
    ratio = strengths[:, -1] / np.maximum(strengths[:, :-1].mean(axis=1), 1e-3)
    # Marchenko and Pastur's edge, and a margin.
    edge = (1 + (math.sqrt(sensors) + TUNING.significant_score) / math.sqrt(frames)) ** 2 * sensors / (sensors - 1)
    return frames * np.log(np.maximum(ratio / edge, 1.0)), bursts, np.median(power, axis=1)
