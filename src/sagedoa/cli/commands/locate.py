"""`sagedoa locate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import sagedoa as sd
from sagedoa.cli import fix_rows, output
from sagedoa.cli.inputs import Json, Plot, text_option
from sagedoa.cli.table_formats import format_of
from sagedoa.io.files import check_writable, replacing
from sagedoa.io.rows.bearing_rows import read_bearings
from sagedoa.io.rows.csv_text import write_csv
from sagedoa.locating.reports import Report
from sagedoa.locating.sources import Source, sources_in
from sagedoa.results.result import note_text
from sagedoa.results.tables import printable

_OF_EACH_SOURCE = ("ambiguous", "heading_offset")  # whose messages hold what the user needs, so none is passed over


def locate(
    files: Annotated[list[Path], Argument(metavar="ROWS.csv...", help="Directions, each with its station's place.")],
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
    reports = _read(files)
    if is_geojson and not reports[0].station.is_geographic:
        raise sd.InputError("GeoJSON needs stations with latitude and longitude; write a .csv or .json file")
    sources = sources_in(reports, height)
    _show(sources, out, kind)
    _say_notes(sources)
    if plot is not None:
        from sagedoa.plot._fixes import draw_fixes

        sd.plot.save(draw_fixes(reports, sources), plot)


def _read(files: list[Path]) -> list[Report]:
    read = list(map(read_bearings, files))
    for note in dict.fromkeys(note for bearings in read for note in bearings.notes):
        output.say(note_text(note))
    reports = [report for bearings in read for report in bearings.reports]
    if not reports:
        raise sd.InputError("the files hold no rows of directions with places")
    return reports


def _show(sources: list[Source], out: Path | None, kind: str) -> None:
    """It ends with the table of the sources, which stands apart from any other output."""
    rows = fix_rows.rows_of(sources)
    if out is None and kind == "csv":
        if paths := fix_rows.table_of_paths(rows):
            output.print_table(paths[0], paths[1:])
            print()
        header, *lines = fix_rows.table_of_sources(rows)
        output.print_table(header, lines)
        return
    content = fix_rows.feature_collection(sources, rows) if kind == "geojson" else {"fixes": rows}
    if out is None:
        output.print_json(content)
    elif kind == "csv":
        write_csv(out, list(fix_rows.flat(rows[0])), (fix_rows.flat(row).values() for row in rows))
    else:
        with replacing(out) as partial:
            partial.write_text(output.to_json(content, indent=2) + "\n")
    if out is not None:
        print(printable(f"Wrote {out}."))
    output.say_table(fix_rows.table_of_sources(rows))


def _say_notes(sources: list[Source]) -> None:
    said = set()
    for fix in (fix for source in sources for fix in source.fixes):
        for note in fix.notes:
            key = note.message if note.code in _OF_EACH_SOURCE else (note.code, note.warning)
            if key not in said:
                said.add(key)
                output.say(note_text(note, f", first in source {fix.source}"))
