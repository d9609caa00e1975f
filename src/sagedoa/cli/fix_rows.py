"""Fixes as rows, as tables and as GeoJSON."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.stations import Ellipsoid
from sagedoa.locating.fixes import Fix, ellipse, outline
from sagedoa.locating.sources import Source
from sagedoa.tables.utc import utc_text

Row = dict[str, Any]


def rows_of(sources: Sequence[Source]) -> list[Row]:
    """A row for each fix."""
    rows: list[Row] = []
    for source in sources:
        stations = list(dict.fromkeys(report.name for report in source.reports))
        last = float(np.fmax.reduce([report.times[1] for report in source.reports]))
        for fix in source.fixes:
            rows.append(
                {"fix": len(rows)} | _row(fix, stations, last if len(source.fixes) == 1 else None, len(source.reports))
            )
    return rows


def _row(fix: Fix, stations: list[str], last: float | None, directions: int) -> Row:
    """`last` is when a still source was last heard."""
    place: Row = dict(zip("xyz", fix.position.tolist(), strict=True))
    if fix.latitude is not None:
        place = {"latitude": fix.latitude, "longitude": fix.longitude, "height": fix.height}
    major, minor, bearing = ellipse(fix.covariance)
    low, high = fix.band or (math.nan, math.nan)
    east, north, up = [math.nan] * 3 if fix.velocity is None else fix.velocity.tolist()
    time = utc_text(fix.time.timestamp()) if isinstance(fix.time, datetime) else fix.time
    return {
        "time": math.nan if time is None else time,
        "low": low,
        "high": high,
        **place,
        "major": major,
        "minor": minor,
        "major_bearing": bearing,
        "height_std": math.sqrt(fix.covariance[2, 2]) or math.nan,
        "stations": stations,
        "notes": fix.notes,
        "source": fix.source,
        "label": fix.label,
        "end": time if last is None else utc_text(last) if isinstance(time, str) else last,
        "directions": directions,
        "velocity": None if fix.velocity is None else [east, north, up],
        "speed": math.hypot(east, north),
        "course": math.degrees(math.atan2(east, north)) % 360,
    }


def flat(row: Row) -> Row:
    """For a CSV file, in which the speed and the course stand for the velocity."""
    cells = row | {"stations": "; ".join(row["stations"]), "notes": _codes(row)}
    del cells["velocity"]
    return cells


def _codes(row: Row) -> str:
    return " ".join(note.code for note in row["notes"])


def _text(value: Any, form: str) -> str:
    if isinstance(value, str):
        return value.replace("T", " ")[:19] if form == "time" else value
    return "" if value is None or math.isnan(value) else format(value, "z.10g" if form == "time" else f"z{form}")


def _cells(row: Row) -> dict[str, str]:
    digits = f".{int(np.clip(1 - np.floor(np.log10(np.nan_to_num(row['minor'], nan=1.0) + 1e-9)), 0, 4))}f"
    cells = {"Source": str(row["source"]), "Label": "" if row["label"] is None else str(row["label"])}
    centre = (row["low"] + row["high"]) / 2
    cells["Time"] = "" if row["velocity"] is None else _text(row["time"], "time")
    cells |= {"MHz": _text(centre / 1e6, ".7g") * (centre >= 1e6), "Hz": _text(centre, ".7g") * (centre < 1e6)}
    has_height = not math.isnan(row["height_std"])
    if "latitude" in row:
        cells |= {name.title(): _text(row[name], ".5f") for name in ("latitude", "longitude")}
        cells["Height"] = _text(row["height"], ".0f") * has_height
    else:
        cells |= {f"{axis} (m)": _text(row[axis], digits) * (axis != "z" or has_height) for axis in "xyz"}
    axes = f"±{_text(row['major'], digits)} x ±{_text(row['minor'], digits)}"
    cells["95% (m)"] = "no place" if math.isnan(row["major"]) else axes
    cells |= {"m/s": _text(row["speed"], ".3g"), "Course": _text(row["course"], ".0f")}
    return cells | {
        "Stations": str(len(row["stations"])),
        "Warnings": " ".join(note.code for note in row["notes"] if note.warning),
    }


def _table(cells: list[dict[str, str]]) -> list[list[str]]:
    """Without the columns that no row fills."""
    names = [name for name in cells[0] if any(one[name] for one in cells)]
    return [names, *([one[name] for name in names] for one in cells)]


def table_of_paths(rows: Sequence[Row]) -> list[list[str]]:
    """Each fix of the sources that move."""
    moving = [row for row in rows if row["velocity"] is not None]
    return (
        _table([_cells(row) | dict.fromkeys(("Label", "MHz", "Hz", "Stations"), "") for row in moving])
        if moving
        else []
    )


def table_of_sources(rows: Sequence[Row]) -> list[list[str]]:
    """One that moves is shown where it was last."""
    last = {row["source"]: row for row in rows}
    last |= {row["source"]: row for row in rows if not math.isnan(row["major"])}
    return _table(list(map(_cells, last.values())))


def feature_collection(sources: Sequence[Source], rows: Sequence[Row]) -> Row:
    """The points come first, then their ellipses, and then the tracks."""
    fixes = [fix for source in sources for fix in source.fixes]
    points = [_feature("fix", _point(row), row) for row in rows]
    ellipses = [
        _feature("ellipse", {"type": "Polygon", "coordinates": [_ring(fix)]}, _known_by(row, "fix"))
        for fix, row in zip(fixes, rows, strict=True)
        if not math.isnan(row["major"])
    ]
    return {"type": "FeatureCollection", "features": [*points, *ellipses, *_tracks(rows)]}


def _feature(kind: str, geometry: Row | None, properties: Row) -> Row:
    return {"type": "Feature", "geometry": geometry, "properties": properties | {"kind": kind}}


def _known_by(row: Row, *more: str) -> Row:
    return {name: row[name] for name in (*more, "source", "label", "low", "high")}


def _point(row: Row) -> Row | None:
    coordinates = [row["longitude"], row["latitude"], *[row["height"]] * (not math.isnan(row["height_std"]))]
    return None if math.isnan(row["latitude"]) else {"type": "Point", "coordinates": coordinates}


def _unwrapped(coordinates: Floats) -> Any:
    """From latitudes and longitudes to GeoJSON's order, with no jump at 180°."""
    return np.c_[np.unwrap(coordinates[:, 1], period=360), coordinates[:, 0]].round(8).tolist()


def _ring(fix: Fix) -> Any:
    surface = Ellipsoid()
    return _unwrapped(surface.coordinates(fix.position + outline(fix.covariance) @ surface.axes(fix.position)[:2]))


def _tracks(rows: Sequence[Row]) -> Iterator[Row]:
    paths: dict[int, list[Row]] = {}
    for row in (row for row in rows if row["velocity"] is not None):
        paths.setdefault(row["source"], []).append(row)
    for path in (path for path in paths.values() if len(path) > 1):
        line = _unwrapped(np.array([[row["latitude"], row["longitude"]] for row in path]))
        times = {"time": path[0]["time"], "end": path[-1]["time"]}
        yield _feature("track", {"type": "LineString", "coordinates": line}, _known_by(path[0]) | times)
