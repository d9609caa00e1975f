"""The expectation and maximisation steps of EM, MEM and SAGE, for each signal model.

An M-step returns a noise variance. SAGE's is the new σ. EM's and MEM's are terms, which sum over the sources
to the new σ. `along` and `across` are the paper's e and d: the energy of Rₘ in and off the source's direction.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from sagedoa._types import Complexes
from sagedoa.compiler.decorators import by_reference, generic, kernel
from sagedoa.geometry.response import Response, steer
from sagedoa.geometry.sphere import vector_at
from sagedoa.likelihood.fit import Fit, evaluate, noise_level
from sagedoa.likelihood.stochastic import Stochastic, invert, weigh
from sagedoa.likelihood.subspace import Subspace
from sagedoa.numerics.linalg import abs2, scaled, square_root
from sagedoa.numerics.simd import inner, subtract
from sagedoa.search.newton import LEAST_VARIANCE

EM, MEM, SAGE = range(3)


@by_reference
class SignalSteps(NamedTuple):
    """The deterministic model. Its steps are linear in the data and signals, so they run unchanged on a
    square root of their joint covariance, which has at most N + M columns however many snapshots there are.
    """

    space: Subspace
    joint: Complexes  # (B, N + M, N + M), that covariance for each problem, used up as it is factored
    root: Complexes  # (N + M, N + M): a row is a "snapshot" of data and then signals
    residual: Complexes  # (N + M, N), y - As
    hidden: Complexes  # (N + M, N), xₘ

    @classmethod
    def allocate(cls, response: Response, joint: Complexes) -> "SignalSteps":
        sensors = response.untuned.shape[1]
        size = joint.shape[-1]
        rows = np.zeros((2, size, sensors), complex)
        space = Subspace.allocate(response, size - sensors)
        return cls(space, joint, np.zeros((size, size), complex), rows[0], rows[1])


# A signal model of the paper: it registers the four steps below.
Steps: TypeAlias = SignalSteps | Stochastic


@generic
def prepare(model: Steps, problem: int) -> None:
    """Set the model up for this problem, before its first iteration."""
    raise NotImplementedError


@generic
def refresh(model: Steps, fit: Fit) -> float:
    """Work out what the E-steps share, and return the cost -L/T - N ln π."""
    raise NotImplementedError


@generic
def expect(model: Steps, method: int, fit: Fit, m: int, share: float, out: Complexes) -> None:
    """Rₘ for source `m`, which is given `share` of the noise."""
    raise NotImplementedError


@generic
def update(model: Steps, method: int, fit: Fit, m: int, share: float, along: float, across: float) -> float:
    """The M-step for source `m`, whose direction has been searched already."""
    raise NotImplementedError


@prepare.register(SignalSteps)
def _prepare_signals(model: SignalSteps, problem: int) -> None:
    root = model.root
    weights = model.space.weights
    rank = square_root(model.joint[problem], root, 1e-15)
    for t in range(len(root)):
        for n in range(len(root)):
            root[t, n] = scaled(root[t, n], weights[n] if n < weights.size else 1.0) if t < rank else 0.0


@refresh.register(SignalSteps)
def _refresh_signals(model: SignalSteps, fit: Fit) -> float:
    space = model.space
    root = model.root
    sensors = fit.noise.size
    for m in range(fit.power.size):
        steer(space.response, space.weights, vector_at(fit.directions, m), space.steering[m])
        fit.power[m] = 0.0
    cost = 0.0
    for t in range(len(root)):
        residual = model.residual[t]
        for n in range(sensors):
            residual[n] = root[t, n]
        for m in range(fit.power.size):
            subtract(residual, root[t, sensors + m], space.steering[m])
            fit.power[m] += abs2(root[t, sensors + m])
        cost += inner(residual, residual).real
    cost /= noise_level(fit)
    for n in range(sensors):
        cost += np.log(fit.noise[n])
    return cost  # (3a)


@expect.register(SignalSteps)
def _expect_signals(model: SignalSteps, method: int, fit: Fit, m: int, share: float, out: Complexes) -> None:
    """(8a), (21a) and (36a)."""
    a = model.space.steering[m]
    hidden = model.hidden
    sensors = fit.noise.size
    for t in range(len(hidden)):
        for n in range(sensors):
            hidden[t, n] = scaled(model.residual[t, n], share) + a[n] * model.root[t, sensors + m]
    for i in range(sensors):
        for j in range(i + 1):
            total = 0j
            for t in range(len(hidden)):
                total += hidden[t, i] * hidden[t, j].conjugate()
            out[i, j] = total
            out[j, i] = total.conjugate()


@update.register(SignalSteps)
def _update_signals(
    model: SignalSteps, method: int, fit: Fit, m: int, share: float, along: float, across: float
) -> float:
    space = model.space
    sensors = fit.noise.size
    sources = fit.power.size
    noise = noise_level(fit)
    steer(space.response, space.weights, vector_at(fit.directions, m), space.steering[m])
    for t in range(len(model.root)):  # (10b), (23b) and (38b)
        model.root[t, sensors + m] = scaled(inner(space.steering[m], model.hidden[t]), 1.0 / sensors)
    if method == EM:  # (10c)
        return ((1.0 - 1.0 / sources) * noise + across / (share * sensors)) / sources
    if method == MEM:  # (23c)
        return share * noise * (1.0 - share) + across / sensors
    return across / sensors  # (38c)


@prepare.register(Stochastic)
def _prepare_powers(model: Stochastic, problem: int) -> None:
    """The covariance is all that this model needs."""


@refresh.register(Stochastic)
def _refresh_powers(model: Stochastic, fit: Fit) -> float:
    cost: float = evaluate(model, fit, fit.power.size)  # (5a)
    invert(model, fit.power.size, noise_level(fit))
    return cost


@expect.register(Stochastic)
def _expect_powers(model: Stochastic, method: int, fit: Fit, m: int, share: float, out: Complexes) -> None:
    """(12), (25) and (43), which all read Cₘ + Cₘ(V - W)Cₘ; and for SAGE the other powers, (42) and (45)."""
    steering = model.space.steering
    excess = model.influence
    sources = fit.power.size
    noise = noise_level(fit)
    for step in range(1 if method == SAGE else sources, sources + 1):
        k = (m + step) % sources  # source m comes last
        weigh(model, sources, noise, steering[k])
        for n in range(excess.size):
            excess[n] = model.by_observed[n] - model.by_expected[n]
        power = fit.power[k] * (1.0 + fit.power[k] / noise * inner(steering[k], excess).real)
        if k != m:
            fit.power[k] = max(power, 0.0)
    a = steering[m]
    for i in range(a.size):
        for j in range(a.size):
            cross = excess[i] * a[j].conjugate() + a[i] * excess[j].conjugate()
            out[i, j] = (
                scaled(a[i] * a[j].conjugate(), power)
                + scaled(cross, share * fit.power[m])
                + scaled(model.observed[i, j] - model.expected[i, j], share * share * noise)
            )
        out[i, i] += share * noise


@kernel
def split_power(along: float, across: float, sensors: int) -> tuple[float, float]:
    """The source power and noise variance that best explain Rₘ: (31b-c) and (47b-c)."""
    mean = (along + across) / sensors
    if along <= mean:  # nothing stands above the noise
        return 0.0, mean
    return (along - mean) / (sensors - 1), across / (sensors - 1)


@kernel
def conditional_steps(along: float, across: float, sensors: int, share: float, noise: float) -> tuple[float, float]:
    """The power at the old noise variance, (15b) and (49b), and then the variance, (17) and (51).

    The variance is in its trace form, since the paper's short forms fail when the power is clipped to zero.
    """
    power = max((along - share * noise) / sensors, 0.0)
    return power, (across / share + along / (share + sensors * power / noise)) / sensors


@update.register(Stochastic)
def _update_powers(
    model: Stochastic, method: int, fit: Fit, m: int, share: float, along: float, across: float
) -> float:
    power, noise = split_power(along, across, fit.noise.size)
    if method == EM or (method == SAGE and noise <= LEAST_VARIANCE):
        power, noise = conditional_steps(along, across, fit.noise.size, share, noise_level(fit))
    fit.power[m] = power
    return noise / fit.power.size if method == EM else noise
