"""The count: add the best further source, for as long as it beats chance and an echo of the others.

The sparse model adds the sources that are clear in some frames or tones. The joint model goes on from those, and adds
the ones that are clear in some bins, or that lie steadily under the rest.
"""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats
from sagedoa.order.thresholds import MINOR_TEST
from sagedoa.wideband.count.choice import joint_predicts_better
from sagedoa.wideband.count.search import further_fits
from sagedoa.wideband.models.copies import echoes
from sagedoa.wideband.models.joint import JointModel
from sagedoa.wideband.models.model import Candidate, Found, Model
from sagedoa.wideband.models.sparse import SparseModel
from sagedoa.wideband.peaks.space import MOST_COUNTED, Space
from sagedoa.wideband.powers import source_powers
from sagedoa.wideband.spectra.transform import Spectra


class Request(NamedTuple):
    """What the user asks of a fit."""

    model: str
    sources: int | None  # None to count them
    false_alarm: float
    start: Floats | None = None  # (M, 3), unit vectors in the world that are tried too
    is_hasty: bool = False  # as in `Setting`


def find_sources(space: Space, spectra: Spectra, request: Request) -> Found:
    """The sources that the data bears out, or as many as were asked for, under the model that suits them."""
    spare = len(space.array) - 1
    wanted = request.sources or 0
    most = (
        wanted + (not request.is_hasty) if wanted else MOST_COUNTED
    )  # the loudest need not be the first that is found
    most = min(most, spare) if request.model == "joint" else most
    sparse = SparseModel(space, spectra, most)
    joint = JointModel(space, spectra, min(most, spare))
    some_bins = joint.on_some_bins()

    in_frames = sparse.empty
    if sparse.frames > 1:
        in_frames = _with_further_sources(sparse, in_frames, request.false_alarm / MINOR_TEST)
    is_faint = not len(in_frames.directions)  # then the search needs all of the bins
    in_bins = _with_further_sources(joint if is_faint else some_bins, in_frames, request.false_alarm)
    is_overlapping = len(in_bins.directions) > len(in_frames.directions)

    can_be_joint = max(len(in_bins.directions), wanted) <= spare
    suits_joint = can_be_joint and (is_overlapping or joint_predicts_better(sparse, in_frames, joint, in_bins))
    is_joint = suits_joint if request.model == "auto" else request.model == "joint"
    model = joint if is_joint else sparse
    best = _without_echoes(some_bins, in_bins if is_joint or is_overlapping else in_frames)
    found = Found(model, best, len(best.directions), (in_bins if suits_joint else model.empty).directions)
    return _as_wanted(found, wanted, request) if wanted else found


def _with_further_sources(model: Model, known: Candidate, false_alarm: float) -> Candidate:
    """The model's fit of the known sources, and of all that it adds to them."""
    if len(known.directions) > model.capacity:
        return known
    fit = model.coarse.fitted(known.directions, known, model.rough_tolerance)
    while len(fit.directions) < model.capacity:
        needed = model.by_chance(len(fit.directions) + 1, false_alarm)
        more = next((trial for trial in further_fits(model, fit) if model.is_source(fit, trial, needed)), None)
        if more is None:
            break
        fit = more
    return fit


def _without_echoes(model: Model, fit: Candidate) -> Candidate:
    """The sources that are no stronger one's echo, strongest first."""
    if len(fit.directions) < 2:
        return fit
    order = np.argsort(-source_powers(model, fit.directions)[0])
    return fit.reordered(order[echoes(model, fit.directions[order]) < 0])


def _as_wanted(found: Found, wanted: int, request: Request) -> Found:
    """The loudest of the counted sources; or all of them, and the best places for the rest."""
    model = found.model
    significant = min(found.significant, wanted)
    best = found.best.reordered(np.arange(significant))
    while len(best.directions) < wanted:
        fewer = model.coarse.fitted(best.directions, best, model.rough_tolerance)
        best = next(further_fits(model, fewer))
        significant += model.gain(fewer, best) > model.by_chance(len(best.directions), request.false_alarm)
    if request.start is not None and len(request.start) == wanted:
        region = model.space.region
        starts = (best.directions, region.folded(request.start @ region.axes.T))
        fits = (model.coarse.fitted(start, None, model.rough_tolerance) for start in starts)
        best = max(fits, key=lambda fit: fit.log_likelihood)
    return found._replace(best=best, significant=significant)
