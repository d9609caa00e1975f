"""How many sources there are. Sources are added one at a time, and each must be one of two things.

An independent signal is counted from the eigenvalues, which channel errors and unequal noise do not raise. It
needs only to arrive as a wave. A further path of a known signal is the claim that needs strong evidence, since
a few paths can fit any wiring fault: it must explain the misfit far better than chance, or explain all of it.
"""

from typing import NamedTuple

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.geometry.sampling import STEPS_PER_TURN
from sagedoa.geometry.sphere import store_vector, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual, steering_mismatch
from sagedoa.likelihood.fit import Fit, Fits, copy_fit, evaluate, record, residual_structure
from sagedoa.numerics.compile import direct_entry, kernel
from sagedoa.numerics.linalg import trace
from sagedoa.numerics.phasor import TURN
from sagedoa.numerics.simd import inner
from sagedoa.order.residual import count_signals, extremes, noise_floor, placed_signals
from sagedoa.order.thresholds import Thresholds
from sagedoa.order.weighting import find_rival, refit_levelled, restore
from sagedoa.order.workspace import Bench
from sagedoa.search.batch import Batch, begin, fit_one
from sagedoa.search.grid import Grid, squared_steps
from sagedoa.search.moves import Rule, Search, add_source, maximise, settle, spare_dimensions
from sagedoa.search.sensor_noise import settle_variances

# Sources not yet fitted inflate the residual and mask a gain, so look this far past the last that passed.
_PATIENCE = 3
# With fewer, a residual that passes for white may still hold sources.
_ENOUGH_SNAPSHOTS = 16
COUNT = -1  # in place of a number of sources


class Gains(NamedTuple):
    step: float  # the energy that the last source took from the residual
    run: float  # and all those since the last that passed
    left: float  # the residual's structure beyond noise
    score: float  # its significance
    all_independent: bool


@kernel
def _are_distinct(model: Deterministic, fit: Fit, count: int) -> bool:
    """Whether no two sources have merged to mimic one that drifts, has bandwidth or is of another shape."""
    sensors, total = fit.noise.size, trace(model.space.covariance)
    for m in range(count):
        outside_the_others = 1.0 / (sensors * model.gain[m, m].real)
        if (
            not outside_the_others > TUNING.ordinary_mismatch * TUNING.ordinary_mismatch
            or TUNING.ordinary_mismatch * sensors * fit.power[m] > total
        ):
            return False
    return True


@kernel
def _arrives_as_a_wave(model: Deterministic, count: int, snapshots: float, bench: Bench) -> bool:
    """Whether what strays from the weakest source's steering vector, beyond noise, is no gross error."""
    weakest, _ = extremes(model, count)
    power = model.signals[weakest, weakest].real
    steering_mismatch(model, count, weakest, bench.stray)
    error = inner(bench.stray, bench.stray).real - residual(model, count) * power / snapshots
    return error < TUNING.gross_mismatch * bench.stray.size * power * power


@kernel
def _among_sidelobes(grid: Grid, fit: Fit, count: int) -> bool:
    """Whether a source is under the envelope of far stronger ones' sidelobes: 1/3φ², at an rms phase of φ."""
    for m in range(count):
        envelope = 0.0
        for k in range(count):
            if TUNING.ordinary_mismatch * fit.power[k] > fit.power[m]:
                steps = squared_steps(grid, vector_at(fit.directions, m), vector_at(fit.directions, k))
                envelope += fit.power[k] / (3.0 * steps * (TURN / STEPS_PER_TURN) ** 2)
        if envelope > fit.power[m]:
            return True
    return False


@kernel
def _takes(thresholds: Floats, known: int, count: int, gains: Gains, left: float) -> bool:
    """Whether the last source, and all those since the `known`, took enough of what there was to take."""
    step, run, last = gains.step, gains.run, count - 1
    return step > thresholds[last, last] * (step + left) and run > thresholds[known, last] * (run + left)


@kernel
def _is_further_path(
    model: Deterministic, search: Search, standards: Thresholds, fit: Fit, known: int, count: int, gains: Gains
) -> bool:
    """Whether the sources past the `known` explain the misfit far better than chance, or a large one entirely."""
    sensors, rest = fit.noise.size, residual(model, count)
    noise, ordinary_error = rest / (sensors - count), TUNING.ordinary_mismatch * (trace(model.space.covariance) - rest)
    is_checked = gains.all_independent or spare_dimensions(sensors, count, search.bounds.coordinates) > 0.0
    if is_checked and gains.step - noise > ordinary_error and not gains.score > TUNING.significant_score:
        return True
    # Several paths can mimic any small error; and smooth errors, such as a curved wavefront, raise sidelobes.
    return (
        _takes(standards.over_errors, known, count, gains, gains.left)
        and (count == known + 1 or gains.run - noise * (count - known) > ordinary_error)
        and (TUNING.gross_mismatch * gains.step > gains.left or not _among_sidelobes(search.grid, fit, count))
    )


@kernel
def _could_pass(
    model: Deterministic, search: Search, standards: Thresholds, fit: Fit, count: int, before: float, left: float
) -> bool:
    """Whether one look at the best peak comes within a factor of two of passing, so that a search could pay."""
    settle(model, search, fit, count)
    rest, total, last = residual(model, count), trace(model.space.covariance), count - 1
    step = before - rest
    if not step > max(standards.over_noise[last, last] * before, 0.5 * left):
        return False
    _, share = residual_structure(model, fit, count, standards.snapshots)
    leaves_little = share * total < 2.0 * (1.0 - standards.over_errors[last, last]) * (step + share * total)
    return leaves_little or 2.0 * step > TUNING.ordinary_mismatch * total


@kernel
def _count(
    model: Deterministic, search: Search, bench: Bench, standards: Thresholds, batch: Batch, b: int, rule: Rule
) -> None:
    """Leave in problem `b` the most sources that pass."""
    fit, growing, ledger = begin(model, search, batch, b), bench.fit, bench.ledger
    batch.fits.cost[b] = evaluate(model, fit, 0)
    batch.sources[b], batch.iterations[b], batch.converged[b] = 0, 0, True
    signals = count_signals(batch.covariance[b], standards, ledger)
    is_diffuse = signals > standards.beams  # a field from all around, and not so many sources
    signals = 1 if is_diffuse else signals
    placed, patience, expects_more = 0, _PATIENCE, True
    before, left, kept = residual(model, 0), 0.0, 1.0  # `kept` is the share of the last pass's residual
    for count in range(1, len(standards.over_noise) + 1):
        add_source(model, search, growing, count - 1)
        if not expects_more and not _could_pass(model, search, standards, growing, count, before, left):
            break
        cost, iterations, converged = maximise(model, search, growing, count, rule, bench.no_history)
        evaluate(model, growing, count)
        ceiling = 0.0 if batch.per_sensor else refit_levelled(model, search, bench, growing, count, rule)
        rival = find_rival(model, search, growing, count, rule.snapshots)
        floor = noise_floor(model.space.weights, signals, ledger)
        holding = min(placed_signals(model, count, floor, standards, ledger), signals)
        is_new_signal = holding > placed and _arrives_as_a_wave(model, count, rule.snapshots, bench)
        cost = restore(model, search, growing, count) if ceiling > 0.0 else cost
        share_left = residual(model, count) / before
        kept *= share_left
        if batch.per_sensor:  # only now, so that each source is judged by variances fitted without it
            settle_variances(model, search, growing, count, rule)

        known, rest, total = batch.sources[b], residual(model, count), trace(model.space.covariance)
        score, share = residual_structure(model, growing, count, rule.snapshots)
        left = max(
            share * total, rest * min(TUNING.significant_score / rule.snapshots, 1.0)
        )  # as much could hide in the noise
        all_independent = placed_signals(model, count, rest / (fit.noise.size - count), standards, ledger) == count
        gains = Gains(rest / share_left - rest, rest / kept - rest, left, score, all_independent)
        passes = above_noise = _takes(standards.over_noise, known, count, gains, rest)
        if count > 1:
            passes = is_new_signal or (
                above_noise and _is_further_path(model, search, standards, growing, known, count, gains)
            )
        if passes and _are_distinct(model, growing, count):
            copy_fit(fit, growing, count)
            batch.fits.cost[b], batch.iterations[b], batch.converged[b] = cost, iterations, converged
            batch.sources[b], batch.signal_cap[b] = count, ceiling
            store_vector(batch.rival, b, rival)
            placed, patience, kept = holding, _PATIENCE, 1.0
        elif is_diffuse or not (above_noise and gains.step > TUNING.ordinary_mismatch * total):
            patience -= 1

        shows_more = rule.snapshots < _ENOUGH_SNAPSHOTS or (
            signals > 0 and score > TUNING.significant_score and not is_diffuse
        )
        expects_more = holding < signals or (shows_more and left > TUNING.ordinary_mismatch * (total - rest))
        if patience == 0 or rest < standards.rounding * total or not (passes or expects_more):
            break
        before = rest


@direct_entry
def fit_deterministic(
    model: Deterministic,
    search: Search,
    bench: Bench,
    standards: Thresholds,
    batch: Batch,
    wanted: int,
    rule: Rule,
    history: Fits,
) -> None:
    """Fit at least `wanted` sources, or COUNT them. One entry does both, so that the search is compiled once."""
    for b in range(len(batch.active)):
        if batch.active[b] and wanted == COUNT:
            _count(model, search, bench, standards, batch, b, rule)
        elif batch.active[b]:
            fit = fit_one(model, search, batch, b, wanted, rule, history)
            count, batch.signal_cap[b] = batch.sources[b], 0.0
            if batch.converged[b] and batch.iterations[b] < rule.iterations and not (batch.per_sensor or rule.local):
                batch.signal_cap[b] = refit_levelled(model, search, bench, fit, count, rule)
            store_vector(batch.rival, b, find_rival(model, search, fit, count, rule.snapshots))
            if batch.signal_cap[b] > 0.0:
                batch.fits.cost[b] = restore(model, search, fit, count)
                batch.iterations[b] += 1
                record(history, batch.iterations[b], fit, count, batch.fits.cost[b])
