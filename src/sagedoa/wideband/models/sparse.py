"""The mixture in which one source, sensor noise or reverberation dominates each time-frequency cell."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.compiler.tile import TILE
from sagedoa.geometry.array import traits_of
from sagedoa.geometry.sphere import Bounds
from sagedoa.numerics.simd import aligned_zeros
from sagedoa.search.moves import Rule
from sagedoa.wideband.models import sparse_kernels as mixture
from sagedoa.wideband.models.model import COARSE_BINS, MOST_STEPS, Candidate, Cells, Model, Scores, Weights
from sagedoa.wideband.peaks.correlations import emphasis
from sagedoa.wideband.peaks.finder import Peaks
from sagedoa.wideband.peaks.space import Space
from sagedoa.wideband.spectra.transform import DECAY, Spectra, cell_power

# The cells used are those whose power has just risen most: an onset is heard before its echoes are.
_ONSET_SHARE = 0.25
_CLEAR_ONSET = 4.0
_FEWEST_CELLS = 2048
_MOST_CELLS = 1 << 16
_COARSE_CELLS = 3000
_SEARCHED_CELLS = 1024
_COARSE_PHASE = 0.05  # radians, rms, of error from treating neighbouring bins as one
_SHARPEST = 0.002
_BLURRIEST = 1.0
_SCAN_BLUR = 0.07  # wide enough not to fall between grid points
_NEW_WEIGHT = 0.1
_GLANCE_TILES = 12
_SHORTLIST = 40
_DIFFUSE_LEFT = 0.5  # a further source's cells pass for diffuse too, so only half is taken off
_LARGEST_EXPONENT = 500.0
_NO_SOURCES = Weights(np.zeros(0), 0.5, 0.5, _SCAN_BLUR)


class _Tiles(NamedTuple):
    bins: Integers  # (tiles,), of each one's first cell
    ratios: Floats  # (tiles,), its cells' mean
    x: Samples  # (tiles, N, TILE), unit vectors; zero where a tile is padded
    places: Integers  # of each cell, with the tiles' slots laid end to end


class _Gains(NamedTuple):
    """Log-likelihoods that a candidate's last source adds."""

    overall: float  # to the other sources
    if_leading: Samples  # in each region, if it had half of the cells there
    of_others: Samples  # what they add to the background in each region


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
        tiles, slots = _tiling(self._group_of_bin[bins] if self.is_coarse else bins)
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

    @property
    def coarse(self) -> "SparseModel":
        """Not cached where it is itself, or its spectra would wait for the garbage collector."""
        return self if self.is_coarse else self._thinned

    @functools.cached_property
    def _thinned(self) -> "SparseModel":
        return self._on(np.arange(0, len(self.energy), max(len(self.energy) // _COARSE_CELLS, 1)), self.capacity)

    def _on(self, some: Integers, capacity: int) -> "SparseModel":
        """A coarse model of some cells. Of each run of bins it keeps the one that has most of them."""
        groups = np.unique(self._group_of_bin[self.cells[0][some]], return_inverse=True)[1]
        sizes = np.bincount(groups)
        run = -(-len(sizes) // COARSE_BINS)
        runs = np.pad(sizes, (0, -len(sizes) % run)).reshape(-1, run)
        some = some[groups % run == runs.argmax(axis=1)[groups // run]]
        bins, frames = self.cells
        return SparseModel(self.space, self.spectra, capacity, (bins[some], frames[some]), is_coarse=True)

    @functools.cached_property
    def _regions(self) -> Integers:
        """Each cell's frame; or if it belongs to a tone, that bin's number among the tones', after the frames."""
        bins, frames = self.cells
        is_tone = self.spectra.is_tone
        return np.where(is_tone[bins], self.frames + np.cumsum(is_tone)[bins] - 1, frames)

    def least_bar(self, candidate: Candidate) -> float:
        """A cell's phases scatter by the root of the blur, and the trust radius is about a radian of phase."""
        blur = 0.0 if candidate.weights is None else candidate.weights.blur
        return self.space.bounds.trust_radius * math.sqrt(blur / len(self.energy)) * self.spectra.overlap

    @functools.cached_property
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
        return self._climb(Candidate(directions, weights), tolerance, MOST_STEPS)

    def proposals(self, candidate: Candidate, most: int) -> Iterator[Peaks]:
        """A brief source is lost among the others' echoes, so their frames are passed over in a second look."""
        yield from super().proposals(candidate, most)
        regions = self._regions
        clarity = np.log1p(np.where(regions < self.frames, self.spectra.rise[self.cells], _CLEAR_ONSET))
        unclaimed = clarity * (1 - self.shares(candidate).sum(axis=0))
        in_region = np.bincount(regions, unclaimed) / (np.bincount(regions, clarity) + 1e-300)
        priority = unclaimed * in_region[regions] ** 2
        some = np.argpartition(-priority, min(_SEARCHED_CELLS, len(priority) - 1))[:_SEARCHED_CELLS]
        some = some[priority[some] >= TUNING.gross_mismatch * priority[some].mean()]
        left = self._on(np.sort(some), 1)
        peaks = left.peaks(left.empty, most)
        if left._is_worth_fitting(peaks.sources[:1]):
            yield peaks

    def _is_worth_fitting(self, source: Floats) -> bool:
        """Whether a peak gains more, as it stands, than the best of noise does half of the time."""
        none = self._climb(self.empty, 0.0, 0)
        one = self._climb(Candidate(source, _NO_SOURCES._replace(sources=np.array([_NEW_WEIGHT]))), 0.0, 0)
        return one.log_likelihood - none.log_likelihood > self.by_chance(1, 0.5)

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
        expected = self.diffuse.coherence[bins] * (diffuse.sum(axis=1) / self.sensors)[:, None, None]
        matrices = matrices - _DIFFUSE_LEFT * expected
        return matrices * emphasis(matrices, np.sum(left**2, axis=1) / self.sensors**2)[:, None, None], ratios

    def is_source(self, fewer: Candidate, more: Candidate, needed: float) -> bool:
        """Whether it outdoes an echo of the others: over the whole recording, or in the regions that it leads.

        An echo is weaker than its source and follows it, so it gains only a share of what the others do or have just
        done. One that the array hardly parts from its source adds little of what it holds.
        """
        gain = self.gain(fewer, more)  # on the coarse cells, as is the next
        held = np.log1p(self.coarse.shares(more)[-1] / self.coarse._background_shares()).sum()
        if gain < TUNING.gross_mismatch * held:
            return False
        if gain > needed and not len(fewer.directions):
            return True
        gains = self._gains(more)
        if gains.overall - DECAY * gains.of_others.sum() > needed:
            return True
        frames = self.frames
        in_frames, in_tones = np.split(gains.of_others, [frames])
        lately = np.append(list(itertools.accumulate(in_frames.tolist(), _remembered)), in_tones)
        leads = gains.if_leading - DECAY * lately
        # Each region is one of many. A room turns a tone the same way in every frame, so a tone counts once.
        evidence = np.append(
            leads[:frames] - self.spectra.overlap * math.log(frames),
            self.spectra.overlap * (leads[frames:] / frames - math.log(max(len(in_tones), 1))),
        )
        return bool(evidence[evidence > 0].sum() > needed)

    def _gains(self, candidate: Candidate) -> _Gains:
        weights = candidate.weights
        assert weights is not None
        shares = self.shares(candidate)
        background = self._background_shares()
        rest = background + shares[:-1].sum(axis=0)
        without = rest / (weights.sources[:-1].sum() + weights.uniform + weights.diffuse)  # over the density with it
        ratios = shares[-1] / weights.sources[-1] / without
        return _Gains(
            overall=-float(np.log(without).sum()),
            if_leading=np.bincount(self._regions, np.log((1 + ratios) / 2), self.frames),
            of_others=np.bincount(self._regions, np.log(rest / background), self.frames),
        )

    def _background_shares(self) -> Floats:
        """(cells,), under the candidate last evaluated."""
        model = self.kernel_model
        density = model.uniform_weight[0] + model.diffuse_weight[0] * model.diffuse
        return (density / model.total).take(self._tiles.places)

    def by_chance(self, count: int, false_alarm: float) -> float:
        """Twice the gain is a squared deviate, in cells that are independent."""
        return self.spectra.overlap * float(scipy.special.ndtri(self.chance_in_one_direction(false_alarm))) ** 2 / 2

    def likelihood(self, candidate: Candidate) -> float:
        return self._climb(candidate, 0.0, 0).log_likelihood

    def evidence(self, candidate: Candidate) -> Floats:
        shares = self.shares(candidate)
        above_chance = np.maximum(shares - self.fit.power[: len(shares), None], 0.0) ** 2
        return np.array([np.bincount(self.cells[0], row, len(self.ratios)) for row in above_chance])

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

    def _diffuse_density(self) -> Floats:
        """The angular Gaussian density whose matrix is the coherence of sound from all around."""
        (bins, _, x, _) = self._tiles
        diffuse = self.diffuse
        quadratic = np.maximum(cell_power(diffuse.whiteners[bins] @ x), 1e-3 / self.sensors)  # padding is zero
        exponent = -diffuse.log_determinants[bins, None] - self.sensors * np.log(quadratic)
        return np.exp(np.minimum(exponent, _LARGEST_EXPONENT))


def _remembered(earlier: float, now: float) -> float:
    return max(DECAY * earlier, now)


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
