"""What one block shows of each source: its direction, how far it can be believed, and any motion within the block."""

import functools
import math
from collections.abc import Callable

from sagedoa.results.result import Result
from sagedoa.tracking import report
from sagedoa.tracking.blocks import Block
from sagedoa.tracking.estimator import Estimator
from sagedoa.tracking.motion import Measurement
from sagedoa.tracking.sweeps import PARTS, Part, Sweep, find_sweeps, stands_apart
from sagedoa.tracking.tracker import DOUBTFUL, Match, Sighting, Tracker

FitParts = Callable[[int], list[Part]]  # fits that many sources to each part of the block

# Degrees, the error bars of ghosts. Sounds make sharp ones: their blends, and the echoes that outlast them.
_OF_A_BLEND = 1.5
_OF_AN_ECHO = 3.0
_OF_NOISE = 25.0
_NEAR_THE_ZENITH = 0.1  # radians


def sightings_in(
    block: Block, result: Result, estimator: Estimator, tracker: Tracker
) -> tuple[Result, list[Sighting], Match]:
    """The block's parts are fitted only where the answer depends on them."""
    fit_parts = functools.cache(functools.partial(_parts, block, estimator))
    may_blend = estimator.is_wideband and result.count > 1
    seen = _measurements(result, block)
    if tracker.needs_evidence:
        may_echo = estimator.is_wideband and any(not source.unseen for source in tracker.sources)
        seen = _with_ghost_odds(seen, result, _OF_A_BLEND if may_blend else _OF_AN_ECHO if may_echo else _OF_NOISE)
    match = tracker.match(seen)
    if estimator.is_wideband and (standing := _standing(seen, match, tracker, fit_parts)):
        seen = [one._replace(has_not_turned=m in standing) for m, one in enumerate(seen)]
        match = tracker.match(seen)

    sightings = [Sighting(one, may_blend) for one in seen]
    sweeps = _sweeps(sightings, match, tracker, block.middle, fit_parts)
    if not sweeps:
        return result, sightings, match
    for sweep in sweeps:
        first = sweep.members[0]
        sightings[first] = Sighting(sweep.motion.measurement(seen[first].is_measured), motion=sweep.motion)
    result, kept = report.with_sweeps(result, sweeps)
    sightings = [sightings[m] for m in kept]
    return result, sightings, tracker.match([sighting.on_entering() for sighting in sightings])


def _with_ghost_odds(seen: list[Measurement], result: Result, ghosts_bar: float) -> list[Measurement]:
    return [one._replace(ghost_odds=_ghost_odds(result, m, ghosts_bar)) for m, one in enumerate(seen)]


def _standing(seen: list[Measurement], match: Match, tracker: Tracker, fit_parts: FitParts) -> set[int]:
    """The sounds that would be a known source's sudden start, but do not move: talkers who take their turn."""
    standing = set()
    for m, source in match.sources.items():
        is_a_start = not source.moved and not tracker.fits(source, seen[m]._replace(has_not_turned=True))
        leeway = 1.0 if source.heard > 2 else 0.0  # one that is hardly known must show its motion
        if is_a_start and stands_apart(source.place, seen[m], fit_parts(len(seen)), leeway):
            standing.add(m)
    return standing


def _sweeps(
    sightings: list[Sighting], match: Match, tracker: Tracker, middle: float, fit_parts: FitParts
) -> list[Sweep]:
    """A blend of two sounds would pass for the end of one's sweep, and hand that one a false course."""
    known = {m for m, source in match.sources.items() if source.label is not None}
    unknown = (one for m, one in enumerate(sightings) if m not in known)
    if not tracker.needs_evidence or any(one.may_blend and tracker.lies_between(one.measurement) for one in unknown):
        return []
    return find_sweeps([one.measurement for one in sightings], known, middle, fit_parts)


def _measurements(result: Result, block: Block) -> list[Measurement]:
    moment = block.moment(result.count)
    angles = zip(result.azimuth + block.turn_at(moment[0]), result.elevation, strict=True)
    bars = zip(result.azimuth_std, result.elevation_std, strict=True)
    return [Measurement.of(*pair, *moment) for pair in zip(angles, bars, strict=True)]


def _parts(block: Block, estimator: Estimator, sources: int) -> list[Part]:
    fitted = ((part, estimator.part(part, sources)) for part in block.parts(PARTS))
    return [Part(result, _measurements(result, part)) for part, result in fitted]


def _ghost_odds(result: Result, m: int, ghosts_bar: float) -> float:
    """A ghost is blurred, and holds little of the power."""
    if result.echo_of[m] >= 0:
        return DOUBTFUL
    # An azimuth's bar stops at 180°, so near the zenith it would pass for a small one.
    across = result.azimuth_std[m] * max(math.cos(math.radians(result.elevation[m])), _NEAR_THE_ZENITH)
    share = result.coherence * result.power[m] / (result.power.sum() + 1e-300)
    odds = float(across * (1 - share) / ghosts_bar) ** 2
    return 0.0 if math.isnan(odds) else odds
