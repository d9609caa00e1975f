"""What the channels share: steady signals that are too weak to raise the power, and where one direction gives way to
another."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from sagedoa._types import Booleans, Complexes, Floats, Samples
from sagedoa.order.thresholds import MOST_SNAPSHOTS
from sagedoa.scanning.cell_sums import MOST_CHANNELS

_GROUP = 4  # bins that are always taken together
_WIDTHS = (1, 4, 16, 64, 256)  # of groups
_CHANCE = 1e-6  # that noise passes in one box
_EDGE_WIDTHS = (2, 8, 32)  # bins, of each of the four windows that are compared at an edge
_OTHER_DIRECTION = 0.2  # by which two windows' correlations must differ, as one minus their cosine
_ABRUPT = 5.0  # times the change within each side; fading changes them as much there as anywhere


def _channels(cells: Samples) -> Samples:
    return cells[:: -(-len(cells) // MOST_CHANNELS)]


def _pair_sums(cells: Samples) -> Complexes:
    """(pairs, bins), of cells (N, frames, bins), summed over the frames."""
    second, first = np.tril_indices(len(cells), -1)
    by_bin = np.ascontiguousarray(cells.transpose(2, 0, 1))
    return (by_bin @ by_bin.conj().swapaxes(1, 2))[:, first, second].T.astype(complex)


def _pair_scales(power: Floats) -> Floats:
    """For those sums, from each channel's power."""
    second, first = np.tril_indices(len(power), -1)
    return np.sqrt(power[first] * power[second])


def coherent_runs(sums: Complexes, is_free: Booleans, width: float) -> Iterator[tuple[slice, Floats]]:
    """Runs of bins whose correlations are the same in both halves of the time, and their signal's share of the power.

    `sums` are those of `sum_cells` over the cells that are free, in units of each bin's power. The response is the same
    over `width` bins.
    """
    starts = np.arange(0, is_free.shape[1], _GROUP)
    frames = is_free[::2]
    counts = np.array([half.sum(axis=0) for half in np.split(frames, [len(frames) // 2])], float)
    sums, counts = (np.add.reduceat(values, starts, axis=-1) for values in (sums, counts))
    shares = _coherent_shares(sums, counts, width / _GROUP).repeat(_GROUP)[: is_free.shape[1]]
    for run in runs_of(shares > 0):
        yield run, shares[run]


def runs_of(is_on: Booleans) -> list[slice]:
    return [run for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(is_on)[0])]


def _coherent_shares(sums: Complexes, counts: Floats, widest: float) -> Floats:
    """For each group, zero or the size of its correlations. Narrow boxes are tried first, and taken out."""
    shares = np.zeros(counts.shape[1])
    pairs = sums.shape[1]
    for width in (width for width in _WIDTHS if width < 4 * len(shares)):
        span = int(max(min(width, widest), 1))  # over which the sums are coherent
        total = _moving_sums(sums * (shares == 0), span)
        cells = _moving_sums(counts * (shares == 0), span)
        agreement = np.sum(total[0] * total[1].conj(), axis=0).real / (pairs * np.maximum(cells.prod(axis=0), 1.0))
        # Neighbouring bins share their noise, which doubles the variance. Real noise is not white beyond some point.
        looks = np.minimum(np.sqrt(cells.prod(axis=0)) / 2, MOST_SNAPSHOTS)
        boxes = max(width // span, 1)
        scores = scipy.ndimage.uniform_filter1d(agreement * looks, width - span + 1, mode="constant")
        passes = scores * pairs * boxes > _agreement_by_chance(pairs * boxes)
        # A window also passes where it only overlaps a signal, so keep the part that is near its neighbours' height.
        passes &= agreement > scipy.ndimage.maximum_filter1d(agreement, span + 1) / 4
        shares = np.where(passes & (shares == 0), np.sqrt(np.abs(agreement)), shares)
    return shares


def _agreement_by_chance(terms: int) -> float:
    """What Σ Re(x y*) passes with that chance, for so many standard complex normals. It is half of a difference of
    two gamma variables, whose Chernoff bound this inverts."""
    exponent = -math.log(_CHANCE)
    return math.sqrt(terms * exponent) + exponent / 2


def _moving_sums(values: Samples, width: int) -> Samples:
    return values if width == 1 else scipy.ndimage.uniform_filter1d(values, width, mode="constant") * width


def direction_edges(cells: Samples) -> list[int]:
    """The bins of cells (N, frames, bins) at which the correlations between the channels change abruptly."""
    some = _channels(cells)
    power = np.einsum("ntf->nf", np.abs(some) ** 2).astype(float) + 1e-100
    return _edges(_pair_sums(some) / _pair_scales(power), cells.shape[1])


def _edges(correlations: Complexes, frames: int) -> list[int]:
    pairs, bins = correlations.shape
    totals = np.pad(np.cumsum(correlations, axis=1), ((0, 0), (1, 0)))
    for width in (width for width in _EDGE_WIDTHS if 4 * width + 2 <= bins):
        edges = np.arange(2 * width + 1, bins - 2 * width)
        # The bin on each side of an edge holds both signals, and is passed over.
        far_low, low, high, far_high = (
            (totals[:, edges + first + width] - totals[:, edges + first]) / width
            for first in (-2 * width - 1, -width - 1, 1, width + 1)
        )
        strength = np.minimum(*(np.sum(np.abs(side) ** 2, axis=0) for side in (low, high)))
        by_chance = 2 * pairs / (frames * width * (strength + 1e-300))
        within = np.maximum(_unlike(far_low, low), _unlike(high, far_high))
        change = _unlike(low + far_low, high + far_high)
        is_edge = (change > _OTHER_DIRECTION) & (change > _ABRUPT * np.maximum(within, by_chance))
        if is_edge.any():
            best = np.flatnonzero(is_edge & (change - within > 0.9 * (change - within)[is_edge].max()))
            edge = int(np.median(edges[best[best < best[0] + 2 * width]]))
            below = _edges(correlations[:, :edge], frames)
            above = _edges(correlations[:, edge:], frames)
            return [*below, edge, *(edge + one for one in above)]
    return []


def _unlike(one: Complexes, other: Complexes) -> Floats:
    sizes = np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)
    return 1 - np.sum(one * other.conj(), axis=0).real / (sizes + 1e-300)
