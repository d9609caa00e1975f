"""Judge finished fits: error bars, and flags for whatever should make a user doubt them."""

import math

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Integers, Vector
from sagedoa.diagnostics.error_bars import Leftover, add_misfit, leave_mirror, reach_mirror
from sagedoa.diagnostics.record import (
    AMBIGUOUS,
    CLOSE_PATHS,
    COPIED_CHANNEL,
    DEAD_CHANNEL,
    DIFFUSE,
    EDGE,
    FAINT,
    FEW_CHECKS,
    FIELD,
    HIGH_LOBE,
    MERGED,
    POOR_FIT,
    UNEQUAL_NOISE,
    UNPLACED,
    WEAK,
    Estimates,
    Judged,
)
from sagedoa.geometry.frame import Frame, to_angles, to_error_bars, to_estimate
from sagedoa.geometry.response import steering_slope
from sagedoa.geometry.sphere import Bounds, direction, dot, edges, range_edge, reflect, tangents, vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fit, copy_fit, evaluate, fit_at, noise_level, residual_structure, uncertainty
from sagedoa.likelihood.stochastic import Stochastic, dispersion
from sagedoa.numerics.compile import direct_entry, kernel
from sagedoa.numerics.linalg import abs2, assign, scaled, trace
from sagedoa.numerics.simd import TILE, inner, project
from sagedoa.order.residual import (
    count_signals,
    diagonal_structure,
    level,
    noise_floor,
    placed_signals,
    split_residual,
)
from sagedoa.order.thresholds import Thresholds
from sagedoa.order.workspace import Bench
from sagedoa.search.batch import Batch, begin
from sagedoa.search.grid import find_peaks, is_near, squared_steps
from sagedoa.search.moves import Search, spare_dimensions

_EDGE_MARGIN = 1e-3  # radians
_ENOUGH_CHECKS = 3.0  # spare dimensions; with fewer, a miswired array can look nearly right
_TWO_BEAMS = 8.0  # grid steps
_DEAD = 1e-3  # of the power of most other channels


@kernel
def check_channels(covariance: Complexes, noisy: bool, copies: Integers) -> tuple[int, int]:
    """Flag a channel far quieter than most, and return it; and flag two that are equal although there is noise."""
    flags, dead, sensors = 0, 0, len(covariance)
    for i in range(sensors):
        power, louder = covariance[i, i].real, 0
        for j in range(sensors):
            other = covariance[j, j].real
            louder += _DEAD * other > power
            if noisy and j < i and abs2(covariance[i, j]) > (1.0 - 1e-9) * power * other > 0.0:
                flags |= COPIED_CHANNEL
                copies[0], copies[1] = j, i
        if 2 * louder >= sensors or power == 0.0:
            dead = i if not flags & DEAD_CHANNEL or power < covariance[dead, dead].real else dead
            flags |= DEAD_CHANNEL
    return flags, dead


@kernel
def on_edge(bounds: Bounds, source: Vector) -> bool:
    if bounds.coordinates > bounds.angles:
        side = range_edge(bounds, source, 1e-9)
        if side > 0.0 or (side < 0.0 and bounds.far > 1.0):  # a source may well be infinitely far
            return True
    u = direction(bounds, source)
    east, north = edges(bounds, u, _EDGE_MARGIN)
    mirrored = dot(bounds.mirror, bounds.mirror) > 0.0 and abs(dot(u, bounds.mirror)) < _EDGE_MARGIN
    if mirrored and bounds.angles == 2:  # a flat array's own plane, where ground-level sources are
        east_way, north_way, _ = tangents(2, u)
        east *= abs(dot(east_way, bounds.mirror)) < 0.5
        north *= abs(dot(north_way, bounds.mirror)) < 0.5
    return east != 0.0 or north != 0.0 or (mirrored and bounds.angles == 1)


@kernel
def scan_pattern(search: Search, bench: Bench, steering: Complexes) -> int:
    """Find the peaks of the beam pattern toward one source, which has a height of one there."""
    grid, real, imag = search.grid, search.scan.real, search.scan.imag
    for t in range(len(grid.steering)):
        project(grid.steering[t], steering, real, imag)
        pattern = bench.pattern[t * TILE :]
        for g in range(TILE):
            pattern[g] = (real[g] * real[g] + imag[g] * imag[g]) * (1.0 / steering.size**2)
    return find_peaks(grid, bench.pattern, bench.lobes, TUNING.high_lobe)


@kernel
def _blur(model: Deterministic, search: Search, bench: Bench, m: int, u: Vector) -> float:
    """A source's error bars in the array's own terms: the variance that they give the sensors' phases."""
    a, slope, total = model.space.steering[m], bench.slope, 0.0
    for k in range(search.bounds.angles):
        steering_slope(model.space.response, model.space.weights, u, k, a, slope)
        total += bench.spread.variances[m, k] * (inner(slope, slope).real - abs2(inner(a, slope)) / a.size) / a.size
    return total


@kernel
def _source_flags(model: Deterministic, search: Search, bench: Bench, count: int, m: int) -> int:
    u, steering = vector_at(bench.fit.directions, m), model.space.steering
    flags = EDGE if on_edge(search.bounds, u) else 0
    for k in range(count):
        apart = 1.0 - abs2(inner(steering[k], steering[m])) / steering.shape[1] ** 2
        if k != m and apart < 0.5 and not apart > 4.0 * (bench.blur[m] + bench.blur[k]) + 1e-5:
            flags |= MERGED
    for k in range(scan_pattern(search, bench, steering[m])):
        if not is_near(search.grid, bench.lobes[k], u):
            flags |= HIGH_LOBE
    return flags


@kernel
def _is_faded(model: Deterministic, count: int, n: int, snapshots: float) -> bool:
    """Whether the fitted waves cancel at a quiet channel, as they can in a snapshot or two."""
    space, fitted = model.space, 0.0
    for m in range(count):
        for k in range(count):
            fitted += (space.basis[m, n] * model.beams[m, k] * space.basis[k, n].conjugate()).real
    noise = residual(model, count) / len(space.covariance)
    expected = fitted + noise if snapshots > 2 else fitted
    power = space.covariance[n, n].real
    return TUNING.ordinary_mismatch * expected < power or (snapshots <= 2 and power > 0.0 and fitted < noise)


@kernel
def _find_echoes(
    model: Deterministic, found: Fit, count: int, noise: float, snapshots: float, echo_of: Integers
) -> bool:
    """For each source, the strongest that carries the same signal beyond chance. Returns whether there was any."""
    signals, gain, any_echo = model.signals, model.gain, False
    for m in range(count):
        for k in range(count):
            if found.power[k] > found.power[m if echo_of[m] < 0 else echo_of[m]]:
                alike = abs2(signals[m, k]) / (signals[m, m].real * signals[k, k].real)
                powers = (signals[m, m].real - noise * gain[m, m].real) * (signals[k, k].real - noise * gain[k, k].real)
                beyond_chance = (
                    -(snapshots - 1.0) * math.log(max(1.0 - alike, 1e-15))
                    > TUNING.significant_score * TUNING.significant_score
                )
                if (
                    beyond_chance
                    and abs2(signals[m, k] - scaled(gain[m, k], noise)) > TUNING.same_signal * powers > 0.0
                ):
                    echo_of[m], any_echo = k, True
    return any_echo


@kernel
def _account_for_misfit(
    model: Deterministic,
    coordinates: int,
    bench: Bench,
    standards: Thresholds,
    batch: Batch,
    b: int,
    score: float,
    share: float,
) -> int:
    """Widen the bars and find echoes; return the flags that the misfit raises. May leave the model levelled."""
    count, ledger, snapshots, flags = batch.sources[b], bench.ledger, standards.snapshots, 0
    room, unplaced, is_diffuse = bench.stray.size - count, 0.0, False
    errors, other, errors_score = split_residual(model, count, snapshots, ledger)
    if score > TUNING.significant_score:
        signals = count_signals(batch.covariance[b], standards, ledger)
        floor = noise_floor(model.space.weights, signals, ledger)
        explained = trace(model.space.covariance) - residual(model, count)
        if signals > placed_signals(model, count, floor, standards, ledger):
            unplaced = max(other - room * floor, 0.0)
            is_diffuse = signals > standards.beams
            flags = FIELD | (DIFFUSE if explained > unplaced else 0) if is_diffuse else UNPLACED | FAINT
        elif errors < TUNING.ordinary_mismatch * explained or errors_score < TUNING.significant_score:
            structure = share * trace(model.space.covariance)
            flags = UNEQUAL_NOISE if 2.0 * diagonal_structure(model, count, ledger) > structure else 0
    if batch.signal_cap[b] > 0.0:
        level(model, count, batch.signal_cap[b], other / room, ledger)
        evaluate(model, bench.fit, count)
    noise = (other - unplaced) / room
    add_misfit(model, coordinates, count, Leftover(noise, errors_score, unplaced, is_diffuse), standards, bench)
    has_echoes = _find_echoes(model, fit_at(batch.fits, b), count, noise, snapshots, bench.echo_of)
    if has_echoes or (count == 1 and errors_score > TUNING.conclusive_score):
        flags |= FEW_CHECKS if spare_dimensions(bench.stray.size, count, coordinates) < _ENOUGH_CHECKS else 0
    signals = 0
    for m in range(count):
        signals += bench.echo_of[m] < 0
    if has_echoes and spare_dimensions(bench.stray.size, count, coordinates) + (signals - 1) * room <= 0.0:
        flags |= AMBIGUOUS  # so many paths fit any data
    return flags


@kernel
def _write_sources(
    model: Deterministic, search: Search, bench: Bench, found: Fit, count: int, frame: Frame, verdict: Estimates, b: int
) -> None:
    variances, bounds = bench.spread.variances, search.bounds
    for m in range(count):
        bench.blur[m] = _blur(model, search, bench, m, vector_at(bench.fit.directions, m))
        reach_mirror(bounds, direction(bounds, vector_at(bench.fit.directions, m)), variances[m])
    for m in range(count):
        u, place = direction(bounds, vector_at(found.directions, m)), bench.place[m]
        verdict.length_variance[b, place] = variances[m, bounds.coordinates - 1]
        verdict.order[b, place], verdict.power[b, place] = m, found.power[m]
        verdict.echo_of[b, place] = bench.place[bench.echo_of[m]] if bench.echo_of[m] >= 0 else -1
        verdict.source_flags[b, place] |= _source_flags(model, search, bench, count, m)
        verdict.flags[b] |= verdict.source_flags[b, place]
        verdict.azimuth[b, place], verdict.elevation[b, place] = to_estimate(frame, u)
        bars = to_error_bars(frame, bounds, u, variances[m, 0], variances[m, 1])
        verdict.azimuth_std[b, place], verdict.elevation_std[b, place] = bars
        verdict.mirror_azimuth[b, place], verdict.mirror_elevation[b, place] = to_angles(
            frame, reflect(u, frame.normal)
        )


@direct_entry
def assess(
    model: Deterministic,
    search: Search,
    bench: Bench,
    standards: Thresholds,
    batch: Batch,
    frame: Frame,
    judged: Judged,
    by_power: bool,
    verdict: Estimates,
) -> None:
    """Fill `verdict`. The misfit is accounted for in the deterministic model's terms, whichever was fitted."""
    spread, fit, bounds, snapshots = bench.spread, bench.fit, search.bounds, standards.snapshots
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        found, count = begin(model, search, batch, b), batch.sources[b]
        copy_fit(fit, found, count)
        leave_mirror(bounds, fit, count)
        defined = evaluate(model, fit, count) < math.inf and count < fit.noise.size
        score, share = residual_structure(model, fit, count, snapshots) if defined else (math.nan, 0.0)
        if not len(judged.weak):
            verdict.misfit_score[b], verdict.misfit_share[b] = score, share
            if defined:
                uncertainty(model, bounds, fit, count, snapshots, spread)

        noisy = noise_level(found) > 1e-7
        flags, verdict.dead[b] = check_channels(batch.covariance[b], snapshots > 2 and noisy, verdict.copies[b])
        if flags & DEAD_CHANNEL and defined and _is_faded(model, count, verdict.dead[b], snapshots):
            flags ^= DEAD_CHANNEL
        if noisy and score > TUNING.conclusive_score and share > TUNING.ordinary_mismatch:
            flags |= POOR_FIT
        if batch.rival[b, 0] != 0.0 or batch.rival[b, 1] != 0.0:
            flags |= AMBIGUOUS

        for m in range(count):
            bench.place[m], bench.echo_of[m] = 0 if by_power else m, -1
            for k in range(count):
                bench.place[m] += by_power and (
                    found.power[k] > found.power[m] or (found.power[k] == found.power[m] and k < m)
                )
                flags |= FAINT if found.power[m] < TUNING.ordinary_mismatch * found.power[k] else 0
            if len(judged.weak):
                assign(spread.variances[m], judged.variances[b, m])
                weak = judged.weak[b, m]
            elif defined:
                weak = spread.evidence[m] < standards.over_noise[count - 1, count - 1]
            else:  # two sources in exactly one place
                spread.variances[m, 0] = spread.variances[m, 1] = spread.variances[m, 2] = math.inf
                weak = False
            verdict.source_flags[b, bench.place[m]] = WEAK if weak or found.power[m] == 0.0 else 0
        if defined and snapshots < math.inf:
            flags |= _account_for_misfit(model, bounds.coordinates, bench, standards, batch, b, score, share)
            if flags & UNEQUAL_NOISE:
                flags &= ~POOR_FIT if flags & POOR_FIT else ~UNEQUAL_NOISE
        elif defined:
            _find_echoes(model, found, count, noise_level(fit), snapshots, bench.echo_of)
        if batch.signal_cap[b] > 0.0:  # a weak source was weighed against the strong ones' errors, and not noise
            uncertainty(model, bounds, fit, count, snapshots, bench.levelled)
            for m in range(count):
                if bench.levelled.evidence[m] > standards.over_noise[count - 1, count - 1]:
                    verdict.source_flags[b, bench.place[m]] = 0
        if (
            len(judged.weak)
            and noisy
            and verdict.misfit_score[b] > TUNING.conclusive_score
            and verdict.misfit_share[b] > TUNING.ordinary_mismatch
        ):
            flags |= POOR_FIT if math.isnan(score) else 0
            for m in range(count):  # which that model takes to be uncorrelated
                flags |= POOR_FIT if bench.echo_of[m] >= 0 else 0
        if score > TUNING.conclusive_score and share > TUNING.ordinary_mismatch:
            verdict.misfit_share[b] = share
        for m in range(count):
            if bench.echo_of[m] >= 0:
                apart = squared_steps(
                    search.grid, vector_at(fit.directions, m), vector_at(fit.directions, bench.echo_of[m])
                )
                flags |= CLOSE_PATHS if apart < _TWO_BEAMS * _TWO_BEAMS else 0
        verdict.flags[b] = flags
        _write_sources(model, search, bench, found, count, frame, verdict, b)


@direct_entry
def judge_stochastic(
    model: Stochastic,
    search: Search,
    bench: Bench,
    batch: Batch,
    snapshots: float,
    gain: float,
    judged: Judged,
    verdict: Estimates,
) -> None:
    """Fill `judged` and the verdict's misfit. A source that adds less log-likelihood than `gain` is weak."""
    fit, spread, coordinates = bench.fit, bench.spread, search.bounds.coordinates
    for b in range(len(batch.active)):
        if not batch.active[b]:
            continue
        count = batch.sources[b]
        copy_fit(fit, begin(model, search, batch, b), count)
        leave_mirror(search.bounds, fit, count)
        evaluate(model, fit, count)
        score, verdict.misfit_share[b] = residual_structure(model, fit, count, snapshots)
        verdict.misfit_score[b], widening = score, 1.0
        if fit.noise.size - count - 0.5 * coordinates < 0.5 and TUNING.significant_score < score < math.inf:
            widening = dispersion(model, count, score)  # no sensor is spare to show the errors one by one
        uncertainty(model, search.bounds, fit, count, snapshots, spread)
        for m in range(count):
            judged.weak[b, m] = spread.evidence[m] < gain
            for k in range(coordinates):
                judged.variances[b, m, k] = widening * spread.variances[m, k]
