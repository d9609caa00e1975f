"""Notes in the terms of the user's own site: its stations' names, and compass bearings."""

import dataclasses
import re
from collections.abc import Collection, Sequence

from sagedoa.geometry.angles import compass_bearing
from sagedoa.geometry.array import Array, traits_of
from sagedoa.results.result import JoinedMessage, Note, Result

_AZIMUTH = re.compile(r"(?:bearing [\d.]+° \()?azimuth (-?\d+(?:\.(\d+))?)°\)?")
_CHANNELS = re.compile(r"\b([Cc]hannels?) (\d+(?:(?:, | and )\d+)*)( \(counting from 0\))?")


def in_local_terms(result: Result, array: Array) -> Result:
    traits = traits_of(array)
    if traits.heading is None and traits.stations is None:
        return result
    return reworded(result, traits.heading, station_names(array))


def station_names(array: Array) -> list[str]:
    """One for each sensor, or none."""
    return [name.strip(".") for name, _, _ in traits_of(array).stations or ()]


def reworded(result: Result, heading: float | None, names: Sequence[str] = ()) -> Result:
    return dataclasses.replace(result, notes=tuple(reworded_note(note, heading, names) for note in result.notes))


def reworded_note(note: Note, heading: float | None, names: Sequence[str] = ()) -> Note:
    """`heading` is the compass bearing of the array's +x axis. It replaces any that the note was worded for."""

    def with_bearing(match: re.Match[str]) -> str:
        assert heading is not None
        bearing = compass_bearing(float(match[1]), heading)
        closing = ")" * (match[0].count(")") - match[0].count("("))
        return f"bearing {bearing:.{len(match[2] or '')}f}° (azimuth {match[1]}°){closing}"

    def with_names(match: re.Match[str]) -> str:
        own = ", ".join(names[int(n)] for n in re.findall(r"\d+", match[2]))
        return f"{match[1]} {match[2]} ({own})"

    text = note.message if heading is None else _AZIMUTH.sub(with_bearing, note.message)
    text = _CHANNELS.sub(with_names, text) if names else text
    if isinstance(note.message, JoinedMessage):
        text = JoinedMessage(text, [reworded_note(part, heading, names) for part in note.message.parts])
    return dataclasses.replace(note, message=text)


def with_outage_note(result: Result, absent: Collection[int], array: Array) -> Result:
    """A note that names the channels which lack data here, in place of the warning that they are dead."""
    if not absent:
        return result
    names = station_names(array) or [f"Channel {n}" for n in range(len(array))]
    text = f"Left out for a gap in the data: {', '.join(names[n] for n in sorted(absent))}."
    has_dead = not set(result.left_out) <= set(absent)
    notes = [note for note in result.notes if has_dead or note.code != "dead_channel"]
    return dataclasses.replace(result, notes=(Note("gaps", text, warning=False), *notes))
