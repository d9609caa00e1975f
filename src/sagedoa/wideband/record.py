"""The record of one band's fit, as the checks complete it."""

from typing import NamedTuple

from sagedoa._types import Floats
from sagedoa.channels.record import Channels
from sagedoa.results.result import Note
from sagedoa.wideband.models.lobes import Rival
from sagedoa.wideband.models.model import Candidate, Model


class BandFit(NamedTuple):
    model: Model
    best: Candidate
    significant: int  # how many of its sources are
    rivals: list[Rival]
    channels: Channels
    by_joint: Floats  # as in `Found`
    is_given: bool  # whether their number was, so that some may be echoes
    flags: int = 0  # that the beamformer raises
    mismatch: float = 0.0  # of the strongest source's arrival times, as a share of its power
    cause: Note | None = None  # of a poor fit
