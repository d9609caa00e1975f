"""`sagedoa locate`."""

import contextlib
import itertools
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Argument

import sagedoa as sd
from sagedoa.cli import fix_rows, output
from sagedoa.cli.inputs import Json, Plot, text_option
from sagedoa.cli.table_formats import format_of
from sagedoa.cli.watch import Watching
from sagedoa.geometry.stations import check_one_kind
from sagedoa.io.files import check_writable, replacing
from sagedoa.io.rows.bearing_rows import Bearings, read_bearings
from sagedoa.io.rows.csv_text import write_csv
from sagedoa.locating.reports import Report
from sagedoa.locating.sources import Source, sources_in
from sagedoa.locating.thinning import Thinned
from sagedoa.results.result import note_text
from sagedoa.results.tables import printable

if TYPE_CHECKING:
    from sagedoa.cli.bearing_feed import BearingFeed

_PIPE = Path("-")
_MOST_KEPT = 100_000  # rows of a pipe
_MOST_FOLLOWED = 3000  # of those, on which the updates rest
_SOONEST = 1.0  # seconds between updates
_RESTS = 3.0  # times as long as an update takes
_OF_EACH_SOURCE = ("ambiguous", "heading_offset")  # whose messages hold what the user needs, so none is passed over


def locate(
    files: Annotated[
        list[Path], Argument(metavar="ROWS.csv...", help="Directions, each with its station's place; - follows a pipe.")
    ],
    watching: Watching,
    height: Annotated[float | None, text_option("METRES", "The sources' height, if it is known.")] = None,
    json: Json = False,
    out: Annotated[Path | None, text_option("FILE", "Write the fixes here: .csv, .json or .geojson.")] = None,
    plot: Plot = None,
) -> None:
    """Find the positions of sources from the directions that several stations saw.

    The rows come from estimate, track or scan with --station or --route and --out, or from a KrakenSDR's log. Or type
    them under a header such as station,latitude,longitude,bearing,bearing_std.
    """
    for path in filter(None, (out, plot)):
        check_writable(path, files)
    is_geojson = out is not None and out.suffix.lower() == ".geojson"
    kind = "geojson" if is_geojson else format_of(out, json)
    output.check_distinct(out, plot)
    if plot is not None:
        output.check_picture(plot)
    is_piped = _PIPE in files
    said: set[object] = set()
    reports = [report for file in files if file != _PIPE for report in _noted(read_bearings(file), said)]
    with contextlib.ExitStack() as stack:
        feed = None
        if watching.watch:
            from sagedoa.cli.bearing_feed import BearingFeed, setup_for

            title = ", ".join(file.stem if file != _PIPE else "standard input" for file in files[:3])
            feed = BearingFeed(stack.enter_context(watching.page(setup_for(title, height, not is_piped))))
        showing = _Showing(height, out, kind, is_piped, said)
        if is_piped:
            reports = _follow(reports, showing, feed)
        sources = showing.show(reports, is_last=True)
        if plot is not None:
            from sagedoa.plot._fixes import draw_fixes

            sd.plot.save(draw_fixes(reports, sources), plot)
        if feed is not None and not is_piped:
            sys.stdout.flush()
            for report in sorted(reports, key=lambda report: np.nan_to_num(report.times[1], nan=-np.inf)):
                feed.add(report)


def _noted(bearings: Bearings, said: set[object]) -> list[Report]:
    """Each kind of note once for each file, but every bad row."""
    for note in bearings.notes:
        key = note.code if "standard input" in note.message and note.code != "skipped" else note.message
        if key not in said:
            output.say(note_text(note))
        if note.code != "skipped":
            said.add(key)
    return bearings.reports


def _follow(reports: list[Report], showing: "_Showing", feed: "BearingFeed | None") -> list[Report]:
    """Show the fixes anew as rows come, until the pipe ends or Ctrl-C. Returns the reports."""
    from sagedoa.io.rows.bearing_stream import bearings_from

    kept = Thinned(_MOST_KEPT)
    recent = Thinned(_MOST_FOLLOWED)
    shown = 0
    due = time.monotonic() + _SOONEST
    with contextlib.suppress(KeyboardInterrupt):
        for bearings in itertools.chain([Bearings(reports, [])], bearings_from(sys.stdin.buffer)):
            for report in _noted(bearings, showing.said):
                check_one_kind([report.station, *(first.station for first in kept.reports[:1])])
                kept.add(report)
                recent.add(report)
                if feed is not None:
                    feed.add(report)
            if feed is not None:
                feed.board.say(bearings.notes)
            if kept.added > shown and (began := time.monotonic()) > due:
                showing.show(recent.reports, is_last=False)
                shown = kept.added
                due = time.monotonic() + max(_SOONEST, _RESTS * (time.monotonic() - began))
    if len(kept.reports) < kept.added:
        output.say(f"Of {kept.added:,} rows, the older ones were thinned to leave {len(kept.reports):,}.")
    return kept.reports


@dataclass
class _Showing:
    height: float | None
    out: Path | None
    kind: str
    is_piped: bool  # then JSON has a line for each update
    said: set[object]

    def show(self, reports: list[Report], is_last: bool) -> list[Source]:
        """It ends with the table of the sources, which stands apart from any other output."""
        if not reports:
            raise sd.InputError("the files hold no rows of directions with places")
        if self.kind == "geojson" and not reports[0].station.is_geographic:
            raise sd.InputError("GeoJSON needs stations with latitude and longitude; write a .csv or .json file")
        sources = sources_in(reports, self.height)
        rows = fix_rows.rows_of(sources)
        if self.out is None and self.kind == "csv":
            _print_tables(rows, is_last)
        else:
            self._write(sources, rows)
            if is_last and self.out is not None:
                print(printable(f"Wrote {self.out}."))
            if is_last:
                output.say_table(fix_rows.table_of_sources(rows))
        sys.stdout.flush()
        if is_last:
            _say_notes(sources)
        return sources

    def _write(self, sources: list[Source], rows: list[fix_rows.Row]) -> None:
        content = fix_rows.feature_collection(sources, rows) if self.kind == "geojson" else {"fixes": rows}
        if self.out is None:
            print(output.to_json(content, indent=None if self.is_piped else 2))
        elif self.kind == "csv":
            write_csv(self.out, list(fix_rows.flat(rows[0])), (fix_rows.flat(row).values() for row in rows))
        else:
            with replacing(self.out) as partial:
                partial.write_text(output.to_json(content, indent=2) + "\n")


def _print_tables(rows: list[fix_rows.Row], is_last: bool) -> None:
    if is_last and (paths := fix_rows.table_of_paths(rows)):
        output.print_table(paths[0], paths[1:])
        print()
    header, *lines = fix_rows.table_of_sources(rows)
    output.print_table(header, lines)
    if not is_last:
        print()


def _say_notes(sources: list[Source]) -> None:
    said = set()
    for fix in (fix for source in sources for fix in source.fixes):
        for note in fix.notes:
            key = note.message if note.code in _OF_EACH_SOURCE else (note.code, note.warning)
            if key not in said:
                said.add(key)
                output.say(note_text(note, f", first in source {fix.source}"))
