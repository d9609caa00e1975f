"""Other directions that fit about as well."""

import math
from collections.abc import Iterator

from sagedoa.diagnostics.record import ALIASED, AMBIGUOUS, WEAK, FinishedFit, note_for
from sagedoa.results.result import Note


def grating_lobe(fit: FinishedFit) -> Iterator[Note]:
    """A note on sources that the array answers almost alike from another direction."""

    def describe(b: int) -> str:
        source = fit.place(b, fit.estimates.rival_of[b])
        other = fit.wording.place(*fit.estimates.rival[b])
        return (
            f"The source at {source} could as well be at {other}, which the array answers in nearly the same way. "
            "Rule one out with a sector, or bring sensors closer."
        )

    return note_for("grating_lobe", fit.flagged(ALIASED), describe)


def ambiguous(fit: FinishedFit) -> Iterator[Note]:
    """A note on fits that another set of directions matches."""

    def describe(b: int) -> str:
        azimuth, elevation = fit.estimates.rival[b]
        if math.isnan(azimuth):
            return "So many paths of one signal would fit any data from so few sensors. Ask for fewer sources."
        return (
            f"Another set of directions, with a source at {fit.wording.place(azimuth, elevation)}, fits about as "
            "well. Rule one out with a sector, ask for fewer sources, or use more sensors."
        )

    return note_for("ambiguous", fit.flagged(AMBIGUOUS, unless=ALIASED | WEAK), describe)
