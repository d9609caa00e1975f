"""What is believed of one source: whether it exists, whether it is about to be heard, and where.

Since it was last heard, a source has stayed where it stands, kept its course, or set off on a new one. Its own history
gives each of those a chance, by Laplace's rule of succession, and each spreads in its own way as time passes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats
from sagedoa.tracking.motion import Measurement, Motion, averaged, density, is_elsewhere, tangent_covariance

NEWCOMER = 0.05  # the odds that a block brings a source that was never heard before
_SCATTER = math.radians(3.0), math.radians(7.5)  # of real azimuths and elevations, beyond their error bars
_NEW_RATE = math.radians(8.0), math.radians(3.0)  # in a block, of a source that sets off
_RETURNS = 0.2  # the least odds that a known one is heard in its place, however long it has been silent
_UNSEEN_RATE = 1 / 3  # of that, if the block shows no motion
_STEADY_BLOCKS = 4.0  # for which a source keeps a rate
_CHANGE = 0.05  # the chance that a source starts, stops or turns in one block


class Course(NamedTuple):
    chance: float
    direction: Floats
    covariance: Floats


@dataclass(eq=False)
class Source:
    motion: Motion  # as of its last measurement
    place: Measurement  # where it last stood still
    has_rate: bool  # once it has been heard at two times
    doubt: float = 1.0  # the chance that every hearing so far was a ghost
    label: int | None = None  # until the doubt is small
    heard: float = 0.0  # for how many blocks' time
    moved: float = 0.0  # of those, in motion
    run: float = 0.0  # of those, since it was last silent
    unseen: int = 0  # blocks

    def hear(self, seen: Measurement, motion: Motion, span: float) -> None:
        """`span` is the blocks' time that is new, which is less than one where they overlap."""
        self.has_rate |= self.heard > 0
        self.motion = motion
        self.run = span + (0.0 if self.unseen else self.run)
        self.unseen = 0
        self.heard += span
        seen = _scattered(seen)
        if self.heard == span:
            self.place = seen
        elif not motion.is_moving:
            self.place = averaged(self.place, seen)
        elif is_elsewhere(self.place, seen):
            self.moved += span

    def odds_of(self, seen: Measurement) -> float:
        """The odds that it is heard now, times the density with which it would be heard there."""
        silence = max(seen.time - self.motion.time - 1, 0.0) if self.unseen else 0.0
        odds = 1 / (1 + silence) if self.unseen else 1 + self.run
        seen = _scattered(seen)
        stays, *goes = (one.chance * density(one.direction, one.covariance, seen) for one in self._courses(seen))
        return max(odds, _RETURNS) * stays + odds * sum(goes)

    def _courses(self, seen: Measurement) -> list[Course]:
        motion = self.motion
        elapsed = abs(seen.time - motion.time)
        restless = self.moved / (self.heard + _STEADY_BLOCKS)
        has_course = self.has_rate and (self.moved > 0 or not seen.has_not_turned)
        keeps_on = restless + (1 - restless) * math.exp(-max(elapsed - 1, 0.0) / _STEADY_BLOCKS)
        moves = min(motion.chance_of_moving * keeps_on, 1 - _CHANGE) * has_course
        sets_off = _CHANGE + restless / 2
        # A rate that is forgotten in time moves a source by t at first, and then by the root of t.
        reach = elapsed**2 / (1 + elapsed / (2 * _STEADY_BLOCKS))
        slower = _UNSEEN_RATE**2 if seen.has_not_turned and not self.moved else 1.0
        new_rate = slower * tangent_covariance(motion.direction, _NEW_RATE) + np.outer(motion.velocity, motion.velocity)
        ahead = motion.predicted(seen.time)
        return [
            Course((1 - sets_off) * (1 - moves), self.place.direction, self.place.covariance),
            Course((1 - sets_off) * moves, ahead.direction, ahead.covariance[:3, :3]),
            Course(sets_off, motion.direction, motion.covariance[:3, :3] + reach * new_rate),
        ]

    def expected(self, time: float) -> Floats:
        return self.motion.predicted(time).direction if self.motion.is_moving else self.place.direction

    def azimuth_rate(self) -> tuple[float, float]:
        return self.motion.azimuth_rate() if self.has_rate else (math.nan, math.nan)


def _scattered(seen: Measurement) -> Measurement:
    return seen._replace(covariance=seen.covariance + tangent_covariance(seen.direction, _SCATTER))
