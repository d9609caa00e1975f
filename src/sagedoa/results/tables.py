"""A result as plain rows, and as a table for people to read."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Row = dict[str, Any]
ONE_SIGMA = "Each ± is one standard deviation."
_MOST_SHOWN = 40  # rows of a batch


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def decibels(value: float, a_decade: float = 10) -> str:
    """Of a power; or of an amplitude, with 20."""
    return f"{a_decade * math.log10(value):z.1f}" if value > 0 else "-inf"


def _with_bar(value: float, std: float, digits: int) -> str:
    return f"{value:z.{digits}f}" + ("" if math.isnan(std) else f" ± {std:.{digits}f}")


def angle_text(angle: float, std: float) -> str:
    return _with_bar(angle, std, 3 if std < 0.05 else 2)


def _measure_text(value: float, std: float) -> str:
    digits = (
        1 - math.floor(math.log10(std if 0 < std < math.inf else abs(value) / 100 or 1)) if math.isfinite(value) else 0
    )
    return _with_bar(value, std, min(max(digits, 0), 6))


def _coordinate_text(value: float, std: float) -> str:
    return f"{value:z.{3 if std < 0.05 else 2}f}" if math.isfinite(value) else ""


def delay_unit(longest: float) -> tuple[str, float]:
    """The one that suits delays of up to so many seconds, and its number in a second."""
    return ("ns", 1e9) if longest < 1e-5 else ("µs", 1e6) if longest < 1e-3 else ("ms", 1e3)


def source_cells(source: Mapping[str, float], longest_delay: float = 0.0) -> dict[str, str]:
    """One source's cells of text, by their headings."""
    cells = {"Bearing (°)": angle_text(source["bearing"], source["azimuth_std"])} if "bearing" in source else {}
    if "delay" in source:
        unit, factor = delay_unit(longest_delay)
        cells = {f"Delay ({unit})": _measure_text(factor * source["delay"], factor * source["delay_std"])} | cells
    cells["Azimuth (°)"] = angle_text(source["azimuth"], source["azimuth_std"])
    if "speed" in source:
        cells["Speed (m/s)"] = _measure_text(source["speed"], source["speed_std"])
    else:
        cells["Elevation (°)"] = angle_text(source["elevation"], source["elevation_std"])
    if "distance" in source:
        cells["Distance (m)"] = _measure_text(source["distance"], source["distance_std"])
        cells |= {f"{axis} (m)": _coordinate_text(source[axis], source["distance_std"]) for axis in "xyz"}
    if "delay" in source:
        return cells | {"Power (dB)": decibels(source["power"])}
    return cells | {"Power": f"{source['power']:.3g}", "(dB)": decibels(source["power"])}


def table_of(rows: Sequence[Row], is_whole: bool) -> list[list[str]]:
    """The header, and then each row's cells."""
    has_echoes = any(row["echo_of"] >= 0 for row in rows)
    longest_delay = max((abs(row.get("delay", 0.0)) for row in rows), default=0.0)
    shown = rows if is_whole else rows[:_MOST_SHOWN]
    cells = [
        {name.capitalize(): str(row[name]) for name in ("problem", "source") if name in row}
        | source_cells(row, longest_delay)
        | ({"Echo of": str(row["echo_of"]) * (row["echo_of"] >= 0)} if has_echoes else {})
        for row in shown
    ]
    lines = [list(one) for one in cells[:1]] + [list(one.values()) for one in cells]
    return lines + [["..."] * len(line) for line in lines[: len(shown) < len(rows)]]


def text_lines(table: Sequence[Sequence[str]]) -> Iterator[str]:
    """The table's lines, aligned to the right, with a rule under its first row."""
    cells = [list(map(printable, line)) for line in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for number, line in enumerate(cells):
        yield "   ".join(map(str.rjust, line, widths)).rstrip()
        if number == 0:
            yield "─" * (sum(widths) + 3 * (len(widths) - 1))


def as_html(table: Sequence[Sequence[str]], remarks: Sequence[str]) -> str:
    """The table and the remarks for a notebook, with all text escaped."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(cells, "td" if number else "th") for number, cells in enumerate(table))
    return f"<table>{body}</table>" * bool(table) + "".join(f"<p>{html.escape(text)}</p>" for text in remarks)
