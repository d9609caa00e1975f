"""The search for one more source, under either model."""

from collections.abc import Iterator

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.wideband.models.model import LOBES_TRIED, Candidate, Model


def further_fits(model: Model, known: Candidate) -> Iterator[Candidate]:
    """Fits of the known sources and one more, which comes last. Each starts at a peak of what they leave."""
    for peaks in model.proposals(known, LOBES_TRIED if model.spectra.is_tone.any() else 1):
        yield _best_fit(model, known, *peaks)


def _best_fit(model: Model, known: Candidate, peaks: Floats, heights: Floats) -> Candidate:
    starts = (np.vstack([known.directions, peak]) for peak in peaks[heights >= TUNING.high_lobe * heights[0]])
    trials = (model.coarse.fitted(start, known, model.rough_tolerance) for start in starts)
    best = max(trials, key=lambda trial: trial.log_likelihood)
    # The fit may have swapped the new source with a known one.
    moves = np.linalg.norm(known.directions[:, None] - best.directions, axis=2)
    kept = scipy.optimize.linear_sum_assignment(moves)[1]
    newest = np.setdiff1d(np.arange(len(best.directions)), kept)
    return best if newest[0] == len(kept) else best.reordered(np.append(kept, newest))
