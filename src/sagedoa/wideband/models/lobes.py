"""Other directions that the array answers nearly as it does a source, at the frequencies where that source is."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.wideband.models.model import FEW_BINS, LOBES_TRIED, Candidate, Model
from sagedoa.wideband.peaks.finder import PROPOSED, grid_peaks

_SUB_BANDS = 6
_ALIKE = 0.95


class Rival(NamedTuple):
    source: int
    direction: Floats
    is_alias: bool


def telling_bins(evidence: Floats) -> Integers:
    """Bins that stand for equal parts of the evidence."""
    total = np.cumsum(evidence + 1e-300)
    return np.searchsorted(total, (np.arange(FEW_BINS) + 0.5) / FEW_BINS * total[-1])


def sub_bands(shares: Floats) -> Integers:
    """Each bin's sub-band, such that all hold about equal parts of these shares, which sum to one."""
    return np.minimum((np.cumsum(shares) - shares / 2) * _SUB_BANDS, _SUB_BANDS - 1).astype(np.int64)


def agreement(model: Model, bins: Integers, u: Floats, others: Floats) -> Floats:
    """|aᴴa'|²/N² between one direction and others, averaged over the bins."""
    a = model.steering(bins, np.vstack([u, others]))
    a /= np.linalg.norm(a, axis=2, keepdims=True)
    return np.mean(np.abs(a[:, 1:] @ a[:, 0, :, None].conj()) ** 2, axis=(0, 2))


def _high_lobes(model: Model, bins: Integers, u: Floats) -> Floats:
    """The peaks of that agreement over the region that may be as high as the source's own, highest first."""
    finder = model.space.finder
    sampling = model.space.sampling
    if finder is None:
        pattern = np.mean([agreement(model, f[None], u, sampling.directions) for f in bins], axis=0)
        lobes, heights = grid_peaks(sampling, pattern, PROPOSED)
    else:
        a = np.exp(2j * np.pi * np.outer(model.ratios[bins], finder.leads(u)))
        correlations = finder.correlations(a[:, :, None] * a[:, None].conj() / len(bins), model.ratios[bins])
        lobes, coherence = finder.peaks(correlations)
        heights = (1 + (model.sensors - 1) * coherence) / model.sensors
    return lobes[heights > TUNING.high_lobe]


def merged(model: Model, evidence: Floats, directions: Floats) -> Booleans:
    """Which sources the array cannot tell from another."""
    bins = telling_bins(evidence.sum(axis=0) * model.ratios**2)
    return np.array([(agreement(model, bins, u, directions) > _ALIKE).sum() > 1 for u in directions])


def settle_lobes(model: Model, best: Candidate, false_alarm: float) -> tuple[Candidate, list[Rival]]:
    """Move each source to its best lobe, and return those that are about as likely."""
    sampling = model.space.sampling
    rivals = []
    tolerance = model.rough_tolerance
    if not len(best.directions):
        return best, []

    def steps(first: Floats, second: Floats) -> Floats:
        return np.linalg.norm((first - second) @ sampling.metric.T, axis=-1)

    for m, bins in enumerate(map(telling_bins, model.evidence(best))):
        lobes = _high_lobes(model, bins, best.directions[m])
        fits = [best]
        for lobe in lobes:
            if len(fits) > LOBES_TRIED or any(steps(lobe, fit.directions[m]) < TUNING.same_peak_steps for fit in fits):
                continue
            start = best.directions.copy()
            start[m] = lobe
            trial = model.fitted(start, best, tolerance)
            if all(steps(trial.directions[m], fit.directions[m]) > TUNING.same_peak_steps for fit in fits):
                fits.append(trial)
        if len(fits) == 1:
            continue
        fits.sort(key=lambda fit: -fit.log_likelihood)
        rest = best.without(m)
        gain = model.gain(model.fitted(rest.directions, rest, tolerance), fits[0])
        by_chance = model.by_chance(len(best.directions), false_alarm)
        slack = TUNING.rival_likelihood * model.spectra.overlap + TUNING.ordinary_mismatch * gain
        as_good = fits[0].log_likelihood - by_chance - TUNING.ordinary_mismatch**2 * gain
        alike = agreement(model, bins, fits[0].directions[m], np.array([fit.directions[m] for fit in fits]))
        close = [
            fit
            for fit, same in zip(fits, alike, strict=True)
            if same > 1 - TUNING.ordinary_mismatch / 2 or fit.log_likelihood > fits[0].log_likelihood - slack
        ]
        best = max(close, key=lambda fit: _with_width(model, fit, m, as_good))
        for other in [fit for fit in close if fit is not best][:1]:
            is_alias = agreement(model, bins, best.directions[m], other.directions[m, None])[0] > _ALIKE
            rivals.append(Rival(m, other.directions[m], bool(is_alias)))
    return best, rivals


def _with_width(model: Model, fit: Candidate, m: int, as_good: float) -> float:
    """Of lobes that fit equally, one nearer the array's own plane covers more directions, and so is more probable."""
    height = abs(float(fit.directions[m] @ model.space.bounds.mirror))
    return min(fit.log_likelihood, as_good) - math.log(height + 0.05)
