"""Where in one stretch the power stands above its background.

Steady signals raise a bin's median over time above that of the bins around it. Bursts raise cells above their own
bin's median. The two are found apart, so that a wide burst does not join all the channels that it crosses. What
neither shows is left to the coherence between the channels.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._types import Booleans, Floats, Samples
from sagedoa.scanning.cell_sums import sum_cells
from sagedoa.scanning.coherence import coherent_runs, direction_edges, runs_of
from sagedoa.scanning.guard_bands import CLEAR, guard_bands
from sagedoa.scanning.stretches import Framing, Stretch

_NEIGHBOURHOOD = 65  # bins, over which the floor is a median
_COARSE_BINS = 16  # over which the array itself measures the floor
_COARSE_FRAMES = 16  # likewise
_ONE_WAVE = 0.6  # noise's share of the power, under which a whole neighbourhood is taken for signal
_DEVIATIONS = 6.0
_CHANCE = 1e-8  # that one block of noise passes
_BLOCKS = ((1, 1), (4, 1), (1, 4), (16, 1), (2, 16), (8, 8))  # of 2 x 2 cells: frames by bins
SURGE = 2.0  # times a steady signal's power
_RANGE = 1e-8  # of the strongest bin, under which there is only rounding and leakage
_SKIRT = 2  # bins, into which a signal leaks
_NARROWEST_PAIR = 12  # bins in which two directions are looked for
_EDGE_FRAMES = 64  # in which they are
_ECHO_FRAMES = 16  # that a sound rings for; each half of a stretch must have as many free ones
OVERLAP = 2.1  # Hann cells that are worth one independent one


class Piece(NamedTuple):
    """A box of cells, and the power that each has over its background; zero for those that are not its own."""

    frames: slice
    bins: slice
    excess: Samples
    own: Booleans
    background: Floats  # (bins,)
    is_steady: bool = False


def find_pieces(stretch: Stretch, framing: Framing, narrow: float) -> list[Piece]:
    """`narrow` is the bins over which the array's response is the same."""
    power = stretch.power
    sensors = len(stretch.levels)
    some = power[:: 2 if len(power) > 64 else 1]
    usual = np.sort(some.T.copy())[:, len(some) // 2] / (1 - 1 / (3 * sensors))
    scatter = 1.3 / math.sqrt(sensors * len(some))
    least = _RANGE * float(power.max()) + 1e-30
    floor = np.maximum(_floor(stretch, framing, usual, scatter), least)
    raised = usual > floor * (1 + _DEVIATIONS * scatter)
    raised = scipy.ndimage.binary_propagation(raised, mask=usual > floor * (1 + _DEVIATIONS / 2 * scatter))
    # A signal's power is the same in every channel, so it scatters more than the mean of their noises does.
    background = np.where(raised, 3 * usual - 2 * floor, np.maximum(floor, usual / (1 + 3 * scatter)))
    ratios = power * (1 / background).astype(np.float32)
    runs = runs_of(raised)
    if framing.signal.carrier:
        _discount_modulation(ratios, power, runs)
    beneath = np.where(raised, usual, floor)
    bursts = [
        Piece(frames, bins, (power[frames, bins] - beneath[bins]) * own, own, beneath[bins])
        for frames, bins, own in _bursts(ratios, sensors, scatter)
    ]
    taken = np.zeros(power.shape, np.bool_)
    for burst in bursts:  # those that come from a steady signal's direction join it again later
        spill = burst.bins.stop - burst.bins.start  # which a stronger steady signal may hide
        taken[burst.frames, max(burst.bins.start - spill, 0) : burst.bins.stop + spill] |= spill > _NEIGHBOURHOOD
        taken[burst.frames, burst.bins] = True
    steady = []
    for bins in runs:
        over_floor = np.mean(power[:, bins] / floor[bins], axis=1)
        for frames in _while_on(over_floor, sensors * (bins.stop - bins.start)):
            own = ~taken[frames, bins]
            steady.append(Piece(frames, bins, (power[frames, bins] - floor[bins]) * own, own, floor[bins], True))
    if not (stretch.clipped or framing.crossing):  # clipping spreads coherent products over every bin
        steady += _coherent_pieces(stretch, framing, narrow, np.maximum(usual, least), taken, raised)
    parts = (part for piece in steady + bursts for part in _by_channel(piece, stretch, framing))
    return [piece for piece in parts if piece.excess.sum() > 0]


def _discount_modulation(ratios: Samples, power: Samples, runs: list[slice]) -> None:
    """Modulation moves a steady signal's power between its bins and past them, but adds none. So it is no burst."""
    for run in runs:
        guard = min(2 + (run.stop - run.start) // 2, _COARSE_BINS)
        near = slice(max(run.start - guard, 0), run.stop + guard)
        total = power[:, near].sum(axis=1)
        ratios[:, near] *= total[:, None] > SURGE * np.sort(total)[len(total) // 2]


def _coherent_pieces(
    stretch: Stretch, framing: Framing, narrow: float, noise: Floats, taken: Booleans, raised: Booleans
) -> list[Piece]:
    """Among the cells that no other piece holds or leaks into."""
    is_free = ~(taken | raised)
    if not framing.signal.carrier:  # a sound's echoes outlast it, and fill other bins than its own
        is_ringing = scipy.ndimage.maximum_filter1d(taken.any(axis=1), _ECHO_FRAMES + 1, origin=_ECHO_FRAMES // 2)
        is_free &= ~is_ringing[:, None]
    if min(half.any(axis=1).sum() for half in np.array_split(is_free, 2)) < _ECHO_FRAMES:
        return []
    for _ in range(_SKIRT):
        is_free[:, 1:] &= is_free[:, :-1]
        is_free[:, :-1] &= is_free[:, 1:]
    frames = slice(0, len(taken))
    pieces = []
    is_always_free = is_free.all(axis=0)
    sums = stretch.shared * is_always_free
    partly = np.flatnonzero(is_free.any(axis=0) & ~is_always_free)
    if len(partly):
        sums[..., partly] = sum_cells(
            stretch.cells.take(framing.bins[partly], axis=2) * is_free[:, partly], stretch.levels
        )[1]
    for bins, shares in coherent_runs(sums / noise, is_free, narrow):
        signal = np.minimum(shares, 0.99) * noise[bins]
        own = is_free[:, bins]
        pieces.append(Piece(frames, bins, signal * own, own, noise[bins] - signal, True))
    return pieces


def _by_channel(piece: Piece, stretch: Stretch, framing: Framing) -> list[Piece]:
    """Radio channels that touch. A sound's frequencies may lie anywhere, so its sources are told apart by its fit."""
    if not framing.signal.carrier or piece.bins.stop - piece.bins.start < _NARROWEST_PAIR:
        return [piece]
    step = -(-len(piece.own) // _EDGE_FRAMES)
    edges = direction_edges(stretch.cells[:, piece.frames][:, ::step, framing.bins[piece.bins]] * piece.own[::step])
    energy = piece.excess.sum(axis=0, dtype=float)
    is_clear = energy.sum() > CLEAR * piece.own.sum(axis=0) @ piece.background
    guards = guard_bands(energy) if piece.is_steady and is_clear else []
    edges = sorted([*edges, *(cut for cut in guards if all(abs(cut - edge) > 2 * _SKIRT for edge in edges))])
    own = piece.own.copy()
    for edge in edges:
        own[:, edge - _SKIRT : edge + _SKIRT] = False
    return [
        Piece(
            piece.frames,
            slice(piece.bins.start + low, piece.bins.start + high),
            piece.excess[:, low:high],
            own[:, low:high],
            piece.background[low:high],
            piece.is_steady,
        )
        for low, high in itertools.pairwise([0, *edges, own.shape[1]])
    ]


def _floor(stretch: Stretch, framing: Framing, usual: Floats, scatter: float) -> Floats:
    floor = scipy.ndimage.median_filter(usual, _NEIGHBOURHOOD, mode="nearest")
    quiet = np.flatnonzero(usual <= floor * (1 + 3 * scatter))
    floor = np.interp(
        np.arange(len(usual)), quiet, scipy.ndimage.median_filter(usual[quiet], _NEIGHBOURHOOD // 2, mode="nearest")
    )
    # A signal that fills a neighbourhood still leaves the weaker half of the array's dimensions to noise.
    sensors = len(stretch.levels)
    size = min(_COARSE_BINS, len(usual))
    starts = np.minimum(np.arange(0, len(usual), size), len(usual) - size)
    some = stretch.cells[:, :: max(len(stretch.power) // _COARSE_FRAMES, 1)]
    some = some.take(framing.bins[starts[:, None] + np.arange(size)], axis=2)
    some *= (stretch.levels**-0.5).astype(np.float32)[:, None, None, None]
    cells = some.transpose(2, 0, 1, 3).reshape(len(starts), sensors, -1)
    if cells.shape[2] < 8 * sensors:
        return floor
    weaker = np.linalg.eigvalsh(cells @ cells.conj().swapaxes(1, 2) / cells.shape[2])[:, : sensors // 2].mean(axis=1)
    noise = np.repeat(weaker / (1 - math.sqrt(OVERLAP * sensors / cells.shape[2])), size)[: len(usual)]
    return np.where(noise < _ONE_WAVE * floor, noise, floor)


def _while_on(ratios: Floats, cells: int) -> list[slice]:
    """The frames in which a steady signal is on, from its power over the floor."""
    threshold = math.sqrt(max(float(np.median(ratios)), 1.01))
    smoothing = math.ceil(OVERLAP / cells * (_DEVIATIONS / (threshold - 1)) ** 2) + 4
    on = scipy.ndimage.uniform_filter1d(np.minimum(ratios, 2 * threshold**2), min(smoothing, len(ratios))) > threshold
    return runs_of(on)


def _means(values: Samples, frames: int, bins: int) -> Samples:
    """Over blocks; those at the far edges are filled out with ones."""
    if len(values) % frames or values.shape[1] % bins:
        values = np.pad(values, ((0, -len(values) % frames), (0, -values.shape[1] % bins)), constant_values=1)
    rows = functools.reduce(np.add, (values[k::frames] for k in range(frames)))
    return functools.reduce(np.add, (rows[:, k::bins] for k in range(bins))) * np.float32(1 / (frames * bins))


def _spread(blocks: Samples, frames: int, bins: int, shape: tuple[int, ...]) -> Samples:
    return blocks.repeat(frames, axis=0).repeat(bins, axis=1)[: shape[0], : shape[1]]


def _bursts(ratios: Samples, sensors: int, scatter: float) -> Iterator[tuple[slice, slice, Booleans]]:
    """Small blocks are tried first and taken out, so that a strong burst does not spread over a large one."""
    blocks = _means(ratios, 2, 2)
    found = np.zeros(blocks.shape, np.bool_)
    for frames, bins in _BLOCKS:
        shape = 4 * frames * bins * sensors / OVERLAP
        passes = _means(blocks, frames, bins) > float(
            scipy.special.gammainccinv(shape, _CHANCE) / shape * (1 + scatter)
        )
        if passes.any():
            found |= _spread(passes, frames, bins, blocks.shape) & (blocks > 1)
            blocks[found] = 1.0
    for rows in runs_of(scipy.ndimage.maximum_filter1d(found.any(axis=1), 3)):
        for box, cells in _regions(found[rows]):
            frames_in = slice(2 * (rows.start + box[0].start), min(2 * (rows.start + box[0].stop), len(ratios)))
            run = slice(2 * box[1].start, min(2 * box[1].stop, ratios.shape[1]))
            yield frames_in, run, _spread(cells, 2, 2, ratios[frames_in, run].shape)


def _regions(found: Booleans) -> Iterator[tuple[tuple[slice, ...], Booleans]]:
    """Connected blocks, over gaps of one."""
    labels = scipy.ndimage.label(scipy.ndimage.maximum_filter(found, 2), np.ones((3, 3)))[0] * found
    for number, box in enumerate(scipy.ndimage.find_objects(labels), 1):
        if box is not None:
            yield box, labels[box] == number
