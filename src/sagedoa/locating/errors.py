"""One model of a receiver's errors, and the places that follow from it.

An angle's error has four parts:

- a part that is new in each sighting, which is its bar unless successive sightings show otherwise;
- a part that lasts, with the correlation exp(-|t| / τ) + 1, for each source at each receiver;
- an offset of the receiver's heading, which all its sources share;
- strays, which are given no weight.

Each hypothesis about their sizes makes a linear Gaussian model. The places are averaged over the hypotheses, by their
marginal likelihoods. Errors beyond the bars are admitted only where the sightings call for them, since the geometry
often cannot rule them out.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._types import Booleans, Floats

# Of a bar's variance, the shares that may be the same in all of a receiver's sightings, though nothing shows it.
_SHARES = (0.0, 0.25, 1.0)
_SIZES = 2 ** np.arange(-2.5, 3.1, 0.5)  # of lasting errors and offsets, over the residuals' rms
_LARGEST = 60.0  # degrees
_MEMORIES = (0.01, 0.03, 0.1, 0.3, math.inf)  # τ, over the time for which the receiver heard the source
_ADMITTED = math.log(3.0)  # the odds against errors beyond the bars
_BOUNDED = 1e-4  # their chance of the largest size, under which they are; four degrees of freedom leave less
_EXPECTED = 10.0  # the odds for them beyond an estimator's bars, since no site is free of them
_NO_OFFSET = 1e-7  # degrees
_HELD = 0.95  # by the ellipse


class Chain(NamedTuple):
    """One angle of one source at one receiver, averaged in bins of time. All is in degrees."""

    values: Floats  # (bins, parameters + receivers + 1): the slopes of the residuals, and the residuals at zero
    variances: Floats  # (bins,), of what is new in each
    clock: Floats  # (bins,), from 0 to 1
    bar: float  # the part of its bars that could be the same in all its sightings, if it stands still
    unseen: float  # the part of its bars that successive sightings lack, and that therefore lasts
    is_moving: bool  # then no error of its surroundings lasts for good


class Problem(NamedTuple):
    """The linearised sightings of one source, or of one leg of its path."""

    chains: list[Chain]
    precision: Floats  # of the parameters' prior
    misfit: float  # degrees, rms, of the bins
    is_estimated: bool  # whether its bars leave out the errors of the stations' sites


class Hypotheses(NamedTuple):
    share: Floats
    size: Floats  # of the lasting part, in degrees
    memory: Floats

    @classmethod
    def about(cls, misfit: float, memories: Sequence[float] = _MEMORIES) -> "Hypotheses":
        within_bars = [(share, 0.0, math.inf) for share in _SHARES]
        lasting = [(0.0, size, memory) for size, memory in itertools.product(_sizes(misfit), memories)]
        return cls(*np.transpose(within_bars + lasting))

    def log_prior(self) -> Floats:
        is_lasting = self.size > 0
        return np.where(is_lasting, -math.log(is_lasting.sum()) - _ADMITTED, -math.log(len(_SHARES)))


def _sizes(misfit: float) -> Floats:
    return np.minimum(misfit * _SIZES, _LARGEST)


class Estimate(NamedTuple):
    parameters: Floats
    covariance: Floats  # scaled so that its ellipse holds 95% of the mixture
    chance: float  # of so large a misfit


class Errors(NamedTuple):
    """What the sightings show of the errors that they share."""

    offsets: Floats  # (receivers,), to be added to their headings
    offset_stds: Floats
    lasting: float  # degrees, rms, beyond the bars and the offsets that were fitted
    uncertainty: float  # of the logarithm of that
    drifts: bool  # or else it is the same all the time


class _Normal(NamedTuple):
    """A problem's normal equations under each hypothesis, with its own parameters solved for."""

    covariance: Floats  # (H, p, p), given the offsets
    response: Floats  # (H, p, receivers + 1): minus the parameters, for each offset and for the residuals
    rest: Floats  # (H, receivers + 1, receivers + 1): the quadratic form that is left
    log_determinant: Floats


def products(problem: Problem, hypotheses: Hypotheses) -> tuple[Floats, Floats]:
    """(H, q, q): VᵀC⁻¹V for the chains' values V and their covariance C. Also ln |C|."""
    count = len(hypotheses.size)
    columns = problem.chains[0].values.shape[1]
    products = np.zeros((count, columns, columns))
    log_determinant = np.zeros(count)
    by_length = sorted(problem.chains, key=lambda chain: len(chain.clock))
    for bins, alike in itertools.groupby(by_length, lambda chain: len(chain.clock)):
        values, variances, clock, bar, _, is_moving = map(np.array, zip(*alike, strict=True))
        share, size, memory = (field[:, None, None, None] for field in hypotheses)
        memories, which = np.unique(memory, return_inverse=True)
        memories = np.minimum(memories[:, None], np.where(is_moving, 1.0, math.inf))[..., None, None]
        correlation = (np.exp(-np.abs(clock[..., None] - clock[:, None]) / memories) + 1)[which.ravel()]
        covariance = size**2 * correlation + share * bar[:, None, None] ** 2 + variances[..., None] * np.eye(bins)
        root = np.linalg.cholesky(covariance)
        white = (values / root if bins == 1 else np.linalg.solve(root, values[None])).reshape(count, -1, columns)
        products += white.swapaxes(1, 2) @ white
        log_determinant += 2 * np.log(np.diagonal(root, axis1=2, axis2=3)).sum(axis=(1, 2))
    return products, log_determinant


def _normal(products: Floats, log_determinant: Floats, precision: Floats) -> _Normal:
    size = len(precision)
    information = products[:, :size, :size] + precision
    covariance = np.asarray(np.linalg.inv(information), float)
    response = np.asarray(np.linalg.solve(information, products[:, :size, size:]), float)
    rest = products[:, size:, size:] - products[:, size:, :size] @ response
    narrowing = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
    return _Normal(covariance, response, rest, log_determinant + narrowing)


def evidences(problem: Problem, precisions: Sequence[Floats], hypotheses: Hypotheses) -> Floats:
    """The log marginal likelihood under each prior, for a problem without offsets."""
    sums = products(problem, hypotheses)
    normals = (_normal(*sums, precision) for precision in precisions)
    each = [hypotheses.log_prior() - (normal.rest[:, -1, -1] + normal.log_determinant) / 2 for normal in normals]
    return np.asarray(scipy.special.logsumexp(each, axis=1))


def solve(problems: Sequence[Problem]) -> tuple[list[Estimate], Errors]:
    """All the problems share their receivers' offsets, and the size of the errors."""
    misfit = math.sqrt(np.mean([problem.misfit**2 for problem in problems]))
    chains = [chain for problem in problems for chain in problem.chains]
    hypotheses = Hypotheses.about(misfit, _MEMORIES if any(len(one.clock) > 1 for one in chains) else [math.inf])
    normals = [_normal(*products(problem, hypotheses), problem.precision) for problem in problems]
    rest = np.sum([normal.rest for normal in normals], axis=0)[:, None]
    receivers = rest.shape[-1] - 1

    # From here on the first axis runs over the hypotheses, and the second over the offsets' size.
    offset_sizes = np.append(_NO_OFFSET, _sizes(misfit)[: None if receivers else 0])
    information = rest[..., :-1, :-1] + np.multiply.outer(offset_sizes**-2, np.eye(receivers))
    spread = np.linalg.inv(information)
    offsets = -(spread @ rest[..., :-1, -1:])[..., 0]
    log_determinant = np.sum([normal.log_determinant for normal in normals], axis=0)[:, None]
    log_determinant = log_determinant + np.linalg.slogdet(information)[1] + 2 * receivers * np.log(offset_sizes)
    evidence = -(rest[..., -1, -1] + np.sum(offsets * rest[..., -1, :-1], axis=-1) + log_determinant) / 2
    weights = _posterior(evidence, hypotheses, offset_sizes, problems)

    which, sized = np.nonzero(weights > 1e-4)
    weights = weights[which, sized] / weights[which, sized].sum()
    offsets = offsets[which, sized]
    spread = spread[which, sized]
    estimates = [
        _averaged(_Normal._make(field[which] for field in normal), offsets, spread, weights, problem)
        for normal, problem in zip(normals, problems, strict=True)
    ]
    return estimates, _errors(Hypotheses._make(field[which] for field in hypotheses), offsets, spread, weights)


def _posterior(evidence: Floats, hypotheses: Hypotheses, offset_sizes: Floats, problems: Sequence[Problem]) -> Floats:
    """Errors beyond the bars count if they are the likelier, or if the sightings bound them. Else they are left out."""
    has_offsets: Booleans = offset_sizes > _NO_OFFSET
    for_offsets = -math.log(max(has_offsets.sum(), 1)) - _ADMITTED
    scores = evidence + hypotheses.log_prior()[:, None] + for_offsets * has_offsets
    bar, unseen = np.mean([(chain.bar**2, chain.unseen**2) for one in problems for chain in one.chains], axis=0)
    lasting = (hypotheses.share * bar + 2 * hypotheses.size**2)[:, None] + offset_sizes**2
    scores = np.where(lasting >= min(unseen / 2, lasting.max()), scores, -math.inf)
    weights = np.exp(scores - scores.max())
    size = hypotheses.size[:, None]
    for is_beyond, is_largest in ((size > 0, size == size.max()), (has_offsets, offset_sizes == offset_sizes[-1])):
        share = np.sum(weights * is_beyond) / weights.sum()
        if np.sum(weights * is_largest) / weights.sum() > _BOUNDED * share:
            weights = weights * (~is_beyond | (share > 0.5))
        elif all(problem.is_estimated for problem in problems):
            weights = weights * np.where(is_beyond, _EXPECTED * math.exp(_ADMITTED), 1.0)
    return weights / weights.sum()


def _averaged(normal: _Normal, offsets: Floats, spread: Floats, weights: Floats, problem: Problem) -> Estimate:
    known = np.c_[offsets, np.ones(len(offsets))]
    means = -(normal.response @ known[..., None])[..., 0]
    mean = weights @ means
    by_offsets = normal.response[..., :-1]
    covariances = normal.covariance + by_offsets @ spread @ by_offsets.swapaxes(1, 2)
    covariances += (means - mean)[..., None] * (means - mean)[:, None]
    covariance = np.tensordot(weights, covariances, 1)
    sizes = np.trace(covariances, axis1=1, axis2=2) / covariance.trace()

    misfits = np.einsum("hi,hij,hj->h", known, normal.rest, known)
    fitted = len(mean) - np.einsum("hij,ji->h", normal.covariance, problem.precision)
    freedom = sum(len(chain.clock) for chain in problem.chains) - fitted
    chances = scipy.special.chdtrc(np.maximum(freedom, 1.0), np.maximum(misfits, 0.0))
    return Estimate(mean, covariance * _stretch(sizes, weights), float(weights @ chances))


def _stretch(sizes: Floats, weights: Floats) -> float:
    """The variance of the Gaussian whose ellipse holds as much as that of this mixture's, in two dimensions."""
    trials = np.geomspace(sizes.min(), sizes.max() * (1 + 1e-9), 50)
    outside = weights @ (1 - _HELD) ** (trials / sizes[:, None])
    return float(np.interp(_HELD, 1 - outside, trials))


def _errors(hypotheses: Hypotheses, offsets: Floats, spread: Floats, weights: Floats) -> Errors:
    mean = weights @ offsets
    variances = np.diagonal(spread, axis1=1, axis2=2)
    unfitted = 2 * hypotheses.size**2 + variances.sum(axis=1) / max(len(mean), 1) + _NO_OFFSET**2
    logarithms = np.log(unfitted) / 2
    typical = float(weights @ logarithms)
    uncertainty = math.sqrt(weights @ (logarithms - typical) ** 2)
    drifts = bool(weights @ np.isfinite(hypotheses.memory) > 0.5)
    return Errors(mean, np.sqrt(weights @ (variances + (offsets - mean) ** 2)), math.exp(typical), uncertainty, drifts)
