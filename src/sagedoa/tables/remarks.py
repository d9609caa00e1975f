"""Titles and comments that contradict how a table of positions would be read."""

import re

from sagedoa.tables.headings import METRES
from sagedoa.tables.table import Table

_UNIT_REMARK = re.compile(r"(?:\bin\s+|\bunits?\W+|[(\[])([a-zμ]+)\b", re.IGNORECASE)
# What titles and comments may say that rules out metres. The second kind counts only where no header names x and y.
_AS_UNIT = r"(?:\bin\s+(?:units\s+of\s+)?|\bunits?\W+(?:of\s+)?|normali[sz]ed\s+(?:to|by)\s+(?:the\s+)?|[(\[/]\s*)"
_WAVELENGTHS = r"(?:half\W?)?(?:wavelengths?|lambdas?|λ|wl)\b(?!\s*[=:≈]|\s+(?:is|of)\b)"
_NO_DIGITS = r"^(?=\D*$)"  # as in a list of columns, and not a description of a ring
_RADIUS = r"\b(?:r|rho|radius|range|distance)\b"
_ANGLE = r"\b(?:angle|az|azimuth|theta|phi|bearing)\b"
_SENSOR_COLUMNS = r"\bcolumns?\W+(?:per|a|for each|are(?: the)?)\W+(?:sens|mic|ant|elem|chan|hydro)"
OTHER_FORMS = {
    rf"(?:{_AS_UNIT}|\b[xyz] ){_WAVELENGTHS}": "these are in wavelengths; multiply by the wavelength, to give metres",
    rf"{_AS_UNIT}(?:decimal\s+)?(?:deg(?:rees?)?|rad(?:ians?)?)\b|\bwgs\W?84": (
        "these are angles, not metres; name the columns latitude and longitude if they are, or convert them to x and y"
    ),
}
UNNAMED_FORMS = {
    rf"\bpolar\b|\b(?:spherical|cylindrical) coord|{_NO_DIGITS}(?=.*{_RADIUS}).*{_ANGLE}": (
        "these positions are in polar form; convert them to x and y in metres"
    ),
    rf"{_NO_DIGITS}(?=.*\blat(?:itudes?)?\b).*\blon(?:g|gitudes?)?\b": (
        "these seem to be degrees; put a header over the columns that names latitude and longitude"
    ),
}
TURNED = {
    rf"\brows\W+(?:are\W+)?x\b|\b[23]\s?[x×]\s?[nm]\b|\beach column is an? (?!coord|axis)|{_SENSOR_COLUMNS}": (
        "the columns may be the sensors; start the rows with x, y and z if so, or else put a header x,y,z over them"
    )
}


def check_remarks(table: Table, forms: dict[str, str]) -> None:
    """Refuse a table whose remarks match one of these patterns, with the problem that goes with it."""
    for row in table.above + table.comments:
        for pattern, problem in forms.items():
            if re.search(pattern, " ".join(row.cells).replace("_", " "), re.IGNORECASE):
                raise table.fault(row, problem)


def mentions_metres(table: Table) -> bool:
    remarks = " ".join(cell for row in table.above + table.comments for cell in row.cells)
    return any(METRES.get(word.lower()) == 1.0 for word in _UNIT_REMARK.findall(remarks))


def check_no_unit_is_mentioned(table: Table, but_line: int = 0) -> None:
    """Refuse a table whose remarks name a unit other than metres, which would be ignored."""
    for row in table.above + table.comments:
        for word in _UNIT_REMARK.findall(" ".join(row.cells)) if row.line != but_line else []:
            if METRES.get(word.lower(), 1.0) != 1.0 and word.lower() != "in":
                raise table.fault(
                    row, f"this mentions {word}, but the columns have no unit; name them as in x_mm or height_ft"
                )
