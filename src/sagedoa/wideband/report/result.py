"""A wideband fit as a `Result`."""

import math
from typing import Any

import numpy as np

from sagedoa._types import Floats
from sagedoa.diagnostics.record import Estimates
from sagedoa.geometry.angles import to_angles
from sagedoa.geometry.array import bearings
from sagedoa.geometry.frame import to_distances
from sagedoa.geometry.places import positions_at
from sagedoa.results.result import Result, mirror_of
from sagedoa.search.layout import angles_in
from sagedoa.wideband.models.copies import echoes
from sagedoa.wideband.peaks.envelope_fit import EnvelopeFit
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.powers import source_powers
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.report.bars import error_bars, source_bars
from sagedoa.wideband.report.notes import collect_notes, envelope_notes


def report(fit: BandFit) -> Result:
    model = fit.model
    power, noise = source_powers(model, fit.best.directions)
    order = np.argsort(-power)
    is_sorted = bool((np.diff(order) == 1).all())  # then what the model holds of it need not be worked out again
    best = fit.best if is_sorted else fit.best.reordered(order)
    place = np.argsort(order)
    if len(order):
        fit = fit._replace(best=best, rivals=[rival._replace(source=int(place[rival.source])) for rival in fit.rivals])
    found = _estimates(model.space, best.directions, error_bars(model, best))
    notes = collect_notes(fit, found)
    return Result(
        **_places(model.space, best.directions, found),
        power=power[order],
        noise=noise,
        log_likelihood=best.log_likelihood,
        iterations=best.iterations,
        converged=best.converged,
        notes=notes,
        mirror=mirror_of(notes, model.space.region.normal),
        echo_of=echoes(model, best.directions) if fit.is_given else None,
        left_out=fit.channels.left_out,
        coherence=float(power.sum() / (power.sum() + noise + 1e-300)),
    )


def report_envelopes(fit: EnvelopeFit) -> Result:
    """No likelihood was fitted, so its value is NaN."""
    space = fit.space
    placed = sorted(fit.placed, key=lambda one: -one.coherence)
    sources = np.array([one.source for one in placed])
    found = _estimates(space, sources, np.array([source_bars(space, one.source, one.variances) for one in placed]).T)
    total = float(fit.spectra.power.mean()) / len(space.array)
    power = total * np.array([one.coherence for one in placed])
    notes = envelope_notes(fit._replace(placed=placed), found)
    return Result(
        **_places(space, sources, found),
        power=power,
        noise=max(total - float(power.sum()), 0.0),
        log_likelihood=math.nan,
        iterations=0,
        converged=True,
        notes=notes,
        mirror=mirror_of(notes, space.region.normal),
        left_out=fit.channels.left_out,
        coherence=min(sum(one.coherence for one in placed), 1.0),
    )


def _estimates(space: Space, sources: Floats, bars: Floats) -> Estimates:
    found = Estimates.allocate(1, len(sources))
    found.azimuth[0], found.elevation[0] = angles_in(space.frame, sources)
    found.azimuth_std[0] = bars[0]
    found.elevation_std[0] = bars[1]
    found.length_variance[0] = bars[2] ** 2
    world = sources @ space.region.axes
    normal = space.region.normal
    found.mirror_azimuth[0], found.mirror_elevation[0] = to_angles(world - 2 * np.outer(world @ normal, normal))
    return found


def _places(space: Space, sources: Floats, found: Estimates) -> dict[str, Any]:
    """The fields of a result that say where its sources are."""
    fields = {name: getattr(found, name)[0] for name in ("azimuth", "elevation", "azimuth_std", "elevation_std")}
    fields |= {"count": len(sources), "bearing": bearings(space.array, found.azimuth[0])}
    if space.frame.size:
        fields["distance"], fields["distance_std"] = to_distances(space.frame, sources, found.length_variance[0])
        fields["position"] = positions_at(space.array, found.azimuth[0], found.elevation[0], fields["distance"])
    return fields
