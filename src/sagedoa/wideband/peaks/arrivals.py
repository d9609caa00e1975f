"""When a wave reaches each channel, measured against the beam of the others, and which channel that singles out."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.channels.outlier import odd_one_out
from sagedoa.channels.record import Fault
from sagedoa.channels.screen import hear_only_noise
from sagedoa.wideband.peaks.beamformer import CrossSpectra
from sagedoa.wideband.peaks.correlations import LAGS_A_CYCLE, over_lags

_ROUNDS = 3  # each aligns the channels to the beam of the last
_CLEAR = 4.5  # deviations, which the highest of a hundred peaks of noise seldom reaches


class Arrivals(NamedTuple):
    """Each channel's coherence is its mean one with the others, from 0 to 1."""

    as_fitted: Floats  # (N,), its coherence at the wave's own delays
    coherence: Floats  # and at its best ones
    delays: Floats  # by which it then differs from the wave, in cycles of the highest frequency
    is_reversed: Booleans
    wavenumber: float  # the rms phase, in radians, of such a cycle
    deviation: float  # of a coherence in noise

    @property
    def mismatch(self) -> Floats:
        """The share of each channel's coherent power that the wave misses."""
        return 1 - (np.maximum(self.as_fitted, 0.0) / np.maximum(self.coherence, 1e-300)) ** 2

    @property
    def is_heard(self) -> Booleans:
        return _is_heard(self.coherence, self.deviation)

    @property
    def hear_only_noise(self) -> Booleans:
        is_placed = np.median(self.as_fitted) > TUNING.high_lobe  # the others say just when a channel should hear it
        return hear_only_noise(np.where(is_placed & ~self.is_heard, self.as_fitted, self.coherence), self.deviation)

    @property
    def are_ordinary(self) -> bool:
        return not (self.hear_only_noise | (self.is_heard & (self.mismatch > TUNING.ordinary_mismatch))).any()


def _is_heard(heights: Floats, deviation: float) -> Booleans:
    """Whether each channel's peak is no accident of noise: it is clear of that, or about as high as the others'."""
    return heights > min(_CLEAR * deviation, TUNING.high_lobe * float(np.median(heights)))


def measure_arrivals(cross: CrossSpectra, steering: Complexes, longest: float, doubted: int | None = None) -> Arrivals:
    """About a wave with steering vectors (F, N), up to `longest` cycles from it. A `doubted` channel steers nobody."""
    sensors = cross.sensors
    ratios = cross.ratios
    phases = steering / np.maximum(np.abs(steering), 1e-300)
    trust = np.where(np.arange(sensors) == doubted, 0.0, 1.0)
    partners = np.maximum(trust.sum() - trust, 1.0)
    steps = math.ceil(LAGS_A_CYCLE * longest)
    aligned = phases
    delays = np.zeros(sensors)
    signs = np.ones(sensors)
    for round_ in range(_ROUNDS):
        with_beam = (cross.matrices @ (trust * aligned)[..., None])[..., 0] * phases.conj() / partners
        correlations = over_lags(with_beam.T, ratios, steps).astype(float)
        if round_ == 0:
            as_fitted = correlations[:, steps]
            strength = np.abs(with_beam.sum(axis=1))
            wavenumber = 2 * math.pi * math.sqrt(np.average(ratios**2, weights=strength**2 + 1e-300))
        beam_power = max(float(np.median(correlations.max(axis=1))), 1 / partners.min())
        deviation = math.sqrt(0.5 * beam_power / cross.looks)
        peaks, signs, coherence = _peaks(correlations, LAGS_A_CYCLE * math.pi / wavenumber, deviation)
        # Every channel moves at once, so each goes only as far as leaves room for the others' moves.
        share = (sensors - 1) / sensors if round_ < _ROUNDS - 1 else 1.0
        delays += share * (peaks / LAGS_A_CYCLE - delays)
        aligned = signs * phases * np.exp(2j * np.pi * np.outer(ratios, delays))
    return Arrivals(as_fitted, np.maximum(coherence, as_fitted), delays, signs < 0, wavenumber, deviation)


def _peaks(correlations: Floats, half_cycle: float, deviation: float) -> tuple[Floats, Floats, Floats]:
    """Each row's lag, sign and height: of the peak nearest zero, unless another is clearly higher."""
    rows = np.arange(len(correlations))
    middle = correlations.shape[1] // 2
    is_near = np.abs(np.arange(correlations.shape[1]) - middle) <= half_cycle
    near = np.where(is_near, correlations, -np.inf).argmax(axis=1)
    far = np.abs(correlations).argmax(axis=1)
    height = np.abs(correlations[rows, far])
    margin = TUNING.gross_mismatch * height + deviation * np.sqrt(np.maximum(1 - height**2, 0.0))
    is_far = (height - correlations[rows, near] > margin) & _is_heard(height, deviation)
    index = np.where(is_far, far, near).clip(1, correlations.shape[1] - 2)
    signs = np.where((correlations[rows, index] < 0) & (index == far), -1.0, 1.0)
    before, at, after = (signs * correlations[rows, index + k] for k in (-1, 0, 1))
    offset = np.clip(0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300), -1, 1)  # of a parabola
    return index - middle + offset, signs, at + 0.25 * (after - before) * offset


def diagnose(arrivals: Arrivals, slopes: Floats) -> dict[int, Fault]:
    """The faults that would explain the arrivals. `slopes` (N, P) are those of the wave's leads."""
    sensors = len(slopes)
    if arrivals.hear_only_noise.any():
        return dict.fromkeys(np.flatnonzero(arrivals.hear_only_noise).tolist(), Fault.NOISE_ONLY)
    design = np.column_stack([np.ones(sensors), slopes])
    phases = arrivals.wavenumber * arrivals.delays
    if arrivals.is_reversed.any():
        others_agree = left_by_a_wave(design, phases, ~arrivals.is_reversed) < TUNING.gross_mismatch
        is_found = others_agree and 2 * arrivals.is_reversed.sum() < sensors
        return dict.fromkeys(np.flatnonzero(arrivals.is_reversed & is_found).tolist(), Fault.REVERSED)
    mismatch = left_by_a_wave(design, phases)
    without = np.array([left_by_a_wave(design, phases, np.arange(sensors) != n) for n in range(sensors)])
    channel = odd_one_out(mismatch, without, sensors - 1 - design.shape[1])
    if channel is None:
        return {}
    coherence = min(max(arrivals.coherence[channel], 1e-6), 1.0)
    by_noise = _CLEAR * arrivals.deviation * math.sqrt(1 - coherence**2) / coherence  # radians
    return {channel: Fault.DISAGREES} if sensors * mismatch > by_noise**2 else {}


def left_by_a_wave(design: Floats, phases: Floats, used: Booleans | slice = slice(None)) -> float:
    """The mean square of the phases that no change of the wave accounts for."""
    left = phases[used] - design[used] @ np.linalg.lstsq(design[used], phases[used])[0]
    return float(np.mean(left**2))
