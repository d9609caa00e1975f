"""How many sources there are, from what each further one adds to the deterministic likelihood.

A significant gain is not enough. An error in a channel's gain or position leaves a residual that grows with
the source's power, so a long recording makes it significant; but that residual carries the source's own
signal, and is spread over all directions. So a further source must also pass one of three tests:

- its signal is not that of the others;
- it takes more of the residual's structure than random channel errors would give one direction, and
  is not merely a stronger source's sidelobe, which smooth errors such as a curved wavefront would raise;
- it is stronger than channel errors can plausibly be, and leaves nothing but noise behind.
"""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.geometry.sampling import STEPS_PER_TURN
from sagedoa.geometry.sphere import vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fit, Fits, copy_fit, evaluate, misfit, swap_sources
from sagedoa.numerics.compile import direct_entry, kernel
from sagedoa.numerics.linalg import scaled, trace
from sagedoa.numerics.phasor import TURN
from sagedoa.numerics.reference import by_reference
from sagedoa.numerics.simd import inner, subtract
from sagedoa.search.batch import Batch, begin, fit_each
from sagedoa.search.grid import Grid, squared_steps
from sagedoa.search.moves import UNEXPLAINED, Rule, Search, add_source, maximise
from sagedoa.search.sensor_noise import settle_variances

# The share of the sources' power that a receiver may misplace: that of 10° rms of phase error.
MODEL_ERROR = 0.03
# Sources not yet fitted inflate the residual and mask a gain, so look this far past a failed test.
_PATIENCE = 3
# With fewer, a residual that passes for white may still hold sources.
_ENOUGH_SNAPSHOTS = 16


@kernel
def _own_energy(model: Deterministic, counting: "Counting", fit: Fit, count: int) -> float:
    """The weakest source's energy that the signals in the other sources' beams cannot predict."""
    weakest, least = 0, 0.0
    for m in range(count):
        energy = model.signals[m, m].real / model.gain[m, m].real
        if m == 0 or energy < least:
            weakest, least = m, energy
    copy_fit(counting.reordered, fit, count)
    swap_sources(counting.reordered, weakest, count - 1)
    evaluate(model, counting.reordered, count)
    beams, mixes = counting.eliminated, counting.mixes  # eliminate the others, noting how the beams were mixed
    for i in range(count):
        for k in range(count):
            beams[i, k], mixes[i, k] = model.beams[i, k], 1.0 if i == k else 0.0
    for k in range(count - 1):
        if beams[k, k].real > 1e-13:
            for i in range(k + 1, count):
                factor = scaled(beams[i, k], 1.0 / beams[k, k].real)
                subtract(beams[i, :count], factor, beams[k])
                subtract(mixes[i, :count], factor, mixes[k])
    mix = mixes[count - 1, :count]
    return beams[count - 1, count - 1].real / inner(mix, mix).real  # so that noise alone gives σ


@kernel
def _among_sidelobes(grid: Grid, fit: Fit, count: int) -> bool:
    """Whether a source is under the envelope of stronger ones' sidelobes: 1/3φ², at an rms phase of φ."""
    for m in range(count):
        envelope = 0.0
        for k in range(count):
            if MODEL_ERROR * fit.power[k] > fit.power[m]:
                steps = squared_steps(grid, vector_at(fit.directions, m), vector_at(fit.directions, k))
                envelope += fit.power[k] / (3.0 * steps * (TURN / STEPS_PER_TURN) ** 2)
        if envelope > fit.power[m]:
            return True
    return False


@kernel
def _cancels(fit: Fit, count: int, total: float) -> bool:
    """Whether a source is far stronger than the data: then two have merged to mimic one of another shape."""
    strongest = 0.0
    for m in range(count):
        strongest = max(strongest, fit.power[m])
    return strongest * fit.noise.size > 20.0 * total


@by_reference
class Counting(NamedTuple):
    """`over_noise[j, k]` is the share of the residual of j sources that k + 1 must take; so is `over_errors`."""

    over_noise: Floats
    over_errors: Floats
    rounding: float  # a residual below this share of the data ends the count
    growing: Fit  # this and the rest are scratch
    reordered: Fit
    eliminated: Complexes  # (M, M)
    mixes: Complexes  # (M, M)

    @classmethod
    def allocate(
        cls, over_noise: Floats, over_errors: Floats, rounding: float, sources: int, sensors: int
    ) -> "Counting":
        growing, reordered = Fit.allocate(sources, sensors), Fit.allocate(sources, sensors)
        eliminated, mixes = np.zeros((2, sources, sources), complex)
        return cls(over_noise, over_errors, rounding, growing, reordered, eliminated, mixes)


NOT_COUNTING = Counting.allocate(np.zeros((0, 0)), np.zeros((0, 0)), 0.0, 0, 0)


@direct_entry
def fit_deterministic(
    model: Deterministic, search: Search, batch: Batch, wanted: int, counting: Counting, rule: Rule, history: Fits
) -> None:
    """Count, or fit `wanted` sources. One entry does both, so that the search is compiled once."""
    if len(counting.over_noise):
        _count_each(model, search, batch, counting, rule, history)
    else:
        fit_each(model, search, batch, wanted, rule, history)


@kernel
def _count_each(
    model: Deterministic, search: Search, batch: Batch, counting: Counting, rule: Rule, no_history: Fits
) -> None:
    """Leave in each fit the most sources that pass."""
    growing = counting.growing
    long = rule.snapshots >= _ENOUGH_SNAPSHOTS
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        fit = begin(model, search, batch, b)
        batch.fits.cost[b] = evaluate(model, fit, 0)
        batch.sources[b], batch.iterations[b], batch.converged[b] = 0, 0, True
        before, patience = residual(model, 0), _PATIENCE
        remaining = 1.0  # of the residual at the last pass
        for k in range(len(counting.over_noise)):
            add_source(model, search, growing, k)
            outcome = maximise(model, search, growing, k + 1, rule, no_history)
            evaluate(model, growing, k + 1)
            step = 1.0 - residual(model, k + 1) / before
            remaining *= 1.0 - step
            if batch.per_sensor:  # only now, so that each source is judged by variances fitted without it
                settle_variances(model, search, growing, k + 1, rule)
            after, total, known = residual(model, k + 1), trace(model.space.covariance), batch.sources[b]
            score, share = misfit(model, growing, k + 1, rule.snapshots)
            gain, run, left = after * step / (1.0 - step), after * (1.0 / remaining - 1.0), share * total
            # Both this source and all those since the last pass must gain enough.
            over_noise, over_errors = counting.over_noise[k, k], counting.over_errors[known, k]
            significant = step > over_noise and 1.0 - remaining > counting.over_noise[known, k]
            strong = significant and gain > MODEL_ERROR * (total - after)
            # The second of the three tests, then the third, then the first.
            passes = (
                significant and gain > counting.over_errors[k, k] * (gain + left) and run > over_errors * (run + left)
            )
            passes &= known == k or run > MODEL_ERROR * (total - after)  # several together can mimic phase errors
            passes &= gain > 10.0 * left or not _among_sidelobes(search.grid, growing, k + 1)
            passes |= strong and over_errors < 1.0 and not score > UNEXPLAINED
            if significant and not passes:
                own = _own_energy(model, counting, growing, k + 1)
                passes = own > over_noise * (own + after) and own > 0.25 * gain
            if passes and not _cancels(growing, k + 1, total):
                copy_fit(fit, growing, k + 1)
                batch.fits.cost[b], batch.iterations[b], batch.converged[b] = outcome
                batch.sources[b], patience, remaining = k + 1, _PATIENCE, 1.0
            elif not strong:
                patience -= 1
            if patience == 0 or after < counting.rounding * total or (score < UNEXPLAINED and long and not significant):
                break
            before = after
