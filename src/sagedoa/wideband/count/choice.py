"""Which model suits the sound, and its sources.

The sparse model suits most sounds. The joint one takes over for steady sources that it accounts for, for a window
of one frame, and for a knock, whose cells are few although they hold the energy.
"""

import numpy as np

from sagedoa._types import Floats
from sagedoa.wideband.count.gaps import with_gap_sources
from sagedoa.wideband.count.joint_count import count_jointly
from sagedoa.wideband.count.search import find_sources
from sagedoa.wideband.models.joint import JointModel
from sagedoa.wideband.models.model import Found
from sagedoa.wideband.models.sparse import SparseModel
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.transform import Spectra

_MOST_COUNTED = 8
_FEWEST_BINS = 64  # with fewer, a brief sound has too few cells to vote
_LITTLE_POWER = 1 / 3  # the sparse model's sources' power over the rest


def fit_sources(space: Space, spectra: Spectra, kind: str, wanted: int | None, start: Floats | None) -> Found:
    if kind == "joint" or (kind == "auto" and spectra.values.shape[2] == 1):
        return _fit_jointly(space, spectra, wanted, start)
    found = _fit_steady(space, spectra, wanted, start) if kind == "auto" and spectra.is_steady else None
    found = with_gap_sources(found or _fit_sparsely(space, spectra, wanted, start), wanted)
    if kind == "auto" and spectra.is_brief and _misses_the_energy(found):
        knock = find_sources(JointModel(space, spectra, wanted or 1), wanted, start)
        return knock if knock.significant else found
    return found


def _fit_sparsely(space: Space, spectra: Spectra, wanted: int | None, start: Floats | None) -> Found:
    model = SparseModel(space, spectra, wanted or _MOST_COUNTED)
    coarse = model.coarse()
    _, best, significant = find_sources(coarse, wanted, start)
    if coarse is not model and significant < (wanted or 1):  # a faint source needs all the evidence
        _, best, significant = find_sources(model, wanted, start)
    if wanted is not None:
        return Found(model, best, significant)
    for echo in np.flatnonzero(model.echoes(best) >= 0)[::-1].tolist():
        best = best.without(echo)
    return Found(model, best, len(best.directions))


def _joint_model(space: Space, spectra: Spectra, wanted: int | None) -> JointModel:
    return JointModel(space, spectra, max(wanted or 0, min(len(space.array) - 1, _MOST_COUNTED)))


def _fit_jointly(space: Space, spectra: Spectra, wanted: int | None, start: Floats | None) -> Found:
    model = _joint_model(space, spectra, wanted)
    if wanted is None:
        best, leaves_only_noise = count_jointly(model)
        count = len(best.directions)
        if leaves_only_noise or count > 1 or not model.has_covariances:
            return Found(model, best, count)
        wanted = min(_fit_sparsely(space, spectra, None, start).significant, model.capacity)  # which ignores echoes
        if wanted in (0, count):
            return Found(model, best, count)
    return find_sources(model, wanted, start)


def _fit_steady(space: Space, spectra: Spectra, wanted: int | None, start: Floats | None) -> Found | None:
    """The joint model's fit, if it leaves only noise or has several sources that each account for the data."""
    model = _joint_model(space, spectra, wanted)
    if not model.has_covariances:
        return None
    best, leaves_only_noise = count_jointly(model)
    count = len(best.directions)
    if count == 0 or (count == 1 and not leaves_only_noise):
        return None
    return Found(model, best, count) if wanted in (None, count) else find_sources(model, wanted, start)


def _misses_the_energy(found: Found) -> bool:
    if not isinstance(found.model, SparseModel):
        return False
    power, rest = found.model.powers(found.best)
    return len(found.model.ratios) < _FEWEST_BINS or power.sum() < _LITTLE_POWER * rest
