"""The sources, and one step of them: associate, update, start and end."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._checks import positive, whole
from sagedoa._types import Floats
from sagedoa.tracking.association import best_pairs, evidence
from sagedoa.tracking.motion import Measurement, Motion, offset
from sagedoa.tracking.source import Source

_TRIAL_BLOCKS = 3  # of silence, after which a source that has no label yet is forgotten
_CROSSING = math.radians(25.0)  # within which two sources pull each other's estimates
_BLENDING = math.radians(60.0)  # within which two sounds can give a third peak between them
# Chances of a ghost. Hearings multiply them, so a doubtful source is labelled at its second and a blend at its sixth.
_LABELLED = 0.03
DOUBTFUL = 0.15
_BLEND = 0.55


class Sighting(NamedTuple):
    """One source in one block."""

    measurement: Measurement
    may_blend: bool = False  # whether its estimator makes sources of what others in the block share
    motion: Motion | None = None  # if the block itself showed it

    def on_entering(self) -> Measurement:
        """Where it was when the block began, if that is known, since that is nearer to where it was last heard."""
        if self.motion is None:
            return self.measurement
        return self.motion.predicted(self.motion.time - 0.5).measurement(self.measurement.is_measured)


class Match(NamedTuple):
    sources: dict[int, Source]  # by measurement
    evidences: Floats  # (measurements, the tracker's sources)


class Tracker:
    def __init__(self, gate: float | None, memory: int | None, needs_evidence: bool) -> None:
        self.needs_evidence = needs_evidence  # unless the user has said how many sources there are
        self.gate = None if gate is None else math.radians(positive("gate", gate))
        self.memory = math.inf if memory is None else whole("memory", memory, 0)
        self.sources: list[Source] = []
        self.issued = 0

    def match(self, seen: list[Measurement]) -> Match:
        """Labelled sources choose first, or a ghost beside one could take over its sound."""
        evidences = np.array([[evidence(source, one, self.gate) for source in self.sources] for one in seen])
        evidences = evidences.reshape(len(seen), len(self.sources))
        pairs = best_pairs(evidences, [source.label is not None for source in self.sources])
        return Match({m: self.sources[k] for m, k in pairs.items()}, evidences)

    def step(self, sightings: list[Sighting], match: Match, span: float) -> list[Source]:
        """Each sighting's source. `span` is the share of the block that the last one did not hold."""
        silent = [source for source in self.sources if source not in match.sources.values()]
        fitting = [list(itertools.compress(self.sources, row > 0)) for row in match.evidences]
        doubts = list(map(self._doubt, sightings, fitting))
        found = []
        for m, sighting in enumerate(sightings):
            source = match.sources.get(m) or self._start(sighting)
            rivals = [other for other in fitting[m] if other in silent]
            source.hear(sighting.measurement, self._motion(source, sighting, rivals, span), span)
            source.doubt *= doubts[m] ** (span if doubts[m] > _LABELLED else 1.0)
            found.append(source)
        for source in found:
            if source.label is None and source.doubt < _LABELLED:
                source.label = self.issued
                self.issued += 1
        self._end(silent, span)
        return found

    def fits(self, source: Source, seen: Measurement) -> bool:
        return evidence(source, seen, self.gate) > 0

    def lies_between(self, seen: Measurement) -> bool:
        """Whether two labelled sources lie on either side of it, near enough to blend there."""
        ways = [offset(seen.direction, source.expected(seen.time)) for source in self._lately_heard()]
        return any(itertools.starmap(_is_between, itertools.combinations(ways, 2)))

    def _lately_heard(self) -> list[Source]:
        return [source for source in self.sources if source.label is not None and source.unseen <= _TRIAL_BLOCKS]

    def _doubt(self, sighting: Sighting, fitting: list[Source]) -> float:
        """For a source that has no label yet. One that a labelled source could have made may be a part of that."""
        if not self.needs_evidence:
            return 0.0
        is_beside = any(source.label is not None for source in fitting)
        if sighting.may_blend and (is_beside or self.lies_between(sighting.measurement)):
            return _BLEND
        return DOUBTFUL if is_beside else min(sighting.measurement.ghost_odds, DOUBTFUL)

    def _start(self, sighting: Sighting) -> Source:
        seen = sighting.measurement
        self.sources.append(Source(sighting.motion or Motion.start(seen), seen, has_rate=sighting.motion is not None))
        return self.sources[-1]

    def _motion(self, source: Source, sighting: Sighting, rivals: list[Source], span: float) -> Motion:
        """While two sources cross, a surprise is their blend and no manoeuvre. Heard as one, they show even less."""
        if not source.heard:
            return source.motion
        seen = sighting.measurement
        here = source.expected(seen.time)
        surprise = offset(here, seen.direction)
        covariance = seen.covariance / span
        is_alone = True
        for other in (other for other in self._lately_heard() if other is not source):
            apart = offset(here, other.expected(seen.time))
            reach = _BLENDING if sighting.may_blend and surprise @ apart > 0 else _CROSSING
            is_moving = source.motion.is_moving or other.motion.is_moving
            if is_moving and source.heard > 2 and np.linalg.norm(apart) < reach:
                covariance = covariance + np.outer(surprise, surprise) + (other in rivals) * np.outer(apart, apart)
            is_alone &= bool(np.linalg.norm(apart) > _BLENDING)
        if is_alone and sighting.motion is not None:
            return sighting.motion
        return source.motion.updated(seen._replace(covariance=covariance))

    def _end(self, silent: list[Source], span: float) -> None:
        for source in silent:
            source.unseen += 1
            if source.unseen > self.memory or (source.label is None and source.unseen * span > _TRIAL_BLOCKS):
                self.sources.remove(source)


def _is_between(one: Floats, other: Floats) -> bool:
    """From the ways that lead to two sources."""
    return bool(one @ other < 0 and np.linalg.norm(one - other) < _BLENDING)
