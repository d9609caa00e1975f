"""The mixture in which one source, sensor noise or reverberation dominates each time-frequency cell."""

import itertools
import math

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.geometry.array import traits_of
from sagedoa.geometry.sphere import Bounds
from sagedoa.numerics.simd import TILE
from sagedoa.search.layout import diffuse_coherence
from sagedoa.search.moves import Rule
from sagedoa.wideband import mixture
from sagedoa.wideband.model import Candidate, Model, Scores, Space, Weights, strongest_alike
from sagedoa.wideband.spectra import Spectra

# The cells used are those whose power has just risen most: an onset is heard before its echoes are.
_ONSET_SHARE = 0.25
_CLEAR_ONSET = 4.0
_FEWEST_CELLS, _MOST_CELLS = 2048, 1 << 16
SKETCH_CELLS = 3000
_TAKING_TURNS, _RATHER = 0.05, 4.0  # talkers reach 0.1 to 0.7 in simulated rooms, and echoes under 0.03
_SKETCH_PHASE = 0.05  # radians, rms, of error from treating neighbouring bins as one
_SHARPEST, _BLURRIEST = 0.002, 1.0
_SCAN_BLUR = 0.07  # wide enough not to fall between grid points
_SENSOR_NOISE = 0.02  # within the diffuse class
_NEW_WEIGHT = 0.1
_ROUNDS = 100
# Noise gains a few units: half a χ² of its three parameters, doubled by the frames' overlap.
_CHANCE_GAIN = 25.0
_LARGEST_EXPONENT = 500.0
_NO_SOURCES = Weights(np.zeros(0), 0.5, 0.5, _SCAN_BLUR)

Cells = tuple[Integers, Integers]  # bins and frames


class SparseModel(Model):
    def __init__(
        self, space: Space, spectra: Spectra, capacity: int, cells: Cells | None = None, is_sketch: bool = False
    ) -> None:
        """By default on the onsets. A sketch treats neighbouring bins as one, which fills its tiles."""
        super().__init__(space, spectra, capacity)
        bins, frames = self.cells = _onsets(spectra) if cells is None else cells
        tiles, slots = _tiling(self._group_of_bin()[bins] if is_sketch else bins)
        ratios = np.bincount(tiles, self.ratios[bins]) / np.bincount(tiles)
        first_bins = bins[slots == 0]
        values = spectra.values[bins, :, frames].astype(complex)
        self.place, self.energy = (tiles, slots), (values.real**2 + values.imag**2).sum(axis=1)
        x, counted = np.zeros((len(ratios), self.sensors, TILE), complex), np.zeros((len(ratios), TILE))
        x[tiles, :, slots], counted[self.place] = values / np.sqrt(self.energy)[:, None], 1.0
        planes, diffuse = np.stack([x.real, x.imag], axis=2), self._diffuse_density(first_bins, ratios, x)
        self.kernel_model = mixture.Mixture.allocate(
            self.response, first_bins, ratios, planes, counted, diffuse, self.weights, capacity
        )
        least = max(_SHARPEST, 1 / math.expm1(min(_LARGEST_EXPONENT / self.sensors, 50)))  # keeps the density finite
        self.blurs = least, max(_BLURRIEST, least)

    def sketch(self) -> Model:
        step = len(self.energy) // SKETCH_CELLS
        if step < 2:
            return self
        return SparseModel(
            self.space, self.spectra, self.capacity, (self.cells[0][::step], self.cells[1][::step]), is_sketch=True
        )

    def _group_of_bin(self) -> Integers:
        if traits_of(self.space.array).table is not None:
            return np.arange(len(self.ratios))
        phase = 2 * math.pi * np.linalg.norm(self.space.positions.std(axis=1)) * self.ratios
        return np.unique(phase // _SKETCH_PHASE, return_inverse=True)[1]

    def _climb(self, start: Candidate, tolerance: float, rounds: int, bounds: Bounds | None = None) -> Candidate:
        count, weights, model = len(start.directions), start.weights or _NO_SOURCES, self.kernel_model
        total = weights.sources.sum() + weights.uniform + weights.diffuse
        self.fit.directions[:count], self.fit.power[:count] = start.directions, weights.sources / total
        model.uniform_weight[0], model.diffuse_weight[0] = weights.uniform / total, weights.diffuse / total
        model.blur[0], rule = weights.blur, Rule(tolerance, rounds, math.inf)
        cost, taken, settled = mixture.fit_mixture(
            model, bounds or self.space.bounds, self.newton, self.fit, count, self.blurs, rule
        )
        weights = Weights(
            self.fit.power[:count].copy(), model.uniform_weight[0], model.diffuse_weight[0], model.blur[0]
        )
        return Candidate(self.fit.directions[:count].copy(), weights, -cost, taken, settled)

    def fitted(self, directions: Floats, like: Candidate | None, tolerance: float) -> Candidate:
        known = (like and like.weights) or _NO_SOURCES
        weights = Weights(
            sources=np.append(known.sources, [_NEW_WEIGHT] * (len(directions) - len(known.sources))),
            uniform=max(known.uniform, 0.01),
            diffuse=max(known.diffuse, 0.01),
            blur=max(known.blur, self.blurs[0]),
        )
        return self._climb(Candidate(directions, weights), tolerance, _ROUNDS)

    def scan(self, candidate: Candidate) -> Floats:
        self._climb(candidate, 0.0, 0)
        directions, blur = self.space.sampling.directions, max(self.kernel_model.blur[0], _SCAN_BLUR, self.blurs[0])
        scores = np.zeros(len(directions))
        mixture.scan_mixture(self.kernel_model, directions, _NEW_WEIGHT, blur, scores)
        return scores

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
        count, (bins, frames) = len(candidate.directions), self.cells
        if count < 2 or self.spectra.is_steady or self.spectra.is_tone.any():
            return np.full(count, -1)
        shares, alike = self.shares(candidate), np.zeros((count, count), np.bool_)
        for m, k in itertools.combinations(range(count), 2):
            by_time, by_frequency = (
                _sorting(shares[m], shares[k], group, self.spectra.overlap) for group in (frames, bins)
            )
            alike[m, k] = alike[k, m] = by_time < _TAKING_TURNS and by_frequency > _RATHER * max(
                by_time, _TAKING_TURNS / 10
            )
        return strongest_alike(alike, shares.sum(axis=1))

    def channel_spectra(self, candidate: Candidate, m: int) -> Complexes:
        bins, frames = self.cells
        x = self.spectra.values[bins, :, frames] * self.vectors(candidate.directions[m, None])[bins, :, 0].conj()
        x *= (self.shares(candidate)[m] / self.energy * x.sum(axis=1).conj())[:, None]
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        spectra = np.zeros((len(self.ratios), self.sensors), complex)
        spectra[bins[firsts]] = np.add.reduceat(x, firsts)
        return spectra

    def scores(self, candidate: Candidate) -> Scores:
        size = len(candidate.directions) * self.space.bounds.coordinates
        self._climb(candidate, 1.0, 1, self.unbounded)
        return Scores(
            *self.cells, self.kernel_model.scores[:size, *self.place], self.newton.hessian[:size, :size].copy()
        )

    def with_cells(self, more: Cells) -> "SparseModel":
        numbers = np.union1d(*(bins * self.frames + frames for bins, frames in (self.cells, more)))
        return SparseModel(self.space, self.spectra, self.capacity, np.divmod(numbers, self.frames))

    def weighted(self, directions: Floats) -> Candidate:
        """The mixture's weights for sources that stay where they are."""
        weights = _NO_SOURCES._replace(sources=np.full(len(directions), _NEW_WEIGHT))
        return self._climb(Candidate(directions, weights), 1.0, 3, self.space.bounds._replace(trust_radius=1e-12))

    def shares(self, candidate: Candidate) -> Floats:
        """(M, cells): the chance that each source dominates each."""
        self._climb(candidate, 0.0, 0)
        model = self.kernel_model
        return (model.part[: len(candidate.directions)] / model.total)[:, *self.place]

    def _diffuse_density(self, bins: Integers, ratios: Floats, x: Complexes) -> Floats:
        """The angular Gaussian density whose matrix is the coherence of sound from all around."""
        distinct, first, of_tile = np.unique(ratios.round(12), return_index=True, return_inverse=True)
        coherence = diffuse_coherence(self.space.array, self.response, distinct, bins[first])
        lower = np.linalg.cholesky(
            coherence * np.outer(self.weights, self.weights) + _SENSOR_NOISE * np.eye(self.sensors)
        )
        white = np.linalg.inv(lower)[of_tile] @ x
        quadratic = np.maximum((white.real**2 + white.imag**2).sum(axis=1), 1e-3 / self.sensors)  # padding is zero
        log_determinant = 2 * np.log(np.einsum("fnn->fn", lower).real).sum(axis=1)[of_tile, None]
        return np.exp(np.minimum(-log_determinant - self.sensors * np.log(quadratic), _LARGEST_EXPONENT))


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
    if 2 * (np.abs(spectra.values[spectra.is_tone]).astype(float) ** 2).sum() > spectra.power.sum():
        threshold = max(threshold, _CLEAR_ONSET)  # the few cells of tones would be lost among those of noise
    bins, frames = np.nonzero(((rise >= threshold) | spectra.is_tone[:, None]) & (rise > 0))
    return bins, frames


def _tiling(groups: Integers) -> tuple[Integers, Integers]:
    """Each cell's tile and its slot there, so that no tile mixes groups. Each group's cells are consecutive."""
    position = np.arange(len(groups))
    first = np.maximum.accumulate(np.where(np.diff(groups, prepend=-1) != 0, position, 0))
    slots = (position - first) % TILE
    return np.cumsum(slots == 0) - 1, slots
