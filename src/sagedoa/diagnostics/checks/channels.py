"""The notes on faulty channels."""

from collections.abc import Iterable, Iterator

import numpy as np

from sagedoa.channels.record import Fault
from sagedoa.diagnostics.record import FinishedFit
from sagedoa.results.result import Note

# Each fault's code, what it says of one channel and of several, and what to check.
_FAULTS = {
    Fault.SILENT: ("dead_channel", "is silent or far weaker than the rest", "are silent or far weaker", "cable"),
    Fault.STUCK: ("dead_channel", "is stuck at one value", "are each stuck at one value", "converter"),
    Fault.NOISE_ONLY: (
        "dead_channel",
        "holds little or nothing of the signal that the others share",
        "hold little or nothing of the signal that the others share",
        "sensor, the cable and the clock",
    ),
    Fault.REVERSED: ("wiring", "is reversed in sign", "are reversed in sign", "polarity"),
    Fault.DISAGREES: (
        "faulty_channel",
        "disagrees with a wave that the others agree on",
        "disagree with a wave that the others agree on",
        "position, the cable and the clock",
    ),
}


def named(channels: Iterable[int]) -> str:
    """The channels as the subject of a sentence."""
    *others, last = sorted(channels)
    return f"Channels {', '.join(map(str, others))} and {last}" if others else f"Channel {last}"


def channel_notes(fit: FinishedFit) -> Iterator[Note]:
    """A note for each kind of faulty channel, which says whether it was left out.

    All the problems of a fit have the same faults.
    """
    channels = fit.channels
    rows = tuple(range(len(fit.estimates.flags)))
    for fault, (code, of_one, of_several, to_check) in _FAULTS.items():
        for is_used in (False, True):
            faulty = [n for n, found in channels.faults if found == fault and (n in channels.used) == is_used]
            if not faulty:
                continue
            symptom, verb = (of_one, "was") if len(faulty) == 1 else (of_several, "were")
            remedy = f"but {verb} used, since the rest would not do" if is_used else f"and {verb} left out"
            text = f"{named(faulty)} (counting from 0) {symptom}, {remedy}. Check the {to_check}."
            if fault == Fault.REVERSED and np.isfinite(fit.estimates.azimuth[rows[0], :1]).any():
                text += f" With {named(faulty).lower()} reversed, all would agree on {fit.place(rows[0], 0)}."
            yield Note(code, text, rows)
    if channels.copies:
        text = "hold the same samples, noise included. Check the wiring and the channel list, or leave one out."
        yield Note("duplicate_channel", f"{named(channels.copies)} (counting from 0) {text}", rows)
    if channels.evened:
        text = (
            f"{named(channels.evened)} (counting from 0) differed grossly in level from the rest, so all were brought "
            "to the median level. Check the gains and units."
        )
        yield Note("unequal_levels", text, rows, warning=False)


def clipped_note(channels: Iterable[int], problems: tuple[int, ...] = ()) -> Note:
    text = f"{named(channels)} (counting from 0) clipped, which can bias directions and add sources. Lower the gain."
    return Note("clipped", text, problems)
