"""`sagedoa locate`."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument

import sagedoa as sd
from sagedoa.cli import output
from sagedoa.cli.inputs import Json, Plot, text_option
from sagedoa.cli.rows import say_once
from sagedoa.cli.table_formats import format_of
from sagedoa.geometry.stations import check_one_kind
from sagedoa.io.files import check_writable, replacing
from sagedoa.io.rows.bearing_rows import USUAL_BAR, read_reports
from sagedoa.io.rows.csv_text import write_csv
from sagedoa.locating.groups import Report, by_station, groups
from sagedoa.locating.locate import Fix, ellipse, locate_named
from sagedoa.results.tables import printable
from sagedoa.tables.utc import utc_text


def locate(
    files: Annotated[list[Path], Argument(metavar="ROWS.csv...", help="Directions, each with its station's place.")],
    height: Annotated[float | None, text_option("METRES", "The sources' height, if it is known.")] = None,
    json: Json = False,
    out: Annotated[Path | None, text_option("FILE", "Write the fixes here: .csv, .json or .geojson.")] = None,
    plot: Plot = None,
) -> None:
    """Find the positions of sources from the directions that several stations saw.

    The rows come from estimate, track or scan with --station and --out. Or type them under a header such as
    station,latitude,longitude,bearing,bearing_std.
    """
    for path in filter(None, (out, plot)):
        check_writable(path, files)
    if out is not None and out.suffix.lower() != ".geojson":
        json = format_of(out, json) == "json"
    output.check_distinct(out, plot)
    if plot is not None:
        output.check_picture(plot)
    reports = [report for file in files for report in read_reports(file)]
    _check(reports, out)
    found = [(group, fix) for group in groups(reports) for fix in _fixes(group, height)]
    rows = [_row(number, *pair) for number, pair in enumerate(found)]
    if out is not None:
        _write(out, rows, json)
    elif json:
        output.print_json({"fixes": rows})
    else:
        cells = list(map(_cells, rows))
        output.print_table(list(cells[0]), (list(one.values()) for one in cells))
    said: set[str] = set()
    if not all(report.has_bar for report in reports):
        output.say(f"Directions with no azimuth_std were taken to be good to {USUAL_BAR:g}°.")
    for number, (_, fix) in enumerate(found):
        say_once(fix.notes, f", first in fix {number}", said)
    if plot is not None:
        from sagedoa.plot._fixes import draw_fixes

        sd.plot.save(draw_fixes(reports, [(group[0].station, fix) for group, fix in found]), plot)


def _check(reports: list[Report], out: Path | None) -> None:
    if not reports:
        raise sd.InputError("the files hold no rows of directions")
    check_one_kind(report.station for report in reports)
    if len({report.has_date for report in reports if not math.isnan(report.times[0])}) > 1:
        raise sd.InputError("some rows have dates and some only seconds, so they cannot be matched; give all one kind")
    if out is not None and out.suffix.lower() == ".geojson" and not reports[0].station.is_geographic:
        raise sd.InputError("GeoJSON needs stations with latitude and longitude; write a .csv or .json file")


def _fixes(group: list[Report], height: float | None) -> list[Fix]:
    """A geographic position counts from the group's first station, which is the first of these too."""
    looks = by_station(group)
    seen = [[report.seen for report in look] for look in looks]
    return locate_named([look[0].station for look in looks], seen, height, [repr(look[0].name) for look in looks])


def _row(number: int, group: list[Report], fix: Fix) -> dict[str, Any]:
    looks = by_station(group)
    start = min(report.times[0] for report in group)
    place: dict[str, Any] = dict(zip("xyz", fix.position.tolist(), strict=True))
    if fix.latitude is not None:
        place = {"latitude": fix.latitude, "longitude": fix.longitude, "height": fix.height}
    major, minor, bearing = ellipse(fix.covariance)
    return {
        "fix": number,
        "time": utc_text(start) if group[0].has_date else start,
        "low": min(report.band[0] for report in group),
        "high": max(report.band[1] for report in group),
        **place,
        "major": major,
        "minor": minor,
        "major_bearing": bearing,
        "height_std": math.sqrt(fix.covariance[2, 2]) or math.nan,
        "stations": list(dict.fromkeys(looks[k][0].name for k in fix.stations)),
        "notes": fix.notes,
    }


def _cells(row: dict[str, Any]) -> dict[str, str]:
    def text(value: float, digits: int) -> str:
        return "" if math.isnan(value) else f"{value:z.{digits}f}"

    digits = int(np.clip(1 - np.floor(np.log10(np.nan_to_num(row["minor"], nan=1.0) + 1e-9)), 0, 4))
    cells = {"Fix": str(row["fix"])}
    if isinstance(row["time"], str) or not math.isnan(row["time"]):
        cells["Time"] = row["time"] if isinstance(row["time"], str) else f"{row['time']:.6g}"
    if not math.isnan(row["low"]):
        cells["Hz"] = f"{(row['low'] + row['high']) / 2:.7g}"
    if "latitude" in row:
        cells |= {
            "Latitude": text(row["latitude"], 5),
            "Longitude": text(row["longitude"], 5),
            "Height": text(row["height"], 0),
        }
    else:
        cells |= {f"{axis} (m)": text(row[axis], digits) for axis in "xyz"}
    axes = "no place" if math.isnan(row["major"]) else f"±{text(row['major'], digits)} x ±{text(row['minor'], digits)}"
    return cells | {"95% ellipse (m)": axes, "Stations": str(len(row["stations"])), "Notes": _codes(row)}


def _write(path: Path, rows: list[dict[str, Any]], json: bool) -> None:
    if json or path.suffix.lower() == ".geojson":
        content = _features(rows) if path.suffix.lower() == ".geojson" else {"fixes": rows}
        with replacing(path) as partial:
            partial.write_text(output.to_json(content, indent=2) + "\n")
    else:
        flat = [row | {"stations": "; ".join(row["stations"]), "notes": _codes(row)} for row in rows]
        write_csv(path, list(flat[0]), (row.values() for row in flat))
    print(printable(f"Wrote {path}."))


def _codes(row: dict[str, Any]) -> str:
    return " ".join(note.code for note in row["notes"])


def _features(rows: list[dict[str, Any]]) -> dict[str, Any]:
    def feature(row: dict[str, Any]) -> dict[str, Any]:
        point = {"type": "Point", "coordinates": [row["longitude"], row["latitude"], row["height"]]}
        return {"type": "Feature", "geometry": None if math.isnan(row["latitude"]) else point, "properties": row}

    return {"type": "FeatureCollection", "features": list(map(feature, rows))}
