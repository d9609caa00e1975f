"""A wideband fit as a `Result`."""

import numpy as np

from sagedoa.diagnostics.record import Estimates
from sagedoa.diagnostics.result import Result
from sagedoa.geometry.angles import to_angles
from sagedoa.geometry.array import bearings
from sagedoa.geometry.frame import to_distances
from sagedoa.search.layout import angles_in
from sagedoa.wideband.bars import error_bars
from sagedoa.wideband.diagnosis import collect_notes
from sagedoa.wideband.second_opinion import BandFit


def report(fit: BandFit) -> Result:
    model, space = fit.model, fit.model.space
    power, noise = model.powers(fit.best)
    order = np.argsort(-power)
    is_sorted = bool((np.diff(order) == 1).all())  # then what the model holds of it need not be worked out again
    best, place = fit.best if is_sorted else fit.best.reordered(order), np.argsort(order)
    if len(order):
        fit = fit._replace(best=best, rivals=[rival._replace(source=int(place[rival.source])) for rival in fit.rivals])
    found = Estimates.allocate(1, len(order))
    found.azimuth[0], found.elevation[0] = angles_in(space.frame, best.directions)
    found.azimuth_std[0], found.elevation_std[0], length_std = error_bars(model, best)
    world, normal = best.directions @ space.region.axes, space.region.normal
    found.mirror_azimuth[0], found.mirror_elevation[0] = to_angles(world - 2 * np.outer(world @ normal, normal))
    distance, distance_std = (
        to_distances(space.frame, best.directions, length_std**2) if space.frame.size else (None, None)
    )
    return Result(
        azimuth=found.azimuth[0],
        elevation=found.elevation[0],
        azimuth_std=found.azimuth_std[0],
        elevation_std=found.elevation_std[0],
        power=power[order],
        count=len(order),
        noise=noise,
        log_likelihood=best.log_likelihood,
        iterations=best.iterations,
        converged=best.converged,
        notes=collect_notes(fit, found),
        echo_of=model.echoes(best),
        distance=distance,
        distance_std=distance_std,
        bearing=bearings(space.array, found.azimuth[0]),
        left_out=fit.channels.left_out,
    )
