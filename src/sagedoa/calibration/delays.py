"""Each channel's delay, from a pilot that has some bandwidth.

The peak of the cross-correlation gives the whole samples. The slope of the cross-spectrum's phase gives the rest, and
its scatter says whether the data shows a delay at all: a tone does not.
"""

import math

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Samples
from sagedoa.samples.alignment import in_step
from sagedoa.wideband.spectra.transform import hann, transforms

_LONGEST_FRAME = 2048
_FEWEST_FRAMES = 64
_CHANCE_BIN = 1e-3  # that any bin of noise alone passes as coherent, and so lends a tone a false bandwidth
_CHANCE_PEAK = 25.0  # times the mean square, which noise passes at one lag in 10¹¹
_HIGHER = 1.1  # times the correlation at lag zero
_MOST_COHERENT = 0.99  # beyond which a bin's phase is limited by other things than noise
_GROUPS = 32  # of neighbouring bins, whose errors are taken as independent
_DEVIATIONS = 4.0  # that a delay must reach to be kept; noise does on one channel in 16,000
_NEGLIGIBLE = 0.005  # samples, which is a degree at the band's edge


def find_lags(samples: Samples, band: tuple[float, float], leads: Floats) -> Floats:
    """(N,), by which each channel is later than the first, beyond the `leads` that the pilot's direction explains.

    All are in samples, and the band is in cycles a sample.
    """
    samples = samples - samples.mean(axis=1, keepdims=True)
    frame = min(_LONGEST_FRAME, 1 << max(samples.shape[1] // _FEWEST_FRAMES, 1).bit_length() - 1)
    if frame < 16 or not samples.any(axis=1).all():
        return np.zeros(len(samples))
    whole = np.nan_to_num(_whole_lags(samples, band, _HIGHER))
    shifted = np.concatenate(list(in_step([samples], whole)), axis=1)
    if shifted.shape[1] < 2 * frame:
        return np.zeros(len(samples))
    is_complex = samples.dtype.kind == "c"
    (cells,) = transforms([shifted], hann(frame), is_complex)
    frequencies = (np.fft.fftfreq if is_complex else np.fft.rfftfreq)(frame)
    bins = np.flatnonzero(in_band(frequencies, band) & (np.abs(frequencies) > 1.5 / frame))
    bins = bins[np.argsort(frequencies[bins])]
    lags = np.zeros(len(samples))
    for n in range(1, len(samples)):
        fraction, deviation = _phase_slope(cells[0][:, bins], cells[n][:, bins], frequencies[bins], is_complex)
        lag = whole[n] + fraction + leads[n] - leads[0]
        lags[n] = lag if abs(lag) > max(_DEVIATIONS * deviation, _NEGLIGIBLE) else 0.0
    return lags


def clock_lags(samples: Samples, band: tuple[float, float], leads: Floats) -> Floats:
    """The same to a whole sample, from the envelopes alone, as scattered sensors need. NaN where none is found."""
    return _whole_lags(samples - samples.mean(axis=1, keepdims=True), band, 0.0) + leads - leads[0]


def in_band(frequencies: Samples, band: tuple[float, float]) -> Booleans:
    return (frequencies >= band[0]) & (frequencies <= band[1])


def _whole_lags(samples: Samples, band: tuple[float, float], higher: float) -> Floats:
    """Up to half of the recording. NaN, unless a peak beats noise and is so much `higher` than the lag zero."""
    length = samples.shape[1]
    size = 1 << (3 * length // 2).bit_length()
    is_used = in_band(np.fft.fftfreq(size), band)
    lags = np.rint(np.fft.fftfreq(size) * size)
    is_searched = np.abs(lags) <= length // 2
    reference = _whitened(samples[0], size, is_used).conj()
    found = [0.0]
    for channel in samples[1:]:
        envelope = np.abs(np.fft.ifft(_whitened(channel, size, is_used) * reference))[is_searched]
        is_clear = envelope.max() > max(
            math.sqrt(_CHANCE_PEAK * np.median(envelope**2) / math.log(2)), higher * envelope[0]
        )
        found.append(lags[is_searched][envelope.argmax()] if is_clear else math.nan)
    return np.array(found)


def _whitened(channel: Samples, size: int, is_used: Booleans) -> Complexes:
    """Halfway, so that neither a strong tone nor the empty bins decide."""
    spectrum = np.fft.fft(channel, size) * is_used
    run = max(size // 1024, 16)
    level = np.mean(np.abs(spectrum).reshape(-1, run), axis=1).repeat(run)
    return spectrum / np.sqrt(level + 1e-300)


def _phase_slope(
    reference: Complexes, channel: Complexes, frequencies: Samples, is_complex: bool
) -> tuple[float, float]:
    """The lag that cells (frames, bins) show, and its standard deviation."""
    cross = np.sum(channel * reference.conj(), axis=0, dtype=complex)
    powers = [np.sum(np.abs(cells) ** 2, axis=0, dtype=float) + 1e-150 for cells in (reference, channel)]
    coherence = np.abs(cross) ** 2 / powers[0] / powers[1]
    by_chance = 1 - (_CHANCE_BIN / len(frequencies)) ** (1 / (len(channel) - 1))
    coherence = np.minimum(coherence, _MOST_COHERENT) * (coherence > by_chance)
    weights = len(channel) * coherence / (1 - coherence)  # the inverse variances of the phases
    if np.count_nonzero(weights) < 3:
        return 0.0, math.inf
    phasors = np.exp(1j * np.angle(cross))
    offsets = frequencies - np.average(frequencies, weights=weights)
    trials = np.linspace(-0.125, 0.125, 2 * len(frequencies) + 1) / np.diff(frequencies).min()
    trials = trials[np.argsort(np.abs(trials))[:1025]]
    lag = trials[np.abs(np.exp(2j * np.pi * np.outer(trials, offsets)) @ (weights * phasors)).argmax()]
    for step in range(4):
        turned = phasors * np.exp(2j * np.pi * frequencies * lag)
        constant = weights @ turned
        if not is_complex and step > 1:  # a real channel has no phase of its own, only a sign
            constant = np.sign(constant.real)
            offsets = frequencies
        errors = np.angle(turned * np.conj(constant))
        information = weights @ offsets**2
        lag -= weights @ (offsets * errors) / (2 * np.pi * information)
    pulls = np.array([part.sum() for part in np.array_split((weights * offsets * errors)[weights > 0], _GROUPS)])
    return float(lag), math.sqrt(max(pulls @ pulls, information)) / (2 * np.pi * information)
