"""What a deterministic fit does about its own misfit: weigh strong signals down, and look at its closest rival."""

import math

from sagedoa._tuning import TUNING
from sagedoa._types import Vector
from sagedoa.likelihood.deterministic import Deterministic, own_energy, residual
from sagedoa.likelihood.fit import Fit, evaluate, residual_structure
from sagedoa.likelihood.subspace import reweigh
from sagedoa.numerics.compile import kernel
from sagedoa.numerics.linalg import trace
from sagedoa.order.residual import extremes, level, split_residual
from sagedoa.order.workspace import Bench
from sagedoa.search.grid import forget_beam
from sagedoa.search.moves import Rule, Search, maximise, spare_dimensions

# Signals are levelled to this many times all that is left unfitted, which therefore cannot displace them.
_HEADROOM = 5.0


@kernel
def refit_levelled(model: Deterministic, search: Search, bench: Bench, fit: Fit, count: int, rule: Rule) -> float:
    """Where strong sources' errors could displace a weak one, search again with the strong levelled down.

    Returns the ceiling that they were levelled to, or zero. The model is left evaluated, and still levelled.
    """
    if count < 2 or evaluate(model, fit, count) == math.inf:
        return 0.0
    errors, other, score = split_residual(model, count, rule.snapshots, bench.ledger)
    weakest, strongest = extremes(model, count)
    if not (score > TUNING.significant_score and errors > TUNING.ordinary_mismatch * own_energy(model, weakest)):
        return 0.0
    energy = own_energy(model, strongest)
    # Under the second term, noise would move a levelled signal as much as its errors do.
    ceiling = max(_HEADROOM * other * max(1.0, energy / (errors * rule.snapshots)), 1e-6 * energy)
    if energy < 2.0 * ceiling:
        return 0.0
    level(model, count, ceiling, other / (fit.noise.size - count), bench.ledger)
    forget_beam(search.scan)
    maximise(model, search, fit, count, rule, bench.no_history)
    evaluate(model, fit, count)
    return ceiling


@kernel
def restore(model: Deterministic, search: Search, fit: Fit, count: int) -> float:
    """Undo the levelling, and return the fit's cost on the data itself."""
    reweigh(model.space)
    forget_beam(search.scan)
    return evaluate(model, fit, count)


@kernel
def find_rival(model: Deterministic, search: Search, fit: Fit, count: int, snapshots: float) -> Vector:
    """A source of the last search's runner-up, if the misfit and noise leave that about as likely; else zero."""
    if search.rival_cost[0] == math.inf or snapshots == math.inf:
        return 0.0, 0.0, 0.0
    sensors, cost = fit.noise.size, evaluate(model, fit, count)
    score, share = residual_structure(model, fit, count, snapshots)
    rest, spare = residual(model, count), max(spare_dimensions(sensors, count, search.bounds.coordinates), 0.5)
    gap = rest * (math.exp((search.rival_cost[0] - cost) / sensors) - 1.0)
    trails = gap * snapshots * (sensors - count) / rest
    if not score < TUNING.significant_score:  # the misfit is then one random vector of unknown size
        trails = min(trails, spare * math.log(1.0 + gap / (share * trace(model.space.covariance))))
    return (search.rival[0], search.rival[1], search.rival[2]) if trails < TUNING.rival_likelihood else (0.0, 0.0, 0.0)
