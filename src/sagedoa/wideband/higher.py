"""Sound above the band that suits the array, where a small error in a position is a large one in phase.

The two bands are counted apart, so that such errors cannot spoil the suited one. The higher band is believed only
if its own fit raises no doubt, on an array that has a sensor to spare for raising one.
"""

import dataclasses

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats
from sagedoa.geometry.angles import unit_vector
from sagedoa.results.editing import joined, only_sources
from sagedoa.results.result import Result
from sagedoa.wideband.models.lobes import agreement
from sagedoa.wideband.models.model import Model


def can_check_higher_band(model: Model) -> bool:
    return model.sensors - 1 > model.space.bounds.coordinates


def with_higher_sources(lower: Result, model: Model, higher: Result) -> Result:
    """`model` is the lower band's. A source that both hold takes the higher one's place if that is far more precise."""
    if not higher.count or any(note.warning and note.code != "grating_lobe" for note in higher.notes):
        return lower
    is_same = _are_alike(lower, model, higher)
    is_sharper = is_same & (TUNING.significant_score * _bars(higher) < _bars(lower)[:, None])
    is_taken = np.asarray(is_sharper.any(axis=0) | ~is_same.any(axis=0))
    in_lower = dataclasses.replace(lower, power=lower.power + is_same @ higher.power)
    in_higher = dataclasses.replace(higher, power=higher.power + lower.power @ is_same)
    both = joined(only_sources(in_lower, np.asarray(~is_sharper.any(axis=1))), only_sources(in_higher, is_taken))
    waves = float(both.power.sum())
    return dataclasses.replace(both, coherence=waves / (waves + lower.noise + higher.noise))


def _are_alike(lower: Result, model: Model, higher: Result) -> Booleans:
    """(lower, higher): the pairs that the array answers alike, at the frequency where the bands meet."""
    own, others = (unit_vector(one.azimuth, one.elevation) @ model.space.region.axes.T for one in (lower, higher))
    top = np.array([model.ratios.argmax()])
    alike = np.array([agreement(model, top, u, others) for u in own])
    return (2 * alike > 1) & (alike == alike.max(axis=0))


def _bars(result: Result) -> Floats:
    across = np.nan_to_num(result.azimuth_std) * np.cos(np.radians(result.elevation))
    return np.hypot(across, np.nan_to_num(result.elevation_std))
