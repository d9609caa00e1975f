"""A wideband fit as a `Result`."""

import numpy as np

from sagedoa.diagnostics.result import Result
from sagedoa.geometry.array import bearings
from sagedoa.geometry.frame import to_distances
from sagedoa.search.layout import angles_in
from sagedoa.wideband.bars import error_bars
from sagedoa.wideband.lobes import Rival
from sagedoa.wideband.model import Candidate, Model
from sagedoa.wideband.notes import collect_notes


def report(model: Model, best: Candidate, significant: int, rivals: list[Rival]) -> Result:
    (power, noise), frame = model.powers(best), model.space.frame
    order = np.argsort(-power)
    best, place = best.reordered(order), np.argsort(order)
    azimuth, elevation = angles_in(frame, best.directions)
    azimuth_std, elevation_std, length_std = error_bars(model, best)
    distance, distance_std = to_distances(frame, best.directions, length_std**2) if frame.size else (None, None)
    rivals = [rival._replace(source=int(place[rival.source])) for rival in rivals]
    return Result(
        azimuth=azimuth,
        elevation=elevation,
        azimuth_std=azimuth_std,
        elevation_std=elevation_std,
        power=power[order],
        count=len(order),
        noise=noise,
        log_likelihood=best.log_likelihood,
        iterations=best.iterations,
        converged=best.converged,
        notes=tuple(collect_notes(model, best, significant, rivals)),
        echo_of=model.echoes(best),
        distance=distance,
        distance_std=distance_std,
        bearing=bearings(model.space.array, azimuth),
    )
