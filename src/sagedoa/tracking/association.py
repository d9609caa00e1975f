"""Which measurement belongs to which track."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from sagedoa._types import Floats
from sagedoa.tracking.motion import Measurement, Motion, density, offset, tangent_axes, tangent_bars, wandered

_USUAL_GATE = math.radians(10.0)
# A source that vanishes just as another appears this near has turned sharply, unless the block shows it standing.
_SHARP_TURN = math.radians(25.0)
_MOST_DEVIATIONS = 4.0
_MOST_GATES = 3.0  # by which error bars open the gate
_STOPPING = 0.05  # the chance that a moving source has stopped
_STILL_THERE = 0.5  # the chance that a source which was silent in one block is heard again


@dataclass(eq=False)
class Track:
    motion: Motion  # as of its last measurement
    place: Measurement  # if it stands still
    label: int | None = None  # until there is enough evidence for it
    unseen: int = 0  # blocks
    hearings: int = 1
    has_rate: bool = False  # once it has been heard at two times

    def azimuth_rate(self) -> tuple[float, float]:
        return self.motion.azimuth_rate() if self.has_rate else (math.nan, math.nan)


def associate(tracks: list[Track], seen: list[Measurement], gate: float | None) -> dict[int, Track]:
    """The likeliest pairs, by each measurement's index. Labelled tracks choose first."""
    pairs: dict[int, Track] = {}

    def assign(candidates: list[Track], is_near: Callable[[Track, Measurement], bool]) -> None:
        free = [track for track in candidates if track not in pairs.values()]
        left = [m for m in range(len(seen)) if m not in pairs]
        costs = [[_cost(track, seen[m]) if is_near(track, seen[m]) else math.inf for track in free] for m in left]
        pairs.update({left[row]: free[column] for row, column in _cheapest(np.reshape(costs, (len(left), len(free))))})

    labelled = [track for track in tracks if track.label is not None]
    assign(labelled, functools.partial(is_within_gate, gate=gate))
    assign(tracks, functools.partial(is_within_gate, gate=gate))
    if gate is None:
        assign([track for track in labelled if track.unseen <= (0 if track.has_rate else 1)], _could_have_turned)
    return pairs


def _cheapest(costs: Floats) -> list[tuple[int, int]]:
    is_allowed = np.isfinite(costs)
    if is_allowed.sum(axis=0).max(initial=0) <= 1 and is_allowed.sum(axis=1).max(initial=0) <= 1:
        return [(row, column) for row, column in np.argwhere(is_allowed).tolist()]
    rows, columns = scipy.optimize.linear_sum_assignment(np.where(is_allowed, costs, 1e6))
    return [
        (row, column) for row, column in zip(rows.tolist(), columns.tolist(), strict=True) if is_allowed[row, column]
    ]


def _cost(track: Track, seen: Measurement) -> float:
    """The negative log-likelihood, of a source that either keeps its course or stands where it was last heard."""
    motion = track.motion
    ahead = track.motion.predicted(seen.time)
    on_course = density(ahead.direction, seen.direction, ahead.covariance[:3, :3] + ahead.measurement_noise(seen))
    standing = density(track.place.direction, seen.direction, wandered(track.place, seen.time) + seen.covariance)
    stands = _STOPPING if motion.is_moving else 0.5
    likelihood = stands * standing + (1 - stands) * on_course
    return -math.log(likelihood * (_STILL_THERE if track.unseen else 1.0) + 1e-300)


def expected(track: Track, time: float) -> Floats:
    return track.motion.predicted(time).direction if track.motion.is_moving else track.place.direction


def is_within_gate(track: Track, seen: Measurement, gate: float | None) -> bool:
    """A flat array's elevations can jump about while its azimuths are steady, so each has its own allowance."""
    motion = track.motion
    if gate is not None:
        return _is_close(expected(track, seen.time), seen, track.place.covariance, gate)
    if _is_close(track.place.direction, seen, track.place.covariance, _USUAL_GATE):
        return True
    ahead = motion.predicted(seen.time)
    return motion.is_moving and _is_close(ahead.direction, seen, ahead.covariance[:3, :3], _USUAL_GATE)


def _is_close(heading: Floats, seen: Measurement, uncertainty: Floats, gate: float) -> bool:
    apart = np.abs(tangent_axes(heading) @ offset(heading, seen.direction))
    bars = tangent_bars(heading, uncertainty + seen.covariance)
    allowance = np.minimum(_MOST_DEVIATIONS * bars, [gate, _MOST_GATES * gate])
    return bool(np.linalg.norm(np.maximum(apart - allowance, 0.0)) <= gate)


def _could_have_turned(track: Track, seen: Measurement) -> bool:
    is_near = np.linalg.norm(offset(expected(track, seen.time), seen.direction)) <= _SHARP_TURN
    return bool(is_near and not seen.has_not_turned)
