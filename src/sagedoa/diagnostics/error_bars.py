"""The part of the error bars that noise does not explain.

The likelihood's slope along an angle is Re dᴴl, where d is the steering vector's slope and l is that source's
mismatch: the residual's correlation with its signal. The fit has made that one component of l zero, but the
others show how large it would have been. So the angles' covariance is F⁻¹ · ½Re(DᴴΓD ∘ LᴴL)/n · F⁻¹, where F is
the curvature, Γ the errors' coherence between sensors, and n the dimensions in which they were seen.
"""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Vector
from sagedoa.compiler.decorators import kernel
from sagedoa.diagnostics.workspace import DiagnosisWorkspace
from sagedoa.geometry.sphere import Bounds, dot, store_vector, tangents, vector_at
from sagedoa.likelihood.deterministic import Deterministic, own_energy, project_slopes, sandwich, steering_mismatch
from sagedoa.likelihood.fit import Fit, student_factor
from sagedoa.likelihood.subspace import apply_covariance
from sagedoa.numerics.linalg import abs2, deflate, factor_positive, scaled
from sagedoa.numerics.simd import inner, multiply, weigh_into
from sagedoa.order.residual import ratio_score
from sagedoa.order.thresholds import Thresholds

_OFF_THE_MIRROR = 1e-5  # radians
_TWO_SIGMA = 1.96


class Leftover(NamedTuple):
    noise: float  # the variance of all that is independent of the sources, but for `unplaced`
    score: float  # the significance of all the sources' mismatch together
    unplaced: float  # the energy of signals that the fit leaves out
    is_field: bool  # whether signals come from all around


@kernel
def belief(score: float) -> float:
    """How far an effect is allowed for: not at one deviation, which leaves most clean data alone, and wholly at two."""
    return min(max(score - 1.0, 0.0), 1.0)


@kernel
def _diffuse_form(model: Deterministic, diffuse: Complexes, vector: Complexes, work: DiagnosisWorkspace) -> float:
    """Leave Γ · vector, whitened, in `work.product`, and return vectorᴴΓ vector."""
    weights = model.space.weights
    weigh_into(work.weighted, weights, vector)
    multiply(diffuse, work.weighted, work.product)
    weigh_into(work.product, weights, work.product)
    return inner(vector, work.product).real


@kernel
def _diffuse_share(
    model: Deterministic, count: int, thresholds: Thresholds, work: DiagnosisWorkspace
) -> tuple[float, float, float]:
    """How much of the mismatch looks like echoes from all around; tr P⊥Γ; and the dimensions that those fill.

    lᴴΓl/lᴴl averages tr(P⊥Γ)/(N - M) for channel errors, and tr(P⊥Γ)²/tr(P⊥Γ) for echoes.
    """
    basis = model.space.basis
    sensors = work.vector.size
    seen = float(sensors)
    squared = sensors * sensors / thresholds.beams
    along = energy = 0.0
    for m in range(count):
        seen -= _diffuse_form(model, thresholds.diffuse, basis[m], work)
        deflate(basis, count, work.product, work.vector)
        squared -= inner(work.product, work.product).real + inner(work.vector, work.vector).real
        along += _diffuse_form(model, thresholds.diffuse, work.mismatches[m], work)
        energy += inner(work.mismatches[m], work.mismatches[m]).real
    seen = max(seen, 1e-9)
    for_errors = seen / (sensors - count)
    for_echoes = squared / seen
    share = (along / max(energy, 1e-300) - for_errors) / max(for_echoes - for_errors, 1e-9)
    return min(max(share, 0.0), 1.0), seen, min(seen / max(for_echoes, 1e-9), sensors - count)


@kernel
def _measure_mismatch(
    model: Deterministic, count: int, freedom: float, left: Leftover, snapshots: float, work: DiagnosisWorkspace
) -> bool:
    """Fill in LᴴL, as far as it is more than noise, and return whether any is.

    A signal that the fit leaves out adds the most that it could.
    """
    products = work.mismatch_products
    mismatches = work.mismatches
    found = False
    for m in range(count):
        steering_mismatch(model, count, m, mismatches[m])
        seen = inner(mismatches[m], mismatches[m]).real
        power = model.signals[m, m].real
        by_chance = freedom * left.noise * power / snapshots
        work.belief[m] = 0.0
        if seen > by_chance > 0.0:
            score = ratio_score(seen / by_chance, freedom, freedom * max(snapshots - count, 1.0))
            work.belief[m] = belief(max(score, left.score)) * (1.0 - by_chance / seen)
        for k in range(m + 1):
            products[m, k] = scaled(inner(mismatches[m], mismatches[k]), np.sqrt(work.belief[m] * work.belief[k]))
            products[k, m] = products[m, k].conjugate()
        if left.unplaced > 0.0 and power > 0.0:
            products[m, m] += left.unplaced * power * min(left.unplaced / own_energy(model, m), 1.0)
        found |= products[m, m].real > 0.0
    return found


@kernel
def _channel_error_factor(model: Deterministic, coordinates: int, count: int, work: DiagnosisWorkspace) -> float:
    """½/n for errors that are alike in amplitude and phase, with Student's allowance for few spare sensors.

    Only the phases turn a direction. Where they hold most of the mismatch, as misplaced sensors make them, the
    amplitudes say nothing of their size.
    """
    sensors = work.vector.size
    total = 0.0
    in_phase = 0.0
    for m in range(count):
        for n in range(sensors):
            a = model.space.steering[m, n]
            error = work.mismatches[m, n]
            total += work.belief[m] * abs2(error)
            in_phase += work.belief[m] * (error * a.conjugate()).imag ** 2 / (abs2(a) + 1e-300)
    amplitudes = float(sensors - count)
    phases = amplitudes - coordinates
    pooled = student_factor(amplitudes + phases) ** 2 / (amplitudes + phases)
    if phases < 1.0 or not 0.0 < in_phase < total:
        return pooled
    score = ratio_score(in_phase * amplitudes / ((total - in_phase) * phases), 0.5 * phases, 0.5 * amplitudes)
    alone = student_factor(max(phases, 2.0)) ** 2 * in_phase / (total * phases)
    return pooled + belief(score) * max(alone - pooled, 0.0)


@kernel
def _fill_scatters(
    model: Deterministic, coordinates: int, count: int, left: Leftover, thresholds: Thresholds, work: DiagnosisWorkspace
) -> float:
    """Fill the curvature, and the scatters under channel errors, echoes, a calibration's error and a field.

    Returns the dimensions of echoes from all around that the fitted angles absorb.
    """
    slopes = model.slopes
    signals = model.signals
    scatters = work.scatters
    absorbed = 0.0
    for i in range(count * coordinates):
        along = _diffuse_form(model, thresholds.diffuse, slopes[i], work)
        absorbed += 0.5 * along / (count * max(inner(slopes[i], slopes[i]).real, 1e-300))
        if left.is_field:
            apply_covariance(model.space, slopes[i], work.vector)
        for j in range(i + 1):
            m = i // coordinates
            k = j // coordinates
            overlap = inner(slopes[j], slopes[i])
            mismatch = work.mismatch_products[m, k]
            model.curvature[i, j] = (overlap * (signals[m, k] - scaled(model.gain[m, k], left.noise))).real
            scatters[0, i, j] = (overlap * mismatch).real
            scatters[1, i, j] = (inner(slopes[j], work.product) * mismatch).real
            scatters[2, i, j] = (overlap * inner(signals[k, :count], signals[m])).real
            scatters[3, i, j] = (inner(slopes[j], work.vector) * signals[m, k]).real if left.is_field else 0.0
    return absorbed


@kernel
def add_mismatch(
    model: Deterministic, coordinates: int, count: int, left: Leftover, thresholds: Thresholds, work: DiagnosisWorkspace
) -> None:
    """Widen `work.spread` for the fit last evaluated.

    Signals from all around are mostly the sources' own echoes, which hopping or motion has decorrelated. They do
    not average out, so the energy that they put along each slope counts as if it were one snapshot's.
    """
    size = count * coordinates
    freedom = work.vector.size - count - 0.5 * coordinates
    is_seen = freedom >= 0.5 and _measure_mismatch(model, count, freedom, left, thresholds.snapshots, work)
    if not (is_seen or left.is_field or thresholds.calibration_error > 0.0):
        return
    project_slopes(model, coordinates, work.fit, count)
    diffuse, seen, filled = _diffuse_share(model, count, thresholds, work) if is_seen else (0.0, 1.0, 1.0)
    absorbed = _fill_scatters(model, coordinates, count, left, thresholds, work)
    factor_positive(model.curvature, size)
    for_errors = _channel_error_factor(model, coordinates, count, work) if is_seen else 0.0
    for_echoes = 0.5 * student_factor(2.0 * filled - coordinates) ** 2 / max(seen - absorbed, 0.25 * seen)
    for i in range(size):
        variance = 0.0
        if is_seen:
            variance = for_errors * sandwich(model, work.scatters[0], size, i)
            variance += diffuse * max(for_echoes * sandwich(model, work.scatters[1], size, i) - variance, 0.0)
        # A calibration's error and a field show as mismatch too, so they are not added to it.
        if thresholds.calibration_error > 0.0:
            variance = max(variance, 0.5 * thresholds.calibration_error * sandwich(model, work.scatters[2], size, i))
        if left.is_field:
            variance = max(variance, 0.5 * sandwich(model, work.scatters[3], size, i))
        work.spread.variances[i // coordinates, i % coordinates] += variance


@kernel
def leave_mirror(bounds: Bounds, fit: Fit, count: int) -> None:
    """Move sources a hair off a line's end or a plane's horizon, where a slope of zero would hide their bars."""
    for m in range(count):
        u = vector_at(fit.directions, m)
        normal = bounds.mirror
        if abs(dot(u, normal)) < _OFF_THE_MIRROR:
            shift = 2.0 * _OFF_THE_MIRROR
            store_vector(
                fit.directions, m, (u[0] + shift * normal[0], u[1] + shift * normal[1], u[2] + shift * normal[2])
            )


@kernel
def widen_near_mirror(bounds: Bounds, u: Vector, variances: Floats) -> None:
    """Near a line's end or a plane's horizon the phases follow the cosine of the angle from it.

    It is the cosine whose error is normal. Two bars must reach the further end of the interval that this gives.
    """
    for k in range(bounds.angles):
        across = abs(dot(tangents(bounds.angles, u)[k], bounds.mirror))
        gap = abs(dot(u, bounds.mirror)) / max(across, 1e-9)
        if across > 0.7 and gap * gap < 16.0 * variances[k] < math.inf:
            change = 2.0 * _TWO_SIGMA * gap * np.sqrt(variances[k])  # of the angle's square
            reach = max(np.sqrt(gap * gap + change) - gap, gap - np.sqrt(max(gap * gap - change, 0.0)))
            variances[k] = reach * reach / 3.8
