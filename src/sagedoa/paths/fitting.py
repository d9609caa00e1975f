"""Paths that are fitted to a response, and the moves that change them."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats, Integers
from sagedoa.likelihood.fit import Fit
from sagedoa.paths.kernels import Paths, fit_paths
from sagedoa.paths.space import Space
from sagedoa.search.newton import Newton

_NEIGHBOURS = 8  # paths that are refined together while more are added
_ALL_AT_ONCE = 3e6  # the squared number of paths, times the values, up to which all are finished together
_SMALL = 1e5  # and up to which they always are
_STEPS = 8
_LAST_STEPS = 30
_SWEEPS = 2  # over the paths, where they are finished with their neighbours
_SETTLED = 0.1  # of the noise's variance, by which a step must lower the cost
_ALIKE = 0.9  # the correlation of two paths' responses, past which they can cancel
_COINCIDING = 0.9999
_STRONGEST = 1.8  # times the data's power. One path is stronger than their sum only if others cancel it.
_LEAST_RIDGE = 1e-3  # of a path's energy, once amplitudes have cancelled


@dataclass(frozen=True, eq=False)
class Fitted:
    paths: Floats  # (M, 3)
    amplitudes: Complexes
    steering: tuple[Complexes, ...]  # (NF,) for each
    residual: Complexes
    ridges: Floats  # (M,), that keep their amplitudes from cancelling
    converged: bool = True

    @property
    def count(self) -> int:
        return len(self.paths)

    @functools.cached_property
    def energy(self) -> float:
        """Of the residual."""
        return float(np.vdot(self.residual, self.residual).real)

    def alone(self, m: int) -> Complexes:
        """The data without the other paths, as SAGE's E-step gives it."""
        return self.residual + self.amplitudes[m] * self.steering[m]

    def correlations(self, m: int) -> Floats:
        own = self.steering[m]
        return np.abs([np.vdot(own, other) for other in self.steering]) / np.vdot(own, own).real

    def only(self, kept: Integers) -> "Fitted":
        """With the other paths back in the residual."""
        residual = _with_paths(self, np.setdiff1d(np.arange(self.count), kept))
        steering = tuple(self.steering[m] for m in kept)
        return Fitted(self.paths[kept], self.amplitudes[kept], steering, residual, self.ridges[kept])

    def joined(self, other: "Fitted") -> "Fitted":
        """With paths that were fitted to its residual."""
        paths = np.concatenate([self.paths, other.paths])
        amplitudes = np.concatenate([self.amplitudes, other.amplitudes])
        return Fitted(
            paths,
            amplitudes,
            self.steering + other.steering,
            other.residual,
            np.concatenate([self.ridges, other.ridges]),
        )


class Fitter:
    def __init__(self, space: Space, data: Complexes) -> None:
        self.space = space
        self.power = float(np.vdot(data, data).real) / data.size
        self.empty = Fitted(np.zeros((0, 3)), np.zeros(0, complex), (), data, np.zeros(0))
        self.noise = self.power  # until more is known
        self.steps = 0
        self._allocate(_NEIGHBOURS)

    def _allocate(self, paths: int) -> None:
        coordinates = self.space.bounds.coordinates
        self.model = Paths.allocate(*self.space.for_kernels(), paths, coordinates)
        self.newton = Newton.allocate(paths * coordinates, paths, 1)
        self.fit = Fit.allocate(paths, 1)

    def solved(self, data: Complexes, paths: Floats, ridges: Floats, steps: int = _STEPS) -> Fitted:
        """These paths, refined together on this data. No amplitude is expected to pass the whole response's."""
        count = len(paths)
        if count > len(self.fit.power):
            self._allocate(2 * count)
        model = self.model
        model.data[:] = data
        model.ridges[:count] = ridges + self.noise / self.power
        self.fit.directions[:count] = paths
        gain = _SETTLED * self.noise * (1.0 if steps <= _STEPS else 0.01)
        converged = fit_paths(model, self.space.bounds, self.newton, self.fit, count, steps, gain)
        self.steps += 1
        found = (
            self.fit.directions[:count].copy(),
            model.conjugates[:count].conj(),
            tuple(model.steering[:count].copy()),
        )
        return Fitted(*found, model.residual.copy(), ridges, converged)

    def _cancelling(self, count: int) -> Booleans:
        """Which of the amplitudes last solved for cancel another."""
        amplitudes = self.model.conjugates[:count].conj()
        powers = np.abs(amplitudes) ** 2
        products = self.model.gram[:count, :count] / self.space.values
        together = powers[:, None] + powers + 2 * (amplitudes.conj()[:, None] * products * amplitudes).real
        is_lost = (np.abs(products) > _ALIKE) & (4 * together < powers[:, None] + powers)
        return (powers > _STRONGEST * self.power) | is_lost.any(axis=0) | is_lost.any(axis=1)

    def refined(self, fitted: Fitted, members: Integers, steps: int = _STEPS) -> Fitted:
        """Some paths, against what the others leave. The prior on the amplitudes is tightened until none cancel."""
        is_whole = len(members) == fitted.count
        data = self.empty.residual if is_whole else _with_paths(fitted, members)
        own = self.solved(data, fitted.paths[members], fitted.ridges[members], steps)
        while (
            len(members) > 1
            and own.ridges.max() < self.space.values
            and (cancel := self._cancelling(len(members))).any()
        ):
            tighter = np.maximum(4 * own.ridges, _LEAST_RIDGE * self.space.values)
            own = self.solved(data, own.paths, np.where(cancel, tighter, own.ridges))
        if is_whole:
            return own
        paths = fitted.paths.copy()
        amplitudes = fitted.amplitudes.copy()
        ridges = fitted.ridges.copy()
        ridges[members] = own.ridges
        paths[members] = own.paths
        amplitudes[members] = own.amplitudes
        moved = dict(zip(members.tolist(), own.steering, strict=True))
        steering = tuple(moved.get(m, old) for m, old in enumerate(fitted.steering))
        return Fitted(paths, amplitudes, steering, own.residual, ridges, own.converged)

    def neighbours(self, fitted: Fitted, m: int) -> Integers:
        """The paths whose fits this one could have disturbed by more than noise does, itself among them."""
        if fitted.count**2 * self.space.values < _SMALL:
            return np.arange(fitted.count)
        correlations = fitted.correlations(m)
        leaks = correlations**2 * abs(fitted.amplitudes[m]) ** 2 * self.space.values
        nearest = np.argsort(-correlations)[:_NEIGHBOURS]
        return np.sort(nearest[(leaks[nearest] > self.noise) | (correlations[nearest] > 0.1)])

    def finished(self, fitted: Fitted) -> Fitted:
        """All together; or if they are very many, each with its neighbours. Later paths may have freed the priors."""
        fitted = dataclasses.replace(
            fitted, ridges=fitted.ridges / 16 * (fitted.ridges > 16 * _LEAST_RIDGE * self.space.values)
        )
        if fitted.count**2 * self.space.values < _ALL_AT_ONCE:
            return self.refined(fitted, np.arange(fitted.count), _LAST_STEPS) if fitted.count else fitted
        for m in list(range(fitted.count)) * _SWEEPS:
            fitted = self.refined(fitted, self.neighbours(fitted, m))
        return dataclasses.replace(fitted, converged=True)

    def covariances(self, fitted: Fitted) -> Floats:
        """(M, C, C), of each path's coordinates for a noise variance of one."""
        size = self.space.bounds.coordinates

        def of_group(members: Integers) -> Floats:
            self.solved(_with_paths(fitted, members), fitted.paths[members], fitted.ridges[members], 0)
            information = self.newton.hessian[: len(members) * size, : len(members) * size]
            scales = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-150))
            inverse = np.linalg.inv(information * scales * scales[:, None] + 1e-12 * np.eye(len(scales)))
            return np.einsum("mimj->mij", (inverse * scales * scales[:, None]).reshape(len(members), size, -1, size))

        if fitted.count**2 * self.space.values < _ALL_AT_ONCE:
            return of_group(np.arange(fitted.count)) if fitted.count else np.zeros((0, size, size))
        groups = (self.neighbours(fitted, m) for m in range(fitted.count))
        return np.array([of_group(members)[np.searchsorted(members, m)] for m, members in enumerate(groups)])


def _with_paths(fitted: Fitted, members: Integers) -> Complexes:
    data = fitted.residual.copy()
    for m in members.tolist():
        data += fitted.amplitudes[m] * fitted.steering[m]
    return data


class Amplitudes:
    """The linear fit that is left once the paths' places are held."""

    def __init__(self, fitted: Fitted) -> None:
        steering = np.array(fitted.steering)
        self.gram = steering.conj() @ steering.T + np.diag(fitted.ridges + 1e-12 * fitted.residual.size)
        self.projections = self.gram @ fitted.amplitudes
        sizes = np.sqrt(self.gram.diagonal().real)
        self.correlations = np.abs(self.gram / sizes / sizes[:, None] - np.eye(fitted.count))
        self.nearest = self.correlations.max(axis=1)

    def own_energies(self, kept: Integers) -> Floats:
        """By how much the residual of these paths would grow without each. One of two that coincide adds nothing."""
        inverse = np.linalg.inv(self.gram[np.ix_(kept, kept)])
        is_apart = self.correlations[np.ix_(kept, kept)].max(axis=1) < _COINCIDING
        return np.abs(inverse @ self.projections[kept]) ** 2 / inverse.diagonal().real * is_apart
