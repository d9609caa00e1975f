"""The default method's search, for the wideband likelihoods: add, refine, and move each source in turn."""

from collections.abc import Iterator

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.sphere import move_source
from sagedoa.wideband.model import Candidate, Model
from sagedoa.wideband.sparse_model import SparseModel

_ROUGH = 0.05  # of the trust radius
_SWEEPS = 3
_SPLIT = 2  # of the sources
_LOUDER = 3.0  # times all the other sources
_CONTENDER = 0.5  # of the highest peak
_TRIES = 2
_TRIES_FOR_TONES = 6  # whose sidelobes no other frequency evens out
# Echoes make further sources significant too. In simulated rooms they gain less than this share of the best.
ECHO_SHARE = 0.12


def find_sources(model: Model, wanted: int | None, most: int, start: Floats | None) -> tuple[Candidate, int]:
    """The best fit of `wanted` sources, or of as many as are significant; and how many of them are."""
    best, gains, significant = model.fitted(np.zeros((0, 3)), None, 1.0), list[float](), 0
    for count in range(1, (wanted or most) + 1):
        trial = add_source(model, best)
        assert trial is not None
        expected, margin = model.chance(count)
        gains.append(trial.log_likelihood - best.log_likelihood - expected)
        if gains[-1] > max(margin, 0.0 if wanted else ECHO_SHARE * max(gains)):
            significant += 1
        elif wanted is None:
            break
        best = trial
    if start is not None and len(start) == len(best.directions):
        carried = model.fitted(start, None, _ROUGH * model.space.bounds.trust_radius)
        best = max(carried, best, key=lambda candidate: candidate.log_likelihood)
    best = relocate(model, best)
    if wanted is None and significant > 1:
        best = _prune(model, best, ECHO_SHARE * max(gains))
    return best, min(significant, len(best.directions))


def _prune(model: Model, best: Candidate, least_gain: float) -> Candidate:
    """Drop a source that only made up for another's poor first place."""
    count, tolerance = len(best.directions), _ROUGH * model.space.bounds.trust_radius
    fewer = (model.fitted(rest.directions, rest, tolerance) for rest in map(best.without, range(count)))
    rival = max(fewer, key=lambda candidate: candidate.log_likelihood)
    return rival if best.log_likelihood - rival.log_likelihood - model.chance(count)[0] < least_gain else best


def add_source(model: Model, candidate: Candidate, avoid: Floats | None = None) -> Candidate | None:
    """The best fit with one more source, at a peak other than that of the direction `avoid`."""
    sampling, scores = model.space.sampling, model.scan(candidate)
    peaks = np.flatnonzero(scores >= scores[sampling.neighbours].max(axis=1))
    peaks = peaks[np.argsort(-scores[peaks])][: _TRIES_FOR_TONES if model.spectra.is_tone.any() else _TRIES]
    peaks = peaks[scores[peaks] - scores.min() >= _CONTENDER * np.ptp(scores)]
    if avoid is not None:
        peaks = peaks[np.linalg.norm((sampling.directions[peaks] - avoid) @ sampling.metric.T, axis=1) > 1.5]
    tolerance = _ROUGH * model.space.bounds.trust_radius
    starts = [np.vstack([candidate.directions, sampling.directions[peak]]) for peak in peaks]
    if avoid is None and model.blends_sources:
        starts += _splits(model, candidate.directions[-_SPLIT:], candidate.directions[:-_SPLIT])
    trials = [model.fitted(start, candidate, tolerance) for start in starts]
    return max(trials, key=lambda trial: trial.log_likelihood, default=None)


def _splits(model: Model, split: Floats, kept: Floats) -> Iterator[Floats]:
    """Each source as two, to its east and west, in case it stood between them."""
    bounds = model.space.bounds
    for m, source in enumerate(split):
        pair = [move_source(bounds, tuple(source), way * bounds.trust_radius, 0.0, 0.0) for way in (1, -1)]
        yield np.vstack([kept, np.delete(split, m, axis=0), pair])


def relocate(model: Model, best: Candidate) -> Candidate:
    count = len(best.directions)
    for _ in range(_SWEEPS if count > 1 else 0):
        moved = False
        for source in range(count - 1, -1, -1):
            trial = add_source(model, best.without(source), best.directions[source])
            if trial is not None and trial.log_likelihood > best.log_likelihood + 1 + 1e-3 * abs(best.log_likelihood):
                best, moved = trial, True
        if not moved:
            break
    return best


def with_loudest(model: SparseModel, best: Candidate, wanted: int | None) -> Candidate:
    """Cells vote equally, which can pass over a brief sound that holds most of the energy. Add it, or swap it in."""
    power, rest = model.powers(best)
    if not len(power) or power.sum() > rest or (wanted is None and len(power) == model.capacity):
        return best
    loud, tolerance = model.loudest(), _ROUGH * model.space.bounds.trust_radius
    found, significant = find_sources(loud, 1, 1, None)
    if not significant or loud.powers(found)[0][0] < loud.powers(found)[1]:
        return best
    kept = best if wanted is None else best.without(int(power.argmin()))
    trial = model.fitted(np.vstack([kept.directions, found.directions]), kept, tolerance)
    gain = trial.log_likelihood - model.fitted(kept.directions, kept, tolerance).log_likelihood
    is_louder = model.powers(trial)[0][-1] > _LOUDER * power.sum()
    return trial if is_louder and gain > model.chance(len(trial.directions))[1] else best
