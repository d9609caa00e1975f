"""What the heading of a column in a table of positions says: which coordinate it holds, and in which unit."""

import re
from typing import NamedTuple

METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "masl": 1.0, "mamsl": 1.0}
METRES |= dict.fromkeys(("ft", "foot", "feet"), 0.3048) | dict.fromkeys(("in", "inch", "inches"), 0.0254)
METRES |= {
    prefix + word + plural: factor
    for prefix, factor in (("", 1.0), ("kilo", 1e3), ("centi", 0.01), ("milli", 1e-3))
    for word in ("metre", "meter")
    for plural in ("", "s")
}
DEGREES = {"deg", "degs", "degree", "degrees", "dd", "decimal"}
LABELS = {"id", "index", "idx", "n", "no", "nr", "num", "number", "name", "label", "unnamed", "ch", "channel"}
LABELS |= {"sensor", "antenna", "ant", "mic", "microphone", "element", "hydrophone", "station", "sta", "site"}

LOCAL = ("x", "y")
GEOGRAPHIC = ("latitude", "longitude")
VERTICAL = ("z", "elevation", "depth")
_NAMES = {
    "x": ("x", "east", "easting", "eastings"),
    "y": ("y", "north", "northing", "northings"),
    "z": ("z", "up", "height"),
    "elevation": ("elevation", "elev", "alt", "altitude", "stel", "h", "hgt"),
    "depth": ("depth", "down"),
    "latitude": ("latitude", "lat", "stla"),
    "longitude": ("longitude", "lon", "long", "lng", "stlo"),
}
_COORDINATES = {word: coordinate for coordinate, names in _NAMES.items() for word in names}
_FILLERS = {"pos", "position", "coord", "coordinate", "axis", "offset", "local", "loc", "p", "utm", "gps", "wgs"}
_DATUM = re.compile(
    r"(?<![a-z])(?:a\.?m?\.?s\.?l\.?|msl|above (?:mean )?sea.?level|ellipsoid(?:al)?)(?![a-z])", re.IGNORECASE
)
_SIXTIETHS = dict.fromkeys(("min", "mins", "minute", "minutes"), 1) | dict.fromkeys(("sec", "secs", "seconds"), 2)
_POSITIVE = {"latitude": {"n", "north"}, "longitude": {"e", "east"}}


class Heading(NamedTuple):
    coordinate: str | None = None
    metres: float | None = None  # in its unit, if it states one
    sixtieths: int = 0  # 1 for a column of minutes, and 2 for seconds
    is_understood: bool = True  # or else it names the coordinate among other words


def words_of(cell: str) -> list[str]:
    """A heading's words in lower case, however they were joined."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _DATUM.sub(" ", cell)).lower())
    split = [re.fullmatch(r"([xyz])(mm|cm|m|pos)|(pos)([xyz])", word) for word in words]
    words = [
        part for word, match in zip(words, split, strict=True) for part in (match.groups() if match else [word]) if part
    ]
    return [word for k, word in enumerate(words) if word != "in" or k == len(words) - 1]  # "x in mm"


def heading_of(cell: str) -> Heading:
    """The coordinate and unit that a heading names."""
    words = words_of(cell)
    named = [word for word in words if word in _COORDINATES]
    if not named:
        return Heading()
    name = next((word for word in named if _COORDINATES[word] in GEOGRAPHIC), named[0])
    coordinate = _COORDINATES[name]
    rest = set(words) - {name} - _FILLERS - LABELS
    if coordinate in GEOGRAPHIC:
        sixtieths = max((_SIXTIETHS.get(word, 0) for word in rest), default=0)
        return Heading(coordinate, None, sixtieths, not rest - DEGREES - _POSITIVE[coordinate] - _SIXTIETHS.keys())
    if rest & DEGREES or "°" in cell:  # the way that an antenna points
        return Heading(coordinate, is_understood=False) if coordinate in LOCAL else Heading()
    units = {METRES[word] for word in rest if word in METRES}
    others = {word for word in rest - METRES.keys() if _COORDINATES.get(word) != coordinate}
    return Heading(coordinate, min(units, default=None), 0, not others and len(units) < 2)


def coordinate_of(cell: str) -> str | None:
    """The coordinate that a heading names, if it says nothing else but a unit."""
    heading = heading_of(cell)
    return heading.coordinate if heading.is_understood else None
