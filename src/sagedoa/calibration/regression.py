"""Kernel ridge regression of measured responses, each of which has a complex factor of its own.

The response is g ∘ a plus a departure. For coupling that is Ca, a Gaussian process with the kernel a'ᴴa. For a
table, C may vary smoothly with direction; or each sensor's own gain may.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Samples

_RIDGES = tuple(10.0 ** np.arange(1, -6, -1))
_WIDTHS = (2.0, 1.0, 0.5, 0.25, 0.12, 0.06)  # radians
_FOLDS = 8
_MOST_VALIDATED = 160  # pilots


class Places(NamedTuple):
    u: Floats  # (K, 3)
    nominal: Complexes  # (K, N), with a mean square of one

    def take(self, rows: Samples | slice) -> "Places":
        return Places(self.u[rows], self.nominal[rows])


class Prior(NamedTuple):
    ridge: float
    width: float = np.inf
    is_coupled: bool = True

    def kernel(self, first: Places, second: Places) -> Complexes:
        smooth = np.exp((first.u @ second.u.T - 1) / self.width**2).astype(complex)
        return (
            smooth * (first.nominal @ second.nominal.conj().T) / first.nominal.shape[1] if self.is_coupled else smooth
        )

    def carrier(self, places: Places) -> Complexes:
        """What turns quickly with direction, and is taken out before smoothing."""
        return np.ones_like(places.nominal) if self.is_coupled else np.exp(1j * np.angle(places.nominal))


COUPLINGS = [Prior(ridge) for ridge in _RIDGES]
TABLES = COUPLINGS + [Prior(*values) for values in itertools.product(_RIDGES, _WIDTHS, (True, False))]
Predictor = Callable[[Places], Complexes]


def regress(prior: Prior, places: Places, responses: Complexes, gains: Complexes, scatter: Floats) -> Predictor:
    """A function that predicts the response at new places, by Gaussian process regression.

    `responses` is (K, N), whitened as `gains` is, and `scatter` is each one's relative variance.
    """
    usual = np.median(scatter) + 1e-12
    inverse = np.linalg.inv(prior.kernel(places, places) + np.diag(prior.ridge * (1 + scatter / usual) / 2))
    carrier = prior.carrier(places).conj()
    mean = gains * places.nominal * carrier
    seen = unit(responses) * carrier
    factors = _on_sphere(inverse * (seen.conj() @ seen.T), (seen.conj() * (inverse @ mean)).sum(axis=1), mean)
    weights = inverse @ (factors[:, None] * seen - mean)
    return lambda new: gains * new.nominal + prior.carrier(new) * (prior.kernel(new, places) @ weights)


def _on_sphere(form: Complexes, pull: Complexes, mean: Complexes) -> Complexes:
    """The c that minimises cᴴ form c - 2 Re cᴴ pull at the energy of `mean`, without which noise would shrink it."""
    values, vectors = np.linalg.eigh(form)
    along = vectors.conj().T @ pull
    energy = np.sum(np.abs(mean) ** 2)
    shifts = np.geomspace(1e-12, 1, 200) * np.linalg.norm(along) / np.sqrt(energy) + 1e-300
    lengths = np.sum(np.abs(along / (values - values[0] + shifts[:, None])) ** 2, axis=1)
    shift = np.exp(np.interp(-np.log(energy), -np.log(lengths), np.log(shifts)))
    factors = vectors @ (along / (values - values[0] + shift))
    return factors * np.sqrt(energy) / np.linalg.norm(factors)


def unit(vectors: Complexes) -> Complexes:
    """The rows, each scaled to unit length."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def mismatch(first: Complexes, second: Complexes) -> Floats:
    """For each row, the share of one's energy that is not along the other."""
    return np.maximum(1 - np.abs((unit(first).conj() * unit(second)).sum(axis=1)) ** 2, 0.0)


def folds(pilots: int) -> list[tuple[Samples, Samples]]:
    """Rows to fit and rows to leave out. Each is left out once, unless there are very many."""
    rows = np.sort(np.random.default_rng(0).permutation(pilots)[:_MOST_VALIDATED])
    count = len(rows) if len(rows) <= 3 * _FOLDS else _FOLDS
    return [(np.delete(rows, np.s_[k::count]), rows[k::count]) for k in range(count if pilots > 1 else 0)]
