"""The tracks, and one step of them: associate, update, start and end."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._checks import positive, whole
from sagedoa._types import Floats
from sagedoa.tracking.association import Track, associate, expected, is_within_gate
from sagedoa.tracking.motion import Measurement, Motion, averaged, offset

_TRIAL_BLOCKS = 3  # of silence, after which a source that has no label yet is forgotten
_CROSSING = math.radians(25.0)  # within which two sources pull each other's estimates
_BLENDING = math.radians(60.0)  # within which two sounds can give a third peak between them
# The hearings that earn a label: of a source that is strong and apart from the rest; of most; and of a likely blend.
_AT_ONCE = 1
_TWICE = 2
_OFTEN = 6


class Sighting(NamedTuple):
    """One source in one block."""

    measurement: Measurement
    is_strong: bool
    may_blend: bool  # whether its estimator makes sources of what two others share
    motion: Motion | None = None  # if the block itself showed it

    def on_entering(self) -> Measurement:
        """Where it was when the block began, if that is known, since that is nearer to where it was last heard."""
        return self.measurement if self.motion is None else self.motion.predicted(self.motion.time - 0.5).measurement()


class Tracker:
    def __init__(self, gate: float | None, memory: int, needs_evidence: bool) -> None:
        self.needs_evidence = needs_evidence  # unless the user has said how many sources there are
        self.gate = None if gate is None else math.radians(positive("gate", gate))
        self.memory = whole("memory", memory, 0)
        self.tracks: list[Track] = []
        self.issued = 0

    def step(self, sightings: list[Sighting]) -> list[Track]:
        """Each sighting's track."""
        pairs = self.associate([sighting.on_entering() for sighting in sightings])
        silent = [track for track in self.tracks if track not in pairs.values()]
        for m, track in pairs.items():
            self._update(track, sightings[m], silent)
        needed = [self._hearings_needed(sighting, len(sightings) == 1) for sighting in sightings]
        found = [pairs.get(m) or self._start(sighting) for m, sighting in enumerate(sightings)]
        for track, hearings in zip(found, needed, strict=True):
            if track.label is None and track.hearings >= hearings:
                track.label = self.issued
                self.issued = self.issued + 1
        self._end(silent)
        return found

    def associate(self, seen: list[Measurement]) -> dict[int, Track]:
        return associate(self.tracks, seen, self.gate)

    def sudden_starts(self, seen: list[Measurement]) -> dict[int, Track]:
        """The pairs in which a source that was not known to move would have had to turn sharply."""
        pairs = self.associate(seen).items()
        return {
            m: track for m, track in pairs if not (track.motion.is_moving or is_within_gate(track, seen[m], self.gate))
        }

    def lies_between(self, seen: Measurement) -> bool:
        """Whether two labelled sources lie on either side of it, near enough to blend there."""
        ways = [offset(seen.direction, expected(track, seen.time)) for track in self._labelled()]
        return any(itertools.starmap(_is_between, itertools.combinations(ways, 2)))

    def _labelled(self) -> list[Track]:
        return [track for track in self.tracks if track.label is not None]

    def _update(self, track: Track, sighting: Sighting, silent: list[Track]) -> None:
        """While two sources cross, a surprise is their blend and no manoeuvre. Heard as one, they show even less."""
        seen = sighting.measurement
        here = expected(track, seen.time)
        doubt = offset(here, seen.direction)
        is_alone = True
        for other in self._labelled():
            apart = offset(here, expected(other, seen.time))
            reach = _BLENDING if sighting.may_blend and doubt @ apart > 0 else _CROSSING
            is_moving = track.motion.is_moving or other.motion.is_moving
            if other is not track and is_moving and track.hearings > 2 and np.linalg.norm(apart) < reach:
                is_shared = other in silent and is_within_gate(other, seen, self.gate)
                covariance = seen.covariance + np.outer(doubt, doubt) + is_shared * np.outer(apart, apart)
                seen = seen._replace(covariance=covariance)
            is_alone &= other is track or bool(np.linalg.norm(apart) > _BLENDING)
        track.motion = sighting.motion if is_alone and sighting.motion is not None else track.motion.updated(seen)
        track.place = averaged(track.place, sighting.measurement)
        track.unseen = 0
        track.hearings = track.hearings + 1
        track.has_rate = True

    def _hearings_needed(self, sighting: Sighting, is_alone: bool) -> int:
        seen = sighting.measurement
        known = self._labelled()
        if not self.needs_evidence:
            return _AT_ONCE
        if sighting.may_blend and self.lies_between(seen):
            return _TWICE if is_alone else _OFTEN  # a blend comes with the sounds that make it
        is_beside_another = any(is_within_gate(track, seen, self.gate) for track in known)
        return _AT_ONCE if sighting.is_strong and not is_beside_another else _TWICE

    def _start(self, sighting: Sighting) -> Track:
        seen = sighting.measurement
        motion = sighting.motion
        self.tracks.append(Track(motion or Motion.start(seen), seen, has_rate=motion is not None))
        return self.tracks[-1]

    def _end(self, silent: list[Track]) -> None:
        for track in silent:
            track.unseen += 1
            if track.unseen > (self.memory if track.label is not None else min(self.memory, _TRIAL_BLOCKS)):
                self.tracks.remove(track)


def _is_between(one: Floats, other: Floats) -> bool:
    """From the ways that lead to two sources."""
    return bool(one @ other < 0 and np.linalg.norm(one - other) < _BLENDING)
