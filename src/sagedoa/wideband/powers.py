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
    levels = trace(covariances) / model.sensors
    beams = np.sum(a.conj() * (covariances @ a), axis=1).real / model.sensors**2
    # A strong source's chance likeness to a weak one would outweigh that one's power, so the fit is weighted by
    # the inverse of I + APAᴴ, for the beams' powers P over the mismatch. That is I - AG (Woodbury).
    over_mismatch = beams / (TUNING.ordinary_mismatch * levels[:, None] + 1e-300)
    gram = adjoint(a) @ a
    removed = np.linalg.solve(gram + np.eye(len(directions)) / (over_mismatch[:, None] + 1e-12), adjoint(a))
    products = _inner_products(a, removed if len(directions) > 1 else None, model.diffuse.whitened, covariances)
    ridge = 1 + 1e-4 * np.eye(len(directions) + 2)
    fitted = np.linalg.solve(products[:, :-1, :-1] * ridge, products[:, :-1, -1:])[..., 0]
    powers, background = np.split(fitted, [len(directions)], axis=1)
    widths = model.spectra.widths
    # The bins' errors cancel in the sum. Where the model is so poor that little is left, the bins that show it count.
    own = np.maximum(widths @ powers, widths @ powers.clip(0.0) / TUNING.far_better)
    return own, max(float(widths @ levels - own.sum()), float(widths @ background.sum(axis=1).clip(0.0)))


def _inner_products(a: Complexes, removed: Complexes | None, diffuse: Complexes, covariances: Complexes) -> Floats:
    """(F, M + 3, M + 3): tr(WXWY) among each aaᴴ, I, Γ and the covariance, where W is I less `a @ removed`."""
    bins, sensors, count = a.shape
    matrices = np.eye(sensors)[None], diffuse, covariances
    weighted_a = a if removed is None else a - a @ (removed @ a)
    weighted = matrices if removed is None else [matrix - a @ (removed @ matrix) for matrix in matrices]
    products = np.empty((bins, count + 3, count + 3))
    products[:, :count, :count] = np.abs(adjoint(a) @ weighted_a) ** 2
    for j, matrix in enumerate(matrices):
        with_waves = np.sum(weighted_a.conj() * (matrix @ weighted_a), axis=1).real
        products[:, count + j, :count] = products[:, :count, count + j] = with_waves
        for k in range(min(j + 1, 2)):
            both = np.einsum("...mn,...nm->...", weighted[j], weighted[k]).real
            products[:, count + j, count + k] = products[:, count + k, count + j] = both
    products[:, -1, -1] = 0.0  # which no fit needs
    return products
