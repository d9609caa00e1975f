"""Sources that are heard only where the others leave a gap: clicks over a steady sound, or music between words.

Over the whole recording such a source gains no more than an echo of the main one would. But no echo holds most of
the loud cells in frames where its own source is absent, so a source that does is counted.
"""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.wideband.count.search import add_source, rough_tolerance
from sagedoa.wideband.models.lobes import agreement, telling_bins
from sagedoa.wideband.models.model import Candidate, Found
from sagedoa.wideband.models.sparse import COARSE_CELLS, Cells, SparseModel

_DECAYING = 0.5  # a cell's power over what came just before, under which it is reverberation
_LOUD_SHARE = 0.25  # of the cells in the gaps
_FEWEST_CELLS = 3  # that a source must hold to lead a frame
_LOUDER = 3.0  # times all the other sources


def with_gap_sources(found: Found, wanted: int | None) -> Found:
    """Add such sources. If their number is given, one takes the weakest one's place only by being far louder."""
    while found.significant > 0 and (wanted or found.significant < found.model.capacity):
        known = found.best.directions[: found.significant]
        sparse, fit = _sparse_view(found, len(known))
        heard = _heard_in_gaps(sparse, fit)
        if heard is None:
            break
        source, cells = heard
        if wanted is None:
            fuller = _with(found, found.best, source, cells)
            if fuller.model.echoes(fuller.best)[-1] >= 0:
                break
            found = fuller
            continue
        power = found.model.powers(found.best)[0]
        weakest = int(power.argmin()) if found.significant == wanted else wanted - 1
        swapped = _with(found, found.best.without(weakest), source, cells)
        is_louder = swapped.model.powers(swapped.best)[0][-1] > _LOUDER * power.sum()
        return swapped if is_louder or found.significant < wanted else found
    return found


def _sparse_view(found: Found, count: int) -> tuple[SparseModel, Candidate]:
    """The first `count` sources under the sparse model, which says who has each cell."""
    model = found.model
    best = found.best.reordered(np.arange(count))
    if not isinstance(model, SparseModel):
        model = SparseModel(model.space, model.spectra, count)
        best = model.weighted(best.directions)
    return model, best


def _heard_in_gaps(model: SparseModel, known: Candidate) -> tuple[Floats, Cells] | None:
    """A further source, and its cells in the frames that it leads."""
    cells = _loud_in_gaps(model, known)
    if len(cells[0]) < _FEWEST_CELLS:
        return None
    gaps = SparseModel(model.space, model.spectra, len(known.directions) + 1, cells, is_coarse=True)
    before = gaps.weighted(known.directions)
    after = add_source(gaps, before, tries=1)
    if after.log_likelihood - before.log_likelihood < gaps.chance(1)[1]:
        return None
    (bins, frames) = cells
    shares = gaps.shares(after)
    in_frame = np.array([np.bincount(frames, row) for row in shares])
    for m in np.argsort(-in_frame.sum(axis=1)).tolist():  # a known source that is absent here may have moved
        is_led = (in_frame[m] > np.maximum(np.bincount(frames) / 2, _FEWEST_CELLS))[frames]
        if not 2 * shares[m, is_led].sum() > shares[m].sum():
            continue
        evidence = np.bincount(bins, shares[m] * is_led, len(model.ratios)).astype(float)
        if _is_new(model, telling_bins(evidence), after.directions[m], known.directions):
            return after.directions[m], (bins[is_led], frames[is_led])
    return None


def _is_new(model: SparseModel, bins: Integers, source: Floats, known: Floats) -> bool:
    """Whether it is neither a known source, nor the electronics' hiss, which reaches all channels at once."""
    if (
        model.space.has_plane_waves
        and agreement(model, bins, source, np.zeros((1, 3)))[0] > 1 - TUNING.ordinary_mismatch
    ):
        return False
    return bool(agreement(model, bins, source, known).max() < TUNING.high_lobe)


def _loud_in_gaps(model: SparseModel, known: Candidate) -> Cells:
    """The cells in the gaps that say most of a direction."""
    spectra = model.spectra
    is_gap = _gaps(model, known)
    frames = np.flatnonzero(is_gap.any(axis=0))
    information = (
        spectra.cell_power[:, frames] * model.ratios[:, None] ** 2 * (is_gap & (spectra.rise > _DECAYING))[:, frames]
    )
    wanted = min(COARSE_CELLS, int(_LOUD_SHARE * np.count_nonzero(information)))
    least = np.partition(information.ravel(), -wanted)[-wanted] if wanted else np.inf
    # The noise between a note's partials is left out too.
    bins, places = np.nonzero(information >= np.maximum(least, TUNING.faint_power * information.max(axis=0)))
    return bins, frames[places]


def _gaps(model: SparseModel, known: Candidate) -> Booleans:
    """(F, T): the frames where the sources gain under half as much as usual, and the cells far from all of them.

    Reverberation puts a source's own cells as far off as any, so in a room only whole frames count.
    """
    frames = model.cells[1]
    cells = model.spectra.values
    gain = -np.log(np.maximum(1 - model.shares(known).sum(axis=0), 1e-15))  # each cell's log-likelihood
    in_frame = np.bincount(frames, gain, model.frames) / np.maximum(np.bincount(frames, None, model.frames), 1)
    is_gap = np.broadcast_to(in_frame < gain.mean() / 2, model.spectra.rise.shape)
    assert known.weights is not None
    far = (model.sensors - 1) * known.weights.blur / TUNING.gross_mismatch  # ten times their usual mismatch
    if far > 0.5:
        return is_gap
    a = model.vectors(known.directions).conj().swapaxes(1, 2).astype(cells.dtype)
    along = np.max(np.abs(a @ cells), axis=1) / math.sqrt(model.sensors)
    return is_gap | (along < math.sqrt(1 - far) * np.sqrt(model.spectra.cell_power))


def _with(found: Found, kept: Candidate, source: Floats, cells: Cells) -> Found:
    model = found.model
    directions = np.vstack([kept.directions, source])
    if isinstance(model, SparseModel):
        model = model.with_cells(cells)
    best = model.fitted(directions, kept, rough_tolerance(model))
    return Found(model, best, min(found.significant + 1, len(directions)))
