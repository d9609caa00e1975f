"""What a fit leaves unexplained."""

from collections.abc import Iterator

from sagedoa.diagnostics.record import (
    ABOVE_FIELD,
    CORRELATED,
    FIELD,
    MARGINAL,
    NEGLIGIBLE,
    NO_SOURCES,
    POOR_FIT,
    UNPLACED,
    FinishedFit,
    note_for,
)
from sagedoa.results.result import Note


def poor_fit(fit: FinishedFit) -> Iterator[Note]:
    """A note on fits that leave structure in the data: a warning, unless it arrives from all around."""
    share = fit.estimates.residual_share
    sector = "" if fit.geometry.region.asked == (None, None) else "look for a source outside the sector, "
    more = "" if fit.is_counted else "ask for more sources, "

    def describe(b: int) -> str:
        return (
            f"The fit leaves structure in the data ({share[b]:.0%} of its power). The error bars allow for it, but "
            f"the count or a whole direction may be wrong. Echoes do that; otherwise {more}{sector}check the order of "
            f"the channels, the positions and {fit.wording.for_poor_fit}"
        )

    def describe_field(b: int) -> str:
        return (
            f"Echoes or other signals from all around hold {share[b]:.0%} of the power. The error bars include "
            "them; a larger array would narrow them."
        )

    yield from note_for("poor_fit", fit.flagged(POOR_FIT | CORRELATED, unless=ABOVE_FIELD | NO_SOURCES), describe)
    yield from note_for(
        "echoes", fit.flagged(POOR_FIT | CORRELATED) & fit.flagged(ABOVE_FIELD), describe_field, warning=False
    )


def unplaced_signal(fit: FinishedFit) -> Iterator[Note]:
    """A note on signals that were counted but have no direction: a warning, unless they are negligible."""
    if not fit.is_counted:
        return
    unplaced = fit.flagged(UNPLACED, unless=POOR_FIT | NO_SOURCES)
    is_negligible = fit.flagged(NEGLIGIBLE)
    text = (
        "The data holds a further signal that could not be placed. It may be a source too close to another to part, "
        "or interference. Ask for one more source to see where it would lie."
    )
    faint = "The data also holds a faint signal that fits no direction, such as interference or a receiver's spur."
    yield from note_for("unplaced_signal", unplaced & ~is_negligible, lambda _: text)
    yield from note_for("faint_signal", unplaced & is_negligible, lambda _: faint, warning=False)


def no_sources(fit: FinishedFit) -> Iterator[Note]:
    """A note on each empty answer, with its reason."""

    def describe(b: int) -> str:
        background = "what arrives from all around" if fit.estimates.flags[b] & FIELD else "the noise"
        return f"Nothing stands above {background}{fit.wording.band}. {fit.wording.for_no_source}"

    def describe_marginal(b: int) -> str:
        return (
            f"No source passes the test{fit.wording.band}, but one at {fit.wording.place(*fit.estimates.rival[b])} "
            "comes close. If you know that something is there, give sources=1."
        )

    shared = (
        f"The channels share a signal{fit.wording.band}, but it fits no direction. It may come from all around or "
        f"from among the sensors; otherwise check the channels' order and clocks, the positions and "
        f"{fit.wording.for_poor_fit}"
    )
    yield from note_for("no_sources", fit.flagged(NO_SOURCES, unless=UNPLACED | MARGINAL), describe, warning=False)
    yield from note_for("no_sources", fit.flagged(MARGINAL), describe_marginal)
    yield from note_for("no_sources", fit.flagged(NO_SOURCES) & fit.flagged(UNPLACED), lambda _: shared)
