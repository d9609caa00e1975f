"""Rows of bearings on a pipe, read as they come."""

import codecs
import queue
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from sagedoa._checks import InputError
from sagedoa.io.rows.bearing_rows import Bearings, bearings_in
from sagedoa.io.rows.kraken_log import is_kraken_log
from sagedoa.results.result import Note
from sagedoa.tables.logs import read_log

_NAME = Path("standard input")
_GLANCE = 0.1  # seconds
_LONGEST_LINE = 1 << 20
_MOST_TITLES = 1000  # lines before a header


def bearings_from(stream: IO[bytes]) -> Iterator[Bearings]:
    """What has come, at least ten times a second even if that is nothing. A bad row costs only itself."""
    parts: queue.Queue[bytes] = queue.Queue(64)
    threading.Thread(target=_pass_on, args=(stream, parts), daemon=True).start()
    decoder = codecs.getincrementaldecoder("utf-8-sig")("replace")
    table = _Table()
    unfinished = ""
    while True:
        try:
            part = parts.get(timeout=_GLANCE)
        except queue.Empty:
            yield Bearings([], [])
            continue
        text = unfinished + decoder.decode(part) + "\n" * (not part)
        *lines, unfinished = text.replace("\r", "").split("\n")
        if len(unfinished) > _LONGEST_LINE or "\0" in text:
            raise InputError("the standard input is not rows of text; pipe the CSV of track or scan into locate")
        yield table.read(lines)
        if not part:
            table.finish()
            return


def _pass_on(stream: IO[bytes], parts: queue.Queue[bytes]) -> None:
    """It reads past the buffer, whose lock would hold up the exit."""
    try:
        while part := getattr(stream, "raw", stream).read(1 << 16):
            parts.put(part)
    finally:
        parts.put(b"")


class _Table:
    """Each header holds for the rows after it, so that several stations can write into one pipe."""

    def __init__(self) -> None:
        self.header: str | None = None
        self.line = 0  # the number of the last that was read

    def read(self, lines: list[str]) -> Bearings:
        found = Bearings([], [])
        rows: list[str] = []
        for line in lines:
            if self.header is None and is_kraken_log(line):
                self.header = ""
            is_header = ("az" in line.lower() or "bearing" in line.lower()) and read_log(
                _NAME, line, ("azimuth", "bearing")
            ) is not None
            if is_header or self.header is None:
                self._add(rows, found)
                rows = []
                self.line += 1
                self.header = line + "\n" if is_header else self.header
            else:
                rows.append(line)
        self._add(rows, found)
        if self.line > _MOST_TITLES:
            self.finish()
        return found

    def _add(self, rows: list[str], found: Bearings) -> None:
        if any(map(str.strip, rows)):
            try:
                reports, notes = bearings_in(_NAME, f"{self.header}" + "\n".join(rows), self.line - bool(self.header))
            except InputError as error:
                if len(rows) > 1:
                    for row in rows:
                        self._add([row], found)
                    return
                reports, notes = [], [Note("skipped", f"A row was left out: {error}.")]
            found.reports.extend(reports)
            found.notes.extend(notes)
        self.line += len(rows)

    def finish(self) -> None:
        if self.header is None:
            bearings_in(_NAME, "")  # which says what header it needs
