"""Samples from a text table: complex cells, or columns of I and Q."""

import re
from pathlib import Path
from typing import NamedTuple

from sagedoa._types import Samples
from sagedoa.io.files import read_text
from sagedoa.tables.long_table import LongTable, wide_numbers
from sagedoa.tables.table import Row, Table

_PARTS = {"i": 0, "re": 0, "real": 0, "q": 1, "im": 1, "imag": 1, "imaginary": 1}
_WHOLE = -1  # in place of a part
_CLOCKS = {"t", "time", "timestamp", "index", "idx", "n", "sample", "snapshot", "frame", "id", "name", "label"}
_CLOCK_UNITS = {"s", "ms", "us", "μs", "ns", "sec", "seconds", "number", "no", "unnamed"}


class TextSamples(NamedTuple):
    values: Samples
    by_columns: bool  # whether a header showed that the columns are the channels


def read_samples(path: Path) -> TextSamples:
    """The table's numbers, a row a line. With a header, each column is a channel, and I and Q are joined."""
    text = read_text(path)
    if (wide := wide_numbers(text)) is not None:
        return TextSamples(wide, False)
    whole = LongTable(path, text)
    header = _find_header(whole.head)
    return TextSamples(_unnamed(whole), False) if header is None else TextSamples(_named(whole, header), True)


def _unnamed(whole: LongTable) -> Samples:
    """Without a first column of names."""
    table = whole.head
    columns = table.numeric_columns()
    widths = [len(row.cells) for row in table.rows]
    table.check_rows(max(set(widths), key=widths.count))
    has_names = columns[:1] != [0] and not any(re.match(r"[+(-]?\.?\d", row.cells[0]) for row in table.rows)
    return whole.values(range(int(has_names), max(widths)), max(widths))


def _named(whole: LongTable, header: Row) -> Samples:
    width = len(header.cells)
    whole.head.check_rows(width)
    channels = _in_order(_channels(whole.head, header))
    if all(set(parts) == {0, 1} for parts in channels):
        pairs = whole.values([parts[k] for parts in channels for k in (0, 1)], width)
        return pairs[:, ::2] + 1j * pairs[:, 1::2]
    if any(set(parts) != {_WHOLE} for parts in channels):
        odd = next(header.cells[column] for parts in channels if set(parts) != {0, 1} for column in parts.values())
        problem = f"the column {odd[:40]!r} is not half of an I and Q pair; remove it or add the other"
        raise whole.head.fault(header, problem)
    return whole.values([parts[_WHOLE] for parts in channels], width)


def _channels(table: Table, header: Row) -> dict[tuple[str, ...], dict[int, int]]:
    """By the other words of its name, each channel's columns: of its two parts, or of the whole."""
    numeric = table.numeric_columns()
    channels: dict[tuple[str, ...], dict[int, int]] = {}
    for column, cell in enumerate(header.cells):
        if _is_clock(cell) or not (column in numeric or _is_channel(cell)):  # or it holds remarks
            continue
        parts = [_PARTS[word] for word in _words(cell) if word in _PARTS]
        stem = tuple(word for word in _words(cell) if word not in _PARTS)
        part = parts[-1] if parts else _WHOLE
        if part in channels.setdefault(stem, {}):
            if stem:
                raise table.fault(header, f"the column {cell[:40]!r} is there twice; rename one")
            stem = (f"{len(channels)}",) if part == 0 else next(reversed(channels))  # plain I,Q,I,Q
        channels.setdefault(stem, {})[part] = column
    if not channels:
        raise table.fault(header, "no column holds samples; name them by channel, as in ch0,ch1")
    return channels


def _in_order(channels: dict[tuple[str, ...], dict[int, int]]) -> list[dict[int, int]]:
    """Of their numbers, if each has its own."""
    numbers = {stem: tuple(int(word) for word in stem if word.isdecimal()) for stem in channels}
    is_numbered = all(numbers.values()) and len(set(numbers.values())) == len(numbers)
    return [channels[stem] for stem in (sorted(channels, key=numbers.__getitem__) if is_numbered else channels)]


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
    return _header_above(table, len(first.cells)) or _header_in_a_comment(table, len(first.cells))


def _header_above(table: Table, width: int) -> Row | None:
    naming = [row for row in table.above if len(row.cells) == width and sum(map(_is_channel, row.cells)) > 1]
    for row in naming[-1:] or table.above[-1:]:  # a row of units may stand between
        if len(row.cells) == width or (len(row.cells) > 1 and table.delimiter != " "):
            return row
    return None


def _header_in_a_comment(table: Table, width: int) -> Row | None:
    """A remark can have as many words as there are columns, so each must name one."""
    for row in table.comments[-1:]:
        names_columns = all((_is_clock(cell) or _is_channel(cell)) and not cell[:1].isdigit() for cell in row.cells)
        if len(row.cells) == width and names_columns:
            return row
    return None
