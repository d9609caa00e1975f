"""How many sources the joint model may claim, which also shows whether it suits the sound.

The joint model takes everything besides its sources for white noise, so it would count each echo. Its count stands
only where it leaves nothing else: where the covariances are those of its sources and white noise.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa.wideband.count.search import Order, add_source
from sagedoa.wideband.models.joint import JointModel
from sagedoa.wideband.models.lobes import merged, telling_bins
from sagedoa.wideband.models.model import Candidate

_LEFT = 0.1  # of the structure that there was before a source, in each dimension that could show it
_LEFT_IN_ONE_FRAME = 0.5  # of the residual
_DEVIATIONS = 4.0
_ENOUGH_BINS = 16  # with fewer, further paths of one signal could fit any channel errors


class Count(NamedTuple):
    fit: Candidate  # the most sources that account for the data
    leaves_only_noise: bool


def count_jointly(model: JointModel) -> Count:
    order = Order(model)
    best = model.fitted(np.zeros((0, 3)), None, 1.0)
    before = _structure(model, best)
    found = Count(best, not before.beyond_noise)
    for count in range(1, model.capacity + 1):
        trial = add_source(model, best)
        if not (order.beats_chance(best, trial) and order.beats_echoes(best, trial)):
            break
        best = trial
        after = _structure(model, best)
        share = _LEFT if model.has_covariances else _LEFT_IN_ONE_FRAME
        explains = not after.beyond_noise or any(left < share * was for left, was in zip(after, before, strict=True))
        if count == 1 or (explains and _is_checked(model, best)):
            only_mismatch = before.beyond_mismatch > 0 and not after.beyond_mismatch
            found = Count(best, not after.beyond_noise or only_mismatch)
        before = after
    return found


class _Structure(NamedTuple):
    """By how much any covariance would beat that of the sources and white noise; zero if that may be chance."""

    beyond_noise: float
    beyond_mismatch: float  # with a floor of noise under which ordinary mismatch vanishes


def _structure(model: JointModel, fit: Candidate) -> _Structure:
    count = len(fit.directions)
    sensors = model.sensors
    bins = len(model.ratios)
    basis = np.linalg.qr(model.vectors(fit.directions))[0]
    beams = np.linalg.eigvalsh(basis.conj().swapaxes(1, 2) @ model.whole @ basis)
    power = np.einsum("fnn->f", model.whole).real
    noise = (power - beams.sum(axis=1)) / (sensors - count)
    if not model.has_covariances:  # then only the size of what is left tells
        return _Structure(*[float(np.exp(np.log(noise).mean()))] * 2)
    floors = np.outer([0.0, TUNING.ordinary_mismatch / sensors], power)
    fitted = np.log(beams + floors[..., None]).sum(axis=2) + (sensors - count) * np.log(noise + floors)
    excess = (fitted - np.log(np.linalg.eigvalsh(model.whole) + floors[..., None]).sum(axis=2)).sum(axis=1)
    chance = bins * (sensors**2 - count**2 - 1) / (2 * model.frames - sensors) * 1.1
    scatter = math.sqrt(model.spectra.overlap * chance / model.frames)
    return _Structure(*np.where(excess > 1.1 * chance + _DEVIATIONS * scatter, excess / chance - 1, 0.0).tolist())


def _is_checked(model: JointModel, fit: Candidate) -> bool:
    """Whether the sources are distinct, and either independent or tested by a spare sensor in many bins."""
    evidence = model.evidence(fit)
    count = len(fit.directions)
    bins = telling_bins(evidence.sum(axis=0) * model.ratios**2)
    if model.is_parted(fit)[bins].mean() < 0.5 or merged(model, evidence, fit.directions).any():
        return False
    power = model.powers(fit)[0]
    whole = model.spectra.power.mean() / model.sensors
    if not model.has_covariances and (power.min() < TUNING.gross_mismatch * power.max() or power.sum() > 2 * whole):
        return False  # the sensors heard different stretches of the first wave, which leaves as much
    shared = evidence.min(axis=0)
    if count < model.sensors - 1 and shared.sum() ** 2 >= _ENOUGH_BINS * (shared**2).sum():
        return True
    return model.has_covariances and bool((model.echoes(fit) < 0).all())
