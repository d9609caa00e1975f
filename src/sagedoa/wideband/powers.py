"""Each source's power, from the bins' covariances, whichever model found the sources."""

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.wideband.matrices import adjoint, trace
from sagedoa.wideband.models.model import Model


def source_powers(model: Model, directions: Floats) -> tuple[Floats, float]:
    """Each source's power (M,) at a sensor within the band, and that of the rest.

    Each bin's covariance is fitted by least squares as Σ p aaᴴ + σI + γΓ: the sources, noise, and sound from all
    around. That holds where sources share their cells, and for more sources than sensors.
    """
    covariances = model.spectra.covariances
    a = model.vectors(directions)
    matrices = [np.broadcast_to(np.eye(model.sensors), covariances.shape), model.diffuse.whitened, covariances]
    levels = trace(covariances) / model.sensors
    if len(directions) > 1:  # a strong source's chance likeness to a weak one would outweigh that one's power
        loading = TUNING.ordinary_mismatch * levels[:, None, None] + 1e-300
        beams = np.sum(a.conj() * (covariances @ a), axis=1, keepdims=True).real / model.sensors**2
        whiteners = np.linalg.inv(np.linalg.cholesky(a * (beams / loading) @ adjoint(a) + np.eye(model.sensors)))
        a = whiteners @ a
        matrices = [whiteners @ matrix @ adjoint(whiteners) for matrix in matrices]
    powers, background = np.split(_least_squares(a, matrices), [len(directions)], axis=1)
    widths = model.spectra.widths
    # The bins' errors cancel in the sum. Where the model is so poor that little is left, the bins that show it count.
    own = np.maximum(widths @ powers, widths @ powers.clip(0.0) / TUNING.far_better)
    return own, max(float(widths @ levels - own.sum()), float(widths @ background.sum(axis=1).clip(0.0)))


def _least_squares(a: Complexes, matrices: list[Complexes]) -> Floats:
    """(F, M + K - 1): the factors by which each aaᴴ and the other matrices add up to the last of K."""
    flat = np.stack(matrices, axis=1).reshape(len(a), len(matrices), -1)
    mixed = np.stack([np.sum(a.conj() * (matrix @ a), axis=1).real for matrix in matrices], axis=1)
    products = np.block([[np.abs(adjoint(a) @ a) ** 2, mixed.swapaxes(1, 2)], [mixed, (flat @ adjoint(flat)).real]])
    gram = products[:, :-1, :-1] * (1 + 1e-4 * np.eye(products.shape[1] - 1))
    return np.linalg.solve(gram, products[:, :-1, -1:])[..., 0]
