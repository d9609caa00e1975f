"""How many sources there are. Sources are added one at a time, and each must be one of two things.

An independent signal is counted from the eigenvalues (`signals.py`), which channel errors and unequal noise do not
raise. It needs only to arrive as a wave. A further path of a known signal is the claim that needs strong evidence,
since a few paths can fit any wiring fault: it must explain the mismatch far better than chance, or explain all of it.
"""

from typing import NamedTuple

from sagedoa._tuning import TUNING
from sagedoa._types import Floats, Vector
from sagedoa.compiler.decorators import direct_entry, kernel
from sagedoa.geometry.sampling import STEPS_PER_TURN
from sagedoa.geometry.sphere import store_vector, vector_at
from sagedoa.likelihood.deterministic import Deterministic, own_energy, residual, steering_mismatch
from sagedoa.likelihood.fit import Fit, Fits, copy_fit, evaluate, record, residual_structure
from sagedoa.likelihood.subspace import total_energy
from sagedoa.numerics.phasor import TURN
from sagedoa.numerics.simd import inner
from sagedoa.order.signals import bound_signals, placed_signals, whitened_floor
from sagedoa.order.thresholds import Thresholds
from sagedoa.order.weighting import find_rival, refit_capped, remove_cap, weakest_and_strongest
from sagedoa.order.workspace import OrderWorkspace
from sagedoa.search.batch import Batch, begin, fit_one
from sagedoa.search.grid import Grid, squared_steps
from sagedoa.search.moves import Rule, Search, add_source, lobes_add_up, maximise, settle, spare_dimensions
from sagedoa.search.sensor_noise import settle_variances

# Sources not yet fitted inflate the residual and mask a gain, so look this far past the last that passed.
_PATIENCE = 3
# With fewer, a residual that passes for white may still hold sources.
_ENOUGH_SNAPSHOTS = 16
# While counting, variances need not settle finely. Unequal noise settles in a few rounds; only mismatch takes more.
_ROUGH = 0.02
_ROUGH_ROUNDS = 5
# Of what its source takes once those beside it have made room, the least that a peak on the grid shows.
_PEAK_SHARE = 0.5
_SPARSE = 4.0  # distinct places for a source, for each sensor; a filled line or square has two or three
_NO_MORE, _MAY_HIDE, _MORE = range(3)  # what a fit's residual leads us to expect
COUNT = -1  # in place of a number of sources


class Trial(NamedTuple):
    """The best fit of one more source."""

    cost: float
    iterations: int
    converged: bool
    signal_cap: float
    rival: Vector
    signals: int  # the independent ones that it holds
    is_wave: bool  # whether its weakest source arrives as one
    residual: float


class Gains(NamedTuple):
    step: float  # the energy that the last source took from the residual
    run: float  # and all those since the last that passed
    structure: float  # the energy that is left beyond noise, or that could hide in it
    score: float  # its significance


@kernel
def _are_distinct(model: Deterministic, fit: Fit, count: int) -> bool:
    """Whether no two sources have merged to mimic one that drifts, has bandwidth or is of another shape."""
    sensors = fit.noise.size
    total = total_energy(model.space)
    for m in range(count):
        outside_the_others = 1.0 / (sensors * model.gain[m, m].real)
        is_cancelled = TUNING.faint_power * sensors * fit.power[m] > total
        is_spread = outside_the_others < 0.5 and own_energy(model, m) < TUNING.negligible_power * total
        if is_cancelled or is_spread or not outside_the_others > TUNING.negligible_power:
            return False
    return True


@kernel
def _arrives_as_a_wave(model: Deterministic, count: int, snapshots: float, work: OrderWorkspace) -> bool:
    """Whether the weakest source's mismatch, beyond noise, is no gross one."""
    weakest, _ = weakest_and_strongest(model, count)
    power = model.signals[weakest, weakest].real
    steering_mismatch(model, count, weakest, work.vector)
    mismatch = inner(work.vector, work.vector).real - residual(model, count) * power / snapshots
    return mismatch < TUNING.gross_mismatch * work.vector.size * power * power


@kernel
def _among_sidelobes(grid: Grid, fit: Fit, count: int) -> bool:
    """Whether a source is under the envelope of far stronger ones' sidelobes: 1/3φ², at an rms phase of φ."""
    for m in range(count):
        envelope = 0.0
        for k in range(count):
            if fit.power[m] < TUNING.faint_power * fit.power[k]:
                steps = squared_steps(grid, vector_at(fit.directions, m), vector_at(fit.directions, k))
                envelope += fit.power[k] / (3.0 * steps * (TURN / STEPS_PER_TURN) ** 2)
        if envelope > fit.power[m]:
            return True
    return False


@kernel
def _takes_enough(shares: Floats, known: int, count: int, gains: Gains, left: float) -> bool:
    """Whether the last source, and all those since the `known`, took these shares of what there was to take."""
    last = count - 1
    step_passes = gains.step > shares[last, last] * (gains.step + left)
    return step_passes and gains.run > shares[known, last] * (gains.run + left)


@kernel
def _explains_all(
    model: Deterministic, search: Search, work: OrderWorkspace, thresholds: Thresholds, count: int, gains: Gains
) -> bool:
    """Whether the last source is stronger than ordinary mismatch, and leaves only noise where more could show."""
    sensors = work.vector.size
    rest = residual(model, count)
    noise = rest / (sensors - count)
    ordinary = TUNING.ordinary_mismatch * (total_energy(model.space) - rest)
    if gains.score > TUNING.significant_score or not gains.step - noise > ordinary:
        return False
    has_spare_sensor = spare_dimensions(sensors, count, search.bounds.coordinates) > 0.0
    return has_spare_sensor or placed_signals(model, count, noise, thresholds, work) == count


@kernel
def _beats_mismatch(
    model: Deterministic, grid: Grid, thresholds: Thresholds, fit: Fit, known: int, count: int, gains: Gains
) -> bool:
    """Whether the sources past the `known` explain the mismatch far better than any would a random vector."""
    rest = residual(model, count)
    added = count - known
    noise = rest / (fit.noise.size - count)
    ordinary = TUNING.ordinary_mismatch * (total_energy(model.space) - rest)
    if not _takes_enough(thresholds.over_errors, known, count, gains, gains.structure):
        return False
    if added > 1 and not gains.run - noise * added > ordinary:  # several paths can mimic any small mismatch
        return False
    # A smooth mismatch, such as a curved wavefront, raises sidelobes.
    return gains.structure < TUNING.gross_mismatch * gains.step or not _among_sidelobes(grid, fit, count)


@kernel
def _could_pass(
    model: Deterministic, search: Search, thresholds: Thresholds, fit: Fit, count: int, before: float, gains: Gains
) -> bool:
    """Whether one look at the best peak comes within a factor of two of passing, so that a search could pay."""
    total = total_energy(model.space)
    last = count - 1
    needed = thresholds.over_noise[last, last] * before
    noise = before / (fit.noise.size - last)
    peak = search.peaks[0]
    # A source gains more than its peak shows by leaving the grid, and as far as the others then make room for it.
    shown = TUNING.high_lobe * search.scan.free_norm[peak] / fit.noise.size
    least = needed - noise if gains.score < TUNING.white_score else 0.5 * gains.structure - noise
    if search.scan.energy[peak] - noise < shown * least:
        return False
    settle(model, search, fit, count)
    step = before - residual(model, count)
    if not step > max(needed, 0.5 * gains.structure):
        return False
    left = residual_structure(model, fit, count, thresholds.snapshots)[1] * total
    leaves_little = left < 2.0 * (1.0 - thresholds.over_errors[last, last]) * (step + left)
    return leaves_little or 2.0 * step > TUNING.ordinary_mismatch * total


@kernel
def _try(
    model: Deterministic,
    search: Search,
    work: OrderWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    b: int,
    count: int,
    rule: Rule,
) -> Trial:
    fit = work.fit
    cost, iterations, converged = maximise(model, search, fit, count, rule, work.no_history)
    cap = 0.0
    if batch.per_sensor or count == 1:
        evaluate(model, fit, count)
    else:
        cap = refit_capped(model, search, work, fit, count, rule)
    rival = find_rival(model, search, fit, count, rule.snapshots)
    placed = placed_signals(model, count, whitened_floor(model, batch.floor[b]), thresholds, work)
    is_wave = _arrives_as_a_wave(model, count, rule.snapshots, work)
    if cap > 0.0:
        cost = remove_cap(model, search, fit, count)
    signals = min(placed, batch.signals[b])
    return Trial(cost, iterations, converged, cap, rival, signals, is_wave, residual(model, count))


@kernel
def _gains(model: Deterministic, fit: Fit, count: int, snapshots: float, step_left: float, run_left: float) -> Gains:
    """From the shares of the residual that the last source left, and all those since the last that passed."""
    rest = residual(model, count)
    score, share = residual_structure(model, fit, count, snapshots)
    hidden = rest * min(TUNING.significant_score / snapshots, 1.0)
    return Gains(rest / step_left - rest, rest / run_left - rest, max(share * total_energy(model.space), hidden), score)


@kernel
def _accept(batch: Batch, b: int, count: int, trial: Trial) -> None:
    batch.sources[b] = count
    batch.fits.cost[b] = trial.cost
    batch.iterations[b] = trial.iterations
    batch.converged[b] = trial.converged
    batch.signal_cap[b] = trial.signal_cap
    store_vector(batch.rival, b, trial.rival)


@kernel
def _expectation(model: Deterministic, batch: Batch, b: int, snapshots: float, trial: Trial, gains: Gains) -> int:
    """More are expected if a signal is still to be placed, or more than ordinary mismatch is left for further paths."""
    if trial.signals < batch.signals[b]:
        return _MAY_HIDE if snapshots < _ENOUGH_SNAPSHOTS and gains.score < TUNING.white_score else _MORE
    if not gains.structure > TUNING.ordinary_mismatch * (total_energy(model.space) - trial.residual):
        return _NO_MORE
    if batch.signals[b] > 0 and gains.score > TUNING.significant_score and not batch.is_field[b]:
        return _MORE
    return _MAY_HIDE if snapshots < _ENOUGH_SNAPSHOTS else _NO_MORE


@kernel
def _peaks_could_pass(search: Search, shares: Floats, count: int, peaks: int, rest: float, first_rest: float) -> bool:
    """Whether sources on the last scan's highest peaks could take their `shares`, if no gains overlapped."""
    noise = rest / (search.scan.row.size - count)
    for k in range(peaks):
        rest -= noise + (search.scan.energy[search.peaks[k]] - noise) / _PEAK_SHARE
        if rest < first_rest * (1.0 - shares[count + k]):
            return True
    return False


@kernel
def _may_hold_more(
    model: Deterministic, search: Search, thresholds: Thresholds, fit: Fit, accepted: int, count: int, first_rest: float
) -> bool:
    """Whether further sources, each on the best peak, take more of what the `accepted` left than noise often would.

    The search for the best fit of noise is the longest of all, so it must first be shown to be worth making.
    """
    if search.looks > _SPARSE * fit.noise.size and lobes_add_up(search, fit.noise.size, accepted + _PATIENCE):
        return True  # the best peaks are then no guide
    trial = search.trial
    copy_fit(trial, fit, count)
    shares = thresholds.over_noise[accepted]
    last = min(max(accepted + _PATIENCE, count + 1), len(shares))
    for known in range(count, last):
        peaks = min(add_source(model, search, trial, known), last - known)
        if not _peaks_could_pass(search, shares, known, peaks, residual(model, known), first_rest):
            return False
        settle(model, search, trial, known + 1)
        if residual(model, known + 1) < first_rest * (1.0 - thresholds.worth_a_search[accepted, known]):
            return True
    return False


@kernel
def _holds_a_signal_each(model: Deterministic, fit: Fit, count: int, trial: Trial) -> bool:
    return trial.signals == count and trial.is_wave and _are_distinct(model, fit, count)


@kernel
def _is_path(
    model: Deterministic,
    search: Search,
    work: OrderWorkspace,
    thresholds: Thresholds,
    known: int,
    count: int,
    gains: Gains,
) -> bool:
    """Whether a source that stands above noise also stands above the mismatch of those before it."""
    return (
        count == 1
        or _explains_all(model, search, work, thresholds, count, gains)
        or _beats_mismatch(model, search.grid, thresholds, work.fit, known, count, gains)
    )


@kernel
def _count(
    model: Deterministic,
    search: Search,
    work: OrderWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    b: int,
    rule: Rule,
    fewest: int,
) -> bool:
    """Leave in problem `b` the most sources that pass.

    Fits of under `fewest` are only steps on the way. False if the first to be judged is not that many signals.
    """
    accepted = begin(model, search, batch, b)
    fit = work.fit
    cost = evaluate(model, accepted, 0)
    before = residual(model, 0)
    _accept(batch, b, 0, Trial(cost, 0, True, 0.0, (0.0, 0.0, 0.0), 0, True, before))
    placed = 0  # the independent signals that the accepted fit holds
    run_left = 1.0  # the share of its residual that is still left
    last_gains = Gains(0.0, 0.0, 0.0, 0.0)
    patience = _PATIENCE
    expected = _MORE
    for count in range(1, len(thresholds.over_noise) + 1):
        known = batch.sources[b]
        first_rest = before / run_left
        if expected == _MAY_HIDE and not _may_hold_more(model, search, thresholds, fit, known, count - 1, first_rest):
            break
        add_source(model, search, fit, count - 1)
        if count < fewest:
            settle(model, search, fit, count)
            continue
        if expected == _NO_MORE and not _could_pass(model, search, thresholds, fit, count, before, last_gains):
            break
        trial = _try(model, search, work, thresholds, batch, b, count, rule)
        if count == fewest > 1 and not _holds_a_signal_each(model, fit, count, trial):
            return False
        run_left *= trial.residual / before
        if batch.per_sensor:  # only now, so that each source is judged by variances fitted without it
            settle_variances(model, search, fit, count, _ROUGH * search.bounds.trust_radius, _ROUGH, _ROUGH_ROUNDS)
        gains = _gains(model, fit, count, rule.snapshots, trial.residual / before, run_left)
        rest = residual(model, count)
        total = total_energy(model.space)

        above_noise = _takes_enough(thresholds.over_noise, known, count, gains, rest)
        is_new_signal = count > 1 and trial.signals > placed and trial.is_wave
        passes = is_new_signal or (above_noise and _is_path(model, search, work, thresholds, known, count, gains))
        if passes and _are_distinct(model, fit, count):
            copy_fit(accepted, fit, count)
            _accept(batch, b, count, trial)
            placed = trial.signals
            patience = _PATIENCE
            run_left = 1.0
        elif batch.is_field[b] or not (above_noise and gains.step > TUNING.ordinary_mismatch * total):
            patience -= 1

        expected = _expectation(model, batch, b, rule.snapshots, trial, gains)
        if patience == 0 or rest < thresholds.rounding * total or (expected == _NO_MORE and not passes):
            break
        before = rest
        last_gains = gains
    return True


@kernel
def _fit_given(
    model: Deterministic,
    search: Search,
    work: OrderWorkspace,
    batch: Batch,
    b: int,
    wanted: int,
    rule: Rule,
    history: Fits,
) -> None:
    fit = fit_one(model, search, batch, b, wanted, rule, history)
    count = batch.sources[b]
    cap = 0.0
    if batch.converged[b] and batch.iterations[b] < rule.iterations and not batch.per_sensor:
        cap = refit_capped(model, search, work, fit, count, rule)
    batch.signal_cap[b] = cap
    store_vector(batch.rival, b, find_rival(model, search, fit, count, rule.snapshots))
    if cap > 0.0:
        batch.fits.cost[b] = remove_cap(model, search, fit, count)
        batch.iterations[b] += 1
        record(history, batch.iterations[b], fit, count, batch.fits.cost[b])


@direct_entry
def fit_deterministic(
    model: Deterministic,
    search: Search,
    work: OrderWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    wanted: int,
    rule: Rule,
    history: Fits,
) -> None:
    """Fit at least `wanted` sources, or COUNT them. One entry does both, so that the search is compiled once."""
    for b in range(len(batch.active)):
        if batch.active[b] and wanted == COUNT:
            bound_signals(batch, b, thresholds, work)
            fewest = min(batch.signals[b], len(thresholds.over_noise))
            while not _count(model, search, work, thresholds, batch, b, rule, fewest):
                fewest = 1
        elif batch.active[b]:
            _fit_given(model, search, work, batch, b, wanted, rule, history)
