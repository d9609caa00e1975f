"""Motion within a block.

A source that moves is fitted as a row of sources. So where sources lie in a group, the block is cut into parts, and
each part is fitted with one source for the group. If that one sweeps across the group, the group is one source.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.results.result import Result
from sagedoa.tracking.motion import Measurement, Motion, offset, tangent_axes

PARTS = 6
_NEIGHBOURS = math.radians(35.0)  # within which two sources may be one that moves
_FEWEST_PARTS = 3  # in which it must be heard
_LARGEST_STEP = 0.65  # of the whole sweep, between two parts; talkers who take turns make it in one
_STRAIGHT = 0.7  # the sweep's length over that of the path
_ATTEMPTS = 2


class Part(NamedTuple):
    result: Result
    seen: list[Measurement]


class Sweep(NamedTuple):
    members: list[int]  # the whole block's sources that it explains
    motion: Motion  # at the block's middle
    nearest: Result  # of the part that is nearest to the middle
    source: int  # in that result


def find_sweeps(
    seen: list[Measurement], known: set[int], middle: float, fit_parts: Callable[[int], list[Part]]
) -> list[Sweep]:
    """The `known` sources have labels. `fit_parts` fits that many sources to each part of the block."""
    for groups in _groupings(seen, known)[:_ATTEMPTS]:
        parts = fit_parts(len(groups))
        sweeps = [_sweep(group, seen, parts, middle) for group in groups if len(group) > 1]
        if any(sweeps):
            return list(filter(None, sweeps))
    return []


def stands_apart(earlier: Measurement, seen: Measurement, parts: list[Part], leeway: float) -> bool:
    """Whether the block fails to show a source moving at half of the rate that would bring it from `earlier`.

    The rate that it shows is allowed `leeway` error bars.
    """
    nearest = (min(part.seen, key=lambda one: _angle(one, seen)) for part in parts if part.seen)
    path = [one for one in nearest if _angle(one, seen) < _angle(one, earlier)]
    if len(path) < _FEWEST_PARTS:
        return True
    motion = _motion_at(path, seen.direction, seen.time)
    way = -offset(seen.direction, earlier.direction)
    fastest = way @ motion.velocity + leeway * math.sqrt(way @ motion.covariance[3:, 3:] @ way)
    return bool(fastest * (seen.time - earlier.time) < way @ way / 2)


def _groupings(seen: list[Measurement], known: set[int]) -> list[list[list[int]]]:
    """Neighbours are joined nearest first, but never two known sources. The coarsest grouping comes first."""
    apart = {(i, j): _angle(seen[i], seen[j]) for i, j in itertools.combinations(range(len(seen)), 2)}
    groups = [[m] for m in range(len(seen))]
    groupings = []
    for i, j in sorted(apart, key=apart.__getitem__):
        first, second = (next(group for group in groups if m in group) for m in (i, j))
        if first is not second and apart[i, j] < _NEIGHBOURS and len(known.intersection(first + second)) < 2:
            groups = [group for group in groups if group not in (first, second)] + [sorted(first + second)]
            groupings.append(groups)
    return groupings[::-1]


def _angle(one: Measurement, other: Measurement) -> float:
    return float(np.linalg.norm(offset(one.direction, other.direction)))


def _sweep(group: list[int], whole: list[Measurement], parts: list[Part], middle: float) -> Sweep | None:
    ends = max(itertools.combinations((whole[m] for m in group), 2), key=lambda pair: _angle(*pair))
    way = ends[1].direction - ends[0].direction
    way /= np.linalg.norm(way) + 1e-300
    heard = [(part, m) for part in parts if (m := _own_source(group, whole, part, way, _angle(*ends))) is not None]
    path = [part.seen[m] for part, m in heard]
    if len(path) < _FEWEST_PARTS or not _is_sweep(path, way, _angle(*ends)):
        return None
    part, source = min(heard, key=lambda pair: abs(pair[0].seen[pair[1]].time - middle))
    return Sweep(group, _motion_at(path, part.seen[source].direction, middle), part.result, source)


def _own_source(group: list[int], whole: list[Measurement], part: Part, way: Floats, extent: float) -> int | None:
    """The strongest that is nearest to this group, and sharp enough to show where in it the source was."""
    for m, seen in enumerate(part.seen):
        apart = [_angle(seen, other) for other in whole]
        if np.argmin(apart) in group and min(apart) < _NEIGHBOURS and way @ seen.covariance @ way < (extent / 2) ** 2:
            return m
    return None


def _is_sweep(path: list[Measurement], way: Floats, extent: float) -> bool:
    steps = np.diff([seen.direction @ way for seen in path])
    length = abs(steps.sum())
    by_chance = TUNING.significant_score * math.sqrt(way @ (path[0].covariance + path[-1].covariance) @ way)
    is_steady = np.abs(steps).max() < _LARGEST_STEP * length and length > _STRAIGHT * np.abs(steps).sum()
    return bool(is_steady and length > max(by_chance, extent / 2))


def _motion_at(path: list[Measurement], origin: Floats, time: float) -> Motion:
    """A weighted line through the four measurements nearest in time. What they scatter beyond their bars widens it."""
    near = sorted(path, key=lambda seen: abs(seen.time - time))[:4]
    axes = tangent_axes(origin)
    design = np.array([[1.0, seen.time - time] for seen in near])
    state = np.zeros(6)
    covariance = np.zeros((6, 6))
    for axis in axes:
        offsets = np.array([axis @ offset(origin, seen.direction) for seen in near])
        rate = np.linalg.lstsq(design, offsets)[0][1]
        weights = np.array([1 / (axis @ seen.covariance @ axis + (rate * seen.time_std) ** 2) for seen in near])
        spread = np.linalg.inv(design.T @ (weights[:, None] * design))
        line = spread @ design.T @ (weights * offsets)
        excess = weights @ (offsets - design @ line) ** 2 / (len(near) - 2)
        state += np.kron(line, axis)
        covariance += np.kron(spread * max(excess, 1.0), np.outer(axis, axis))
    return Motion(origin, state[3:], covariance, time).moved(state[:3])
