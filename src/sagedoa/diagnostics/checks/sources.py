"""Sources that the data does not bear out."""

from collections.abc import Iterator

from sagedoa.diagnostics.record import MERGED, NOT_CONVERGED, UNTESTED, WEAK, FinishedFit, note_for
from sagedoa.results.result import Note


def not_significant(fit: FinishedFit) -> Iterator[Note]:
    """A note on sources that noise alone could give."""

    def describe(b: int) -> str:
        if fit.estimates.flags[b] & UNTESTED:
            return (
                f"The best direction is {fit.places(b, WEAK)}, but so few values cannot tell a source from noise. "
                "Judge by its power, or use more snapshots or sensors."
            )
        return (
            f"Noise alone could give as strong a source as that at {fit.places(b, WEAK)}. Ask for fewer sources, or "
            "record for longer."
        )

    return note_for("not_significant", fit.flagged(WEAK), describe)


def merged(fit: FinishedFit) -> Iterator[Note]:
    """A note on sources too close to each other to be told apart."""

    def describe(b: int) -> str:
        return (
            f"Sources have merged ({fit.places(b, MERGED)}): the data cannot tell them apart, and their powers mean "
            "little. Ask for fewer sources, or record for longer."
        )

    return note_for("merged", fit.flagged(MERGED), describe)


def not_converged(fit: FinishedFit) -> Iterator[Note]:
    """A note on fits that ran out of iterations."""
    text = f"The stopping rule was not met. {fit.wording.for_no_convergence}"
    return note_for("not_converged", fit.flagged(NOT_CONVERGED), lambda _: text)
