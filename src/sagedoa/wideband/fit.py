"""The best fit within one band."""

import math
from typing import NamedTuple

from sagedoa._types import Floats
from sagedoa.wideband.choice import fit_sources
from sagedoa.wideband.lobes import Rival, settle_lobes
from sagedoa.wideband.model import Candidate, Model, Space
from sagedoa.wideband.spectra import Spectra

_TOLERANCE = math.radians(0.005)


class Request(NamedTuple):
    """What the user asks of a fit."""

    model: str
    sources: int | None  # None to count them
    start: Floats | None  # (M, 3), unit vectors in the world that are tried too


class BandFit(NamedTuple):
    model: Model
    best: Candidate
    significant: int  # how many of its sources are
    rivals: list[Rival]


def fit_band(space: Space, spectra: Spectra, request: Request) -> BandFit:
    start = None if request.start is None else space.region.folded(request.start @ space.region.axes.T)
    model, best, significant = fit_sources(space, spectra, request.model, request.sources, start)
    best, rivals = settle_lobes(model, model.fitted(best.directions, best, _TOLERANCE))
    return BandFit(model, model.fitted(best.directions, best, _TOLERANCE), significant, rivals)
