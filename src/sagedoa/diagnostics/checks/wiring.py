"""Whether the data would fit with two channels swapped, or with one reversed."""

import itertools
from collections.abc import Callable

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.checks.messages import Rewiring

_SUSPECTS = 8  # the channels that fit worst

# From covariances with a leading axis of changes to each one's misfit, and its strongest source's two angles.
Refit = Callable[[Complexes], tuple[Floats, Floats]]


def find_rewirings(
    covariance: Complexes,
    gains: Complexes | None,
    misfit: float,
    blame: Floats,
    refit: Refit,
    floor: float = 0.0,
    by_chance: float = 0.0,
) -> list[Rewiring]:
    """The changes after which one wave a signal fits, best first. A symmetric array can have several.

    `blame` is each channel's part of the `misfit`, and `floor` is as much misfit as `refit` may leave in any case.
    `by_chance` is as much as noise leaves.
    """
    suspects = np.sort(np.argsort(-blame)[:_SUSPECTS]).tolist()
    changes: list[tuple[int, ...]] = [*((n,) for n in suspects), *itertools.combinations(suspects, 2)]
    orders, factors = np.tile(np.arange(len(blame)), (len(changes), 1)), np.ones((len(changes), len(blame)), complex)
    for order, factor, channels in zip(orders, factors, changes, strict=True):
        order[channels[0]], order[channels[-1]] = channels[-1], channels[0]
        factor[channels[0]] = -1 if len(channels) == 1 else 1
    if gains is not None:  # which stay with the receiver's channels
        factors *= gains[orders] / gains
    rewired = covariance[..., orders[:, :, None], orders[:, None]] * (factors[:, :, None] * factors[:, None].conj())
    after, angles = refit(np.ascontiguousarray(np.moveaxis(rewired, -3, 0)))
    # A misfit that ordinary errors could make must all but vanish, or sink into the noise.
    enough = (
        TUNING.ordinary_mismatch + floor
        if misfit > TUNING.ordinary_mismatch
        else max(misfit * TUNING.ordinary_mismatch, by_chance)
    )
    fits = (after < min(enough, misfit / TUNING.far_better)) & (
        after < TUNING.far_better * max(after.min(), 1e-4) + floor
    )
    return [Rewiring(changes[k], *angles[:, k].tolist()) for k in np.argsort(after.round(6), kind="stable") if fits[k]]
