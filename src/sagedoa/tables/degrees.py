"""Latitudes and longitudes as people write them: 48.84°, 48.84 N, W2.3, 48°50'24"N or 48 50 24."""

import re

_NUMBER = r"\d+(?:[.,]\d*)?"
_PATTERN = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[+-])?(?P<degrees>{_NUMBER})\s*(?:[°ºo˚:]|deg|d)?"
    rf"(?:(?<![\d.,])\s*(?P<minutes>{_NUMBER})\s*['′’m:]?"
    rf"(?:(?<![\d.,])\s*(?P<seconds>{_NUMBER})\s*(?:[\"″”]|['′’]{{2}})?)?)?\s*(?P<after>[NSEW])?"
)
_HEMISPHERES = ("NS", "EW")


def is_degrees(text: str) -> bool:
    """Whether the text is an angle in degrees, with or without minutes, seconds and a hemisphere."""
    return len(text) < 60 and _PATTERN.fullmatch(text) is not None


def degrees(text: str, axis: int) -> float:
    """Degrees north or east. `axis` is 0 for a latitude and 1 for a longitude. A `ValueError` says what is wrong."""
    if re.fullmatch(rf"[+-]?{_NUMBER}[eE][+-]?\d\d?", text):
        return float(text.replace(",", "."))
    match = _PATTERN.fullmatch(text) if len(text) < 60 else None
    if match is None:
        raise ValueError("is not in degrees")
    parts = [float(match[name].replace(",", ".")) for name in ("degrees", "minutes", "seconds") if match[name]]
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError("has minutes or seconds that are not from 0 to 60, or that follow a fraction")
    return _sign(match, axis) * sum(part / 60**k for k, part in enumerate(parts))


def _sign(match: re.Match[str], axis: int) -> float:
    letters = (match["before"] or "") + (match["after"] or "")
    if letters and (len(letters) > 1 or letters not in _HEMISPHERES[axis]):
        raise ValueError(f"is not a {('latitude', 'longitude')[axis]}; are the columns swapped?")
    if letters and match["sign"] == "-":
        raise ValueError("has both a minus sign and a hemisphere")
    return -1.0 if match["sign"] == "-" or letters in ("S", "W") else 1.0
