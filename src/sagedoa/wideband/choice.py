"""Which model suits the sound, and its sources."""

import numpy as np

from sagedoa._types import Floats
from sagedoa.wideband.joint_count import count_jointly
from sagedoa.wideband.joint_model import JointModel
from sagedoa.wideband.model import Candidate, Model, Space
from sagedoa.wideband.search import find_sources, with_loudest
from sagedoa.wideband.sparse_model import SparseModel
from sagedoa.wideband.spectra import Spectra

_MOST_COUNTED = 8
_FEWEST_BINS = 64  # with fewer, a brief sound has too few cells to vote
_OUTVOTED = 1 / 3  # the sparse model's sources' power over the rest

Found = tuple[Model, Candidate, int]  # and how many of its sources are significant


def fit_sources(space: Space, spectra: Spectra, kind: str, wanted: int | None, start: Floats | None) -> Found:
    """The sparse model suits most sounds. The joint one takes over for steady sources that it accounts for, for one
    frame, and for a knock, whose few cells are outvoted although they hold the energy.
    """
    if kind == "joint" or (kind == "auto" and spectra.is_steady):
        joint = JointModel(space, spectra, max(wanted or 0, min(len(space.array) - 1, _MOST_COUNTED)))
        if found := _fit_jointly(joint, wanted, start, kind == "joint"):
            return found
    found = model, best, _ = _fit_sparsely(space, spectra, wanted, start)
    if kind == "auto" and spectra.is_brief:
        power, rest = model.powers(best)
        if len(spectra.frequencies) < _FEWEST_BINS or power.sum() < _OUTVOTED * rest:
            joint = JointModel(space, spectra, wanted or 1)
            knock, significant = find_sources(joint, wanted, wanted or 1, start)
            return (joint, knock, significant) if significant else found
    return found


def _fit_sparsely(space: Space, spectra: Spectra, wanted: int | None, start: Floats | None) -> Found:
    model = SparseModel(space, spectra, wanted or _MOST_COUNTED)
    sketch = model.sketch()
    best, significant = find_sources(sketch, wanted, model.capacity, start)
    if sketch is not model and significant < (wanted or 1):  # a faint source needs all the evidence
        best, significant = find_sources(model, wanted, model.capacity, start)
    for echo in np.flatnonzero(model.echoes(best) >= 0)[::-1].tolist() if wanted is None else []:
        best = best.without(echo)
    fuller = with_loudest(model, best, wanted)
    return model, fuller, significant if wanted else len(fuller.directions)


def _fit_jointly(model: JointModel, wanted: int | None, start: Floats | None, is_named: bool) -> Found | None:
    """Unless it was named, the joint model is used only where it accounts for the data, or there is one frame."""
    if wanted is not None and (is_named or model.frames == 1):
        return model, *find_sources(model, wanted, wanted, start)
    best, is_whole = count_jointly(model, model.capacity)
    count = len(best.directions)
    if not (is_named or model.frames == 1 or (model.has_covariances and count >= 2 - is_whole)):
        return None
    if wanted is None and not is_whole and model.has_covariances and count < 2:  # the sparse count ignores echoes
        wanted = min(_fit_sparsely(model.space, model.spectra, None, start)[2], model.capacity) or None
    return (
        (model, best, count)
        if wanted in (None, count)
        else (model, *find_sources(model, wanted, model.capacity, start))
    )
