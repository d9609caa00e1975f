"""Which measurement belongs to which source: the pairs that are likelier than as many newcomers."""

import math

import numpy as np
import scipy

from sagedoa._types import Floats
from sagedoa.tracking.motion import Measurement, offset, tangent_axes, tangent_bars
from sagedoa.tracking.source import NEWCOMER, Source

_RANGES = 2 * math.pi, math.pi / 3  # of azimuth and elevation, over which newcomers are spread
_MOST_DEVIATIONS = 4.0
_MOST_GATES = 3.0  # by which error bars open a gate in elevation


def evidence(source: Source, seen: Measurement, gate: float | None) -> float:
    """The log-odds that a measurement is this source's, and not a new one's or a ghost. A gate decides its sign."""
    by_chance = (NEWCOMER + seen.ghost_odds) / math.prod(np.compress(seen.is_measured, _RANGES))
    odds = source.odds_of(seen) / by_chance
    if gate is None:
        return math.log(odds + 1e-300)
    return math.log(2 + odds) if _is_within(gate, source, seen) else -math.inf


def best_pairs(evidences: Floats, is_first: list[bool]) -> dict[int, int]:
    """From (measurements, sources): each measurement's source. Those that are marked choose before the rest."""
    pairs: dict[int, int] = {}
    for chooses in (np.array(is_first, bool), ~np.array(is_first, bool)):
        gains = np.maximum(evidences, 0.0) * chooses
        gains[list(pairs)] = 0.0
        if gains.any():
            rows, columns = scipy.optimize.linear_sum_assignment(gains, maximize=True)
            pairs |= {m: k for m, k in zip(rows.tolist(), columns.tolist(), strict=True) if gains[m, k]}
    return pairs


def _is_within(gate: float, source: Source, seen: Measurement) -> bool:
    """A flat array's elevations can jump about while its azimuths are steady, so each has its own allowance."""
    heading = source.expected(seen.time)
    apart = np.abs(tangent_axes(heading) @ offset(heading, seen.direction))
    bars = tangent_bars(heading, source.motion.covariance[:3, :3] + seen.covariance)
    allowance = np.minimum(_MOST_DEVIATIONS * bars, [gate, _MOST_GATES * gate])
    return bool(np.linalg.norm(np.maximum(apart - allowance, 0.0)) <= gate)
