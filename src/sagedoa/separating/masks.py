"""Wideband separation: a spatial mixture says whose each cell is, and its masks steer an MVDR beamformer.

The mixture is of complex angular central Gaussians, started at the sources' directions. Each source then gets a full
matrix at each frequency, which takes in its echoes. A frame's weights are shared by all of its frequencies, which keeps
the sources from changing places between them.
"""

import numpy as np

from sagedoa._types import Complexes, Samples

_ROUNDS = 10
_FIRST_BLUR = 0.05  # of a steering vector
_LOADING = 1e-5  # of a matrix's mean eigenvalue
_BACKGROUND = 0.1  # its first share of the cells


def separated_cells(cells: Complexes, steering: Complexes) -> Complexes:
    """Each source's cells (F, M, T) at the first channel, from cells (F, N, T) and steering vectors (F, N, M)."""
    sources = steering.shape[2]
    power = np.sum(np.abs(cells) ** 2, axis=1) + 1e-300
    products = _products((cells / np.sqrt(power)[:, None]).astype(np.complex64))
    masks = _masks(products, steering)
    covariances = _matrices((masks * (power / power.max(axis=1, keepdims=True))[:, None]).astype(np.float32), products)
    total = _loaded(covariances.sum(axis=1, keepdims=True))
    # Souden's form, which needs no steering vector. It is the Wiener filter where a source fills several dimensions.
    filters = np.linalg.solve(total, covariances[:, :sources, :, :1])[..., 0]
    return filters.conj() @ cells


def _products(cells: Samples) -> Samples:
    """(F, N², T): each cell's xxᴴ as real numbers, with the imaginary parts under the diagonal."""
    bins, sensors, frames = cells.shape
    products = np.empty((bins, sensors, sensors, frames), np.float32)
    for i in range(sensors):
        row = cells[:, i : i + 1] * cells[:, i:].conj()
        products[:, i:, i] = row.imag
        products[:, i, i:] = row.real
    return products.reshape(bins, -1, frames)


def _matrices(weights: Samples, products: Samples) -> Complexes:
    """(F, K, N, N), the sums of xxᴴ under weights (F, K, T)."""
    sensors = round(products.shape[1] ** 0.5)
    packed = (weights @ products.swapaxes(1, 2)).astype(float).reshape(*weights.shape[:2], sensors, sensors)
    upper = np.triu(packed) + 1j * np.triu(packed.swapaxes(2, 3), 1)
    return upper + np.triu(upper, 1).conj().swapaxes(2, 3)


def _quadratic_forms(matrices: Complexes, products: Samples) -> Samples:
    """(F, K, T): xᴴAx."""
    packed = np.triu(matrices.real) + np.triu(matrices.real, 1) + 2 * np.triu(matrices.imag, 1).swapaxes(2, 3)
    return packed.reshape(*matrices.shape[:2], -1).astype(np.float32) @ products


def _loaded(matrices: Complexes) -> Complexes:
    size = np.einsum("...nn->...", matrices).real[..., None, None] / matrices.shape[-1]
    return matrices + (_LOADING * size + 1e-30) * np.eye(matrices.shape[-1])


def _masks(products: Samples, steering: Complexes) -> Samples:
    """(F, M + 1, T), the chance that each source has each cell. The last is the background's."""
    bins, sensors, sources = steering.shape
    unit = (steering / (np.linalg.norm(steering, axis=1, keepdims=True) + 1e-300)).swapaxes(1, 2)
    waves = unit[..., None] * unit[:, :, None].conj() + _FIRST_BLUR / sensors * np.eye(sensors)
    matrices = np.concatenate([waves, np.broadcast_to(np.eye(sensors), (bins, 1, sensors, sensors))], axis=1)
    weights = np.append(np.full(sources, (1 - _BACKGROUND) / sources), _BACKGROUND)[:, None]
    for _ in range(_ROUNDS):
        forms = np.maximum(_quadratic_forms(np.linalg.inv(matrices), products), 1e-10)
        scores = np.log(weights) - np.linalg.slogdet(matrices)[1][..., None] - sensors * np.log(forms)
        masks = np.exp((scores - scores.max(axis=1, keepdims=True)).astype(np.float32))
        masks /= masks.sum(axis=1, keepdims=True)
        weights = masks.mean(axis=0) + 1e-4
        matrices = _loaded(_matrices(masks / forms, products))
        matrices /= np.einsum("fknn->fk", matrices).real[..., None, None]
    return masks
