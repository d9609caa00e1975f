"""How many sources the joint model may claim, which also shows whether it suits the sound.

The joint model takes everything besides its sources for white noise, so it would count each echo. Its count stands
only where it leaves nothing else: where the covariances are those of its sources and white noise.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.wideband.joint_model import JointModel
from sagedoa.wideband.lobes import merged, telling_bins
from sagedoa.wideband.model import Candidate
from sagedoa.wideband.search import ECHO_SHARE, add_source, relocate

_LEFT = 0.1  # of the structure that there was before a source, in each dimension that could show it
_LEFT_IN_ONE_FRAME = 0.5  # of the residual
_DEVIATIONS = 4.0
_ENOUGH_BINS = 16  # with fewer, further paths of one signal could fit any channel errors


class Count(NamedTuple):
    fit: Candidate  # the most sources that account for the data
    is_whole: bool  # whether they leave only noise


def count_jointly(model: JointModel, most: int) -> Count:
    best = model.fitted(np.zeros((0, 3)), None, 1.0)
    before, gains = _structure(model, best), list[float]()
    found = Count(best, not before[0])
    for count in range(1, most + 1):
        trial = add_source(model, best)
        assert trial is not None
        expected, margin = model.chance(count)
        gains.append(trial.log_likelihood - best.log_likelihood - expected)
        if gains[-1] < max(margin, ECHO_SHARE * max(gains)):
            break
        best = relocate(model, trial) if count <= 3 else trial
        after = _structure(model, best)
        explains = not after[0] or (after < (_LEFT if model.has_covariances else _LEFT_IN_ONE_FRAME) * before).any()
        if count == 1 or (explains and _is_checked(model, best)):
            found = Count(best, not after[0] or (not after[1] and before[1] > 0))
        before = after
    return found


def _structure(model: JointModel, fit: Candidate) -> Floats:
    """By how much any covariance would beat that of the sources and white noise; zero if that may be chance.

    The second figure is with a floor of noise under which ordinary channel errors vanish.
    """
    count, sensors, bins = len(fit.directions), model.sensors, len(model.ratios)
    basis = np.linalg.qr(model.vectors(fit.directions))[0]
    beams = np.linalg.eigvalsh(basis.conj().swapaxes(1, 2) @ model.whole @ basis)
    power = np.einsum("fnn->f", model.whole).real
    noise = (power - beams.sum(axis=1)) / (sensors - count)
    if not model.has_covariances:  # then only the size of what is left tells
        return np.full(2, np.exp(np.log(noise).mean()))
    floors = np.outer([0.0, TUNING.ordinary_mismatch / sensors], power)
    fitted = np.log(beams + floors[..., None]).sum(axis=2) + (sensors - count) * np.log(noise + floors)
    excess = (fitted - np.log(np.linalg.eigvalsh(model.whole) + floors[..., None]).sum(axis=2)).sum(axis=1)
    chance = bins * (sensors**2 - count**2 - 1) / (2 * model.frames - sensors) * 1.1
    scatter = math.sqrt(model.spectra.overlap * chance / model.frames)
    return np.where(excess > 1.1 * chance + _DEVIATIONS * scatter, excess / chance - 1, 0.0)


def _is_checked(model: JointModel, fit: Candidate) -> bool:
    """Whether the sources are distinct, and either independent or tested by a spare sensor in many bins."""
    evidence, count = model.evidence(fit), len(fit.directions)
    bins = telling_bins(evidence.sum(axis=0) * model.ratios**2)
    if model.is_parted(fit)[bins].mean() < 0.5 or merged(model, evidence, fit.directions).any():
        return False
    power, whole = model.powers(fit)[0], model.spectra.power.mean() / model.sensors
    if not model.has_covariances and (power.min() < TUNING.gross_mismatch * power.max() or power.sum() > 2 * whole):
        return False  # the sensors heard different stretches of the first wave, which leaves as much
    shared = evidence.min(axis=0)
    if count < model.sensors - 1 and shared.sum() ** 2 >= _ENOUGH_BINS * (shared**2).sum():
        return True
    return model.has_covariances and bool((model.echoes(fit) < 0).all())
