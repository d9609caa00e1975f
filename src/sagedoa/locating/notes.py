"""What a user should know about a fix."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sagedoa._checks import MAX_SOURCES
from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.geometry.stations import Ellipsoid, Plane
from sagedoa.locating.fitting import Fitted
from sagedoa.results.result import Note

_MOST_NAMES = 10
_WORTH_SAYING = 1.5  # times the bars
_POORLY_KNOWN = 0.4  # the uncertainty of the logarithm of an error's size, which four degrees of freedom leave
_STEADY = 3.0  # degrees, within which a fixed station's bearings usually stay
_GROSS = 20.0  # degrees, at which a bearing's error is no longer in proportion to the place's

_TO_THE_SIDE = "Add a station off to the side."
ONE_STATION = Note("one_station", "One station gives a direction, and no place. Add another, off to the side.")
UNSHARED = Note("one_station", "No other station's direction matches this one, so it gives no place.")
BY_ELEVATION = Note("one_station", "Only one station sees it, so its range rests on that elevation and the height.")
NO_CROSSING = Note(
    "parallel", f"The directions are parallel or diverge, so they give no place. Check the headings. {_TO_THE_SIDE}"
)
NEARLY_PARALLEL = Note("parallel", f"The directions are nearly parallel, so the range is poorly known. {_TO_THE_SIDE}")
CROWDED = Note(
    "too_many",
    f"At most {MAX_SOURCES} sources are found at one time in one band, and there are more. Give the rows their "
    "frequencies, or name their sources in a label column.",
)


def _quoted(name: str) -> str:
    return name if name.endswith("(counting from 0)") else repr(name)


def listed(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(map(_quoted, names)))
    return ", ".join(distinct[:_MOST_NAMES]) + " and others" * (len(distinct) > _MOST_NAMES)


def outlier_note(names: Sequence[str], is_warning: bool) -> Note:
    text = f"Station {listed(names)} points elsewhere, and was left out. It may see an echo, or have a wrong heading."
    return Note("outlier", text, warning=is_warning)


def strays_note(count: int, names: Sequence[str], is_warning: bool) -> Note:
    text = f"{count:,} of the directions from station {listed(names)} fit no source, and were left out."
    return Note("strays", f"{text} They may be echoes, or of a source that no other station heard.", warning=is_warning)


def rival_note(place: Floats, surface: Plane) -> Note:
    first, second, _ = surface.coordinates(place)
    where = f"{first:.5f}, {second:.5f}" if isinstance(surface, Ellipsoid) else f"({first:z.6g}, {second:z.6g}) m"
    text = f"The directions or their mirror images cross as well at {where}, so this may be a ghost."
    return Note("ambiguous", f"{text} A further station, or a turn, would settle it.")


def error_notes(fitted: Fitted, names: dict[int, str]) -> Iterator[Note]:
    """`names` are the receivers'. Errors that were fitted, or whose size is well known, are no reason to warn."""
    errors = fitted.errors
    sightings = fitted.leg.sightings
    for receiver, offset, std in zip(fitted.receivers.tolist(), errors.offsets, errors.offset_stds, strict=True):
        if abs(offset) > TUNING.significant_score * std and receiver in sightings.receiver:
            digits = max(1, -math.floor(math.log10(std)))
            amount = f"{offset:+.{digits}f}° ± {std:.{digits}f}°"
            text = f"Station {_quoted(names[receiver])} fits best with {amount} added to its heading, which was done."
            yield Note("heading_offset", f"{text} Check how its array is turned.", warning=False)
    is_used = fitted.trust.weights > 0
    is_used[:, 1] &= not is_used[:, 0].any()
    bar = float(np.median(sightings.bars[is_used]))
    error = math.hypot(bar * np.median(fitted.trust.scatter[is_used]), errors.lasting)
    if error > _WORTH_SAYING * bar:
        text = f"The directions are off by about {error:.2g}°, or {error / bar:.1f} times their bars"
        advice = _advice(fitted, bar, error)
        yield Note("poor_fit", f"{text}, which the ellipse allows for.{advice}", warning=bool(advice))


def _advice(fitted: Fitted, bar: float, error: float) -> str:
    """None, unless the ellipse itself is in doubt. Errors that drift show many values, and so their size."""
    errors = fitted.errors
    is_large = errors.lasting > 2 * bar
    if error > _GROSS or (is_large and errors.uncertainty > _POORLY_KNOWN and not errors.drifts):
        return " Check the stations' headings and places."
    is_a_pair = fitted.leg.knots is None and len(set(fitted.leg.sightings.site)) == 2
    if is_large and is_a_pair and errors.drifts and errors.lasting > _STEADY:
        return " They drift, so the source may be moving. A third station would tell."
    return ""
