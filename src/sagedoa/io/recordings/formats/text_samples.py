"""Samples from a text table: complex cells, or columns of I and Q."""

import re
from pathlib import Path
from typing import NamedTuple

from sagedoa._types import Samples
from sagedoa.io.files import read_text
from sagedoa.tables.long_table import LongTable, wide_numbers
from sagedoa.tables.table import Row, Table

_PARTS = {"i": 0, "re": 0, "real": 0, "q": 1, "im": 1, "imag": 1, "imaginary": 1}
_CLOCKS = {"t", "time", "timestamp", "index", "idx", "n", "sample", "snapshot", "frame", "id", "name", "label"}
_CLOCK_UNITS = {"s", "ms", "us", "μs", "ns", "sec", "seconds", "number", "no", "unnamed"}


class TextSamples(NamedTuple):
    values: Samples
    by_columns: bool  # whether a header showed that the columns are the channels


def read_samples(path: Path) -> TextSamples:
    text = read_text(path)
    if (wide := wide_numbers(text)) is not None:
        return TextSamples(wide, False)
    whole = LongTable(path, text)
    table, header = whole.head, _find_header(whole.head)
    if header is None:
        columns = table.numeric_columns()
        widths = [len(row.cells) for row in table.rows]
        table.check_rows(max(set(widths), key=widths.count))
        named = columns[:1] != [0] and not any(re.match(r"[+(-]?\.?\d", row.cells[0]) for row in table.rows)
        return TextSamples(whole.values(range(int(named), max(widths)), max(widths)), False)

    table.check_rows(len(header.cells))
    numeric = table.numeric_columns()
    names = {
        column: _words(cell)
        for column, cell in enumerate(header.cells)
        if not _is_clock(cell) and (column in numeric or _is_channel(cell))  # else it holds remarks
    }
    channels: dict[tuple[str, ...], dict[int, int]] = {}
    for column, words in names.items():
        parts = [_PARTS[word] for word in words if word in _PARTS]
        stem = tuple(word for word in words if word not in _PARTS)
        part = parts[-1] if parts else -1
        if part in channels.setdefault(stem, {}):
            if stem:
                raise table.fault(header, f"the column {header.cells[column][:40]!r} is there twice; rename one")
            stem = (f"{len(channels)}",) if part == 0 else next(reversed(channels))  # plain I,Q,I,Q
        channels.setdefault(stem, {})[part] = column
    if not channels:
        raise table.fault(header, "no column holds samples; name them by channel, as in ch0,ch1")
    ordered = list(channels.values())
    numbers = [[int(word) for word in stem if word.isdecimal()] for stem in channels]
    if all(numbers) and len(set(map(tuple, numbers))) == len(numbers):
        ordered = [parts for _, parts in sorted(zip(numbers, ordered, strict=True), key=lambda pair: pair[0])]
    if all(set(parts) == {0, 1} for parts in ordered):
        pairs = whole.values([parts[k] for parts in ordered for k in (0, 1)], len(header.cells))
        return TextSamples(pairs[:, ::2] + 1j * pairs[:, 1::2], True)
    if any(set(parts) != {-1} for parts in ordered):
        odd = next(header.cells[column] for parts in ordered if set(parts) != {0, 1} for column in parts.values())
        raise table.fault(header, f"the column {odd[:40]!r} is not half of an I and Q pair; remove it or add the other")
    return TextSamples(whole.values([parts[-1] for parts in ordered], len(header.cells)), True)


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d{1,9}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())


def _is_clock(cell: str) -> bool:
    """Times and row labels are not channels."""
    return cell.lower().startswith("unnamed") or set(_words(cell)) <= _CLOCKS | _CLOCK_UNITS


def _is_channel(cell: str) -> bool:
    return any(word in _PARTS or word.isdecimal() for word in _words(cell))


def _find_header(table: Table) -> Row | None:
    first = table.rows[0]
    counted = [str(k) for k in range(len(first.cells))]
    if len(first.cells) > 2 and first.cells in (counted, ["", *counted[:-1]]):  # as pandas names its columns
        return Row(table.rows.pop(0).line, [cell and f"ch{cell}" for cell in first.cells])
    naming = [row for row in table.above if len(row.cells) == len(first.cells) and sum(map(_is_channel, row.cells)) > 1]
    for row in naming[-1:] or table.above[-1:]:  # a row of units may stand between
        if len(row.cells) == len(first.cells) or (len(row.cells) > 1 and table.delimiter != " "):
            return row
    for row in table.comments[-1:]:  # a remark can have as many words as there are columns
        marked = [_is_clock(cell) or _is_channel(cell) for cell in row.cells]
        if len(row.cells) == len(first.cells) and all(marked) and not any(cell[:1].isdigit() for cell in row.cells):
            return row
    return None
