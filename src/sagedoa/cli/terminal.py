"""Text for people: in the running command's own terms, and on a terminal within 80 columns."""

import contextvars
import math
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import IO

from sagedoa.results.tables import printable, text_lines

WIDTH = 80
own_options: contextvars.ContextVar[frozenset[str]] = contextvars.ContextVar("own_options", default=frozenset())

_NAMES = "sources|model|noise|distance|wavelength|frequency|max_iterations"
_NOTATIONS = (  # how the library writes an argument, and how a command does
    (r"\b[a-z_]+( in hertz)? \((--[a-z-]+)\)", r"\2\1"),
    (r"Covariance\(matrix, snapshots\)(?: \(--snapshots\)|, or --snapshots)", "--snapshots"),
    (r"pass Covariance\(data\)", "give --covariance"),
    (r"distance=\(low, high\)(?:, or --distance LOW:HIGH)?", "--distance LOW:HIGH"),
    (r"use estimate_wideband \(--band LOW:HIGH on the command line\).*", "give --band, and for I and Q in pairs --iq"),
    (rf"(?<= )({_NAMES})='?(\w*)'?(?=[ ,.;]|$)", r"--\1 \2"),
    (r"\b([Gg]ive|raise) (sources|band|tol)\b", r"\1 --\2"),
    (r"^(?:Error: )\b(false_alarm|sample_rate|sample_type|sensor_axis|max_iterations)\b", r"Error: --\1"),
)


def is_terminal(stream: IO[str]) -> bool:
    return stream.isatty()


def in_own_terms(text: str) -> str:
    """The message with arguments written as options, and without advice on options that this command lacks."""
    for written, option in _NOTATIONS:
        text = re.sub(written, option, text)
    text = re.sub(r"(?<= )--\w+", lambda option: option[0].replace("_", "-"), text.replace("  in ", " in "))
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
    own = own_options.get()
    return " ".join([first, *(one for one in others if not own or set(re.findall(r" (--[a-z-]+)", one)) <= own)])


def paragraph(text: str, stream: IO[str]) -> str:
    """The text without control characters, wrapped if the stream is a terminal."""
    text = printable(text)
    if not is_terminal(stream):
        return text
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def table_lines(table: Sequence[Sequence[str]], stream: IO[str]) -> Iterator[str]:
    """On a terminal, the columns that do not fit follow in another table, under the first column again."""
    if not table or not is_terminal(stream):
        yield from text_lines(table)
        return
    widths = [max(len(printable(cell)) for cell in column) + 3 for column in zip(*table, strict=True)]
    parts = [[0]]
    for column in range(1, len(widths)):
        if sum(widths[k] for k in parts[-1]) + widths[column] - 3 > WIDTH:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        if part is not parts[0]:
            yield ""
        yield from text_lines([[line[k] for k in part] for line in table])


class GrowingTable:
    """For rows that come one by one, so that the widths are fixed by the first. Warnings' codes fill what is left."""

    def __init__(self) -> None:
        self.widths: list[int] = []

    def add(self, cells: Mapping[str, str], warnings: Sequence[str]) -> None:
        if not self.widths:
            self.widths = [max(len(name), len(cell)) + 2 for name, cell in cells.items()]
            print("".join(map(str.rjust, cells, self.widths)))
            print("─" * sum(self.widths))
        line = "".join(map(str.rjust, (" " + cell for cell in cells.values()), self.widths))
        if warnings:
            line += " ! " + " ".join(warnings)
            line = line if len(line) <= WIDTH else line[: line.index(" ! ") + 2]
        print(line, file=sys.stdout, flush=True)


def direction_cells(source: Mapping[str, float]) -> dict[str, str]:
    """Rounded to a tenth of a degree, or the place if that was fitted."""
    if "x" in source:
        return {f"{axis} (m)": f"{source[axis]:z7.2f}" for axis in "xyz"}
    name = "bearing" if "bearing" in source else "azimuth"
    cells = {f"{name.capitalize()} ± 1σ": _with_bar(source[name], source["azimuth_std"], 1)}
    if "speed" in source:
        return cells | {"Speed (m/s)": _with_bar(source["speed"], source["speed_std"], 0)}
    return cells | {"Elevation": _with_bar(source["elevation"], source["elevation_std"], 1)}


def _with_bar(value: float, std: float, digits: int) -> str:
    bar = "" if math.isnan(std) else f" ± {max(std, 10**-digits):.{digits if std < 9.95 else 0}f}"
    return f"{value:z5.{digits}f}{bar:6}"
