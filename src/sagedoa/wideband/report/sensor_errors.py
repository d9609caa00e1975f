"""The part of wideband error bars that comes from the sensors, and so is the same at every time and frequency.

With D the slopes of the sensors' phases and w each bin's weight, errors e in those phases move a source by
(Σ w DᵀD)⁻¹ Σ w Dᵀe. A calibration's error is the same phase in every bin. A misplaced or late sensor has the same
delay, whose size the other sensors' own delays show.
"""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.diagnostics.error_bars import belief
from sagedoa.geometry.array import traits_of
from sagedoa.likelihood.fit import student_factor
from sagedoa.order.residual import ratio_score
from sagedoa.wideband.models.lobes import sub_bands, telling_bins
from sagedoa.wideband.models.model import Candidate, Model


def sensor_variances(model: Model, best: Candidate, sources: Floats) -> Floats:
    """(M, P), at `sources` that are the fit's own, or a little off a mirror."""
    space = model.space
    evidence = model.evidence(best)
    calibration_error = traits_of(space.array).error
    variances = np.zeros((len(sources), space.bounds.coordinates))
    delay_variance = _delay_variance(model, best, int(evidence.sum(axis=1).argmax()))
    if not (calibration_error or delay_variance or space.unknown_speed):
        return variances
    for m, source in enumerate(sources):
        bins = telling_bins(evidence[m])
        wavenumbers = 2 * np.pi * model.ratios[bins, None, None]
        slopes = wavenumbers * _centred(model.lead_slopes(source, bins), model.weights**2)
        weighted = slopes * model.weights[:, None] ** 2
        inverse = np.linalg.pinv(np.sum(weighted.swapaxes(1, 2) @ slopes, axis=0), hermitian=True)
        per_radian = weighted.sum(axis=0) @ inverse
        per_cycle = np.sum(wavenumbers * weighted, axis=0) @ inverse
        # A calibration's error shows as delays too, so the two are not added.
        of_calibration = 0.5 * calibration_error * np.sum(per_radian**2, axis=0)
        variances[m] = np.maximum(of_calibration, delay_variance * np.sum(per_cycle**2, axis=0))
        if space.unknown_speed is not None:
            # The wave may climb or fall as steeply as the slowest speed allows, and two bars must reach that.
            steepest = abs(source @ space.region.axes[:, 2])
            variances[m] += (0.5 * steepest * space.heights @ per_cycle) ** 2
    return variances


def _centred(slopes: Floats, weights: Floats) -> Floats:
    """A phase that all sensors share belongs to the signal."""
    return slopes - np.average(slopes, axis=1, weights=weights, keepdims=True)


def _delay_variance(model: Model, best: Candidate, m: int) -> float:
    """Of a sensor's delay in cycles of the highest frequency, as far as all bands show the same for source `m`."""
    freedom = model.sensors - 1 - model.space.bounds.coordinates
    if freedom < 1 or traits_of(model.space.array).table is not None:
        return 0.0
    spectra = model.channel_spectra(best, m)
    wavenumbers = 2 * np.pi * model.ratios
    information = wavenumbers**2 * np.maximum(spectra.real.mean(axis=1), 0.0)
    if not information.any():
        return 0.0
    scores = wavenumbers[:, None] * spectra.imag / information.sum()
    information = information / information.sum()
    band = sub_bands(information)
    shares = np.bincount(band, information)
    bands = np.flatnonzero(shares > 1e-3)
    if len(bands) < 2:  # a tone cannot tell a delay from reverberation or noise
        return 0.0
    delays = (band == bands[:, None]) @ scores / shares[bands, None]
    slopes = model.lead_slopes(best.directions[m], np.array([information.argmax()]))[0]
    design = np.column_stack([np.ones(model.sensors), slopes])
    curvature = _harmless_curvature(model, best.directions[m], design) if freedom > 2 else None
    if curvature is not None:
        design = np.column_stack([design, curvature])
        freedom = freedom - 1
    delays -= delays @ design @ np.linalg.pinv(design)
    steady = shares[bands] @ delays
    mean_square = float(steady @ steady) / freedom
    by_chance = float(shares[bands] @ np.sum((delays - steady) ** 2, axis=1)) / (freedom * (len(bands) - 1))
    if not mean_square > by_chance > 0:
        return 0.0
    score = ratio_score(mean_square / by_chance, freedom / 2, freedom * (len(bands) - 1) / 2)
    return belief(score - 1) * (mean_square - by_chance) * student_factor(max(freedom, 2)) ** 2


def _harmless_curvature(model: Model, source: Floats, design: Floats) -> Floats | None:
    """The delays that a near source's wavefront adds, if the array is so symmetric that they do not turn the wave."""
    if not model.space.has_plane_waves:
        return None
    positions = model.space.positions
    curvature = np.sum(positions**2, axis=0) - (source @ positions) ** 2
    curvature -= curvature.mean()
    turning = design @ np.linalg.lstsq(design, curvature)[0]
    return curvature if turning @ turning < TUNING.ordinary_mismatch * curvature @ curvature else None
