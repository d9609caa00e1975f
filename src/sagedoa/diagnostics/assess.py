"""Measure finished narrowband fits: their error bars, and the flags that the checks read."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.channels.screen import copied_pair, is_silent
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.region import is_on_edge
from sagedoa.diagnostics.error_bars import Leftover, add_mismatch, leave_mirror, widen_near_mirror
from sagedoa.diagnostics.lobes import scan_pattern
from sagedoa.diagnostics.record import Estimates
from sagedoa.diagnostics.workspace import DiagnosisWorkspace
from sagedoa.geometry.frame import Frame, to_angles, to_error_bars, to_estimate
from sagedoa.geometry.response import steering_slope
from sagedoa.geometry.sphere import direction, reflect, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fit, copy_fit, evaluate, fit_at, noise_level, residual_structure, uncertainty
from sagedoa.likelihood.stochastic import Stochastic, dispersion
from sagedoa.numerics.compile import by_reference, direct_entry, kernel
from sagedoa.numerics.linalg import abs2, assign, scaled, trace
from sagedoa.numerics.simd import inner
from sagedoa.order.residual import ResidualParts, diagonal_structure, independent_structure, split_residual
from sagedoa.order.signals import bound_signals, placed_signals, whitened_floor
from sagedoa.order.thresholds import Thresholds
from sagedoa.order.weighting import cap_signals
from sagedoa.search.batch import UNCOUNTED, Batch, begin
from sagedoa.search.grid import is_near, squared_steps
from sagedoa.search.moves import Search, spare_dimensions

_ENOUGH_CHECKS = 3.0  # spare dimensions; with fewer, a miswired array can look nearly right
_TWO_BEAMS = 8.0  # grid steps


@by_reference
class StochasticSpread(NamedTuple):
    """What the stochastic likelihood makes of each fit, in place of the deterministic one."""

    variances: Floats  # (B, M, 3)
    is_weak: Booleans  # (B, M)


NOT_STOCHASTIC = StochasticSpread(np.zeros((0, 0, 3)), np.zeros((0, 0), np.bool_))


class Structure(NamedTuple):
    """What a fit leaves beyond noise."""

    score: float  # in standard deviations; NaN if the data cannot show it
    share: float  # of the data's power


@kernel
def _is_poor(structure: Structure) -> bool:
    return structure.score > TUNING.conclusive_score and structure.share > TUNING.ordinary_mismatch


@kernel
def _is_faded(model: Deterministic, count: int, n: int, snapshots: float) -> bool:
    """Whether the fitted waves cancel at a quiet channel, as they can in a snapshot or two."""
    space, fitted = model.space, 0.0
    for m in range(count):
        for k in range(count):
            fitted += (space.basis[m, n] * model.beams[m, k] * space.basis[k, n].conjugate()).real
    noise, power = residual(model, count) / len(space.covariance), space.covariance[n, n].real
    if snapshots > 2:
        return power > TUNING.faint_power * (fitted + noise)
    return power > TUNING.faint_power * fitted or (power > 0.0 and fitted < noise)


@kernel
def _channel_flags(model: Deterministic, batch: Batch, b: int, snapshots: float, is_defined: bool) -> int:
    covariance, flags = batch.covariance[b], 0
    for n in range(len(covariance)):
        if is_silent(covariance, n) and not (is_defined and _is_faded(model, batch.sources[b], n, snapshots)):
            flags |= record.SILENT_CHANNEL
    if snapshots > 2 and noise_level(fit_at(batch.fits, b)) > 1e-7 and copied_pair(covariance)[1] > 0:
        flags |= record.COPIED_CHANNEL
    return flags


@kernel
def _find_echoes(model: Deterministic, fit: Fit, count: int, noise: float, snapshots: float, echo_of: Integers) -> None:
    """For each source, the strongest that carries the same signal beyond chance."""
    signals, gain = model.signals, model.gain
    for m in range(count):
        strongest = fit.power[m]
        for k in range(count):
            if not fit.power[k] > strongest:
                continue
            correlation = abs2(signals[m, k]) / (signals[m, m].real * signals[k, k].real)
            evidence = -(snapshots - 1.0) * np.log(max(1.0 - correlation, 1e-15))
            shared = abs2(signals[m, k] - scaled(gain[m, k], noise))
            powers = (signals[m, m].real - noise * gain[m, m].real) * (signals[k, k].real - noise * gain[k, k].real)
            if evidence > TUNING.significant_score**2 and shared > TUNING.same_signal * powers > 0.0:
                echo_of[m], strongest = k, fit.power[k]


@kernel
def _path_flags(
    search: Search, work: DiagnosisWorkspace, count: int, parts: ResidualParts, shows_curvature: bool
) -> int:
    """Whether a fault or a near source could pass for the echoes that were fitted, or hide in the mismatch."""
    sensors, directions = work.vector.size, work.fit.directions
    flags = echoes = 0
    for m in range(count):
        if work.echo_of[m] >= 0:
            echoes += 1
            steps = squared_steps(search.grid, vector_at(directions, m), vector_at(directions, work.echo_of[m]))
            if steps < _TWO_BEAMS * _TWO_BEAMS and shows_curvature:
                flags |= record.CLOSE_PATHS
    spare = spare_dimensions(sensors, count, search.bounds.coordinates)
    has_mismatch = count == 1 and parts.mismatch_score > TUNING.conclusive_score
    if (echoes > 0 or has_mismatch) and spare < _ENOUGH_CHECKS:
        flags |= record.SUSPECT_WAVE
    further_signals = count - echoes - 1
    if echoes > 0 and spare + further_signals * (sensors - count) <= 0.0:  # so many paths fit any data
        flags |= record.AMBIGUOUS
    return flags


@kernel
def _explain_structure(
    model: Deterministic,
    work: DiagnosisWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    b: int,
    structure: Structure,
    parts: ResidualParts,
) -> tuple[int, float]:
    """Flags that say what a significant structure is, and the energy of a few signals that no source holds."""
    count, total, flags = batch.sources[b], trace(model.space.covariance), 0
    explained = total - residual(model, count)
    independent_score = independent_structure(model, count, thresholds.snapshots, work.order)
    if independent_score > TUNING.significant_score:
        flags |= record.MORE_SIGNALS
    if batch.signals[b] == UNCOUNTED and independent_score < TUNING.white_score and not _is_poor(structure):
        return flags, 0.0  # it is all mismatch, and slight
    bound_signals(batch, b, thresholds, work.order)
    floor = whitened_floor(model, batch.floor[b])
    unplaced = max(parts.independent - (work.vector.size - count) * floor, 0.0)
    if batch.is_field[b]:
        return flags | record.FIELD | (record.ABOVE_FIELD if explained > unplaced else 0), 0.0
    if batch.signals[b] > placed_signals(model, count, floor, thresholds, work.order):
        flags |= record.UNPLACED | record.FAINT
        return flags | (record.NEGLIGIBLE if unplaced < TUNING.negligible_power * explained else 0), unplaced
    is_mismatch = parts.mismatch > TUNING.ordinary_mismatch * explained
    if _is_poor(structure) and not (is_mismatch and parts.mismatch_score > TUNING.significant_score):
        is_diagonal = 2.0 * diagonal_structure(model, count, work.order) > structure.share * total
        flags |= record.UNEQUAL_NOISE if is_diagonal else 0
    return flags, 0.0


@kernel
def _account_for_residual(
    model: Deterministic,
    search: Search,
    work: DiagnosisWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    b: int,
    structure: Structure,
) -> int:
    """Widen the bars and find echoes; return the flags that the residual raises. May leave the model capped."""
    count, snapshots = batch.sources[b], thresholds.snapshots
    dimensions = work.vector.size - count
    parts = split_residual(model, count, snapshots, work.order)
    flags, unplaced = 0, 0.0
    if structure.score > TUNING.significant_score:
        flags, unplaced = _explain_structure(model, work, thresholds, batch, b, structure, parts)
    if batch.signal_cap[b] > 0.0:
        cap_signals(model, count, batch.signal_cap[b], parts.independent / dimensions, work.order)
        evaluate(model, work.fit, count)
    noise = (parts.independent - unplaced) / dimensions
    left = Leftover(noise, parts.mismatch_score, unplaced, flags & record.FIELD != 0)
    add_mismatch(model, search.bounds.coordinates, count, left, thresholds, work)
    _find_echoes(model, fit_at(batch.fits, b), count, noise, snapshots, work.echo_of)
    explained = trace(model.space.covariance) - residual(model, count)
    by_chance = TUNING.significant_score * parts.independent / (explained * snapshots + 1e-300)  # a subspace's mismatch
    return flags | _path_flags(search, work, count, parts, by_chance < TUNING.ordinary_mismatch)


@kernel
def _fit_flags(batch: Batch, b: int, structure: Structure, flags: int) -> int:
    """Complete the residual's flags with those of the fit as a whole."""
    fit, count = fit_at(batch.fits, b), batch.sources[b]
    if not noise_level(fit) > 1e-7:
        flags &= ~record.UNEQUAL_NOISE  # which is then too slight to speak of
    elif _is_poor(structure) and not flags & record.UNEQUAL_NOISE:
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
    space, a, slope, total = model.space, model.space.steering[m], work.vector, 0.0
    for k in range(search.bounds.angles):
        steering_slope(space.response, space.weights, vector_at(work.fit.directions, m), k, a, slope)
        total += work.spread.variances[m, k] * (inner(slope, slope).real - abs2(inner(a, slope)) / a.size) / a.size
    return total


@kernel
def _source_flags(model: Deterministic, search: Search, work: DiagnosisWorkspace, count: int, m: int) -> int:
    u, steering = vector_at(work.fit.directions, m), model.space.steering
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
    variances, bounds = work.spread.variances, search.bounds
    found, count = fit_at(batch.fits, b), batch.sources[b]
    for m in range(count):
        work.phase_variance[m] = _phase_variance(model, search, work, m)
        widen_near_mirror(bounds, direction(bounds, vector_at(work.fit.directions, m)), variances[m])
    for m in range(count):
        u, place = direction(bounds, vector_at(found.directions, m)), work.place[m]
        out.order[b, place], out.power[b, place] = m, found.power[m]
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
    spread, is_stochastic = work.spread, len(stochastic.is_weak) > 0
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
    if not _is_poor(own):
        return 0
    if math.isnan(deterministic.score):
        return record.POOR_FIT
    for m in range(count):
        if work.echo_of[m] >= 0:
            return record.CORRELATED
    return 0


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
    fit, snapshots, is_stochastic = work.fit, thresholds.snapshots, len(stochastic.is_weak) > 0
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        found, count = begin(model, search, batch, b), batch.sources[b]
        copy_fit(fit, found, count)
        leave_mirror(search.bounds, fit, count)
        is_defined = evaluate(model, fit, count) < math.inf and count < fit.noise.size
        score, share = residual_structure(model, fit, count, snapshots) if is_defined else (math.nan, 0.0)
        structure = Structure(score, share)
        _noise_spread(model, search, work, thresholds, stochastic, b, count, is_defined)
        for m in range(count):
            work.place[m], work.echo_of[m] = m, -1
            work.is_weak[m] |= found.power[m] == 0.0
        if by_power:
            _rank_by_power(found, count, work.place)

        flags = _channel_flags(model, batch, b, snapshots, is_defined)
        if is_defined and snapshots < math.inf:
            flags |= _account_for_residual(model, search, work, thresholds, batch, b, structure)
        elif is_defined:
            _find_echoes(model, found, count, noise_level(fit), snapshots, work.echo_of)
        if batch.signal_cap[b] > 0.0:
            _clear_capped(model, search, work, thresholds, count)
        out.flags[b] = _fit_flags(batch, b, structure, flags) | (0 if thresholds.can_test else record.UNTESTED)

        if is_stochastic and noise_level(found) > 1e-7:
            own = Structure(out.residual_score[b], out.residual_share[b])
            out.flags[b] |= _stochastic_flags(work, count, own, structure)
        if not is_stochastic:
            out.residual_score[b] = score
        if not is_stochastic or _is_poor(structure):
            out.residual_share[b] = share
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
    fit, spread, coordinates = work.fit, work.spread, search.bounds.coordinates
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        count = batch.sources[b]
        copy_fit(fit, begin(model, search, batch, b), count)
        leave_mirror(search.bounds, fit, count)
        evaluate(model, fit, count)
        score, out.residual_share[b] = residual_structure(model, fit, count, snapshots)
        out.residual_score[b], widening = score, 1.0
        if fit.noise.size - count - 0.5 * coordinates < 0.5 and TUNING.significant_score < score < math.inf:
            widening = dispersion(model, count, score)  # no sensor is spare to show the errors one by one
        uncertainty(model, search.bounds, fit, count, snapshots, spread)
        for m in range(count):
            stochastic.is_weak[b, m] = spread.evidence[m] < gain
            for k in range(coordinates):
                stochastic.variances[b, m, k] = widening * spread.variances[m, k]
