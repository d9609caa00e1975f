"""The mixture in which one source, sensor noise or reverberation dominates each time-frequency cell."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.array import traits_of
from sagedoa.geometry.sphere import Bounds
from sagedoa.numerics.simd import aligned_zeros
from sagedoa.search.moves import Rule
from sagedoa.wideband.models import sparse_kernels as mixture
from sagedoa.wideband.models.diffuse import DiffuseField, diffuse_field
from sagedoa.wideband.models.model import Candidate, Model, Scores, Weights, strongest_alike
from sagedoa.wideband.peaks.correlations import emphasis
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.transform import Spectra, cell_power

# The cells used are those whose power has just risen most: an onset is heard before its echoes are.
_ONSET_SHARE = 0.25
_CLEAR_ONSET = 4.0
_FEWEST_CELLS = 2048
_MOST_CELLS = 1 << 16
COARSE_CELLS = 3000
_TAKING_TURNS = 0.05
_RATHER = 4.0  # talkers reach 0.1 to 0.7 in simulated rooms, and echoes under 0.03
_COARSE_PHASE = 0.05  # radians, rms, of error from treating neighbouring bins as one
_SHARPEST = 0.002
_BLURRIEST = 1.0
_SCAN_BLUR = 0.07  # wide enough not to fall between grid points
_NEW_WEIGHT = 0.1
_GLANCE_TILES = 12
_SHORTLIST = 40
_DIFFUSE_LEFT = 0.5  # a further source's cells pass for diffuse too, so only half is taken off
_ROUNDS = 100
# Noise gains a few units: half a χ² of its three parameters, doubled by the frames' overlap.
_CHANCE_GAIN = 25.0
_LARGEST_EXPONENT = 500.0
_NO_SOURCES = Weights(np.zeros(0), 0.5, 0.5, _SCAN_BLUR)

Cells = tuple[Integers, Integers]  # bins and frames


class _Tiles(NamedTuple):
    bins: Integers  # (tiles,), of each one's first cell
    ratios: Floats  # (tiles,), its cells' mean
    x: Samples  # (tiles, N, TILE), unit vectors; zero where a tile is padded
    places: Integers  # of each cell, with the tiles' slots laid end to end


class SparseModel(Model):
    most_scanned = 1000  # an array with so few has too wide a beam for a beamformer to part its sources

    def __init__(
        self, space: Space, spectra: Spectra, capacity: int, cells: Cells | None = None, is_coarse: bool = False
    ) -> None:
        """By default on the onsets. A coarse one treats neighbouring bins as one, which fills its tiles."""
        super().__init__(space, spectra, capacity)
        self.cells = _onsets(spectra) if cells is None else cells
        self.is_coarse = is_coarse
        self.energy = spectra.cell_power[self.cells].astype(float)
        least = max(_SHARPEST, 1 / math.expm1(min(_LARGEST_EXPONENT / self.sensors, 50)))  # keeps the density finite
        self.blurs = least, max(_BLURRIEST, least)
        self._evaluated: Candidate | None = None  # whose densities the kernel's arrays hold
        self._shares: Floats | None = None

    @functools.cached_property
    def _tiles(self) -> _Tiles:
        bins, frames = self.cells
        tiles, slots = _tiling(self._group_of_bin()[bins] if self.is_coarse else bins)
        ratios = np.bincount(tiles, self.ratios[bins]) / np.bincount(tiles)
        places = tiles * TILE + slots
        values = self.spectra.values
        firsts = np.zeros(len(ratios) * TILE, np.int64)
        scales = np.zeros(len(ratios) * TILE, values.real.dtype)
        firsts[places] = bins * self.sensors * self.frames + frames
        scales[places] = self.energy**-0.5
        x = values.take(firsts.reshape(-1, 1, TILE) + self.frames * np.arange(self.sensors)[:, None])
        x *= scales.reshape(-1, 1, TILE)
        return _Tiles(bins[slots == 0], ratios, x.astype(np.complex64, copy=False), places)

    @functools.cached_property
    def kernel_model(self) -> mixture.Mixture:
        bins, ratios, x, places = self._tiles
        planes = aligned_zeros((len(x), self.sensors, 2, TILE))
        counted = np.zeros((len(x), TILE))
        planes[:, :, 0] = x.real
        planes[:, :, 1] = x.imag
        counted.flat[places] = 1.0
        diffuse = self._diffuse_density()
        return mixture.Mixture.allocate(
            self.response, bins, ratios, planes, counted, diffuse, self.weights, self.capacity
        )

    def coarse(self) -> Model:
        step = len(self.energy) // COARSE_CELLS
        if step < 2:
            return self
        return SparseModel(
            self.space, self.spectra, self.capacity, (self.cells[0][::step], self.cells[1][::step]), is_coarse=True
        )

    def least_bar(self, candidate: Candidate) -> float:
        """A cell's phases scatter by the root of the blur, and the trust radius is about a radian of phase."""
        blur = 0.0 if candidate.weights is None else candidate.weights.blur
        return self.space.bounds.trust_radius * math.sqrt(blur / len(self.energy)) * self.spectra.overlap

    def _group_of_bin(self) -> Integers:
        if traits_of(self.space.array).table is not None:
            return np.arange(len(self.ratios))
        phase = 2 * math.pi * np.linalg.norm(self.space.positions.std(axis=1)) * self.ratios
        return np.unique(phase // _COARSE_PHASE, return_inverse=True)[1]

    def _climb(self, start: Candidate, tolerance: float, rounds: int, bounds: Bounds | None = None) -> Candidate:
        count = len(start.directions)
        weights = start.weights or _NO_SOURCES
        model = self.kernel_model
        total = weights.sources.sum() + weights.uniform + weights.diffuse
        self.fit.directions[:count] = start.directions
        self.fit.power[:count] = weights.sources / total
        model.uniform_weight[0] = weights.uniform / total
        model.diffuse_weight[0] = weights.diffuse / total
        model.blur[0] = weights.blur
        rule = Rule(tolerance, rounds, math.inf)
        cost, taken, settled = mixture.fit_mixture(
            model, bounds or self.space.bounds, self.newton, self.fit, count, self.blurs, rule
        )
        weights = Weights(
            self.fit.power[:count].copy(), model.uniform_weight[0], model.diffuse_weight[0], model.blur[0]
        )
        self._evaluated = Candidate(self.fit.directions[:count].copy(), weights, -cost, taken, settled)
        self._shares = None
        return self._evaluated

    def _evaluate(self, candidate: Candidate) -> None:
        if candidate is not self._evaluated:
            self._climb(candidate, 0.0, 0)
            self._evaluated = candidate

    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        known = (like and like.weights) or _NO_SOURCES
        weights = Weights(
            sources=np.append(known.sources, [_NEW_WEIGHT] * (len(directions) - len(known.sources))),
            uniform=max(known.uniform, 0.01),
            diffuse=max(known.diffuse, 0.01),
            blur=max(known.blur, self.blurs[0]),
        )
        return self._climb(Candidate(directions, weights), tolerance, _ROUNDS)

    def scan(self, candidate: Candidate, sources: Floats) -> Floats:
        """Where there are many, a few tiles pick out those that are worth all of the tiles."""
        self._evaluate(candidate)
        model = self.kernel_model
        sources = np.ascontiguousarray(sources)
        blur = max(model.blur[0], _SCAN_BLUR, self.blurs[0])
        step = 1
        if len(sources) > _SHORTLIST:
            step = max(len(model.cells) // _GLANCE_TILES, 1)
        scores = np.zeros(len(sources))
        mixture.scan_mixture(model, sources, _NEW_WEIGHT, blur, step, scores)
        if step > 1:
            best = np.argsort(-scores)[:_SHORTLIST]
            exact = np.zeros(_SHORTLIST)
            mixture.scan_mixture(model, sources[best], _NEW_WEIGHT, blur, 1, exact)
            scores *= exact.min() / max(scores[best].min(), 1e-300)
            scores[best] = exact
        return scores

    def leftover(self, candidate: Candidate) -> tuple[Complexes, Floats]:
        """Each cell counts as far as no source has it. What the diffuse class would give the sum is taken off."""
        self._evaluate(candidate)
        model = self.kernel_model
        (bins, ratios, x, _) = self._tiles
        diffuse = model.counted * model.diffuse_weight[0] * model.diffuse / model.total
        left = diffuse + model.counted * model.uniform_weight[0] / model.total
        matrices = (x * left[:, None].astype(np.float32)) @ x.conj().swapaxes(1, 2)
        expected = self._diffuse.coherence[bins] * (diffuse.sum(axis=1) / self.sensors)[:, None, None]
        matrices = matrices - _DIFFUSE_LEFT * expected
        return matrices * emphasis(matrices, np.sum(left**2, axis=1) / self.sensors**2)[:, None, None], ratios

    def chance(self, count: int) -> tuple[float, float]:
        return 0.0, _CHANCE_GAIN

    def powers(self, candidate: Candidate) -> tuple[Floats, float]:
        """The band's power, shared out as the energy of the cells in use is."""
        shares = self.shares(candidate) @ self.energy / self.energy.sum()
        total = float(self.spectra.power.sum()) / (self.sensors * self.frames)
        return shares * total, float(max(1 - shares.sum(), 0.0) * total)

    def likelihood(self, candidate: Candidate) -> float:
        return self._climb(candidate, 0.0, 0).log_likelihood

    def evidence(self, candidate: Candidate) -> Floats:
        shares = self.shares(candidate)
        above_chance = np.maximum(shares - self.fit.power[: len(shares), None], 0.0) ** 2
        return np.array([np.bincount(self.cells[0], row, len(self.ratios)) for row in above_chance])

    def echoes(self, candidate: Candidate) -> Integers:
        """Two talkers take turns in time. An echo wins the frequencies that the room favours, at all times alike."""
        count = len(candidate.directions)
        (bins, frames) = self.cells
        if count < 2 or self.spectra.is_steady or self.spectra.is_tone.any():
            return np.full(count, -1)
        shares = self.shares(candidate)
        alike = np.zeros((count, count), np.bool_)
        for m, k in itertools.combinations(range(count), 2):
            by_time, by_frequency = (
                _sorting(shares[m], shares[k], group, self.spectra.overlap) for group in (frames, bins)
            )
            alike[m, k] = alike[k, m] = by_time < _TAKING_TURNS and by_frequency > _RATHER * max(
                by_time, _TAKING_TURNS / 10
            )
        return strongest_alike(alike, shares.sum(axis=1))

    def channel_spectra(self, candidate: Candidate, m: int) -> Complexes:
        self._evaluate(candidate)
        model = self.kernel_model
        (bins, _, x, _) = self._tiles
        a = self.vectors(candidate.directions[m, None])[bins].astype(np.complex64)
        signals = (a.conj().swapaxes(1, 2) @ x) * (model.part[m] / model.total)[:, None].astype(np.float32)
        spectra = np.zeros((len(self.ratios), self.sensors), complex)
        np.add.at(spectra, bins, (x @ signals.conj().swapaxes(1, 2) * a.conj())[..., 0])
        return spectra

    def scores(self, candidate: Candidate) -> Scores:
        size = len(candidate.directions) * self.space.bounds.coordinates
        (bins, frames) = self.cells
        self._evaluate(candidate)
        mixture.differentiate_mixture(
            self.kernel_model, self.space.bounds, self.newton, self.fit, len(candidate.directions)
        )
        values = self.kernel_model.scores[:size].reshape(size, -1).take(self._tiles.places, axis=1)
        return Scores(bins, frames, values, self.newton.hessian[:size, :size].copy())

    def with_cells(self, more: Cells) -> "SparseModel":
        numbers = np.union1d(*(bins * self.frames + frames for bins, frames in (self.cells, more)))
        return SparseModel(self.space, self.spectra, self.capacity, np.divmod(numbers, self.frames))

    def weighted(self, directions: Floats) -> Candidate:
        """The mixture's weights for sources that stay where they are."""
        weights = _NO_SOURCES._replace(sources=np.full(len(directions), _NEW_WEIGHT))
        return self._climb(Candidate(directions, weights), 1.0, 3, self.space.bounds._replace(trust_radius=1e-12))

    def shares(self, candidate: Candidate) -> Floats:
        """(M, cells): the chance that each source dominates each."""
        self._evaluate(candidate)
        if self._shares is None:
            model = self.kernel_model
            count = len(candidate.directions)
            self._shares = (
                (model.part[:count] / model.total).reshape(count, model.total.size).take(self._tiles.places, axis=1)
            )
        return self._shares

    @property
    def _diffuse(self) -> DiffuseField:
        return diffuse_field(self.space, self.spectra.frequencies)

    def _diffuse_density(self) -> Floats:
        """The angular Gaussian density whose matrix is the coherence of sound from all around."""
        (bins, _, x, _) = self._tiles
        diffuse = self._diffuse
        quadratic = np.maximum(cell_power(diffuse.whiteners[bins] @ x), 1e-3 / self.sensors)  # padding is zero
        exponent = -diffuse.log_determinants[bins, None] - self.sensors * np.log(quadratic)
        return np.exp(np.minimum(exponent, _LARGEST_EXPONENT))


def _sorting(first: Floats, second: Floats, group: Integers, overlap: float) -> float:
    """How far a cell's group decides which of two sources has it, from 0 to 1: the intraclass correlation."""
    both = first + second
    share = second.sum() / both.sum()

    def within_groups(values: Floats) -> float:
        return float(np.sum(np.bincount(group, values) ** 2) - overlap * np.sum(values**2))

    return within_groups(second - share * both) / max(within_groups(both) * share * (1 - share), 1e-300)


def _onsets(spectra: Spectra) -> Cells:
    """A tone never rises, so all of its cells are taken."""
    rise = spectra.rise
    wanted = int(np.clip(_ONSET_SHARE * rise.size, min(rise.size, _FEWEST_CELLS), _MOST_CELLS))
    threshold = np.partition(rise.ravel(), rise.size - wanted)[rise.size - wanted]
    if 2 * spectra.cell_power[spectra.is_tone].sum(dtype=float) > spectra.power.sum():
        threshold = max(threshold, _CLEAR_ONSET)  # the few cells of tones would be lost among those of noise
    bins, frames = np.nonzero(((rise >= threshold) | spectra.is_tone[:, None]) & (rise > 0))
    return bins, frames


def _tiling(groups: Integers) -> tuple[Integers, Integers]:
    """Each cell's tile and its slot there, so that no tile mixes groups. Each group's cells are consecutive."""
    position = np.arange(len(groups))
    first = np.maximum.accumulate(np.where(np.diff(groups, prepend=-1) != 0, position, 0))
    slots = (position - first) % TILE
    return np.cumsum(slots == 0) - 1, slots
