"""Packets of one channel, each with its own gain, phase and timing, aligned and averaged."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.paths.delays import DelayGrid

_ROUNDS = 2
_STEPS = 2


class Mean(NamedTuple):
    values: Complexes  # (N, F), at the packets' mean timing and rms gain
    packets: int
    scatter: float = 0.0  # the variance of one packet about it


def mean_of(packets: Complexes, grid: DelayGrid) -> Mean:
    """They are aligned to the strongest, and then to their mean. The `grid` begins at a delay of zero."""
    if len(packets) == 1:
        return Mean(packets[0], 1)
    flat = packets.reshape(len(packets), -1)
    energies = np.einsum("pv,pv->p", flat.view(float), flat.view(float))
    mean = packets[energies.argmax()]
    for _ in range(_ROUNDS):
        cross = np.einsum("pnf,nf->pf", packets, mean.conj())
        lags = _lags(cross, grid)
        turns = np.exp(2j * np.pi * np.outer(lags, grid.offsets))
        gains = np.einsum("pf,pf->p", cross, turns)
        gains /= math.sqrt(np.mean(np.abs(gains) ** 2))
        mean = np.einsum("pnf,pf->nf", packets, turns * gains.conj()[:, None]) / len(packets)
    scatter = (energies.sum() - len(packets) * np.vdot(mean, mean).real) / (len(packets) - 1) / mean.size
    return Mean(mean * np.exp(-2j * np.pi * grid.offsets * lags.mean()), len(packets), max(float(scatter), 0.0))


def _lags(cross: Complexes, grid: DelayGrid) -> Floats:
    """Where each cross-spectrum's transform peaks: on the grid, and then by Newton steps."""
    half = grid.delays[-1] / 2
    lags = grid.delays[np.abs(grid.transform(cross * np.exp(-2j * np.pi * grid.offsets * half))).argmax(axis=1)] - half
    powers = (2j * np.pi * grid.offsets[:, None]) ** np.arange(3)
    for _ in range(_STEPS):
        value, slope, bend = ((cross * np.exp(2j * np.pi * np.outer(lags, grid.offsets))) @ powers).T
        curvature = (value.conj() * bend).real + np.abs(slope) ** 2
        lags -= ((value.conj() * slope).real / np.minimum(curvature, -1e-300)).clip(-grid.step, grid.step)
    return lags
