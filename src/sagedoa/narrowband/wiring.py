"""Whether the data would fit with two channels swapped, or with one reversed."""

import itertools

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.narrowband.default_method import DefaultMethod
from sagedoa.narrowband.options import Options
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout, angles_in, steering
from sagedoa.search.moves import Rule
from sagedoa.verdict.messages import Rewiring
from sagedoa.verdict.misfit import MODEL_ERROR

_SUSPECTS = 8  # the channels that fit worst
_BETTER = 4.0  # times less misfit


def find_rewirings(layout: Layout, options: Options, covariance: Complexes, signals: int) -> list[Rewiring]:
    """The changes after which one wave a signal fits, best first. A symmetric array can have several."""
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
    suspects = np.sort(np.argsort(-np.einsum("ij,ji->i", off @ covariance, off).real)[:_SUSPECTS]).tolist()
    changes = [(n,) for n in suspects] + list(itertools.combinations(suspects, 2))
    gains = np.ones(sensors, complex) if layout.array.gains is None else layout.array.gains
    after, directions = fitted(np.array([_rewired(covariance, gains, change) for change in changes]))
    # A misfit that ordinary errors could make must all but vanish.
    enough = min(MODEL_ERROR, before[0] / _BETTER) if before[0] > MODEL_ERROR else before[0] * MODEL_ERROR
    fits = (after < enough) & (after < _BETTER * max(after.min(), 1e-4))
    return [
        Rewiring(changes[k], *angles_in(layout.frame, directions[k, 0]).tolist())
        for k in np.argsort(after.round(6), kind="stable")
        if fits[k]
    ]


def _rewired(covariance: Complexes, gains: Complexes, channels: tuple[int, ...]) -> Complexes:
    order, signs = np.arange(len(gains)), np.ones(len(gains))
    order[list(channels)] = channels[::-1]
    signs[channels[0]] = -1 if len(channels) == 1 else 1
    factors = signs * gains[order] / gains  # the gains stay with the receiver's channels
    return covariance[np.ix_(order, order)] * np.outer(factors, factors.conj())
