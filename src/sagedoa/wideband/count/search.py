"""The default method's search, for the wideband likelihoods: add a source, and refine them all."""

from collections.abc import Iterator

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.sphere import move_source
from sagedoa.wideband.models.model import Candidate, Found, Model

_ROUGH = 0.05  # of the trust radius
_SPLIT = 2  # of the sources
_CONTENDER = 0.5  # of the highest peak
_TRIES = 2
_TRIES_FOR_TONES = 6  # whose sidelobes no other frequency evens out
# Echoes make further sources significant too. In simulated rooms they gain less than this share of the best.
_ECHO_SHARE = 0.12


def rough_tolerance(model: Model) -> float:
    """Which is enough to compare fits."""
    return _ROUGH * model.space.bounds.trust_radius


class Order:
    """Judges each further source in turn, for either model: it must beat chance, and gain more than an echo would."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.best_gain = 0.0

    def gain(self, fewer: Candidate, more: Candidate) -> float:
        return more.log_likelihood - fewer.log_likelihood - self.model.chance(len(more.directions))[0]

    def beats_chance(self, fewer: Candidate, more: Candidate) -> bool:
        gain = self.gain(fewer, more)
        self.best_gain = max(self.best_gain, gain)
        return gain > self.model.chance(len(more.directions))[1]

    def beats_echoes(self, fewer: Candidate, more: Candidate) -> bool:
        return self.gain(fewer, more) > _ECHO_SHARE * self.best_gain


def find_sources(model: Model, wanted: int | None, start: Floats | None) -> Found:
    """The best fit of `wanted` sources, or of as many as are significant."""
    order = Order(model)
    best = model.fitted(np.zeros((0, 3)), None, 1.0)
    significant = 0
    for _ in range(wanted or model.capacity):
        trial = add_source(model, best)
        if order.beats_chance(best, trial) and (wanted or order.beats_echoes(best, trial)):
            significant += 1
        elif wanted is None:
            break
        best = trial
    if start is not None and len(start) == len(best.directions):
        carried = model.fitted(start, None, rough_tolerance(model))
        best = max(carried, best, key=lambda candidate: candidate.log_likelihood)
    return Found(model, best, min(significant, len(best.directions)))


def add_source(model: Model, candidate: Candidate, tries: int = _TRIES) -> Candidate:
    """The best fit with one more source."""
    peaks, heights = model.peaks(candidate, _TRIES_FOR_TONES if model.spectra.is_tone.any() else tries)
    peaks = peaks[heights >= _CONTENDER * heights[0]]
    starts = [np.vstack([candidate.directions, peak]) for peak in peaks]
    if model.blends_sources:
        starts += _splits(model, candidate.directions[-_SPLIT:], candidate.directions[:-_SPLIT])
    trials = [model.fitted(start, candidate, rough_tolerance(model)) for start in starts]
    return max(trials, key=lambda trial: trial.log_likelihood)


def _splits(model: Model, split: Floats, kept: Floats) -> Iterator[Floats]:
    """Each source as two, to its east and west, in case it stood between them."""
    bounds = model.space.bounds
    for m, source in enumerate(split):
        pair = [move_source(bounds, tuple(source), way * bounds.trust_radius, 0.0, 0.0) for way in (1, -1)]
        yield np.vstack([kept, np.delete(split, m, axis=0), pair])
