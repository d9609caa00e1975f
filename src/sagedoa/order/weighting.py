"""What a deterministic fit does about its own mismatch: weight strong signals down, and look at its closest rival."""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Vector
from sagedoa.compiler.decorators import kernel
from sagedoa.likelihood.deterministic import Deterministic, own_energy, residual
from sagedoa.likelihood.fit import Fit, evaluate, residual_structure
from sagedoa.likelihood.subspace import reweigh, total_energy
from sagedoa.numerics.covariances import cap_beam
from sagedoa.order.residual import split_residual
from sagedoa.order.workspace import OrderWorkspace
from sagedoa.search.moves import Rule, Search, forget_scans, maximise, spare_dimensions

# Signals are capped at this many times all that is left unfitted, which therefore cannot displace them.
_HEADROOM = 5.0


@kernel
def weakest_and_strongest(model: Deterministic, count: int) -> tuple[int, int]:
    """The indices of the sources that explain the least and the most energy on their own."""
    weakest = strongest = 0
    for m in range(count):
        if own_energy(model, m) < own_energy(model, weakest):
            weakest = m
        if own_energy(model, m) > own_energy(model, strongest):
            strongest = m
    return weakest, strongest


@kernel
def cap_signals(model: Deterministic, count: int, cap: float, work: OrderWorkspace) -> None:
    """Scale the fitted signals in the covariance from energy e to ce/(c + e), each with its mismatch.

    That is signal-subspace weighting under model errors (Viberg and Swindlehurst): a strong signal tells no more
    of its direction than a weaker one, and its mismatch would bury the weaker.
    """
    for m in range(count):
        cap_beam(model.space.covariance[: model.space.rows[0]], model.space.basis[m], cap, work.vector)


@kernel
def refit_capped(model: Deterministic, search: Search, work: OrderWorkspace, fit: Fit, count: int, rule: Rule) -> float:
    """Where strong sources' mismatch could displace a weak one, search again with the strong ones capped.

    Returns the cap, or zero. The model is left evaluated, and still capped.
    """
    if count < 2 or evaluate(model, fit, count) == math.inf:
        return 0.0
    parts = split_residual(model, count, rule.snapshots, work)
    weakest, strongest = weakest_and_strongest(model, count)
    could_displace = parts.mismatch > TUNING.ordinary_mismatch * own_energy(model, weakest)
    if not (could_displace and parts.mismatch_score > TUNING.significant_score):
        return 0.0
    energy = own_energy(model, strongest)
    # Under the second term, noise would move a capped signal as much as its mismatch does.
    cap = _HEADROOM * parts.independent * max(1.0, energy / (parts.mismatch * rule.snapshots))
    cap = max(cap, 1e-6 * energy)
    if energy < 2.0 * cap:
        return 0.0
    cap_signals(model, count, cap, work)
    forget_scans(search)
    maximise(model, search, fit, count, rule, work.no_history)
    evaluate(model, fit, count)
    return cap


@kernel
def remove_cap(model: Deterministic, search: Search, fit: Fit, count: int) -> float:
    """Return the fit's cost on the data itself."""
    reweigh(model.space)
    forget_scans(search)
    return evaluate(model, fit, count)


@kernel
def is_rival(gap: float, mismatch: float, spare: float) -> bool:
    """Whether a fit that leaves `gap` more is about as likely, if the mismatch is one random vector of unknown size."""
    return spare * np.log(1.0 + gap / mismatch) < TUNING.rival_likelihood


@kernel
def find_rival(model: Deterministic, search: Search, fit: Fit, count: int, snapshots: float) -> Vector:
    """A source of the last search's runner-up, if the mismatch and noise leave that about as likely; else zero."""
    if search.rival_cost[0] == math.inf or snapshots == math.inf:
        return 0.0, 0.0, 0.0
    sensors = fit.noise.size
    cost = evaluate(model, fit, count)
    score, share = residual_structure(model, fit, count, snapshots)
    relative_gap = np.exp((search.rival_cost[0] - cost) / sensors) - 1.0
    is_close = relative_gap * snapshots * (sensors - count) < TUNING.rival_likelihood
    if not is_close and not score < TUNING.significant_score:
        spare = max(spare_dimensions(sensors, count, search.bounds.coordinates), 0.5)
        is_close = is_rival(relative_gap * residual(model, count), share * total_energy(model.space), spare)
    return (search.rival[0], search.rival[1], search.rival[2]) if is_close else (0.0, 0.0, 0.0)
