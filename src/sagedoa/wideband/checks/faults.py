"""Which channel is to blame for a poor fit, judged by when the wave reaches each."""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.channels.record import Fault
from sagedoa.geometry.array import traits_of
from sagedoa.wideband.checks.beams import Beams
from sagedoa.wideband.peaks.arrivals import Arrivals, diagnose, measure_arrivals


def faulty_channels(beams: Beams) -> dict[int, Fault]:
    """By their places among the channels that the fit used."""
    model = beams.model
    sensors = model.sensors
    is_found = beams.fit.significant > 0
    if sensors < 3 or traits_of(model.space.array).is_ambisonic or (is_found and beams.strongest[1].are_ordinary):
        return {}
    suspect = _best_without_one(beams)  # since the fit may be on a lobe that the faulty channel made
    if not is_found and (suspect is None or suspect[2] < beams.by_chance(beams.false_alarm / sensors, sensors - 1)):
        return {}
    if suspect is None:
        m, arrivals = beams.strongest
        suspect = int(arrivals.as_fitted.argmin()), beams.fit.best.directions[m], 0.0
    doubted, source, coherence = suspect
    steering = model.vectors(source[None])[..., 0]
    longest = min(2 * float(np.linalg.norm(np.ptp(model.space.positions, axis=1))) + 2, len(steering) / 2 + 2)
    arrivals = measure_arrivals(beams.cross, steering, longest, doubted)
    faults = diagnose(arrivals, model.lead_slopes(source, np.array([len(steering) // 2]))[0])
    is_hidden = not is_found and beams.peaks.heights[0] < beams.by_chance(beams.false_alarm)
    if is_hidden and not faults and coherence > TUNING.high_lobe:
        return {doubted: Fault.DISAGREES}  # the others agree on a wave that this one hides
    if faults and _is_the_cause(measure_arrivals(beams.about(source), steering, 1.0, doubted), list(faults)):
        return faults
    return {}


def _is_the_cause(arrivals: Arrivals, blamed: list[int]) -> bool:
    """Whether the wave fits the other channels far better than these, and not all of them poorly."""
    others = np.delete(arrivals.as_fitted, blamed)
    usual = float(np.median(others))
    by_noise = arrivals.deviation * math.sqrt(max(1 - usual**2, 0.0))
    scatter = max(usual - float(np.quantile(others, 0.1)), by_noise)
    return bool(np.all(usual - arrivals.as_fitted[blamed] > TUNING.far_better * scatter))


def _best_without_one(beams: Beams) -> tuple[int, Floats, float] | None:
    """The channel without which the others are most coherent, their source, and that coherence."""
    sensors = beams.model.sensors
    finder = beams.finder
    if finder is None or finder.pairs.shape[1] < sensors * (sensors - 1) // 2:
        return None
    sources = beams.space.sampling.directions if finder.has_grid else beams.peaks.sources
    values = finder.on_grid(beams.correlations) if finder.has_grid else beams.correlations.at(finder.leads(sources))
    is_without = (finder.pairs[..., None] != np.arange(sensors)).all(axis=0).T
    without = (is_without / is_without[0].sum()).astype(np.float32) @ values
    channel, point = map(int, np.unravel_index(without.argmax(), without.shape))
    return channel, sources[point], float(without.max())
