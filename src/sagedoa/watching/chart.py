"""The page's map: the stations' ways, their bearings and the running fixes, in metres from the first station."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Floats
from sagedoa.geometry.stations import surface_under
from sagedoa.locating.fixes import Fix, ellipse, outline
from sagedoa.locating.reports import Report
from sagedoa.locating.sightings import Sightings, grouped
from sagedoa.locating.sources import Source, sources_in
from sagedoa.locating.thinning import Thinned

_MOST_REPORTS = 1500
_MOST_POINTS = 300  # of one way
_MOST_RAYS = 120
_MOST_FIXES = 64
_RESTS = 25.0  # times as long as it works, so that it takes little from the run
_SOONEST = 0.5  # seconds


class Chart:
    """It is worked out on a browser's own thread, so a run that nobody watches does not pay for it."""

    def __init__(self, key_of: Callable[[Report], str], height: float | None = None) -> None:
        self.key_of = key_of
        self.height = height
        self.held = Thinned(_MOST_REPORTS)
        self.content: dict[str, Any] | None = None
        self.version = 0  # the reports that the content was made from
        self._origin = np.zeros(3)
        self._level = np.eye(3)[:2]
        self._due = 0.0
        self._is_busy = threading.Lock()

    def add(self, report: Report) -> list[float]:
        """Returns its station's place on the map."""
        if not self.held.added and report.station.is_geographic:
            self._origin = report.station.position
            self._level = surface_under(report.station).axes(self._origin)[:2]
        self.held.add(report)
        return self._on_the_map(report.station.position)

    def _on_the_map(self, places: Floats) -> Any:
        return ((places - self._origin) @ self._level.T).round(3).tolist()

    def refresh(self, is_urgent: bool) -> None:
        """On a thread of its own, if there is news and it has rested."""
        is_due = self.version < self.held.added and (is_urgent or time.monotonic() > self._due)
        if is_due and self._is_busy.acquire(blocking=False):
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        began = time.thread_time()
        version = self.held.added
        try:
            self.content = self._drawn(list(self.held.reports))
        finally:
            self.version = version
            self._due = time.monotonic() + max(_RESTS * (time.thread_time() - began), _SOONEST)
            self._is_busy.release()

    def _drawn(self, reports: list[Report]) -> dict[str, Any]:
        sightings = Sightings.of(reports)
        ways = [
            {"name": reports[rows[0]].name, "points": self._on_the_map(sightings.position[_some(rows, _MOST_POINTS)])}
            for rows in grouped(sightings.receiver)[:_MOST_POINTS]
        ]
        shown = _some(np.arange(len(reports)), _MOST_RAYS)
        directions = (sightings.take(shown).rays() @ self._level.T).round(5).tolist()
        starts = self._on_the_map(sightings.position[shown])
        rays = [
            {"key": self.key_of(reports[row]), "from": start, "way": way}
            for row, start, way in zip(shown, starts, directions, strict=True)
        ]
        try:
            sources = (
                sources_in(reports, self.height) if len(set(sightings.site)) > 1 or self.height is not None else []
            )
        except InputError:  # which the command itself reports
            sources = []
        return {"ways": ways, "rays": rays, "fixes": list(map(self._fix, sources[:_MOST_FIXES]))}

    def _fix(self, source: Source) -> dict[str, Any]:
        placed = [fix for fix in source.fixes if math.isfinite(fix.height)]
        fix = (placed or source.fixes)[-1]
        content: dict[str, Any] = {
            "name": str(fix.source if fix.label is None else fix.label),
            "keys": sorted({self.key_of(report) for report in source.reports})[:_MOST_FIXES],
            "notes": [note.message for note in fix.notes if note.warning or note.code == "heading_offset"],
        }
        if not placed:
            return content
        axes = surface_under(source.reports[0].station).axes(fix.position)[:2]
        path = np.array([one.position for one in placed])
        return content | {
            "path": self._on_the_map(path[_some(np.arange(len(path)), _MOST_POINTS)]),
            "ring": self._on_the_map(fix.position + outline(fix.covariance) @ axes),
            "major": ellipse(fix.covariance)[0],
            "place": _place_text(fix),
        }


def _some(rows: Any, most: int) -> Any:
    """Evenly spread, with the last among them."""
    return rows[:: -math.ceil(len(rows) / most)][::-1]


def _place_text(fix: Fix) -> str:
    major, minor, _ = ellipse(fix.covariance)
    digits = int(np.clip(1 - math.floor(math.log10(minor + 1e-9)), 0, 3))
    x, y, _ = fix.position
    place = (
        f"x {x:z.{digits}f} m, y {y:z.{digits}f} m"
        if fix.latitude is None
        else f"{fix.latitude:.5f}, {fix.longitude:.5f}"
    )
    moving = "" if fix.velocity is None else f", at {np.hypot(*fix.velocity[:2]):.3g} m/s"
    return f"{place}, ±{major:.{digits}f} by ±{minor:.{digits}f}\u00a0m{moving}"
