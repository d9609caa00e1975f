"""`locate --watch`: rows of bearings on their way to the page."""

import math

import numpy as np

from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.stations import surface_under
from sagedoa.locating.reports import Report
from sagedoa.tables.utc import utc_text
from sagedoa.watching.board import Board, Mark, Setup
from sagedoa.watching.chart import Chart

_COLUMNS = (
    "station",
    "time",
    "x",
    "y",
    "z",
    "latitude",
    "longitude",
    "height",
    "bearing",
    "bearing_std",
    "low",
    "high",
    "label",
)
_LONGEST_WAIT = 2.0  # seconds, for the next row of a log that is played


def setup_for(title: str, height: float | None, is_played: bool) -> Setup:
    pace = 1.0 if is_played else None
    return Setup(title, _COLUMNS, True, "", pace=pace, longest_wait=_LONGEST_WAIT, chart=Chart(_key_of, height))


def _key_of(report: Report) -> str:
    name = report.station.name or report.name.partition(", line ")[0]
    if report.station.name is None and math.isnan(report.times[0]):
        name = report.name
    return name if report.label is None else f"{name}: {report.label}"


class BearingFeed:
    """Its clock starts with the first row that has a time."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.first = math.nan

    def add(self, report: Report) -> None:
        station = report.station
        surface = surface_under(station)
        east, north, _ = surface.axes(station.position) @ (unit_vector(*report.seen[:2]) @ station.axes)
        bearing = math.degrees(math.atan2(east, north)) % 360
        start, end = report.times
        self.first = start if math.isnan(self.first) else self.first
        self.board.reach(end - self.first)
        place = surface.coordinates(station.position).round(9).tolist()
        time = utc_text(start) if report.has_date and not math.isnan(start) else float(start)
        places = [None] * 3 + place if station.is_geographic else place + [None] * 3
        cells = [report.name, time, *places, bearing, report.seen.azimuth_std, *map(float, report.band), report.label]
        heard = float(np.nan_to_num(end - self.first, nan=self.board.now))
        self.board.add(Mark(_key_of(report), heard, bearing, report.seen.azimuth_std), cells, (), report)
