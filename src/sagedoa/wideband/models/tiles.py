"""The array's response at the frequencies of tiles of cells: of one when compiled, and of many in plain Python."""

from typing import Protocol, TypeAlias

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Vector
from sagedoa.compiler.decorators import kernel_with
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.response import (
    PlaneWave,
    Response,
    add_curvature,
    add_plane_curvature,
    band_responses,
    steer,
    steering_slope,
    tune,
)

Tiles: TypeAlias = int  # as `each` gives it, and so a slice in plain Python


class Tiled(Protocol):
    @property
    def response(self) -> Response: ...
    @property
    def bins(self) -> Integers: ...
    @property
    def ratios(self) -> Floats: ...
    @property
    def unit(self) -> Floats: ...


@kernel_with(lambda model, t: None)
def tune_tiles(model: Tiled, t: Tiles) -> None:
    """Before any of the rest."""
    tune(model.response, model.ratios[t], model.bins[t])


def _respond_all(model: Tiled, t: slice, u: Vector, k: int, out: Complexes) -> None:
    response = model.response
    if isinstance(response, PlaneWave):
        out[:] = band_responses(response, np.array([u]), model.ratios[t], model.bins[t], k)[:, 0] * model.unit
        return
    a = np.empty(len(model.unit), complex)
    for ratio, surface, row in zip(model.ratios[t], model.bins[t], out, strict=True):
        tune(response, ratio, surface)
        steer(response, model.unit, u, row if k < 0 else a)
        if k >= 0:
            steering_slope(response, model.unit, u, k, a, row)


@kernel_with(lambda model, t, u, out: _respond_all(model, t, u, -1, out))
def steer_tiles(model: Tiled, t: Tiles, u: Vector, out: Complexes) -> None:
    steer(model.response, model.unit, u, out)


@kernel_with(lambda model, t, u, k, _, out: _respond_all(model, t, u, k, out))
def slope_tiles(model: Tiled, t: Tiles, u: Vector, k: int, steering: Complexes, out: Complexes) -> None:
    steering_slope(model.response, model.unit, u, k, steering, out)


def _add_all_curvatures(model: Tiled, t: slice, u: Vector, steering: Complexes, left: Complexes, block: Floats) -> None:
    response = model.response
    ratios = model.ratios[t]
    if isinstance(response, PlaneWave):  # whose terms go with the frequency's square, and with the frequency
        terms = left.conj() * steering
        together = ratios**2 @ terms.real + 1j * (ratios @ terms.imag)
        add_plane_curvature(response.untuned, response.angles, u, together, np.ones_like(together), block)
        return
    for ratio, surface, own_steering, own_left in zip(ratios, model.bins[t], steering, left, strict=True):
        tune(response, ratio, surface)
        add_curvature(response, model.unit, u, own_steering, own_left, block)


@kernel_with(_add_all_curvatures)
def add_tile_curvature(model: Tiled, t: Tiles, u: Vector, steering: Complexes, left: Complexes, block: Floats) -> None:
    add_curvature(model.response, model.unit, u, steering, left, block)


def _combine_all(cells: Floats, real: Floats, imag: Floats, out: Complexes) -> None:
    out[:] = np.einsum("tnc,tc->tn", cells[:, :, 0] + 1j * cells[:, :, 1], real - 1j * imag)


@kernel_with(_combine_all)
def combine_cells(cells: Floats, real: Floats, imag: Floats, out: Complexes) -> None:
    """The sum of a tile's cells, each times the conjugate of its weight."""
    for n in range(out.size):
        x = y = 0.0
        for c in range(TILE):
            x += real[c] * cells[n, 0, c] + imag[c] * cells[n, 1, c]
            y += real[c] * cells[n, 1, c] - imag[c] * cells[n, 0, c]
        out[n] = complex(x, y)
