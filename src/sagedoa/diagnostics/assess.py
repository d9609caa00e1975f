"""Measure finished narrowband fits: their error bars, and the flags that the checks read."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.channels.screen import find_copies, is_silent
from sagedoa.compiler.decorators import by_reference, direct_entry, kernel
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.region import is_on_edge
from sagedoa.diagnostics.error_bars import leave_mirror, widen_near_mirror
from sagedoa.diagnostics.lobes import scan_pattern
from sagedoa.diagnostics.record import Estimates
from sagedoa.diagnostics.structure import Structure, account_for_residual, find_echoes, is_poor
from sagedoa.diagnostics.workspace import DiagnosisWorkspace
from sagedoa.geometry.frame import Frame, to_angles, to_error_bars, to_estimate
from sagedoa.geometry.response import steering_slope
from sagedoa.geometry.sphere import direction, reflect, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fit, copy_fit, evaluate, fit_at, noise_level, residual_structure, uncertainty
from sagedoa.likelihood.stochastic import Stochastic, dispersion
from sagedoa.numerics.covariances import power_at
from sagedoa.numerics.linalg import abs2, assign
from sagedoa.numerics.simd import inner
from sagedoa.order.thresholds import Thresholds
from sagedoa.search.batch import Batch, begin
from sagedoa.search.grid import is_near
from sagedoa.search.moves import Search


@by_reference
class StochasticSpread(NamedTuple):
    """What the stochastic likelihood makes of each fit, in place of the deterministic one."""

    variances: Floats  # (B, M, 3)
    is_weak: Booleans  # (B, M)


NOT_STOCHASTIC = StochasticSpread(np.zeros((0, 0, 3)), np.zeros((0, 0), np.bool_))


@kernel
def _is_faded(model: Deterministic, count: int, n: int, snapshots: float) -> bool:
    """Whether the fitted waves and the noise cancel at a quiet channel, as they can in a snapshot or two."""
    space = model.space
    fitted = 0.0
    for m in range(count):
        for k in range(count):
            fitted += (space.basis[m, n] * model.beams[m, k] * space.basis[k, n].conjugate()).real
    noise = residual(model, count) / space.weights.size
    power = power_at(space.covariance[: space.rows[0]], n)
    if snapshots > 2:
        return power > TUNING.faint_power * (fitted + noise)
    by_chance = space.weights.size * (power / noise * np.exp(-fitted / noise)) ** snapshots  # that noise cancels them
    return power > TUNING.faint_power * fitted or by_chance > TUNING.negligible_power


@kernel
def _channel_flags(
    model: Deterministic, work: DiagnosisWorkspace, batch: Batch, b: int, snapshots: float, is_defined: bool
) -> int:
    covariance = batch.covariance[b]
    powers = work.order.weights
    loudest = 0.0
    for n in range(powers.size):
        powers[n] = power_at(covariance, n)
        loudest = max(loudest, powers[n])
    flags = 0
    for n in range(powers.size):
        is_quiet = powers[n] < TUNING.negligible_power * loudest and is_silent(powers, n)
        if is_quiet and not (is_defined and _is_faded(model, batch.sources[b], n, snapshots)):
            flags |= record.SILENT_CHANNEL
    if snapshots > 2 and noise_level(fit_at(batch.fits, b)) > 1e-7 and find_copies(covariance, powers, work.vector)[1]:
        flags |= record.COPIED_CHANNEL
    return flags


@kernel
def _fit_flags(batch: Batch, b: int, structure: Structure, flags: int) -> int:
    """Complete the residual's flags with those of the fit as a whole."""
    fit = fit_at(batch.fits, b)
    count = batch.sources[b]
    if not noise_level(fit) > 1e-7:
        flags &= ~record.UNEQUAL_NOISE  # which is then too slight to speak of
    elif is_poor(structure) and not flags & record.UNEQUAL_NOISE:
        flags |= record.POOR_FIT
    if count == 0:
        flags |= record.NO_SOURCES | (record.UNPLACED if flags & record.FIELD else 0)
    if not batch.converged[b]:
        flags |= record.NOT_CONVERGED
    for m in range(count):
        for k in range(count):
            if fit.power[m] < TUNING.faint_power * fit.power[k]:
                flags |= record.FAINT
    return flags


@kernel
def _phase_variance(model: Deterministic, search: Search, work: DiagnosisWorkspace, m: int) -> float:
    """A source's error bars in the array's own terms: the variance that they give the sensors' phases."""
    space = model.space
    a = model.space.steering[m]
    slope = work.vector
    total = 0.0
    for k in range(search.bounds.angles):
        steering_slope(space.response, space.weights, vector_at(work.fit.directions, m), k, a, slope)
        total += work.spread.variances[m, k] * (inner(slope, slope).real - abs2(inner(a, slope)) / a.size) / a.size
    return total


@kernel
def _source_flags(model: Deterministic, search: Search, work: DiagnosisWorkspace, count: int, m: int) -> int:
    u = vector_at(work.fit.directions, m)
    steering = model.space.steering
    flags = record.WEAK if work.is_weak[m] else 0
    if is_on_edge(search.bounds, u):
        flags |= record.EDGE
    for k in range(count):
        apart = 1.0 - abs2(inner(steering[k], steering[m])) / steering.shape[1] ** 2
        if k != m and apart < 0.5 and not apart > 4.0 * (work.phase_variance[m] + work.phase_variance[k]) + 1e-5:
            flags |= record.MERGED
    for k in range(scan_pattern(search, work, model.space.weights, steering[m])):
        if not is_near(search.grid, work.lobes[k], u):
            flags |= record.HIGH_LOBE
    return flags


@kernel
def _rank_by_power(fit: Fit, count: int, place: Integers) -> None:
    for m in range(count):
        place[m] = 0
        for k in range(count):
            if fit.power[k] > fit.power[m] or (fit.power[k] == fit.power[m] and k < m):
                place[m] += 1


@kernel
def _write_sources(
    model: Deterministic, search: Search, work: DiagnosisWorkspace, frame: Frame, batch: Batch, b: int, out: Estimates
) -> None:
    variances = work.spread.variances
    bounds = search.bounds
    found = fit_at(batch.fits, b)
    count = batch.sources[b]
    for m in range(count):
        work.phase_variance[m] = _phase_variance(model, search, work, m)
        widen_near_mirror(bounds, direction(bounds, vector_at(work.fit.directions, m)), variances[m])
    for m in range(count):
        u = direction(bounds, vector_at(found.directions, m))
        place = work.place[m]
        out.order[b, place] = m
        out.power[b, place] = found.power[m]
        out.azimuth[b, place], out.elevation[b, place] = to_estimate(frame, u)
        bars = to_error_bars(frame, bounds, u, variances[m, 0], variances[m, 1])
        out.azimuth_std[b, place], out.elevation_std[b, place] = bars
        out.length_variance[b, place] = variances[m, bounds.coordinates - 1]
        out.mirror_azimuth[b, place], out.mirror_elevation[b, place] = to_angles(frame, reflect(u, frame.normal))
        out.echo_of[b, place] = work.place[work.echo_of[m]] if work.echo_of[m] >= 0 else -1
        out.source_flags[b, place] = _source_flags(model, search, work, count, m)
        out.flags[b] |= out.source_flags[b, place]
    if batch.rival[b, 0] != 0.0 or batch.rival[b, 1] != 0.0:
        out.flags[b] |= record.AMBIGUOUS
        out.rival[b, 0], out.rival[b, 1] = to_estimate(frame, vector_at(batch.rival, b))


@kernel
def _noise_spread(
    model: Deterministic,
    search: Search,
    work: DiagnosisWorkspace,
    thresholds: Thresholds,
    stochastic: StochasticSpread,
    b: int,
    count: int,
    is_defined: bool,
) -> None:
    """Fill in the variances that noise alone gives, and which sources it could have made."""
    spread = work.spread
    is_stochastic = len(stochastic.is_weak) > 0
    if is_defined and not is_stochastic:
        uncertainty(model, search.bounds, work.fit, count, thresholds.snapshots, spread)
    for m in range(count):
        if is_stochastic:
            assign(spread.variances[m], stochastic.variances[b, m])
            work.is_weak[m] = stochastic.is_weak[b, m]
        elif is_defined:
            work.is_weak[m] = spread.evidence[m] < thresholds.over_noise[count - 1, count - 1]
        else:  # two sources in exactly one place
            spread.variances[m, 0] = spread.variances[m, 1] = spread.variances[m, 2] = math.inf
            work.is_weak[m] = False


@kernel
def _clear_capped(
    model: Deterministic, search: Search, work: DiagnosisWorkspace, thresholds: Thresholds, count: int
) -> None:
    """A weak source was weighed against the strong ones' mismatch. Weigh it against noise, now that they are capped."""
    uncertainty(model, search.bounds, work.fit, count, thresholds.snapshots, work.capped)
    for m in range(count):
        if work.capped.evidence[m] > thresholds.over_noise[count - 1, count - 1]:
            work.is_weak[m] = False


@kernel
def _stochastic_flags(work: DiagnosisWorkspace, count: int, own: Structure, deterministic: Structure) -> int:
    """The stochastic model's own structure counts where sources are correlated, or no sensor is spare to check it."""
    if not is_poor(own):
        return 0
    if math.isnan(deterministic.score):
        return record.POOR_FIT
    for m in range(count):
        if work.echo_of[m] >= 0:
            return record.CORRELATED
    return 0


@kernel
def _write_structure(
    work: DiagnosisWorkspace, batch: Batch, b: int, structure: Structure, is_stochastic: bool, out: Estimates
) -> None:
    """The stochastic model has already written its own."""
    if is_stochastic and noise_level(fit_at(batch.fits, b)) > 1e-7:
        own = Structure(out.residual_score[b], out.residual_share[b])
        out.flags[b] |= _stochastic_flags(work, batch.sources[b], own, structure)
    if not is_stochastic:
        out.residual_score[b] = structure.score
    if not is_stochastic or is_poor(structure):
        out.residual_share[b] = structure.share


@direct_entry
def assess(
    model: Deterministic,
    search: Search,
    work: DiagnosisWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    frame: Frame,
    stochastic: StochasticSpread,
    by_power: bool,
    out: Estimates,
) -> None:
    """Fill `out`. The residual is accounted for in the deterministic model's terms, whichever was fitted."""
    fit = work.fit
    snapshots = thresholds.snapshots
    is_stochastic = len(stochastic.is_weak) > 0
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        found = begin(model, search, batch, b)
        count = batch.sources[b]
        copy_fit(fit, found, count)
        leave_mirror(search.bounds, fit, count)
        is_defined = evaluate(model, fit, count) < math.inf and count < fit.noise.size
        score, share = residual_structure(model, fit, count, snapshots) if is_defined else (math.nan, 0.0)
        structure = Structure(score, share)
        _noise_spread(model, search, work, thresholds, stochastic, b, count, is_defined)
        for m in range(count):
            work.place[m] = m
            work.echo_of[m] = -1
            work.is_weak[m] |= found.power[m] == 0.0
        if by_power:
            _rank_by_power(found, count, work.place)

        flags = _channel_flags(model, work, batch, b, snapshots, is_defined)
        if is_defined and snapshots < math.inf:
            flags |= account_for_residual(model, search, work, thresholds, batch, b, structure)
        elif is_defined:
            find_echoes(model, found, count, noise_level(fit), snapshots, work.echo_of)
        if batch.signal_cap[b] > 0.0:
            _clear_capped(model, search, work, thresholds, count)
        out.flags[b] = _fit_flags(batch, b, structure, flags) | (0 if thresholds.can_test else record.UNTESTED)

        _write_structure(work, batch, b, structure, is_stochastic, out)
        _write_sources(model, search, work, frame, batch, b, out)


@direct_entry
def assess_stochastic(
    model: Stochastic,
    search: Search,
    work: DiagnosisWorkspace,
    batch: Batch,
    snapshots: float,
    gain: float,
    stochastic: StochasticSpread,
    out: Estimates,
) -> None:
    """Fill `stochastic` and the residual's structure. A source that adds less log-likelihood than `gain` is weak."""
    fit = work.fit
    spread = work.spread
    coordinates = search.bounds.coordinates
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        count = batch.sources[b]
        copy_fit(fit, begin(model, search, batch, b), count)
        leave_mirror(search.bounds, fit, count)
        evaluate(model, fit, count)
        score, out.residual_share[b] = residual_structure(model, fit, count, snapshots)
        out.residual_score[b] = score
        widening = 1.0
        if fit.noise.size - count - 0.5 * coordinates < 0.5 and TUNING.significant_score < score < math.inf:
            widening = dispersion(model, count, score)  # no sensor is spare to show the errors one by one
        uncertainty(model, search.bounds, fit, count, snapshots, spread)
        for m in range(count):
            stochastic.is_weak[b, m] = spread.evidence[m] < gain
            for k in range(coordinates):
                stochastic.variances[b, m, k] = widening * spread.variances[m, k]
