"""The narrowband fit under each change of the wiring."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.checks.messages import Rewiring
from sagedoa.diagnostics.checks.wiring import find_rewirings
from sagedoa.narrowband.default_method import DefaultMethod
from sagedoa.narrowband.options import Options
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout, angles_in, steering
from sagedoa.search.moves import Rule


def rewirings(layout: Layout, options: Options, covariance: Complexes, signals: int) -> list[Rewiring]:
    sensors = len(covariance)
    noise = np.linalg.eigvalsh(covariance)[: sensors - signals].sum()

    def fitted(covariances: Complexes) -> tuple[Floats, Floats]:
        batch = Batch.allocate(covariances, np.ones(len(covariances), np.bool_), False, signals)
        quick = Rule(1e-3, 20, options.rule.snapshots, local=True)
        wanted = options._replace(sources=signals, stochastic=False, per_sensor=False, history=False, rule=quick)
        DefaultMethod(layout, wanted, batch, 1e-12).run(started=False)
        return (batch.fits.noise[:, 0] * sensors - noise) / (sensors - noise), batch.fits.directions

    before, directions = fitted(covariance[None].copy())
    a = steering(layout, directions[0])
    off = np.eye(sensors) - a @ np.linalg.pinv(a)
    blame = np.einsum("ij,ji->i", off @ covariance, off).real

    def refit(covariances: Complexes) -> tuple[Floats, Floats]:
        after, found = fitted(covariances)
        return after, angles_in(layout.frame, found[:, 0])

    by_chance = TUNING.significant_score * signals * noise / ((sensors - noise) * options.rule.snapshots)
    return find_rewirings(covariance, layout.array.gains, before[0], blame, refit, by_chance=by_chance)
