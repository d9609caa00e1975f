"""The default method's global search, for either likelihood.

Sources are added one at a time on a grid and refined together. If the choice of a peak was close, each is then
offered the best other peak, and pairs of sources are moved too. If the sources are coherent or something is
unexplained, and another fit could be as good by chance, the whole fit is also built again from other places. If both
hold, it is so briefly in any case.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers
from sagedoa.compiler.decorators import by_reference, kernel
from sagedoa.geometry.sphere import Bounds, dot, move_source, store_vector, vector_at
from sagedoa.likelihood.fit import (
    Fit,
    Fits,
    Likelihood,
    copy_fit,
    evaluate,
    noise_level,
    record,
    residual_structure,
    swap_sources,
)
from sagedoa.likelihood.subspace import Subspace, total_energy
from sagedoa.numerics.covariances import squared_norm, total_power
from sagedoa.numerics.linalg import abs2
from sagedoa.numerics.simd import inner
from sagedoa.search.grid import Grid, Scan, find_peaks, forget_beam, is_near, scan_further, squared_steps
from sagedoa.search.newton import LEAST_VARIANCE, Newton, newton_step, refine


class _SearchTuning(NamedTuple):
    """Where no reason is given, more effort found no better maxima on random arrays (`benchmarks/accuracy.py`)."""

    contender: float = 0.6  # a peak this high, against the source's own, may overtake it once the others adjust
    coherent: float = 0.7  # the squared correlation between beams above which sidelobes add up
    weaker: float = 0.25  # of another source's power, under which a source may belong beside that one
    plausible: float = 0.01  # the chance of a rival fit that is worth searching for
    plausible_paths: float = 1e-5  # the same for coherent sources, whose sidelobes make rivals likelier
    peaks: int = 4  # tried for each source
    coherent_peaks: int = 16  # tried for each pair of coherent sources
    pairs: int = 6  # of sources that are moved together
    restarts: int = 256  # places for the first source
    restart_work: float = 1e8  # multiplications, which limit the restarts to a fraction of a second
    brief_share: float = 0.125  # of the restarts, where only a fit near ours could be better
    trial_steps: int = 25  # Newton steps on a trial fit
    trial_tolerance: float = 0.15  # of the trust radius
    most_moves: int = 200


_SEARCH = _SearchTuning()
_GOLDEN = (math.sqrt(5) - 1) / 2
_LEAST_GAIN = 1e-7  # of the cost, under which a move gains nothing
_NO_PEAK = -1
_ROUNDING = 1e-14  # of the data's power


class Rule(NamedTuple):
    tolerance: float  # radians
    iterations: int
    snapshots: float  # independent ones; infinite if unknown
    is_first_search: bool = True  # unless the fit comes from a thorough one, on a likelihood that assumes less


@by_reference
class Search(NamedTuple):
    bounds: Bounds
    grid: Grid
    scan: Scan
    newton: Newton
    looks: float  # the distinct places for a source in the region
    trial: Fit
    rest: Fit
    rival: Floats  # (3,), where the next best fit that was met has a source and the best has none
    rival_cost: Floats  # (1,), so that kernels can change it
    peaks: Integers  # grid points for the source being placed
    contenders: Integers  # (M, peaks): the high peaks as each source was first placed, or _NO_PEAK
    placed: Integers  # (1,), the sources for which those hold: none of them has moved to another peak
    first_peaks: Integers  # and for the first and second of several
    second_peaks: Integers
    variances: Floats  # (N,), proposed for the sensors' noise
    variance_steps: Floats  # (N,), the last change of their logarithms

    @classmethod
    def allocate(cls, bounds: Bounds, grid: Grid, cells: float, sources: int, parameters: int) -> "Search":
        sensors = grid.steering.shape[1]
        return cls(
            bounds,
            grid,
            Scan.allocate(grid, sources),
            Newton.allocate(parameters, sources, sensors),
            max(cells / TUNING.same_peak_steps**bounds.coordinates, 1.0),
            Fit.allocate(sources, sensors),
            Fit.allocate(sources, sensors),
            np.zeros(3),
            np.zeros(1),
            np.zeros(_SEARCH.peaks, np.int64),
            np.zeros((sources, _SEARCH.peaks), np.int64),
            np.zeros(1, np.int64),
            np.zeros(_SEARCH.restarts, np.int64),
            np.zeros(_SEARCH.restarts, np.int64),
            np.ones(sensors),
            np.zeros(sensors),
        )


@kernel
def forget_scans(search: Search) -> None:
    """For a new covariance."""
    forget_beam(search.scan)
    search.placed[0] = 0


@kernel
def _survey(model: Likelihood, search: Search, fit: Fit, count: int, peaks: Integers) -> int:
    evaluate(model, fit, count)
    scan_further(search.grid, model.space, count, search.scan)
    return find_peaks(search.grid, search.scan.energy, peaks, -math.inf)


@kernel
def _place(search: Search, fit: Fit, slot: int, point: int) -> None:
    """Put a source on a grid point, with the power that the last scan found best there."""
    store_vector(fit.directions, slot, vector_at(search.grid.directions, point))
    noise = noise_level(fit)
    excess = max(search.scan.energy[point] - noise, 0.01 * noise)
    fit.power[slot] = max(excess / max(search.scan.free_norm[point], 1e-3), LEAST_VARIANCE)


@kernel
def settle(model: Likelihood, search: Search, fit: Fit, count: int) -> float:
    """Refine a fit just far enough to judge it."""
    bounds = search.bounds
    return refine(
        model, bounds, search.newton, fit, count, _SEARCH.trial_tolerance * bounds.trust_radius, _SEARCH.trial_steps
    )


@kernel
def _add_at_best_peak(model: Likelihood, search: Search, fit: Fit, count: int) -> None:
    """Follow the first `count` sources with one at the best grid point."""
    _survey(model, search, fit, count, search.peaks[:1])
    _place(search, fit, count, search.peaks[0])


@kernel
def add_source(model: Likelihood, search: Search, fit: Fit, count: int) -> int:
    """The same, noting the peaks that came close. Returns how many of `search.peaks` were found."""
    peaks = search.peaks
    energy = search.scan.energy
    found = _survey(model, search, fit, count, peaks)
    noise = noise_level(fit)
    for k in range(peaks.size):
        is_close = k < found and energy[peaks[k]] - noise >= _SEARCH.contender * (energy[peaks[0]] - noise)
        search.contenders[count, k] = peaks[k] if is_close else _NO_PEAK
    search.placed[0] += search.placed[0] == count
    _place(search, fit, count, peaks[0])
    return found


@kernel
def _was_contested(search: Search, fit: Fit, count: int) -> bool:
    """Whether a peak that was high as the sources were placed has none of them now."""
    for m in range(min(count, search.placed[0])):
        for point in search.contenders[m]:
            is_taken = point == _NO_PEAK
            for k in range(count):
                is_taken = is_taken or is_near(search.grid, point, vector_at(fit.directions, k))
            if not is_taken:
                return True
    return search.placed[0] < count


@kernel
def _adopt(fit: Fit, trial: Fit, count: int) -> None:
    """Take a better fit, each of its sources in the slot of an old one near it."""
    for _ in range(count):
        for i in range(count):
            for j in range(i):
                old_i = vector_at(fit.directions, i)
                old_j = vector_at(fit.directions, j)
                new_i = vector_at(trial.directions, i)
                new_j = vector_at(trial.directions, j)
                if dot(old_i, new_j) + dot(old_j, new_i) > dot(old_i, new_i) + dot(old_j, new_j):
                    swap_sources(trial, i, j)
    copy_fit(fit, trial, count)


@kernel
def _keep_as_rival(search: Search, fit: Fit, count: int, cost: float) -> None:
    """Note the trial's cost, if it has a source on a peak where `fit` has none."""
    for m in range(count):
        u = vector_at(search.trial.directions, m)
        nearest = math.inf
        for k in range(count):
            nearest = min(nearest, squared_steps(search.grid, u, vector_at(fit.directions, k)))
        if nearest > TUNING.same_peak_steps * TUNING.same_peak_steps:
            search.rival_cost[0] = cost
            search.rival[0], search.rival[1], search.rival[2] = u


@kernel
def _trial_wins(model: Likelihood, search: Search, fit: Fit, count: int, target: float) -> bool:
    """Settle `search.trial`. If it loses, it may still be the closest rival."""
    cost = settle(model, search, search.trial, count)
    if target <= cost < search.rival_cost[0]:
        _keep_as_rival(search, fit, count, cost)
    return cost < target


@kernel
def _move_one(
    model: Likelihood, search: Search, fit: Fit, count: int, target: float, thorough: bool
) -> tuple[bool, bool]:
    """Look for a cost below `target` with one source elsewhere, and leave that fit in `search.trial`.

    Returns whether there was one, and whether any peak was high enough to be tried.
    """
    trial = search.trial
    rest = search.rest
    peaks = search.peaks
    energy = search.scan.energy
    noise = noise_level(fit)
    contested = False
    for m in range(count - 1, -1, -1):
        copy_fit(rest, fit, count)
        swap_sources(rest, m, count - 1)
        found = _survey(model, search, rest, count - 1, peaks)
        u = vector_at(fit.directions, m)
        own = 0.0
        for k in range(found):
            if is_near(search.grid, peaks[k], u):
                own = max(own, energy[peaks[k]] - noise)
        for k in range(found):
            if not thorough and energy[peaks[k]] - noise < _SEARCH.contender * own:
                break
            if not is_near(search.grid, peaks[k], u):
                copy_fit(trial, rest, count)
                _place(search, trial, count - 1, peaks[k])
                contested = True
                if _trial_wins(model, search, fit, count, target):
                    return True, contested
    return False, contested


@kernel
def _move_two(model: Likelihood, search: Search, fit: Fit, count: int, target: float, tries: int) -> bool:
    """The same for two sources at once, which frees pairs that hold each other on sidelobes."""
    trial = search.trial
    rest = search.rest
    peaks = search.first_peaks[:tries]
    pairs = 0
    for j in range(count - 2, -1, -1):  # the sources added last are the least sure
        for i in range(count - 1, j, -1):
            pairs += 1
            if pairs > _SEARCH.pairs:
                return False
            copy_fit(rest, fit, count)
            swap_sources(rest, i, count - 1)
            swap_sources(rest, j, count - 2)
            for k in range(tries):
                if k >= _survey(model, search, rest, count - 2, peaks):
                    break
                copy_fit(trial, rest, count)
                _place(search, trial, count - 2, peaks[k])
                _add_at_best_peak(model, search, trial, count - 1)
                if _trial_wins(model, search, fit, count, target):
                    return True
    return False


@kernel
def _split(model: Likelihood, search: Search, fit: Fit, count: int, target: float) -> bool:
    """The same with a faint source moved beside a far stronger one, which may stand for two."""
    trial = search.trial
    bounds = search.bounds
    faint = 0
    for m in range(count):
        if fit.power[m] < fit.power[faint]:
            faint = m
    for m in range(count):
        if not fit.power[faint] < _SEARCH.weaker * fit.power[m]:
            continue
        u = vector_at(fit.directions, m)
        for angle in range(bounds.angles):
            east, north = (bounds.trust_radius, 0.0) if angle == 0 else (0.0, bounds.trust_radius)
            copy_fit(trial, fit, count)
            store_vector(trial.directions, m, move_source(bounds, u, east, north, 0.0))
            store_vector(trial.directions, faint, move_source(bounds, u, -east, -north, 0.0))
            trial.power[m] = trial.power[faint] = 0.5 * fit.power[m]
            if _trial_wins(model, search, fit, count, target):
                return True
    return False


@kernel
def _restart(model: Likelihood, search: Search, fit: Fit, count: int, target: float, share: float) -> bool:
    """The same with all sources placed afresh, beginning with lesser peaks for the first two.

    Coherent sources need this: their sidelobes can add up to more than any true peak. `share` is of the full effort.
    """
    trial = search.trial
    firsts = search.first_peaks
    seconds = search.second_peaks
    points = len(search.grid.directions)
    work = count * count * fit.noise.size * (points + 200 * fit.noise.size)  # of the scans and the Newton steps
    effort = int(share * min(_SEARCH.restarts, points // 3, _SEARCH.restart_work / work))
    copy_fit(trial, fit, 0)
    peaks = _survey(model, search, trial, 0, firsts[: effort // 4 + 1])
    for i in range(effort):
        first = firsts[i] if i < peaks else int(points * (i * _GOLDEN % 1.0))  # then spread over the region
        for j in range(max(effort // (20 * i + 20), 1)):
            copy_fit(trial, fit, 0)
            _survey(model, search, trial, 0, seconds[:1])
            _place(search, trial, 0, first)
            if j >= _survey(model, search, trial, 1, seconds[: j + 1]):
                break
            _place(search, trial, 1, seconds[j])
            for m in range(2, 2 * count):  # add the rest, and then place each of them again
                settle(model, search, trial, min(m, count))
                if m >= count:
                    swap_sources(trial, (m - count) % (count - 1), count - 1)
                _add_at_best_peak(model, search, trial, min(m, count - 1))
            if _trial_wins(model, search, fit, count, target):
                return True
    return False


@kernel
def _are_coherent(space: Subspace, count: int) -> bool:
    """Whether two beams carry much the same signal. A false fit to such sources can leave a white residual."""
    for i in range(count):
        for j in range(i):
            powers = inner(space.basis[i], space.image[i]).real * inner(space.basis[j], space.image[j]).real
            if abs2(inner(space.basis[i], space.image[j])) > _SEARCH.coherent * powers:
                return True
    return False


@kernel
def _signal_rank(covariance: Complexes, noise: float) -> float:
    """Roughly how many independent signals the data holds. With more than there are sources, none can fit it."""
    total = total_power(covariance)
    squared = squared_norm(covariance)
    sensors = covariance.shape[1]
    return (total - sensors * noise) ** 2 / max(squared - noise * (2.0 * total - sensors * noise), 1e-30)


@kernel
def spare_dimensions(sensors: int, count: int, coordinates: int) -> float:
    """The complex dimensions of one signal's vector that `count` paths, with their angles, leave to check them."""
    return sensors - count * (1.0 + 0.5 * coordinates)


@kernel
def lobes_add_up(search: Search, sensors: int, count: int) -> bool:
    """Whether so many sources' sidelobes can rival a true peak.

    Each one's have about 1/N of its power, and the highest of their sum is ln(looks) times their mean.
    """
    return count * np.log(search.looks) > _SEARCH.weaker * sensors


@kernel
def _rival_chance(search: Search, sensors: int, count: int, leftover: float, signals: float) -> float:
    """The chance that some other placing of the sources leaves as small a share of the signals.

    One random placing does with a chance of about C(N - 1, M - 1) · leftover^spare, for each signal.
    """
    spare = spare_dimensions(sensors, count, search.bounds.coordinates) + (signals - 1.0) * (sensors - count)
    chance = np.exp(spare * np.log(leftover))
    for m in range(1, count + 1):
        chance *= search.looks / m * ((sensors - m) / m if m < count else 1.0)
    return chance if spare > 0.0 else 1.0


class _Doubts(NamedTuple):
    """Why a better maximum may lie elsewhere."""

    is_coherent: bool
    lacks_signals: bool  # whether there are fewer independent signals than sources
    leaves_structure: bool
    has_likely_rival: bool  # whether another placing could fit as well by chance
    is_exact: bool  # whether nothing at all is left


@kernel
def _doubts(model: Likelihood, search: Search, fit: Fit, count: int, rule: Rule, settled: bool) -> _Doubts:
    if settled and not rule.is_first_search:  # what it leaves is then its own model's error, which no move mends
        return _Doubts(False, False, False, False, False)
    score, share = residual_structure(model, fit, count, rule.snapshots)
    sensors = fit.noise.size
    noise = noise_level(fit)
    total = total_energy(model.space)
    is_coherent = _are_coherent(model.space, count)
    signals = _signal_rank(model.space.covariance[: model.space.rows[0]], noise)
    has_likely_rival = not settled
    if settled and lobes_add_up(search, sensors, count) and (is_coherent or not score < TUNING.significant_score):
        leftover = share / max(1.0 - noise * sensors / total, 1e-9)
        chance = _rival_chance(search, sensors, count, leftover, min(max(signals, 1.0), count))
        has_likely_rival = not chance < (_SEARCH.plausible_paths if is_coherent else _SEARCH.plausible)
    for m in range(count):
        if is_coherent and fit.power[m] > total:  # two that have merged and cancel are no random fit
            has_likely_rival = True
    lacks_signals = count > 1 and signals < count
    return _Doubts(
        is_coherent, lacks_signals, score > TUNING.significant_score, has_likely_rival, settled and share == 0.0
    )


@kernel
def _find_better(model: Likelihood, search: Search, fit: Fit, count: int, target: float, doubts: _Doubts) -> bool:
    """Try the moves that the doubts call for, cheapest first, until one leaves a better fit in `search.trial`."""
    thorough = doubts.has_likely_rival and count > 1  # alone, a source is no better than its peak on the grid
    may_be_paths = doubts.lacks_signals and doubts.leaves_structure
    are_loose_paths = may_be_paths and doubts.is_coherent
    moved = contested = False
    if thorough or _was_contested(search, fit, count):
        moved, contested = _move_one(model, search, fit, count, target, thorough)
    if not moved and (doubts.is_coherent or may_be_paths):
        moved = _split(model, search, fit, count, target)
    if not moved and count > 1 and (thorough or contested or are_loose_paths):
        tries = _SEARCH.coherent_peaks if thorough and doubts.is_coherent else _SEARCH.peaks
        moved = _move_two(model, search, fit, count, target, tries)
    if not moved and doubts.lacks_signals and (thorough or are_loose_paths):
        moved = _restart(model, search, fit, count, target, 1.0 if thorough else _SEARCH.brief_share)
    return moved


@kernel
def maximise(
    model: Likelihood, search: Search, fit: Fit, count: int, rule: Rule, history: Fits
) -> tuple[float, int, bool]:
    """Go from `fit` to the likelihood's maximum; return the cost, the iterations and whether it converged.

    An iteration is a Newton step or a move to another peak.
    """
    cost = evaluate(model, fit, count)
    iterations = 0
    search.rival_cost[0] = math.inf
    record(history, 0, fit, count, cost)
    for _ in range(_SEARCH.most_moves):
        settled = count == 0
        while not settled and cost < math.inf:
            if iterations == rule.iterations:
                return cost, iterations, False
            cost, settled = newton_step(model, search.bounds, search.newton, fit, count, cost, rule.tolerance)
            iterations += 1
            record(history, iterations, fit, count, cost)
        search.rival_cost[0] = math.inf
        doubts = _doubts(model, search, fit, count, rule, settled)
        target = cost - _LEAST_GAIN - _ROUNDING * fit.noise.size / noise_level(fit)
        if doubts.is_exact or not _find_better(model, search, fit, count, target, doubts):
            return cost, iterations, settled
        if iterations == rule.iterations:
            break
        _adopt(fit, search.trial, count)
        search.placed[0] = 0
        cost = evaluate(model, fit, count)
        iterations += 1
        record(history, iterations, fit, count, cost)
    return cost, iterations, False
