"""The part of the error bars that noise does not explain.

The likelihood's slope along an angle is Re dᴴl, where d is the steering vector's slope and l is what strays from
that source: the residual's correlation with its signal. The fit has made that one component of l zero, but the
others show how large it would have been. So the angles' covariance is F⁻¹ · ½Re(DᴴΓD ∘ LᴴL)/n · F⁻¹, where F is
the curvature, Γ the errors' coherence between sensors, and n the dimensions in which they were seen.
"""

import math
from typing import NamedTuple

from sagedoa._types import Complexes, Floats, Vector
from sagedoa.geometry.sphere import Bounds, dot, store_vector, tangents, vector_at
from sagedoa.likelihood.deterministic import Deterministic, own_energy, project_slopes, steering_mismatch
from sagedoa.likelihood.fit import Fit
from sagedoa.numerics.compile import kernel
from sagedoa.numerics.linalg import deflate, factor_positive, scaled, solve_factored
from sagedoa.numerics.simd import inner, multiply
from sagedoa.order.residual import ratio_score
from sagedoa.order.thresholds import Thresholds
from sagedoa.order.workspace import Bench

_OFF_THE_MIRROR = 1e-5  # radians
_TWO_SIGMA = 1.96


class Leftover(NamedTuple):
    noise: float  # its variance
    score: float  # the significance of all the sources' errors together
    unplaced: float  # the energy of signals that the fit leaves out
    is_diffuse: bool  # whether those come from all around


@kernel
def _echo(model: Deterministic, diffuse: Complexes, vector: Complexes, bench: Bench) -> float:
    """Leave Γ · vector, whitened, in `bench.echoed`, and return vectorᴴΓ vector."""
    weights = model.space.weights
    for n in range(weights.size):
        bench.weighted[n] = scaled(vector[n], weights[n])
    multiply(diffuse, bench.weighted, bench.echoed)
    for n in range(weights.size):
        bench.echoed[n] = scaled(bench.echoed[n], weights[n])
    return inner(vector, bench.echoed).real


@kernel
def _diffuse_share(model: Deterministic, count: int, standards: Thresholds, bench: Bench) -> tuple[float, float, float]:
    """How much of the errors looks like echoes from all around; tr P⊥Γ; and the dimensions that those fill.

    lᴴΓl/lᴴl averages tr(P⊥Γ)/(N - M) for channel errors, and tr(P⊥Γ)²/tr(P⊥Γ) for echoes.
    """
    basis, sensors = model.space.basis, bench.echoed.size
    seen, squared, along, energy = float(sensors), sensors * sensors / standards.beams, 0.0, 0.0
    for m in range(count):
        seen -= _echo(model, standards.diffuse, basis[m], bench)
        deflate(basis, count, bench.echoed, bench.stray)
        squared -= inner(bench.echoed, bench.echoed).real + inner(bench.stray, bench.stray).real
        along += _echo(model, standards.diffuse, bench.strays[m], bench)
        energy += inner(bench.strays[m], bench.strays[m]).real
    seen = max(seen, 1e-9)
    for_errors, for_echoes = seen / (sensors - count), squared / seen
    share = (along / energy - for_errors) / max(for_echoes - for_errors, 1e-9)
    return min(max(share, 0.0), 1.0), seen, min(seen / max(for_echoes, 1e-9), sensors - count)


@kernel
def _student(freedom: float) -> float:
    """How much further than a normal distribution Student's reaches to hold 95% (Cornish and Fisher)."""
    x = 1.0 / max(freedom, 1.0)
    return 1.0 + x * (1.210 + x * (1.440 + x * (1.304 + x * 1.5)))


@kernel
def _measure_errors(
    model: Deterministic, count: int, room: float, left: Leftover, snapshots: float, bench: Bench
) -> bool:
    """Fill `bench.errors` with LᴴL, as far as it is more than noise, and return whether any is.

    Signals from all around count as echoes. Any other that the fit leaves out adds the most that it could.
    """
    errors, found = bench.errors, False
    for m in range(count):
        steering_mismatch(model, count, m, bench.strays[m])
        seen, power = inner(bench.strays[m], bench.strays[m]).real, model.signals[m, m].real
        by_chance = room * left.noise * power / snapshots
        bench.belief[m] = 0.0
        if seen > by_chance > 0.0:  # rises from one deviation, which leaves most clean data alone, to two
            score = max(ratio_score(seen / by_chance, room, room * max(snapshots - count, 1.0)), left.score)
            bench.belief[m] = min(max(score - 1.0, 0.0), 1.0) * (1.0 - by_chance / seen)
        for k in range(m + 1):
            errors[m, k] = scaled(inner(bench.strays[m], bench.strays[k]), math.sqrt(bench.belief[m] * bench.belief[k]))
            errors[k, m] = errors[m, k].conjugate()
        if left.unplaced > 0.0 and power > 0.0:
            overlap = 1.0 if left.is_diffuse else min(left.unplaced / own_energy(model, m), 1.0)
            errors[m, m] += left.unplaced * power * overlap
        found |= errors[m, m].real > 0.0
    return found


@kernel
def add_misfit(
    model: Deterministic, coordinates: int, count: int, left: Leftover, standards: Thresholds, bench: Bench
) -> None:
    """Widen `bench.spread` for the fit last evaluated."""
    size, room, slopes = count * coordinates, bench.echoed.size - count - 0.5 * coordinates, model.slopes
    is_seen = room >= 0.5 and _measure_errors(model, count, room, left, standards.snapshots, bench)
    if not is_seen and standards.calibration_error == 0.0:
        return
    project_slopes(model, coordinates, bench.fit, count)
    diffuse, seen, filled = _diffuse_share(model, count, standards, bench) if is_seen else (0.0, 1.0, 1.0)
    beneath = left.noise  # what each beam holds besides its source
    if left.is_diffuse:
        diffuse, beneath = 1.0, beneath + left.unplaced * (bench.echoed.size - seen) / (count * seen)
    curvature, white, mixed, column, absorbed = model.curvature, model.scatter, bench.mixed, model.column, 0.0
    for i in range(size):
        absorbed += (
            0.5
            * _echo(model, standards.diffuse, slopes[i], bench)
            / max(inner(slopes[i], slopes[i]).real, 1e-300)
            / count
        )
        for j in range(i + 1):
            overlap, m, k = inner(slopes[j], slopes[i]), i // coordinates, j // coordinates
            curvature[i, j] = (overlap * model.signals[m, k]).real - beneath * (overlap * model.gain[m, k]).real
            known = overlap * inner(model.signals[k, :count], model.signals[m])
            bench.known[i, j] = bench.known[j, i] = 0.5 * standards.calibration_error * known.real
            white[i, j] = white[j, i] = (overlap * bench.errors[m, k]).real
            mixed[i, j] = mixed[j, i] = (inner(slopes[j], bench.echoed) * bench.errors[m, k]).real
    factor_positive(curvature, size)
    for_errors = 0.5 * _student(2.0 * room) ** 2 / room
    for_echoes = 0.5 * _student(2.0 * filled - coordinates) ** 2 / max(seen - absorbed, 0.25 * seen)
    for i in range(size):
        for j in range(size):
            column[j] = 1.0 if j == i else 0.0
        solve_factored(curvature, size, column)
        of_errors = of_echoes = of_calibration = 0.0
        for j in range(size):
            for k in range(size):
                of_errors += column[j] * white[j, k] * column[k] * for_errors
                of_calibration += column[j] * bench.known[j, k] * column[k]
                of_echoes += column[j] * mixed[j, k] * column[k] * for_echoes
        of_misfit = of_errors + diffuse * max(of_echoes - of_errors, 0.0) if is_seen else 0.0
        # A calibration's error shows as misfit too, so the two are not added.
        bench.spread.variances[i // coordinates, i % coordinates] += max(of_misfit, of_calibration)


@kernel
def leave_mirror(bounds: Bounds, fit: Fit, count: int) -> None:
    """Move sources a hair off a line's end or a plane's horizon, where a slope of zero would hide their bars."""
    for m in range(count):
        u, normal = vector_at(fit.directions, m), bounds.mirror
        if abs(dot(u, normal)) < _OFF_THE_MIRROR:
            shift = 2.0 * _OFF_THE_MIRROR
            store_vector(
                fit.directions, m, (u[0] + shift * normal[0], u[1] + shift * normal[1], u[2] + shift * normal[2])
            )


@kernel
def reach_mirror(bounds: Bounds, u: Vector, variances: Floats) -> None:
    """Near a line's end or a plane's horizon the phases follow the cosine of the angle from it.

    It is the cosine whose error is normal. Two bars must reach the further end of the interval that this gives.
    """
    for k in range(bounds.angles):
        across = abs(dot(tangents(bounds.angles, u)[k], bounds.mirror))
        gap = abs(dot(u, bounds.mirror)) / max(across, 1e-9)
        if across > 0.7 and gap * gap < 16.0 * variances[k] < math.inf:
            change = 2.0 * _TWO_SIGMA * gap * math.sqrt(variances[k])  # of the angle's square
            reach = max(math.sqrt(gap * gap + change) - gap, gap - math.sqrt(max(gap * gap - change, 0.0)))
            variances[k] = reach * reach / 3.8
